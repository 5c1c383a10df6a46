"""Slows down the guessing of passwords."""

from typing import NamedTuple

FREE_TRIES_PER_NAME = 5
FREE_TRIES_PER_ADDRESS = 30
FIRST_WAIT = 1.0
LONGEST_WAIT = 60.0
FORGET_AFTER = 600.0
_MAX_RECORDS = 10_000


class _Record(NamedTuple):
    failures: int
    last: float


class LoginThrottle:
    """Counts failures by address, so that a stranger's guesses cannot lock the SCADA's account out."""

    def __init__(self) -> None:
        self._records: dict[tuple[str, str | None], _Record] = {}

    def wait(self, address: str, user: str, now: float) -> float:
        """Seconds until this address may try this name again."""
        waits = [0.0]
        for name, free in ((user, FREE_TRIES_PER_NAME), (None, FREE_TRIES_PER_ADDRESS)):
            record = self._records.get((address, name))
            if record and record.failures >= free:
                pause = FIRST_WAIT * 2.0 ** min(record.failures - free, 10)
                waits.append(record.last + min(pause, LONGEST_WAIT) - now)
        return max(waits)

    def failed(self, address: str, user: str, now: float) -> None:
        earlier = self._count((address, user), now)
        # A client that keeps retrying one old password must not use up the tries of its neighbours.
        if earlier < FREE_TRIES_PER_NAME:
            self._count((address, None), now)

    def succeeded(self, address: str, user: str) -> None:
        self._records.pop((address, user), None)

    def _count(self, key: tuple[str, str | None], now: float) -> int:
        record = self._records.pop(key, None)
        earlier = record.failures if record and now - record.last < FORGET_AFTER else 0
        self._records[key] = _Record(earlier + 1, now)
        if len(self._records) > _MAX_RECORDS:
            del self._records[next(iter(self._records))]
        return earlier
