"""A copy of a device's registers, and what they mean in engineering values."""

import math
from collections.abc import Mapping
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

from opcua_bridge.driver import Raw, Write
from opcua_bridge.nodeset import words
from opcua_bridge.nodeset.conditions import Choice, Decoded, Reference, UndecidedError, choose
from opcua_bridge.nodeset.model import WIDE_KINDS, Kind, Limit, Model, Register, Variable
from opcua_bridge.nodeset.units import Unit
from opcua_bridge.values import OperationError, Status, Value

MAX_DECIMALS = 9
_HALF, _ONE = Fraction(1, 2), Fraction(1)


class Presentation(NamedTuple):
    """How to show a variable now. What depends on a value that is not known is None or empty."""

    unit: Unit | None
    low: float | None
    high: float | None
    labels: Mapping[int, str]


class Image:
    def __init__(self, model: Model, registers: Mapping[Register, Raw] | None = None) -> None:
        self.model = model
        self.registers: dict[Register, Raw] = dict(registers or {})
        """A register that could not be read holds the reason; one that was never read is absent."""

    def copy(self) -> "Image":
        return Image(self.model, self.registers)

    def lookup(self, name: str) -> Decoded:
        return self.decode(self.model.variables[name])

    def raw(self, variable: Variable) -> Raw:
        """The number that the device holds, before scaling."""
        assert variable.storage is not None
        held = [self.registers.get(r, Status.BadWaitingForInitialData) for r in variable.storage.registers]
        absent = Status.BadOutOfService if variable.optional else Status.BadConfigurationError
        for word in held:
            if isinstance(word, Status):
                return absent if word is Status.BadConfigurationError else word
        if (missing := self.model.link.missing) is not None and held.count(missing) == len(held):
            return absent
        if variable.faults and self._patterned_fault(variable):
            return math.nan
        return words.unpack(variable.storage, self.model.link, held)

    def _patterned_fault(self, variable: Variable) -> Status | None:
        """Bits are compared as such: each NaN is unlike itself, and minus zero like zero."""
        assert variable.storage is not None
        for fault in variable.faults:
            if fault.pattern:
                held = [self.registers[register] for register in variable.registers]
                if fault.low <= words.pattern_of(variable.storage, self.model.link, held) <= fault.high:
                    return fault.status
        return None

    def decode(self, variable: Variable) -> Decoded:
        try:
            result = self._number(variable)
        except UndecidedError as error:
            return None, error.status
        if isinstance(result, Status):
            return None, result
        if variable.kind is Kind.ANALOG:
            return float(result), Status.Good
        if variable.kind is Kind.BOOLEAN:
            return bool(result) != variable.inverted, Status.Good
        if variable.kind is Kind.TEXT:
            text = words.text_of(result)
            return text, Status.BadOutOfRange if text is None else Status.Good
        if variable.kind not in WIDE_KINDS.values() and (
            result != int(result) or not -(2**31) <= result < 2**31
        ):
            return None, Status.BadOutOfRange
        return int(result), Status.Good

    def _number(self, variable: Variable) -> Raw:
        if not variable.readable:
            return Status.BadNotReadable
        raw = self.raw(variable) if variable.storage else 0
        if isinstance(raw, Status):
            return raw
        for when, status in variable.invalid:
            if when is not None and when.decide(self.lookup):
                return status
        if variable.storage is None:
            source = choose(variable.derived, self.lookup)
            if not isinstance(source, Reference):
                return source
            value, status = self.lookup(source.variable)
            return status if value is None else float(value)
        if variable.kind is Kind.TEXT:
            return raw
        for fault in variable.faults:
            if fault.low <= raw <= fault.high and not fault.pattern:
                return fault.status
        if not math.isfinite(raw):
            return self._patterned_fault(variable) or Status.BadOutOfRange
        if raw in variable.special:
            return raw
        scaled = _times(variable, raw, self._scale_in_known_unit(variable))
        return scaled if math.isfinite(scaled) else Status.BadOutOfRange

    def _scale_in_known_unit(self, variable: Variable) -> Fraction:
        choose(variable.unit, self.lookup)  # A number in an unknown unit is not a value.
        return self._scale(variable)

    def _scale(self, variable: Variable) -> Fraction:
        return self._step(variable.scale) if variable.kind is Kind.ANALOG else _ONE

    def _step(self, choice: Choice[Fraction | Reference]) -> Fraction:
        scale = choose(choice, self.lookup)
        if not isinstance(scale, Reference):
            return scale
        decimals = self._referred(scale)
        _, low, high, labels = self.presentation(self.model.variables[scale.variable])
        if not max(low or 0, 0) <= decimals <= min(high or MAX_DECIMALS, MAX_DECIMALS) or (
            labels and decimals not in labels
        ):
            raise UndecidedError(Status.BadConfigurationError, scale.variable)
        return Fraction(1, 10 ** int(decimals))

    def _scaled(self, variable: Variable, raw: float) -> float:
        return _times(variable, raw, self._scale(variable))

    def _referred(self, reference: Reference) -> float:
        value, status = self.lookup(reference.variable)
        if value is None:
            raise UndecidedError(status, reference.variable)
        return float(value)

    def _limit(self, variable: Variable, limit: Limit, inwards: int) -> float | None:
        chosen = choose(limit, self.lookup) if limit else None
        if not isinstance(chosen, Reference):
            return chosen
        edge = self._referred(chosen)
        if not chosen.exclusive:
            return edge
        if variable.storage is None or variable.storage.type in words.FLOATING:
            return math.nextafter(edge, inwards * math.inf)
        return float(Fraction(repr(edge)) + inwards * abs(self._step(variable.scale)))

    def limits(self, variable: Variable) -> tuple[float, float]:
        """The narrowest of the declared limits and of what the register can hold. May be undecided."""
        low, high = -math.inf, math.inf
        if variable.storage and variable.kind is not Kind.TEXT:
            least, most = _raw_range(variable)
            least = least if variable.raw_low is None else variable.raw_low
            most = most if variable.raw_high is None else variable.raw_high
            low, high = sorted((self._scaled(variable, least), self._scaled(variable, most)))
        if variable.site_range:
            low, high = max(low, variable.site_range[0]), min(high, variable.site_range[1])
        above, below = self._limit(variable, variable.low, 1), self._limit(variable, variable.high, -1)
        return low if above is None else max(low, above), high if below is None else min(high, below)

    def presentation(self, variable: Variable) -> Presentation:
        unit = low = high = None
        labels: Mapping[int, str] = {}
        with suppress(UndecidedError):
            unit = choose(variable.unit, self.lookup)
        with suppress(UndecidedError):
            # The bounds of a float say nothing about the process.
            low, high = (float(limit) if abs(limit) < 1e30 else None for limit in self.limits(variable))
        with suppress(UndecidedError):
            labels = choose(variable.labels, self.lookup) if variable.labels else {}
        return Presentation(unit, low, high, labels)

    def check(self, variable: Variable, value: Value) -> None:
        """Raise OperationError unless the variable may take this value, as the registers now stand."""
        number = _numeric(variable, value)
        if number in variable.special or variable.kind is Kind.TEXT:
            return
        try:
            low, high = self.limits(variable)
            labels = choose(variable.labels, self.lookup) if variable.labels else None
            kept = self._as_kept(variable, number)
        except UndecidedError as error:
            raise OperationError(error.status, f"{variable.name} cannot be checked: {error}") from None
        if labels is not None and number not in labels:
            known = ", ".join(f"{code} ({label})" for code, label in labels.items())
            raise _out_of_range(variable, number, f"is not one of {known}")
        # A limit need not be a value that the register can hold.
        if not (low <= number <= high or low <= kept <= high):
            raise _out_of_range(variable, number, f"is outside {low:g} to {high:g}")

    def _as_kept(self, variable: Variable, number: float) -> float:
        """Rounded to the register's resolution."""
        if variable.storage is None:
            return number
        least, most = _raw_range(variable)
        ideal = self._ideal(variable, number)
        return (
            self._scaled(variable, self._rounded(variable, ideal)) if least - 1 < ideal < most + 1 else number
        )

    def store(self, variable: Variable, value: Value, *, exact: bool = False) -> None:
        """Put a value in the registers, rounded to their resolution unless it must be `exact`.

        Only what the registers cannot hold is refused; the limits are for `check`.
        """
        storage = variable.storage
        assert storage is not None
        number = _numeric(variable, value)
        if variable.inverted:
            number = 1 - number
        is_raw = number in variable.special or variable.kind is Kind.TEXT
        raw = number if is_raw else self._unscaled(variable, number, exact)
        present = [self.registers.get(r, Status.BadWaitingForInitialData) for r in storage.registers]
        if storage.bits and (unread := [word for word in present if isinstance(word, Status)]):
            raise OperationError(unread[0], f"{variable.name} shares a register that could not be read")
        packed = words.pack(storage, self.model.link, raw, present)
        self.registers.update(zip(storage.registers, packed, strict=True))

    def write_elsewhere(self, variable: Variable) -> Write:
        """The write that gives a variable with `write_to` the value that it has in this image."""
        place = variable.write_to
        assert place is not None
        return Write(place.area, place.address, words.pack(place, self.model.link, self.raw(variable)))

    def _ideal(self, variable: Variable, number: float) -> Fraction:
        return (Fraction(repr(number)) - variable.offset) / self._step(variable.scale)

    def _rounded(self, variable: Variable, ideal: Fraction) -> float:
        assert variable.storage is not None
        if (
            variable.storage.type not in words.FLOATING
            or variable.storage.bits
            or variable.kind is not Kind.ANALOG
        ):
            return _nearest(ideal)
        if variable.precision:
            step = self._step(variable.precision) / self._step(variable.scale)
            ideal = _nearest(ideal / step) * step
        if variable.storage.type == "float32":
            return words.as_float32(float(ideal))
        return float(ideal) if variable.storage.type == "float64" else words.narrowed(float(ideal))

    def _unscaled(self, variable: Variable, number: float, exact: bool) -> float:
        assert variable.storage is not None
        least, most = _raw_range(variable)
        try:
            choose(variable.unit, self.lookup)
            ideal = self._ideal(variable, number)
            if not Fraction(least) - _HALF < ideal < Fraction(most) + _HALF:
                raise _out_of_range(variable, number, "does not fit the register")
            raw = self._rounded(variable, ideal)
        except UndecidedError as error:
            raise OperationError(error.status, f"{variable.name} cannot be scaled: {error}") from None
        if variable.storage.type in words.FLOATING and not variable.storage.bits:
            return raw
        if exact and abs(raw - ideal) > 1e-6 and self._scaled(variable, raw) != words.narrowed(number):
            raise _out_of_range(
                variable, number, f"is not a multiple of {float(self._step(variable.scale)):g}"
            )
        if raw in variable.special:
            raise _out_of_range(variable, number, f"would mean '{variable.special[int(raw)]}'")
        return raw


