"""The plain tags of a site, as far as its files tell."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from opcua_bridge.alarms import limits
from opcua_bridge.alarms.engine import own_alarms
from opcua_bridge.alarms.monitor import COMMUNICATION_LOST, COMMUNICATION_SEVERITY, trouble_definitions
from opcua_bridge.alarms.state import Definition
from opcua_bridge.batches import interface as batch
from opcua_bridge.device import own
from opcua_bridge.export.ranges import widest_range
from opcua_bridge.files.scalars import Format
from opcua_bridge.nodeset.appearance import (
    COMMANDS,
    DATA_TYPES,
    describe,
    fixed_presentation,
    has_range,
    leaves_free,
)
from opcua_bridge.nodeset.conditions import sources
from opcua_bridge.nodeset.image import Image
from opcua_bridge.nodeset.model import Model, Pace, Variable
from opcua_bridge.site.model import DeviceSpec, Site
from opcua_bridge.values import Role

NAMESPACE = "urn:opcua-bridge:devices"


@dataclass(frozen=True, slots=True)
class Tag:
    path: str
    """Its NodeId without that of its device, line or bridge."""
    description: str
    data_type: str = "Boolean"
    group: str = ""
    write_role: Role | None = None
    guard: str | None = None
    variable: Variable | None = None
    unit: str = ""
    unit_sources: tuple[str, ...] = ()
    """The variables that decide the unit. Of two units, `unit` is then the first; of more, it is empty."""
    range: tuple[float, float] | None = None
    """If the range depends on the controller's settings, the widest that it can be."""
    labels: tuple[tuple[int, str], ...] = ()
    """Only those that do not depend on the controller's settings."""
    severity: int | None = None
    """The alarm's severity, if this tag is an alarm's `Active`."""
    fitted: bool = True

    def is_exported(self, *, tables: bool) -> bool:
        """Importing a tag subscribes to it, so none must be dangerous, secret or a burden on the line."""
        variable = self.variable
        if variable and (variable.secret or not variable.readable):
            return False
        return not self.guard and (tables or not variable or variable.pace is not Pace.DEMAND)


def model_tags(model: Model, spec: DeviceSpec | None = None) -> Iterator[Tag]:
    """The tags that every device of a model has; with `spec`, as that device has them."""

    def fitted(*names: str) -> bool:
        return spec is None or any(spec.fitted(model.variables[name]) for name in names)

    def permitted(tag: Tag) -> Tag:
        is_free = spec is None or (spec.permits(tag.guard) and tag.path not in spec.follow)
        return tag if is_free else replace(tag, write_role=None)

    image = Image(model)
    for variable in model.variables.values():
        yield permitted(replace(_variable_tag(variable, image), fitted=fitted(variable.name)))
    for variable in own.DEVICE_VARIABLES.values():
        yield permitted(_variable_tag(variable))
    for variable in (batch.NAME, batch.ACTIVE, batch.ID):
        if leaves_free(model, variable.name):
            yield _variable_tag(variable)
    for method in model.methods.values():
        path = f"{COMMANDS}.{method.name}"
        yield permitted(Tag(path, method.description, write_role=method.role, guard=method.guard))
    yield from _alarm_tags(COMMUNICATION_LOST, "The device does not answer", COMMUNICATION_SEVERITY)
    for trouble in _troubles_of(model):
        for tag in _alarm_tags(trouble.name, trouble.message, trouble.severity):
            yield replace(tag, fitted=spec is None or trouble.name not in spec.alarms)
    for alarm in model.alarms.values():
        for tag in _alarm_tags(alarm.name, alarm.message, alarm.severity):
            yield replace(tag, fitted=fitted(*alarm.condition.variables))


def site_alarm_tags(spec: DeviceSpec) -> Iterator[Tag]:
    """The tags of the alarms that the site file gives a device, beyond its model's."""
    of_model = {trouble.name for trouble in _troubles_of(spec.model)}
    for trouble in trouble_definitions(spec):
        if trouble.name not in of_model:
            yield from _alarm_tags(trouble.name, trouble.message, trouble.severity)
    for name, alarm in spec.alarms.items():
        yield from _alarm_tags(name, limits.define(spec.name, name, alarm).message, alarm.severity)


def device_tags(spec: DeviceSpec) -> list[Tag]:
    return [*model_tags(spec.model, spec), *site_alarm_tags(spec)]


def line_tags() -> list[Tag]:
    return [_variable_tag(variable) for variable in own.LINE_VARIABLES.values()]


def bridge_tags(site: Site) -> list[Tag]:
    alarms = own_alarms(history=site.history.enabled)
    return [tag for alarm in alarms for tag in _alarm_tags(alarm.name, alarm.message, alarm.severity)]


def _troubles_of(model: Model) -> list[Definition]:
    """The bridge's own alarms that a device of this model has whatever its entry says."""
    return trouble_definitions(
        DeviceSpec("", model, address=0, protocol="", baud=0, format=Format(8, "N", 1))
    )


def _variable_tag(variable: Variable, image: Image | None = None) -> Tag:
    """The bridge's own variables need no `image`, as they depend on no register."""
    _, low, high, labels = image.presentation(variable) if image else fixed_presentation(variable)
    units = list(dict.fromkeys(unit for _, unit in variable.unit))
    is_ranged = DATA_TYPES[variable.kind] == "Double" and has_range(variable)
    span = None if low is None or high is None else (low, high)
    if is_ranged and image and not span:
        span = widest_range(image.model, variable)
    return Tag(
        variable.name,
        describe(variable),
        DATA_TYPES[variable.kind],
        variable.group,
        variable.write_role,
        variable.guard,
        variable,
        unit=units[0].symbol if units[0] and len(units) <= 2 else "",
        unit_sources=tuple(dict.fromkeys(sources(variable.unit))) if len(units) > 1 else (),
        range=span if is_ranged else None,
        labels=tuple(sorted(labels.items())),
    )


def _alarm_tags(name: str, message: str, severity: int) -> Iterator[Tag]:
    yield Tag(f"Alarms.{name}.Active", message, severity=severity)
    yield Tag(f"Alarms.{name}.Acked", "Write true to acknowledge the alarm", write_role=Role.OPERATOR)
