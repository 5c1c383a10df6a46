"""One service request, and the way back to its client."""

import asyncio
import struct
import time
from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple

from asyncua import ua

from opcua_bridge.order import next_arrival
from opcua_bridge.ua.nodes.variants import ticks
from opcua_bridge.ua.sessions.audit import Party
from opcua_bridge.ua.sessions.session import Session
from opcua_bridge.ua.stack.channel import Channel

# Type id, time, handle, result; then no diagnostics, an empty string table and no additional header.
_RESPONSE_START = struct.Struct("<BxHqIIxi3x")


class Request:
    session: Session
    """Set by `join`, which is never called for discovery and CreateSession."""

    def __init__(self, channel: Channel, request_id: int, header: ua.RequestHeader, arrival: int) -> None:
        self.channel = channel
        self.header = header
        self.arrived = asyncio.get_running_loop().time()
        self.max_response_bytes = channel.max_response_bytes
        self.has_session = self.answered = False
        self.work: list[asyncio.Task[Any]] = []
        """The tasks that `cancel` ends."""
        self.stops: dict[int, Any] = {}
        """The operations that stop a device, by index. They were started ahead of their turn."""
        self.first_stop: tuple[int, int] | None = None
        """The index of the first of those, and the arrival that it was given."""
        self.is_over_limit = False
        """It exceeds a limit, so only its stops are carried out."""
        self._id, self._place = request_id, (arrival, next_arrival())

    def place_of(self, index: int) -> tuple[int, ...]:
        """When an item was asked for. See `Order.place`."""
        if self.first_stop and index >= self.first_stop[0]:
            return self.first_stop[1], 0, index
        return *self._place, index

    def cancel(self) -> None:
        for task in self.work:
            task.cancel()

    def join(self, session: Session) -> None:
        self.session, self.has_session = session, True
        self.max_response_bytes = min(self.max_response_bytes, session.max_response_bytes)

    @property
    def party(self) -> Party:
        """Who sent it, for the audit."""
        if not self.has_session:
            return Party("", self.channel.address, logged_in=False)
        return Party(self.session.user_name, self.channel.address, True, self.header.AuditEntryId)

    @property
    def patience(self) -> float | None:
        """How long after arrival an answer still reaches a client that is waiting; None if it did not say."""
        hint = self.header.TimeoutHint / 1000
        return hint - min(hint / 10, 0.5) if hint else None

    def send(self, message: bytes) -> None:
        """Answer with an encoded response, unless the request has been answered already."""
        if len(message) > self.max_response_bytes:
            self.fail(ua.StatusCodes.BadResponseTooLarge)
        else:
            self._finish(message)

    def respond(self, encoding_id: int, content: bytes) -> None:
        self.send(self._start(encoding_id, 0) + content)

    def fail(self, status: int) -> None:
        if not self.answered:
            self._finish(self._start(ua.ObjectIds.ServiceFault_Encoding_DefaultBinary, status))

    def _start(self, encoding_id: int, status: int) -> bytes:
        return _RESPONSE_START.pack(1, encoding_id, ticks(time.time()), self.header.RequestHandle, status, 0)

    def _finish(self, message: bytes) -> None:
        if not self.answered:
            self.answered = True
            self.stops.clear()
            if self.has_session:
                self.session.requests.pop(self, None)
            self.channel.send(self._id, message)


Handler = Callable[[Request, Any], Awaitable[Any]]
"""Takes a request's parameters. Returns its response, or None if it sees to the answer itself.

It runs as a task, which is cancelled if the client goes away. `StatusError` becomes a service fault.
"""


class Service(NamedTuple):
    request_class: type
    handler: Handler
    max_operations: int | None = None
    """Given if the request ends in a list of operations: the most that it may have. It needs at least one."""
    start_stops: Handler | None = None
    """Starts the stops among those operations, before the request's turn has come."""
