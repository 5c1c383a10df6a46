"""Checks on a model's variables as a whole: names, overlaps and circles."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter

from opcua_bridge.files.checker import Checker
from opcua_bridge.files.problems import Place
from opcua_bridge.nodeset.conditions import Reference
from opcua_bridge.nodeset.model import Kind, Register, Variable

MAX_DEPENDENCY_DEPTH = 8

RESERVED_NAMES = frozenset(
    {
        *("Alarms", "Commands", "Connected", "DeviceHealth", "Enabled"),
        *("ReadProgram", "WriteProgram", "ReadBackup", "RestoreBackup"),
        *("Configuration", "Diagnostics", "Identification", "Maintenance", "Operational", "Statistics"),
        *("Status", "Tuning", "DeviceManual", "DeviceRevision", "HardwareRevision", "Manufacturer", "Model"),
        *("RevisionCounter", "SerialNumber", "SoftwareRevision"),
    }
)
"""The names of the nodes that the bridge gives every device."""


def check_names(variables: Mapping[str, Variable], methods: Mapping[str, Place], checker: Checker) -> None:
    folders = {name.rsplit(".", depth)[0] for name in variables for depth in range(1, name.count(".") + 1)}
    for name, place in [*((name, v.place) for name, v in variables.items()), *methods.items()]:
        if (first := name.partition(".")[0]) in RESERVED_NAMES:
            checker.report(place, f"every device has its own '{first}'; choose another name")
        elif name in folders:
            checker.report(place, f"'{name}' is also the name of a folder")
        elif name in variables and name in methods:
            checker.report(place, f"'{name}' is both a variable and a method")


def check_overlaps(variables: Mapping[str, Variable], exempt: set[str], checker: Checker) -> None:
    """Bit fields may lie inside a whole value; nothing else shares bits unless it says so."""
    users: dict[Register, list[Variable]] = {}
    reported: set[tuple[Place, Place]] = set()
    for variable in variables.values():
        if variable.storage is None or variable.name in exempt:
            continue
        for register in variable.registers:
            other = next((other for other in users.get(register, ()) if _collide(variable, other)), None)
            if other is None:
                users.setdefault(register, []).append(variable)
                continue
            # Once for each pair of entries, or a table without its stride would fill the screen.
            if (variable.place, other.place) not in reported:
                reported.add((variable.place, other.place))
                checker.report(
                    variable.place,
                    f"{variable.name} overlaps {other.name} ({other.place}) at address {register[1]}; "
                    "correct the address, or say `overlaps: true` if it is meant",
                )
            break


def _collide(one: Variable, other: Variable) -> bool:
    assert one.storage is not None and other.storage is not None
    if one.storage.bits and other.storage.bits:
        return one.registers == other.registers and bool(one.storage.mask & other.storage.mask)
    return not one.storage.bits and not other.storage.bits


def check_dependencies(variables: Mapping[str, Variable], checker: Checker) -> None:
    graph = {name: [s for s in v.value_sources if s in variables] for name, v in variables.items()}
    for variable in variables.values():
        for source in (*variable.value_sources, *variable.presentation_sources):
            if source in variables and (variables[source].secret or not variables[source].readable):
                checker.report(
                    variable.place, f"{variable.name} depends on {source}, which is secret or write-only"
                )
            elif (
                source in variables
                and variables[source].kind is Kind.TEXT
                and _uses_as_number(variable, source)
            ):
                checker.report(variable.place, f"{variable.name} needs a number, but {source} is text")
    depths: dict[str, int] = {}
    try:
        for name in TopologicalSorter(graph).static_order():
            depths[name] = 1 + max((depths[source] for source in graph[name]), default=0)
            if depths[name] == MAX_DEPENDENCY_DEPTH + 1:
                limit = f"the limit of {MAX_DEPENDENCY_DEPTH}"
                checker.report(
                    variables[name].place, f"{name} ends a chain of dependencies longer than {limit}"
                )
    except CycleError as error:
        circle = error.args[1]
        checker.report(variables[circle[0]].place, f"these depend on one another: {', '.join(circle[1:])}")


def _uses_as_number(variable: Variable, source: str) -> bool:
    choices = (variable.derived, variable.scale, variable.precision, variable.low, variable.high)
    return any(
        isinstance(case.then, Reference) and case.then.variable == source
        for choice in choices
        for case in choice
    )
