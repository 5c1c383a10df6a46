"""How variables appear to clients. The server and the exports both go by this, so they agree."""

from typing import Any

from opcua_bridge.nodeset.conditions import choose
from opcua_bridge.nodeset.image import Presentation
from opcua_bridge.nodeset.model import Kind, Model, Variable
from opcua_bridge.values import Status

TYPES, LINES, COMMANDS = "Types", "Lines", "Commands"
DATA_TYPES = {
    Kind.ANALOG: "Double",
    Kind.BOOLEAN: "Boolean",
    Kind.INTEGER: "Int32",
    Kind.ENUMERATION: "Int32",
    Kind.COUNTER: "Int64",
    Kind.UNSIGNED64: "UInt64",
    Kind.TEXT: "String",
}


def leaves_free(model: Model, path: str) -> bool:
    """Whether the bridge can put a node of its own at this path. A nodeset that has the name keeps it."""
    return not any(
        f"{name}.".startswith(f"{path}.") or path.startswith(f"{name}.")
        for name in (*model.variables, *model.methods)
    )


def has_range(variable: Variable) -> bool:
    """Whether clients get a range for it. What a register can hold limits a setting, but no measurement."""
    stated = variable.low or variable.high or (variable.raw_low, variable.raw_high) != (None, None)
    return bool(stated or variable.write_role)


def fixed_presentation(variable: Variable) -> Presentation:
    """The unit, limits and labels of one of the bridge's own variables, which depend on nothing."""
    unit, low, high, labels = (
        choose(choice, lambda _: (None, Status.BadConfigurationError)) if choice else None
        for choice in list[Any]((variable.unit, variable.low, variable.high, variable.labels))
    )
    return Presentation(unit, low, high, labels or {})


def describe(variable: Variable) -> str:
    """The variable's description, with its special codes and its name on the panel."""
    notes = [f"{code} means {meaning}" for code, meaning in variable.special.items()]
    if variable.panel:
        notes.append(f"panel: {variable.panel}")
    return f"{variable.description} ({'; '.join(notes)})".lstrip() if notes else variable.description
