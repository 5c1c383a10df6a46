"""The nodes that show a live value, or the unit, range or labels that go with one."""

from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import ExitStack
from typing import Any, Protocol

from asyncua import ua

from opcua_bridge.device.device import Device
from opcua_bridge.device.point import Point
from opcua_bridge.nodeset import model
from opcua_bridge.nodeset.appearance import has_range
from opcua_bridge.nodeset.image import Presentation
from opcua_bridge.nodeset.model import Kind
from opcua_bridge.order import Order
from opcua_bridge.ua.model.meanings import Meanings
from opcua_bridge.ua.nodes.nodes import UNKNOWN, Caller, Meaning, Reference, Sample, Variable
from opcua_bridge.ua.stack.codec import build
from opcua_bridge.values import Value

Codes = ua.StatusCodes
Listener = Callable[[Sample], None]
Unwatch = Callable[[], None]

_UNECE = "http://www.opcfoundation.org/UA/units/un/cefact"


class Holder(Protocol):
    """A device or a line, as its nodes see it."""

    def point(self, name: str) -> Point: ...
    def presentation(self, name: str) -> Presentation: ...
    def watch_presentation(self, name: str, listener: Callable[[], None]) -> Unwatch: ...
    def shortest_interval(self, name: str) -> float: ...
    async def write(self, name: str, value: Value, order: Order) -> None: ...


class Live(Variable):
    """A node whose value comes from the variable `name` of a device or line."""

    def __init__(self, holder: Holder, name: str, **attributes: Any) -> None:
        super().__init__(**attributes)
        self._holder, self._name = holder, name

    @property
    def needs(self) -> Iterable[str]:
        """The variables that must be fresh for this one to be."""
        return (self._name,)

    @property
    def minimum_interval(self) -> float:
        return self._holder.shortest_interval(self._name)

    @minimum_interval.setter
    def minimum_interval(self, default: float) -> None:
        """Ignored: it follows the load of the line."""


class Measured(Live):
    """The variable's own value."""

    def __init__(
        self,
        holder: Holder,
        name: str,
        linked: Callable[[str], Iterable[Reference]],
        meanings: Meanings,
        **attributes: Any,
    ) -> None:
        super().__init__(holder, name, **attributes)
        self._point, self._linked, self._meanings = holder.point(name), linked, meanings

    def references(self) -> Iterable[Reference]:
        return self._linked(self._name)

    def read(self) -> Sample:
        return self._point.reading

    def watch(self, listener: Listener, interval: float, every_read: bool) -> Unwatch:
        return self._point.watch(listener, interval, every_read=every_read)

    def meaning(self) -> Meaning:
        variable = self._point.variable
        if variable.kind in (Kind.BOOLEAN, Kind.INTEGER, Kind.TEXT):
            return ()
        shown = self._holder.presentation(self._name)
        is_known = not any(self._holder.point(name).status for name in variable.presentation_sources)
        facets = shown.unit, _bounds(variable, shown), shown.labels
        return tuple(facet or (None if is_known else UNKNOWN) for facet in facets)

    def watch_meaning(self, listener: Callable[[], None]) -> Unwatch | None:
        sources = self._point.variable.presentation_sources
        return self._meanings.watch(sources, listener) if sources else None

    def eu_range(self) -> tuple[float, float] | None:
        return _bounds(self._point.variable, self._holder.presentation(self._name))

    async def write(self, value: Any, caller: Caller) -> None:
        await self._holder.write(self._name, value, caller.order)


class Facet(Live):
    """EngineeringUnits, EURange or EnumValues. Bad while what decides it is not known."""

    @property
    def needs(self) -> Iterable[str]:
        return self._holder.point(self._name).variable.presentation_sources

    def read(self) -> Sample:
        variable = self._holder.point(self._name).variable
        value = facet_value(self.browse_name.Name, variable, self._holder.presentation(self._name))
        sources = [self._holder.point(name).reading for name in self.needs]
        time = max((source.time for source in sources), default=super().read()[2])
        if value is None:
            return None, next((source.status for source in sources if source.status), Codes.BadNoData), time
        return value, 0, time

    def watch(self, listener: Listener, interval: float, every_read: bool) -> Unwatch:
        return self._holder.watch_presentation(self._name, lambda: listener(self.read()))


