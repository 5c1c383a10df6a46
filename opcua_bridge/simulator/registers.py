"""A register memory built from any nodeset."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

from opcua_bridge.driver import Raw
from opcua_bridge.nodeset import words
from opcua_bridge.nodeset.image import Image
from opcua_bridge.nodeset.model import Action, Kind, Method, Model, Register, Variable
from opcua_bridge.simulator.search import passing_values
from opcua_bridge.values import OperationError, Status, Value


class Registers(Image):
    """Starts with every setting at the allowed value nearest to zero."""

    def __init__(self, model: Model) -> None:
        super().__init__(model, _blank(model))
        self.writable = _writable(model)

    def raw_for(self, variable: Variable, value: Value) -> Raw:
        trial = self.copy()
        trial.store(variable, value)
        return trial.raw(variable)

    def commanded(self, changes: Mapping[Register, Raw]) -> list[Method]:
        """The methods whose last write this is."""
        return [method for method in self.model.methods.values() if self._makes(method.actions[-1], changes)]

    def _makes(self, action: Action, changes: Mapping[Register, Raw]) -> bool:
        variable = replace(
            action.variable, readable=True, storage=action.variable.write_to or action.variable.storage
        )
        if not all(register in changes for register in variable.registers):
            return False
        return Image(self.model, {**self.registers, **changes}).decode(variable)[0] == action.value

    def effects(self, changes: Mapping[Register, Raw]) -> dict[Register, Raw]:
        """The registers that a write changes, which with `write_to` or a command are not those written."""
        trial = Image(self.model, self.registers)
        effects = {r: value for r, value in changes.items() if r not in _read_as_another(self.model)}
        for variable in {v.name: v for r in changes for v in self.writable.get(r, ()) if v.write_to}.values():
            assert variable.write_to is not None
            if all(register in changes for register in variable.written_registers):
                written = [changes[register] for register in variable.written_registers]
                force(trial, variable, words.unpack(variable.write_to, self.model.link, written))
                effects.update((register, trial.registers[register]) for register in variable.registers)
        return effects

    def accepts(self, changes: Mapping[Register, Raw]) -> bool:
        """Whether the variables in these registers would lie within the nodeset's limits."""
        trial = self.copy()
        trial.registers.update(self.effects(changes))
        # A method may write a value that the nodeset keeps from plain writes.
        commanded = {
            register
            for method in self.model.methods.values()
            for action in method.actions
            if self._makes(action, changes)
            for register in action.variable.written_registers
        }
        for variable in {v for register in changes.keys() - commanded for v in self.writable[register]}:
            value, status = trial.decode(variable)
            if status is Status.BadOutOfRange or isinstance(trial.raw(variable), Status):
                return False
            if value is not None:  # Otherwise this reading of the register does not apply at present.
                try:
                    trial.check(variable, value)
                except OperationError as error:
                    if error.status is Status.BadOutOfRange:
                        return False
        return True

    def fault_code(self, variable: Variable, status: Status) -> list[tuple[Variable, Raw]]:
        """What the registers must hold for the variable to have this status."""
        for fault in variable.faults:
            if fault.status is status:
                return [(_as_bits(variable) if fault.pattern else variable, fault.low)]
        for when, then in variable.invalid:
            for tests in when.alternatives if when and then is status else ():
                flags = [(self.model.variables[t.variable], min(t.among)) for t in tests if t.among]
                if len(flags) == len(tests) and all(flag.storage for flag, _ in flags):
                    return [(flag, self.raw_for(flag, value)) for flag, value in flags]
        if variable.storage and variable.storage.type == "number":
            return [(variable, status)]
        if variable.storage and variable.storage.type in words.FLOATING and status is Status.BadOutOfRange:
            return [(variable, math.nan)]
        if variable.storage and variable.storage.type in words.BCD and status is Status.BadOutOfRange:
            return [(_as_bits(variable), 0xA)]
        raise ValueError(f"{variable.name} has no way to be {status.name}")

    def halfway(self, register: Register, values: Sequence[float]) -> tuple[float, ...] | None:
        """Registers for a value between the one held and the one given; None if they are no one quantity."""
        for variable in self.writable.get(register, ()):
            storage, held = variable.storage, self.raw(variable)
            if storage and variable.kind is Kind.ANALOG and not isinstance(held, Status):
                if storage.bits or storage.registers[0] != register or len(storage.registers) != len(values):
                    continue
                middle = (held + words.unpack(storage, self.model.link, values)) / 2
                return words.pack(storage, self.model.link, middle)
        return None


def _as_bits(variable: Variable) -> Variable:
    assert variable.storage is not None
    unsigned = replace(variable.storage, type=f"uint{words.TYPE_BITS[variable.storage.type]}")
    return replace(variable, storage=unsigned, faults=())


def force(image: Image, variable: Variable, raw: Raw) -> None:
    """Put a raw number into the variable's registers, without any check."""
    assert variable.storage is not None
    present = [image.registers[register] for register in variable.registers]
    packed = words.pack(variable.storage, image.model.link, raw, present)
    image.registers.update(zip(variable.registers, packed, strict=True))


@lru_cache(maxsize=32)
def _writable(model: Model) -> Mapping[Register, Sequence[Variable]]:
    """By register, the variables whose limits apply to a write."""
    found: dict[Register, list[Variable]] = {}
    actions = [action.variable for method in model.methods.values() for action in method.actions]
    for variable in model.variables.values():
        if variable.write_role or (variable.write_to and variable in actions):
            for register in variable.written_registers:
                found.setdefault(register, []).append(replace(variable, readable=True, faults=()))
    for variable in actions:
        for register in variable.written_registers:
            found.setdefault(register, [])
    return found


@lru_cache(maxsize=32)
def _read_as_another(model: Model) -> frozenset[Register]:
    """The registers where a write is a command, or sets a value that is read elsewhere."""
    actions = {action.variable for method in model.methods.values() for action in method.actions}
    return frozenset(
        register
        for register in _writable(model).keys() & model.readable_at.keys()
        if not any((v.write_role or v in actions) and not v.write_to for v in model.readable_at[register])
    )


@lru_cache(maxsize=32)
def _blank(model: Model) -> Mapping[Register, Raw]:
    """The registers of a new device: zeros, but within their limits and such that it passes its probes."""
    image = Image(model, dict.fromkeys([*model.readable_at, *_writable(model)], 0))
    meet_limits(image)
    for probe in model.probes:
        variable, test = probe.variable, probe.test
        if test.statuses is None or Status.Good in test.statuses:
            for register in variable.registers:
                image.registers.setdefault(register, 0)
            for value in test.starts or passing_values(test):
                if not test.holds(*image.decode(variable)):
                    with suppress(OperationError):
                        image.store(variable, value)
    return image.registers


def meet_limits(image: Image) -> None:
    """Move every setting to the nearest value that its limits and labels allow."""
    model = image.model
    for variable in model.with_sources(model.variables) * 2:  # Limits may be settings further down.
        if variable.storage and (variable.write_role or variable.labels) and variable.kind is not Kind.TEXT:
            held = image.decode(replace(variable, readable=True, faults=(), invalid=()))[0]
            if isinstance(held, int | float) and held not in variable.special:
                _, low, high, labels = image.presentation(variable)
                within = min(max(held, -math.inf if low is None else low), math.inf if high is None else high)
                allowed = min(labels, key=abs) if labels and held not in labels else within
                with suppress(OperationError):
                    image.store(variable, allowed)
