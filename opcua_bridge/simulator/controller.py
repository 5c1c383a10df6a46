"""A simulated controller: its memory as a driver sees it, and its panel as a test does."""

import math
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from typing import ClassVar, NamedTuple

from opcua_bridge.driver import Cause, MaskWrite, Operation, Raw, Read, RefusedError, Write
from opcua_bridge.files.problems import suggestion
from opcua_bridge.files.scalars import Format
from opcua_bridge.nodeset.conditions import sources
from opcua_bridge.nodeset.model import Method, Model, Register, Variable
from opcua_bridge.protocols import find_driver
from opcua_bridge.simulator.registers import Registers, force
from opcua_bridge.site.model import DeviceSpec
from opcua_bridge.values import OperationError, Status, Value

_STEP = 20.0
_MOST_STEPS = 2000


class IgnoredError(RefusedError):
    """A refusal that gets no reply at all."""

    def __init__(self) -> None:
        super().__init__(Cause.FAILURE)


class Setup(NamedTuple):
    spec: DeviceSpec
    model: Model
    """As the nodeset has it: what a site tells the bridge about a device does not change the device."""
    clock: Callable[[], float]
    speed: float
    """Simulated seconds per second of the clock."""
    log: int
    """How many requests and writes it remembers."""


class Heard(NamedTuple):
    """A request that reached the memory."""

    time: float
    operation: Operation
    result: tuple[Raw, ...] | Cause
    """The values read, none for a write, or the reason for refusing."""
    fault: str | None


