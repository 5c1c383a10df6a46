"""A stop: the next request on its line, whatever waits, and repeated while somebody waits for it.

No condition, limit or budget is judged, as that would take a read or could refuse it.
"""

import asyncio
import itertools
import logging
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from fractions import Fraction

from opcua_bridge.device.point import Point
from opcua_bridge.device.reading.reader import Reader
from opcua_bridge.device.writing.proof import Proof
from opcua_bridge.device.writing.sender import NotTakenError, Sender
from opcua_bridge.device.writing.turns import Turns
from opcua_bridge.device.writing.writer import value_of
from opcua_bridge.driver import Cause, Read
from opcua_bridge.line.line import Line
from opcua_bridge.line.station import Priority
from opcua_bridge.nodeset.conditions import always, sources
from opcua_bridge.nodeset.image import Image
from opcua_bridge.nodeset.model import Method, Storage, Variable
from opcua_bridge.order import Order
from opcua_bridge.site.model import DeviceSpec
from opcua_bridge.values import OperationError, Status, Value

log = logging.getLogger(__name__)

_AT_ONCE = 3
"""Tries without a pause. As many are made of a stop that the device answers but does not carry out."""
_LONGEST_PAUSE = 0.5
"""Between the later tries, so that a dead device does not take the whole line."""
_UNHEARD = (Status.BadTimeout, Status.BadNoCommunication)

_Switch = tuple[Variable, Value]
"""A variable, and the value with which writing it is a stop."""


@dataclass(eq=False, slots=True)
class _Stop:
    """All who ask for the same stop while it is under way share it, so that stops cannot queue up."""

    spared_by: _Switch | None
    """It is not sent if a read finds this off, so that a client that keeps writing it causes no wear."""
    callers: int = 0
    repeating: bool = False
    task: asyncio.Task[None] = field(init=False)


