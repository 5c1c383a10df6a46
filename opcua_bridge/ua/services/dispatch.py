"""Takes each connection's requests in turn, admits or refuses them, and runs their handlers side by side.

A connection that can carry a stop is read without a pause, whatever waits on it. Each request is searched for
stops as it is read, and only then joins its queue.
"""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

from asyncua import ua

from opcua_bridge.ua.nodes.nodes import StatusError
from opcua_bridge.ua.services.connection import Connection, Lane
from opcua_bridge.ua.services.sessions import Sessions
from opcua_bridge.ua.sessions.audit import Audit, Party
from opcua_bridge.ua.sessions.counters import Counters
from opcua_bridge.ua.sessions.gate import RecordedRefusal
from opcua_bridge.ua.sessions.options import Limits
from opcua_bridge.ua.sessions.request import Request, Service
from opcua_bridge.ua.stack.channel import Channel, ChannelError, ChannelSettings, Message
from opcua_bridge.ua.stack.codec import DecodingError, RequestReader, encode_response, encoding_id
from opcua_bridge.ua.stack.pacing import queue_long_work
from opcua_bridge.values import Role

log = logging.getLogger(__name__)
Codes = ua.StatusCodes

_DISCOVERY = (ua.GetEndpointsRequest, ua.FindServersRequest)
_LOGIN = (ua.CreateSessionRequest, ua.ActivateSessionRequest)
_AUDITED: dict[type, str] = {
    ua.WriteRequest: "AuditWriteUpdateEventType",
    ua.CallRequest: "AuditUpdateMethodEventType",
}
_OPERATIONS_SEARCHED = 10
"""How many times the limit of operations a request may have and still be searched for stops."""
_SECURITY_REFUSALS = (Codes.BadSecurityModeInsufficient, Codes.BadSecureChannelIdInvalid)


@dataclass(eq=False)
class _Waiting:
    request: Request
    service: Service | None
    reader: RequestReader
    lane: Lane
    parameters: Any = None
    """If it was decoded early, in the search for stops."""


