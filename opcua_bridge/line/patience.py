"""How long each reply is awaited, going by how its device has answered. Pure: the time is passed in."""

import math
from collections.abc import Callable

from opcua_bridge.driver import Reply
from opcua_bridge.line.attempts import Attempt
from opcua_bridge.line.gateway import Gateway
from opcua_bridge.line.schedule import Schedule
from opcua_bridge.line.station import Job, Station, smoothed
from opcua_bridge.line.wire import Heard, Patience

_SLOWEST_CHARACTER = 11 / 1200
_LEEWAY = 0.03
"""For an adapter's latency and a busy machine."""
_WATCH_EVERY = 32
"""A reply that is left lying until its usual time cannot show that the device has become quicker."""
_FULL_WAIT_EVERY, _FULL_WAIT_EVERY_IF_NEVER_HEARD = 6, 2


def usual_turnaround(station: Station) -> float:
    return max(station.timing.turnaround, station.turnaround or 0.0)


def _expected_turnaround(station: Station) -> float | None:
    """None if the reply is to be watched for from the start."""
    # Below zero, replies do not take the wire's time, as on Ethernet.
    if not 0 <= station.quickest < math.inf or station.counters.requests % _WATCH_EVERY == 0:
        return None
    return min(station.quickest, station.timing.turnaround)


class Waits:
    """A silent device's probe gives way to other work once the device's usual time is well past.

    In case it has come back slower than it was, some probes get the whole timeout. So does the next one, at
    once, if anything stray is heard.
    """

    def __init__(self, gateway: Gateway | None, schedule: Schedule, others_wait: Callable[[], bool]) -> None:
        self._gateway, self._schedule, self._others_wait = gateway, schedule, others_wait
        self._cut: dict[Job, float] = {}
        """Probes that gave way, and when their timeouts would have ended."""
        self._in_full: set[Job] = set()

    def patience(self, job: Job, attempt: Attempt, now: float) -> Patience:
        station, gateway = attempt.station, self._gateway
        most = station.timing.timeout
        if gateway is not None:
            # The site file need not know the rate behind a gateway, which may pass on only whole replies.
            slower_by = min(station.byte_time or 0.0, _SLOWEST_CHARACTER) - station.timing.character
            most = max(most + attempt.request.reply_size * max(slower_by, 0.0), gateway.wait(now))
            most += max(max(self._cut.values(), default=now) - now, 0.0)  # It may still wait for that probe.
        if job.deliver is not None:
            return Patience(most, None if job.period is None else _expected_turnaround(station))
        if gateway is not None and not gateway.queues_nothing(now):
            return Patience(most)
        every = _FULL_WAIT_EVERY_IF_NEVER_HEARD if station.turnaround is None else _FULL_WAIT_EVERY
        if job in self._in_full or job.failures % every == 1:
            self._in_full.discard(job)
            return Patience(most)
        return Patience(most, least=2 * usual_turnaround(station) + _LEEWAY, gives_way=self._others_wait)

    def note(self, job: Job, attempt: Attempt, heard: Heard, strays: int) -> None:
        station, request = attempt.station, attempt.request
        replied = isinstance(heard.verdict, Reply)
        if replied:
            took, size = heard.ended - heard.began, len(request.frame) + request.reply_size
            turnaround = took - size * station.timing.character
            station.turnaround = smoothed(station.turnaround, turnaround)
            station.quickest = min(station.quickest, turnaround)
            station.byte_time = smoothed(station.byte_time, took / size)
        if self._cut:
            if strays or heard.noise or (heard.data and not replied):
                for probe in self._cut:
                    self._in_full.add(probe)
                    probe.due = min(probe.due, self._cut[probe])
                    self._schedule.reconsider(probe)
                self._cut.clear()
            self._cut = {probe: until for probe, until in self._cut.items() if until > heard.ended}
        if heard.cut_short:
            self._cut[job] = heard.ended + heard.cut_short