class ValueAsText(Live):
    @property
    def needs(self) -> Iterable[str]:
        return (self._name, *self._holder.point(self._name).variable.presentation_sources)

    def read(self) -> Sample:
        point = self._holder.point(self._name)
        if point.status:
            return point.reading
        labels: dict[Any, str] = {**self._holder.presentation(self._name).labels, **point.variable.special}
        label = labels.get(point.value)
        return label, Codes.BadNoData if label is None else 0, point.time

    def watch(self, listener: Listener, interval: float, every_read: bool) -> Unwatch:
        def changed(*_: object) -> None:
            listener(self.read())

        watches = ExitStack()
        watches.callback(self._holder.point(self._name).watch(changed, interval, every_read=every_read))
        watches.callback(self._holder.watch_presentation(self._name, changed))
        return watches.close


class SoftwareRevision(ValueAsText):
    """A nodeset's SoftwareVersion as text. While that is not known it is empty, as DI prescribes."""

    def read(self) -> Sample:
        value, _, time = self._holder.point(self._name).reading
        return "" if value is None else f"{value:.15g}" if isinstance(value, float) else str(value), 0, time


class OwnPoint(Variable):
    """A value that the bridge itself keeps, so that reading it never needs the device."""

    def __init__(
        self, point: Point, write: Callable[[Caller, Any], Awaitable[None]] | None = None, **attributes: Any
    ) -> None:
        super().__init__(**attributes)
        self._point, self._write = point, write

    async def write(self, value: Any, caller: Caller) -> None:
        await (self._write(caller, value) if self._write else super().write(value, caller))

    def read(self) -> Sample:
        return self._point.reading

    def watch(self, listener: Listener, interval: float, every_read: bool) -> Unwatch:
        return self._point.watch(listener)


class Button:
    """What stands behind a command tag: true while a write of true runs its method."""

    def __init__(self, name: str) -> None:
        self.point = Point(model.Variable(name, Kind.BOOLEAN))
        self.point.set_good(False)
        self._presses = 0

    async def write(self, run: Callable[[Order], Awaitable[object]], caller: Caller, value: bool) -> None:
        if not value:
            return
        self._presses += 1
        self.point.set_good(True)
        try:
            await run(caller.order)
        finally:
            self._presses -= 1
            self.point.set_good(self._presses > 0)


class Command(OwnPoint):
    momentary = True


class DeviceSource:
    """Lets one Read fetch all that it needs of a device together."""

    def __init__(self, device: Device) -> None:
        self._device = device

    def refresh(self, variables: Sequence[Variable], max_age: float) -> Awaitable[object] | None:
        names = (name for variable in variables if isinstance(variable, Live) for name in variable.needs)
        return self._device.refresh(names, max_age)


def facet_value(facet: str, variable: model.Variable, shown: Presentation) -> Any:
    """None if there is none, or it is not known."""
    if facet == "EngineeringUnits" and (unit := shown.unit):
        return build(
            ua.EUInformation,
            NamespaceUri=_UNECE,
            UnitId=unit.unece_id,
            DisplayName=ua.LocalizedText(unit.symbol),
            Description=ua.LocalizedText(unit.description or unit.symbol),
        )
    if facet == "EURange" and (bounds := _bounds(variable, shown)):
        return build(ua.Range, Low=float(bounds[0]), High=float(bounds[1]))
    if facet == "EnumValues" and shown.labels:
        return [
            build(ua.EnumValueType, Value=code, DisplayName=ua.LocalizedText(label))
            for code, label in sorted({**shown.labels, **variable.special}.items())
        ]
    return None


def _bounds(variable: model.Variable, shown: Presentation) -> tuple[float, float] | None:
    if shown.low is None or shown.high is None or not has_range(variable):
        return None
    return shown.low, shown.high
