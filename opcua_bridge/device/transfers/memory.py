"""Reads and writes a device's programs and backups.

Reading takes no turn, so it holds up no write. Writing is all or nothing, or else `TransferIncomplete`.
"""

import asyncio
import json
from asyncio import to_thread
from collections.abc import Awaitable, Callable, Sequence
from datetime import datetime
from typing import Any, TypeVar

from opcua_bridge.device.point import Point
from opcua_bridge.device.reading.polling import SETTING_PERIOD
from opcua_bridge.device.reading.reader import Reader
from opcua_bridge.device.transfers import backup, plans, recipes
from opcua_bridge.device.transfers.journal import Entry, Journal
from opcua_bridge.device.transfers.plans import Plan
from opcua_bridge.device.transfers.recipe_text import parse_recipe
from opcua_bridge.device.transfers.transfer import Transfer
from opcua_bridge.device.writing.sender import Sender
from opcua_bridge.device.writing.turns import Change, Turns
from opcua_bridge.files.problems import InputError
from opcua_bridge.files.text import MAX_BYTES
from opcua_bridge.files.yaml_tree import parse_yaml
from opcua_bridge.line.station import Priority
from opcua_bridge.nodeset.image import Image
from opcua_bridge.nodeset.model import Model, Register
from opcua_bridge.order import Order
from opcua_bridge.site.model import DeviceSpec
from opcua_bridge.values import OperationError, Status

T = TypeVar("T")
Progress = Callable[[float], None]


