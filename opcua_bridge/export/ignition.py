"""Tag JSON for Ignition 8: a UDT for each model, and an instance for each device."""

import json
from collections.abc import Iterable
from typing import Any

from opcua_bridge.alarms.state import BRIDGE
from opcua_bridge.export.tags import NAMESPACE, Tag, bridge_tags, line_tags, model_tags, site_alarm_tags
from opcua_bridge.nodeset.appearance import LINES
from opcua_bridge.site.model import DeviceSpec, Site
from opcua_bridge.site.scope import EVERYTHING, Scope

Json = dict[str, Any]
Members = dict[str, Json]
"""Atomic tags by dotted path."""

LIMIT_ALARMS = "Limit alarms"
"""The folder for a site's own alarms, as an instance cannot have members beyond its UDT's.

No device can have this name, since it has a space.
"""

# Ignition has no unsigned type, so its tag cannot hold a UInt64 from 2^63 on.
_DATA_TYPES = {"Double": "Float8", "Int32": "Int4", "Int64": "Int8", "UInt64": "Int8"}
_PRIORITIES = ((900, "Critical"), (700, "High"), (400, "Medium"), (0, "Low"))
_LINE_TYPE = "Line"


def ignition_tags(site: Site, *, opc_server: str, tables: bool = False, scope: Scope = EVERYTHING) -> str:
    def members(tags: Iterable[Tag], owner: str | None = None) -> Members:
        exported = (tag for tag in tags if tag.is_exported(tables=tables))
        return {tag.path: _atomic(tag, owner, opc_server) for tag in exported}

    types = {name: members(model_tags(model)) for name, model in scope.models(site).items()}
    definitions = [_udt(name, site.models[name].title, tags, opc_server) for name, tags in types.items()]
    if not scope.names:
        definitions.append(_udt(_LINE_TYPE, "One port and its traffic", members(line_tags()), opc_server))
    devices = scope.devices(site)
    folders = {
        LIMIT_ALARMS: [
            _folder(spec.name, _nested(alarms, drop="Alarms."))
            for spec in devices
            if (alarms := members(site_alarm_tags(spec), spec.name))
        ]
    }
    if scope.has_bridge:
        folders[LINES] = [_instance(name, _LINE_TYPE, f"{LINES}.{name}") for name in site.lines]
        folders[BRIDGE] = _nested(members(bridge_tags(site), BRIDGE))
    tags = [
        *([_folder("_types_", definitions)] if scope.types else []),
        *(_device(spec, types[spec.model.name], members(model_tags(spec.model, spec))) for spec in devices),
        *(_folder(name, contents) for name, contents in folders.items() if contents),
    ]
    # The root is as Ignition exports a provider. ASCII, so that no shell can spoil a degree sign.
    return json.dumps({"name": "", "tagType": "Provider", "tags": tags}, indent=2) + "\n"


def _atomic(tag: Tag, owner: str | None, opc_server: str) -> Json:
    """One OPC tag. Without an `owner` it is for a UDT, and bound to the UDT's parameters."""
    item = f"nsu={NAMESPACE};s={owner or '{Device}'}.{tag.path}"
    notes = [tag.description, ", ".join(f"{code} {label}" for code, label in tag.labels)]
    if tag.unit_sources:
        notes.append(f"Check the unit: it depends on {', '.join(tag.unit_sources)}")
    atomic: Json = {
        "valueSource": "opc",
        "opcServer": opc_server if owner else _binding("{OpcServer}"),
        "opcItemPath": item if owner else _binding(item),
        "dataType": _DATA_TYPES.get(tag.data_type, tag.data_type),
        "enabled": tag.fitted,
        "readOnly": tag.write_role is None,
        "documentation": ". ".join(filter(None, notes)),
    }
    if tag.data_type == "Double" or tag.unit:
        atomic["engUnit"] = tag.unit
    if tag.range:
        atomic["engLow"], atomic["engHigh"] = tag.range
    if tag.severity is not None:
        alarm = {
            "name": tag.path.split(".")[-2],
            "mode": "Equality",
            "setpointA": 1.0,
            "priority": next(name for least, name in _PRIORITIES if tag.severity >= least),
            "label": tag.description,
        }
        atomic["alarms"] = [alarm]
    return atomic


def _binding(text: str) -> Json:
    return {"bindType": "parameter", "binding": text}


def _parameters(**values: str) -> Json:
    return {name: {"dataType": "String", "value": value} for name, value in values.items()}


def _udt(name: str, title: str, members: Members, opc_server: str) -> Json:
    return {
        "name": name,
        "tagType": "UdtType",
        "documentation": title,
        "parameters": _parameters(Device="", OpcServer=opc_server),
        "tags": _nested(members),
    }


def _instance(name: str, udt: str, owner: str) -> Json:
    return {"name": name, "tagType": "UdtInstance", "typeId": udt, "parameters": _parameters(Device=owner)}


def _device(spec: DeviceSpec, inherited: Members, own: Members) -> Json:
    """A device as an instance of its model's UDT, with overrides where its `own` tags differ."""
    instance = _instance(spec.name, spec.model.name, spec.name)
    if spec.description:
        instance["documentation"] = spec.description
    differences = {
        path: {key: value for key, value in tag.items() if value != inherited[path].get(key)}
        for path, tag in own.items()
    }
    if overrides := _nested({path: changed for path, changed in differences.items() if changed}):
        instance["tags"] = overrides
    return instance


def _folder(name: str, tags: list[Json]) -> Json:
    return {"name": name, "tagType": "Folder", "tags": tags}


def _nested(members: Members, drop: str = "") -> list[Json]:
    """The tags in folders, one for each dot in their paths. `drop` is a prefix to leave out."""
    folders: dict[str, list[Json]] = {"": []}

    def contents(path: str) -> list[Json]:
        if path not in folders:
            parent, _, name = path.rpartition(".")
            folders[path] = []
            contents(parent).append(_folder(name, folders[path]))
        return folders[path]

    for path, tag in members.items():
        parent, _, name = path.removeprefix(drop).rpartition(".")
        contents(parent).append({"name": name, "tagType": "AtomicTag", **tag})
    return folders[""]
