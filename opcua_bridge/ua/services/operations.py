"""Runs the items of a Write or Call: in order of arrival, side by side, each with a deadline and a record.

A stop goes first. It starts as soon as its request is decoded, and waits for nothing.
"""

import asyncio
import contextlib
import logging
import struct
from collections.abc import Awaitable, Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from asyncua import ua

from opcua_bridge.order import Order, next_arrival
from opcua_bridge.ua.nodes.nodes import Argument, Caller, StatusError
from opcua_bridge.ua.sessions.audit import Audit, Deed
from opcua_bridge.ua.sessions.options import Limits
from opcua_bridge.ua.sessions.request import Request
from opcua_bridge.ua.sessions.session import Effect
from opcua_bridge.ua.sessions.shares import Quota
from opcua_bridge.ua.stack.pacing import paced_map
from opcua_bridge.values import OperationError

log = logging.getLogger(__name__)
Codes = ua.StatusCodes
Item = TypeVar("Item")

_WANTS_TEXT, _WANTS_ADDITIONAL_INFO = 0x40, 0x80


class Outcome(NamedTuple):
    status: int
    message: str = ""
    outputs: Sequence[Any] = ()
    argument_statuses: Sequence[int] = ()


@dataclass(eq=False)
class Operation:
    """One item of a request."""

    deed: Deed
    run: Callable[[Caller], Awaitable[Any]] | StatusError
    """What carries it out, or else why it is refused."""
    effect: Effect = Effect.CHANGES
    timeout: float | None = None
    outputs: Sequence[Argument] = ()
    once: Hashable = None
    """If given, a later item of the request with an equal value here is refused."""
    outcome: Outcome = Outcome(Codes.BadInternalError)  # noqa: RUF009
    task: asyncio.Task[Any] | None = None
    has_begun: bool = False


Plan = Callable[[Request, Item], Operation]


