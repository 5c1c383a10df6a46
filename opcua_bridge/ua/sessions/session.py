"""A client's session. It outlives a lost connection until its timeout."""

import asyncio
import itertools
import secrets
import time
import uuid
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple, Protocol

from asyncua import ua
from cryptography import x509

from opcua_bridge.security.accounts import Account
from opcua_bridge.ua.nodes.nodes import SERVER_NAMESPACE, StatusError
from opcua_bridge.ua.sessions.options import Limits
from opcua_bridge.ua.sessions.shares import Client
from opcua_bridge.ua.stack.channel import Channel
from opcua_bridge.ua.stack.codec import build
from opcua_bridge.values import Role

_SILENCE_OF_ABANDONED = 60.0


class User(NamedTuple):
    name: str
    role: Role
    account: Account | None = None
    """As it was at the login; None for anonymous users and our own commands."""


class Effect(Enum):
    """What a write or call does. Each kind has limits of its own, so that none crowds out another."""

    READS = auto()
    CHANGES = auto()
    STOPS = auto()


class Pending(Protocol):
    """A request that is not answered yet."""

    header: ua.RequestHeader

    def fail(self, status: int) -> None: ...


class Queues:
    """Where a client's long work waits. Its sessions share them, so that it gains nothing by opening more."""

    def __init__(self) -> None:
        self.long_changes, self.long_others = asyncio.Lock(), asyncio.Lock()
        self.history_reads = asyncio.Semaphore(2)


@dataclass(frozen=True, eq=False)
class Bulk:
    """The memory that the continuation points of one request hold together, as for an event filter."""

    size: int


class _Point(NamedTuple):
    state: Any
    request: str | None
    """The name of the task that made it, which tells one request from another."""
    bulk: Bulk | None


class ContinuationPoints:
    """The points from which a session can resume its unfinished results."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._points: dict[bytes, _Point] = {}
        self._numbers = itertools.count(secrets.randbits(62))

    def add(self, state: Any, bulk: Bulk | None = None) -> bytes:
        """Points left by earlier requests make room, the oldest first (Part 4, 7.9)."""
        request = asyncio.current_task()
        name = request.get_name() if request else None
        if len(self._points) >= self._limits.continuation_points:
            oldest = next(iter(self._points))
            if self._points[oldest].request == name:
                raise StatusError(ua.StatusCodes.BadNoContinuationPoints)
            del self._points[oldest]
        point = next(self._numbers).to_bytes(8)
        self._points[point] = _Point(state, name, bulk)
        if bulk:
            self._shed_bulk()
        return point

    def _shed_bulk(self) -> None:
        """Keep the newest points that fit the limit of memory."""
        room = self._limits.continuation_bytes
        for bulk in dict.fromkeys(point.bulk for point in reversed(self._points.values()) if point.bulk):
            room -= bulk.size
            if room < 0:
                self._points = {key: point for key, point in self._points.items() if point.bulk is not bulk}

    def take(self, point: bytes) -> Any:
        if point not in self._points:
            raise StatusError(ua.StatusCodes.BadContinuationPointInvalid)
        return self._points.pop(point).state

    def clear(self) -> None:
        self._points.clear()


def _random_id(identifier: object) -> ua.NodeId:
    return build(ua.NodeId, Identifier=identifier, NamespaceIndex=SERVER_NAMESPACE)


@dataclass(eq=False, kw_only=True)
class Session:
    channel: Channel
    """The one that it may be used on. It may be closed."""
    certificate: x509.Certificate | None
    application_uri: str
    timeout: float
    max_response_bytes: int
    browse_points: ContinuationPoints
    history_points: ContinuationPoints
    id: ua.NodeId = field(default_factory=lambda: _random_id(uuid.uuid4()))
    token: ua.NodeId = field(default_factory=lambda: _random_id(secrets.token_bytes(32)))
    nonce: bytes = field(default_factory=lambda: secrets.token_bytes(32))
    user: User | None = None
    """None until it is activated."""
    client: Client = field(init=False)
    """Whose shares it uses. This and `queues` are set at the login."""
    queues: Queues = field(default_factory=Queues)
    activating: bool = False
    last_used: float = field(default_factory=time.monotonic)
    requests: dict[Pending, Callable[[], object]] = field(default_factory=dict)
    """Those that are not answered yet, each with the function that cancels it."""
    operation_order: asyncio.Lock = field(default_factory=asyncio.Lock)
    """Held while a request starts its operations, so that they start in their order of arrival."""
    operations: Counter[Effect] = field(default_factory=Counter)
    late_reads: asyncio.Lock = field(default_factory=asyncio.Lock)
    """Held by a Read that has waited for a device, while it builds its answer."""
    history_read: asyncio.Lock = field(default_factory=asyncio.Lock)

    @property
    def is_abandoned(self) -> bool:
        """Whether its client seems gone. It may then be ended before its timeout, if room is short."""
        is_silent = not self.requests and time.monotonic() - self.last_used > _SILENCE_OF_ABANDONED
        return is_silent or self.channel.closed

    @property
    def role(self) -> Role:
        assert self.user is not None, "the dispatcher admits only activated sessions"
        return self.user.role

    @property
    def user_name(self) -> str:
        return self.user.name if self.user else ""

    def abort_requests(self, status: int, handle: int | None = None) -> int:
        """End the running requests, or those with this handle; returns how many."""
        chosen = [request for request in self.requests if handle in (None, request.header.RequestHandle)]
        for request in chosen:
            self.requests[request]()
            request.fail(status)
        return len(chosen)
