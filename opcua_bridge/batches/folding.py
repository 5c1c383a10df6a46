"""Works a batch's course and curve out from history.

It can stop anywhere and go on later. So a report can be made of a batch that is under way, and a long batch
can take in its oldest rows before they expire.
"""

import heapq
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, TypeVar

from opcua_bridge.batches.deeds import Deed, deed_of
from opcua_bridge.batches.record import ON_THE_CONTROLLER, STATE, Alarm, Change, Course, Curve, Facts, Gap
from opcua_bridge.events import Event
from opcua_bridge.history.meanings import Meanings
from opcua_bridge.history.reader import Reader, Series
from opcua_bridge.history.samples import BAD_NO_DATA, GOOD, LATEST, SECOND, Sample, microseconds
from opcua_bridge.history.trend import TrendPoint, thinned

T = TypeVar("T")

SAMPLES_PER_STEP = 10_000
MOST_POINTS = 2400
MOST_ENTRIES = 500
"""The most that each list of a course holds."""


class Rows(NamedTuple):
    """Where a batch lies among the serial numbers of history."""

    first: int
    last: int


def new_course(facts: Facts, reader: Reader, rows: Rows) -> tuple[Course, Curve]:
    """The course and curve as they stand at the batch's first moment."""
    step = reader.sql.execute("SELECT max(serial) FROM clock_steps WHERE serial <= ?", (rows.first,))
    course = Course(until=microseconds(facts.began), after_serial=step.fetchone()[0] or 0)
    course.alarms = [replace(alarm) for alarm in facts.alarms_before]
    curve: Curve = {name: [] for name in (*facts.measured, facts.setpoint) if name}
    Folding(facts, course, curve, reader, rows).take_values_in_force()
    return course, curve


