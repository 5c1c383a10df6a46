"""Where one device's batches begin and end. It outlives the `Device`, which a reload may make anew."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from opcua_bridge.alarms.engine import Alarms
from opcua_bridge.batches import storage
from opcua_bridge.batches.deeds import Deed, deed_of, steers
from opcua_bridge.batches.interface import ACTIVE, ID, NAME, began_event, ended_event
from opcua_bridge.batches.plan import Phase, new_facts, phases, program_now
from opcua_bridge.batches.record import ON_THE_CONTROLLER, STATE, Alarm, Batch, Ending, Facts
from opcua_bridge.device.device import Device
from opcua_bridge.device.point import Point
from opcua_bridge.events import Event, EventBus
from opcua_bridge.history.samples import to_text
from opcua_bridge.history.store import History
from opcua_bridge.values import OperationError, Reading, Status

LONGEST_NAME = 200
LONGEST_CLOSING = 5.0
"""Seconds that an end waits for the outcome of the stop that may have caused it, and for the program."""
PROGRAM_RETRY = 5.0
PROGRAM_ATTEMPTS = 12


class Keeper:
    def __init__(
        self, name: str, history: History, events: EventBus, alarms: Alarms, new_id: Callable[[], int]
    ) -> None:
        self.points = {variable.name: Point(variable) for variable in (NAME, ACTIVE, ID)}
        self._name, self._history, self._events, self._new_id = name, history, events, new_id
        self._alarms = alarms
        self._device: Device | None = None
        self._unwatch: Callable[[], None] = lambda: None
        self._is_ready = False
        self._facts: Facts | None = None
        """Those of the batch under way; None between batches."""
        self._program: dict[str, Any] | None = None
        self._program_read: asyncio.Task[None] | None = None
        self._phase: Phase | None = None
        """The program's phase when it was last seen."""
        self._in_sight = False
        """No outage or restart has hidden the program's state since then."""
        self._changed_at = 0.0
        self._recent: list[tuple[Deed, float]] = []
        """Starts and stops whose effect has not shown yet, each with the time of its outcome."""
        self._ending: Reading | None = None
        """The reading that showed the program's end, while its batch is still to be closed."""
        self._closing: asyncio.TimerHandle | None = None

    @property
    def last_id(self) -> int:
        return int(self.points[ID.name].value or 0)

    def resume(self, batch: Batch | None, last_id: int, name: str) -> None:
        """Go on from what was stored. Until then nothing is watched."""
        if batch:
            self._facts, self._program = batch.facts, batch.program
            self._phase = Phase.RUNNING if batch.facts.by_program else None
            batch.facts.restarts += 1
            self._save()
        self.points[NAME.name].set_good(name)
        self.points[ID.name].set_good(last_id)
        self.points[ACTIVE.name].set_good(batch is not None)
        self._is_ready = True
        if self._device:
            self.attach(self._device)

    def attach(self, device: Device) -> None:
        self.detach()
        self._device = device
        if not self._is_ready:
            return
        if self._facts and self._facts.nodeset != device.model.name and self._facts.by_program:
            self.retire()
            self._phase = None
        if phases(device.model):
            point = device.point(STATE)
            self._unwatch = point.watch(partial(self._take_state, device))
            self._take_state(device, point.reading)

    def detach(self) -> None:
        """The batch under way stays open."""
        self._unwatch()
        self._unwatch, self._in_sight = lambda: None, False
        self._close(at_once=True)
        self._cancel_program_read()

    def retire(self) -> None:
        """The device is gone, so the end of its batch will never be seen."""
        self.detach()
        if self._facts:
            self._facts.end_seen = False
            self._finish(self._facts, self._history.wall_clock(), "removed")

    def rename(self, name: str) -> None:
        self._check_ready()
        if len(name) > LONGEST_NAME:
            raise OperationError(Status.BadOutOfRange, f"a name has at most {LONGEST_NAME} characters")
        self._close(at_once=True)  # Once the program has stopped, a name is meant for the next batch.
        self._set_name(to_text(name))
        if self._facts:
            self._facts.name = to_text(name)
            self._save()

    def begin(self, user: str) -> None:
        device = self._check_ready()
        self._close(at_once=True)
        if self._facts:
            raise OperationError(Status.BadInvalidState, f"batch {self._facts.id} is under way")
        self._begin(device, self._history.wall_clock(), user, by_program=False, seen=True)
        if self._phase is Phase.RUNNING:
            self._read_program(device)

    def end(self, user: str) -> None:
        self._check_ready()
        if not self._facts:
            raise OperationError(Status.BadInvalidState, "no batch is under way")
        self._close(at_once=True)
        if self._facts:
            self._facts.stopped_by = user
            self._finish(self._facts, self._history.wall_clock(), "EndBatch")

    def take_event(self, event: Event) -> None:
        if "ActiveState/Id" in event.fields:
            # Alarms are judged a moment after the reply that began the batch.
            if self._facts and event.time <= self._facts.began and not self._facts.restarts:
                self._facts.alarms_before = self._active_alarms()
                self._save()
        elif self._device and (deed := deed_of(event)):
            if not deed.refused:
                self._take_deed(self._device, deed, event.time)
            self._close()

    def _take_deed(self, device: Device, deed: Deed, time: float) -> None:
        starts, stops = (steers(device.model, deed, to_run=to_run) for to_run in (True, False))
        facts = self._facts
        if deed.asked > self._changed_at:
            if starts or stops:
                self._recent = [*self._recent[-7:], (deed, time)]
        # Reading back, the bridge saw the effect before the caller had its answer.
        elif facts and self._ending and stops and facts.stopped_by in (None, ON_THE_CONTROLLER):
            facts.stopped_by = deed.user
        elif facts and starts and deed.asked <= facts.began and facts.started_by in (None, ON_THE_CONTROLLER):
            facts.started_by = deed.user
            self._save()

    def _active_alarms(self) -> list[Alarm]:
        return [
            Alarm(name=name, message=condition.message, severity=condition.definition.severity)
            for name, condition in self._alarms.of(self._name).items()
            if condition.active
        ]

    def _check_ready(self) -> Device:
        if not (self._is_ready and self._device):
            raise OperationError(Status.BadResourceUnavailable, "batches need history, which cannot be read")
        return self._device

    def _take_state(self, device: Device, reading: Reading) -> None:
        phase = phases(device.model).get(reading.value)
        before, seen, self._in_sight = self._phase, self._in_sight, phase is not None
        if phase is None:
            return
        self._phase = phase
        # A program that went from Stopped to Ended ran between two looks.
        was_missed = before is Phase.STOPPED and phase is Phase.COMPLETED
        if was_missed or (phase is Phase.RUNNING and before is not phase):
            self._close(at_once=True)
            if not self._facts:
                seen = seen and not was_missed
                user = self._cause(device, reading.time, seen, to_run=True)
                self._begin(device, reading.time, user, by_program=True, seen=seen)
        if phase is Phase.RUNNING:
            if self._facts and not self._program and not (self._program_read and seen):
                self._read_program(device)
        elif self._facts and self._facts.by_program and not self._ending:
            self._facts.end_seen = seen
            is_own_end = phase is Phase.COMPLETED and seen
            cause = self._cause(device, reading.time, seen, to_run=False)
            self._facts.stopped_by = ON_THE_CONTROLLER if is_own_end else cause
            self._ending = reading
            loop = asyncio.get_running_loop()
            self._closing = loop.call_later(LONGEST_CLOSING, partial(self._close, at_once=True))
            # Not at once: history has yet to hear of the other values of this reply.
            loop.call_soon(self._close)
        if phase is not before or seen:
            self._recent, self._changed_at = [], reading.time

    def _cause(self, device: Device, time: float, seen: bool, *, to_run: bool) -> str | None:
        """Who last asked for this change, if so lately that it had not shown yet."""
        delay = 2 * device.shortest_interval(STATE) + device.model.link.settle + 2.0
        for deed, answered in reversed(self._recent):
            if time - answered <= delay and steers(device.model, deed, to_run=to_run):
                return deed.user
        return ON_THE_CONTROLLER if seen else None

    def _begin(self, device: Device, time: float, user: str | None, *, by_program: bool, seen: bool) -> None:
        facts = self._facts = new_facts(device, self._new_id(), time, by_program=by_program, seen=seen)
        facts.name, facts.started_by = str(self.points[NAME.name].value), user
        facts.alarms_before, self._program = self._active_alarms(), None
        self._save()
        self.points[ID.name].set_good(facts.id)
        self.points[ACTIVE.name].set_good(True)
        self._events.emit(began_event(facts))

    def _close(self, *, at_once: bool = False) -> None:
        """Finish a batch whose program has stopped, as soon as there is nothing more to learn of it."""
        facts, device = self._facts, self._device
        if not (facts and device and self._ending):
            return
        deeds = (deed_of(e) for e in self._history.under_way.values() if e.source == self._name)
        awaits_stop = any(
            d and d.asked <= self._ending.time and steers(device.model, d, to_run=False) for d in deeds
        )
        if at_once or not (awaits_stop or (self._program_read and not self._program_read.done())):
            is_complete = phases(device.model).get(self._ending.value) is Phase.COMPLETED
            self._finish(facts, self._ending.time, "completed" if is_complete else "stopped")

    def _finish(self, facts: Facts, time: float, how: Ending) -> None:
        facts.ended, facts.ending = time, how
        self._save()
        if self._closing:
            self._closing.cancel()
        self._cancel_program_read()
        self._facts = self._ending = self._closing = None
        self.points[ACTIVE.name].set_good(False)
        self._set_name("")
        self._events.emit(ended_event(facts))

    def _save(self) -> None:
        if facts := self._facts:
            change = storage.saving(facts, self._program)
            self._history.submit(("batch", facts.id), change, lasting=facts.ended is None)

    def _set_name(self, name: str) -> None:
        self.points[NAME.name].set_good(name)
        self._history.submit(
            ("batch name", self._name), partial(storage.save_name, self._name, name), lasting=True
        )

    def _read_program(self, device: Device) -> None:
        self._cancel_program_read()
        if device.model.programs:
            self._program_read = asyncio.create_task(self._keep_program(device))
            self._program_read.add_done_callback(lambda _: self._close())

    def _cancel_program_read(self) -> None:
        if self._program_read:
            self._program_read.cancel()
        self._program_read = None

    async def _keep_program(self, device: Device) -> None:
        for _ in range(PROGRAM_ATTEMPTS):
            with suppress(OperationError):
                self._program = {**await program_now(device), "read_at": self._history.wall_clock()}
                self._save()
                return
            if self._ending:
                return
            await asyncio.sleep(PROGRAM_RETRY)
