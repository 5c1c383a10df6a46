"""Puts the parts of a bridge together, starts them in order, reloads them, and stops them in reverse."""

import asyncio
import logging
from collections.abc import Callable, Collection
from contextlib import AsyncExitStack
from functools import partial
from typing import Self

from opcua_bridge.alarms import engine
from opcua_bridge.alarms.engine import Alarms
from opcua_bridge.batches.service import Batches
from opcua_bridge.device.plant import Plant
from opcua_bridge.events import EventBus
from opcua_bridge.files.disk import watching_disk
from opcua_bridge.files.lock import exclusive
from opcua_bridge.files.problems import InputError
from opcua_bridge.history.recorder import record_device
from opcua_bridge.history.store import History
from opcua_bridge.site.changes import Changes, compare
from opcua_bridge.site.load import load_site
from opcua_bridge.site.model import Site
from opcua_bridge.ua.conditions.provider import ConditionNodes
from opcua_bridge.ua.history.service import serve_history
from opcua_bridge.ua.model.batches import batch_members, declare_batch_events
from opcua_bridge.ua.model.install import PlantNodes
from opcua_bridge.ua.server import UaServer
from opcua_bridge.ua.sessions.options import ServerOptions
from opcua_bridge.values import OperationError, Status

log = logging.getLogger(__name__)

_AUDIT_EVENT = "AuditUpdateEventType"


class Assembly:
    plant: Plant
    alarms: Alarms
    batches: Batches
    server: UaServer
    _nodes: PlantNodes

    def __init__(self, site: Site, load: Callable[[], Site] | None = None) -> None:
        """`load` gives the site at a reload. By default it reads the site's file again."""
        self.site = site
        self.events = EventBus()
        self.history: History | None = None
        self.web_url: str | None = None
        self._load = load or partial(load_site, site.path.absolute())
        self._running = AsyncExitStack()
        self._recordings: dict[str, Callable[[], None]] = {}
        self._reloading = asyncio.Lock()
        self._stopping = asyncio.Event()

    async def __aenter__(self) -> Self:
        """Raises InputError or StartError, with nothing left running."""
        async with AsyncExitStack() as started:
            await self._start(started)
            self._running = started.pop_all()
        return self

    async def __aexit__(self, *exception: object) -> None:
        self._stopping.set()
        async with self._reloading:
            await self._running.aclose()

    async def _start(self, started: AsyncExitStack) -> None:
        site = self.site
        started.enter_context(exclusive(site.state_dir))
        for warning in site.warnings:
            log.warning("%s", warning)
        self.plant = Plant(site)
        self.alarms = Alarms(self.events, site.state_dir)
        report = {own: self.alarms.add_own(own) for own in engine.own_alarms(history=site.history.enabled)}
        self.server = UaServer(_server_options(site), self.events)
        self.server.report_expiry = report[engine.CERTIFICATE_EXPIRY]
        await started.enter_async_context(watching_disk(site.state_dir, report[engine.STORAGE_FAILURE]))
        if site.history.enabled:
            limits, failure, full = site.history, report[engine.HISTORY_FAILURE], report[engine.HISTORY_FULL]
            self.history = History(site.state_dir, limits.max_age, limits.max_size, failure, full)
            self.events.listen(self.history.record_event)
        self.batches = Batches(self.history, self.events, self.alarms, site.state_dir)
        if self.history:
            await self.history.start()
            started.push_async_callback(self.history.stop)
            serve_history(self.server, self.history)
        self._watch(self.plant.devices)
        started.push_async_callback(self.alarms.stop)
        await self.batches.start()
        started.push_async_callback(self.batches.stop)
        declare_batch_events(self.server.space)
        conditions = ConditionNodes(self.server, self.alarms)
        self._nodes = PlantNodes(
            self.server, self.plant, conditions, batch_members(self.batches), self.reload
        )
        await self.server.start()
        started.push_async_callback(self.server.stop)
        if site.web:
            # Imported here, as aiohttp costs memory that a site without a page need not spend.
            from opcua_bridge.web.server import serving_web

            page = serving_web(
                site, self.plant, self.alarms, self.history, self.server.statistics, self.server.problem
            )
            self.web_url = await started.enter_async_context(page)
        # Last to start and first to stop, so that clients still hear what became of their writes.
        self.plant.start()
        started.push_async_callback(self.plant.stop)

    def _watch(self, names: Collection[str]) -> None:
        """Give new devices their alarms, their history and their batches."""
        for device in (device for name, device in self.plant.devices.items() if name in names):
            self.alarms.add_device(device)
            if self.history:
                self._recordings[device.name] = record_device(self.history, device)
            self.batches.add_device(device)

    async def reload(self) -> str:
        """Take the site as it is now, and say what has changed. Raises InputError, with nothing changed."""
        async with self._reloading:
            try:
                changes = await asyncio.to_thread(lambda: compare(self.site, self._load()))
            except InputError as error:
                for problem in error.problems:
                    log.error("The site is not reloaded: %s", problem)
                self.server.audit.notice(
                    _AUDIT_EVENT, f"The site was not reloaded: {error.problems[0]}", ok=False
                )
                raise
            await self._wait_for_transfers(changes.leaving)
            await self._apply(changes)
        for line in changes.report:
            log.info("Reload: %s", line)
        self.server.audit.notice(_AUDIT_EVENT, f"The site was reloaded. {'. '.join(changes.report)}")
        return "\n".join(changes.report)

    async def _wait_for_transfers(self, names: Collection[str]) -> None:
        """Raises OperationError if the bridge is told to stop meanwhile."""
        stopping = asyncio.create_task(self._stopping.wait())
        try:
            while not self._stopping.is_set():
                devices = (self.plant.devices[name] for name in names)
                if not (device := next((device for device in devices if device.transferring), None)):
                    return
                log.info("The reload waits until %s has finished its transfer", device.name)
                while device.transferring and not stopping.done():
                    await asyncio.wait([stopping, *device.under_way], return_when=asyncio.FIRST_COMPLETED)
        finally:
            stopping.cancel()
        raise OperationError(Status.BadShutdown, "the bridge is stopping, so nothing was reloaded")

    async def _apply(self, changes: Changes) -> None:
        await self.plant.drain(changes.leaving)
        # Nothing is awaited from here until the nodes follow, so no client meets half of the change.
        for name in changes.leaving & self._recordings.keys():
            self._recordings.pop(name)()
        self.site = changes.site
        self.plant.change(changes)
        for name in changes.leaving - changes.arriving:
            self.batches.remove_device(name)
            self.alarms.remove_device(name)
        self._watch(changes.arriving)
        for name in changes.adjusted:
            self.alarms.add_device(self.plant.devices[name])
        await self._nodes.follow_plant(changes.adjusted)
        await self.plant.switch_lines()


def _server_options(site: Site) -> ServerOptions:
    return ServerOptions(
        state_dir=site.state_dir,
        endpoint=site.server.endpoint,
        encrypted=site.server.encrypted,
        anonymous=site.server.anonymous,
        certificate=site.server.certificate,
        private_key=site.server.private_key,
        hostnames=site.server.hostnames,
    )
