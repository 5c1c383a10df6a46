"""What the devices of a site keep in `state_dir`: their write counts, and which of them are disabled.

A device that an engineer has disabled has a mark, the file `disabled-NAME`. Only its presence counts, so it
cannot be damaged and fits on a full disk. If there is room, it holds the controller's port and address, by
which it follows a device that is renamed in the site file.
"""

import asyncio
import logging
import os
from contextlib import suppress
from pathlib import Path

from opcua_bridge.device.writing.wear import WearLedger
from opcua_bridge.files.state import sync_folder
from opcua_bridge.site.model import Site

log = logging.getLogger(__name__)

_MARK = "disabled-"


class Stores:
    def __init__(self, state_dir: Path) -> None:
        self.folder = state_dir
        self.ledger = WearLedger(state_dir)
        self._places: dict[str, bytes] = {}
        """The port and address of each device."""

    def _mark(self, device: str) -> Path:
        return self.folder / f"{_MARK}{device}"

    def follow_site(self, site: Site) -> None:
        """Pass the mark of each device that has left the site on to the device that has taken its place."""
        former = self._places
        self._places = {
            name: f"{line.port} {spec.address}".encode()
            for line in site.lines.values()
            for name, spec in line.devices.items()
        }
        by_place = {place: name for name, place in self._places.items()}
        try:
            for mark in list(self.folder.glob(f"{_MARK}*")):
                name = mark.name.removeprefix(_MARK)
                if name in self._places:
                    self._note_place(name)
                elif successor := by_place.get(former.get(name) or mark.read_bytes()):
                    mark.replace(self._mark(successor))
        except OSError as error:
            log.error("A disabled device that is renamed may come back on the line: %s", error)

    def is_disabled(self, device: str) -> bool:
        return os.path.lexists(self._mark(device))

    async def note_disabled(self, device: str) -> None:
        try:
            self.folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            self._mark(device).touch(0o600)
            self._note_place(device)
            await asyncio.to_thread(sync_folder, self.folder)
        except OSError as error:
            log.error("%s is off the line only until a restart, as that cannot be noted: %s", device, error)

    def note_enabled(self, device: str) -> None:
        try:
            self._mark(device).unlink(missing_ok=True)
        except OSError as error:
            log.error("%s will be off the line after a restart, as its mark stays: %s", device, error)

    def _note_place(self, device: str) -> None:
        mark, place = self._mark(device), self._places.get(device, b"")
        with suppress(OSError):
            if mark.read_bytes() != place:
                mark.write_bytes(place)
