"""A device as its line sees it, and the jobs that are done for it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

from opcua_bridge.driver import Cause, Driver, Operation, Raw, Read
from opcua_bridge.line.timing import Timing
from opcua_bridge.values import Status


@dataclass(slots=True)
class Counters:
    """Written by the line; anyone may look."""

    requests: int = 0
    timeouts: int = 0
    checksum_errors: int = 0
    wrong_replies: int = 0
    refusals: int = 0
    noise_bytes: int = 0
    polls: int = 0
    """Reads of live values."""
    missed_polls: int = 0
    """Periods that passed without their read."""
    busy: float = 0.0
    """Seconds of the line's time."""
    polling: float = 0.0
    """The part of that which went into live values, going by their usual cost."""
    round_trip: float | None = None
    poll_period: float | None = None
    """Seconds, smoothed; as is `round_trip`."""


@dataclass(slots=True)
class Name:
    """A line's, for the log. A reload may change it."""

    text: str

    def __str__(self) -> str:
        return self.text


def smoothed(average: float | None, sample: float) -> float:
    return sample if average is None else average + (sample - average) / 4


@dataclass(slots=True, eq=False)
class Station:
    name: str
    driver: Driver
    timing: Timing
    retries: int = 2
    probes: Sequence[Read] = ()
    """Harmless reads of different sizes, cheapest first, to see whether it answers, and to what."""
    is_secret: Callable[[Operation], bool] = lambda _: False
    on_contact: Callable[[bool, str], None] = lambda *_: None
    """Called on the event loop when it begins or ceases to answer, with the cause."""
    counters: Counters = field(default_factory=Counters)

    # The line keeps the rest, under its lock.
    enabled: bool = True
    online: bool | None = None
    unanswered: list[Operation] = field(default_factory=list)
    """Its failed exchanges in a row, until it counts as gone."""
    turnaround: float | None = None
    byte_time: float | None = None
    """As its replies have shown them: the time beyond the wire's, and the whole time for each byte."""
    quickest: float = math.inf
    """The shortest turnaround that it has shown."""
    paused: bool = False
    """Its live values are not polled for the moment."""


class Priority(IntEnum):
    STOP = 0
    """Goes next whatever waits, and even to a device that is believed silent."""
    COMMAND = 1
    """A write, and the reads that belong to it."""
    CLIENT = 2
    """A read that someone waits for."""
    LIVE = 3
    SETTING = 4
    EAGER = 5
    """A subscribed setting or table, ahead of its time."""


class Outcome(NamedTuple):
    status: Status
    """Good if the device answered, even with a refusal. BadTimeout: a write was sent, with unknown result."""
    time: float
    values: tuple[Raw, ...] = ()
    refusal: Cause | None = None
    reason: str = ""


@dataclass(slots=True, eq=False)
class Job:
    """One operation; a poll if it has a period. Times are on the line's clock."""

    station: Station
    operation: Operation
    priority: Priority
    deliver: Callable[[Outcome], None] | None
    """Called on the event loop. None for the line's own probe of a silent device."""
    period: float | None = None
    """Infinite for a table that is read only while it is subscribed."""
    eager_period: float = math.inf
    cost: float = 0.0
    due: float = 0.0
    eager_due: float = math.inf
    not_before: float = 0.0
    """Holds it back without costing it its place."""
    shelved_until: float = math.inf
    """The schedule's own."""
    last_done: float | None = None
    once: bool = False
    """As `Line.ask` describes it."""
    sent: bool = False
    """It is a write that has gone out, and the device has not said that it did nothing."""
    withdrawn: Outcome | None = None
    """It must not go out again, and ends so if it has done nothing."""
    finished: bool = False

    # Of the tries since it was last done.
    failures: int = 0
    postponements: int = 0
    hang_ups: int = 0
    probes: int = 0
    candidate: object = None
    """An answer that may have been another request's."""
    agreements: int = 0
    disagreements: int = 0

    def forget_tries(self) -> None:
        self.failures = self.postponements = self.hang_ups = self.probes = 0
        self.candidate, self.agreements, self.disagreements = None, 0, 0
