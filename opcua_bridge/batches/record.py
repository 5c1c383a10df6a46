"""What is kept of a batch. The field names are those of the stored JSON, so they never change."""

from dataclasses import dataclass, field
from typing import Any, Literal

from opcua_bridge.events import FieldValue
from opcua_bridge.history.trend import TrendPoint

ON_THE_CONTROLLER = "on the controller"
STATE = "ProgramState"
Ending = Literal["stopped", "completed", "EndBatch", "removed"]


@dataclass(kw_only=True)
class Alarm:
    name: str
    message: str
    severity: int
    start: float | None = None
    """Seconds since the batch began, as are all times within it. None if it was active before that."""
    end: float | None = None
    """None if it outlasted the batch."""


@dataclass(kw_only=True)
class Facts:
    """What the bridge notes as it happens."""

    id: int
    name: str
    device: str
    description: str
    model: str
    """Its title. `nodeset` is its name."""
    nodeset: str = ""
    by_program: bool
    """False if BeginBatch began it."""
    began: float
    """Seconds since 1970, as is `ended`. If the moment was not seen: when the bridge found it to be past."""
    beginning_seen: bool
    started_by: str | None = None
    """A user, or ON_THE_CONTROLLER; None if that is not known. Likewise `stopped_by`."""
    ended: float | None = None
    end_seen: bool = True
    stopped_by: str | None = None
    ending: Ending | None = None
    restarts: int = 0
    """How often the bridge was restarted during the batch."""
    measured: list[str]
    """The process value, or else the channels."""
    setpoint: str | None
    settings: list[str]
    """The recorded variables that can be changed on the panel."""
    lag: float
    """By how long the reading of the setpoint may be out of step with that of the program's state."""
    alarms_before: list[Alarm]


@dataclass(kw_only=True)
class Gap:
    start: float
    end: float | None = None
    statuses: list[int]


@dataclass(kw_only=True)
class Change:
    time: float
    took: float = 0.0
    by: str
    name: str
    """The name of the variable or the method."""
    is_call: bool = False
    old: FieldValue = None
    new: FieldValue = None
    confirmed: bool = True
    event: str = ""
    """The id of its audit record, in hexadecimal."""


@dataclass(kw_only=True)
class Course:
    """What is worked out from history, in as many steps as it takes."""

    until: int
    """The time in history up to which it has been worked out."""
    after_serial: int = 0
    """The serial number in history at which the clock was last set back."""
    set_back: float = 0.0
    """By how many seconds in all the clock was set back during the batch."""
    length: float = 0.0
    held: dict[str, FieldValue] = field(default_factory=dict)
    """The latest value of each variable, from which the next step goes on."""
    units: dict[str, str] = field(default_factory=dict)
    later_units: dict[str, tuple[float, str]] = field(default_factory=dict)
    """For each variable whose unit changed meanwhile: when it first did, and to what."""
    peaks: dict[str, tuple[float, int | float]] = field(default_factory=dict)
    deviation: tuple[float, float] | None = None
    """The time and size of the largest; positive above the setpoint."""
    states: list[tuple[float, str | None]] = field(default_factory=list)
    gaps: list[Gap] = field(default_factory=list)
    alarms: list[Alarm] = field(default_factory=list)
    changes: list[Change] = field(default_factory=list)
    panel_changes: list[Change] = field(default_factory=list)
    left_out: dict[str, int] = field(default_factory=dict)
    """By list, how many entries it had no room for."""


Curve = dict[str, list[TrendPoint]]


@dataclass
class Batch:
    facts: Facts
    program: dict[str, Any] | None
    """Its `number`, when it was read (`read_at`), the `recipe` and its `table`."""
    course: Course | None
    """None in a list, for a batch that is under way."""
    curve: Curve
