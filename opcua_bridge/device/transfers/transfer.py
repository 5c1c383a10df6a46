"""Brings many variables to given values at once, for programs and backups."""

import asyncio
from collections.abc import Callable
from enum import IntEnum
from functools import cached_property

from opcua_bridge.device.transfers.plans import Plan
from opcua_bridge.device.transfers.sequence import Request, in_accepted_order, is_accepted, least_harmful
from opcua_bridge.device.transfers.target import differs, meaning, some
from opcua_bridge.device.transfers.units import Unit, copy_value, units_of
from opcua_bridge.device.writing.run_state import RunState
from opcua_bridge.device.writing.sender import NotTakenError, Sender, same
from opcua_bridge.device.writing.turns import Change, Turns
from opcua_bridge.nodeset.image import Image
from opcua_bridge.nodeset.model import Pace, Variable
from opcua_bridge.values import OperationError, Status

_MOST_LOST = 3
"""Requests in a row that may go unanswered. Each is sent again only after a look at the device."""


class _Rank(IntEnum):
    """The order of writing."""

    SWITCHES_OFF = 0
    SCALE = 1
    """Gives other settings their meaning."""
    LIMIT = 2
    PLAIN = 3
    PROGRAM = 4
    SELECTS_PROGRAM = 5
    SWITCHES_ON = 6


_ROUNDS = (_Rank.SCALE, _Rank.SELECTS_PROGRAM, _Rank.SWITCHES_ON)
"""The last rank of each round of writes. The device is read between rounds, as it may apply a new scale to
other settings, and as only what is verified may be started."""


