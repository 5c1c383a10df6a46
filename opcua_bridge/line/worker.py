"""One line's work. It takes its next job itself, so a busy event loop cannot slow it."""

import logging
import math
import time
from collections.abc import Callable

from opcua_bridge.driver import Cause, Incomplete, Read, Refusal, Reply
from opcua_bridge.line import diagnosis
from opcua_bridge.line.attempts import Attempt, Attempts, Trust, probe
from opcua_bridge.line.connection import Connection
from opcua_bridge.line.gateway import WITNESS_WAIT, Gateway
from opcua_bridge.line.outcomes import Outcomes, Post
from opcua_bridge.line.patience import Waits, usual_turnaround
from opcua_bridge.line.port import HangUpError, PortError
from opcua_bridge.line.schedule import Schedule
from opcua_bridge.line.station import Job, Name, Outcome, Priority, Station
from opcua_bridge.line.steps import Clock, Rest, Steps
from opcua_bridge.line.trace import Trace
from opcua_bridge.line.wire import Heard, Patience
from opcua_bridge.values import Status

log = logging.getLogger(__name__)

_NEXT_STEP_WAIT = {Priority.COMMAND: 0.02, Priority.STOP: 1.0}
"""How long the line is kept free for the next step of each."""
_FORGIVEN_HANG_UPS = 2
_USUAL_DELAY = 0.001