class Memory:
    def __init__(
        self,
        spec: DeviceSpec,
        reader: Reader,
        turns: Turns,
        sender: Sender,
        journal: Journal,
        progress: Point,
        report: Point,
    ) -> None:
        self._spec, self._model, self._reader, self._turns = spec, spec.model, reader, turns
        self._sender, self._journal = sender, journal
        self._progress, self._report = progress, report
        self._reading = asyncio.Lock()
        self._transfer: asyncio.Event | None = None
        """Set when the transfer under way has ended."""
        self._transfers_begun = 0

    @property
    def transferring(self) -> bool:
        return self._transfer is not None

    # Reading

    async def read_program(self, number: int) -> str:
        program = recipes.find_program(self._model, number)
        image = await self._read_between_transfers(plans.registers_for(self._model, program.variables))
        return json.dumps(recipes.read_recipe(image, program, number))

    async def peek_program(self, number: int) -> dict[str, Any]:
        """The recipe, read only in time that the line can spare."""
        program = recipes.find_program(self._model, number)
        await self._reader.look(self._reader.older_than(program.variables, SETTING_PERIOD), Priority.EAGER)
        if self._reader.tracker.holds:
            await asyncio.shield(self._reader.fetch(()))  # Until the scale is known to be current.
        return recipes.read_recipe(self._reader.tracker.image, program, number)

    async def read_backup(self) -> str:
        registers = await to_thread(_all_settings, self._model)
        image = await self._read_between_transfers(registers, self._progress_between(0, 100))
        now, incomplete = datetime.now().astimezone(), self._journal.incomplete
        return await to_thread(backup.format_backup, image, self._spec.name, now, incomplete=incomplete)

    async def _read_between_transfers(
        self, registers: set[Register], progress: Progress | None = None
    ) -> Image:
        """Read, and again if a transfer came between. Callers queue, so many load the line like one."""
        self._turns.refuse_if_unreachable()
        async with self._reading:
            while True:
                while self._transfer:
                    await self._transfer.wait()
                self._turns.refuse_if_unreachable()
                begun = self._transfers_begun
                image = await self._reader.look(registers, Priority.CLIENT, progress)
                if begun == self._transfers_begun:
                    return image

    # Writing

    async def write_program(self, number: int, text: str, order: Order | None = None) -> None:
        self._sender.permit("WriteProgram", None)
        program = recipes.find_program(self._model, number)
        recipe = parse_recipe(text, self._model)

        async def work(change: Change) -> Plan:
            earlier = self._journal.entry
            if self._journal.incomplete and not (earlier and earlier.program == number):
                raise self._journal.refusal()
            registers = plans.needs(self._model, program.variables, number, earlier)
            present = await self._reader.look(registers, Priority.COMMAND)
            plan = await to_thread(plans.plan_program, present, number, recipe, earlier)
            await self._carry_out(change, plan, self._progress_between(0, 100))
            return plan

        await self._in_turn(f"Program {number}", order, work, lambda plan: plan.remarks)

    async def restore_backup(self, text: str, order: Order | None = None, *, apply: bool) -> str:
        """Returns JSON: the `differences` found, `notes` for the user, and how many values were `written`."""
        if not apply:
            return await self._compare(text)
        self._sender.permit("RestoreBackup", None)

        async def work(change: Change) -> str:
            journal, earlier = self._journal, self._journal.entry
            saved, registers = await to_thread(_parse, text, self._model, earlier)
            if journal.incomplete and not earlier:
                registers |= await to_thread(_all_settings, self._model)
            present = await self._reader.look(registers, Priority.COMMAND, self._progress_between(0, 30))
            plan = await to_thread(plans.plan_restore, present, saved, earlier)
            if journal.incomplete and not await to_thread(plans.mends, saved, plan.target, earlier):
                raise journal.refusal()
            found = await to_thread(plans.comparison, saved, present, plan.target)
            written = await self._carry_out(change, plan, self._progress_between(30, 100))
            return json.dumps({**found, "written": written})

        return await self._in_turn("The backup", order, work)

    async def _compare(self, text: str) -> str:
        saved, registers = await to_thread(_parse, text, self._model, None)
        present = await self._read_between_transfers(registers, self._progress_between(0, 100))
        target = await to_thread(plans.target_of, saved, present)
        found = await to_thread(plans.comparison, saved, present, target)
        if self._journal.incomplete:
            found["notes"].append(str(self._journal.refusal()))
            return json.dumps({**found, "written": 0, "incomplete": True})
        return json.dumps({**found, "written": 0})

    async def undo_transfer(self, order: Order | None = None) -> None:
        self._sender.permit("UndoTransfer", None)

        async def work(change: Change) -> None:
            self._refuse_unless_incomplete()
            if (entry := self._journal.entry) is None:
                raise self._journal.refusal()
            registers = await to_thread(plans.needs, self._model, (), entry.program, entry)
            present = await self._reader.look(registers, Priority.COMMAND)
            plan = await to_thread(plans.plan_undo, present, entry)
            await self._carry_out(change, plan, self._progress_between(0, 100))

        await self._in_turn("The former state", order, work)

    async def accept_transfer(self) -> None:
        """It needs no answer from the controller, which may have been replaced or removed."""
        if self._transfer:
            raise OperationError(Status.BadInvalidState, "a transfer is under way")
        self._refuse_unless_incomplete()
        self._report.set_good("The controller was accepted as it is")
        await asyncio.shield(self._journal.clear())

    def _refuse_unless_incomplete(self) -> None:
        if not self._journal.incomplete:
            raise OperationError(Status.BadInvalidState, "no transfer is incomplete")

    async def _carry_out(self, change: Change, plan: Plan, progress: Progress) -> int:
        journal, was_whole = self._journal, not self._journal.incomplete
        transfer = Transfer(change, self._turns, self._sender, plan)
        transfer.refuse_if_passed()
        # An undo has no entry and no budget, so neither a full disk nor a runaway writer prevents it.
        for unit in transfer.planned if plan.entry else ():
            if unit.first.stored:
                self._sender.check_budget(unit.first)
        change.committed = True
        # A journal that cannot be used stays as it is: there are no old contents to be had.
        if plan.entry and transfer.planned and (was_whole or journal.entry):
            await journal.record(plan.entry)
        try:
            written = await transfer.run(progress)
        except BaseException as error:
            if was_whole and transfer.changed_nothing and isinstance(error, OperationError):
                await journal.clear()
            else:
                journal.mark_incomplete()
            raise
        await journal.clear()
        if transfer.withheld:
            names = ", ".join(variable.name for variable in transfer.withheld)
            message = f"all was written and read back but {names}, which would have undone a stop"
            raise OperationError(Status.BadRequestInterrupted, message)
        return written

    async def _in_turn(
        self,
        subject: str,
        order: Order | None,
        work: Callable[[Change], Awaitable[T]],
        remarks: Callable[[T], Sequence[str]] = lambda _: (),
    ) -> T:
        """Run a transfer. `TransferReport` tells its end too, as not every client shows a call's message."""

        async def reported(change: Change) -> T:
            self._transfer = ended = asyncio.Event()
            self._transfers_begun += 1
            report = f"{subject} was withdrawn"
            try:
                result = await work(change)
                report = ". ".join([f"{subject} was written and read back", *remarks(result)])
                self._progress.set_good(100.0)
            except OperationError as error:
                report = f"{subject} failed: {error}"
                raise
            finally:
                self._transfer = None
                ended.set()
                self._report.set_good(report)
            return result

        return await self._turns.run(order or Order(), reported, undoes_stop=False)

    def _progress_between(self, start: float, end: float) -> Progress:
        self._progress.set_good(float(start))
        return lambda done: self._progress.set_good(float(round(start + (end - start) * done)))


def _all_settings(model: Model) -> set[Register]:
    variables = [*backup.hardware_variables(model), *backup.saved_variables(model)]
    return plans.registers_for(model, (variable.name for variable in variables))


def _parse(text: str, model: Model, earlier: Entry | None) -> tuple[backup.Backup, set[Register]]:
    """The backup, and the registers that must be read to restore it."""
    if len(text) > MAX_BYTES:
        raise OperationError(Status.BadInvalidArgument, f"the backup is longer than {MAX_BYTES} characters")
    try:
        saved = backup.parse_backup(parse_yaml(text.lstrip("\ufeff"), "backup"), model)
    except InputError as error:
        raise OperationError(Status.BadInvalidArgument, str(error)) from None
    return saved, plans.needs(model, [*saved.hardware, *saved.values], None, earlier)
