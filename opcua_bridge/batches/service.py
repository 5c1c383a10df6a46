"""The batches of a site, while the bridge runs."""

import asyncio
import json
import logging
import os
from contextlib import suppress
from pathlib import Path

from opcua_bridge.alarms.engine import Alarms
from opcua_bridge.batches import storage
from opcua_bridge.batches.keeper import Keeper
from opcua_bridge.device.device import Device
from opcua_bridge.device.point import Point
from opcua_bridge.events import Event, EventBus
from opcua_bridge.files.problems import InputError
from opcua_bridge.files.state import is_of_later_release, load_state, save_state
from opcua_bridge.history.store import History
from opcua_bridge.nodeset.model import Variable
from opcua_bridge.values import OperationError, Status

log = logging.getLogger(__name__)

FILE_NAME = "batches.json"
"""It has the last id, so that none is given twice even if the history is lost."""
VERSION = 1
RETRY_PERIOD = 1.0
LONGEST_WAIT = 2.0
"""How long the bridge's start and stop wait for the disk."""


class Batches:
    def __init__(self, history: History | None, events: EventBus, alarms: Alarms, state_dir: Path) -> None:
        """Make it before the history starts. Without a history there are no batches."""
        self._history, self._events, self._path = history, events, state_dir / FILE_NAME
        self._alarms = alarms
        self._keepers: dict[str, Keeper] = {}
        self._present: set[str] = set()
        self._saved: storage.Saved | None = None
        self._last_id = 0
        self._loading: asyncio.Task[None] | None = None
        self._noting: asyncio.Task[None] | None = None
        if history:
            history.preserve_with(storage.preserve)
            events.listen(self._take_event)

    def add_device(self, device: Device) -> None:
        """A device that replaces another of the same name goes on with that one's batch."""
        self._present.add(device.name)
        if self._history:
            self.keeper(device.name).attach(device)

    def remove_device(self, name: str) -> None:
        self._present.discard(name)
        if keeper := self._keepers.pop(name, None):
            keeper.retire()
            if self._saved:
                self._saved.last_ids[name], self._saved.names[name] = keeper.last_id, ""

    def keeper(self, name: str) -> Keeper:
        """Raises OperationError if there is no history."""
        if not self._history:
            raise OperationError(Status.BadOutOfService, "batches need history, which the site switches off")
        if name not in self._keepers:
            self._keepers[name] = Keeper(name, self._history, self._events, self._alarms, self._new_id)
            if self._saved:
                self._resume(name, self._saved)
        return self._keepers[name]

    def point(self, variable: Variable, device: Device) -> Point:
        if self._history:
            return self.keeper(device.name).points[variable.name]
        point = Point(variable)
        point.set_bad(Status.BadOutOfService)
        return point

    async def start(self) -> None:
        """Call it once the devices have been added. If history cannot be read, batches follow later."""
        if self._history:
            self._loading = asyncio.create_task(self._load(self._history))
            await asyncio.wait([self._loading], timeout=0 if self._history.problem else LONGEST_WAIT)

    async def stop(self) -> None:
        """The batches under way go on at the next start."""
        if self._loading:
            self._loading.cancel()
        for keeper in self._keepers.values():
            keeper.detach()
        if self._noting:
            await asyncio.wait([self._noting], timeout=LONGEST_WAIT)

    async def _load(self, history: History) -> None:
        while not self._saved:
            try:
                noted = await asyncio.to_thread(self._noted_id)
                self._saved = await history.read(storage.load_saved)
            except OperationError:
                await asyncio.sleep(RETRY_PERIOD)
        self._last_id = max([noted, *self._saved.last_ids.values()])
        self._start_noting()  # Now, so that the file has its room before the disk is full.
        for name in list(self._keepers):
            self._resume(name, self._saved)
        for name in list(self._saved.under_way):
            self.keeper(name)
        for name in self._keepers.keys() - self._present:
            self.remove_device(name)

    def _resume(self, name: str, saved: storage.Saved) -> None:
        batch = saved.under_way.pop(name, None)
        self._keepers[name].resume(batch, saved.last_ids.get(name, 0), saved.names.get(name, ""))

    def _take_event(self, event: Event) -> None:
        if keeper := self._keepers.get(event.source):
            keeper.take_event(event)

    def _noted_id(self) -> int:
        try:
            noted = load_state(self._path, VERSION).get("last_id", 0)
        except InputError as error:
            log.warning("%s", error)
            return 0
        return noted if isinstance(noted, int) and 0 < noted < 2**62 else 0

    def _new_id(self) -> int:
        self._last_id += 1
        self._start_noting()
        return self._last_id

    def _start_noting(self) -> None:
        if not self._noting or self._noting.done():
            self._noting = asyncio.create_task(self._note_last_id())

    async def _note_last_id(self) -> None:
        noted = None
        while noted != self._last_id:
            noted = self._last_id
            with suppress(OSError):  # History reports a failing disk, and has the id too once that works.
                await asyncio.to_thread(_save_id, self._path, noted)


def _save_id(path: Path, last_id: int) -> None:
    if is_of_later_release(path, VERSION):
        return
    try:
        save_state(path, VERSION, {"last_id": last_id})
    except OSError:
        # A full disk has no room for a new file, but this one can be overwritten where it lies.
        with path.open("r+b") as file:
            file.write(json.dumps({"version": VERSION, "last_id": last_id}).encode())
            file.truncate()
            os.fsync(file.fileno())
