"""Keeps a device's polls on its line, and hastens those that clients subscribe to or keep reading."""

import asyncio
import math
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import NamedTuple

from opcua_bridge.device.reading import polling
from opcua_bridge.device.reading.context import registers_of
from opcua_bridge.device.reading.planner import Planner
from opcua_bridge.device.reading.polling import Poll
from opcua_bridge.driver import Read
from opcua_bridge.line.line import Line
from opcua_bridge.line.station import Job, Outcome, Priority, Station
from opcua_bridge.nodeset.conditions import sources
from opcua_bridge.nodeset.model import Pace, Register, Variable
from opcua_bridge.site.model import DeviceSpec

LEASE = 90.0
"""For how long after a client's Read its values are kept as fresh as it asked for."""


class _Lease(NamedTuple):
    interval: float
    until: float


class Poller:
    def __init__(
        self,
        spec: DeviceSpec,
        line: Line,
        station: Station,
        deliver: Callable[[Read, Outcome], None],
        on_hastened: Callable[[], None],
    ) -> None:
        self._spec, self._model, self._line, self._station = spec, spec.model, line, station
        self._deliver, self._on_hastened = deliver, on_hastened
        self._jobs: dict[Poll, Job] = {}
        self._poll_of: Mapping[Register, Poll] = {}
        self._intervals: dict[Register, Counter[float]] = {}
        self._leases: dict[Register, _Lease] = {}
        self._hastening: asyncio.Handle | None = None

    @property
    def live_cost(self) -> float:
        return sum(job.cost for job in self._jobs.values() if job.priority is Priority.LIVE)

    def block_of(self, register: Register) -> Read | None:
        return poll.read if (poll := self._poll_of.get(register)) else None

    def is_polled(self, read: Read) -> bool:
        return any(poll.read == read for poll in self._jobs)

    def follow(self, planner: Planner) -> None:
        """A poll that is the same in the new plan keeps its rhythm."""
        polls, probes, self._poll_of = polling.plan_for(self._spec, planner)
        self._station.probes = probes or self._station.probes
        for poll in self._jobs.keys() - set(polls):
            self._line.withdraw(self._jobs.pop(poll))
        for poll in polls:
            if poll not in self._jobs:
                cost, deliver = planner.cost(poll.read), partial(self._deliver, poll.read)
                self._jobs[poll] = self._line.poll(self._station, *poll, cost, deliver)
        self._hasten()

    def withdraw(self) -> None:
        """The next `follow` reads everything anew."""
        while self._jobs:
            self._line.withdraw(self._jobs.popitem()[1])

    def subscribe(self, variable: Variable, interval: float) -> Callable[[], None]:
        """Returns what ends the subscription."""
        if not self._spec.fitted(variable):
            return lambda: None
        interval = max(interval, polling.shortest_interval(self._spec, variable))
        # Of what gives a value its meaning, only tables need this: the rest is polled anyway.
        shown = self._holding(variable)
        registers = [
            register
            for register in registers_of(self._model.with_sources([variable.name]))
            # A setting inside a live block counts too, as a refusal may split it off.
            if not any(
                v.pace is Pace.LIVE and self._spec.fitted(v) for v in self._model.readable_at[register]
            )
            and (register in shown or ((poll := self._poll_of.get(register)) and poll.period == math.inf))
        ]

        def count(change: int) -> None:
            for register in registers:
                intervals = self._intervals.setdefault(register, Counter())
                intervals[interval] += change
                if not intervals[interval]:
                    del intervals[interval]
                if not intervals:
                    del self._intervals[register]
            if registers:
                self._hasten_soon()

        count(+1)
        return partial(count, -1)

    def keep_fresh(self, variable: Variable, max_age: float) -> bool:
        """For a while, read it so often that it is never that old. True if that was being done already."""
        fastest, now = polling.shortest_interval(self._spec, variable), time.monotonic()
        if fastest >= max_age:
            return False
        # The rest of its age is for the wait until the line has time to spare.
        lease, kept = _Lease(max(min(max_age, LEASE) * 0.7, fastest), now + LEASE), True
        for register in variable.registers:
            running = self._leases.get(register)
            if running is None or lease.interval < running.interval:
                kept = False
                self._hasten_soon()
            if running is None or lease.interval <= running.interval:
                self._leases[register] = lease
        return kept

    def end_leases(self) -> None:
        now = time.monotonic()
        if over := [register for register, lease in self._leases.items() if lease.until < now]:
            for register in over:
                del self._leases[register]
            self._hasten()

    def subscribed(self) -> list[Register]:
        """Settings and tables, without those that come with the live values."""
        return self._slow(self._intervals)

    def idle(self, registers: Iterable[Register]) -> list[Register]:
        """Those that no poll reads at present."""
        polls = ((register, self._poll_of.get(register)) for register in registers)
        tables = ((register, poll) for register, poll in polls if poll and poll.period == math.inf)
        return [r for r, poll in tables if (job := self._jobs.get(poll)) and job.eager_period == math.inf]

    def _slow(self, registers: Iterable[Register]) -> list[Register]:
        return [r for r in registers if (poll := self._poll_of.get(r)) and poll.priority is not Priority.LIVE]

    def _holding(self, variable: Variable) -> set[Register]:
        """Its own registers, or those of the variables that it is derived from."""
        origins = (self._model.variables[name] for name in sources(variable.derived))
        return set(variable.registers).union(*map(self._holding, origins))

    def _hasten_soon(self) -> None:
        if self._hastening is None:
            self._hastening = asyncio.get_running_loop().call_soon(self._hasten)

    def _hasten(self) -> None:
        self._hastening = None
        asked = [(r, min(self._intervals[r])) for r in self.subscribed()]
        asked += [(r, self._leases[r].interval) for r in self._slow(self._leases)]
        periods: dict[Poll, float] = {}
        for register, interval in asked:
            poll = self._poll_of[register]
            periods[poll] = min(interval, periods.get(poll, math.inf))
        for poll, job in self._jobs.items():
            if job.eager_period != (period := periods.get(poll, math.inf)):
                self._line.hasten(job, period)
        self._on_hastened()
