"""Puts registers into requests, sends them, and remembers what that cost and what is still in doubt."""

import asyncio
import logging
import math
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import suppress

from opcua_bridge.device.reading.context import registers_of
from opcua_bridge.device.reading.reader import Reader
from opcua_bridge.device.writing.preconditions import blamed_on_write_lock
from opcua_bridge.device.writing.rounding import is_rounding
from opcua_bridge.device.writing.turns import Change, Turns, acknowledged, may_have_acted
from opcua_bridge.device.writing.wear import Wear
from opcua_bridge.driver import Cause, MaskWrite, Raw, Write
from opcua_bridge.line.station import Outcome, Priority
from opcua_bridge.nodeset import words
from opcua_bridge.nodeset.image import Image
from opcua_bridge.nodeset.model import Register, Variable
from opcua_bridge.site.model import DeviceSpec
from opcua_bridge.values import OperationError, Status

log = logging.getLogger(__name__)

ACCEPTED_WAIT = 10.0
"""How long a write may take to show after the device has said that it needs time."""
_LOOK_EVERY = 0.2
_REFUSALS = {
    Cause.VALUE: (Status.BadOutOfRange, "refused the value"),
    Cause.ADDRESS: (Status.BadConfigurationError, "refused the address"),
    Cause.FUNCTION: (Status.BadConfigurationError, "does not know this kind of write"),
    Cause.BUSY: (Status.BadDeviceFailure, "stayed busy"),
}


class NotTakenError(OperationError):
    """The device refused a write, or did not keep it."""


