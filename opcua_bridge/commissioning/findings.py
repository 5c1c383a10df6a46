"""What a scan has found so far, and whom it tells."""

from dataclasses import dataclass, field
from typing import Protocol

from opcua_bridge.commissioning.sweeps import Setting
from opcua_bridge.nodeset.model import Model


class Watcher(Protocol):
    def advance(self, doing: str, done: float) -> None: ...

    def say(self, message: str) -> None: ...


@dataclass(frozen=True)
class Find:
    setting: Setting
    address: int | None
    """None for a device that talks unasked."""
    model: Model | None
    """None if no nodeset describes it. It has the byte order that the device was found to use."""
    reply_time: float | None
    """Its slowest reply. For a device that talks unasked, the time between records; None if only one came."""

    def __str__(self) -> str:
        what = self.model.name if self.model else "an unknown device"
        where = "transmitting unasked" if self.address is None else f"at address {self.address}"
        return f"{what} {where}, {self.setting}"


@dataclass
class Findings:
    """Filled as the scan goes, so that it is of use however the scan ends."""

    watcher: Watcher
    finds: list[Find] = field(default_factory=list)
    clashes: list[Find] = field(default_factory=list)
    """Answers from an address that is taken by a find at another baud rate."""
    notes: list[str] = field(default_factory=list)
    echo: bool = False
    complete: bool = False

    @property
    def has_talker(self) -> bool:
        return any(find.address is None for find in self.finds)

    def add(self, find: Find) -> None:
        self.finds.append(find)
        self.watcher.say(f"Found {find}")

    def note(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)
            self.watcher.say(f"Note: {message}")
