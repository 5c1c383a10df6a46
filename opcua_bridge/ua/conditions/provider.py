"""Puts the alarms in the address space, at and under `<Device>.Alarms`."""

from collections.abc import Iterator, Sequence
from functools import partial

from asyncua import ua

from opcua_bridge.alarms.condition import Condition
from opcua_bridge.alarms.engine import Alarms
from opcua_bridge.alarms.state import BRIDGE
from opcua_bridge.ua.conditions.methods import ACTIONS
from opcua_bridge.ua.conditions.nodes import (
    TAGS,
    Layout,
    Member,
    Part,
    all_fields,
    member,
    member_id,
    run_action,
    tag,
)
from opcua_bridge.ua.events.fields import type_id
from opcua_bridge.ua.nodes.nodes import DEVICES_NAMESPACE, Node, Object, Reference, our_id, standard
from opcua_bridge.ua.server import UaServer

Ids = ua.ObjectIds

FOLDER = "Alarms"


class ConditionNodes:
    def __init__(self, server: UaServer, alarms: Alarms) -> None:
        self._space, self._alarms = server.space, alarms
        self._layouts: dict[tuple[object, ...], Layout] = {}
        self._space.add_provider(DEVICES_NAMESPACE, self._find)
        for action in ACTIONS.values():
            # Part 9 lets clients call the shelving methods on the condition, too.
            also_on = [Ids.AlarmConditionType]
            self._space.bind_method(action.declaration, partial(run_action, action), action.role, also_on)
        server.retained_events = alarms.retained_events

    def references(self, owner: str) -> Iterator[Reference]:
        """What the object of a device, or of the bridge, needs among its references."""
        if conditions := self._alarms.of(owner).values():
            yield Reference(Ids.HasComponent, _folder_id(owner))
            yield from (Reference(Ids.HasCondition, member_id(condition)) for condition in conditions)

    def _find(self, wanted: ua.NodeId) -> Node | None:
        identifier: object = wanted.Identifier
        if not isinstance(identifier, str) or f".{FOLDER}" not in identifier or "/" in identifier:
            return None
        owner, folder, *names = identifier.split(".", 3)
        conditions = self._alarms.of(owner)
        if folder != FOLDER or not conditions:
            return None
        if not names:
            return self._folder(owner)
        condition = conditions.get(names[0])
        if condition is None:
            return None
        if len(names) == 1:
            return self._condition(owner, condition)
        path = names[1].replace(".", "/")
        if path in TAGS:
            return tag(condition, path)
        layout = self._layout(condition)
        return member(condition, layout, path) if path in layout else None

    def _folder(self, owner: str) -> Object:
        conditions = self._alarms.of(owner).values()
        return Object(
            node_id=_folder_id(owner),
            browse_name=ua.QualifiedName(FOLDER, DEVICES_NAMESPACE),
            type_definition=standard(Ids.FolderType),
            links=[
                Reference(Ids.HasComponent, our_id(owner), forward=False),
                *(Reference(Ids.HasComponent, member_id(condition)) for condition in conditions),
            ],
            device="" if owner == BRIDGE else owner,
        )

    def _condition(self, owner: str, condition: Condition) -> Part:
        definition = condition.definition
        return Part(
            node_id=member_id(condition),
            browse_name=ua.QualifiedName(definition.name, DEVICES_NAMESPACE),
            description=definition.message,
            type_definition=type_id(definition.type),
            links=(
                Reference(Ids.HasComponent, _folder_id(owner), forward=False),
                Reference(Ids.HasCondition, our_id(owner), forward=False),
            ),
            device=definition.device,
            condition=condition,
            layout=self._layout(condition),
        )

    def _layout(self, condition: Condition) -> Layout:
        """Shared by all conditions that have the same fields."""
        definition = condition.definition
        shape = definition.type, definition.high is None, definition.low is None
        if shape not in self._layouts:
            layout: Layout = {}
            for path in (*all_fields(condition), *ACTIONS):
                if path != "ConditionId":
                    self._declare(layout, type_id(definition.type), path)
            self._layouts[shape] = layout
        return self._layouts[shape]

    def _declare(self, layout: Layout, condition_type: ua.NodeId, path: str) -> Node:
        """Add a path and its parents, as the standard types declare them."""
        if path not in layout:
            parent, _, name = path.rpartition("/")
            owners: Sequence[ua.NodeId] = self._space.lineage(condition_type)
            if parent:
                above = self._declare(layout, condition_type, parent)
                assert above.type_definition is not None
                owners = (*self._space.lineage(above.type_definition), above.node_id)
            layout[path] = next(found for owner in owners for found in self._members(owner, name))
        return layout[path].declaration

    def _members(self, owner: ua.NodeId, name: str) -> Iterator[Member]:
        node = self._space.find(owner)
        for reference in self._space.references(node) if node else ():
            if reference.forward and reference.type in (Ids.HasComponent, Ids.HasProperty):
                child = self._space.target(reference)
                if child and child.browse_name.Name == name:
                    yield Member(child, reference.type)


def _folder_id(owner: str) -> ua.NodeId:
    return our_id(f"{owner}.{FOLDER}")
