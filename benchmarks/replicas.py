"""Hundreds of like lines in one thread, as the simulator would need more processor than the bridge.

Each request is put to one line of simulated controllers twice, with different process values. From then on
every replica plays those two replies in turn, at the wire's pace and in the simulator's pieces.
"""

import heapq
import itertools
import select
import threading
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from opcua_bridge.driver import Raw, Read
from opcua_bridge.line.timing import frame_gap
from opcua_bridge.simulator.controller import Controller
from opcua_bridge.simulator.ends import End
from opcua_bridge.simulator.line import ON_TIME, PIECE_TIME


@dataclass
class _Recording:
    controller: Controller
    read: Read
    replies: list[bytes]


@dataclass(eq=False)
class Replica:
    end: End
    reads: list[list] = field(default_factory=list)
    """As the simulator's taps note them."""
    cut_gaps: int = 0
    free_at: float = 0.0
    turns: dict[bytes, int] = field(default_factory=dict)

    def take(self) -> dict:
        reads, cut, self.reads, self.cut_gaps = self.reads, self.cut_gaps, [], 0
        return {"reads": reads, "writes": [], "cut_gaps": cut}


class _Memory:
    def __init__(self, controller: Controller) -> None:
        self._controller = controller

    def read(self, operation: Read) -> Sequence[Raw]:
        self.operation = operation
        return self._controller.read(operation)


class Replicas:
    def __init__(self, controllers: Mapping[str, Controller], ends: Sequence[End]) -> None:
        self.lines = [Replica(end) for end in ends]
        self._controllers = controllers.values()
        self._numbered = 2 * any(controller.protocol == "modbus-tcp" for controller in self._controllers)
        """The bytes of a transaction number."""
        self._recordings: dict[bytes, _Recording] = {}
        self._pieces: list[tuple[float, int, Replica, bytes, float]] = []
        self._order = itertools.count()
        self._epoll = select.epoll()
        self._by_descriptor: dict[int, Replica] = {}
        for line in self.lines:
            self._watch(line)
        threading.Thread(target=self._run, daemon=True).start()

    def _watch(self, line: Replica) -> None:
        for descriptor in line.end.sources():
            self._by_descriptor[descriptor] = line
            try:
                self._epoll.register(descriptor, select.EPOLLIN)
            except FileExistsError:
                continue

    def _run(self) -> None:
        pieces = self._pieces
        while True:
            for descriptor, _ in self._epoll.poll(max(pieces[0][0] - time.time(), 0) if pieces else None):
                line = self._by_descriptor[descriptor]
                if request := line.end.take([descriptor]):
                    self._answer(line, request)
                else:
                    self._watch(line)
            while pieces and pieces[0][0] <= (now := time.time()):
                due, _, line, data, gap = heapq.heappop(pieces)
                if line.reads:
                    line.reads[-1][1] = now
                # As in the simulator: after a piece that was held up, the master may rightly have given up.
                line.free_at = now + gap if now - due < ON_TIME else 0.0
                line.end.send(data)

    def _answer(self, line: Replica, request: bytes) -> None:
        now, number, key = time.time(), request[: self._numbered], request[self._numbered :]
        if (recording := self._recordings.get(key) or self._record(request)) is None:
            return
        controller, read = recording.controller, recording.read
        line.cut_gaps += now < line.free_at
        line.reads.append([now, None, controller.spec.address, read.area, read.address, read.count])
        turn = line.turns[key] = 1 - line.turns.get(key, 0)
        reply, character = number + recording.replies[turn], controller.character_time
        start, size = now + len(request) * character + controller.turnaround, int(PIECE_TIME / character)
        gap = 0.0 if self._numbered else frame_gap(controller.baud, controller.format)
        for begin in range(0, len(reply), size):
            end = min(begin + size, len(reply))
            heapq.heappush(
                self._pieces, (start + end * character, next(self._order), line, reply[begin:end], gap)
            )

    def _record(self, request: bytes) -> _Recording | None:
        for controller in self._controllers:
            memory, replies = _Memory(controller), []
            for value in (100.0, 101.0):
                controller.set("ProcessValue", value)
                if reply := controller.driver.serve(request, memory):
                    replies.append(reply[self._numbered :])
            if replies:
                recording = _Recording(controller, memory.operation, replies)
                return self._recordings.setdefault(request[self._numbered :], recording)
        return None
