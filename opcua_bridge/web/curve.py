"""A recipe as a ramp and soak curve, by the roles that the nodeset's `curve` gives its fields."""

from collections.abc import Mapping
from typing import NamedTuple

from opcua_bridge.device.programs import Recipe, Row, steps_in_use
from opcua_bridge.nodeset.model import Program

DAY = 86400.0
_SECONDS = {"ms": 0.001, "s": 1.0, "min": 60.0, "h": 3600.0}
_ROOM_TEMPERATURE = {"°C": 20.0, "°F": 68.0, "K": 293.0}


class Segment(NamedTuple):
    step: int
    """As the panel counts."""
    start: float
    end: float
    """Seconds, as is `start`: since the program began, or since midnight."""
    first: float
    last: float
    """The setpoint at its start and at its end."""
    assumed: bool = False
    """The recipe does not tell where it begins."""
    note: str = ""
    """A code that stands in place of a time, such as Hold."""


def segments(program: Program, recipe: Recipe) -> list[Segment]:
    """Empty if there is nothing to draw."""
    fields = _Fields(program.curve, recipe["units"])
    steps = steps_in_use(program, recipe)
    if "target" not in program.curve:
        return []
    return _schedule(fields, steps) if "time_of_day" in program.curve else _ramps_and_soaks(fields, steps)


class _Fields(NamedTuple):
    keys: Mapping[str, str]
    units: Mapping[str, str]

    def unit(self, role: str) -> str:
        return self.units.get(self.keys.get(role, ""), "")

    def number(self, row: Row, role: str) -> float | None:
        value = row.get(self.keys.get(role, ""))
        return float(value) if isinstance(value, int | float) else None

    def code(self, row: Row, role: str) -> str:
        value = row.get(self.keys.get(role, ""))
        return value if isinstance(value, str) else ""

    def seconds(self, row: Row, role: str) -> float:
        return max(self.number(row, role) or 0.0, 0.0) * _SECONDS.get(self.unit(role), 60.0)

    def ramp_seconds(self, row: Row, rise: float) -> float:
        if rate := self.number(row, "rate"):
            return abs(rise / rate) * _SECONDS.get(self.unit("rate").rpartition("/")[2], 60.0)
        return self.seconds(row, "ramp_time")


def _ramps_and_soaks(fields: _Fields, steps: Mapping[int, Row]) -> list[Segment]:
    drawn: list[Segment] = []
    now, level, assumed = 0.0, _ROOM_TEMPERATURE.get(fields.unit("target"), 0.0), True
    for step, row in steps.items():
        if delay := fields.seconds(row, "delay"):
            drawn.append(Segment(step, now, now + delay, level, level, assumed))
            now += delay
        if (target := fields.number(row, "target")) is not None:
            ramp = fields.ramp_seconds(row, target - level)
            drawn.append(Segment(step, now, now + ramp, level, target, assumed))
            now, level, assumed = now + ramp, target, False
        soak, code = fields.seconds(row, "soak_time"), fields.code(row, "soak_time")
        if soak or code:
            drawn.append(Segment(step, now, now + soak, level, level, assumed, code))
            now += soak
    return drawn


def _schedule(fields: _Fields, steps: Mapping[int, Row]) -> list[Segment]:
    """Each target holds until the next begins. The time before the first is left undrawn."""
    changes = sorted(
        (min(fields.seconds(row, "time_of_day"), DAY), step, target)
        for step, row in steps.items()
        if (target := fields.number(row, "target")) is not None
        and fields.number(row, "time_of_day") is not None
    )
    ends = [*(start for start, _, _ in changes[1:]), DAY]
    return [
        Segment(step, start, end, target, target)
        for (start, step, target), end in zip(changes, ends, strict=False)
    ]
