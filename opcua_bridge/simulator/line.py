"""One wire and the controllers on it, served by one thread.

Every piece of a reply is due at an absolute time counted from the request's arrival, so the simulator's own
work hides inside the time that the request would take on the wire, and delays do not add up.
"""

import heapq
import itertools
import logging
import math
import threading
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from functools import partial
from time import perf_counter
from typing import NamedTuple

from opcua_bridge.line.timing import frame_gap
from opcua_bridge.simulator.controller import Controller
from opcua_bridge.simulator.ends import End
from opcua_bridge.simulator.exchange import Exchange
from opcua_bridge.simulator.faults import Fault, FaultPlan
from opcua_bridge.simulator.gateway import Gateway
from opcua_bridge.site.model import LineSpec

log = logging.getLogger(__name__)

PIECE_TIME = 0.016
"""USB adapters hand over what they have at this interval."""
STALL_TIME = 0.25
OUTAGE_TIME = 1.0
IDLE_TIME = 0.01
"""When `idle-close` strikes. It is short, so that it meets a busy master at every moment."""
_FORGET_AFTER = 0.5
_LONGEST_FRAME = 600
_MOST_PIECES = 1024
ON_TIME = 0.02
_WAKE_EARLY = 0.0003
"""A sleep ends late by about this much, so the last stretch before a reply's last piece is spent polling."""


class _Piece(NamedTuple):
    due: float
    data: bytes
    last: bool
    gap: float = 0.0
    """The silence that must follow; only on the last piece of a reply that was in good order."""