class Controller:
    """Holds what is written to it, within the nodeset's limits. Any thread may call the public methods.

    The families in `models` override the methods under "Behaviour".
    """

    MAX_BLOCK: ClassVar[int | None] = None
    """The most registers in one request by the manual; None to go by the nodeset."""
    REFUSES_HOLES = False
    """It refuses an address that it does not have, whatever the nodeset says."""
    SENSOR = "ProcessValue"

    def __init__(self, setup: Setup) -> None:
        self.spec, self.model = setup.spec, setup.model
        self.name = self.spec.name
        self.turnaround = self.model.link.turnaround
        self.period = 1.0
        """The time between the records of a device that talks unasked."""
        self.dead = False
        """It neither hears nor answers."""
        self.requests: deque[Heard] = deque(maxlen=setup.log)
        self.writes: deque[Write] = deque(maxlen=setup.log)
        """The writes from the line that were applied, as they were applied."""
        self.write_counts: Counter[Register] = Counter()
        self.clock = setup.clock
        self._speed = setup.speed
        self._time = self.clock()
        self._seconds = 0.0
        self._frozen = False
        self._lock = threading.RLock()
        self._memory = Registers(self.model)
        self._pins: dict[str, list[tuple[Variable, Raw]]] = {}
        """By the variable that `set` has fixed, the raw numbers that keep it so."""
        self._refused: set[Register] = set()
        self._relink(self.spec.protocol, self.spec.address, self.spec.baud, self.spec.format)
        self._power_on()

    # The panel

    def get(self, name: str) -> Value | Status:
        """A variable in engineering units, or why it has no value."""
        with self._up_to_date():
            value, status = self._memory.decode(replace(self._variable(name), readable=True))
        return status if value is None else value

    def set(self, name: str, value: Value | Status) -> None:
        """Change a variable, whatever its limits. A status gives it the model's fault code for that.

        A setting takes effect as a write would. `ProcessValue` moves the process, which goes on from there.
        Any other read-only variable keeps the value until `release`.
        """
        variable = self._variable(name)
        with self._up_to_date():
            if self._measure(name, value):
                self._pins.pop(name, None)
            elif isinstance(value, Status):
                self._pins[name] = self._memory.fault_code(variable, value)
            elif variable.storage is None:
                raise ValueError(f"{name} follows from {', '.join(variable.value_sources)}; set those")
            elif variable.write_role or self._memory.writable.get(variable.registers[0]):
                self._pins.pop(name, None)
                trial = self._memory.copy()
                trial.store(variable, value)
                for register in variable.registers:
                    self._store(register, trial.registers[register])
            else:
                self._pins[name] = [(variable, self._memory.raw_for(variable, value))]

    def release(self, name: str) -> None:
        """Let the device decide a variable again after `set`."""
        with self._up_to_date():
            for variable, _ in self._pins.pop(self._variable(name).name, ()):
                force(self._memory, variable, 0)

    def freeze(self, frozen: bool = True) -> None:
        """Stop the process, the program and the device's clock. Commands still work."""
        with self._up_to_date():
            self._frozen = frozen

    def refuse(self, name: str, refused: bool = True) -> None:
        """Answer "illegal address" to every request that touches this variable."""
        registers = set(self._variable(name).registers)
        with self._lock:
            self._refused = self._refused | registers if refused else self._refused - registers

    @contextmanager
    def broken_sensor(self) -> Iterator[None]:
        """Within the block the first input reports a fault, if the model has a way to."""
        with self._lock:
            pins = self._pins
            for status in (Status.BadSensorFailure, Status.BadOutOfRange):
                with suppress(KeyError, ValueError):
                    code = self._memory.fault_code(self.model.variables[self.SENSOR], status)
                    self._pins = {**pins, self.SENSOR: code}
                    break
            before = [(v, self._memory.raw(v)) for v, _ in self._pins.get(self.SENSOR, ())]
            try:
                yield
            finally:
                self._pins = pins
                for variable, raw in before:
                    force(self._memory, variable, raw)

    @cached_property
    def decimal_point(self) -> str | None:
        """The setting that gives the setpoint its decimals."""
        variables = self.model.variables
        scales = [variables[name].scale for name in ("Setpoint", "ProcessValue") if name in variables]
        return next((name for name in sources(*scales) if variables[name].write_role), None)

    def shift_decimal_point(self) -> None:
        """Give the setpoint one decimal more or less. Settings keep their values, so their registers jump."""
        if (point := self.decimal_point) is None:
            raise ValueError(f"{self.name} has no decimal point to change")
        with self._up_to_date():
            held = [(v, self._memory.decode(v)[0]) for v in self.model.dependents[point] if v.storage]
            self.set(point, abs(int(self.get(point)) - 1))
            for variable, value in held:
                if value is not None and variable.write_role:
                    with suppress(OperationError):
                        self.set(variable.name, value)

    # The line's side

    def read(self, operation: Read) -> Sequence[Raw]:
        with self._up_to_date():
            self._check_ready()
            if self.model.areas[operation.area].whole:
                return self._read_whole(operation)
            return [self._load(register) for register in self._span(operation)]

    def write(self, operation: Write | MaskWrite, *, keep: bool = True, clamp: bool = False) -> None:
        """Without `keep` the write is accepted and dropped; with `clamp` it moves a quantity only halfway."""
        with self._up_to_date():
            self._check_ready()
            if isinstance(operation, MaskWrite):
                held = int(self._load((operation.area, operation.address)))
                merged = held & ~operation.mask | operation.bits & operation.mask
                operation = Write(operation.area, operation.address, (merged,))
            registers = self._span(operation)
            values = self._memory.halfway(registers[0], operation.values) if clamp else operation.values
            admitted = self._admit(dict(zip(registers, values or operation.values, strict=True)))
            kept = admitted if keep and values else {}
            commanded = self._memory.commanded(kept)
            for register, value in self._memory.effects(kept).items():
                self._store(register, value)
            for method in commanded:
                self._obey(method)
            self.write_counts.update(kept.keys())
            if kept:
                held_now = (kept.get(r, self._memory.registers.get(r, 0)) for r in registers)
                self.writes.append(replace(operation, values=tuple(held_now)))
            self._written(len(registers), kept=bool(kept))

    def _span(self, operation: Operation) -> list[Register]:
        registers = self.model.registers_in(operation)
        if len(registers) > (self.MAX_BLOCK or self.model.link.max_block):
            raise RefusedError(Cause.VALUE)
        if not self._refused.isdisjoint(registers):
            raise RefusedError(Cause.ADDRESS)
        return registers

    def _read_whole(self, read: Read) -> list[Raw]:
        held = self._memory.registers
        last = max((address for area, address in held if area == read.area), default=None)
        if last is None:
            raise RefusedError(Cause.FUNCTION)
        return [held.get((read.area, address), 0) for address in range(read.address, last + 1)]

    # Behaviour

    def _power_on(self) -> None:
        """Fill the registers."""

    def _advance(self, seconds: float) -> None:
        """Let simulated time pass. Called with 0 too, to act on new settings."""

    def _publish(self) -> None:
        """Put the state into the registers."""

    def _measure(self, name: str, value: Value | Status) -> bool:
        """Take a value from `set` as a state of the process, if it is one."""
        return False

    def _check_ready(self) -> None:
        """Refuse if no request can be served now."""

    def _load(self, register: Register) -> Raw:
        """One register's content, or a refusal."""
        link = self.model.link
        if self.REFUSES_HOLES and register not in self._memory.registers:
            raise RefusedError(Cause.ADDRESS)
        value = self._memory.registers.get(register, link.missing)
        if value is None and not link.span_holes:
            raise RefusedError(Cause.ADDRESS)
        return value or 0

    def _admit(self, changes: Mapping[Register, Raw]) -> Mapping[Register, Raw]:
        """Refuse a write, or return the part of it that is stored."""
        if any(register not in self._memory.writable for register in changes):
            raise RefusedError(Cause.ADDRESS)
        if not self._memory.accepts(changes):
            raise RefusedError(Cause.VALUE)
        return changes

    def _store(self, register: Register, value: Raw) -> None:
        self._memory.registers[register] = value

    def _obey(self, method: Method) -> None:
        """Act on a method whose last write has just been stored."""

    def _written(self, count: int, *, kept: bool) -> None:
        """Act on a write of this many registers, which is about to be acknowledged."""

    # For the behaviours

    def _relink(self, protocol: str, address: int, baud: int, format: Format) -> None:
        self.protocol, self.baud, self.format = protocol, baud, format
        self.driver = find_driver(protocol)(address, self.model.link.dialect)
        self.character_time = format.bits / baud

    def _variable(self, name: str) -> Variable:
        if name not in self.model.variables:
            raise KeyError(f"{self.name} has no variable '{name}'{suggestion(name, self.model.variables)}")
        return self.model.variables[name]

    def _apply_pins(self) -> None:
        for pins in self._pins.values():
            for variable, raw in pins:
                force(self._memory, variable, raw)

    @contextmanager
    def _up_to_date(self) -> Iterator[None]:
        """Lock the controller and catch up with the clock. So an idle controller costs nothing."""
        with self._lock:
            now = self.clock()
            passed = 0.0 if self._frozen else max(now - self._time, 0.0) * self._speed
            self._time = now
            self._apply_pins()
            self._advance(0.0)
            steps = min(math.ceil(passed / _STEP), _MOST_STEPS)
            for _ in range(steps):
                self._seconds += passed / steps
                self._advance(passed / steps)
            self._publish()
            self._apply_pins()
            yield
