"""Reads a device: takes the replies to its polls, and makes the reads that someone waits for."""

import time
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path

from opcua_bridge.device.point import Point
from opcua_bridge.device.reading import polling
from opcua_bridge.device.reading.fetcher import ROUNDS_TO_SETTLE, Fetcher
from opcua_bridge.device.reading.identity import Identity
from opcua_bridge.device.reading.lessons import SILENCE, Lessons
from opcua_bridge.device.reading.poller import Poller
from opcua_bridge.device.reading.tracker import Tracker
from opcua_bridge.driver import Cause, Operation, Read
from opcua_bridge.line.line import Line
from opcua_bridge.line.station import Outcome, Priority, Station
from opcua_bridge.nodeset.image import Image
from opcua_bridge.nodeset.model import Register
from opcua_bridge.nodeset.probes import NOT_THERE
from opcua_bridge.site.model import DeviceSpec
from opcua_bridge.values import OperationError, Status


class Reader:
    def __init__(
        self,
        spec: DeviceSpec,
        line: Line,
        on_contact: Callable[[bool, str], None],
        *,
        shares_line: bool,
        state_dir: Path,
        wrong_device: Point,
        enabled: bool = True,
    ) -> None:
        self._spec, self._model, self._line = spec, spec.model, line
        planner = polling.planner_for(spec, shares_line=shares_line)
        self.station = Station(
            spec.name,
            planner.driver(spec.address, spec.model.link.dialect),
            planner.timing,
            spec.model.link.retries,
            is_secret=self._touches_secret,
            on_contact=on_contact,
            enabled=enabled,
        )
        self._poller = Poller(spec, line, self.station, self._take_poll, self._fetch_subscribed)
        self.tracker = Tracker(spec, self._poller.subscribe, lambda: self._fetcher.start())
        self._fetcher: Fetcher = Fetcher(spec, self, self._poller)
        self.refresh, self.fetch = self._fetcher.refresh, self._fetcher.fetch
        self.older_than = self._fetcher.older_than
        self._lessons = Lessons(spec, planner, self._answers, self._replan)
        self._identity = Identity(
            spec,
            state_dir,
            wrong_device,
            partial(line.ask, self.station),
            self.tracker,
            self._on_identity,
            listens=planner.driver.listens,
        )
        self.in_contact = self._closed = False
        self._early: dict[Read, tuple[Outcome, float]] | None = {}
        """Polls that came before the device was identified, and when. None if some were thrown away."""
        self._looks: list[set[Register]] = []
        """What is being read for callers. It must not expire before the last block has come."""
        self._replan()
        line.attach(self.station)

    @property
    def live_cost(self) -> float:
        """The line's time that one round of live values takes."""
        return self._poller.live_cost

    @property
    def can_be_asked(self) -> bool:
        return not (self.station.driver.listens or self._identity.barred or self._line.refusal(self.station))

    @property
    def ignored(self) -> frozenset[Register]:
        """What the device never answers for."""
        return self._lessons.planner.ignored

    def polls_paused(self) -> AbstractContextManager[None]:
        return self._line.pause(self.station)

    def share_line(self, shared: bool) -> None:
        """A neighbour has come, or the last has gone."""
        planner = polling.planner_for(self._spec, shares_line=shared)
        self._line.retime(self.station, planner.timing)
        self._lessons.retime(planner)

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        self._forget_contact()
        self._poller.withdraw()
        self._line.detach(self.station)
        self._fetcher.close()

    def _replan(self) -> None:
        self._poller.follow(self._lessons.planner)

    def _touches_secret(self, operation: Operation) -> bool:
        secrets = self._model.secret_registers
        return bool(secrets) and not secrets.isdisjoint(self._model.registers_in(operation))

    # Contact

    @property
    def _trusted(self) -> bool:
        """Replies that were under way when this ended are not published."""
        return self.in_contact and self._identity.admitted

    def gain_contact(self) -> None:
        if self._closed:
            return
        self.in_contact = True
        self.tracker.resume()
        self._identity.begin()
        if self._identity.admitted:
            self._on_identity()

    def lose_contact(self, status: Status) -> None:
        """All values have this status until they are read again."""
        self._forget_contact()
        self.tracker.reset(status)

    def _forget_contact(self) -> None:
        self.in_contact, self._early = False, {}
        self._identity.end()
        self._lessons.suspend()

    def _on_identity(self) -> None:
        early, self._early = self._early, None
        if self._identity.barred:
            self._lessons.suspend()
            self.tracker.reset(Status.BadConfigurationError)
            return
        if early is None:
            self.tracker.resume()
            self._poller.withdraw()
            self._replan()
        for read, (outcome, arrived) in (early or {}).items():
            self._take_poll(read, outcome, arrived)
        self._lessons.resume()
        self._fetch_subscribed()

    def _fetch_subscribed(self) -> None:
        if self._trusted:
            self._fetcher.fetch_subscribed()

    async def admit(self, priority: Priority) -> None:
        """Raises OperationError unless what answers at its address may be read and written."""
        if self._identity.admitted:
            return
        if priority is Priority.STOP:
            await self._identity.admit_stop()
        elif refusal := self._line.refusal(self.station):
            raise OperationError(refusal.status, f"{self._spec.name} cannot be reached: {refusal.reason}")
        else:
            await self._identity.admit()

    # Replies

    def _take_poll(self, read: Read, outcome: Outcome, arrived: float | None = None) -> None:
        if self._trusted:
            if outcome.values:
                self._take(read, None, outcome, arrived)
            elif self._poller.is_polled(read):
                self._take_failure(read, outcome)
        elif self.in_contact and self._early is not None:
            self._early.pop(read, None)  # Their order tells which confirms which.
            self._early[read] = outcome, time.monotonic()

    def _take(
        self, read: Read, expected: Image | None, outcome: Outcome, arrived: float | None = None
    ) -> None:
        if outcome.values and self._trusted:
            self.tracker.take(read, outcome.values, outcome.time, expected=expected, arrived=arrived)
            self._lessons.answered(read)

    def _take_failure(self, read: Read, outcome: Outcome) -> bool:
        """True if the block is split, so that its parts are still to be read."""
        if outcome.status not in (Status.Good, Status.BadNoCommunication):
            return False
        fault = _fault_of_block(outcome)
        if fault is Status.BadConfigurationError and self._was_answered(read):
            self._identity.doubt()
        split = fault is not None and self._lessons.failed(read, fault)
        # The parts of a refused block follow at once. After silence they take timeouts.
        if not split or fault is SILENCE:
            status = fault or (SILENCE if outcome.refusal is Cause.DAMAGED else Status.BadDeviceFailure)
            self.tracker.take(read, (status,) * read.count, outcome.time)
        return split

    def _was_answered(self, read: Read) -> bool:
        held = self.tracker.image.registers
        return any(not isinstance(held.get(r, SILENCE), Status) for r in self._model.registers_in(read))

    async def _answers(self, read: Read) -> bool:
        take = partial(self._take, read, None)
        return bool((await self._line.ask(self.station, read, Priority.EAGER, take, once=True)).values)

    # Reads that someone waits for

    async def read(
        self,
        registers: Iterable[Register],
        priority: Priority,
        *,
        expected: Image | None = None,
        on_progress: Callable[[float], None] | None = None,
        insist: bool = True,
    ) -> None:
        """Read these now. Raises OperationError if there is no answer; a refusal shows in the image.

        Without `insist`, so does a register that the device ignores while it answers others.
        """
        missing = set(registers)
        total = len(missing)
        queue: list[tuple[Read, Read | None]] = []
        """Each read, with the failed one that it replaces."""
        if missing:
            await self.admit(priority)
        while missing:
            planner = self._lessons.planner
            # What others depend on goes last, so that it confirms the values before it.
            queue = queue or [(r, None) for r in sorted(planner.plan(missing), key=self._gives_meaning)]
            read, failed = queue.pop(0)
            if not (inside := missing.intersection(planner.covered(read))):
                continue
            if insist or (read.area, read.address) not in planner.ignored:
                outcome = await self._ask(read, priority, expected)
            else:
                outcome = Outcome(SILENCE, time.time())
            if outcome.values:
                if failed:
                    self._lessons.takes_only(read, failed)
            elif _fault_of_block(outcome) and (blocks := self._polled_instead_of(read, inside)):
                queue[:0] = [(block, read) for block in blocks]
                continue
            elif self._take_failure(read, outcome):
                queue.clear()
                continue
            elif outcome.status is not Status.Good and insist:
                raise self._unreadable(outcome)
            missing -= inside
            if on_progress:
                on_progress(1 - len(missing) / total)

    async def _ask(self, read: Read, priority: Priority, expected: Image | None) -> Outcome:
        """Raises OperationError if the device as a whole is out of reach."""
        outcome = await self._line.ask(self.station, read, priority, partial(self._take, read, expected))
        if (
            outcome.status not in (Status.Good, SILENCE)
            or not self.in_contact
            or self._line.refusal(self.station)
        ):
            raise self._unreadable(outcome)
        if not self._trusted:
            await self.admit(priority)
            await self._identity.admit()
            return await self._ask(read, priority, expected)
        return outcome

    def _unreadable(self, outcome: Outcome) -> OperationError:
        reason = outcome.reason or "it does not answer"
        return OperationError(outcome.status or SILENCE, f"{self._spec.name} cannot be read: {reason}")

    def _polled_instead_of(self, read: Read, registers: set[Register]) -> list[Read]:
        """A read that the polls never make proves nothing against its registers."""
        blocks = dict.fromkeys(map(self._poller.block_of, sorted(registers)))
        if None in blocks or self._poller.is_polled(read):
            return []
        return sorted((block for block in blocks if block), key=self._gives_meaning)

    def _gives_meaning(self, read: Read) -> bool:
        return polling.gives_meaning(self._model, read)

    async def look(
        self, registers: set[Register], priority: Priority, on_progress: Callable[[float], None] | None = None
    ) -> Image:
        """Read these now, and whatever they need to be published. Returns a copy of the image."""
        holds = self.tracker.holds
        self._looks.append(registers)
        try:
            await self.read(registers, priority, on_progress=on_progress)
            # What a write is about to replace would otherwise never reach clients and history.
            for _ in range(ROUNDS_TO_SETTLE):
                await self.read(holds.awaited(registers), priority)
            await self.read(registers & holds.outdated(), priority)
        finally:
            self._looks.remove(registers)
        return self.tracker.image.copy()

    def expire_tables(self) -> None:
        self._poller.end_leases()
        self.tracker.expire(
            register
            for register in self._poller.idle(self.tracker.image.registers)
            if self.tracker.age(register) > polling.SETTING_PERIOD
            and not any(register in look for look in self._looks)
        )


def _fault_of_block(outcome: Outcome) -> Status | None:
    """The status for a failure that may lie with one register of the block. The device itself is there."""
    if outcome.refusal in NOT_THERE:
        return Status.BadConfigurationError
    if outcome.refusal is Cause.FAILURE:
        return Status.BadDeviceFailure
    return SILENCE if outcome.status is SILENCE else None
