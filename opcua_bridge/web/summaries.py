"""The site, each line and each device in a few figures."""

import asyncio
import itertools
from collections.abc import Callable
from weakref import WeakKeyDictionary

from opcua_bridge.alarms.condition import Condition
from opcua_bridge.alarms.engine import Alarms
from opcua_bridge.alarms.state import BRIDGE
from opcua_bridge.device.bus import Bus
from opcua_bridge.device.device import Device
from opcua_bridge.device.headline import Headline, headline
from opcua_bridge.device.plant import Plant
from opcua_bridge.history.capacity import days_that_fit, in_words
from opcua_bridge.history.retention import DAY
from opcua_bridge.history.store import History
from opcua_bridge.web.health import contact
from opcua_bridge.web.metrics import ServerStatistics
from opcua_bridge.web.readings import Json, describe

_HEADLINE_DIGITS = 4
_TROUBLES = ("WrongDevice", "TransferIncomplete")


class Summaries:
    def __init__(
        self, plant: Plant, alarms: Alarms, history: History | None, server: Callable[[], ServerStatistics]
    ) -> None:
        self._plant, self._alarms, self._history, self._server = plant, alarms, history, server
        self._known: WeakKeyDictionary[Device, tuple[Headline, int]] = WeakKeyDictionary()
        self._revisions = itertools.count()
        self._estimate = plant.site, days_that_fit(plant.site)

    def headline(self, device: Device) -> Headline:
        return self._of(device)[0]

    def revision(self, device: Device) -> int:
        """A number that changes when a reload makes the device anew."""
        return self._of(device)[1]

    def _of(self, device: Device) -> tuple[Headline, int]:
        if device not in self._known:
            self._known[device] = headline(device.spec), next(self._revisions)
        return self._known[device]

    async def site(self) -> Json:
        lines = []
        for bus in list(self._plant.buses.values()):  # A reload may come between two lines.
            lines.append({**line_summary(bus), "devices": [self.device(d) for d in bus.devices.values()]})
            await asyncio.sleep(0)  # A large site must not hold up the event loop.
        server = self._server()
        return {
            "lines": lines,
            "sessions": server.sessions,
            "monitoredItems": server.monitored_items,
            "alarms": self._alarms_of(BRIDGE),
            "history": self._history and self._history_summary(self._history),
        }

    def _history_summary(self, history: History) -> Json:
        now = history.statistics()
        if self._estimate[0] is not self._plant.site:
            self._estimate = self._plant.site, days_that_fit(self._plant.site)
        days = self._estimate[1] if now.days is None else now.days
        if days * DAY >= history.max_age:
            room = f"keeps {in_words(history.max_age / DAY)}"
        else:
            room = f"{'at least' if now.days is None else 'about'} {in_words(days)} fit"
        return {"size": now.size, "problem": now.problem, "room": room, "isFull": now.is_full}

    def _alarms_of(self, owner: str) -> list[Json]:
        listed = [condition for condition in self._alarms.of(owner).values() if condition.retained]
        listed.sort(key=lambda alarm: (not alarm.active, alarm.shelved, -alarm.definition.severity))
        return [_alarm(condition) for condition in listed]

    def device(self, device: Device) -> Json:
        names = self.headline(device)

        def reading(name: str | None) -> Json | None:
            return describe(device, name, _HEADLINE_DIGITS) if name else None

        return {
            "name": device.name,
            "description": device.spec.description,
            "model": device.model.title,
            "contact": contact(device),
            "health": device.point("DeviceHealth").value,
            "value": reading(names.value),
            "setpoint": reading(names.setpoint),
            "output": reading(names.output),
            "state": reading(names.state),
            "channels": [reading(name) for name in names.channels],
            "alarms": self._alarms_of(device.name),
            # Shown separately from their alarms, as those can be shelved or disabled.
            "troubles": [
                {"name": name, "message": point.value}
                for name in _TROUBLES
                if (point := device.troubles.get(name)) and point.value
            ],
        }


def line_summary(bus: Bus) -> Json:
    return {
        "name": bus.name,
        "port": bus.spec.port,
        "settings": f"{bus.spec.baud} {bus.spec.format}",
        "problem": bus.line.problem if bus.line.running else "The line has stopped; restart the bridge",
        "overloaded": bool(bus.points["Overloaded"].value),
        "load": bus.points["Load"].value,
        "errorRate": bus.points["ErrorRate"].value,
    }


def _alarm(condition: Condition) -> Json:
    return {
        "name": condition.definition.name,
        "message": condition.message,
        "severity": condition.definition.severity,
        "active": condition.active,
        "acknowledged": condition.state.acked,
        "shelved": condition.shelved,
        "since": condition.state.active_time,
    }