class Folding:
    """Takes rows of history into the course and the curve that it is given, changing them in place."""

    def __init__(self, facts: Facts, course: Course, curve: Curve, reader: Reader, rows: Rows) -> None:
        self._facts, self._course, self._curve, self._reader, self._rows = facts, course, curve, reader, rows
        names = dict.fromkeys([*curve, STATE, *facts.settings])
        self._series = {name: reader.series(f"{facts.device}.{name}") for name in names}
        self._meanings = {name: Meanings(reader, f"{facts.device}.{name}") for name in names}
        self._began = microseconds(facts.began)
        # A start or a stop moves the setpoint, which may be read before or after the state that shows it.
        # The setpoint of the idle controller is no part of the batch.
        self._setpoint_until = LATEST if facts.ended is None else microseconds(facts.ended - facts.lag)
        self._setpoint_from = max(
            min(microseconds(facts.began + facts.lag), self._setpoint_until), self._began
        )
        self._has_own_setpoint = microseconds(facts.began + facts.lag) <= self._setpoint_until

    def step(self, goal: int) -> bool:
        """Go some way towards a time on the batch's latest clock. True once it is there."""
        course = self._course
        turn = self._reader.sql.execute(
            "SELECT serial, was, became FROM clock_steps WHERE serial > ? AND serial <= ? ORDER BY serial",
            (max(course.after_serial, self._rows.first), self._rows.last),
        ).fetchone()
        last_serial, stop = turn[:2] if turn else (self._rows.last, goal)
        reached = self._take_samples(stop, last_serial)
        self._take_events(reached, last_serial)
        course.until = max(reached, course.until)
        course.length = self._since_start(course.until)
        for name, points in self._curve.items():
            if len(points) > MOST_POINTS:
                self._curve[name] = thinned(points, 0.0, course.length, MOST_POINTS * 2 // 3)
            course.units[name] = course.units.get(name) or self._meanings[name].at(course.until).unit
        if turn and reached >= stop:
            course.set_back += (course.until - turn[2]) / SECOND
            course.after_serial, course.until = turn[0], turn[2]
            self.take_values_in_force()
        return not turn and reached >= stop

    def _since_start(self, time: int) -> float:
        return round((time - self._began) / SECOND + self._course.set_back, 3)

    def take_values_in_force(self) -> None:
        time, status = self._course.until, GOOD
        for name, series in self._series.items():
            is_early = name == self._facts.setpoint and time == self._began
            sample = series.in_force(self._setpoint_from if is_early else time)
            sample = (sample or Sample(0, 0, None, BAD_NO_DATA))._replace(time=time)
            self._take(name, sample)
            if name in self._facts.measured:
                status = status or sample.status
        self._judge(time, status)

    def _take_samples(self, stop: int, last_serial: int) -> int:
        """Returns the time up to which it got."""
        streams = [self._stream(name, series, stop, last_serial) for name, series in self._series.items()]
        moment, status = None, GOOD
        for count, (time, _, name, sample) in enumerate(heapq.merge(*streams)):
            # The values of one reply are judged together.
            if moment is not None and time != moment:
                self._judge(moment, status)
                if count >= SAMPLES_PER_STEP:
                    return moment
                status = GOOD
            moment = time
            self._take(name, sample)
            if name in self._facts.measured:
                status = sample.status
        if moment is not None:
            self._judge(moment, status)
        return stop

    def _stream(
        self, name: str, series: Series, stop: int, last_serial: int
    ) -> Iterator[tuple[int, int, str, Sample]]:
        is_setpoint = name == self._facts.setpoint
        for sample in series.during(self._course.until + 1, stop + 1):
            if not self._course.after_serial < sample.serial <= last_serial:
                continue
            is_early = sample.time <= self._setpoint_from and not self._course.set_back
            if not (
                is_setpoint and (is_early or (sample.status == GOOD and sample.time > self._setpoint_until))
            ):
                yield sample.time, sample.serial, name, sample

    def _take(self, name: str, sample: Sample) -> None:
        course, time, value = self._course, self._since_start(sample.time), sample.value
        meaning = self._meanings[name].at(sample.time)
        label = meaning.label(value)
        if name == STATE:
            state = None if value is None else label or str(value)
            if not course.states or course.states[-1][1] != state:
                self._list("states", course.states, (time, state))
        if name in self._facts.settings and value is not None:
            # Under a key of its own, as it is compared with the last Good value, also across a gap.
            if (old := course.held.get(f"set {name}", value)) != value:
                change = Change(time=time, by=ON_THE_CONTROLLER, name=name, old=old, new=value)
                self._list("changes", course.panel_changes, change)
            course.held[f"set {name}"] = value
        if (points := self._curve.get(name)) is not None:
            number = course.held[name] = None if label or isinstance(value, str) else value
            if number is not None or not points or points[-1].value is not None:
                points.append(TrendPoint(time, number))
            if number is not None:
                self._take_unit(name, time, meaning.unit)
            peak = course.peaks.get(name)
            if number is not None and name != self._facts.setpoint and (not peak or number > peak[1]):
                course.peaks[name] = time, number

    def _take_unit(self, name: str, time: float, unit: str) -> None:
        first = self._course.units[name] = self._course.units.get(name) or unit
        if unit and unit != first:
            self._course.later_units.setdefault(name, (time, unit))

    def _judge(self, moment: int, status: int) -> None:
        """Bring the gaps and the largest deviation up to this moment."""
        facts, course, time = self._facts, self._course, self._since_start(moment)
        measured = [course.held.get(name) for name in facts.measured]
        gap = course.gaps[-1] if course.gaps and course.gaps[-1].end is None else None
        if any(value is not None for value in measured):
            if gap:
                gap.end = time
        elif status and not gap:
            self._list("gaps", course.gaps, Gap(start=time, statuses=[status]))
        elif status and gap and status not in gap.statuses:
            gap.statuses.append(status)
        value, setpoint = measured[0] if measured else None, course.held.get(facts.setpoint or "")
        if self._has_own_setpoint and isinstance(value, int | float) and isinstance(setpoint, int | float):
            deviation = round(value - setpoint, 9)
            if not course.deviation or abs(deviation) > abs(course.deviation[1]):
                course.deviation = time, deviation

    def _take_events(self, stop: int, last_serial: int) -> None:
        course = self._course
        events = self._reader.events(self._facts.device, (course.until, LATEST), (stop, LATEST))
        for (moment, serial), event in events:
            if not course.after_serial < serial <= last_serial:
                continue
            if deed := deed_of(event):
                self._take_deed(deed, event, self._since_start(moment))
            elif "ActiveState/Id" in event.fields:
                self._take_alarm(event, self._since_start(moment))

    def _take_deed(self, deed: Deed, event: Event, time: float) -> None:
        changes = self._course.changes
        # The outcome replaces the record that was made, under the same id, when it was asked for.
        changes[:] = [change for change in changes if change.event != event.id.hex()]
        took = round(event.time - deed.asked, 3)
        is_the_start = deed.name == "StartProgram" and took >= time
        if not (deed.refused or is_the_start):
            change = Change(
                time=time,
                took=took,
                by=deed.user,
                name=deed.name,
                is_call=deed.is_call,
                old=deed.old,
                new=deed.new,
                confirmed=deed.confirmed,
                event=event.id.hex(),
            )
            self._list("changes", changes, change)

    def _take_alarm(self, event: Event, time: float) -> None:
        alarms, is_active = self._course.alarms, event.fields["ActiveState/Id"]
        alarm = Alarm(name=str(event.fields["ConditionName"]), message=event.message, severity=event.severity)
        listed = next((other for other in alarms if other.name == alarm.name and other.end is None), None)
        if listed and not is_active:
            listed.end = time
        elif is_active and not listed:
            self._list("alarms", alarms, replace(alarm, start=time))

    def _list(self, kind: str, entries: list[T], entry: T) -> None:
        """Append an entry. A full list loses one from its middle, which is counted under `kind`."""
        entries.append(entry)
        if len(entries) > MOST_ENTRIES:
            del entries[MOST_ENTRIES // 2]
            self._course.left_out[kind] = self._course.left_out.get(kind, 0) + 1
