"""A Modbus gateway: one request at a time on its serial side, and the others in a queue."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

_MOST_QUEUED = 64
_TARGET_FAILED = 0x0B


@dataclass
class Gateway:
    timeout: float = 1.0
    """How long it waits for a whole reply."""
    reports: bool = True
    """It tells a Modbus TCP master of that timeout with exception 0B."""
    checks_unit: bool = True
    """If not, it takes any unit's late reply for the answer, and puts the asked unit's number on it."""
    _queue: deque[bytes] = field(default_factory=deque)
    _reply: bytes = b""
    _orphaned: bool = False
    deadline: float | None = None
    """When it gives up on the request in hand, if there is one."""

    def submit(self, request: bytes) -> None:
        if len(self._queue) < _MOST_QUEUED:
            self._queue.append(request)

    def forget_master(self) -> None:
        """The master's connection has ended. The request in hand runs its course, but nobody hears of it."""
        self._orphaned = self.deadline is not None
        while len(self._queue) > self._orphaned:
            self._queue.pop()

    @property
    def idle(self) -> bool:
        return not self._queue

    def advance(
        self, now: float, to_serial: Callable[[bytes], None], to_master: Callable[[bytes], None]
    ) -> None:
        if self.deadline is not None and now >= self.deadline:
            reports, request = self.reports and not self._orphaned, self._finish()
            if reports and _is_tcp(request):
                to_master(request[:4] + bytes([0, 3, request[6], request[7] | 0x80, _TARGET_FAILED]))
        if self.deadline is None and self._queue:
            self.deadline = now + self.timeout
            to_serial(self._queue[0])

    def hear(self, piece: bytes, *, last: bool) -> bytes:
        """Takes bytes from the serial side, and returns what goes to the master."""
        self._reply += piece
        if not last:
            return b""
        reply, self._reply = self._reply, b""
        if self.deadline is None:
            return b""
        request = self._queue[0]
        if _is_tcp(request) and _is_tcp(reply):
            if self.checks_unit and reply[6] != request[6]:
                return b""
            # A serial reply has no number, so it gets that of the request in hand.
            reply = request[:2] + reply[2:6] + request[6:7] + reply[7:]
        reply = b"" if self._orphaned else reply
        self._finish()
        return reply

    def _finish(self) -> bytes:
        self.deadline, self._orphaned = None, False
        return self._queue.popleft()


def _is_tcp(frame: bytes) -> bool:
    return len(frame) > 7 and frame[2:4] == bytes(2) and int.from_bytes(frame[4:6]) == len(frame) - 6
