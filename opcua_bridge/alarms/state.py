"""What an alarm is, and what must be remembered about it."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Annotated, NamedTuple

from pydantic import Field

BRIDGE = "Bridge"

Seconds = Annotated[float, Field(ge=0, lt=1e11)]
"""Checked when it is loaded, as OPC UA cannot send just any number as a time."""


class Side(StrEnum):
    """How an alarm has tripped."""

    On = "On"
    High = "High"
    Low = "Low"


class Shelving(StrEnum):
    Unshelved = "Unshelved"
    TimedShelved = "TimedShelved"
    OneShotShelved = "OneShotShelved"


class Definition(NamedTuple):
    device: str
    """Empty for the bridge's own alarms."""
    name: str
    type: str
    """The browse name of a standard condition type."""
    severity: int
    message: str
    is_process: bool = False
    """Whether it is about the process, rather than about the equipment that measures it."""
    input: str = ""
    """The device's variable that it watches, if there is just one."""
    setpoint: str = ""
    high: float | None = None
    low: float | None = None

    @property
    def path(self) -> str:
        """The identifier of its NodeId."""
        return f"{self.device or BRIDGE}.Alarms.{self.name}"


@dataclass(slots=True)
class State:
    """This outlives a restart. Times are seconds since 1970, and 0 for never."""

    enabled: bool = True
    side: Side | None = None
    """None while the alarm is not active."""
    acked: bool = True
    shelving: Shelving = Shelving.Unshelved
    shelving_duration: Seconds = 0.0
    message: str = ""
    comment: str = ""
    user: str = ""
    time: Seconds = 0.0
    enabled_time: Seconds = 0.0
    active_time: Seconds = 0.0
    acked_time: Seconds = 0.0
    shelving_time: Seconds = 0.0
    comment_time: Seconds = 0.0
    event_ids: list[str] = field(default_factory=list)
    """The ids of the latest events since the alarm last tripped, in hexadecimal."""

    @property
    def active(self) -> bool:
        return self.side is not None

    @property
    def retained(self) -> bool:
        """Whether it belongs in an operator's alarm list."""
        return self.active or not self.acked

    @property
    def shelved(self) -> bool:
        return self.shelving is not Shelving.Unshelved
