"""Makes the nodes at and under a live device or line."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any
from weakref import WeakKeyDictionary

from asyncua import ua

from opcua_bridge.device.bus import Bus
from opcua_bridge.device.device import Device
from opcua_bridge.device.point import Point
from opcua_bridge.nodeset import model as nodeset
from opcua_bridge.nodeset.appearance import LINES, fixed_presentation
from opcua_bridge.nodeset.image import Presentation
from opcua_bridge.order import Order
from opcua_bridge.ua.conditions.provider import ConditionNodes
from opcua_bridge.ua.history.capabilities import HISTORY_CONFIGURATION
from opcua_bridge.ua.model import di, live
from opcua_bridge.ua.model.layout import Shape
from opcua_bridge.ua.model.meanings import Meanings
from opcua_bridge.ua.model.members import OwnMethod, OwnVariable
from opcua_bridge.ua.model.tree import Attributes, Tree, TypeTree
from opcua_bridge.ua.nodes.nodes import (
    DEVICES_NAMESPACE,
    Caller,
    Method,
    Node,
    Object,
    Reference,
    Reports,
    Source,
    Variable,
    our_id,
    standard,
)
from opcua_bridge.values import OperationError, Role, Status, Value

Ids = ua.ObjectIds

_buttons: WeakKeyDictionary[Device, dict[str, live.Button]] = WeakKeyDictionary()
"""They last as long as their device: a reload makes its tree anew, but leaves its subscribers bound."""


class _Instance(Tree):
    _holder: live.Holder
    _source: Source | None = None

    @cached_property
    def _meanings(self) -> Meanings:
        return Meanings(self._holder.point)

    def _access(self, variable: nodeset.Variable) -> Attributes:
        return {}

    def _value(self, variable: nodeset.Variable, attributes: Attributes) -> Variable:
        access = self._access(variable)
        return live.Measured(self._holder, variable.name, self._links, self._meanings, **attributes, **access)

    def _property(self, variable: nodeset.Variable, name: str, attributes: Attributes) -> Variable:
        if name != "ValueAsText":
            return live.Facet(self._holder, variable.name, source=self._source, **attributes)
        # It gives the value away, so it is as readable as the value.
        access = self._access(variable) | {"write_role": None, "historizing": False}
        return live.ValueAsText(self._holder, variable.name, **attributes, **access)


class DeviceTree(_Instance):
    def __init__(self, device: Device, kind: TypeTree, conditions: ConditionNodes, *, history: bool) -> None:
        super().__init__(device.name, kind.layout, device.model)
        self.device_name, self._type = device.name, our_id(kind.prefix)
        self._holder = self._device = device
        self._source = live.DeviceSource(device)
        self._conditions, self._history = conditions, history

    def _root(self, links: list[Reference]) -> Node:
        return Object(
            **self._named("", self.prefix, DEVICES_NAMESPACE),
            description=self._device.spec.description,
            type_definition=self._type,
            notifier=Reports.OWN_DEVICE,
            links=[
                Reference(Ids.HasComponent, di.DEVICE_SET, forward=False),
                Reference(Ids.HasNotifier, standard(Ids.Server), forward=False),
                *links,
                *self._conditions.references(self.prefix),
            ],
        )

    def _role(self, role: Role | None, guard: str | None) -> Role | None:
        """The role that a change needs, or None if the site file forbids the change."""
        return role if self._device.spec.permits(guard) else None

    def _historizes(self, variable: nodeset.Variable) -> bool:
        return self._history and variable.history and not variable.secret

    def _access(self, variable: nodeset.Variable) -> Attributes:
        follows = variable.name in self._device.spec.follow
        return {
            "read_role": Role.VIEWER if variable.readable else None,
            "write_role": None if follows else self._role(variable.write_role, variable.guard),
            "stops": partial(self._device.is_stop, variable.name) if variable.write_role else None,
            "secret": variable.secret,
            "historizing": self._historizes(variable),
            "source": self._source,
        }

    def _value(self, variable: nodeset.Variable, attributes: Attributes) -> Variable:
        own = self.layout[variable.name].own
        if not isinstance(own, OwnVariable):
            return super()._value(variable, attributes)
        return live.OwnPoint(
            own.point(self._device),
            partial(own.write, self._device) if own.write else None,
            **attributes,
            links=list(self._links(variable.name)),
            write_role=variable.write_role if own.write else None,
            historizing=self._historizes(variable),
        )

    def _links(self, path: str) -> Iterator[Reference]:
        yield from super()._links(path)
        if self.layout[path].shape is Shape.VARIABLE and self._historizes(self._variable(path)):
            yield HISTORY_CONFIGURATION

    def _property(self, variable: nodeset.Variable, name: str, attributes: Attributes) -> Variable:
        if name == "WriteCount":
            return live.OwnPoint(self._device.write_count(variable.name), **attributes)
        return super()._property(variable, name, attributes)

    def _nameplate(self, name: str, attributes: Attributes) -> Variable:
        version = self._device.model.variables.get("SoftwareVersion")
        if name == "SoftwareRevision" and version and version.readable and not version.secret:
            return live.SoftwareRevision(self._device, version.name, source=self._source, **attributes)
        return Variable(**attributes)

    def _command(self, method: nodeset.Method, attributes: Attributes) -> Variable:
        buttons = _buttons.setdefault(self._device, {})
        button = buttons.get(method.name) or buttons.setdefault(method.name, live.Button(method.name))
        return live.Command(
            button.point,
            partial(button.write, partial(self._device.call, method.name)),
            write_role=self._role(method.role, method.guard),
            stops=bool if method.stops else None,
            **attributes,
        )

    def _method(self, method: nodeset.Method, attributes: Attributes) -> Method:
        async def handler(target: Node, arguments: Sequence[Any], caller: Caller) -> Sequence[Any]:
            await self._device.call(method.name, caller.order)
            return ()

        role = self._role(method.role, method.guard)
        return Method(**attributes, handler=handler, call_role=role, stops=method.stops)

    def _own_method(self, method: OwnMethod, attributes: Attributes) -> Method:
        async def handler(target: Node, arguments: Sequence[Any], caller: Caller) -> Sequence[Any]:
            result = await method.run(self._device, caller, *arguments)
            return (result,) if method.outputs else ()

        return Method(
            **attributes,
            handler=handler,
            call_role=self._role(method.role, None) if method.writes_device else method.role,
            timeout=method.timeout,
            changes=method.changes,
            secret=method.secret(self._device.model),
        )


class LineTree(_Instance):
    def __init__(self, bus: Bus, kind: TypeTree) -> None:
        super().__init__(f"{LINES}.{bus.name}", kind.layout, None)
        self._holder, self._bus, self._type = _LinePoints(bus.points), bus, our_id(kind.prefix)

    def _root(self, links: Iterable[Reference]) -> Node:
        return Object(
            **self._named("", self._bus.name, DEVICES_NAMESPACE),
            description=f"Carries {', '.join(self._bus.devices)}",
            type_definition=self._type,
            links=[Reference(Ids.Organizes, our_id(LINES), forward=False), *links],
        )


class _LinePoints:
    def __init__(self, points: Mapping[str, Point]) -> None:
        self._points = points

    def point(self, name: str) -> Point:
        return self._points[name]

    def presentation(self, name: str) -> Presentation:
        return fixed_presentation(self._points[name].variable)

    def watch_presentation(self, name: str, listener: Callable[[], None]) -> live.Unwatch:
        return lambda: None

    def shortest_interval(self, name: str) -> float:
        return 1.0

    async def write(self, name: str, value: Value, order: Order) -> None:
        raise OperationError(Status.BadNotWritable, f"{name} is read-only")
