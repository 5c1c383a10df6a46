"""The status page on simulated controllers, with no OPC UA server behind it."""

import asyncio
import time
from contextlib import AsyncExitStack, asynccontextmanager
from types import SimpleNamespace

import aiohttp

from opcua_bridge.alarms.engine import Alarms
from opcua_bridge.device.plant import Plant
from opcua_bridge.events import EventBus
from opcua_bridge.history.recorder import record_device
from opcua_bridge.history.store import History
from opcua_bridge.ua.server import Statistics
from opcua_bridge.ua.sessions.counters import Counters
from opcua_bridge.web.server import serving_web
from tests.support.plant import PATIENCE, shows, simulation_of, write_site

WEB = "web: {listen: '127.0.0.1:0'}"
STATISTICS = Statistics(3, 2, 4, 50, 0, Counters(sessions=7, requests=900))


class Served(SimpleNamespace):
    """Has `url`, `http`, `plant`, `history` and `simulation`."""

    async def start(self):
        page = serving_web(self.site, self.plant, self.alarms, self.history, lambda: STATISTICS, lambda: None)
        self.url = await self.listening.enter_async_context(page)

    async def stop(self):
        await self.listening.aclose()

    async def text(self, path):
        async with self.http.get(self.url + path) as response:
            assert response.status == 200
            return await response.text()

    async def json(self, path, until=lambda body: True):
        """The first answer that meets the condition."""
        deadline = time.monotonic() + PATIENCE
        while True:
            async with self.http.get(self.url + path) as response:
                body = await response.json()
            if until(body):
                return body
            assert time.monotonic() < deadline, f"{path} is still {str(body)[:2000]}"
            await asyncio.sleep(0.05)


@asynccontextmanager
async def serving(simulation):
    """Yields a `Served` for a simulation that has been entered."""
    site = simulation.site
    site.state_dir.mkdir(exist_ok=True)
    async with AsyncExitStack() as stack:
        plant, alarms, history = Plant(site), Alarms(EventBus(), site.state_dir), None
        stack.push_async_callback(alarms.stop)
        if site.history.enabled:
            history = History(site.state_dir, site.history.max_age, site.history.max_size)
            await history.start()
            stack.push_async_callback(history.stop)
        for device in plant.devices.values():
            alarms.add_device(device)
            if history:
                record_device(history, device)
        plant.start()
        stack.push_async_callback(plant.stop)
        served = Served(site=site, plant=plant, alarms=alarms, history=history, simulation=simulation)
        served.listening = await stack.enter_async_context(AsyncExitStack())
        served.http = await stack.enter_async_context(aiohttp.ClientSession())
        await served.start()
        yield served


@asynccontextmanager
async def running_page(folder, *devices, top=""):
    """Yields a `Served`, once every device is connected."""
    with simulation_of(write_site(folder, *devices, top=f"{WEB}\n{top}")) as simulation:
        async with serving(simulation) as served:
            for device in served.plant.devices.values():
                await shows(device, "Connected", True)
            yield served
