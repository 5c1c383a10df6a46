"""Checks a site's `follow` entries, each of which ties a variable to one of another device."""

from collections.abc import Mapping as MappingType
from dataclasses import replace

from opcua_bridge.files import scalars
from opcua_bridge.files.checker import Checker
from opcua_bridge.files.problems import suggestion
from opcua_bridge.files.yaml_tree import Mapping
from opcua_bridge.nodeset.model import Kind, Variable
from opcua_bridge.site.model import DeviceSpec, Leader


def with_leaders(
    devices: MappingType[str, DeviceSpec], entries: MappingType[str, Mapping], checker: Checker
) -> dict[str, DeviceSpec]:
    """The devices with their `follow` filled in.

    `entries` has the `follow` of every device in the file, also of one that has mistakes.
    """
    checked = dict(devices)
    for name, device in devices.items():
        tree, follow = entries[name], {}
        for target in tree:
            with checker.at(tree.at(target), f"{name}.{target}"):
                leader = _leader(tree[target], entries)
                variable = _target(device, target)
                if leader.device in devices:
                    _check_source(variable, devices[leader.device], leader)
                    _refuse_circle(name, leader.device, checked)
                    follow[target] = leader
        if follow:
            checked[name] = replace(device, follow=follow)
    return checked


def _leader(value: object, devices: MappingType[str, object]) -> Leader:
    device, _, variable = scalars.text(value).partition(".")
    if not variable:
        raise ValueError("must name a device and one of its variables, such as Top.ActiveSetpoint")
    if device not in devices:
        raise ValueError(f"there is no device '{device}'{suggestion(device, devices)}")
    return Leader(device, variable)


def _analog_variable(device: DeviceSpec, name: str) -> Variable:
    variables = device.model.variables
    if name not in variables:
        raise ValueError(f"{device.model.name} has no variable '{name}'{suggestion(name, variables)}")
    # A state that followed another would undo a stop.
    if variables[name].kind is not Kind.ANALOG:
        raise ValueError(f"{device.name}.{name} is not analog; only quantities can follow one another")
    if variables[name].secret or not device.fitted(variables[name]):
        raise ValueError(f"{device.name}.{name} is secret, or not among the device's `inputs`")
    return variables[name]


def _target(device: DeviceSpec, name: str) -> Variable:
    variable = _analog_variable(device, name)
    if variable.write_role is None or variable.guard:
        raise ValueError("it cannot be written, so it cannot follow")
    if variable.stored:
        volatile = (v.name for v in device.model.variables.values() if _could_follow(v))
        cure = suggestion("", volatile) or f"; {device.model.name} has no volatile variable to use instead"
        raise ValueError(f"it is stored in the controller's memory, which following would wear out{cure}")
    if device.read_only:
        raise ValueError(f"{device.name} is read-only, so nothing of it can follow")
    return variable


def _could_follow(variable: Variable) -> bool:
    return (
        variable.kind is Kind.ANALOG and bool(variable.write_role) and not (variable.stored or variable.guard)
    )


def _check_source(target: Variable, device: DeviceSpec, leader: Leader) -> None:
    source = _analog_variable(device, leader.variable)
    if not source.readable:
        raise ValueError(f"{leader} cannot be read")
    # Where a setting decides the unit, only the running bridge can tell.
    if _units(target).isdisjoint(_units(source)):
        ours, theirs = (" or ".join(sorted(_units(variable))) for variable in (target, source))
        raise ValueError(f"its unit is {ours}, but that of {leader} is {theirs}; nothing is converted")


def _units(variable: Variable) -> set[str]:
    return {unit.symbol if unit else "none" for _, unit in variable.unit}


def _refuse_circle(follower: str, leader: str, devices: MappingType[str, DeviceSpec]) -> None:
    """Circles are judged by device, since what a controller is told shows in its other variables too."""
    paths, seen = [[follower, leader]], set()
    while paths:
        path = paths.pop()
        if path[-1] == follower:
            raise ValueError(f"this makes a circle: {' follows '.join(path)}")
        if path[-1] not in seen:
            seen.add(path[-1])
            paths += ([*path, above.device] for above in devices[path[-1]].follow.values())