def _times(variable: Variable, raw: float, scale: Fraction) -> float:
    if variable.kind is not Kind.ANALOG:
        return raw
    if isinstance(raw, int) and not variable.offset:
        return raw * scale.numerator / scale.denominator
    try:
        if scale == 1 and not variable.offset:
            return raw + 0.0  # As a fraction would, it turns minus zero into zero.
        return float(Fraction(repr(raw)) * scale + variable.offset)
    except OverflowError:
        return math.copysign(math.inf, raw if scale > 0 else -raw)


def _nearest(ideal: Fraction) -> int:
    return int(ideal + (_HALF if ideal > 0 else -_HALF))


def _raw_range(variable: Variable) -> tuple[float, float]:
    lows, highs = zip(*(words.raw_range(s) for s in (variable.storage, variable.write_to) if s), strict=True)
    return max(lows), min(highs)


def _out_of_range(variable: Variable, number: float, why: str) -> OperationError:
    shown = "the value" if variable.secret else f"{number:g}"
    return OperationError(Status.BadOutOfRange, f"{variable.name}: {shown} {why}")


def _numeric(variable: Variable, value: Value) -> float:
    if variable.kind is Kind.TEXT:
        return _raw_text(variable, value)
    if isinstance(value, str):
        raise OperationError(Status.BadTypeMismatch, f"{variable.name} takes a number, not text")
    if abs(value) > 1e300 or math.isnan(value):
        raise OperationError(Status.BadOutOfRange, f"{variable.name} takes only finite numbers")
    if variable.kind is not Kind.ANALOG and value != int(value):
        raise OperationError(Status.BadTypeMismatch, f"{variable.name} takes only whole numbers")
    if variable.kind is Kind.BOOLEAN and value not in (0, 1):
        raise OperationError(Status.BadOutOfRange, f"{variable.name} takes only true or false")
    return int(value) if variable.kind in WIDE_KINDS.values() else float(value)


def _raw_text(variable: Variable, value: Value) -> int:
    assert variable.storage is not None
    if not isinstance(value, str):
        raise OperationError(Status.BadTypeMismatch, f"{variable.name} takes text")
    if len(value) > variable.storage.length:
        raise OperationError(
            Status.BadOutOfRange, f"{variable.name} takes {variable.storage.length} characters at most"
        )
    if not value.replace("\xa0", " ").isprintable() or max(value, default="") > "\xff":
        raise OperationError(Status.BadOutOfRange, f"{variable.name} takes only printable Latin-1 characters")
    return words.raw_of_text(value)