class Stops:
    def __init__(
        self,
        spec: DeviceSpec,
        line: Line,
        reader: Reader,
        turns: Turns,
        sender: Sender,
        wrong_device: Point,
    ) -> None:
        self._name, self._model, self._line, self._reader = spec.name, spec.model, line, reader
        self._turns, self._sender, self._proof = turns, sender, Proof(reader, sender)
        self._wrong_device = wrong_device
        self._under_way: dict[str, _Stop] = {}

    async def run(self, method: Method, order: Order, switch: _Switch | None = None) -> bool:
        """Returns whether it had to be sent. `switch` is the write that it came as, if it was no call."""
        self._turns.make_way(order)
        stop = self._under_way.get(method.name)
        if stop is None or stop.task.done() or stop.task.cancelling():
            spared_by = switch if switch and self._seems_off(*switch) else None
            stop = self._under_way[method.name] = _Stop(spared_by)
            stop.task = asyncio.create_task(self._insist(method, stop))
            stop.task.add_done_callback(lambda task: task.cancelled() or task.exception())
            self._turns.hold_for(stop.task)
        elif switch != stop.spared_by:
            stop.spared_by = None
        stop.callers += 1
        try:
            await asyncio.shield(stop.task)
        except asyncio.CancelledError:
            if not stop.repeating:
                order.goes_on = stop.task
            elif stop.callers == 1:
                stop.task.cancel()
                log.warning("%s: %s is given up unconfirmed, as nobody waits for it", self._name, method.name)
            raise
        finally:
            stop.callers -= 1
        return stop.spared_by is None

    def _seems_off(self, variable: Variable, value: Value) -> bool:
        """Whether a stored switch was off when last seen, and nothing waits that could change that."""
        last_seen = self._reader.tracker.image.decode(variable)[0]
        return variable.stored and last_seen == value and not self._turns.under_way

    async def _is_off(self, variable: Variable, value: Value) -> bool:
        with suppress(OperationError):
            await self._admit()
            image = await self._glance(self._model.with_sources([variable.name]))
            target = image.copy()
            target.store(variable, value)
            return self._sender.is_needless(variable, image, target)
        return False

    async def _insist(self, method: Method, stop: _Stop) -> None:
        # Asked twice, as a call may join it during the read.
        if stop.spared_by and await self._is_off(*stop.spared_by) and stop.spared_by:
            return
        stop.spared_by, failures = None, 0
        for tries in itertools.count(1):
            try:
                await self._try(method)
                return
            except OperationError as error:
                failures += error.status not in _UNHEARD
                # Some devices refuse a request that arrived damaged just as they refuse its value.
                mendable = error.status in _UNHEARD or isinstance(error, NotTakenError)
                if not (mendable and failures < _AT_ONCE and stop.callers):
                    raise await self._sender.explained(error) from None
            stop.repeating = True
            if tries >= _AT_ONCE:
                await asyncio.sleep(min(self._model.link.timeout, _LONGEST_PAUSE))

    async def _try(self, method: Method) -> None:
        if refusal := self._line.refusal(self._reader.station, Priority.STOP):
            raise OperationError(refusal.status, f"{self._name} cannot be reached: {refusal.reason}")
        now, accepted = datetime.now().astimezone(), False
        written: dict[Storage | None, tuple[Variable, Image]] = {}
        with self._line.command(Priority.STOP):
            for action in method.actions:
                variable = action.variable
                target = await self._target(variable, value_of(action, now))
                requests = self._sender.requests_for(variable, target)
                self._sender.refuse_if_unsupported(requests, method.name)
                for request in requests:
                    await self._admit()
                    outcome = await self._line.ask(self._reader.station, request, Priority.STOP)
                    self._sender.take(
                        outcome, self._model.registers_in(request), method.name, stored=variable.stored
                    )
                    accepted = accepted or outcome.refusal is Cause.ACCEPTED
                # Of several writes to one place, as in a pulse, only the last can be read back.
                written[variable.storage] = variable, target
        checks = [(variable, target) for variable, target in written.values() if variable.readable]
        if not await self._shows_at_once(method, checks):
            for variable, target in checks:
                await self._proof.of_write(variable, None, target, accepted=accepted)
            await self._proof.of_call(method, accepted=accepted)

    async def _shows_at_once(self, method: Method, checks: list[tuple[Variable, Image]]) -> bool:
        """Read back at the stop's own priority, as an ordinary read-back waits long on a busy line."""
        shows = method.shows
        with suppress(OperationError):
            shown = self._model.with_sources(shows.variables if shows else ())
            image = await self._glance([*(variable for variable, _ in checks), *shown])
            kept = all(self._sender.confirm(variable, None, image, target) for variable, target in checks)
            return kept and (shows is None or bool(shows.evaluate(image.lookup)))
        return False

    async def _admit(self) -> None:
        try:
            await self._reader.admit(Priority.STOP)
        except OperationError as error:
            # Until the alarm is raised, it may be the right device that is just starting.
            raise (
                error if self._wrong_device.value else OperationError(Status.BadNoCommunication, str(error))
            ) from None

    async def _glance(self, variables: list[Variable]) -> Image:
        """Read once, ahead of all else. The reader is bypassed, lest it learn from a single lost reply."""
        image = Image(self._model)
        for place in {v.registers: v.storage for v in variables if v.storage and v.readable}.values():
            read = Read(place.area, place.address, len(place.registers))
            outcome = await self._line.ask(self._reader.station, read, Priority.STOP)
            if outcome.status is not Status.Good:
                raise OperationError(outcome.status, f"{self._name} cannot be read: {outcome.reason}")
            if outcome.refusal:  # It may take only whole blocks.
                return await self._sender.look(variable.name for variable in variables)
            image.registers.update(zip(place.registers, outcome.values, strict=False))
        return image

    async def _target(self, variable: Variable, value: float) -> Image:
        """The registers to send. Only what they depend on is read: a scale, or a register's other bits."""
        assert variable.storage is not None
        bare = replace(variable, unit=always(None), precision=())
        if value == 0 and not variable.offset:
            bare = replace(bare, scale=always(Fraction(1)))
        target = Image(self._model, dict.fromkeys(variable.registers, 0))
        shares = variable.storage.bits and not (variable.write_to or self._sender.masked(variable, target))
        if unknown := [*self._model.with_sources(sources(bare.scale)), *([variable] if shares else [])]:
            target.registers.update((await self._glance(unknown)).registers)
        target.store(bare, value)
        return target
