"""Writes one variable or runs one method: check on fresh values, send once, read back."""

from collections.abc import Callable
from datetime import datetime

from opcua_bridge.device.reading.context import registers_of
from opcua_bridge.device.reading.reader import Reader
from opcua_bridge.device.writing.preconditions import holds, is_invalid, refuse_unless_allowed
from opcua_bridge.device.writing.proof import Proof
from opcua_bridge.device.writing.run_state import RunState
from opcua_bridge.device.writing.sender import Sender
from opcua_bridge.device.writing.turns import Change, Turns
from opcua_bridge.driver import Raw
from opcua_bridge.nodeset.conditions import sources
from opcua_bridge.nodeset.image import Image, Presentation
from opcua_bridge.nodeset.model import Action, Method, Variable
from opcua_bridge.order import Order
from opcua_bridge.values import OperationError, Status, Value

Choose = Callable[[Presentation], Value]


class Writer:
    def __init__(
        self,
        reader: Reader,
        turns: Turns,
        sender: Sender,
        run_state: RunState,
        refuse_start: Callable[[], None],
    ) -> None:
        """`refuse_start` raises OperationError while the device must not be started."""
        self._reader, self._turns = reader, turns
        self._sender, self._run_state, self._refuse_start = sender, run_state, refuse_start
        self._image = reader.tracker.image

    async def write(self, variable: Variable, value: Value, order: Order) -> None:
        if not variable.presentation_sources:
            self._image.check(variable, value)

        async def work(change: Change) -> None:
            if self._run_state.starts(variable, value):
                self._refuse_start()
            await self._write(change, variable, value, sparing=variable.stored)

        await self._turns.run(order, work, undoes_stop=self._run_state.undoes_stop(variable))

    async def keep(self, variable: Variable, choose: Choose) -> None:
        """Write what `choose` makes of the variable's unit and limits, as just read."""

        async def work(change: Change) -> None:
            before = await self._sender.look(self._needs(variable, None, sparing=False))
            await self._put(change, variable, choose(before.presentation(variable)), before, sparing=False)

        await self._turns.run(Order(), work, undoes_stop=self._run_state.undoes_stop(variable))

    async def call(self, method: Method, order: Order) -> None:
        async def work(change: Change) -> None:
            if self._run_state.call_starts(method):
                self._refuse_start()
            conditions = filter(None, [*(need.when for need in method.requires), method.shows])
            image = await self._sender.look(name for when in conditions for name in when.variables)
            for need in method.requires:
                if not holds(need.when, image):
                    raise OperationError(Status.BadInvalidState, f"{method.name}: {need.otherwise}")
            shown_before = method.shows and method.shows.evaluate(image.lookup)
            now, accepted, proof = datetime.now().astimezone(), False, self._proof(change)
            for done, action in enumerate(method.actions):
                try:
                    accepted |= await self._write(
                        change, action.variable, value_of(action, now), sparing=False
                    )
                except OperationError as error:
                    # Only a state that has changed proves that an unanswered command was obeyed.
                    unanswered = change.is_unanswered(error) and action is method.actions[-1]
                    if unanswered and shown_before is False and await proof.shows(method):
                        return
                    part = f"; {done} of the {len(method.actions)} writes of {method.name} were made"
                    raise OperationError(error.status, f"{error}{part if done else ''}") from None
            try:
                await proof.of_call(method, accepted=accepted)
            except OperationError as error:
                raise await self._sender.explained(error) from None

        await self._turns.run(order, work, undoes_stop=self._run_state.call_undoes_stop(method))

    def _proof(self, change: Change) -> Proof:
        def overruled() -> bool:
            return change.undoes_stop and self._turns.was_passed(change)

        return Proof(self._reader, self._sender, overruled)

    async def _write(self, change: Change, variable: Variable, value: Value, *, sparing: bool) -> bool:
        """True if the device needs time. With `sparing`, a needless or over-budget write is not sent."""
        before = await self._sender.look(self._needs(variable, value, sparing=sparing))
        accepted = await self._put(change, variable, value, before, sparing=sparing)
        # The panel may have moved the decimal point in the moment between our look and the write.
        if change.begun and variable.readable and (scales := list(sources(variable.scale))):
            self._sender.reread(registers_of(self._image.model.with_sources(scales)))
        return accepted

    def _is_read_first(self, variable: Variable, *, sparing: bool) -> bool:
        """A run switch is read first too, so that a start whose reply is lost still has a known outcome."""
        shares = variable.storage is not None and bool(variable.storage.bits)
        return variable.readable and (sparing or shares or variable.name in self._run_state.switches)

    def _needs(self, variable: Variable, value: Value | None, *, sparing: bool) -> list[str]:
        own = [variable.name] if self._is_read_first(variable, sparing=sparing) else []
        return [*variable.write_sources(value), *own]

    async def _put(
        self, change: Change, variable: Variable, value: Value, before: Image, *, sparing: bool
    ) -> bool:
        was_read = self._is_read_first(variable, sparing=sparing)
        if was_read and isinstance(unread := before.raw(variable), Status):
            raise OperationError(unread, f"{variable.name} cannot be read, so it is not written")
        known = was_read and not is_invalid(variable, before)
        if known and not variable.secret:
            change.order.old = before.decode(variable)[0]
        refuse_unless_allowed(variable, value, before)
        before.check(variable, value)
        target = before.copy()
        target.store(variable, value)
        if sparing:
            if known and self._sender.is_needless(variable, before, target):
                return False
            self._sender.check_budget(variable)
        try:
            return await self._send(change, variable, before.raw(variable) if known else None, target)
        except OperationError as error:
            raise await self._sender.explained(error) from None

    async def _send(self, change: Change, variable: Variable, before: Raw | None, target: Image) -> bool:
        requests, proof = self._sender.requests_for(variable, target), self._proof(change)
        try:
            accepted = await self._sender.send(change, requests, variable.name, stored=variable.stored)
        except OperationError as error:
            unanswered = change.is_unanswered(error)
            if unanswered and variable.readable and await proof.took_effect(variable, before, target):
                return False
            raise
        if variable.readable:
            await proof.of_write(variable, before, target, accepted=accepted)
        return accepted


def value_of(action: Action, now: datetime) -> float:
    """The number that an action writes, which may be a part of the time, such as `clock.hour`."""
    if not isinstance(action.value, str):
        return action.value
    name = action.value.removeprefix("clock.")
    special = {"year2": now.year % 100, "weekday": now.isoweekday()}
    return special[name] if name in special else int(getattr(now, name))
