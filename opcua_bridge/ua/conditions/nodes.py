"""The nodes of one condition. They hold no state: each reads the `Condition` when it is asked."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from asyncua import ua

from opcua_bridge.alarms.condition import Condition, Refusal
from opcua_bridge.ua.conditions.methods import ACTIONS, Action, refusals_as_status
from opcua_bridge.ua.events.fields import source_node, type_id
from opcua_bridge.ua.nodes.nodes import (
    DEVICES_NAMESPACE,
    Caller,
    Method,
    Node,
    Object,
    Reference,
    Sample,
    StatusError,
    Variable,
    our_id,
    standard,
)
from opcua_bridge.values import Role

Ids = ua.ObjectIds

# Part 9 has a disabled condition answer for these alone.
_READABLE_WHEN_DISABLED = ("EventId", "EventType", "SourceNode", "SourceName", "Time", "EnabledState")
_COUNTDOWN = "ShelvingState/UnshelveTime"


class Member(NamedTuple):
    """A node under a condition, as the condition's type declares it."""

    declaration: Node
    reference: int


Layout = dict[str, Member]
"""By browse path."""


def member_id(condition: Condition, path: str = "") -> ua.NodeId:
    identifier = (
        f"{condition.definition.path}.{path.replace('/', '.')}" if path else condition.definition.path
    )
    return our_id(identifier)


def all_fields(condition: Condition) -> dict[str, Any]:
    """The condition's own fields, and those that every event has."""
    definition, event = condition.definition, condition.event
    return {
        "EventId": event and event.id,
        "EventType": type_id(definition.type),
        "SourceNode": source_node(definition.device),
        "SourceName": definition.device or "Server",
        "Time": event and event.time,
        "ReceiveTime": event and event.time,
        "Message": event.message if event else definition.message,
        "Severity": definition.severity,
        **condition.fields(),
    }


@dataclass(eq=False, kw_only=True)
class Part(Object):
    """The condition itself, whose path is empty, or one of its state machines."""

    condition: Condition
    layout: Layout
    path: str = ""

    def references(self) -> Iterator[Reference]:
        yield from self.links
        if not self.path:
            yield from (Reference(Ids.HasComponent, tag(self.condition, name)) for name in TAGS)
        yield from _children(self.condition, self.layout, self.path)


@dataclass(eq=False, kw_only=True)
class ConditionVariable(Variable):
    condition: Condition

    def watch(
        self, listener: Callable[[Sample], None], interval: float, every_read: bool
    ) -> Callable[[], None] | None:
        last = self.read()[:2]

        def on_change() -> None:
            nonlocal last
            sample = self.read()
            if sample[:2] != last:
                last = sample[:2]
                listener(sample)

        return self.condition.watch(on_change)

    def _disabled(self) -> Sample:
        return None, Refusal.BadConditionDisabled, self.condition.state.enabled_time


@dataclass(eq=False, kw_only=True)
class Field(ConditionVariable):
    layout: Layout
    path: str

    def references(self) -> Iterator[Reference]:
        yield from self.links
        yield from _children(self.condition, self.layout, self.path)

    def read(self) -> Sample:
        condition = self.condition
        if not condition.state.enabled and self.path.partition("/")[0] not in _READABLE_WHEN_DISABLED:
            return self._disabled()
        time = max(condition.state.time, condition.quality_time)
        if self.path.startswith("LimitState/") and not condition.active:
            return None, ua.StatusCodes.BadStateNotActive, time
        return all_fields(condition)[self.path], 0, time

    def watch(
        self, listener: Callable[[Sample], None], interval: float, every_read: bool
    ) -> Callable[[], None] | None:
        return None if self.path == _COUNTDOWN else super().watch(listener, interval, every_read)


class ActiveTag(ConditionVariable):
    def read(self) -> Sample:
        condition, state = self.condition, self.condition.state
        if not state.enabled:
            return self._disabled()
        if condition.quality:
            return None, condition.quality, condition.quality_time
        return condition.active, 0, max(state.active_time, state.enabled_time, condition.quality_time)


class AckedTag(ConditionVariable):
    def read(self) -> Sample:
        state = self.condition.state
        if not state.enabled:
            return self._disabled()
        return state.acked, 0, max(state.acked_time, state.enabled_time) or self.condition.quality_time

    async def write(self, value: Any, caller: Caller) -> None:
        state = self.condition.state
        # Writing the value that it has is harmless: push buttons write false on release.
        if state.enabled and value == state.acked:
            return
        if state.enabled and not value:
            raise StatusError(ua.StatusCodes.BadInvalidState, "An acknowledgement cannot be taken back")
        with refusals_as_status():
            self.condition.acknowledge(None, "", caller.user)


TAGS: dict[str, tuple[type[ConditionVariable], Role | None, str]] = {
    "Active": (ActiveTag, None, "Whether the alarm is active. Bad while its input is Bad."),
    "Acked": (
        AckedTag,
        Role.OPERATOR,
        "False while the alarm awaits acknowledgement. Write true to give it.",
    ),
}


async def run_action(action: Action, target: Node, arguments: Sequence[Any], caller: Caller) -> Sequence[Any]:
    """The handler of a condition's own methods, and of those of the standard types."""
    if not isinstance(target, Part):
        raise StatusError(ua.StatusCodes.BadNodeIdInvalid, "The object is not a condition")
    with refusals_as_status():
        action.run(target.condition, arguments, caller.user)
    return ()


def tag(condition: Condition, name: str) -> Variable:
    kind, write_role, description = TAGS[name]
    return kind(
        node_id=member_id(condition, name),
        browse_name=ua.QualifiedName(name, DEVICES_NAMESPACE),
        description=description,
        data_type=standard(Ids.Boolean),
        write_role=write_role,
        links=(Reference(Ids.HasComponent, member_id(condition), forward=False),),
        device=condition.definition.device,
        condition=condition,
    )


def member(condition: Condition, layout: Layout, path: str) -> Node:
    declaration, reference = layout[path]
    common: dict[str, Any] = {
        "node_id": member_id(condition, path),
        "browse_name": declaration.browse_name,
        "type_definition": declaration.type_definition,
        "links": (Reference(reference, member_id(condition, path.rpartition("/")[0]), forward=False),),
        "device": condition.definition.device,
    }
    if isinstance(declaration, Method):
        action = ACTIONS[path]
        handler = partial(run_action, action)
        return Method(**common, inputs=declaration.inputs, call_role=action.role, handler=handler)
    common |= {"condition": condition, "layout": layout, "path": path}
    if isinstance(declaration, Variable):
        return Field(**common, data_type=declaration.data_type)
    return Part(**common)


def _children(condition: Condition, layout: Layout, parent: str) -> Iterator[Reference]:
    for path, (_, reference) in layout.items():
        if path.rpartition("/")[0] == parent:
            yield Reference(reference, member(condition, layout, path))
