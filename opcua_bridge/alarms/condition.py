"""The state machine of one alarm (OPC UA Part 9), without branches or confirmation."""

import asyncio
import time
from collections.abc import Callable
from enum import IntEnum

from opcua_bridge.alarms.fields import MAX_SHELVING, condition_fields
from opcua_bridge.alarms.state import Definition, Shelving, Side, State
from opcua_bridge.events import Event, FieldValue
from opcua_bridge.values import Status

MAX_COMMENT_LENGTH = 1000
REMEMBERED_EVENTS = 32


class Refusal(IntEnum):
    """The numbers are OPC UA's status codes."""

    BadConditionAlreadyDisabled = 0x80980000
    BadConditionDisabled = 0x80990000
    BadEventIdUnknown = 0x809A0000
    BadInvalidArgument = 0x80AB0000
    BadConditionAlreadyEnabled = 0x80CC0000
    BadConditionBranchAlreadyAcked = 0x80CF0000
    BadConditionAlreadyShelved = 0x80D10000
    BadConditionNotShelved = 0x80D20000
    BadShelvingTimeOutOfRange = 0x80D30000


class ConditionError(Exception):
    def __init__(self, status: Refusal, message: str) -> None:
        super().__init__(message)
        self.status = status


class Timers:
    """The clocks, which tests replace. Delays and shelving run on the event loop's, which never steps."""

    wall_clock = staticmethod(time.time)
    clock = staticmethod(time.monotonic)

    def call_later(self, delay: float, callback: Callable[[], None]) -> asyncio.TimerHandle:
        return asyncio.get_running_loop().call_later(delay, callback)


