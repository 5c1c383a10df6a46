"""Programs as JSON recipes; docs/programs.md gives the format. Pure."""

from collections.abc import Mapping, Sequence
from typing import Any

from opcua_bridge.device.transfers.recipe_text import (
    VERSION,
    code_names,
    parse_row,
    parse_unit,
    unusable,
    with_known_keys,
)
from opcua_bridge.device.transfers.target import build_target
from opcua_bridge.device.writing.preconditions import holds, is_invalid
from opcua_bridge.device.writing.tables import step_meets, steps_in_use, with_unused_steps_excused
from opcua_bridge.nodeset.conditions import Condition
from opcua_bridge.nodeset.image import Image
from opcua_bridge.nodeset.model import Model, Program, Variable
from opcua_bridge.values import OperationError, Status, Value

Fields = Mapping[str, str]
Row = dict[str, Value]


def find_program(model: Model, number: int) -> Program:
    for program in model.programs.values():
        if program.number <= number < program.number + (len(program.steps) if program.shared else 1):
            return program
    numbers = f"programs {min(model.programs)} to {max(model.programs)}" if model.programs else "no programs"
    raise OperationError(Status.BadOutOfRange, f"there is no program {number}; {model.name} has {numbers}")


def state_variables(model: Model, program: Program) -> list[str]:
    """The variables that tell whether this program runs."""
    names = [
        *(program.running_when.variables if program.running_when else ()),
        *filter(None, [program.selected]),
    ]
    earlier = (other.last_step for other in model.programs.values() if other.number < program.number)
    return [*names, *filter(None, earlier)]


def is_running(image: Image, program: Program, number: int) -> bool:
    if program.running_when is None or not holds(program.running_when, image):
        return False
    if program.selected is None:
        return True
    selected = int(_value(image, program.selected))
    first = image.model.programs.get(selected)
    if first and first.last_step and selected < number:
        return float(_value(image, first.last_step)) >= (number - selected) * len(first.steps)
    return selected == number


def refuse_if_running(image: Image, program: Program, number: int) -> None:
    if is_running(image, program, number):
        raise OperationError(Status.BadInvalidState, f"program {number} is running")


def read_recipe(image: Image, program: Program, number: int) -> dict[str, Any]:
    steps: Sequence[Fields] = program.steps
    if program.shared:
        programs = _split(program, [_row(image, fields) for fields in steps])
        if number - program.number >= len(programs):
            raise OperationError(
                Status.BadOutOfRange, f"the table holds {len(programs)} programs, not {number}"
            )
        start = sum(map(len, programs[: number - program.number]))
        steps = steps[start : start + len(programs[number - program.number])]

    def spelt(fields: Fields) -> Row:
        return {
            key: _spelt(image, image.model.variables[fields[key]], v)
            for key, v in _row(image, fields).items()
        }

    return {
        "version": VERSION,
        "model": image.model.name,
        "name": program.name,
        **({"notes": notes} if (notes := reliances(image, program)) else {}),
        "units": _units(image, program),
        "settings": spelt(program.settings),
        "steps": [spelt(fields) for fields in steps],
    }


def reliances(image: Image, program: Program) -> list[str]:
    """What the program depends on that its recipe does not carry."""
    used = [program.steps[index] for index in steps_in_use(image, program)]
    relied_on = dict.fromkeys(
        reliance.what
        for reliance in program.relies_on
        if (reliance.when is None or reliance.when.evaluate(image.lookup))
        and (reliance.step is None or any(step_meets(image, step, reliance.step) for step in used))
    )
    if program.last_step and float(_value(image, program.last_step)) >= len(program.steps):
        relied_on["the steps of the next programs, which it runs on into"] = None
    return [f"It depends on {what}. The recipe does not carry that." for what in relied_on]


def plan_recipe(
    image: Image, program: Program, number: int, recipe: Mapping[str, Any]
) -> tuple[Image, list[str]]:
    """The registers with this recipe in them, and the variables that it sets. Raises OperationError."""
    refuse_if_running(image, program, number)
    _check_units(image, program, recipe.get("units", {}))
    given = recipe.get("steps", [])
    if len(given) > len(program.steps) or (program.steps and not given):
        raise unusable(
            f"it has {len(given)} steps, but {min(len(program.steps), 1)} to {len(program.steps)} fit"
        )
    settings = parse_row(image, program.settings, recipe.get("settings", {}), "the settings")
    rows = [parse_row(image, program.steps[i], step, f"step {i + 1}") for i, step in enumerate(given)]
    values = {program.settings[key]: value for key, value in settings.items()}
    if program.shared:
        rows = _spliced(image, program, number, rows)
    elif len(rows) < len(program.steps):
        rows = _padded(program, rows, values)
    for fields, row in zip(program.steps, rows, strict=False):
        values |= {fields[key]: value for key, value in row.items()}
    target = build_target(image, with_unused_steps_excused(image, values))
    for fields in (program.settings, *(() if program.shared else program.steps[: len(rows)])):
        for name in fields.values():
            unused = is_invalid(image.model.variables[name], target)
            if unused == (name in values):
                raise unusable(
                    f"{name} has no meaning with the other values" if unused else f"{name} is missing"
                )
    if not program.shared:
        _check_steps_in_use(image, target, program, len(given))
    return target, list(values)