class Sender:
    def __init__(self, spec: DeviceSpec, reader: Reader, turns: Turns, wear: Wear) -> None:
        self._spec, self._model, self._reader, self._turns, self._wear = spec, spec.model, reader, turns, wear
        self._over_budget: set[Register] = set()
        self._unsure: dict[Register, tuple[Raw, ...] | None] = {}
        """Registers where an unconfirmed write may yet show, each with the words written since, if any."""

    def permit(self, name: str, guard: str | None) -> None:
        """Raises OperationError unless the site file allows this change."""
        if self._spec.read_only:
            raise OperationError(Status.BadNotWritable, f"{self._spec.name} is read-only")
        if not self._spec.permits(guard):
            raise OperationError(
                Status.BadNotWritable, f"{name} needs `allow: [{guard}]` in the device's entry"
            )

    async def look(self, names: Iterable[str]) -> Image:
        """Read these and their sources now. Returns a copy of all that is known."""
        return await self._reader.look(registers_of(self._model.with_sources(names)), Priority.COMMAND)

    async def look_after_write(self, registers: set[Register]) -> Image:
        try:
            return await self._reader.look(registers, Priority.COMMAND)
        except OperationError as error:
            raise OperationError(Status.BadTimeout, f"the write was sent, but then {error}") from None

    def reread(self, registers: Iterable[Register]) -> None:
        """Learn what these hold now, without anyone waiting for it."""
        self._reader.fetch(register for register in registers if register in self._model.readable_at)

    async def settling(self, *, accepted: bool = False) -> AsyncIterator[None]:
        """Yields whenever to look for a write: at once, and then until it has had its time to show."""
        patience = max(self._model.link.settle, ACCEPTED_WAIT if accepted else 0.0)
        clock = asyncio.get_running_loop().time
        end = clock() + patience
        while True:
            last = clock() >= end
            yield
            if last:
                return
            await asyncio.sleep(min(_LOOK_EVERY, max(end - clock(), 0.0)))

    # Requests

    def requests_for(self, variable: Variable, target: Image) -> Sequence[Write | MaskWrite]:
        if variable.write_to:
            return self._split(target.write_elsewhere(variable))
        if masked := self.masked(variable, target):
            return [masked]
        return self.requests_of(variable.registers, target)

    def masked(self, variable: Variable, target: Image) -> MaskWrite | None:
        """The request that sets only its bits, if the device has one."""
        storage = variable.storage
        assert storage is not None
        if not storage.bits or len(storage.registers) > 1 or storage.type in words.FLOATING:
            return None
        mask = int(words.pack(storage, self._model.link, words.raw_range(storage)[1], [0])[0])
        bits = int(target.registers[storage.registers[0]]) & mask
        request = MaskWrite(storage.area, storage.address, mask, bits)
        return request if self._reader.station.driver.supports(request) else None

    def requests_of(self, registers: Sequence[Register], target: Image) -> Sequence[Write]:
        return self._split(Write(*registers[0], _words(registers, target)))

    def _split(self, whole: Write) -> Sequence[Write]:
        """One request wherever the protocol allows: as in reading, `max_block` does not tear a value."""
        if self._reader.station.driver.supports(whole):
            return [whole]
        parts = zip(self._model.registers_in(whole), whole.values, strict=True)
        return [Write(*register, (value,)) for register, value in parts]

    def fits_one_request(self, registers: Sequence[Register]) -> bool:
        write = Write(*registers[0], (0,) * len(registers))
        return len(registers) <= self._model.link.max_block and self._reader.station.driver.supports(write)

    def refuse_if_unsupported(self, requests: Iterable[Write | MaskWrite], name: str) -> None:
        if not all(map(self._reader.station.driver.supports, requests)):
            raise OperationError(
                Status.BadConfigurationError, f"the nodeset lists no function to write {name}"
            )

    # Sending

    async def send(
        self, change: Change, requests: Sequence[Write | MaskWrite], name: str, *, stored: bool
    ) -> bool:
        """Send each once. Raises OperationError unless it is acknowledged. True if the device needs time."""
        self.refuse_if_unsupported(requests, name)
        if not self._reader.in_contact:
            # A read first: it shows whether the adapter echoes, and an echo can look like an acknowledgement.
            probe = self._reader.station.probes[0]
            await self._reader.read([(probe.area, probe.address)], Priority.COMMAND)
        accepted = False
        for position, request in enumerate(requests):
            registers = self._model.registers_in(request)
            try:
                await self._reader.admit(Priority.COMMAND)
                outcome = await self._turns.ask(change, request)
                self.take(outcome, registers, name, stored=stored)
            except OperationError as error:
                unknown = change.is_unanswered(error)
                if len(requests) == 1 or not (position or unknown):
                    raise
                self.reread(r for each in requests for r in self._model.registers_in(each))
                raise OperationError(
                    Status.BadTimeout if unknown else Status.BadDeviceFailure,
                    f"{error}; it goes out in halves, and may now be neither the old value nor the new",
                ) from None
            accepted = accepted or outcome.refusal is Cause.ACCEPTED
            flag = self._model.link.write_status if len(registers) > 1 else None
            status = registers_of(self._model.with_sources([flag] if flag else ()))
            if flag and (await self.look_after_write(status)).lookup(flag)[0]:
                raise OperationError(Status.BadDeviceFailure, f"{self._spec.name} could not store {name}")
        return accepted

    def take(self, outcome: Outcome, registers: Sequence[Register], name: str, *, stored: bool) -> None:
        """Note what became of one request. Raises OperationError unless it was acknowledged."""
        if may_have_acted(outcome):
            self._unsure.update(dict.fromkeys(registers))
            if stored:
                self._wear.record(registers)
        if acknowledged(outcome):
            return
        if outcome.status is Status.BadTimeout:
            raise OperationError(outcome.status, f"{name} was sent, but not acknowledged: {outcome.reason}")
        if outcome.refusal is None:
            raise OperationError(outcome.status, f"{name} was not sent: {outcome.reason}")
        self.reread(registers)
        status, what = _REFUSALS.get(outcome.refusal, (Status.BadDeviceFailure, "failed"))
        raise NotTakenError(status, f"{name}: {self._spec.name} {what}")

    async def explained(self, error: OperationError) -> OperationError:
        """The error, with how to lift the device's write lock if that may be its cause."""
        lock, image = self._model.write_lock, Image(self._model)
        if lock is None or not isinstance(error, NotTakenError):
            return error
        with suppress(OperationError):
            image = await self.look(lock.when.variables) if lock.when else image
        return blamed_on_write_lock(error, image)

    def check_budget(self, variable: Variable) -> None:
        registers = variable.written_registers
        if all(map(self._wear.allows, registers)):
            return
        message = f"{variable.name} has used its budget of {self._wear.budget} writes a day to stored memory"
        if self._over_budget.isdisjoint(registers):
            self._over_budget.update(registers)
            log.warning("%s: %s; find the client that keeps writing it", self._spec.name, message)
        raise OperationError(Status.BadResourceUnavailable, message)

    # What the device holds

    def is_needless(self, variable: Variable, present: Image, target: Image) -> bool:
        """Whether the device holds the value already, and no earlier write can still change that."""
        sent, held = target.raw(variable), present.raw(variable)
        if isinstance(held, Status):
            return False
        if not (same(variable, present, target) or (sent, held) == self._wear.rounded(variable)):
            return False
        wanted = _words(variable.registers, target)
        return all(self._unsure.get(register, wanted) == wanted for register in variable.written_registers)

    def confirm(self, variable: Variable, before: Raw | None, now: Image, target: Image) -> bool:
        """Whether the device shows what it was sent, but for its own rounding. `before` is what it showed."""
        sent, held = target.raw(variable), now.raw(variable)
        if isinstance(held, Status):
            return False
        if not (same(variable, now, target) or self._is_rounded(variable, sent, held, before)):
            return False
        for register in variable.written_registers:
            # Only a change proves that no earlier write is still on its way.
            if before is not None and before != held:
                self._unsure.pop(register, None)
            elif register in self._unsure:
                self._unsure[register] = _words(variable.registers, target)
        return True

    def _is_rounded(self, variable: Variable, sent: float, held: float, before: Raw | None) -> bool:
        storage = variable.storage
        if not storage or storage.type not in words.FLOATING or storage.bits or not math.isfinite(held):
            return False
        # Without a look beforehand, nothing shows that the device took the write.
        before = held if before is None else before
        if rounded := is_rounding(sent, held, before, self._wear.rounded(variable)):
            self._wear.note_rounding(variable, (sent, held))
        return rounded


def same(variable: Variable, one: Image, other: Image) -> bool:
    """Whether both images hold the same for a variable. Words are compared too, as NaN is unlike itself."""
    if all(one.registers.get(register) == other.registers.get(register) for register in variable.registers):
        return True
    return one.raw(variable) == other.raw(variable)


def _words(registers: Sequence[Register], image: Image) -> tuple[Raw, ...]:
    return tuple(image.registers[register] for register in registers)
