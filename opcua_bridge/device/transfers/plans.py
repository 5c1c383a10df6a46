"""What a program write, a restore or an undo is to make of a device, given a look at it. Pure.

A large table takes a good part of a second, so these run in a thread, where they hold up no stop.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from opcua_bridge.device.reading.context import registers_of
from opcua_bridge.device.transfers import backup, recipes
from opcua_bridge.device.transfers.journal import Entry, entry_for
from opcua_bridge.device.transfers.target import build_target, differs, starting
from opcua_bridge.device.writing.preconditions import is_invalid
from opcua_bridge.device.writing.run_state import RunState
from opcua_bridge.device.writing.sender import same
from opcua_bridge.device.writing.tables import (
    refuse_if_running_program_changes_shape,
    with_unused_steps_excused,
)
from opcua_bridge.nodeset.image import Image
from opcua_bridge.nodeset.model import Model, Register, Variable
from opcua_bridge.values import OperationError, Status


@dataclass(frozen=True)
class Plan:
    old: Image
    """The device as it was before any attempt."""
    present: Image
    target: Image
    variables: Sequence[Variable]
    starts: frozenset[Variable]
    """Those among them that may start the device."""
    registers: set[Register]
    """What a look at the result must read."""
    entry: Entry | None
    """For the journal; None if that needs no change."""
    remarks: Sequence[str] = ()


def registers_for(model: Model, names: Iterable[str]) -> set[Register]:
    """The registers of these variables, and of all that decides whether and as what they are written."""
    variables = (model.variables[name] for name in names)
    return registers_of(model.with_sources(n for v in variables for n in (v.name, *v.write_sources())))


def needs(model: Model, names: Iterable[str], number: int | None, earlier: Entry | None) -> set[Register]:
    """What must be read to plan writing these variables, as program `number` or else as a restore."""
    programs = model.programs.values() if number is None else [recipes.find_program(model, number)]
    state = [name for program in programs for name in recipes.state_variables(model, program)]
    switches = RunState(model).switches if number is None else ()
    return registers_for(model, [*names, *state, *switches, *(earlier.old if earlier else ())])


def plan_program(present: Image, number: int, recipe: Mapping[str, Any], earlier: Entry | None) -> Plan:
    """A repeat starts from the old contents, as the other programs may be torn too."""
    program = recipes.find_program(present.model, number)
    old = earlier.put_back(present) if earlier else present
    target, names = recipes.plan_recipe(old, program, number, recipe)
    variables = _to_write(present, target, [*names, *(earlier.old if earlier else ())])
    entry = entry_for(number, variables, present, target, earlier)
    return _plan(old, present, target, variables, entry, recipes.reliances(target, program))


def plan_restore(present: Image, saved: backup.Backup, earlier: Entry | None) -> Plan:
    target, old = target_of(saved, present), present
    with suppress(OperationError):
        old = earlier.put_back(present) if earlier else present
    variables = _to_write(present, target, saved.values)
    return _plan(old, present, target, variables, entry_for(None, variables, present, target, earlier))


def plan_undo(present: Image, entry: Entry) -> Plan:
    if (number := entry.program) is not None:
        recipes.refuse_if_running(present, recipes.find_program(present.model, number), number)
    target = entry.put_back(present)
    return _plan(target, present, target, _to_write(present, target, entry.old), None)


def _to_write(present: Image, target: Image, names: Iterable[str]) -> list[Variable]:
    """The variables to write. A run switch that is right already is left out, whoever moves it later."""
    model, run_state = present.model, RunState(present.model)
    valid = (v for v in map(model.variables.__getitem__, dict.fromkeys(names)) if not is_invalid(v, target))
    return [v for v in valid if not (run_state.concerns(v) and same(v, present, target))]


def _plan(
    old: Image,
    present: Image,
    target: Image,
    variables: list[Variable],
    entry: Entry | None,
    remarks: Sequence[str] = (),
) -> Plan:
    refuse_if_running_program_changes_shape(present, target)
    run_state = RunState(present.model)
    starts = frozenset(starting(run_state, target, variables))
    names = [*(variable.name for variable in variables), *(run_state.switches if starts else ())]
    return Plan(old, present, target, variables, starts, registers_for(present.model, names), entry, remarks)


def mends(saved: backup.Backup, target: Image, earlier: Entry | None) -> bool:
    """Whether it sets all that a cut may have torn. Without a journal, that is all that has a value."""
    model = target.model
    if earlier:
        torn = earlier.registers(model)
    else:
        torn = registers_of(v for v in backup.saved_variables(model) if target.decode(v)[0] is not None)
    return torn <= registers_of(model.variables[name] for name in saved.values)


def target_of(saved: backup.Backup, present: Image) -> Image:
    for name, value in saved.hardware.items():
        if (own := present.lookup(name)[0]) != value:
            cause = f"{name} is {backup.shown(own)} here, but {backup.shown(value)} in the backup"
            raise OperationError(Status.BadInvalidArgument, f"it is from other hardware: {cause}")
    return build_target(present, with_unused_steps_excused(present, saved.values))


def comparison(saved: backup.Backup, present: Image, target: Image) -> dict[str, list[Any]]:
    variables = [present.model.variables[name] for name in saved.values]
    hidden = [v for v in variables if is_invalid(v, target)]
    changed = [v for v in variables if v not in hidden and differs(v, present, target)]
    return {
        "differences": [
            {"name": v.name, "present": present.decode(v)[0], "wanted": target.decode(v)[0]} for v in changed
        ],
        "notes": [
            *(f"{v.name} is left out: it cannot be read in this state" for v in hidden),
            *_running_among({v.name for v in changed}, present),
        ],
    }


def _running_among(changed: set[str], present: Image) -> Iterator[str]:
    for program in present.model.programs.values():
        running = program.running_when and program.running_when.evaluate(present.lookup)
        if running and not changed.isdisjoint(program.variables):
            yield "A program is running, and the backup changes the device's programs"
            return
