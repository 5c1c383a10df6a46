"""All the alarms of a site."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path

from opcua_bridge.alarms import saved
from opcua_bridge.alarms.condition import Condition, Timers
from opcua_bridge.alarms.monitor import Monitor
from opcua_bridge.alarms.state import BRIDGE, Definition, Side
from opcua_bridge.device.device import Device
from opcua_bridge.events import Event, EventBus
from opcua_bridge.files.state_file import Content, StateFile

_SAVE_PERIOD = 0.5

HISTORY_FAILURE = Definition(
    "", "HistoryFailure", "SystemOffNormalAlarmType", 700, "History is not being stored"
)
CERTIFICATE_EXPIRY = Definition(
    "", "CertificateExpiry", "SystemOffNormalAlarmType", 500, "The server's certificate needs replacing"
)
HISTORY_FULL = Definition(
    "", "HistoryFull", "SystemOffNormalAlarmType", 500, "History is being deleted for its size, not its age"
)
STORAGE_FAILURE = Definition(
    "", "StorageFailure", "SystemOffNormalAlarmType", 800, "The state folder cannot be written"
)


def own_alarms(*, history: bool) -> list[Definition]:
    """The alarms about the bridge itself, rather than about a device."""
    return [CERTIFICATE_EXPIRY, STORAGE_FAILURE, *((HISTORY_FAILURE, HISTORY_FULL) if history else ())]


Report = Callable[[str | None], None]
"""Raises an alarm with a message, and clears it with None."""


class Alarms:
    """Make it, and add to it, on the event loop."""

    def __init__(self, bus: EventBus, state_dir: Path, timers: Timers | None = None) -> None:
        self._bus = bus
        self._timers = timers or Timers()
        self._by_owner: dict[str, dict[str, Condition]] = {}
        self._monitors: dict[str, Monitor] = {}
        self._file = StateFile(
            state_dir / saved.FILE_NAME, saved.VERSION, "Alarm states", self._worth_saving, _SAVE_PERIOD
        )
        self._saved = self._file.load(saved.parse)

    def add_device(self, device: Device) -> None:
        """If a device of this name is there already, the alarms that the two have in common carry on."""
        former = self._take_out(device.name)

        def make(definition: Definition) -> Condition:
            condition = former.pop(definition.name, None)
            if condition is None:
                return self.add(definition)
            if condition.definition != definition:
                condition.close()
                condition = Condition(definition, condition.state, self._publish, self._timers)
            self._by_owner.setdefault(device.name, {})[definition.name] = condition
            return condition

        self._monitors[device.name] = Monitor(device, make, self._timers)
        self._retire(former.values())

    def remove_device(self, name: str) -> None:
        self._retire(self._take_out(name).values())

    def _take_out(self, name: str) -> dict[str, Condition]:
        if monitor := self._monitors.pop(name, None):
            monitor.close()
        return self._by_owner.pop(name, {})

    def _retire(self, conditions: Iterable[Condition]) -> None:
        for condition in conditions:
            condition.retire()
            self._file.save_soon()

    def add_own(self, definition: Definition) -> Report:
        """Add one of the bridge's own alarms, and return the function that raises and clears it."""
        condition = self.add(definition)

        def report(problem: str | None) -> None:
            condition.set_input(Side.On if problem else None, self._timers.wall_clock(), problem or "")

        return report

    def add(self, definition: Definition) -> Condition:
        condition = Condition(definition, self._saved.pop(definition.path, None), self._publish, self._timers)
        self._by_owner.setdefault(definition.device or BRIDGE, {})[definition.name] = condition
        return condition

    def of(self, owner: str) -> Mapping[str, Condition]:
        """The alarms of a device, or of `Bridge`, by name."""
        return self._by_owner.get(owner, {})

    def __iter__(self) -> Iterator[Condition]:
        for conditions in self._by_owner.values():
            yield from conditions.values()

    def retained_events(self) -> list[Event]:
        """The latest event of each alarm that is active or unacknowledged."""
        return [condition.event for condition in self if condition.retained and condition.event]

    async def stop(self) -> None:
        for monitor in self._monitors.values():
            monitor.close()
        for condition in self:
            condition.close()
        await self._file.close()

    def _publish(self, event: Event) -> None:
        self._file.save_soon()
        self._bus.emit(event)

    def _worth_saving(self) -> Content:
        unusual = (c for c in self if c.retained or c.shelved or not c.state.enabled)
        return saved.dump({condition.definition.path: condition.state for condition in unusual})
