"""Shares out what clients can use up, so that one that leaks locks nobody out.

A client is one application of one user at one address. It may hold up to the limit, but never more than it
leaves free. So each leaker gets at most half of what the earlier ones left, and a newcomer always finds room.
"""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple, TypeVar

Thing = TypeVar("Thing")

VIEWERS, OPERATORS, COMMANDS = 2.0, 2.5, 3.0
"""How full each kind of client may make the server, in multiples of one client's limit."""
_APPLICATIONS_PER_USER = 3


class Client(NamedTuple):
    user: str
    application: str
    address: str
    ceiling: float
    """VIEWERS, OPERATORS or COMMANDS."""


class Quota:
    """How much of one thing each client holds."""

    def __init__(self, limit: int) -> None:
        self.limit, self.used = limit, 0
        self._held: Counter[Client | str] = Counter()
        """By client, and by user."""

    def allows(self, client: Client, amount: int = 1) -> bool:
        free = self.limit * client.ceiling - self.used
        return (
            self._held[client] + amount <= min(self.limit, free)
            and self._held[client.user] + amount <= free * _APPLICATIONS_PER_USER
        )

    def add(self, client: Client, amount: int = 1) -> None:
        """A negative amount gives back."""
        self.used += amount
        for key in (client, client.user):
            self._held[key] += amount
            if not self._held[key]:
                del self._held[key]

    def to_free(self, client: Client, abandoned: Iterable[tuple[Thing, Client]]) -> Thing | None:
        """Which abandoned thing to free for a client: its own, or else one of a client that holds more.

        A leaker thus never takes what a modest client left during a short break. Of equals, the first goes.
        """
        held = self._held
        others_help = held[client] < self.limit
        candidates = (
            (thing, owner)
            for thing, owner in abandoned
            if owner == client or (others_help and held[owner] > held[client])
        )

        def rank(candidate: tuple[Thing, Client]) -> tuple[bool, int, int]:
            owner = candidate[1]
            return owner == client, held[owner], held[owner.user]

        found = max(candidates, key=rank, default=None)
        return found[0] if found else None
