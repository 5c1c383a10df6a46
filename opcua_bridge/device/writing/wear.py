"""Counts writes to stored registers across restarts, and keeps each register within its daily budget."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from pydantic import TypeAdapter

from opcua_bridge.device.writing.rounding import Rounded
from opcua_bridge.files.state_file import Content, StateFile
from opcua_bridge.nodeset.model import Register, Variable
from opcua_bridge.site.schema import UNLIMITED

FILE_NAME = "write-counts.json"
VERSION = 1
_DAY = 86400.0


@dataclass(slots=True)
class _Entry:
    writes: int = 0
    recent: float = 0.0
    """Writes that still count against the budget. They drain away at the budget's rate."""
    time: float = 0.0
    rounded: Rounded | None = None
    """The last float that the device rounded, so that it is not sent again."""


_DEVICES = TypeAdapter(dict[str, dict[str, _Entry]])


class Wear:
    """One device's part of the ledger."""

    def __init__(
        self, entries: dict[str, _Entry], budget: int, changed: Callable[[], None], clock: Callable[[], float]
    ) -> None:
        self.budget = budget
        self._entries, self._changed, self._clock = entries, changed, clock

    def _drained(self, register: Register) -> _Entry:
        entry, now = self._entries.get(_key(register)) or _Entry(), self._clock()
        rate = self.budget / _DAY
        entry.recent = max(min(entry.recent, self.budget) - max(now - entry.time, 0) * rate, 0.0)
        entry.time = now
        return entry

    def allows(self, register: Register) -> bool:
        return self.budget == UNLIMITED or self._drained(register).recent + 1 <= self.budget

    def record(self, registers: Iterable[Register]) -> None:
        for register in registers:
            entry = self._entries[_key(register)] = self._drained(register)
            entry.writes += 1
            entry.recent += 1
        self._changed()

    def rounded(self, variable: Variable) -> Rounded | None:
        return self._entries.get(_key(variable.written_registers[0]), _Entry()).rounded

    def note_rounding(self, variable: Variable, rounded: Rounded) -> None:
        self._entries.setdefault(_key(variable.written_registers[0]), _Entry()).rounded = rounded
        if variable.stored:
            self._changed()

    def reset(self) -> None:
        """Forget all counts, as the controller has been replaced."""
        self._entries.clear()
        self._changed()

    def count(self, register: Register) -> int:
        return self._entries.get(_key(register), _Entry()).writes

    def counts(self) -> list[int]:
        return [entry.writes for entry in self._entries.values()]


def _key(register: Register) -> str:
    return f"{register[0]} {register[1]}"


class WearLedger:
    """The counts of all devices of a site, in one file."""

    def __init__(self, state_dir: Path, clock: Callable[[], float] = time.time) -> None:
        self._clock = clock
        self.file = StateFile(state_dir / FILE_NAME, VERSION, "Write counts", self._content)
        self._devices = self.file.load(lambda content: _DEVICES.validate_python(content.get("devices", {})))

    def of(self, device: str, budget: int, on_change: Callable[[], None]) -> Wear:
        def changed() -> None:
            self.file.save_soon()
            on_change()

        return Wear(self._devices.setdefault(device, {}), budget, changed, self._clock)

    def _content(self) -> Content:
        written = {device: entries for device, entries in self._devices.items() if entries}
        return {"devices": _DEVICES.dump_python(written, exclude_none=True)}