class Transfer:
    """Use it during the change's turn."""

    def __init__(self, change: Change, turns: Turns, sender: Sender, plan: Plan) -> None:
        self._change, self._turns, self._sender = change, turns, sender
        self._old, self._present, self._target = plan.old, plan.present, plan.target
        self._model, self._registers = plan.target.model, plan.registers
        self._run_state = RunState(self._model)
        self._variables, self._starts = list(plan.variables), set(plan.starts)
        self._units = units_of(self._variables)
        self._program_of = {name: p for p in self._model.programs.values() for name in p.variables}
        self.planned = self._due()
        self._sent: set[Unit] = set()
        self._acknowledged: dict[Unit, Image] = {}
        """Those that were sent their final value, with the device as it was before."""
        self._needs_time = self._may_show = False
        self.withheld: list[Variable] = []
        """What would have switched on again after a stop."""
        self.changed_nothing = True
        """After a failure: the device is known to hold what it did."""

    @cached_property
    def _limits(self) -> set[str]:
        return {name for v in self._model.variables.values() if v.write_role for name in v.limit_sources}

    def _due(self) -> list[Unit]:
        """What differs, and what an unconfirmed write may yet change, if the device would take it."""
        present, target, needless = self._present, self._target, self._sender.is_needless
        doubtful = (u for u in self._units if not all(needless(v, present, target) for v in u.variables))
        return [unit for unit in doubtful if unit.differs(present, target) or is_accepted(unit, target)]

    def refuse_if_passed(self) -> None:
        """Before the first write, a stop that it would undo withdraws all of it."""
        if self._undoing_stop():
            raise OperationError(
                Status.BadRequestInterrupted, "withdrawn, as it would switch on what was stopped after it"
            )

    async def run(self, on_progress: Callable[[float], None]) -> int:
        """Write what differs and read it back. Returns how many values were written.

        If it fails after the first write, the error says what the device now holds.
        """
        first, lost = self._present, 0
        try:
            while due := [unit for unit in self._due() if unit not in self._acknowledged]:
                try:
                    for request in await asyncio.to_thread(self._next_round, due):
                        await self._send(request)
                        lost = 0
                        on_progress(min(len(self._acknowledged) / len(self.planned), 1.0))
                except OperationError as error:
                    lost += 1
                    may_repeat = self._change.is_unanswered(error) and lost < _MOST_LOST
                    if not (may_repeat or error.status is Status.BadRequestInterrupted):
                        raise
                await self._look()
        except OperationError as error:
            error = await self._sender.explained(error)
            account = await self._account(first, is_locked=error.status is Status.BadNotWritable)
            raise OperationError(error.status, f"{error}. {account}") from None
        return sum(unit in self.planned or unit.differs(first, self._target) for unit in self._sent)

    def _next_round(self, due: list[Unit]) -> list[Request]:
        ranks = {unit: self._rank(unit) for unit in due}
        last = next(rank for rank in _ROUNDS if rank >= min(ranks.values()))
        groups: dict[tuple[_Rank, int], list[Unit]] = {}
        for unit, rank in ranks.items():
            if rank <= last:
                number = self._program_of[unit.first.name].number if rank is _Rank.PROGRAM else 0
                groups.setdefault((rank, number), []).append(unit)
        requests: list[Request] = []
        fits = self._sender.fits_one_request
        for (rank, number), units in sorted(groups.items()):
            start = requests[-1].state if requests else self._present
            goal = start.copy()
            for unit in units:
                unit.copy(self._target, goal)
            if rank is _Rank.PROGRAM:
                program = self._model.programs[number]
                own = (unit for unit in self._units if self._program_of.get(unit.first.name) is program)
                covered = [unit for unit in own if unit in ranks or not _is_locked(unit, start)]
                requests += least_harmful(
                    program, units, covered, old=self._old, start=start, goal=goal, fits=fits
                )
            else:
                requests += in_accepted_order(
                    units, start, goal, fits if rank is _Rank.PLAIN else lambda _: False
                )
        return requests

    def _rank(self, unit: Unit) -> _Rank:
        if not self._starts.isdisjoint(unit.variables):
            return _Rank.SWITCHES_ON
        return (
            _Rank.PROGRAM if unit.first.name in self._program_of else min(map(self._rank_of, unit.variables))
        )

    def _rank_of(self, variable: Variable) -> _Rank:
        if any(program.selected == variable.name for program in self._model.programs.values()):
            return _Rank.SELECTS_PROGRAM
        if self._run_state.concerns(variable):
            return _Rank.SWITCHES_OFF
        if variable.name in self._model.dependents and variable.pace is not Pace.DEMAND:
            return _Rank.SCALE
        return _Rank.LIMIT if variable.name in self._limits else _Rank.PLAIN

    async def _send(self, request: Request) -> None:
        run, state = request.units, request.state
        first, last = run[0].first, run[-1].first
        if first.write_to:
            writes = self._sender.requests_for(first, state)
        else:
            writes = self._sender.requests_of([r for unit in run for r in unit.registers], state)
        name = first.name if first is last else f"{first.name} to {last.name}"
        self._change.undoes_stop = any(self._run_state.undoes_stop(v) for unit in run for v in unit.variables)
        for unit in run:
            self._acknowledged.pop(unit, None)
        try:
            self._needs_time |= await self._sender.send(self._change, writes, name, stored=first.stored)
        except OperationError as error:
            # Of several registers, a device may keep some and still refuse.
            if self._change.begun or isinstance(error, NotTakenError):
                self._sent.update(() if error.status is Status.BadRequestInterrupted else run)
                self._may_show |= not isinstance(error, NotTakenError)
                self.changed_nothing = False
            raise
        finally:
            self._change.undoes_stop = False
        self._sent.update(run)
        self._may_show, self.changed_nothing = True, False
        self._acknowledged.update(
            (unit, self._present) for unit in run if not unit.differs(state, self._target)
        )

    async def _look(self) -> None:
        """Read the device until it shows all that it has acknowledged. Raises NotTakenError otherwise."""
        async for _ in self._sender.settling(accepted=self._needs_time):
            await self._turns.catch_up(self._change)
            self._present = await self._sender.look_after_write(self._registers)
            if self._starts and await self._turns.catch_up(self._change):
                self._present = await self._sender.look_after_write(self._registers)
            await asyncio.to_thread(self._refuse_if_rescaled)
            self._give_way()
            if not (missing := [v.name for v in self._unconfirmed()]):
                return
        raise NotTakenError(Status.BadDeviceFailure, f"the device did not keep {some(missing, ', ')}")

    def _unconfirmed(self) -> list[Variable]:
        return [
            variable
            for unit, before in self._acknowledged.items()
            for variable in unit.variables
            if not self._sender.confirm(variable, before.raw(variable), self._present, self._target)
        ]

    def _undoing_stop(self) -> list[Variable]:
        """The unwritten switches that would undo a later stop; not those that leave the device at rest."""
        if not self._turns.was_passed(self._change):
            return []
        final = self._final()
        known = {n: value for n in self._run_state.switches if (value := final.lookup(n)[0]) is not None}
        pending = ((v, final.decode(v)[0]) for v in self._starts if not same(v, self._present, self._target))
        return [v for v, value in pending if value is None or self._run_state.starts(v, value, known)]

    def _give_way(self) -> None:
        """Drop from the transfer whatever would undo a stop that has come since it was asked for."""
        if not (dropped := self._undoing_stop()):
            return
        acknowledged = {v: before for unit, before in self._acknowledged.items() for v in unit.variables}
        self.withheld += [variable for variable in dropped if variable not in acknowledged]
        self._starts.difference_update(dropped)
        self._variables = [variable for variable in self._variables if variable not in dropped]
        touched = [unit for unit in self._units if not set(dropped).isdisjoint(unit.variables)]
        rest = units_of(v for unit in touched for v in unit.variables if v not in dropped)
        self._units = [unit for unit in self._units if unit not in touched] + rest
        for unit in touched:
            self._acknowledged.pop(unit, None)

    def _final(self) -> Image:
        """The device as last read, with all of the transfer's values in it."""
        final = self._present.copy()
        for variable in self._variables:
            copy_value(variable, self._target, final)
        return final

    def _refuse_if_rescaled(self) -> None:
        """The target's raw values hold only under the scales that they were worked out with."""
        final, target = self._final(), self._target
        for scale in self._model.with_sources(name for v in self._variables for name in v.scale_sources):
            if scale.storage and not same(scale, final, target):
                affected = set(self._variables).intersection(self._model.dependents[scale.name])
                if any(meaning(final, v) != meaning(target, v) for v in affected):
                    raise OperationError(Status.BadInvalidState, f"{scale.name} has changed meanwhile")

    async def _account(self, first: Image, *, is_locked: bool) -> str:
        """After a failure, tell the caller what the device holds now. It also sets `changed_nothing`."""
        if not self._sent:
            return "Nothing was written"
        try:
            image = await self._sender.look_after_write(self._registers)
        except OperationError:
            sent = ", ".join(
                v.name for u in sorted(self._sent, key=lambda u: u.registers) for v in u.variables
            )
            return f"It cannot be read now. These were sent and may have changed, and nothing else: {sent}"
        # That it still shows the old values proves nothing while a write may yet show.
        settled = is_locked or not self._may_show
        self.changed_nothing = settled and not any(unit.differs(image, first) for unit in self._units)
        wrong = [
            f"{v.name} is {image.decode(v)[0]}, not {self._target.decode(v)[0]}"
            for v in self._variables
            if differs(v, image, self._target)
        ]
        return f"It now holds all that was asked for{', except: ' if wrong else ''}{'; '.join(wrong)}"


def _is_locked(unit: Unit, image: Image) -> bool:
    return any(v.locked_when and v.locked_when.evaluate(image.lookup) is not False for v in unit.variables)