class Operations:
    def __init__(self, limits: Limits, audit: Audit) -> None:
        self._limits, self._audit = limits, audit
        self._running: set[asyncio.Task[Any]] = set()
        self._going_on: set[asyncio.Future[Any]] = set()
        self._quotas = {Effect.READS: Quota(limits.operations), Effect.CHANGES: Quota(limits.operations)}
        self._stopping = False

    def __len__(self) -> int:
        return len(self._running)

    async def start_stops(
        self, request: Request, plan: Plan[Item], items: Sequence[Item], may_stop: Callable[[Item], bool]
    ) -> None:
        """Start the stops among the items, ahead of `run_all`."""

        def start(index: int) -> None:
            if request.answered or not may_stop(items[index]):
                return
            operation = plan(request, items[index])
            if operation.effect is Effect.STOPS:
                # Its place is now, so that it prevails over all that has arrived, on whatever connection.
                request.first_stop = request.first_stop or (index, next_arrival())
                request.stops[index] = self._begin(request, operation, index)

        await paced_map(start, range(len(items)))

    async def run_all(self, request: Request, plan: Plan[Item], items: Sequence[Item]) -> list[Operation]:
        """Returns each item's operation with its outcome. If the request is aborted, so are they all."""
        seen: set[Hashable] = set()

        def begin(index: int) -> Operation:
            if index in request.stops:
                started: Operation = request.stops[index]
                return started
            operation = plan(request, items[index])
            if operation.once is not None and operation.once in seen:
                operation.run = StatusError(
                    Codes.BadTooManyOperations, "this request already has the same call"
                )
            elif request.is_over_limit:
                operation.run = StatusError(Codes.BadTooManyOperations, "the server took only the stops")
            seen.add(operation.once)
            return self._begin(request, operation, index)

        starts_more = len(request.stops) < len(items) and not request.is_over_limit
        async with request.session.operation_order if starts_more else contextlib.nullcontext():
            operations = await paced_map(begin, range(len(items)))
        if tasks := [operation.task for operation in operations if operation.task]:
            await asyncio.wait(tasks)
        if any(each.task and each.effect is Effect.CHANGES for each in operations):
            # A client that was told Good must find its record, whatever happens to the bridge next.
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout_at(request.arrived + (request.patience or float("inf"))):
                    await self._audit.stored()
        return operations

    def _begin(self, request: Request, operation: Operation, index: int) -> Operation:
        try:
            self._start(request, operation, Order(request.place_of(index)))
        except StatusError as error:
            self._audit.refused_operation(operation.deed, error.status, str(error))
            operation.outcome = Outcome(error.status, str(error), (), getattr(error, "statuses", ()))
        return operation

    def _start(self, request: Request, operation: Operation, order: Order) -> None:
        session, effect, run = request.session, operation.effect, operation.run
        if isinstance(run, StatusError):
            raise run
        loop, client, quota = asyncio.get_running_loop(), session.client, self._quotas.get(effect)
        allowed = self._admit(request, operation)
        deadline = request.arrived + allowed
        if deadline <= loop.time() or request.channel.closed:
            raise StatusError(Codes.BadTimeout, "not sent: the client had stopped waiting")

        async def carry_out(caller: Caller) -> Any:
            if effect is not Effect.STOPS:
                await self._audit.stored()
            operation.has_begun = True
            return await run(caller)

        def finish(task: asyncio.Task[Any]) -> None:
            timer.cancel()
            self._running.remove(task)
            session.operations[effect] -= 1
            if quota:
                quota.add(client, -1)
            if request.answered or request.channel.closed:
                cause = "the client stopped waiting"
            elif self._stopping and loop.time() < deadline:
                cause = "the server stopped"
            else:
                cause = f"not finished within {allowed:.3g} s"
            operation.outcome = _outcome_of(
                task, f"{'outcome unknown' if operation.has_begun else 'not sent'}: {cause}"
            )
            self._record(operation, order, cause if task.cancelled() else "")

        caller = Caller(session.user_name, session.role, deadline, session.id, order)
        operation.task = task = loop.create_task(carry_out(caller))
        if effect is not Effect.READS:
            self._audit.intent(operation.deed)
        timer = loop.call_at(deadline, task.cancel)
        task.add_done_callback(finish)
        request.work.append(task)
        self._running.add(task)
        session.operations[effect] += 1
        if quota:
            quota.add(client)

    def _admit(self, request: Request, operation: Operation) -> float:
        """Returns the seconds that it may take from its arrival. Raises StatusError if there is no room."""
        session, limits, effect = request.session, self._limits, operation.effect
        if effect is Effect.STOPS:
            has_room = session.operations[effect] < limits.stops_per_session
        elif self._stopping:
            raise StatusError(Codes.BadShutdown, "the server is stopping")
        else:
            has_room = session.operations[effect] < limits.operations_per_session
            has_room = has_room and self._quotas[effect].allows(session.client)
        if not has_room:
            raise StatusError(Codes.BadTooManyOperations, "too many writes and calls are waiting")
        if request.patience is None:
            return operation.timeout or limits.default_deadline
        return min(request.patience, max(operation.timeout or 0, limits.longest_deadline))

    def _record(self, operation: Operation, order: Order, why_cancelled: str) -> None:
        """Audit the outcome. For work that goes on after its caller has left, that is done when it ends."""

        def record(outcome: Outcome) -> None:
            if operation.effect is Effect.READS:
                self._audit.reading_call(operation.deed, outcome.status, outcome.message)
            else:
                self._audit.outcome(operation.deed, outcome.status, outcome.message, order.old)

        def record_late(work: asyncio.Future[Any]) -> None:
            self._going_on.discard(work)
            outcome = _outcome_of(work, f"outcome unknown: {why_cancelled}")
            untold = "" if work.cancelled() else f"the client was not told: {why_cancelled}"
            record(outcome._replace(message="; ".join(filter(None, (outcome.message, untold)))))

        if why_cancelled and order.goes_on:
            self._going_on.add(order.goes_on)
            order.goes_on.add_done_callback(record_late)
        else:
            record(operation.outcome)

    async def stop(self) -> None:
        """Refuse new ones, and give those under way a while to end."""
        self._stopping = True
        if self._running:
            await asyncio.wait(list(self._running), timeout=self._limits.shutdown_wait)
        for task in self._running:
            task.cancel()
        for late in (self._running, self._going_on):
            if late:
                await asyncio.wait(list(late), timeout=1)


def _outcome_of(work: asyncio.Future[Any], if_cancelled: str) -> Outcome:
    if work.cancelled():
        return Outcome(Codes.BadTimeout, if_cancelled)
    error = work.exception()
    if error is None:
        return Outcome(0, outputs=work.result() or ())
    if isinstance(error, OperationError | StatusError):
        return Outcome(int(error.status), str(error), getattr(error, "outputs", ()))
    if isinstance(error, TimeoutError):
        return Outcome(Codes.BadTimeout, "outcome unknown: not finished in time")
    log.error("A write or call failed unexpectedly", exc_info=error)
    return Outcome(Codes.BadInternalError, "outcome unknown: see the server's log")


def add_diagnostics(response: Any, request: Request, outcomes: Sequence[Outcome]) -> None:
    """Add the messages if the client asked, encoded here as asyncua swaps the bits for text and locale."""
    as_text = bool(request.header.ReturnDiagnostics & _WANTS_TEXT)
    as_info = bool(request.header.ReturnDiagnostics & _WANTS_ADDITIONAL_INFO)
    if not (as_text or as_info) or not any(outcome.message for outcome in outcomes):
        return
    table: dict[str, int] = {}
    for outcome in outcomes:
        info = b"\0"
        if outcome.message:
            info = bytes([0x04 * as_text | 0x10 * as_info])
            if as_text:
                info += struct.pack("<i", table.setdefault(outcome.message, len(table)))
            if as_info:
                text = outcome.message.encode(errors="replace")
                info += struct.pack("<i", len(text)) + text
        response.DiagnosticInfos.append(info)
    response.ResponseHeader.StringTable = list(table)