class SimulatedLine:
    def __init__(
        self,
        spec: LineSpec,
        end: End,
        devices: Mapping[str, Controller],
        paced: bool,
        clock: Callable[[], float] = perf_counter,
    ) -> None:
        self.name = spec.name
        self.port = end.port
        self.devices = devices
        self.echo = spec.echo
        """The adapter returns what the master sends."""
        self.faults = FaultPlan(network=end.network)
        self.gateway: Gateway | None = None
        """Stands between the master and the wire."""
        self.idle_timeout: float | None = None
        """The converter closes a connection that has been idle for this long."""
        self.exchanges = 0
        """Requests that a controller took as its own, and records sent unasked."""
        self.short_gaps = 0
        """Requests that followed a reply sooner than the protocol or the model allows."""
        self.collisions = 0
        """Requests that came while a reply was still on its way."""
        self.crash: Exception | None = None
        self._end, self._clock = end, clock
        self._passing_gateway: Gateway | None = None
        """A gateway that a fault has put there, until all is quiet again."""
        self._last_traffic, self._connections = clock(), 0
        self._paced = paced
        self._paces_bytes = paced and not end.takes_time
        self._chunks: deque[tuple[float, bytes]] = deque()
        self._outbox: deque[_Piece] = deque()
        self._timers: list[tuple[float, int, Callable[[], None]]] = []
        self._order = itertools.count()
        self._calls: deque[tuple[Callable[[], None], Future[None]]] = deque()
        self._replied_at = -math.inf
        self._gap = 0.0
        self._stopping = False
        self._thread = threading.Thread(target=self._run, name=f"simulated {spec.name}", daemon=True)

        for controller in devices.values():
            if controller.driver.listens:
                self._at(clock(), partial(self._talk, controller))

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping = True
        if self._thread.is_alive():
            self._end.wake()
            self._thread.join()
        self._end.close()

    def unplug(self) -> None:
        """Pull the adapter, or drop the connection and refuse new ones."""
        self._call(self._unplug)

    def plug(self) -> None:
        """Bring the port back under the same name."""
        self._call(self._end.plug)

    def hang_up(self) -> None:
        """Close the connection in good order, and take the next."""
        self._call(self._end.hang_up)

    def mute(self) -> None:
        """Keep the connection open, but relay nothing until the master makes a new one."""
        self._call(self._end.mute)

    def _call(self, action: Callable[[], None]) -> None:
        """Do something on the line's thread, and wait for it."""
        if not self._thread.is_alive():
            action()
            return
        done: Future[None] = Future()
        self._calls.append((action, done))
        self._end.wake()
        done.result(timeout=30)

    def _at(self, due: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._timers, (due, next(self._order), action))

    def _run(self) -> None:
        reported = -1
        while not self._stopping:
            try:
                self._turn()
            except OSError as error:
                if reported != self.exchanges:
                    log.warning("%s: %s cannot be served (%s); trying again", self.name, self.port, error)
                reported = self.exchanges
                self._outage(OUTAGE_TIME)
            except Exception as error:
                log.exception("%s: the simulator failed on a request", self.name)
                self.crash = self.crash or error
                self._chunks.clear()

    def _turn(self) -> None:
        while self._calls:
            action, done = self._calls.popleft()
            try:
                done.set_result(action())
            except OSError as error:
                done.set_exception(error)
        due = self.advance()
        if len(self._outbox) == 1:
            due -= _WAKE_EARLY
        if data := self._end.receive(None if due == math.inf else max(due - self._clock(), 0.0)):
            self.receive(data)

    def advance(self) -> float:
        """Do what is due. Returns when there is more to do, unless a request comes first."""
        while self._timers and self._timers[0][0] <= self._clock():
            heapq.heappop(self._timers)[2]()
        gateway = self.gateway or self._passing_gateway
        if self._connections != self._end.connections:
            self._connections, self._last_traffic = self._end.connections, self._clock()
            if gateway:
                gateway.forget_master()
        while self._outbox and self._outbox[0].due <= (now := self._clock()):
            piece = self._outbox.popleft()
            # If this thread was held up, the master may have given up already, and is not to blame.
            on_time = now - piece.due < ON_TIME and not gateway
            self._replied_at, self._gap = now, piece.gap if on_time else 0.0
            self._send(gateway.hear(piece.data, last=piece.last) if gateway else piece.data)
        due = math.inf
        if gateway:
            gateway.advance(self._clock(), lambda request: self._hear(request, self._clock()), self._send)
            due = math.inf if gateway.deadline is None else gateway.deadline
            if gateway.idle and not self._outbox:
                self._passing_gateway = None
        if self.idle_timeout is not None:
            due = min(due, self._close_if_idle(self.idle_timeout))
        return min([due, *(queue[0][0] for queue in (self._outbox, self._timers) if queue)])

    def receive(self, data: bytes) -> None:
        """Take bytes from the master."""
        self._last_traffic = self._clock()
        if gateway := self.gateway or self._passing_gateway:
            gateway.submit(data)
        else:
            self._hear(data, self._last_traffic)

    def _send(self, data: bytes) -> None:
        if data:
            self._last_traffic = self._clock()
            self._end.send(data)

    def _close_if_idle(self, seconds: float) -> float:
        now = self._clock()
        if now >= self._last_traffic + seconds:
            self._end.hang_up()
            self._last_traffic = now
        return self._last_traffic + seconds

    def _hear(self, data: bytes, now: float) -> None:
        """Look for a request that ends with these bytes. It must begin where a chunk of bytes began."""
        if self.echo and len(self._outbox) < _MOST_PIECES:
            self._queue(now, data, next(iter(self.devices.values())).character_time)
        chunks = self._chunks
        if chunks and now - chunks[-1][0] > _FORGET_AFTER:
            chunks.clear()
        silence, needed, self._gap = now - self._replied_at, self._gap, 0.0
        baud = self._end.baud()
        hearing = [c for c in self.devices.values() if not c.dead and baud in (None, c.baud)]
        chunks.append((now, data))
        frame = b""
        for count, (began, chunk) in enumerate(reversed(chunks)):
            frame = chunk + frame
            if len(frame) > _LONGEST_FRAME:
                self._chunks = deque(itertools.islice(chunks, len(chunks) - count, None))
                break
            if exchange := self._ask(hearing, frame, began, now):
                chunks.clear()
                if needed:
                    needed = max(needed, self._model_gap(exchange.controller))
                break
        self.short_gaps += silence < needed

    def _ask(self, hearing: list[Controller], frame: bytes, began: float, now: float) -> Exchange | None:
        """Offer the frame to each controller, and queue the reply of the one that takes it as its own."""
        for controller in hearing:
            # A request may change the link settings; its reply still goes by the old ones.
            character = controller.character_time
            exchange = Exchange(controller, self.faults)
            if (reply := exchange.serve(frame)) is not None:
                self.collisions += any(piece.gap for piece in self._outbox)
                if exchange.fault is Fault.ECHO and not self.echo:
                    self._queue(began, frame, character)
                ended = max(now, began + len(frame) * character) if self._paces_bytes else now
                self._answer(
                    exchange, frame, reply, ended + (controller.turnaround if self._paced else 0), character
                )
                return exchange
        return None

    def _talk(self, controller: Controller) -> None:
        """Send the next record of a controller that talks unasked."""
        now = self._clock()
        self._at(now + controller.period, partial(self._talk, controller))
        exchange = Exchange(controller, self.faults)
        if not controller.dead and (record := exchange.serve(b"")) is not None:
            if self._end.baud() not in (None, controller.baud):
                record = bytes(byte << 1 & 0xFE | 0x80 for byte in record)  # Unreadable at that baud rate.
            self._answer(exchange, b"", record, now, controller.character_time)

    def _answer(
        self, exchange: Exchange, request: bytes, reply: bytes, start: float, character: float
    ) -> None:
        """Queue a reply from `start` on, with the delays and outages that its fault brings."""
        self.exchanges += 1
        controller, fault, seconds = exchange.controller, exchange.fault, exchange.seconds
        if len(self._outbox) + len(self._timers) > _MOST_PIECES:
            return  # A master that floods the line drowns its replies.
        if fault in (Fault.LATE, Fault.LATE_HOLDING):
            if seconds is None:
                seconds = controller.spec.model.link.timeout * self.faults.random.uniform(1.1, 3.0)
            if fault is Fault.LATE:
                self._at(start + seconds, partial(self._queue, start + seconds, reply, character))
            else:
                self._queue(start + seconds, reply, character)
        elif fault is Fault.STALL:
            self._queue(start, reply[:3], character)
            self._queue(self._outbox[-1].due + (seconds or STALL_TIME), reply[3:], character)
        elif fault is Fault.PIECES and len(reply) > 2:
            cuts = sorted(self.faults.random.sample(range(1, len(reply)), 2))
            for begin, end in itertools.pairwise((0, *cuts, len(reply))):
                self._queue(start, reply[begin:end], character)
                start = self._outbox[-1].due + (seconds or PIECE_TIME)
        elif fault is Fault.WHOLE_REPLY:
            self._queue(start + len(reply) * character * self._paces_bytes, reply, 0.0)
        elif fault is Fault.DEAD:
            controller.dead = True
            self._at(start + (seconds or OUTAGE_TIME), partial(setattr, controller, "dead", False))
        elif fault is Fault.UNPLUG:
            self._outage(seconds or OUTAGE_TIME)
        else:
            if fault is not None:
                start += self._converter_fault(fault, seconds, request, controller)
            framed_by_silence = controller.protocol != "modbus-tcp" and not controller.driver.listens
            gap = max(frame_gap(controller.baud, controller.format), self._model_gap(controller))
            self._queue(start, reply, character, gap if framed_by_silence and fault is None else 0.0)

    def _converter_fault(self, fault: Fault, seconds: float | None, request: bytes, to: Controller) -> float:
        """Play a fault of a network converter, if it is one. Returns by how much the reply is delayed."""
        now, timeout = self._clock(), to.spec.model.link.timeout
        if fault is Fault.HANG_UP:
            self._end.hang_up()
        elif fault is Fault.IDLE_CLOSE:
            self._at(now + (seconds or IDLE_TIME), self._end.hang_up)
        elif fault is Fault.MUTE:
            self._end.mute()
        elif fault is Fault.VANISH:
            self._end.mute(refuse_others=True)
            self._at(now + (seconds or OUTAGE_TIME), self._end.plug)
        elif fault in (Fault.GATEWAY_QUEUE, Fault.RENUMBERED):
            late = fault is Fault.RENUMBERED
            if not (gateway := self.gateway or self._passing_gateway):
                wait = 0.7 * timeout if late else seconds or OUTAGE_TIME
                gateway = self._passing_gateway = Gateway(wait, checks_unit=not late, deadline=now + wait)
                gateway.submit(request)
            if late:
                return seconds or gateway.timeout + timeout * self.faults.random.uniform(0.05, 0.6)
        return 0.0

    def _model_gap(self, controller: Controller) -> float:
        link = controller.model.link
        return max(link.gap, link.shared_gap if len(self.devices) > 1 else 0.0)

    def _queue(self, start: float, data: bytes, character: float, gap: float = 0.0) -> None:
        """Put bytes on the wire from `start`, or as soon as it is free. Each piece is due at its last bit."""
        if self._outbox:
            start = max(start, self._outbox[-1].due)
        if not self._paces_bytes:
            character = 0.0
        size = max(1, int(PIECE_TIME / character) if character else len(data))
        for begin in range(0, len(data), size):
            end = min(begin + size, len(data))
            last = end == len(data)
            self._outbox.append(_Piece(start + end * character, data[begin:end], last, gap if last else 0))

    def _unplug(self) -> None:
        self._end.unplug()
        self._outbox.clear()
        self._chunks.clear()
        self._gap = 0.0

    def _outage(self, seconds: float) -> None:
        self._unplug()
        self._at(self._clock() + seconds, self._end.plug)
