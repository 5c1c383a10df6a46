"""Whose job goes next. Pure: the time is passed in.

A stop goes before all else. The other classes go in order of priority, and within a class the job with the
earliest deadline. So that none starves, a class that has to wait earns a share of the time that the others
use, and goes first once it is owed some.
"""

import heapq
import itertools
import math

from opcua_bridge.line.station import Job, Priority, Station, smoothed

_LIVE = Priority.LIVE
_SHARES = {Priority.CLIENT: 1.0, Priority.LIVE: 1.0, Priority.SETTING: 0.25, Priority.EAGER: 0.04}
_OWED_TO_INTERRUPT = 0.25
"""Seconds that a class must be owed to go ahead of a command, so that a usual write runs in one piece."""
_TOLERATED_DELAY = 0.25
"""The part of its period by which a live poll may be delayed by a slower class that uses idle time."""
_PATIENCE = 0.2
"""The part of its period for which a setting waits for a pause in which it delays no live poll at all."""
_FULL_AFTER = 2.0
"""After this many seconds without a pause, nothing waits for one."""
_GOLDEN_RATIO = 0.618034
"""Its multiples, without their whole parts, lie evenly however many there are."""
_FIRST_BACKOFF, _LONGEST_BACKOFF = 0.5, 10.0


class Schedule:
    def __init__(self) -> None:
        self.jobs: dict[Job, None] = {}
        self.stops: list[Job] = []
        """In order of arrival. They are in `jobs` too."""
        self._due: dict[Job, None] = {}
        self._shelf: list[tuple[float, int, Job]] = []
        """A heap of the others, by when to look at them again. Most are settings that are far off."""
        self._order = itertools.count()
        self._paced: set[Job] = set()
        """The live polls that have a period."""
        self._owed = dict.fromkeys(Priority, 0.0)
        self._waiting: list[Priority] = []
        self._running = Priority.COMMAND
        self._went_ahead = False
        self._last_pause = -math.inf
        self._settings_started = 0

    def add(self, job: Job) -> None:
        self.jobs[job] = None
        self.reconsider(job)
        if job.priority is Priority.STOP:
            self.stops.append(job)

    def remove(self, job: Job) -> None:
        self.jobs.pop(job, None)
        self._due.pop(job, None)
        self._paced.discard(job)
        job.shelved_until = math.inf
        if job in self.stops:
            self.stops.remove(job)

    def hasten(self, job: Job, period: float, now: float) -> None:
        job.eager_period = period
        job.eager_due = (now if job.last_done is None else job.last_done) + period
        self.reconsider(job)

    def reconsider(self, job: Job) -> None:
        """It may be due sooner than was thought, or wanted again."""
        if job in self.jobs:
            self._due[job], job.shelved_until = None, math.inf
            if job.priority is Priority.LIVE and job.period:
                self._paced.add(job)

    def _sort_out(self, now: float) -> float:
        """Leave in `_due` just what is. Returns when the next of the others may be."""
        due, shelf = self._due, self._shelf
        for job in [*due]:
            start = job.due if job.due < job.eager_due else job.eager_due
            start = job.not_before if job.not_before > start else start
            if start > now or not _wanted(job):
                del due[job]
                if now < start < math.inf:
                    job.shelved_until = start
                    heapq.heappush(shelf, (start, next(self._order), job))
        while shelf:
            start, _, job = shelf[0]
            if job.shelved_until == start:
                if start > now:
                    return start
                job.shelved_until = math.inf
                if _wanted(job):
                    due[job] = None
            heapq.heappop(shelf)
        return math.inf

    def has_work(self, now: float) -> bool:
        """Whether anything but a silent device's probe is due."""
        self._sort_out(now)
        return bool(self.stops) or any(job.deliver is not None for job in self._due)

    def pick(self, now: float, *, reserved_until: float = 0.0, stopping_until: float = 0.0) -> Job | float:
        """The job to do now, or else the time at which to ask again.

        Until `reserved_until` the line is kept free for a command's next step. Until `stopping_until` only
        stops may use it.
        """
        if self.stops:
            self._running, self._went_ahead = Priority.STOP, False
            due_stops = (stop for stop in self.stops if stop.not_before <= now)
            return next(due_stops, min(stop.not_before for stop in self.stops))
        if now < stopping_until:
            return stopping_until
        wake = self._sort_out(now)
        first: dict[Priority, tuple[float, Job]] = {}
        for job in self._due:
            priority, due = (job.priority, job.due) if job.due <= now else (Priority.EAGER, job.eager_due)
            if job.period and priority is _LIVE:
                due += job.period / 2  # Its deadline: a device with a short period cannot wait as long.
            elif job.period and priority is Priority.SETTING and job.last_done is not None:
                due += job.period * _PATIENCE
            if priority not in first or due < first[priority][0]:
                first[priority] = (due, job)
        if now < reserved_until and Priority.COMMAND not in first:
            return reserved_until
        if _LIVE not in first and self._paced:
            self._last_pause = now
        if not first:
            return wake
        if len(first) == 1 and _LIVE in first:
            self._running, self._went_ahead, self._waiting = _LIVE, False, [_LIVE]
            return first[_LIVE][1]
        return self._choose_class(first, now, wake)

    def _choose_class(self, first: dict[Priority, tuple[float, Job]], now: float, wake: float) -> Job | float:
        next_live, idle_until = (now, now) if _LIVE in first else self._pause_ends()
        if Priority.SETTING in first:
            deadline, setting = first[Priority.SETTING]
            deadline = min(deadline, self._last_pause + _FULL_AFTER)
            if now < deadline and now + setting.cost > next_live:
                del first[Priority.SETTING]
                wake = min(wake, deadline)
        ready = sorted(first)
        enough = _OWED_TO_INTERRUPT if Priority.COMMAND in first else 0.0
        owed = fitting = None
        for priority in reversed(ready):
            if self._owed[priority] > enough:
                owed = priority
            if priority <= _LIVE or now + first[priority][1].cost <= idle_until:
                fitting = priority
        chosen = fitting if owed is None else owed
        if chosen is None:
            return wake
        self._running, self._went_ahead, self._waiting = chosen, chosen is not fitting, ready
        return first[chosen][1]

    def _pause_ends(self) -> tuple[float, float]:
        """When the next live poll is due, and when one would be delayed by more than is tolerated."""
        due = overdue = math.inf
        for job in self._paced:
            if job.shelved_until < overdue and _wanted(job):
                due = min(due, job.shelved_until)
                overdue = min(overdue, job.shelved_until + (job.period or 0) * _TOLERATED_DELAY)
        return due, overdue

    def charge(self, seconds: float) -> None:
        """The job last picked has used the line for this long."""
        if len(self._waiting) == 1 and not any(self._owed.values()):
            return
        for priority, share in _SHARES.items():
            owed = self._owed[priority]
            if priority is self._running:
                owed = owed - seconds if self._went_ahead else max(owed - seconds, min(owed, 0.0))
            elif priority not in self._waiting:
                owed = min(owed, 0.0)
            elif priority > self._running or owed < 0:
                owed += seconds * share
            self._owed[priority] = owed

    def finish(self, job: Job, now: float) -> None:
        """Drop a single job, or set a poll's next time."""
        job.forget_tries()
        if job.period is None:
            self.remove(job)
            return
        job.eager_due = now + job.eager_period
        if job.shelved_until < math.inf:
            self.reconsider(job)
        if job.priority is Priority.LIVE:
            counters = job.station.counters
            counters.polls += 1
            counters.polling += job.cost
            if job.last_done is not None:
                counters.poll_period = smoothed(counters.poll_period, now - job.last_done)
            if job.period:
                counters.missed_polls += int(max(now - job.due - job.cost, 0) / job.period)
            # It keeps its rhythm, but never hurries to make up for lost periods.
            job.due = max(job.due + job.period, now)
        elif job.last_done is None:
            # All settings are first read at once. From then on they are spread out, so that live values
            # do not stumble once a minute.
            self._settings_started += 1
            job.due = now + job.period * (1 - self._settings_started * _GOLDEN_RATIO % 1 / 2)
        else:
            job.due = max(min(job.due, now) + job.period, now + job.period / 2)
        job.last_done = now

    def back_off(self, probe: Job, now: float) -> None:
        """Ask a silent device ever more rarely."""
        wait = _FIRST_BACKOFF * 2 ** min(probe.failures, 10)
        probe.due = now + min(wait, max(_LONGEST_BACKOFF - probe.station.timing.timeout, _FIRST_BACKOFF))
        probe.failures += 1
        self.reconsider(probe)

    def restart(self, station: Station, now: float) -> None:
        """Make all that is polled due, as nothing is known of a device that has been away."""
        polls = (job for job in self.jobs if job.station is station and job.period is not None)
        for position, job in enumerate(polls):
            job.forget_tries()
            job.last_done, job.not_before = None, 0.0
            # Devices that start together take turns, so each gets its first and most wanted blocks early.
            job.due = now - 0.1 + min(position, 100) / 1000 if job.period != math.inf else math.inf
            job.eager_due = now if job.eager_period < math.inf else math.inf
            self.reconsider(job)

    def set_paused(self, station: Station, paused: bool) -> None:
        station.paused = paused
        for job in self.jobs:
            if job.station is station and job.priority is _LIVE:
                self.reconsider(job)

    def single_jobs(self, station: Station) -> list[Job]:
        return [job for job in self.jobs if job.station is station and job.period is None]


def _wanted(job: Job) -> bool:
    station = job.station
    if job.deliver is None:
        return station.enabled and station.online is False
    if station.paused and job.priority is _LIVE:
        return False
    return station.enabled and (station.online is not False or station.driver.listens)
