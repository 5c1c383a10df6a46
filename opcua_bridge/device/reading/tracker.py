"""Turns what is read from a device into readings, and publishes those that `holds.py` lets pass."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from opcua_bridge.device.point import Demand, Point
from opcua_bridge.device.reading.context import registers_of
from opcua_bridge.device.reading.decoder import LastingDecoder
from opcua_bridge.device.reading.holds import Changes, Holds
from opcua_bridge.driver import Raw, Read
from opcua_bridge.nodeset.caching import per_model
from opcua_bridge.nodeset.image import Image
from opcua_bridge.nodeset.model import Model, Pace, Register, Variable
from opcua_bridge.site.model import DeviceSpec
from opcua_bridge.values import Status


class _Layout(NamedTuple):
    slots: tuple[tuple[int, Register], ...]
    """The registers of variables, with their positions in the block."""
    registers: frozenset[Register]
    variables: tuple[Variable, ...]
    """Those in the block, then those derived from them."""


@per_model(1024)
def _layout(model: Model, read: Read) -> _Layout:
    slots = tuple(slot for slot in enumerate(model.registers_in(read)) if slot[1] in model.readable_at)
    stored = dict.fromkeys(variable for _, register in slots for variable in model.readable_at[register])
    derived = dict.fromkeys(d for v in stored for d in model.dependents.get(v.name, ()) if d.storage is None)
    return _Layout(slots, frozenset(register for _, register in slots), (*stored, *derived))


@dataclass(slots=True, eq=False)
class _Reply:
    """The latest to one read."""

    read: Read
    values: Sequence[Raw]
    points: list[Point]
    wall: float
    monotonic: float


class Tracker:
    def __init__(self, spec: DeviceSpec, demand: Demand, on_held: Callable[[], object]) -> None:
        self.image = Image(spec.model)
        self._spec, self._model = spec, spec.model
        self._demand, self._on_held = demand, on_held
        self._points: dict[str, Point] = {}
        self._reply_of: dict[Register, _Reply] = {}
        self._intact: dict[Read, _Reply] = {}
        """The replies of which no other has replaced a part in the image."""
        self._raws: dict[Variable, Raw] = {}
        """What the image holds, unpacked."""
        self._decoder = LastingDecoder(self.image, self._raws)
        self.holds = Holds(spec, self.image, self._raws, lambda variable: self.point(variable.name).status)
        self._absence = Status.BadWaitingForInitialData
        """The status of all that is not in the image."""
        self._absent_since = time.time()

    def point(self, name: str) -> Point:
        """Made on first use, as most of a large table is never looked at."""
        if (point := self._points.get(name)) is None:
            variable = self._model.variables[name]
            point = self._points[name] = Point(variable, self._demand)
            point.store(None, self._status_without_reading(variable), self._absent_since)
            if self._is_constant(variable):
                point.store(*self.image.decode(variable), self._absent_since)
        return point

    def _is_constant(self, variable: Variable) -> bool:
        """No reply will ever publish it."""
        return not (variable.storage or registers_of(self._model.with_sources(variable.value_sources)))

    def _status_without_reading(self, variable: Variable) -> Status:
        if not variable.readable:
            return Status.BadNotReadable
        return self._absence if self._spec.fitted(variable) else Status.BadOutOfService

    def age(self, register: Register) -> float:
        reply = self._reply_of.get(register)
        return math.inf if reply is None else time.monotonic() - reply.monotonic

    def reset(self, status: Status) -> None:
        """Forget all that was read. Every variable has this status until it is read again."""
        self.image.registers.clear()
        self._reply_of.clear()
        self._intact.clear()
        self._raws.clear()
        self._decoder.forget(settings=True)
        self.holds.clear()
        self._absence, self._absent_since = status, time.time()
        points = [point for point in self._points.values() if not self._is_constant(point.variable)]
        changes = [
            p.store(None, self._status_without_reading(p.variable), self._absent_since) for p in points
        ]
        for point, changed in zip(points, changes, strict=True):
            point.announce(changed)

    def resume(self) -> None:
        """The device answers again. Live values keep their status for the moment until they are read."""
        self._absence, self._absent_since = Status.BadWaitingForInitialData, time.time()
        for point in list(self._points.values()):
            if point.variable.pace is not Pace.LIVE and point.variable.storage:
                status = self._status_without_reading(point.variable)
                point.announce(point.store(None, status, self._absent_since))

    def expire(self, registers: Iterable[Register]) -> None:
        """These are no longer polled, and too old to be shown as Good."""
        now = time.time()
        for register in list(registers):
            del self.image.registers[register]
            self._intact.pop(self._reply_of.pop(register).read, None)
            for variable in self._model.readable_at[register]:
                self._raws.pop(variable, None)
                self._decoder.forget(settings=True)
                for affected in (variable, *self._model.dependents.get(variable.name, ())):
                    self.holds.drop(affected)
                    point = self.point(affected.name)
                    point.announce(point.store(None, self._status_without_reading(affected), now))

    def take(
        self,
        read: Read,
        values: Sequence[Raw],
        at: float,
        *,
        expected: Image | None = None,
        arrived: float | None = None,
    ) -> None:
        """Publish a reply. `expected` holds what the bridge has just written, under a scale just read.

        `arrived` is the steady clock's time of a reply that has had to wait.
        """
        reply = self._intact.get(read) or self._new_reply(read)
        reply.wall, reply.monotonic = at, arrived or time.monotonic()
        if reply.values == values and not self.holds:
            # Most replies are like the last.
            for point in reply.points:
                point.time = at
            for point in reply.points:
                if point.hears_every_read:
                    point.announce(False)
            return
        layout = _layout(self._model, read)
        changes = self._update(layout, values)
        if changes:
            self._decoder.forget(settings=any(variable.pace is not Pace.LIVE for variable in changes))
        reply.values = values
        released, rescaled = self.holds.review(layout.registers, changes, expected)
        dependents, due = self._model.dependents, dict.fromkeys(released)
        for variable in released:
            due.update((d, None) for d in dependents.get(variable.name, ()) if d.derived)
        for variable in changes:
            due[variable] = None
            if variable.name in dependents:
                due.update(dict.fromkeys(dependents[variable.name]))
        self._publish(reply.points, due, rescaled, at)
        if self.holds:
            self._on_held()

    def _new_reply(self, read: Read) -> _Reply:
        layout = _layout(self._model, read)
        for other in {self._reply_of.get(register) for register in layout.registers}:
            if other:
                self._intact.pop(other.read, None)
        reply = self._intact[read] = _Reply(
            read, (), [self.point(v.name) for v in layout.variables], 0.0, 0.0
        )
        self._reply_of.update(dict.fromkeys(layout.registers, reply))
        return reply

    def _update(self, layout: _Layout, values: Sequence[Raw]) -> Changes:
        held, raws, readable_at = self.image.registers, self._raws, self._model.readable_at
        changes = {
            register: values[index]
            for index, register in layout.slots
            if (old := held.get(register)) != values[index] or type(old) is not type(values[index])
        }
        held.update(changes)
        before: Changes = {}
        for register in changes:
            for variable in readable_at[register]:
                former, new = raws.get(variable, Status.BadWaitingForInitialData), self.image.raw(variable)
                if new != former or type(new) is not type(former):
                    before.setdefault(variable, former)
                    raws[variable] = new
        return before

    def _publish(
        self, points: list[Point], due: Iterable[Variable], rescaled: list[Variable], at: float
    ) -> None:
        news: dict[Point, bool] = {}
        for variable in rescaled:
            point = self.point(variable.name)
            news[point] = point.store(None, Status.BadWaitingForInitialData, at)
        held = self.holds or ()
        for variable in due:
            storage = variable.storage
            reply = self._reply_of.get(storage.registers[0]) if storage else None
            if (storage and reply is None) or not self._spec.fitted(variable):
                continue
            value, status = self._decoder.lookup(variable.name)
            point = self.point(variable.name)
            # While it is held back, only bad news about a Good value goes out.
            if variable not in held or (value is None and point.value is not None):
                changed = point.store(value, status, reply.wall if reply and value is not None else at)
                news[point] = changed or news.get(point, False)
                if value is not None:
                    self.holds.note_shown(variable)
        for point in points:
            if point not in news and point.variable not in held:
                point.time = at
                if point.hears_every_read:
                    news[point] = False
        # Only now, so that a watcher of one value sees the others of the same reply.
        for point, changed in news.items():
            point.announce(changed)
