"""Checks that a device shows what it was sent, for as long as that may take."""

from collections.abc import Callable
from contextlib import suppress

from opcua_bridge.device.reading.context import registers_of
from opcua_bridge.device.reading.reader import Reader
from opcua_bridge.device.writing.preconditions import is_invalid
from opcua_bridge.device.writing.sender import NotTakenError, Sender
from opcua_bridge.driver import Raw
from opcua_bridge.line.station import Priority
from opcua_bridge.nodeset.image import Image
from opcua_bridge.nodeset.model import Method, Variable
from opcua_bridge.values import OperationError, Status


class Proof:
    def __init__(self, reader: Reader, sender: Sender, overruled: Callable[[], bool] = lambda: False) -> None:
        """`overruled` tells that a later stop may have undone what was sent, which then need not show."""
        self._reader, self._sender, self._overruled = reader, sender, overruled
        self._image = reader.tracker.image

    async def of_write(
        self, variable: Variable, before: Raw | None, target: Image, *, accepted: bool
    ) -> None:
        """Raises OperationError unless an acknowledged write shows in time."""
        async for _ in self._sender.settling(accepted=accepted):
            try:
                held = await self._read_back(variable, target)
            except OperationError as error:
                if variable.guard:
                    return  # New link settings may take effect at once; the device did acknowledge them.
                raise OperationError(
                    Status.BadTimeout, f"{variable.name} was sent, but then {error}"
                ) from None
            # While the register shows something else, the acknowledgement is all the proof there is.
            hidden = not isinstance(held, Status) and is_invalid(variable, self._image)
            if hidden or self._overruled() or self._sender.confirm(variable, before, self._image, target):
                return
        if isinstance(held, Status):
            raise OperationError(Status.BadTimeout, f"{variable.name} was sent, but cannot be read back")
        if accepted:
            raise OperationError(Status.BadTimeout, f"{variable.name} was accepted, but does not show yet")
        holds_now = "" if variable.secret else f"; it holds {self._image.decode(variable)[0]}"
        slow = "; if it only shows writes late, lengthen `settle`" if before in (None, held) else ""
        message = f"{self._reader.station.name} did not keep {variable.name}{holds_now}{slow}"
        raise NotTakenError(Status.BadDeviceFailure, message)

    async def took_effect(self, variable: Variable, before: Raw | None, target: Image) -> bool:
        """Whether an unanswered write was made. Only a register that has changed proves that."""
        with suppress(OperationError):
            async for _ in self._sender.settling():
                held = await self._read_back(variable, target)
                if before is None or before == target.raw(variable):
                    break
                if held != before and self._sender.confirm(variable, before, self._image, target):
                    return True
        return False

    async def of_call(self, method: Method, *, accepted: bool) -> None:
        """Raises OperationError if the device plainly has not obeyed. Else its acknowledgement stands."""
        if await self.shows(method, accepted=accepted) is False:
            if accepted:
                raise OperationError(Status.BadTimeout, f"{method.name} was accepted, but does not show yet")
            raise NotTakenError(Status.BadDeviceFailure, f"{method.name} was acknowledged, but does not show")

    async def shows(self, method: Method, *, accepted: bool = False) -> bool | None:
        """Whether the device shows the method's effect. None if that cannot be told."""
        if method.shows is None:
            return None
        with suppress(OperationError):
            async for _ in self._sender.settling(accepted=accepted):
                shown = method.shows.evaluate((await self._sender.look(method.shows.variables)).lookup)
                if shown or self._overruled():
                    return shown or None
            return shown
        return None

    async def _read_back(self, variable: Variable, target: Image) -> Raw:
        # The scale was read a moment ago; whether the register is valid may have changed since.
        validity = [name for when, _ in variable.invalid if when for name in when.variables]
        registers = registers_of([variable, *self._image.model.with_sources(validity)])
        await self._reader.read(registers, Priority.COMMAND, expected=target)
        return self._image.raw(variable)
