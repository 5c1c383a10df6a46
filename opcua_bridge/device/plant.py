"""All the lines and devices of a site: their start, their changes and their stop."""

import asyncio
import logging
from collections.abc import Collection

from opcua_bridge.device.bus import Bus
from opcua_bridge.device.device import Device
from opcua_bridge.device.stores import Stores
from opcua_bridge.device.writing.follow import Following, declare_trouble
from opcua_bridge.line.capacity import make_room
from opcua_bridge.site.changes import Changes
from opcua_bridge.site.model import DeviceSpec, Site

log = logging.getLogger(__name__)

_STAGGER = 0.031
"""Seconds between the starts of lines. Like lines would otherwise all get their replies at once."""
_TICK_GROUPS = 10


class Plant:
    """`buses` and `devices` stay the same objects when the site changes."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.buses: dict[str, Bus] = {}
        self.devices: dict[str, Device] = {}
        self._stores = Stores(site.state_dir)
        self._followings: dict[str, Following] = {}
        self._unstarted: list[Bus] = []
        self._retired: list[Bus] = []
        self._ticker: asyncio.Task[None] | None = None
        self._arrange()

    @property
    def running(self) -> bool:
        """False if a line's thread has ended."""
        return all(bus.line.running or bus in self._unstarted for bus in self.buses.values())

    def start(self) -> None:
        self._start_lines()
        self._ticker = asyncio.create_task(self._tick())

    async def drain(self, names: Collection[str]) -> None:
        """Have these devices refuse all but stops, and wait until none has anything under way."""
        devices = [self.devices[name] for name in names]
        for device in devices:
            device.drain()
        while under_way := [task for device in devices for task in device.under_way]:
            await asyncio.wait(under_way)

    def change(self, changes: Changes) -> None:
        """Take the changed site. Call `drain` on those that leave right before, and `switch_lines` after."""
        touched = changes.leaving | changes.adjusted
        for name in list(self._followings):
            leaders = {leader.device for leader in self.devices[name].spec.follow.values()}
            if name in touched or leaders & changes.leaving:
                self._followings.pop(name).close()
        left = {name: self.devices.pop(name) for name in changes.leaving}
        for device in left.values():
            device.detach()
        self.site = changes.site
        self._arrange()
        for name, former_name in changes.former_names.items():
            _carry_enabled(left[former_name], self.devices[name])

    async def switch_lines(self) -> None:
        """Close the old lines before the new ones open, as two names may stand for the same port."""
        retired, self._retired = self._retired, []
        await asyncio.gather(*(bus.line.stop() for bus in retired))
        self._start_lines()

    async def stop(self) -> None:
        """Refuse the writes that wait, finish those under way, and close the ports."""
        if self._ticker:
            self._ticker.cancel()
        for following in self._followings.values():
            following.close()
        await asyncio.gather(*(device.close() for device in self.devices.values()))
        await asyncio.gather(*(bus.line.stop() for bus in (*self.buses.values(), *self._retired)))
        await self._stores.ledger.file.close()

    def _arrange(self) -> None:
        """Make the lines and devices that the site has and the plant lacks. A line is known by its port."""
        self._stores.follow_site(self.site)
        by_port, running = {bus.spec.port: bus for bus in self.buses.values()}, self.devices.copy()
        self.buses.clear()
        self.devices.clear()
        for name, line in self.site.lines.items():
            if (bus := by_port.pop(line.port, None)) is None:
                self._unstarted.append(bus := Bus(line, len(self._unstarted) * _STAGGER % 1))
            shared = len(line.devices) > 1
            devices = {
                name: _adjusted(running[name], spec, shared=shared)
                if name in running
                else Device(spec, bus.line, self._stores, shares_line=shared)
                for name, spec in line.devices.items()
            }
            bus.carry(line, devices)
            self.buses[name] = bus
            self.devices |= devices
        self._retired += by_port.values()
        for device in self.devices.values():
            declare_trouble(device)

    def _start_lines(self) -> None:
        if shortage := make_room(line.port for line in self.site.lines.values()):
            log.warning("%s", shortage)
        while self._unstarted:
            bus = self._unstarted.pop(0)
            bus.tick()
            bus.line.start()
        for name, device in self.devices.items():
            if device.spec.follow and name not in self._followings:
                self._followings[name] = Following(device, self.devices)

    async def _tick(self) -> None:
        clock = asyncio.get_running_loop().time
        while True:
            # In groups, so that a large site neither holds up the event loop nor keeps waking it.
            buses, began = list(self.buses.values()), clock()
            for group in range(groups := min(len(buses), _TICK_GROUPS)):
                await asyncio.sleep(began + (group + 1) / groups - clock())
                for bus in buses[group::groups]:
                    bus.tick()


def _carry_enabled(former: Device, device: Device) -> None:
    """Only an engineer or a changed `enabled` key puts a controller on the line, or takes it off."""
    is_changed = device.spec.enabled != former.spec.enabled
    device.enable(device.spec.enabled if is_changed else bool(former.point("Enabled").value))


def _adjusted(device: Device, spec: DeviceSpec, *, shared: bool) -> Device:
    """Give a running device its changed entry."""
    former, device.spec = device.spec, spec
    device.share_line(shared)
    if spec.enabled != former.enabled:
        device.enable(spec.enabled)
    return device
