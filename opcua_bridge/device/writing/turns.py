"""Whose turn it is to change a device, and what becomes of a change that its caller leaves or a stop passes.

Until its first request has gone out, a change is withdrawn with its caller. From then on it is finished.
A stop takes no turn. It withdraws whatever was asked for before it and might undo it.
"""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from opcua_bridge.driver import Cause, MaskWrite, Write
from opcua_bridge.line.line import Line
from opcua_bridge.line.station import Outcome, Priority, Station
from opcua_bridge.order import Order
from opcua_bridge.values import OperationError, Status

T = TypeVar("T")

MAX_WAITING = 500
"""Writes and calls that may wait for one device."""


@dataclass(eq=False, slots=True)
class Change:
    """One write, call or transfer, from its arrival until its outcome is known."""

    order: Order
    knows_until: tuple[int, ...]
    """It has taken account of the stops up to this place in the order of arrival."""
    undoes_stop: bool
    """What it sends next might undo a stop."""
    committed: bool = False
    """It is about to write, so withdrawing it no longer cancels its task, but only its waiting request."""
    begun: bool = False
    """The device may have carried out one of its requests."""
    caller_left: bool = False
    routine: bool = False
    """It is made again in a moment, so it does not wait for an earlier acknowledgement that is late."""
    request: Write | MaskWrite | None = None
    """What it has on the line at the moment."""

    def is_unanswered(self, error: OperationError) -> bool:
        """Whether the error leaves open if the device has carried it out."""
        return error.status is Status.BadTimeout and self.begun


class Turns:
    def __init__(self, line: Line, station: Station) -> None:
        self._line, self._station = line, station
        self._lock = asyncio.Lock()
        self._changes: dict[Change, tuple[asyncio.Task[Any], _Answer]] = {}
        self._stops: set[asyncio.Future[None]] = set()
        self._latest_stop: tuple[int, ...] = ()
        self._closed = ""

    @property
    def under_way(self) -> list[asyncio.Future[Any]]:
        return [*self._stops, *(task for task, _ in self._changes.values())]

    def close(self, why: str) -> None:
        """Refuse all that waits or is yet to come."""
        self._closed = why

    async def run(self, order: Order, work: Callable[[Change], Awaitable[T]], *, undoes_stop: bool) -> T:
        """Do `work` in its turn: one change at a time, in order of arrival."""
        change = Change(order, order.place, undoes_stop)
        self.refuse_if_withdrawn(change)
        self.refuse_if_unreachable()
        if len(self._changes) >= MAX_WAITING:
            message = f"{MAX_WAITING} writes wait for {self._station.name}"
            raise OperationError(Status.BadTooManyOperations, message)
        task = asyncio.create_task(self._in_turn(change, work))
        answer = _Answer(lambda: self._leave(change))
        self._changes[change] = task, answer
        task.add_done_callback(lambda _: self._end(change))
        result: T = await answer
        return result

    async def _in_turn(self, change: Change, work: Callable[[Change], Awaitable[T]]) -> T:
        async with self._lock:
            await self._stops_ended()
            self.refuse_if_unreachable()
            with self._line.command():
                return await work(change)

    def _end(self, change: Change) -> None:
        task, answer = self._changes.pop(change)
        error = _interrupted() if task.cancelled() else task.exception()
        if not answer.done():
            answer.set_exception(error) if error else answer.set_result(task.result())

    def _leave(self, change: Change) -> None:
        change.caller_left = True
        if change.committed:
            change.order.goes_on = self._changes[change][0]
        self._withdraw_if_due(change)

    def refuse_if_unreachable(self) -> None:
        if self._closed:
            raise OperationError(Status.BadShutdown, self._closed)
        if refusal := self._line.refusal(self._station):
            raise OperationError(refusal.status, f"{self._station.name} cannot be reached: {refusal.reason}")

    async def ask(self, change: Change, request: Write | MaskWrite) -> Outcome:
        change.committed = True
        self.refuse_if_withdrawn(change)
        change.request = request
        try:
            outcome = await self._line.ask(self._station, request, Priority.COMMAND, once=change.routine)
        finally:
            change.request = None
        if outcome.status is Status.BadRequestInterrupted:
            raise self._withdrawal(change) or _interrupted()
        change.begun = change.begun or may_have_acted(outcome)
        return outcome

    def refuse_if_withdrawn(self, change: Change) -> None:
        if error := self._withdrawal(change):
            raise error

    def _withdrawal(self, change: Change) -> OperationError | None:
        if change.undoes_stop and self._latest_stop > change.knows_until:
            return _interrupted()
        if change.caller_left and not change.begun:
            return OperationError(Status.BadTimeout, "not sent: the client had stopped waiting")
        return None

    def _withdraw_if_due(self, change: Change) -> None:
        if self._withdrawal(change) is None:
            return
        if not change.committed:
            self._changes[change][0].cancel()
        elif request := change.request:
            self._line.withdraw_writes(self._station, lambda operation: operation is request)

    def make_way(self, order: Order) -> None:
        """Withdraw the earlier changes that might undo this stop, even if the stop cannot be sent."""
        self._latest_stop = max(self._latest_stop, order.place)
        for change in self._changes:
            self._withdraw_if_due(change)

    def hold_for(self, stop: asyncio.Future[None]) -> None:
        """Begin no turn until the stop has ended, as a repeat of it must not undo a later start."""
        self._stops.add(stop)
        stop.add_done_callback(self._stops.discard)

    def was_passed(self, change: Change) -> bool:
        """Whether a stop was asked for after this change."""
        return self._latest_stop > change.order.place

    async def catch_up(self, change: Change) -> bool:
        """Wait for the stops so far, so that a look shows their effect. True if one is news to the change."""
        known, change.knows_until = change.knows_until, max(change.knows_until, self._latest_stop)
        await self._stops_ended()
        return known != change.knows_until

    async def _stops_ended(self) -> None:
        if self._stops:
            await asyncio.wait(list(self._stops))


def acknowledged(outcome: Outcome) -> bool:
    return outcome.status is Status.Good and outcome.refusal in (None, Cause.ACCEPTED)


def may_have_acted(outcome: Outcome) -> bool:
    return acknowledged(outcome) or outcome.status is Status.BadTimeout or outcome.refusal is Cause.FAILURE


def _interrupted() -> OperationError:
    return OperationError(Status.BadRequestInterrupted, "withdrawn, as a stop was asked for after it")


class _Answer(asyncio.Future[Any]):
    """What a caller awaits. It tells of the caller's cancellation at once, not on the loop's next round."""

    def __init__(self, on_cancel: Callable[[], None]) -> None:
        super().__init__()
        self._on_cancel = on_cancel

    def cancel(self, msg: object = None) -> bool:
        if not self.done():
            self._on_cancel()
        return super().cancel(msg)