class Condition:
    """`state` and `quality` are for reading. Every method runs on the event loop."""

    __slots__ = (
        "_listeners",
        "_publish",
        "_shelved_until",
        "_timers",
        "_unshelving",
        "definition",
        "event",
        "quality",
        "quality_time",
        "state",
        "tripped",
    )

    def __init__(
        self, definition: Definition, saved: State | None, publish: Callable[[Event], None], timers: Timers
    ) -> None:
        self.definition = definition
        self.state = saved or State()
        self.tripped: Side | None = self.state.side
        """What the input last said, even while the alarm is disabled."""
        self.quality = Status.BadWaitingForInitialData
        self.quality_time = timers.wall_clock()
        self.event: Event | None = None
        """The latest event."""
        self._publish, self._timers = publish, timers
        self._listeners: tuple[Callable[[], None], ...] = ()
        self._unshelving: asyncio.TimerHandle | None = None
        self._shelved_until = 0.0
        if saved:
            self._resume()

    def _resume(self) -> None:
        state = self.state
        if self.shelved:
            # Only the wall clock can tell how long the bridge was down. It never extends the duration.
            down = max(0.0, self._timers.wall_clock() - state.shelving_time)
            self._unshelve_in(max(0.0, state.shelving_duration - down))
        if self.retained:
            self._make_event("" if self.active else "cleared", state.time)

    @property
    def active(self) -> bool:
        return self.state.active

    @property
    def retained(self) -> bool:
        return self.state.retained

    @property
    def shelved(self) -> bool:
        return self.state.shelved

    @property
    def message(self) -> str:
        return self.state.message or self.definition.message

    @property
    def shelving_left(self) -> float:
        return max(0.0, self._shelved_until - self._timers.clock()) if self.shelved else 0.0

    def fields(self) -> dict[str, FieldValue]:
        return condition_fields(
            self.definition, self.state, self.quality, self.quality_time, self.shelving_left
        )

    def watch(self, listener: Callable[[], None]) -> Callable[[], None]:
        """Call `listener` after each change; return what ends that."""
        self._listeners += (listener,)

        def unwatch() -> None:
            self._listeners = tuple(other for other in self._listeners if other is not listener)

        return unwatch

    def set_input(self, tripped: Side | None, when: float, message: str = "") -> None:
        """Take the verdict of a Good input. A `message` replaces the usual one while this trip lasts."""
        recovered = self._set_quality(Status.Good, when)
        self.tripped = tripped
        is_news = tripped is not self.state.side or (tripped and message != self.state.message)
        if self.state.enabled and is_news:
            self._follow_input(when, message)
            self._announce("" if tripped else "cleared", when)
        elif recovered:
            self._quality_changed("input Good", when)

    def set_bad_input(self, status: Status, when: float) -> None:
        """Note that the input is Bad. The alarm neither trips nor clears."""
        if self._set_quality(status, when):
            self._quality_changed(f"input {status.name}", when)

    def _set_quality(self, status: Status, when: float) -> bool:
        changed = status != self.quality
        if changed:
            self.quality, self.quality_time = status, when
        return changed

    def _quality_changed(self, note: str, when: float) -> None:
        # Only alarms that are in operators' lists say so, or a dead port would bury them in events.
        if self.retained:
            self._announce(note, when)
        else:
            self._notify()

    def _follow_input(self, when: float, message: str) -> None:
        state = self.state
        state.side, state.active_time = self.tripped, when
        if self.tripped:
            # Nobody has seen this trip yet, so what was said about the last one does not apply.
            state.acked, state.acked_time = False, when
            state.message, state.comment, state.user, state.event_ids = message, "", "", []
        elif state.shelving is Shelving.OneShotShelved:
            self._set_shelving(Shelving.Unshelved, 0)

    def acknowledge(self, event_id: bytes | None, comment: str, user: str) -> None:
        """`event_id` is of an event of the present trip; None stands for the latest."""
        self._check(event_id, comment)
        if self.state.acked:
            raise ConditionError(Refusal.BadConditionBranchAlreadyAcked, "The alarm is already acknowledged")
        self.state.acked, self.state.acked_time = True, self._timers.wall_clock()
        self._done_by(user, "acknowledged", comment)

    def add_comment(self, event_id: bytes, comment: str, user: str) -> None:
        self._check(event_id, comment)
        if not comment:
            raise ConditionError(Refusal.BadInvalidArgument, "The comment is empty")
        self._done_by(user, "commented", comment)

    def enable(self, user: str) -> None:
        if self.state.enabled:
            raise ConditionError(Refusal.BadConditionAlreadyEnabled, "The alarm is already enabled")
        now = self._timers.wall_clock()
        self.state.enabled, self.state.enabled_time = True, now
        if self.tripped and self.quality == Status.Good:
            self._follow_input(now, self.state.message)
        self._done_by(user, "enabled")

    def disable(self, user: str) -> None:
        state = self.state
        if not state.enabled:
            raise ConditionError(Refusal.BadConditionAlreadyDisabled, "The alarm is already disabled")
        state.enabled, state.side, state.acked = False, None, True
        state.enabled_time = state.active_time = state.acked_time = self._timers.wall_clock()
        self._set_shelving(Shelving.Unshelved, 0)
        self._done_by(user, "disabled")

    def shelve(self, duration: float | None, user: str) -> None:
        """Shelve the alarm for `duration` seconds, or else until it next clears."""
        self._check()
        shelving = Shelving.OneShotShelved if duration is None else Shelving.TimedShelved
        if self.state.shelving is shelving:
            raise ConditionError(Refusal.BadConditionAlreadyShelved, "The alarm is already shelved")
        if duration is not None and not 0 < duration <= MAX_SHELVING:
            limit = f"The time must be above 0 and at most {MAX_SHELVING / 86400:g} days"
            raise ConditionError(Refusal.BadShelvingTimeOutOfRange, limit)
        self._set_shelving(shelving, duration or MAX_SHELVING)
        self._done_by(user, "shelved")

    def unshelve(self, user: str) -> None:
        self._check()
        if not self.shelved:
            raise ConditionError(Refusal.BadConditionNotShelved, "The alarm is not shelved")
        self._set_shelving(Shelving.Unshelved, 0)
        self._done_by(user, "unshelved")

    def retire(self) -> None:
        """The site no longer has this alarm, so clients must take it off their lists."""
        self.close()
        if self.retained:
            state, now = self.state, self._timers.wall_clock()
            state.side, state.acked, state.active_time, state.acked_time = None, True, now, now
            self._announce("removed", now)

    def close(self) -> None:
        if self._unshelving:
            self._unshelving.cancel()
            self._unshelving = None

    def _check(self, event_id: bytes | None = None, comment: str = "") -> None:
        if not self.state.enabled:
            raise ConditionError(Refusal.BadConditionDisabled, "The alarm is disabled")
        if event_id is not None and event_id.hex() not in self.state.event_ids:
            raise ConditionError(Refusal.BadEventIdUnknown, "The EventId is not of this alarm's latest trip")
        if len(comment) > MAX_COMMENT_LENGTH:
            limit = f"A comment has at most {MAX_COMMENT_LENGTH} characters"
            raise ConditionError(Refusal.BadInvalidArgument, limit)

    def _set_shelving(self, shelving: Shelving, duration: float) -> None:
        self.close()
        state = self.state
        state.shelving, state.shelving_duration = shelving, duration
        state.shelving_time = self._timers.wall_clock()
        if self.shelved:
            self._unshelve_in(duration)

    def _unshelve_in(self, delay: float) -> None:
        self._shelved_until = self._timers.clock() + delay
        self._unshelving = self._timers.call_later(delay, self._shelving_ended)

    def _shelving_ended(self) -> None:
        self._set_shelving(Shelving.Unshelved, 0)
        self._announce("unshelved", self._timers.wall_clock())

    def _done_by(self, user: str, note: str, comment: str = "") -> None:
        now = self._timers.wall_clock()
        self.state.user = user
        if comment:
            self.state.comment, self.state.comment_time = comment, now
        self._announce(note, now)

    def _announce(self, note: str, when: float) -> None:
        self._publish(self._make_event(note, when))
        self._notify()

    def _make_event(self, note: str, when: float) -> Event:
        definition, state = self.definition, self.state
        message = f"{self.message} ({note})" if note else self.message
        self.event = Event(
            definition.type, definition.device, message, definition.severity, self.fields(), when
        )
        state.time = when
        state.event_ids = [*state.event_ids[1 - REMEMBERED_EVENTS :], self.event.id.hex()]
        return self.event

    def _notify(self) -> None:
        for listener in self._listeners:
            listener()
