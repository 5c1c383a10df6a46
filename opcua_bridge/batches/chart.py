"""A batch's curve as SVG, with its gaps and its alarms."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from opcua_bridge.batches import words
from opcua_bridge.batches.markup import Markup, tag
from opcua_bridge.batches.record import Batch, Course
from opcua_bridge.history.trend import TrendPoint

WIDTH, LEFT, RIGHT, TOP, BOTTOM = 720, 46, 24, 20, 24
ALARM_ROW = 15
MOST_ALARM_ROWS = 4
JOINED_WITHIN = 2.5
"""Readings in closer succession than this many seconds are joined; after a longer pause the value held."""

_DAY = 86400
_TIME_STEPS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, _DAY)


class _Axis(NamedTuple):
    low: float
    high: float
    first: float
    last: float
    """Where `low` and `high` are drawn."""

    def at(self, value: float) -> float:
        share = (min(max(value, self.low), self.high) - self.low) / (self.high - self.low)
        return self.first + share * (self.last - self.first)


def chart(batch: Batch, course: Course, names: Sequence[str], height: int) -> Markup:
    """Draw measured variables that have one unit, with the setpoint if there is one."""
    setpoint = batch.curve.get(batch.facts.setpoint or "", [])
    traces = [batch.curve[name] for name in names]
    alarms = list(dict.fromkeys(alarm.name for alarm in course.alarms))
    top = TOP + ALARM_ROW * min(len(alarms), MOST_ALARM_ROWS)
    levels = _levels([p.value for points in (*traces, setpoint) for p in points if p.value is not None])
    x = _Axis(0.0, max(course.length, 1.0), LEFT, WIDTH - RIGHT)
    y = _Axis(levels[0], levels[-1], top + height, top)
    unit = course.units.get(names[0], "")
    return tag(
        "svg",
        [_band("gap", x, gap.start, gap.end, top, height) for gap in course.gaps],
        tag("path.grid", d="".join(f"M{LEFT} {y.at(level):.1f}H{WIDTH - RIGHT}" for level in levels)),
        [tag("text.level", words.quantity(level), x=LEFT - 6, y=y.at(level) + 3.5) for level in levels],
        tag("text.level", unit, x=LEFT - 6, y=top - 10),
        _time_ticks(batch.facts.began, x, y),
        _alarms(course, alarms, x, y),
        tag("path.setpoint", d=_steps(setpoint, x, y, course.length)),
        [
            tag(f"path.value.c{batch.facts.measured.index(name)}", d=_steps(points, x, y, course.length))
            for name, points in zip(names, traces, strict=True)
        ],
        viewBox=f"0 0 {WIDTH} {top + height + BOTTOM}",
        role="img",
        aria_label=f"{', '.join(names)} during the batch",
    )


def _levels(values: list[float]) -> list[float]:
    """Round grid levels around these values, wide enough that a flickering last digit looks flat."""
    least, most = (min(values), max(values)) if values else (0.0, 1.0)
    span = max(most - least, abs(most) * 0.02) or 1.0
    power = 10.0 ** math.floor(math.log10(span / 6))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= span / 7)
    middle = (least + most) / 2
    first = math.floor((middle - span / 2) / step + 1e-9)
    last = math.floor((middle + span / 2) / step + 0.1) + 1
    return [count * step for count in range(first, last + 1)]


def _time_ticks(began: float, x: _Axis, y: _Axis) -> Iterator[Markup]:
    rough = x.high / 8
    step = next((step for step in _TIME_STEPS if step >= rough), math.ceil(rough / _DAY) * _DAY)
    offset = words.moment(began).utcoffset()
    tick = -(began + (offset.total_seconds() if offset else 0)) % min(step, _DAY)
    while tick <= x.high:
        time = words.moment(round(began + tick))
        is_midnight = (time.hour, time.minute, time.second) == (0, 0, 0)
        form = "%d %b" if is_midnight or step >= _DAY else "%H:%M:%S" if step < 60 else "%H:%M"
        yield tag("path.grid", d=f"M{x.at(tick):.1f} {y.last:.1f}V{y.first + 4:.1f}")
        yield tag("text.time", f"{time:{form}}", x=x.at(tick), y=y.first + 17.0)
        tick += step


def _band(kind: str, x: _Axis, start: float | None, end: float | None, top: float, height: float) -> Markup:
    left, right = x.at(start or 0.0), x.at(x.high if end is None else end)
    return tag(f"rect.{kind}", x=left, y=top, width=max(right - left, 1.5), height=height)


def _alarms(course: Course, names: list[str], x: _Axis, y: _Axis) -> Iterator[Markup]:
    """A row of bars for each alarm, named at its first bar. The last row takes all that are left over."""
    named: set[int] = set()
    for alarm in course.alarms:
        row = min(names.index(alarm.name), MOST_ALARM_ROWS - 1)
        top, left = y.last - 8 - ALARM_ROW * row, x.at(alarm.start or 0.0)
        yield _band("alarm", x, alarm.start, alarm.end, top, 4)
        if alarm.start is not None:
            yield tag("path.onset", d=f"M{left:.1f} {y.last:.1f}V{y.first:.1f}")
        if row not in named:
            named.add(row)
            text = (
                "Other alarms" if row == MOST_ALARM_ROWS - 1 and len(names) > MOST_ALARM_ROWS else alarm.name
            )
            yield tag("text.alarm", text, x=min(left, WIDTH - RIGHT - 6.0 * len(text)), y=top - 2.5)


def _steps(points: Sequence[TrendPoint], x: _Axis, y: _Axis, end: float) -> str:
    """Each value holds until the next point, and None lifts the pen."""
    moves: list[str] = []
    before = TrendPoint(0.0, None)
    for point in (*points, TrendPoint(end, None)):
        across = f"{x.at(point.time):.1f}"
        if point.value is None:
            moves.append("" if before.value is None else f"H{across}")
        elif before.value is None:
            moves.append(f"M{across} {y.at(point.value):.1f}")
        elif point.time - before.time < max(JOINED_WITHIN, 2 * x.high / WIDTH):
            moves.append(f"L{across} {y.at(point.value):.1f}")
        else:
            moves.append(f"H{across}V{y.at(point.value):.1f}")
        before = point
    return "".join(moves)
