"""One request to one controller, with what a fault does to the memory and to the reply's bytes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import xor

from opcua_bridge.driver import Cause, MaskWrite, Operation, Raw, Read, RefusedError, Status, Write
from opcua_bridge.simulator.controller import Controller, Heard, IgnoredError
from opcua_bridge.simulator.faults import Fault, FaultPlan

_UNHEARD = (Fault.NO_REPLY, Fault.DEAD, Fault.GATEWAY_QUEUE, Fault.MUTE, Fault.VANISH)
_UNANSWERED = (*_UNHEARD, Fault.LOST_ACK, Fault.UNPLUG)
_NAME_NO_UNIT = ("tc800-binary", "ei-bisynch")
_LAST_DATA_BYTE = {"tc800-binary": 2, "modbus-rtu": -3, "ei-bisynch": -3, "compoway-f": -3}
_REFUSALS = {Fault.REFUSED: Cause.ADDRESS, Fault.BUSY: Cause.BUSY, Fault.DAMAGED_REQUEST: Cause.DAMAGED}


class _Scripted:
    """A memory for making frames that no controller sent."""

    def __init__(self, values: Sequence[Raw]) -> None:
        self._values = values

    def read(self, operation: Read) -> Sequence[Raw]:
        return self._values

    def write(self, operation: Write | MaskWrite) -> None:
        pass


class Exchange:
    """The memory that a driver serves one frame from. Only here is the request known, to draw a fault for."""

    def __init__(self, controller: Controller, plan: FaultPlan) -> None:
        self.controller = controller
        self.fault: Fault | None = None
        self.seconds: float | None = None
        self._plan = plan
        self._driver, self._protocol = controller.driver, controller.protocol
        self._operation: Operation | None = None
        self._values: Sequence[Raw] = ()

    def serve(self, frame: bytes) -> bytes | None:
        """The bytes that go on the wire, if any; None if the frame is no request for this controller."""
        reply = self._driver.serve(frame, self)
        if self.fault is None:
            return reply
        return b"" if reply is None or self.fault in _UNANSWERED else self._spoilt(reply)

    def read(self, operation: Read) -> Sequence[Raw]:
        self._perform(operation)
        return self._values

    def write(self, operation: Write | MaskWrite) -> None:
        self._perform(operation)

    def _perform(self, operation: Operation) -> None:
        controller, self._operation = self.controller, operation
        if self.fault is None and (injection := self._plan.draw(controller, operation)):
            self.fault, self.seconds = injection.fault, injection.seconds
        if self.fault is Fault.DAMAGED_REQUEST and self._driver.dialect.damage_exception is None:
            self.fault = Fault.NO_REPLY
        fault = self.fault
        if fault in _UNHEARD:
            raise RefusedError(Cause.FAILURE)
        try:
            if fault in _REFUSALS:
                raise RefusedError(_REFUSALS[fault])
            if not isinstance(operation, Read):
                controller.write(
                    operation, keep=fault != Fault.IGNORED_WRITE, clamp=fault == Fault.CLAMPED_WRITE
                )
            elif fault is Fault.FAULT_CODE:
                with controller.broken_sensor():
                    self._values = controller.read(operation)
            else:
                self._values = controller.read(operation)
        except RefusedError as refusal:
            controller.requests.append(Heard(controller.clock(), operation, refusal.cause, fault))
            self._operation = None
            if isinstance(refusal, IgnoredError):
                self.fault = Fault.NO_REPLY
            raise
        controller.requests.append(Heard(controller.clock(), operation, tuple(self._values), fault))
        if fault is Fault.DECIMAL_POINT:
            controller.shift_decimal_point()
        elif fault is Fault.ACCEPTED:
            raise RefusedError(Cause.ACCEPTED)

    def _spoilt(self, reply: bytes) -> bytes:
        match self.fault:
            case Fault.LEADING_NOISE:
                return self._plan.random.choice((b"\x00", b"\xff")) + reply
            case Fault.TRAILING_NOISE:
                return reply + bytes(2)
            case Fault.GARBAGE_HEAD:
                return self._long_head(reply)
            case Fault.BAD_CHECKSUM:
                # The last data byte, so that a master that took the frame would show a wrong value.
                if len(reply) == 1:
                    return b"\x07"
                damaged = bytearray(reply)
                damaged[_LAST_DATA_BYTE.get(self._protocol, -5)] ^= 1
                return bytes(damaged)
            case Fault.SWAPPED_CHECKSUM:
                return reply[:-2] + reply[:-3:-1]
            case Fault.WRONG_TRANSACTION:
                return bytes([reply[0] ^ 0x40]) + reply[1:]
            case Fault.WRONG_UNIT if self._operation:
                foreign = self._foreign(self._operation)
                return reply[:2] + foreign[2:] if self._protocol == "modbus-tcp" and foreign else foreign
            case Fault.FOREIGN_FRAME if self._operation:
                return self._foreign(self._operation) + reply
            case Fault.MISMATCH if self._operation:
                return self._mismatch(self._operation, reply)
        return reply

    def _long_head(self, reply: bytes) -> bytes:
        """The beginning of a reply that promises many more bytes than will come."""
        heads = {
            "modbus-rtu": reply[:2] + b"\xf0",
            "modbus-ascii": reply[:5] + b"F0",
            "modbus-tcp": reply[:4] + b"\x00\xf3" + reply[6:8] + b"\xf0",
        }
        return heads.get(self._protocol, reply[: len(reply) // 2])

    def _forged(self, unit: int, operation: Operation, values: Sequence[Raw]) -> bytes:
        driver = type(self._driver)(unit, self._driver.dialect)
        if not isinstance(operation, Read) and not driver.supports(operation):
            return b""  # Another master used a function that the nodeset does not list.
        return driver.serve(driver.request(operation).frame, _Scripted(values)) or b""

    def _foreign(self, operation: Operation) -> bytes:
        """A sound frame with other values that belongs to the next unit."""
        addresses, unit = self._driver.addresses, self._driver.unit + 1
        unit = unit if unit in addresses else addresses[0]
        if self._protocol in _NAME_NO_UNIT:
            # Its replies name no unit, so no master could skip another unit's. This is a request.
            return type(self._driver)(unit, self._driver.dialect).request(operation).frame
        others = [value if isinstance(value, Status) else int(value) ^ 1 for value in self._values]
        return self._forged(unit, operation, others)

    def _mismatch(self, operation: Operation, reply: bytes) -> bytes:
        """An intact frame of the wrong length, or the confirmation of another write."""
        unit, values = self._driver.unit, self._values
        if self._driver.listens:
            return reply[:4] + reply[5:]
        if self._protocol == "tc800-ascii":
            body = reply[:-5] + (b"" if isinstance(operation, Read) else b"10"[reply[-5] & 1 :][:1])
            return b"%s%02X*\r" % (body, reduce(xor, body))
        if self._protocol == "tc800-binary":
            return self._forged(unit, operation, values[:-1])
        if self._protocol == "ei-bisynch":
            other = replace(operation, address=operation.address ^ 0x10000)
            return self._forged(unit, other, values) if isinstance(operation, Read) else b""
        if isinstance(operation, Read):
            if operation.area == "identity":
                return b""  # Any length is right for function 17.
            forged = self._forged(unit, operation, values[:-8] if len(values) > 8 else [*values, *[0] * 8])
        else:
            forged = self._forged(unit, replace(operation, address=operation.address ^ 1), ())
        return reply[:2] + forged[2:] if self._protocol == "modbus-tcp" else forged
