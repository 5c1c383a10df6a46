"""The counts and rates of a device's or a line's exchanges, as variables."""

from collections import deque
from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple

from opcua_bridge.device.point import Point
from opcua_bridge.line.station import Counters
from opcua_bridge.values import Status


class Sample(NamedTuple):
    """The counters at one moment."""

    requests: int
    timeouts: int
    checksum_errors: int
    wrong_replies: int
    refusals: int
    noise_bytes: int
    polls: int
    missed_polls: int
    busy: float
    polling: float
    round_trip: float | None
    poll_period: float | None


_COUNTS = (
    "Requests",
    "Timeouts",
    "ChecksumErrors",
    "WrongReplies",
    "Refusals",
    "NoiseBytes",
    "Polls",
    "MissedPolls",
)
"""In the order of a sample's first fields."""
_NAMES = (*_COUNTS, "RoundTripTime", "PollPeriod", "Load", "ErrorRate")
_fields = attrgetter(*Sample._fields)


def sample_of(counters: Counters) -> Sample:
    return Sample._make(_fields(counters))


def total(samples: Sequence[Sample]) -> Sample:
    *amounts, round_trips, poll_periods = (
        zip(*samples, strict=True) if samples else [()] * len(Sample._fields)
    )
    return Sample._make([*map(sum, amounts), _mean(round_trips), _mean(poll_periods)])


def _mean(seconds: Sequence[float | None]) -> float | None:
    known = [value for value in seconds if value is not None]
    return sum(known) / len(known) if known else None


class Traffic:
    def __init__(self, points: Mapping[str, Point], folder: str, window: int) -> None:
        """Rates are taken over `window` samples."""
        self._points = [points[folder + name] for name in _NAMES]
        self._shown: Sequence[object] = [object()] * len(_NAMES)
        self.past: deque[tuple[float, Sample]] = deque(maxlen=window + 1)

    def publish(self, sample: Sample, now: float, at: float) -> None:
        """`now` is on a steady clock, and `at` on the wall's."""
        self.past.append((now, sample))
        then, before = self.past[0]
        failures = sample.timeouts + sample.checksum_errors + sample.wrong_replies
        failures -= before.timeouts + before.checksum_errors + before.wrong_replies
        values = (
            *sample[: len(_COUNTS)],
            None if sample.round_trip is None else _tenths(1000 * sample.round_trip),
            None if sample.poll_period is None else _tenths(1000 * sample.poll_period),
            _tenths(min(100 * (sample.busy - before.busy) / (now - then), 100)) if now > then else 0.0,
            _tenths(100 * failures / max(sample.requests - before.requests, failures)) if failures else 0.0,
        )
        for point, value, shown in zip(self._points, values, self._shown, strict=True):
            if value != shown:
                status = Status.BadWaitingForInitialData if value is None else Status.Good
                point.announce(point.store(value, status, at))
        self._shown = values


def _tenths(value: float) -> float:
    """Ten times as fast as round(value, 1), which goes by way of decimal digits."""
    return round(value * 10) / 10
