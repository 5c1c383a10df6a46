"""A site's types and instances as NodeSet2 XML, written from the nodes that the server would show."""

import asyncio
import dataclasses
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from xml.sax.saxutils import escape, quoteattr

from asyncua import ua

from opcua_bridge.alarms.engine import Alarms, own_alarms
from opcua_bridge.alarms.state import BRIDGE
from opcua_bridge.batches.interface import BEGAN, ENDED
from opcua_bridge.batches.service import Batches
from opcua_bridge.device.plant import Plant
from opcua_bridge.events import EventBus
from opcua_bridge.nodeset.appearance import LINES, TYPES
from opcua_bridge.site.model import Site
from opcua_bridge.site.scope import EVERYTHING, Scope
from opcua_bridge.ua.conditions.provider import ConditionNodes
from opcua_bridge.ua.model.batches import batch_members, declare_batch_events
from opcua_bridge.ua.model.install import PlantNodes
from opcua_bridge.ua.model.live import Facet
from opcua_bridge.ua.nodes.address_space import AddressSpace
from opcua_bridge.ua.nodes.attributes import attribute_of
from opcua_bridge.ua.nodes.nodes import (
    DEVICES_NAMESPACE,
    DEVICES_URI,
    DI_NAMESPACE,
    DI_URI,
    Method,
    Node,
    Object,
    Variable,
    our_id,
)
from opcua_bridge.ua.server import UaServer
from opcua_bridge.ua.sessions.options import ServerOptions
from opcua_bridge.values import Role
from opcua_bridge.version import __version__

Ids = ua.ObjectIds

_DEVICES_AT_A_TIME = 16
_INDEXES = {0: 0, DEVICES_NAMESPACE: 1, DI_NAMESPACE: 2}
"""A file numbers its own namespaces. The server's own namespace is left out."""
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_HEAD = """<?xml version="1.0" encoding="utf-8"?>
<UANodeSet xmlns="http://opcfoundation.org/UA/2011/03/UANodeSet.xsd" \
xmlns:uax="http://opcfoundation.org/UA/2008/02/Types.xsd">
  <NamespaceUris>
    <Uri>{ours}</Uri>
    <Uri>{di}</Uri>
  </NamespaceUris>
  <Models>
    <Model ModelUri="{ours}" Version="{version}" PublicationDate="{date:%Y-%m-%dT%H:%M:%SZ}">
      <RequiredModel ModelUri="http://opcfoundation.org/UA/" Version="1.05.01" \
PublicationDate="2022-02-24T00:00:00Z"/>
      <RequiredModel ModelUri="{di}" Version="1.04.0" PublicationDate="2022-11-03T00:00:00Z"/>
    </Model>
  </Models>
"""


def write_nodeset2(site: Site, write: Callable[[str], object], scope: Scope = EVERYTHING) -> None:
    """Node by node. It opens no port, and leaves the site's `state_dir` alone."""
    with TemporaryDirectory(prefix="opcua-bridge-") as folder:
        asyncio.run(_write(dataclasses.replace(site, state_dir=Path(folder)), write, scope))


async def _write(site: Site, write: Callable[[str], object], scope: Scope) -> None:
    date = datetime.fromtimestamp(site.path.stat().st_mtime, UTC)
    write(_HEAD.format(ours=DEVICES_URI, di=DI_URI, version=__version__, date=date))
    types = [*scope.models(site), *(() if scope.names else ("Line", BEGAN, ENDED))]
    own = (LINES, *(f"{LINES}.{line}" for line in site.lines), BRIDGE) if scope.has_bridge else ()
    firsts = {name for line in site.lines.values() for name in list(line.devices)[:1]}
    await _write_nodes(_with_only(site, firsts), [*(f"{TYPES}.{name}" for name in types), *own], write)
    # A few devices at a time, as each keeps the points that were made for its nodes.
    names = [spec.name for spec in scope.devices(site)]
    for first in range(0, len(names), _DEVICES_AT_A_TIME):
        some = names[first : first + _DEVICES_AT_A_TIME]
        await _write_nodes(_with_only(site, some), some, write)
    write("</UANodeSet>\n")


def _with_only(site: Site, names: Collection[str]) -> Site:
    lines = {
        name: dataclasses.replace(line, devices={n: spec for n, spec in line.devices.items() if n in names})
        for name, line in site.lines.items()
        if not line.devices.keys().isdisjoint(names)
    }
    return dataclasses.replace(site, lines=lines)


