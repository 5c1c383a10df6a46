"""Remembers over restarts that a device has passed its model's `identify`. No fault of the disk stops it."""

import logging
from contextlib import suppress
from pathlib import Path
from typing import Any

from opcua_bridge.files.problems import InputError
from opcua_bridge.files.state import is_of_later_release, load_state
from opcua_bridge.files.state_file import StateFile
from opcua_bridge.nodeset.model import Probe
from opcua_bridge.site.model import DeviceSpec

log = logging.getLogger(__name__)

FOLDER = "identified"
VERSION = 1


class PassRecord:
    def __init__(self, spec: DeviceSpec, state_dir: Path) -> None:
        self._content = {"model": spec.model.name, "tests": [_described(p) for p in spec.model.probes]}
        self._unsaved: StateFile | None = None
        """The file, while a pass is still to be written to it."""
        self.passed = False
        # With a prefix, as Windows has no files named Aux or Com1.
        self._load(state_dir / FOLDER / f"device-{spec.name}.json", spec.name)

    def _load(self, path: Path, name: str) -> None:
        try:
            stored = load_state(path, VERSION)
        except InputError as error:
            log.warning("%s counts as never identified until it passes again: %s", name, error)
            if is_of_later_release(path, VERSION):
                return
            stored = {}
        self.passed = stored == self._content
        if self.passed:
            return
        self._unsaved = StateFile(path, VERSION, f"The identity tests of {name}", lambda: self._content)
        if stored:  # It passed as another model, or passed other tests.
            with suppress(OSError):
                path.unlink()

    async def note_pass(self) -> None:
        """If the file cannot be written, the next call tries again."""
        self.passed = True
        if self._unsaved and await self._unsaved.save():
            self._unsaved = None


def _described(probe: Probe) -> dict[str, Any]:
    test, storage = probe.test, probe.variable.storage
    assert storage is not None
    return {
        "read": [storage.area, storage.address, storage.type, *storage.bits],
        "among": None if test.among is None else sorted(test.among),
        "not": sorted(test.other_than),
        "between": [test.above, test.below],
        "status": sorted(status.name for status in test.statuses or ()),
    }
