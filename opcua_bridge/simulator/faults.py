"""What can go wrong in an exchange, and when it does."""

import random
import threading
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum

from opcua_bridge.driver import Operation, Read
from opcua_bridge.simulator.controller import Controller


class Fault(StrEnum):
    """docs/simulator.md describes each."""

    LATE = "late"
    LATE_HOLDING = "late-holding"
    STALL = "stall"
    PIECES = "pieces"
    FOREIGN_FRAME = "foreign-frame"
    MISMATCH = "mismatch"
    ECHO = "echo"
    LEADING_NOISE = "leading-noise"
    TRAILING_NOISE = "trailing-noise"
    GARBAGE_HEAD = "garbage-head"
    BAD_CHECKSUM = "bad-checksum"
    NO_REPLY = "no-reply"
    DEAD = "dead"
    UNPLUG = "unplug"
    REFUSED = "refused"
    BUSY = "busy"
    FAULT_CODE = "fault-code"
    IGNORED_WRITE = "ignored-write"
    CLAMPED_WRITE = "clamped-write"
    LOST_ACK = "lost-ack"
    DECIMAL_POINT = "decimal-point"
    ACCEPTED = "accepted"
    DAMAGED_REQUEST = "damaged-request"
    SWAPPED_CHECKSUM = "swapped-checksum"
    WRONG_UNIT = "wrong-unit"
    WRONG_TRANSACTION = "wrong-transaction"
    GATEWAY_QUEUE = "gateway-queue"
    RENUMBERED = "renumbered"
    WHOLE_REPLY = "whole-reply"
    HANG_UP = "hang-up"
    IDLE_CLOSE = "idle-close"
    MUTE = "mute"
    VANISH = "vanish"

    def can_strike(self, controller: Controller, operation: Operation) -> bool:
        if self in _PROTOCOLS and controller.protocol not in _PROTOCOLS[self]:
            return False
        if self in _OF_WRITES:
            return not isinstance(operation, Read)
        if self in _OF_REQUESTS:
            return not controller.driver.listens
        if self is Fault.BAD_CHECKSUM:
            return not controller.driver.listens and controller.protocol != "modbus-tcp"
        if self is Fault.DECIMAL_POINT:
            return controller.decimal_point is not None
        return self is not Fault.FAULT_CODE or isinstance(operation, Read)


_MODBUS = ("modbus-rtu", "modbus-ascii", "modbus-tcp")
_PROTOCOLS = {
    **dict.fromkeys((Fault.BUSY, Fault.ACCEPTED, Fault.WRONG_UNIT, Fault.GATEWAY_QUEUE), _MODBUS),
    **dict.fromkeys((Fault.WRONG_TRANSACTION, Fault.RENUMBERED), ("modbus-tcp",)),
    Fault.SWAPPED_CHECKSUM: ("modbus-rtu",),
}
_OF_WRITES = frozenset({Fault.ACCEPTED, Fault.IGNORED_WRITE, Fault.CLAMPED_WRITE, Fault.LOST_ACK})
_OF_REQUESTS = frozenset(
    {Fault.LATE, Fault.LATE_HOLDING, Fault.FOREIGN_FRAME, Fault.ECHO, Fault.REFUSED, Fault.DAMAGED_REQUEST}
)
_OF_CONVERTERS = frozenset(
    {Fault.GATEWAY_QUEUE, Fault.RENUMBERED, Fault.HANG_UP, Fault.IDLE_CLOSE, Fault.MUTE, Fault.VANISH}
)


@dataclass
class Injection:
    fault: Fault
    times: float = 1
    device: str | None = None
    address: int | None = None
    seconds: float | None = None

    def fits(self, controller: Controller, operation: Operation) -> bool:
        return (
            self.device in (None, controller.name)
            and self.address in (None, operation.address)
            and self.fault.can_strike(controller, operation)
        )


class FaultPlan:
    """One line's faults. Any thread may change the plan."""

    def __init__(self, *, network: bool = False) -> None:
        self._impossible = frozenset() if network else _OF_CONVERTERS
        self.counts: Counter[Fault] = Counter()
        """How often each fault has struck."""
        self.random = random.Random(0)
        self._lock = threading.Lock()
        self._queue: list[Injection] = []
        self._rate = 0.0
        self._choices: tuple[Fault, ...] = ()

    @property
    def pending(self) -> int:
        """How many injections have yet to finish."""
        return len(self._queue)

    def inject(
        self,
        fault: Fault | str,
        times: float = 1,
        *,
        device: str | None = None,
        address: int | None = None,
        seconds: float | None = None,
    ) -> None:
        """Spoil the next exchanges that the fault can strike; `math.inf` of them to go on until `clear`.

        `address` is a request's first. `seconds` is the length of a delay, a pause or an outage.
        """
        if Fault(fault) in self._impossible:
            raise ValueError(f"`{fault}` needs a socket:// port")
        if times > 0:
            with self._lock:
                self._queue.append(Injection(Fault(fault), times, device, address, seconds))

    def at_random(self, rate: float, seed: int | str = 0, faults: Iterable[Fault | str] = Fault) -> None:
        """Spoil this share of all exchanges. The same seed and requests give the same faults."""
        if not 0 <= rate <= 1:
            raise ValueError("the rate of faults must be between 0 and 1")
        with self._lock:
            self._rate = rate
            self._choices = tuple(f for f in map(Fault, faults) if f not in self._impossible)
            self.random = random.Random(seed)

    def clear(self) -> None:
        """No further faults. Outages that have begun run their time."""
        with self._lock:
            self._queue.clear()
            self._rate = 0.0

    def draw(self, controller: Controller, operation: Operation) -> Injection | None:
        """The fault that strikes this exchange, if any: an injected one first, or else one by chance."""
        with self._lock:
            drawn = next((i for i in self._queue if i.fits(controller, operation)), None)
            if drawn:
                drawn.times -= 1
                self._queue = [injection for injection in self._queue if injection.times > 0]
            elif self._rate and self.random.random() < self._rate:
                possible = [fault for fault in self._choices if fault.can_strike(controller, operation)]
                drawn = Injection(self.random.choice(possible)) if possible else None
            if drawn:
                self.counts[drawn.fault] += 1
            return drawn
