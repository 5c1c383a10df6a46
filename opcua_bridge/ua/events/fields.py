"""The fields of an event, each typed as its standard declaration says."""

import json
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from asyncua import ua

from opcua_bridge.events import Event
from opcua_bridge.nodeset.appearance import TYPES
from opcua_bridge.ua.nodes.address_space import AddressSpace
from opcua_bridge.ua.nodes.attributes import parse_index_range, select_range
from opcua_bridge.ua.nodes.nodes import (
    DEVICES_NAMESPACE,
    Argument,
    Node,
    ObjectType,
    Reference,
    StatusError,
    Variable,
    our_id,
    standard,
)
from opcua_bridge.ua.nodes.variants import to_variant
from opcua_bridge.ua.stack.codec import build

Ids = ua.ObjectIds
Type = ua.VariantType
Codes = ua.StatusCodes

Getter = Callable[[Event], ua.Variant]

BASE_EVENT_TYPE = standard(Ids.BaseEventType)
NULL = ua.Variant()
_CONDITION_ID = "ConditionId"
_CHANGES = "Changes"
_MAX_PATH = 200
_UNDECLARED = {_CONDITION_ID: Type.NodeId, "StatusCodeId": Type.StatusCode}


@cache
def type_id(name: str) -> ua.NodeId:
    """The NodeId of a standard event type, or of one that `declare_event_type` made."""
    number = getattr(Ids, name, None)
    return standard(number) if number else our_id(f"{TYPES}.{name}")


def source_node(device: str) -> ua.NodeId:
    return our_id(device) if device else standard(Ids.Server)


def declare_event_type(space: AddressSpace, name: str, description: str, fields: Sequence[Argument]) -> None:
    """An event type of our own, for events with `name` as their `type` and these among their `fields`."""
    kind = type_id(name)
    browse_name = ua.QualifiedName(name, DEVICES_NAMESPACE)
    node = ObjectType(node_id=kind, browse_name=browse_name, description=description)
    space.add(node, BASE_EVENT_TYPE, Ids.HasSubtype)
    for field in fields:
        declaration = Variable(
            node_id=our_id(f"{TYPES}.{name}.{field.name}"),
            browse_name=ua.QualifiedName(field.name, DEVICES_NAMESPACE),
            description=field.description,
            type_definition=standard(Ids.PropertyType),
            data_type=field.data_type,
            value_rank=field.value_rank,
            links=[Reference(Ids.HasModellingRule, standard(Ids.ModellingRule_Mandatory))],
        )
        space.add(declaration, kind, Ids.HasProperty)


_FROM_EVENT: dict[str, Callable[[Event], Any]] = {
    "EventId": lambda event: event.id,
    "EventType": lambda event: type_id(event.type),
    "SourceNode": lambda event: source_node(event.source),
    "SourceName": lambda event: event.source or "Server",
    "Time": lambda event: event.time,
    "ReceiveTime": lambda event: event.time,
    "Message": lambda event: event.message,
    "Severity": lambda event: event.severity,
}


def field_getter(space: AddressSpace, operand: ua.SimpleAttributeOperand) -> Getter:
    """Gives Null for an event that lacks the field. Raises StatusError for an operand that is invalid."""
    owner = BASE_EVENT_TYPE if operand.TypeDefinitionId.is_null() else operand.TypeDefinitionId
    if not space.is_subtype(owner, BASE_EVENT_TYPE):
        raise StatusError(Codes.BadTypeDefinitionInvalid if space.find(owner) else Codes.BadNodeIdUnknown)
    names = [name.Name for name in operand.BrowsePath]
    if not all(names) or sum(map(len, names)) > _MAX_PATH:
        raise StatusError(Codes.BadBrowseNameInvalid)
    if operand.AttributeId != (ua.AttributeIds.Value if names else ua.AttributeIds.NodeId):
        raise StatusError(Codes.BadAttributeIdInvalid)
    ranges = parse_index_range(operand.IndexRange)
    namespaces = {name.NamespaceIndex for name in operand.BrowsePath} - {0}
    if namespaces - {DEVICES_NAMESPACE}:
        return lambda _: NULL
    path = "/".join(names) or _CONDITION_ID
    from_event = None if namespaces else _FROM_EVENT.get(path)
    declarations: dict[str, tuple[ua.VariantType, bool] | None] = {}

    def get(event: Event) -> ua.Variant:
        value: Any = event.fields.get(path)
        if value is None:
            if from_event is None:
                return NULL
            value = from_event(event)
        if event.type not in declarations:
            own_type = type_id(event.type)
            applies = space.is_subtype(own_type, owner) and (own_type.NamespaceIndex or not namespaces)
            declarations[event.type] = _declaration(space, own_type, path) if applies else None
        declaration = declarations[event.type]
        if declaration is None:
            return NULL
        kind, is_array = declaration
        try:
            value = json.loads(value) if is_array and isinstance(value, str) else value
            variant = to_variant(list(map(_model_change, value)) if path == _CHANGES else value, kind)
        except (ValueError, OverflowError, ua.UaError):
            # Such as a list of arguments that was cut short in the record of a refusal.
            variant = ua.Variant(value)
        return (select_range((variant, 0, 0), ranges)[0] or NULL) if ranges else variant

    return get


def model_change_event(gone: Sequence[str], new: Sequence[str], renewed: Sequence[str]) -> Event:
    """Tells clients to browse these nodes of ours, and all below them, again."""
    verbs = ua.ModelChangeStructureVerbMask
    kinds = (
        ("removed", gone, verbs.NodeDeleted),
        ("added", new, verbs.NodeAdded),
        ("changed", renewed, verbs.ReferenceAdded | verbs.ReferenceDeleted),
    )
    changes = [(name, int(verb)) for _, names, verb in kinds for name in names]
    counts = ", ".join(f"{len(names)} {word}" for word, names, _ in kinds if names)
    message = f"The address space has changed: {counts}"
    return Event("GeneralModelChangeEventType", "", message, 100, {_CHANGES: json.dumps(changes)})


def _model_change(change: tuple[str, int]) -> ua.ModelChangeStructureDataType:
    name, verb = change
    return build(ua.ModelChangeStructureDataType, Affected=our_id(name), Verb=verb)


def _declaration(space: AddressSpace, event_type: ua.NodeId, path: str) -> tuple[ua.VariantType, bool]:
    for ancestor in space.lineage(event_type):
        node = space.find(ancestor)
        for name in path.split("/"):
            node = _member(space, node, name) if node else None
        if isinstance(node, Variable):
            return space.variant_type(node.data_type), node.value_rank >= 0
    return _UNDECLARED.get(path, Type.Variant), False


def _member(space: AddressSpace, node: Node, name: str) -> Node | None:
    """An optional member, such as a state's TransitionTime, may be declared only by the member's type."""
    types = space.lineage(node.type_definition) if node.type_definition else ()
    owners = [node, *filter(None, map(space.find, types))]
    return next(filter(None, (space.child(owner, name) for owner in owners)), None)