class Worker:
    """Its runner holds the line's lock between steps, so it sees changes only at a `yield`."""

    def __init__(
        self, name: Name, connection: Connection, post: Post, await_turn: Callable[[], bool], clock: Clock
    ) -> None:
        """`await_turn` is true if the event loop has to catch up, and then wakes the line later."""
        self.stations: list[Station] = []
        self.connection = connection
        self.schedule = Schedule()
        self.outcomes = Outcomes(self.schedule, post, clock)
        self.attempts = Attempts(network=connection.spec.network)
        self.trace = Trace(name)
        self.changed = False
        """Its jobs have, since the last one was picked."""
        self.closing = False
        self.held_up = 0.0
        """Seconds for which due work has waited for the processor."""
        self._name, self._await_turn, self._clock = name, await_turn, clock
        self._wire = connection.wire
        self._gateway = gateway = Gateway() if connection.spec.network else None
        if gateway is not None:
            self._wire.overhear = lambda data: gateway.overhear(data, clock())
        self._waits = Waits(gateway, self.schedule, lambda: self.closing or self.schedule.has_work(clock()))
        self._under_way = dict.fromkeys(_NEXT_STEP_WAIT, 0)
        self._kept_until = dict.fromkeys(_NEXT_STEP_WAIT, 0.0)
        self._quiet_until = self._busy_until = 0.0
        self._last_crash = ""

    def begin_command(self, priority: Priority) -> None:
        self._under_way[priority] += 1
        if priority is Priority.STOP:
            self._kept_until[priority] = self._clock() + _NEXT_STEP_WAIT[priority]

    def end_command(self, priority: Priority) -> None:
        self._under_way[priority] -= 1

    def _kept_for(self, priority: Priority) -> float:
        return self._kept_until[priority] if self._under_way[priority] else 0.0

    def run(self, delay: float) -> Steps[None]:
        yield from self._rest(delay)
        while not self.closing:
            try:
                yield from self._use_port()
            except PortError as error:
                if self.connection.problem is None:
                    log.error("%s: %s. The bridge keeps trying", self._name, error)
                yield from self._give_up(str(error))
            except Exception as error:
                if repr(error) != self._last_crash:
                    log.exception("%s: the line failed, and restarts", self._name)
                self._last_crash = repr(error)
                yield from self._give_up("the line is restarting after an internal error")
        self.refuse_all()
        yield from self.connection.close()

    def refuse_all(self) -> None:
        for job in [job for job in self.schedule.jobs if job.period is None]:
            self.outcomes.fail(job, Status.BadShutdown, "the bridge is stopping")

    def _urgent(self) -> bool:
        return self.closing or bool(self.schedule.stops)

    def _rest(self, seconds: float) -> Steps[None]:
        until = self._clock() + seconds
        while self._clock() < until and not self._urgent():
            yield Rest(until)

    def _give_up(self, problem: str) -> Steps[None]:
        self.connection.failed(problem)
        for station in self.stations:
            self.outcomes.lose(station, problem)
        for job in [job for job in self.schedule.jobs if job.period is None]:
            # A stop gets two: the first may be of the old port, or of an opening that began before it came.
            job.failures += 1
            if job.sent or job.failures > 1:
                self.outcomes.fail(job, Status.BadNoCommunication, problem)
        yield from self.connection.close(abruptly=True)
        yield from self._rest(self.connection.pause_after_failure)

    def _use_port(self) -> Steps[None]:
        connection, clock = self.connection, self._clock
        yield from connection.open()
        for station in self.stations:
            self.schedule.restart(station, clock())
        has_turn = False
        while not self.closing:
            self.changed = False
            # The choice is made during the gap, and made again if anything changes before the gap is over.
            now = max(clock(), self._wire.free_at)
            reserved_until, stopping_until = self._kept_for(Priority.COMMAND), self._kept_for(Priority.STOP)
            job = self.schedule.pick(
                now, reserved_until=reserved_until, stopping_until=max(stopping_until, self._quiet_until)
            )
            try:
                if self._gateway and (witness := self._witness(self._gateway, stopping_until, now)):
                    yield from self._ask_witness(self._gateway, witness)
                elif not isinstance(job, Job):
                    yield Rest(job)
                elif connection.outdated:
                    yield from connection.renew()
                elif connection.port is None:
                    yield from connection.open()
                elif job.station.driver.listens:
                    yield from self._listen(job)
                elif job.period is not None and not has_turn and self._await_turn():
                    yield Rest(math.inf)
                    self.held_up += max(clock() - now, 0.0)
                    has_turn = True
                elif (attempt := self.attempts.next_for(job, now)) is not None:
                    has_turn = False
                    yield from self._work_on(job, attempt)
            except HangUpError as error:
                yield from connection.hung_up(error)

    def _work_on(self, job: Job, attempt: Attempt) -> Steps[None]:
        station, operation, request, _ = attempt
        wire, clock = self._wire, self._clock
        # Waiting for a gap longer than the last device's is part of this exchange.
        began = max(clock(), self._busy_until)
        strays = yield from wire.prepare(station.timing)
        station.counters.noise_bytes += strays
        if self.changed:
            return  # The last moment at which a caller can take back its write, or a stop can pass.
        writes, was_sent = not isinstance(operation, Read), job.sent
        job.sent = was_sent or writes
        sent = clock()
        self.held_up += max(sent - wire.ready_at - _USUAL_DELAY, 0.0)
        try:
            heard = yield from wire.ask(
                request, station.timing, self._waits.patience(job, attempt, sent), writes=writes
            )
        except PortError as error:
            self._cut_off(job, attempt, error, sent, was_sent=was_sent)
            raise
        at = time.time()
        self._waits.note(job, attempt, heard, strays)
        self._account(attempt, heard, began, at)
        self.schedule.charge(self._busy_until - began)
        if job.priority in _NEXT_STEP_WAIT:
            self._kept_until[job.priority] = heard.ended + _NEXT_STEP_WAIT[job.priority]
        verdict = heard.verdict
        cause = verdict.cause if isinstance(verdict, Refusal) else None
        if cause is Cause.DAMAGED and job.deliver is not None and self.outcomes.postpone(job):
            return
        if not isinstance(verdict, Reply | Refusal) or cause in (Cause.UNREACHABLE, Cause.DAMAGED):
            self._unanswered(job, attempt, heard, cause)
            return
        if writes and wire.may_be_echo(request, heard) and station.probes:
            # Only a stop goes out on a port where no read has shown yet whether the adapter echoes.
            yield from self._ask_aside(probe(station, station.probes[0]), Patience(station.timing.timeout))
            if wire.echo_heard:
                self.outcomes.fail(job, Status.BadTimeout, "what came may be the adapter's echo")
                return
        trust = self.attempts.weigh(job, attempt, heard)
        if trust is Trust.REPEAT:
            self._let_reply_pass(attempt)
        self.outcomes.answered(job, attempt, heard, trust, at)

    def _account(self, attempt: Attempt, heard: Heard, began: float, at: float) -> None:
        station, verdict, gateway = attempt.station, heard.verdict, self._gateway
        self._busy_until = heard.ended + station.timing.gap
        station.counters.busy += self._busy_until - began
        self.connection.worked(station, heard=bool(heard.data))
        self.trace.record(attempt, heard, at, self.attempts.doubts)
        if gateway is None:
            return
        if isinstance(verdict, Incomplete):
            gateway.unanswered(station, attempt.request, heard.began)
            return
        if isinstance(verdict, Refusal) and verdict.cause is Cause.UNREACHABLE:
            gateway.unreachable(heard.began, heard.ended)
        gateway.answered()

    def _unanswered(self, job: Job, attempt: Attempt, heard: Heard, cause: Cause | None) -> None:
        if cause is not Cause.DAMAGED:
            self.attempts.unanswered(attempt, heard.began, heard.ended)
        reason = diagnosis.explain(attempt, heard, self.stations, network=self._gateway is not None)
        self.outcomes.unanswered(job, attempt, reason, heard.ended)
        self.connection.renew_if_mute(self.stations, for_stop=job.priority is Priority.STOP)

    def _cut_off(self, job: Job, attempt: Attempt, error: PortError, sent: float, *, was_sent: bool) -> None:
        if isinstance(error, HangUpError) and error.undelivered:
            job.sent = was_sent
            if job.withdrawn and not was_sent:
                self.outcomes.finish(job, job.withdrawn)
            return
        # The device knows nothing of this, and may answer once the port is back.
        self.attempts.unanswered(attempt, sent, sent)
        if not isinstance(error, HangUpError):
            return
        self._let_reply_pass(attempt)
        self.connection.carried(self._clock() - sent)
        job.hang_ups += 1
        if job.sent:
            self.outcomes.fail(job, Status.BadTimeout, diagnosis.HUNG_UP)
        elif job.hang_ups > _FORGIVEN_HANG_UPS or job.deliver is None:
            self.outcomes.unanswered(job, attempt, diagnosis.HUNG_UP, self._clock())

    def _let_reply_pass(self, attempt: Attempt) -> None:
        """Its true reply may be on the way, and must not meet the next request."""
        station = attempt.station
        self._quiet_until = self._clock() + station.timing.cost(attempt.request) + usual_turnaround(station)

    def _witness(self, gateway: Gateway, stopping_until: float, now: float) -> Station | None:
        witness = gateway.witness(self.stations, now)
        stop_is_next = self.schedule.stops or now < stopping_until
        return None if stop_is_next or self.connection.port is None else witness

    def _ask_witness(self, gateway: Gateway, station: Station) -> Steps[None]:
        attempt = probe(station, station.probes[0])
        usual = station.timing.cost(attempt.request) + usual_turnaround(station)

        def note(heard: Heard) -> None:
            delay = None if isinstance(heard.verdict, Incomplete) else heard.ended - heard.began - usual
            if not heard.cut_short:
                gateway.witnessed(station, delay, heard.began, heard.ended)

        yield from self._ask_aside(attempt, Patience(WITNESS_WAIT, gives_way=self._urgent), note)
        self.connection.renew_if_mute(self.stations, for_stop=False)

    def _ask_aside(
        self, attempt: Attempt, patience: Patience, note: Callable[[Heard], None] = lambda _: None
    ) -> Steps[None]:
        """An exchange that tells of the line. Nothing is concluded from it about the device."""
        timing, began = attempt.station.timing, self._clock()
        yield from self._wire.prepare(timing)
        if patience.gives_way and patience.gives_way():
            return
        try:
            heard = yield from self._wire.ask(attempt.request, timing, patience, writes=False)
        except PortError:
            note(Heard(Incomplete(), b"", began, self._clock()))
            self.attempts.unanswered(attempt, began, began)
            raise
        note(heard)
        self._account(attempt, heard, began, time.time())
        if not isinstance(heard.verdict, Reply):
            self.attempts.unanswered(attempt, heard.began, heard.ended)
        elif self.attempts.doubts:
            self._let_reply_pass(attempt)

    def _listen(self, job: Job) -> Steps[None]:
        station = job.station
        attempt = Attempt(station, job.operation, station.driver.request(job.operation))

        def wanted() -> bool:
            return station.enabled and not self.closing and not self.connection.outdated

        # Its job is due from the last sound record on, so a damaged one does not keep values Good for longer.
        overdue_at = job.due + station.timing.timeout
        deadline = self._clock() + station.timing.timeout if station.online is False else overdue_at
        heard = yield from self._wire.listen(attempt.request, station.timing, deadline, wanted)
        if not wanted():
            return
        at = time.time()
        station.counters.busy += heard.ended - heard.began + station.timing.gap
        self.connection.worked(station, heard=bool(heard.data))
        self.trace.record(attempt, heard, at, self.attempts.doubts)
        if isinstance(heard.verdict, Reply):
            self.outcomes.regain(station)
            self.outcomes.finish(job, Outcome(Status.Good, at, heard.verdict.values))
        elif heard.ended >= overdue_at:
            self.outcomes.lose(
                station, diagnosis.explain_no_record(station, heard, network=self._gateway is not None)
            )
            self.connection.renew_if_mute(self.stations, for_stop=False)
