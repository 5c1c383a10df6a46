"""Writes a volatile variable over and over, at little cost to the line.

The first write is made like any other. While all goes well, each later one is a single request that waits for
no client's write, and the limits and the device's own value are read on the side. Any doubt brings back the
careful way.
"""

import asyncio
from collections.abc import Iterable
from contextlib import suppress
from functools import partial

from opcua_bridge.device.reading.context import registers_of
from opcua_bridge.device.reading.polling import SCALE_PERIOD
from opcua_bridge.device.reading.reader import Reader
from opcua_bridge.device.writing.preconditions import is_invalid, refuse_unless_allowed
from opcua_bridge.device.writing.run_state import RunState
from opcua_bridge.device.writing.sender import Sender, same
from opcua_bridge.device.writing.turns import Change, Turns
from opcua_bridge.device.writing.writer import Choose, Writer
from opcua_bridge.line.station import Priority
from opcua_bridge.nodeset.conditions import Reference, sources
from opcua_bridge.nodeset.image import Image
from opcua_bridge.nodeset.model import Register, Variable
from opcua_bridge.order import Order
from opcua_bridge.values import OperationError, Status

READ_BACK_PERIOD = 2.0
"""How often a changing value is read back. A steady one is read with its limits, every `SCALE_PERIOD`."""
_TOO_OLD = 3 * SCALE_PERIOD


class Keeper:
    def __init__(
        self, reader: Reader, turns: Turns, sender: Sender, writer: Writer, run_state: RunState
    ) -> None:
        self._reader, self._turns, self._sender, self._writer = reader, turns, sender, writer
        self._run_state, self._tracker, self._image = run_state, reader.tracker, reader.tracker.image
        self._sent: dict[Variable, Image] = {}
        """What was last sent of each variable that the device is known to take."""
        self._checks: dict[Variable, asyncio.Task[None]] = {}

    async def keep(self, variable: Variable, choose: Choose) -> None:
        """Write what `choose` makes of the variable's unit and limits."""
        known = self._registers(variable.write_sources())
        if variable not in self._sent or self._older(known, _TOO_OLD):
            self._sent.pop(variable, None)
            await self._writer.keep(variable, choose)
            self._sent[variable] = self._image.copy()
            return
        undoes_stop = self._run_state.undoes_stop(variable)
        try:
            if undoes_stop or read_before_each_write(variable, self._image):
                # In turn, so that no other write changes the scale between the look and this one.
                await self._turns.run(Order(), partial(self._put, variable, choose), undoes_stop=undoes_stop)
            else:
                self._turns.refuse_if_unreachable()
                await self._put(variable, choose, Change(Order(), (), undoes_stop=False))
        except OperationError as error:
            if error.status is not Status.BadTimeout:
                self._sent.pop(variable, None)
            raise

    def _registers(self, names: Iterable[str]) -> set[Register]:
        return registers_of(self._image.model.with_sources(names))

    def _older(self, registers: set[Register], seconds: float) -> set[Register]:
        return {register for register in registers if self._tracker.age(register) > seconds}

    async def _put(self, variable: Variable, choose: Choose, change: Change) -> None:
        image = await self._sender.look(read_before_each_write(variable, self._image))
        former = self._sent.get(variable)
        scale = self._registers(variable.scale_sources)
        if former is None or any(image.registers.get(r) != former.registers.get(r) for r in scale):
            image = await self._sender.look(variable.write_sources())
        elif not self._tracker.holds.outdated().isdisjoint(self._registers(variable.limit_sources)):
            image = await self._sender.look(variable.limit_sources)
        value = choose(image.presentation(variable))
        refuse_unless_allowed(variable, value, image)
        image.check(variable, value)
        image.store(variable, value)
        change.routine = True
        await self._sender.send(
            change, self._sender.requests_for(variable, image), variable.name, stored=False
        )
        if variable in self._sent:
            self._sent[variable] = image
        if variable not in self._checks or self._checks[variable].done():
            self._checks[variable] = asyncio.create_task(self._check(variable, image))

    async def _check(self, variable: Variable, sent: Image) -> None:
        """Read back the value and its limits when due. No write waits for this, so it delays none."""
        period = SCALE_PERIOD if same(variable, self._image, sent) else READ_BACK_PERIOD
        with suppress(OperationError):
            if own := self._older(registers_of([variable]), period):
                await self._reader.read(own, Priority.CLIENT, expected=sent)
                shown = any(same(variable, self._image, s) for s in (sent, self._sent.get(variable, sent)))
                if not (shown or is_invalid(variable, self._image)):
                    self._sent.pop(variable, None)
            # The polls bring the scale as often, unless the line is full.
            scale = self._registers(variable.scale_sources)
            others = self._registers(variable.write_sources()) - scale
            await self._reader.read(
                self._older(others, SCALE_PERIOD) | self._older(scale, 2 * SCALE_PERIOD), Priority.CLIENT
            )


def read_before_each_write(variable: Variable, image: Image) -> list[str]:
    """What may change at any moment and spoil the write: its locks, and what decides its scale at present."""
    names: list[str] = []
    for choice in (variable.scale, variable.unit):
        for when, then in choice:
            names += when.variables if when else ()
            if when is None or when.evaluate(image.lookup):
                names += [then.variable] if isinstance(then, Reference) else ()
                break
    names += [*sources(variable.invalid), *variable.requirement_sources, *variable.tied_to]
    names += variable.locked_when.variables if variable.locked_when else ()
    names += [variable.name] if variable.storage and variable.storage.bits else ()
    return [name for name in dict.fromkeys(names) if not _is_built_in(image.model.variables[name])]


def _is_built_in(variable: Variable) -> bool:
    """Whether it cannot change while the device answers, like the kind of input that is fitted."""
    return variable.group == "Identification" and variable.write_role is None