async def _write_nodes(site: Site, roots: Sequence[str], write: Callable[[str], object]) -> None:
    events, plant = EventBus(), Plant(site)
    server, alarms = UaServer(ServerOptions(state_dir=site.state_dir), events), Alarms(events, site.state_dir)
    batches = Batches(None, events, alarms, site.state_dir)
    try:
        for own in own_alarms(history=site.history.enabled):
            alarms.add_own(own)
        for device in plant.devices.values():
            alarms.add_device(device)
            batches.add_device(device)
        declare_batch_events(server.space)
        PlantNodes(server, plant, ConditionNodes(server, alarms), batch_members(batches))
        for name in roots:
            root = server.space.find(our_id(name))
            assert root is not None
            for element in _elements(server.space, root, None):
                write(element)
    finally:
        await alarms.stop()


def _elements(space: AddressSpace, node: Node, parent: Node | None) -> Iterator[str]:
    references = [r for r in space.references(node) if r.target_id.NamespaceIndex in _INDEXES]
    namespace = _INDEXES[node.browse_name.NamespaceIndex]
    attributes = {
        "NodeId": _id(node.node_id),
        "BrowseName": f"{namespace}:{node.browse_name.Name}" if namespace else node.browse_name.Name,
        **({"ParentNodeId": _id(parent.node_id)} if parent else {}),
        **_attributes(space, node),
    }
    kind = f"UA{node.node_class.name}"
    lines = [
        f"<{kind} {' '.join(f'{name}={quoteattr(str(value))}' for name, value in attributes.items())}>",
        f"  <DisplayName>{_text(node.display_name or node.browse_name.Name)}</DisplayName>",
        *([f"  <Description>{_text(node.description)}</Description>"] if node.description else []),
        "  <References>",
    ]
    for reference in references:
        direction = "" if reference.forward else ' IsForward="false"'
        target = _text(_id(reference.target_id))
        lines.append(f'    <Reference ReferenceType="i={reference.type}"{direction}>{target}</Reference>')
    lines.append("  </References>")
    if isinstance(node, Variable) and (value := _constant(node)) is not None:
        lines.append(f"  <Value>{_value(value, space.variant_type(node.data_type).name)}</Value>")
    yield "".join(f"  {line}\n" for line in (*lines, f"</{kind}>"))
    for reference in references:
        holds = reference.forward and reference.type in (Ids.HasComponent, Ids.HasProperty)
        if holds and (child := space.target(reference)):
            yield from _elements(space, child, node)


def _attributes(space: AddressSpace, node: Node) -> dict[str, object]:
    def shown(name: str) -> str:
        return str(attribute_of(space, node, ua.AttributeIds[name], Role.ENGINEER).Value).lower()

    if isinstance(node, Variable):
        return {
            "DataType": _id(node.data_type),
            **({"ValueRank": node.value_rank} if node.value_rank != -1 else {}),
            **({"ArrayDimensions": 0} if node.value_rank == 1 else {}),
            **{name: shown(name) for name in ("AccessLevel", "UserAccessLevel")},
            **({"Historizing": "true"} if node.historizing else {}),
        }
    if isinstance(node, Method):
        return {name: shown(name) for name in ("Executable", "UserExecutable")}
    return {"EventNotifier": shown("EventNotifier")} if isinstance(node, Object) else {}


def _constant(variable: Variable) -> Any:
    """None for what only a running bridge knows."""
    return variable.read()[0] if isinstance(variable, Facet) else variable.value


def _id(node_id: ua.NodeId) -> str:
    return ua.NodeId(node_id.Identifier, ua.Int16(_INDEXES[node_id.NamespaceIndex])).to_string()


def _text(text: object) -> str:
    return escape(_NOT_XML.sub("\ufffd", str(text)))


def _tag(name: str, content: str) -> str:
    return f"<uax:{name}>{content}</uax:{name}>"


def _value(value: Any, kind: str) -> str:
    if isinstance(value, list):
        return _tag(f"ListOf{kind}", "".join(_value(each, kind) for each in value))
    if kind == "ExtensionObject":
        name = type(value).__name__
        encoding = _tag("Identifier", f"i={getattr(Ids, f'{name}_Encoding_DefaultXml')}")
        fields = (
            _tag(field.name, _content(getattr(value, field.name))) for field in dataclasses.fields(value)
        )
        return _tag(kind, _tag("TypeId", encoding) + _tag("Body", _tag(name, "".join(fields))))
    return _tag(kind, _content(ua.LocalizedText(value) if kind == "LocalizedText" else value))


def _content(value: object) -> str:
    if isinstance(value, ua.LocalizedText):
        return _tag("Text", _text(value.Text or ""))
    if isinstance(value, ua.NodeId):
        return _tag("Identifier", _text(_id(value)))
    if isinstance(value, list):
        return "".join(_tag("UInt32", str(length)) for length in value)
    return str(value).lower() if isinstance(value, bool) else _text("" if value is None else value)