def _check_steps_in_use(present: Image, target: Image, program: Program, given: int) -> None:
    """Check unchanged fields too: they may have come into use, or have a new meaning or limit."""
    before, after = steps_in_use(present, program), steps_in_use(target, program)
    if program.first_step and not after and given < len(program.steps):
        raise unusable(f"{program.first_step} lies beyond its last step, so other steps would run")
    for index in after:
        for variable in map(target.model.variables.__getitem__, program.steps[index].values()):
            deciding = (variable.name, *variable.limit_sources)
            changed = index not in before or any(present.lookup(n) != target.lookup(n) for n in deciding)
            if changed and (value := target.decode(variable)[0]) is not None:
                target.check(variable, value)


def _padded(program: Program, rows: list[Row], values: dict[str, Value]) -> list[Row]:
    """Make sure that no step of the former program runs on behind a shorter one."""
    if program.step_count and float(values.setdefault(program.step_count, len(rows))) <= len(rows):
        return rows + [rows[-1]] * (len(program.steps) - len(rows))
    if program.last_step and float(values.setdefault(program.last_step, len(rows) - 1)) < len(rows):
        return rows
    raise unusable(f"it has {len(rows)} steps, but the program would run more")


def _spliced(image: Image, program: Program, number: int, rows: list[Row]) -> list[Row]:
    """The whole shared table, with one program replaced and the later ones moved."""
    assert program.shared is not None
    shared, index = program.shared, number - program.number
    for position, row in enumerate(rows, 1):
        if missing := program.steps[0].keys() - row.keys():
            raise unusable(f"step {position} lacks {', '.join(sorted(missing))}")
        if _meets(shared.ends_when, row) != (position == len(rows)):
            raise unusable(f"the last step, and no other, must end the program; see step {position}")
    table = [_row(image, fields) for fields in program.steps]
    programs = _split(program, table)
    if index > len(programs):
        raise OperationError(
            Status.BadOutOfRange, f"the table holds {len(programs)} programs; write the next first"
        )
    while len(programs) > index + 1 and all(_meets(shared.spare_when, row) for row in programs[-1]):
        programs.pop()
    moved = index < len(programs) and len(programs[index]) != len(rows)
    if moved and any(is_running(image, program, later) for later in range(number + 1, number + len(table))):
        raise OperationError(Status.BadInvalidState, "the running program would move in the table")
    programs[index : index + 1] = [rows]
    used = [row for steps in programs for row in steps]
    if len(used) > len(table):
        raise OperationError(
            Status.BadOutOfRange, f"all programs would need {len(used)} of {len(table)} steps"
        )
    return used + [
        row if _meets(shared.spare_when, row) else {**row, **shared.blank} for row in table[len(used) :]
    ]


def _split(program: Program, table: list[Row]) -> list[list[Row]]:
    assert program.shared is not None
    programs: list[list[Row]] = [[]]
    for row in table:
        programs[-1].append(row)
        if _meets(program.shared.ends_when, row):
            programs.append([])
    return [steps for steps in programs if steps]


def _meets(condition: Condition, row: Row) -> bool:
    return bool(condition.evaluate(lambda key: (row.get(key), Status.Good)))


def _value(image: Image, name: str) -> Value:
    value, status = image.lookup(name)
    if value is None:
        raise OperationError(status, f"{name} cannot be read")
    return value


def _row(image: Image, fields: Fields) -> Row:
    variables = image.model.variables
    return {
        key: _value(image, name) for key, name in fields.items() if not is_invalid(variables[name], image)
    }


def _units(image: Image, program: Program) -> dict[str, str]:
    fields = {**program.settings, **(program.steps[0] if program.steps else {})}
    units = {key: image.presentation(image.model.variables[name]).unit for key, name in fields.items()}
    return {key: unit.symbol for key, unit in units.items() if unit}


def _check_units(image: Image, program: Program, given: Any) -> None:
    fields = [*program.settings, *(program.steps[0] if program.steps else ())]
    own = _units(image, program)
    for key, name in with_known_keys(given, fields, "`units`").items():
        if parse_unit(name) != parse_unit(own.get(key, "")):
            raise unusable(f"its {key} is in {name}, but the device's is in {own.get(key, 'no unit')}")


def _spelt(image: Image, variable: Variable, value: Value) -> Value:
    if isinstance(value, bool | str):
        return value
    return code_names(image, variable).get(int(value), int(value)) if value == int(value) else value