class Dispatcher:
    def __init__(
        self,
        settings: ChannelSettings,
        services: Iterable[Service],
        limits: Limits,
        sessions: Sessions,
        audit: Audit,
        counters: Counters,
        stop_names: Iterable[str],
    ) -> None:
        self._stop_names = stop_names
        self._settings, self._limits, self._sessions = settings, limits, sessions
        self._audit, self._counters = audit, counters
        self._services: dict[object, Service] = {encoding_id(each.request_class): each for each in services}
        self._connections: dict[Connection, asyncio.Task[Any] | None] = {}

    @property
    def connection_count(self) -> int:
        return sum(not connection.channel.closed for connection in self._connections)

    def sweep(self) -> None:
        """Close the connections that have no session, or that did not renew their keys."""
        now = time.monotonic()
        for connection in self._without_session():
            if now - connection.since > self._limits.login_time:
                connection.channel.close(ChannelError(Codes.BadTimeout, "The connection has no session"))
        for connection in self._connections:
            if now > connection.channel.expires:
                connection.channel.expire()

    async def finish_requests(self, timeout: float) -> None:
        if running := [task for connection in self._connections for task in connection.running]:
            await asyncio.wait(running, timeout=timeout)

    async def close_all(self) -> None:
        for connection in self._connections:
            connection.channel.close()
        await asyncio.gather(*filter(None, self._connections.values()), return_exceptions=True)

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        channel = Channel(reader, writer, self._settings)
        connection = Connection(channel, self._limits)
        try:
            self._make_room()
            self._connections[connection] = asyncio.current_task()
            while message := await channel.receive():
                await self._receive(connection, message)
        except ChannelError as error:
            # Port scanners and browsers are not worth a record.
            if not isinstance(error, RecordedRefusal) and error.status != Codes.BadTcpMessageTypeInvalid:
                party = Party("", channel.address, False)
                self._audit.refusal("AuditChannelEventType", party, "was cut off", error.status, str(error))
            channel.close(error)
        except Exception:
            log.exception("The connection from %s failed", channel.address)
        finally:
            channel.close()
            self._connections.pop(connection, None)
            connection.cancel()
            for session in self._sessions:
                if session.channel is channel:
                    session.abort_requests(Codes.BadSecureChannelClosed)

    def _without_session(self) -> list[Connection]:
        in_use = {session.channel for session in self._sessions if session.user}
        for connection in self._connections:
            if connection.channel in in_use:
                connection.since = time.monotonic()
        return [c for c in self._connections if c.channel not in in_use and not c.channel.closed]

    def _make_room(self) -> None:
        """At the limit, close a connection without a session, from the address that has most of those."""
        if self.connection_count < self._limits.connections:
            return
        busy = ChannelError(Codes.BadTcpServerTooBusy, f"The limit is {self._limits.connections} connections")
        idle = self._without_session()
        if not idle:
            raise busy
        counts = Counter(connection.channel.address for connection in idle)
        min(idle, key=lambda c: (-counts[c.channel.address], c.since)).channel.close(busy)

    async def _receive(self, connection: Connection, message: Message) -> None:
        try:
            reader = RequestReader(message.body)
        except DecodingError as error:
            raise ChannelError(error.status, "The header of a request cannot be decoded") from None
        arrival = max(message.arrival, connection.last_stop)
        request = Request(connection.channel, message.request_id, reader.header, arrival)
        service = self._services.get(reader.encoding_id)
        lane = connection.changes if service and service.start_stops else connection.others
        waiting = _Waiting(request, service, reader, lane)
        session = self._sessions.find(reader.header.AuthenticationToken)
        if session and session.channel is request.channel and session.user and session.role > Role.VIEWER:
            connection.may_stop = True
            if lane is connection.changes:
                await self._start_stops(connection, waiting)
        if request.answered:
            return
        if request.is_over_limit or (request.stops and len(request.stops) == reader.operations):
            # Its stops are under way and nothing else of it will run, so it need not queue.
            await self._take(connection, waiting)
        elif lane.has_room(reader.size):
            lane.add(partial(self._take, connection, waiting), reader.size)
            if lane.task and not connection.may_stop:
                # No stop can follow, so the client's further requests may as well wait in its socket.
                await asyncio.wait([lane.task])
        elif request.stops:
            request.is_over_limit = True
            await self._take(connection, waiting)
        else:
            self._counters.requests += 1
            self._refuse(request, service, Codes.BadServerTooBusy)

    async def _start_stops(self, connection: Connection, waiting: _Waiting) -> None:
        request, service, reader = waiting.request, waiting.service, waiting.reader
        assert service and service.start_stops and service.max_operations
        try:
            self._admit(request, service)
            request.session.requests[request] = request.cancel
            if not reader.mentions(self._stop_names):
                return
            most = service.max_operations
            waiting.parameters = await reader.parameters(service.request_class, most * _OPERATIONS_SEARCHED)
            await service.start_stops(request, waiting.parameters)
            if request.first_stop:
                connection.last_stop = request.first_stop[1]
            request.is_over_limit = reader.operations > most
            if request.is_over_limit and not request.stops:
                raise StatusError(Codes.BadTooManyOperations)
        except (StatusError, DecodingError) as error:
            self._counters.requests += 1
            self._refuse(request, service, error.status)

    async def _take(self, connection: Connection, waiting: _Waiting) -> None:
        """Decode a request and start its handler. Decoding in the handler's task would lose the order."""
        request, service, lane, size = waiting.request, waiting.service, waiting.lane, waiting.reader.size
        self._counters.requests += 1
        try:
            if service is None:
                raise StatusError(Codes.BadServiceUnsupported)
            self._admit(request, service)
            if not connection.can_run(service.request_class, lane, size):
                if not request.stops:
                    raise StatusError(Codes.BadServerTooBusy)
                request.is_over_limit = True
            long_work = connection.long_work
            if request.has_session:
                queues = request.session.queues
                long_work = queues.long_changes if lane is connection.changes else queues.long_others
            parameters = waiting.parameters
            if parameters is None:
                queue_long_work(long_work)
                parameters = await waiting.reader.parameters(service.request_class, service.max_operations)
                self._admit(request, service)  # the session may have ended meanwhile
        except (StatusError, DecodingError) as error:
            self._refuse(request, service, error.status)
            return
        if not request.answered:
            work = self._run(request, service, parameters, None if request.stops else long_work)
            request.work.append(connection.run(work, service.request_class, lane, size))
            if request.has_session:
                request.session.requests[request] = request.cancel

    def _admit(self, request: Request, service: Service) -> None:
        """Join the request to its session, if its service needs one. Raises StatusError."""
        if service.request_class in _DISCOVERY:
            return
        if self._settings.policies and request.channel.policy is None:
            raise StatusError(Codes.BadSecurityModeInsufficient)
        if service.request_class in _LOGIN:
            return
        session = self._sessions.find(request.header.AuthenticationToken)
        if session is None:
            raise StatusError(Codes.BadSessionIdInvalid)
        if session.channel is not request.channel:
            raise StatusError(Codes.BadSecureChannelIdInvalid)
        if session.user is None and service.request_class is not ua.CloseSessionRequest:
            raise StatusError(Codes.BadSessionNotActivated)
        session.last_used = time.monotonic()
        request.join(session)

    def _refuse(self, request: Request, service: Service | None, status: int) -> None:
        request.cancel()
        request.fail(status)
        self._counters.requests_rejected += 1
        self._counters.requests_rejected_for_security += status in _SECURITY_REFUSALS
        if service and (status in _SECURITY_REFUSALS or service.request_class in _AUDITED):
            what = f"was refused a {service.request_class.__name__.removesuffix('Request')}"
            why = "this server needs SignAndEncrypt" if status == Codes.BadSecurityModeInsufficient else ""
            kind = _AUDITED.get(service.request_class, "AuditSecurityEventType")
            self._audit.refusal(kind, request.party, what, status, why)

    async def _run(
        self, request: Request, service: Service, parameters: Any, long_work: asyncio.Lock | None
    ) -> None:
        queue_long_work(long_work)
        try:
            response = await service.handler(request, parameters)
            if response is not None:
                response.ResponseHeader.RequestHandle = request.header.RequestHandle
                request.send(await encode_response(response))
        except StatusError as error:
            self._counters.requests_rejected += 1
            request.fail(error.status)
        except Exception:
            log.exception("A %s failed", service.request_class.__name__)
            request.cancel()
            request.fail(Codes.BadInternalError)
