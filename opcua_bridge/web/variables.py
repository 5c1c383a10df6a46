"""A device's variables, in the sections of its view."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from opcua_bridge.device.device import Device
from opcua_bridge.device.own import DEVICE_VARIABLES
from opcua_bridge.nodeset.caching import per_model
from opcua_bridge.nodeset.model import Model, Pace, Variable
from opcua_bridge.web.readings import Json, describe

_FIRST_GROUPS = ("Operational", "Status", "Tuning", "Configuration")
_LARGE_TABLE = 64


class Section(NamedTuple):
    variables: list[Variable]
    is_table: bool
    """Its readings are given only to a viewer who has opened it."""


@per_model()
def sections(model: Model) -> Mapping[str, Section]:
    """By functional group. Each large folder that is read only on demand is a section of its own."""
    folders: dict[str, list[Variable]] = {}
    for variable in model.variables.values():
        if variable.pace is Pace.DEMAND and "." in variable.name:
            folders.setdefault(variable.name.partition(".")[0], []).append(variable)
    tables = {f"{name}.*": members for name, members in folders.items() if len(members) >= _LARGE_TABLE}
    in_tables = {variable for members in tables.values() for variable in members}
    groups: dict[str, list[Variable]] = {group: [] for group in _FIRST_GROUPS}
    for variable in (*model.variables.values(), *DEVICE_VARIABLES.values()):
        if variable not in in_tables:
            groups.setdefault(variable.group, []).append(variable)
    return {
        **{name: Section(members, is_table=False) for name, members in groups.items() if members},
        **{name: Section(members, is_table=True) for name, members in tables.items()},
    }


def catalogue(device: Device) -> Json:
    """The part of a device's view that changes only with a reload."""
    spec = device.spec
    return {
        "line": device.line.name,
        "manufacturer": device.model.manufacturer,
        "protocol": spec.protocol,
        "address": None if device.station.driver.listens else spec.address,
        "settings": f"{spec.baud} {spec.format}",
        "sections": [
            {"name": name, "isTable": is_table, "variables": [_entry(device, v) for v in variables]}
            for name, (variables, is_table) in sections(device.model).items()
        ],
    }


def _entry(device: Device, variable: Variable) -> Json:
    return {
        "name": variable.name,
        "description": variable.description,
        "panel": variable.panel,
        "onDemand": variable.pace is Pace.DEMAND,
        "nodeId": f"ns=2;s={device.name}.{variable.name}",
    }


def readings(device: Device, opened: Iterable[str]) -> Json:
    """By name. Those of tables are left out, but for the `opened` ones."""
    return {
        variable.name: describe(device, variable.name)
        for name, section in sections(device.model).items()
        if not section.is_table or name in opened
        for variable in section.variables
    }
