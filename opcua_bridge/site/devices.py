"""Builds one device's entry, and checks it against its model."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from opcua_bridge.files import scalars
from opcua_bridge.files.checker import Checker
from opcua_bridge.files.problems import suggestion
from opcua_bridge.files.yaml_tree import Mapping
from opcua_bridge.nodeset.catalogue import Catalogue
from opcua_bridge.nodeset.conditions import Case, always
from opcua_bridge.nodeset.expressions import Scope
from opcua_bridge.nodeset.model import Kind, Link, Model, Variable
from opcua_bridge.nodeset.units import find_unit, unit_doubt
from opcua_bridge.protocols import find_driver
from opcua_bridge.site.model import DeviceSpec
from opcua_bridge.site.schema import DeviceSection, LimitAlarm, LineSection, SiteFile, VariableOverride

SharedModels = dict[tuple[Model, Link], Model]
"""By model and changed link. Devices that change the same link keys share one model, and so its caches."""

_LINK_KEYS = {"timeout", "retries", "gap", "settle", "max_block", "span_holes", "word_order", "byte_order"}


def build_device(
    name: str,
    tree: Mapping,
    line: LineSection,
    site: SiteFile,
    catalogue: Catalogue,
    shared: SharedModels,
    checker: Checker,
) -> DeviceSpec | None:
    """None if the entry has mistakes that leave nothing to check its neighbours against."""
    keys = checker.section(DeviceSection, tree.without("variables", "alarms", "follow"))
    model = checker.value(tree, "model", lambda node: catalogue.find(scalars.text(node)), None)
    if keys is None or model is None:
        return None
    protocol = checker.value(tree, "protocol", scalars.one_of(*model.link.protocols), model.link.protocols[0])
    device = DeviceSpec(
        name=name,
        model=_customised(model, keys, tree, shared, checker),
        address=keys.address or 0,
        protocol=protocol,
        baud=keys.baud or _line_setting(line, "baud", model.link.bauds),
        format=keys.format or _line_setting(line, "format", model.link.formats),
        poll=keys.poll,
        description=keys.description,
        read_only=keys.read_only or site.server.read_only,
        allow=frozenset(keys.allow),
        write_budget=site.write_budget if keys.write_budget is None else keys.write_budget,
        inputs=None if keys.inputs is None else frozenset(keys.inputs),
        alarms=dict(_alarms(model, tree, checker)),
        place=tree.place,
        enabled=keys.enabled,
    )
    for key, message in _misfits(device, keys, tree):
        checker.report(tree.at(key), f"{name}: {message}")
    if device.model.link.excludes(protocol, device.format):
        doubt = f"the manual of {model.name} rules out {protocol} in {device.format}"
        checker.warn(tree.at("protocol"), f"{name}: {doubt}; check the controller's settings")
    # Without an address of its own, it would seem to share one with others that lack theirs.
    return device if keys.address is not None or find_driver(protocol).listens else None


def _line_setting(line: LineSection, key: str, offered: Sequence[Any]) -> Any:
    """The line's baud rate or format; if the line gives none and the model offers only one, that one."""
    return offered[0] if len(offered) == 1 and key not in line.model_fields_set else getattr(line, key)


def _misfits(device: DeviceSpec, keys: DeviceSection, tree: Mapping) -> Iterator[tuple[str, str]]:
    """What the model or its protocol cannot do of what the entry asks, each as a key and a message."""
    model, link, driver = device.model, device.model.link, find_driver(device.protocol)
    if "address" not in tree and not driver.listens:
        yield "address", "'address' is missing: the unit address that is set on the controller"
    elif keys.address is not None and keys.address not in driver.addresses:
        yield "address", f"{device.protocol} has addresses {driver.addresses[0]} to {driver.addresses[-1]}"
    if link.bauds and device.baud not in link.bauds:
        offered = ", ".join(map(str, sorted(link.bauds)))
        yield "baud", f"{model.name} cannot run at {device.baud} baud; give it `baud:` with one of {offered}"
    if link.formats and device.format not in link.formats:
        offered = ", ".join(map(str, link.formats))
        yield "format", f"{model.name} cannot use {device.format}; give it `format:` with one of {offered}"
    if not any(v.storage and v.readable and device.fitted(v) for v in model.variables.values()):
        yield "inputs", "it has nothing to read, so nobody would know whether it answers; keep one variable"
    if device.inputs is not None:
        channels = {v.channel for v in model.variables.values() if v.channel is not None}
        for channel in device.inputs - channels:
            yield "inputs", f"{model.name} has no input {channel}"


def _customised(
    model: Model, keys: DeviceSection, tree: Mapping, shared: SharedModels, checker: Checker
) -> Model:
    """The model with the link keys and the `variables` that the entry overrides."""
    quirks: dict[str, Any] = {key: value for key in _LINK_KEYS if (value := getattr(keys, key)) is not None}
    if "gap" in quirks:
        quirks["shared_gap"] = quirks["gap"]
    if (link := replace(model.link, **quirks)) != model.link:
        model = shared.setdefault((model, link), replace(model, link=link))
    changed = {}
    for name, entry in checker.entries(tree, "variables"):
        if (override := checker.section(VariableOverride, entry)) is not None:
            if doubt := unit_doubt(override.unit or ""):
                checker.warn(entry.at("unit"), doubt)
            with checker.at(entry.place, "variables"):
                changed[name] = _overridden(model.variables[Scope(model.variables).resolve(name)], override)
    return replace(model, variables={**model.variables, **changed}) if changed else model


def _overridden(variable: Variable, keys: VariableOverride) -> Variable:
    if variable.kind is not Kind.ANALOG and (keys.unit is not None or keys.range):
        raise ValueError(f"{variable.name} is not analog, so it has no unit or range")
    if keys.description is not None:
        variable = replace(variable, description=keys.description)
    if keys.unit is not None:
        # The cases stay, as a change of the register behind them still changes what the number means.
        unit = find_unit(keys.unit)
        variable = replace(variable, unit=tuple(Case(when, unit) for when, _ in variable.unit))
    if keys.range:
        low, high = keys.range
        if low >= high:
            raise ValueError(f"the range of {variable.name} must be [low, high]")
        if variable.write_role:
            return replace(variable, site_range=(low, high))
        variable = replace(variable, low=always(low), high=always(high))
    return variable


def _alarms(model: Model, tree: Mapping, checker: Checker) -> Iterator[tuple[str, LimitAlarm]]:
    for name, entry in checker.entries(tree, "alarms"):
        if (alarm := checker.section(LimitAlarm, entry)) is None:
            continue
        with checker.at(entry.place, name):
            if scalars.name(name) in (*model.alarms, "CommunicationLost"):
                raise ValueError(f"{model.name} has an alarm of this name already")
            if alarm.kind == "deviation":
                usual = "ActiveSetpoint" if "ActiveSetpoint" in model.variables else "Setpoint"
                alarm = alarm.model_copy(update={"setpoint": alarm.setpoint or usual})
            for source in filter(None, (alarm.variable, alarm.setpoint)):
                if source not in model.variables:
                    hint = suggestion(source, model.variables)
                    raise ValueError(f"{model.name} has no variable '{source}'{hint}")
                if model.variables[source].secret or not model.variables[source].readable:
                    raise ValueError(f"{source} is secret or write-only")
            yield name, alarm
