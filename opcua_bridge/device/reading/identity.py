"""Tells whether what answers at a device's address is still its model, before anything is shown or written.

Our `identify` tests rest on assumptions, so they are held only against a device that has passed them once.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from enum import Enum, auto
from itertools import filterfalse
from pathlib import Path
from typing import NamedTuple, Protocol

from opcua_bridge.device.point import Point
from opcua_bridge.device.reading.passes import PassRecord
from opcua_bridge.device.reading.tracker import Tracker
from opcua_bridge.driver import Read, address_text
from opcua_bridge.line.station import Outcome, Priority
from opcua_bridge.nodeset.model import Probe
from opcua_bridge.nodeset.probes import NOT_THERE, fits, read_of, with_swapped_bytes
from opcua_bridge.site.model import DeviceSpec
from opcua_bridge.values import OperationError, Status

log = logging.getLogger(__name__)

START_UP_TIME = 5.0
"""For this long after contact, a refusal or silence may only mean that the device is still starting."""
RECHECK = 0.5
_RECHECK_WRONG = 2.0
_LONGEST_RECHECK = 600.0
ROUTINE = 60.0
"""Cables can be swapped between two polls, so a device that has passed is tested again this often."""


class Result(Enum):
    PASSED = auto()
    UNANSWERED = auto()
    REFUSED = auto()
    DIFFERS = auto()


class _Finding(NamedTuple):
    result: Result
    evidence: str = ""

    @property
    def failed(self) -> bool:
        return self.result in (Result.REFUSED, Result.DIFFERS)


class Ask(Protocol):
    def __call__(self, read: Read, priority: Priority, /, *, once: bool) -> Awaitable[Outcome]: ...


class Identity:
    def __init__(
        self,
        spec: DeviceSpec,
        state_dir: Path,
        trouble: Point,
        ask: Ask,
        tracker: Tracker,
        on_change: Callable[[], None],
        *,
        listens: bool,
    ) -> None:
        """`on_change` is called when `admitted` or `barred` turns true."""
        self._spec, self._trouble, self._ask, self._on_change = spec, trouble, ask, on_change
        self._tracker = tracker
        # A device that talks unasked takes no questions, and no writes either.
        self._probes = () if listens else spec.model.probes
        self._record = PassRecord(spec, state_dir)
        self.admitted = not self._probes
        """The device may be shown and written."""
        self.barred = False
        """The device may be neither shown nor written. While neither flag is set, it awaits its tests."""
        self._complaint = ""
        """The alarm's message, which only a pass clears."""
        self._warned = False
        self._decided, self._doubted = asyncio.Event(), asyncio.Event()
        self._examiner: asyncio.Task[None] | None = None
        if self._probes and self._record.passed:
            trouble.set_bad(Status.BadWaitingForInitialData)  # So an alarm from before a restart holds.

    def begin(self) -> None:
        """Start examining, as something answers at the address."""
        if self._probes and self._examiner is None:
            self._examiner = asyncio.create_task(self._watch())

    def doubt(self) -> None:
        """Examine the device again at once, as it has refused what it used to answer."""
        self._doubted.set()

    def end(self) -> None:
        """Forget the verdict: contact is lost, and what comes back may be another device."""
        if self._examiner:
            self._examiner.cancel()
        self._examiner, self.admitted, self.barred = None, not self._probes, False
        self._wake_waiters()

    async def admit(self) -> None:
        """Wait for the examination. Raises OperationError unless the device may be shown and written."""
        if not (self.admitted or self.barred):
            await self._decided.wait()
        if self.barred:
            raise self._refusal()
        if not self.admitted:
            raise OperationError(Status.BadNoCommunication, f"{self._spec.name} does not answer")

    async def admit_stop(self) -> None:
        """Run the tests at a stop's priority. Raises OperationError only if the device has failed them."""
        if self._record.passed:
            finding = await self._examine(Priority.STOP, thorough=False)
            if finding.failed:
                # That may have been the late reply to another request.
                finding = await self._examine(Priority.STOP, thorough=False, once=False)
            if finding.failed or (self._complaint and finding.result is Result.UNANSWERED):
                raise self._refusal()
            if finding.result is Result.UNANSWERED:
                return  # Enough for a stop, but not for showing its values.
        if self._examiner:
            self._decide(admitted=True)  # For the stop's own reads. The examination goes on.

    def _refusal(self) -> OperationError:
        cause = self._complaint or f"what answers at its address is no {self._spec.model.title}"
        return OperationError(Status.BadConfigurationError, f"{self._spec.name} is left alone: {cause}")

    async def _watch(self) -> None:
        while True:
            await self._examine_until_passed()
            await self._until_it_fails()

    async def _until_it_fails(self) -> None:
        while True:
            self._doubted.clear()
            await self._record.note_pass()  # In every round, in case the disk was full.
            with suppress(TimeoutError):
                await asyncio.wait_for(self._doubted.wait(), ROUTINE)
            if self._doubted.is_set():
                finding = await self._examine(Priority.CLIENT, thorough=False)
            else:
                finding = await self._examine(Priority.EAGER, thorough=False, skip=self._passed_in_a_poll)
            if finding.failed:
                return

    def _passed_in_a_poll(self, probe: Probe) -> bool:
        """Most tests are of settings, which are read as often anyway."""
        image, variable = self._tracker.image, probe.variable
        recent = all(self._tracker.age(register) < 1.25 * ROUTINE for register in variable.registers)
        return recent and bool(probe.test.holds(*image.decode(variable)))

    async def _examine_until_passed(self) -> None:
        began, pause, before = time.monotonic(), RECHECK, None
        while True:
            finding = await self._examine(Priority.CLIENT, thorough=self._record.passed)
            if finding.result is Result.PASSED:
                break
            started = time.monotonic() - began >= START_UP_TIME
            # One reply is not enough for an alarm.
            sure = finding.failed and finding.result is before and (started or before is Result.DIFFERS)
            before = finding.result
            if not self._record.passed:
                self._decide(admitted=True)
                if sure:
                    self._warn(finding)
            elif finding.failed or self._complaint:
                self._decide(admitted=False)
                if sure:
                    self._complain(finding)
            elif started:
                self._decide(admitted=True)
            if started or sure:
                pause = min(2 * pause, _RECHECK_WRONG if self.barred else _LONGEST_RECHECK)
            await asyncio.sleep(pause)
        if self._complaint:
            log.info("%s passes as a %s again", self._spec.name, self._spec.model.title)
        self._decide(admitted=True)

    async def _examine(
        self,
        priority: Priority,
        *,
        thorough: bool,
        once: bool = True,
        skip: Callable[[Probe], bool] = lambda _: False,
    ) -> _Finding:
        """Run the tests. Returns the gravest finding if `thorough`, and else the first."""
        model, gravest = self._spec.model, _Finding(Result.PASSED)
        for probe in filterfalse(skip, self._probes):
            read = read_of(probe)
            outcome = await self._ask(read, priority, once=once)
            answer, address = outcome.values or outcome.refusal, address_text(read.address)
            if not outcome.values and outcome.refusal not in NOT_THERE:
                finding = _Finding(Result.UNANSWERED)
            # Some panels can swap the bytes of each word, which makes no other model of it.
            elif fits(model, probe, answer) or fits(with_swapped_bytes(model), probe, answer):
                continue
            elif outcome.values:
                return _Finding(Result.DIFFERS, f"address {address} holds another value than that model's")
            else:
                finding = _Finding(Result.REFUSED, f"it refuses address {address}")
            if not thorough:
                return finding
            gravest = gravest if gravest.failed else finding
        return gravest

    def _decide(self, *, admitted: bool) -> None:
        if admitted:
            self._complaint = ""
            self._trouble.set_good("")
        if (self.admitted, self.barred) != (admitted, not admitted):
            self.admitted, self.barred = admitted, not admitted
            self._on_change()
            self._wake_waiters()

    def _wake_waiters(self) -> None:
        self._decided.set()
        self._decided = asyncio.Event()

    def _warn(self, finding: _Finding) -> None:
        if not self._warned:
            self._warned = True
            log.warning(
                "%s does not answer like a %s: %s. It is served anyway; check its model and address",
                *(self._spec.name, self._spec.model.title, finding.evidence),
            )

    def _complain(self, finding: _Finding) -> None:
        if self._complaint:
            return
        self._complaint = (
            f"What answers at this address is no longer a {self._spec.model.title}: {finding.evidence}"
        )
        log.error(
            "%s is neither shown nor written. %s. Check whether ports, cables or addresses were swapped",
            *(self._spec.name, self._complaint),
        )
        self._trouble.set_good(self._complaint)
