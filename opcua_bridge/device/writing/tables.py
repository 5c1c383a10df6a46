"""What keeps a program whole when its fields are written singly, or by a restore. Pure."""

from collections.abc import Mapping
from contextlib import suppress

from opcua_bridge.nodeset.conditions import Condition, Decoded
from opcua_bridge.nodeset.image import Image
from opcua_bridge.nodeset.model import Program, Variable
from opcua_bridge.values import OperationError, Status, Value


def refuse_if_it_spoils_a_program(variable: Variable, value: Value, before: Image) -> None:
    after = before.copy()
    after.store(variable, value)
    for other in map(before.model.variables.__getitem__, variable.tied_to):
        if variable.name in other.value_sources:
            if value and after.decode(variable)[0] == 0:
                raise OperationError(Status.BadOutOfRange, f"{variable.name}: {value} would be rounded to 0")
            if after.decode(other) != before.decode(other):
                cure = "change both at once with WriteProgram"
                raise OperationError(
                    Status.BadInvalidState, f"{variable.name} would change what {other.name} means; {cure}"
                )
    refuse_if_running_program_changes_shape(before, after)
    for program in before.model.programs.values():
        if program.shared and program.selected == variable.name:
            last = program.number + len(_ends(before, program)) - 1
            if not program.number <= float(value) <= last:
                held = f"the table holds programs {program.number} to {last}"
                raise OperationError(Status.BadOutOfRange, f"{variable.name}: {held}, not {float(value):g}")


def refuse_if_running_program_changes_shape(before: Image, after: Image) -> None:
    """In a shared table, the steps that end the running program and those before it say where it lies."""
    for program in before.model.programs.values():
        running = program.running_when
        if not (program.shared and running) or False in (running.evaluate(i.lookup) for i in (before, after)):
            continue
        selected = before.lookup(program.selected)[0] if program.selected else None
        count = len(program.steps) if selected is None else max(int(selected) - program.number + 1, 1)
        if _ends(before, program)[:count] != _ends(after, program)[:count]:
            raise OperationError(
                Status.BadInvalidState,
                "this would change where the running program begins or ends; stop it first",
            )


def _ends(image: Image, program: Program) -> list[tuple[int, list[Decoded]]]:
    """The steps that end a program, each with how it does."""
    assert program.shared is not None
    ends_when = program.shared.ends_when
    return [
        (index, [image.lookup(step[key]) for key in ends_when.variables])
        for index, step in enumerate(program.steps)
        if step_meets(image, step, ends_when) or step is program.steps[-1]
    ]


def step_meets(image: Image, step: Mapping[str, str], condition: Condition) -> bool:
    return bool(condition.evaluate(lambda key: image.lookup(step[key])))


def steps_in_use(image: Image, program: Program) -> range:
    """The indexes of the steps that a program runs. Where a setting cannot be read, every step counts."""

    def setting(name: str | None, default: int) -> int:
        value = image.lookup(name)[0] if name else None
        return default if value is None else int(value)

    count = len(program.steps)
    end = min(count, setting(program.step_count, count), setting(program.last_step, count) + 1)
    return range(max(setting(program.first_step, 0), 0), max(end, 0))


def with_unused_steps_excused(present: Image, values: Mapping[str, Value]) -> dict[str, Value]:
    """Steps beyond a program's count may hold what cannot be written. Such a field stays as it is."""
    excused, trial = dict(values), present.copy()
    counted = [program for program in present.model.programs.values() if program.step_count]
    for variable in present.model.with_sources(values) if counted else ():
        if variable.name in values:
            with suppress(OperationError):
                trial.store(variable, values[variable.name])
    unused = (step for program in counted for step in program.steps[steps_in_use(trial, program).stop :])
    for name in (name for step in unused for name in step.values() if name in values):
        variable, held = present.model.variables[name], present.lookup(name)[0]
        try:
            trial.check(variable, values[name])
        except OperationError:
            if held is not None:
                trial.registers.update((r, present.registers[r]) for r in variable.registers)
                excused[name] = trial.decode(variable)[0] or 0
    return excused
