"""From a row's raw number to its value: factor, offset and unit."""

import re
from collections import Counter
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

from opcua_bridge.importer import cells
from opcua_bridge.importer.columns import plain
from opcua_bridge.importer.datatypes import data_type, is_whole_range, whole_range
from opcua_bridge.importer.entry import Entry
from opcua_bridge.importer.findings import Findings
from opcua_bridge.importer.numbers import ENDS, Numbers
from opcua_bridge.importer.options import Options
from opcua_bridge.importer.records import Record
from opcua_bridge.importer.table import Table
from opcua_bridge.nodeset.image import MAX_DECIMALS

_ONE = Fraction(1)
_PLACES = re.compile(r"([0-9]) ?(?:dp|d\.p\.|decimals?(?: places?)?)")
_SAME_AS = re.compile(r"(?:same as|as|like|see) ([^,]+)")
_STEP_IN_UNIT = re.compile(r"[x*\u00d7]? ?((?:1/)?[0-9]+(?:[.,][0-9]+)?) ?([^\W\d_]\D*|[°%℃℉]\D*)")
_FACTOR_IN_UNIT = re.compile(r"(?i)[x*\u00d7/] ?(10+|0[.,]0*1)\b|\b10+ ?[x*\u00d7]|tenth|hundredth")
_FACTOR_IN_PROSE = re.compile(
    r"(?i)(\bx|[*\u00d7÷]|/|\bby) ?10+\b(?!/)|(?<![\d.,])0[.,]0*1(?!\d)|tenths|hundredths|\bfix[1-4]\b"
)
_TENTHS = re.compile(r"[0-9][.,]00?(?![0-9])")
_MOST_HOPS = 8


class Factor(NamedTuple):
    number: Fraction
    is_certain: bool
    """It is written so that it must multiply, as /10 or x0.1 are. A bare 10 may multiply or divide."""


class Scale(NamedTuple):
    factor: Fraction
    offset: Fraction
    unit: str
    ends: tuple[Fraction, Fraction] | None = None
    """The values that a linear scaling is defined by."""


class Scaling:
    def __init__(self, table: Table, options: Options, numbers: Numbers, findings: Findings) -> None:
        self._table, self._options, self._findings = table, options, findings
        self._numbers = numbers
        self._role = "scale" if "scale" in table.columns else "scaling"
        self._by_name = {table.name(row).lower(): row for row in table.rows}
        self._votes: dict[int, str] = {}
        """By line: what a row's range says of its factor."""
        self._is_resolution = "resolution" in plain(table.heading(self._role))
        self._writes_ones = "1" in table.column(self._role)
        self._direction = self._settle_direction()

    def _factor(self, row: Record, role: str) -> Factor:
        """Reads a cell such as 0.1, x0.1, /10, 1/10 or 10^-1."""
        cell = self._table.cell(row, role).lower()
        if power := re.fullmatch(r"10 ?\^ ?\(?([+-]?[0-9])\)?", cell):
            return Factor(Fraction(10) ** int(power[1]), True)
        bare = cell.strip("x*\u00d7 ") if not cell.startswith("0x") else cell
        above, slash, below = bare.replace("\u00f7", "/").partition("/")
        number = self._numbers.number(above.strip() or ("1" if slash else cell), row.line)
        if slash and not (divisor := self._numbers.number(below.strip(), row.line)):
            raise ValueError(f"the scale '{cell}' divides by zero")
        return Factor(number / divisor, True) if slash else Factor(number, bare != cell and abs(number) < 1)

    def _settle_direction(self) -> str:
        """Whether the bare numbers of the scale column multiply, divide or are exponents."""
        table = self._table
        factors: list[tuple[Record, Fraction]] = []
        for row in table.rows:
            with suppress(ValueError):
                if table.cell(row, self._role) and not (factor := self._factor(row, self._role)).is_certain:
                    factors.append((row, factor.number))
                    self._vote(row, factor.number)
        if self._options.scale or table.is_modpoll:
            return self._options.scale or "multiplies"
        votes, numbers = Counter(self._votes.values()), [number for _, number in factors]
        for direction, count in votes.items():
            if count > 4 * (votes.total() - count):
                self._findings.remark(f"The scale factor {direction}, as the ranges show.")
                return direction
        large = [(row, number) for row, number in factors if abs(number) > 1]
        small = sum(0 < abs(number) < 1 for number in numbers)
        is_exponent = all(number in range(-6, 7) for number in numbers) and min(numbers, default=0) < 0
        is_named = re.search(
            "multipl|resolution", plain(f"{table.heading(self._role)} {self._options.columns}")
        )
        if is_exponent or votes or (len(large) > small and not is_named):
            negative = [(row, number) for row, number in factors if number < 0 and is_exponent]
            nonzero = [(row, number) for row, number in factors if number]
            self._ask_for_direction(*(negative or large or nonzero)[0], is_exponent)
            return "exponent" if is_exponent else "divides"
        if large:
            self._findings.remark(
                f"A factor of {float(large[0][1]):g} multiplies; otherwise say `--scale divides`."
            )
        return "multiplies"

    def _vote(self, row: Record, factor: Fraction) -> None:
        """Note whether the row's range shows that its factor multiplies or divides."""
        span, ends = self._numbers.both_limits(row), self._type_range(row)
        if span is None or abs(factor) in (0, 1):
            return
        for direction, step in (("divides", 1 / factor), ("multiplies", factor)):
            raw = (span[0] / step, span[1] / step)
            # A limit with decimals cannot come from multiplying by a whole number.
            needs_decimals = (
                abs(step) < 1 and factor.denominator == 1 and any(e.denominator > 1 for e in span)
            )
            if ends and (is_whole_range(raw, ends) or needs_decimals):
                self._votes[row.line] = direction

    def _ask_for_direction(self, row: Record, factor: Fraction, is_exponent: bool) -> None:
        steps = {"divides": 1 / factor, "multiplies": factor}
        if is_exponent:
            steps = {"exponent": Fraction(10) ** int(factor), **steps}
        unit = self._table.cell(row, "unit")[:20]
        answers = {how: f"raw 215 reads {float(215 * step):g} {unit}".strip() for how, step in steps.items()}
        why = (
            f"{self._table.name(row)[:40]} has the factor {float(factor):g}, which tables use in several ways"
        )
        self._findings.ask("--scale", row.line, why, answers)

    def scale(self, entry: Entry, *, is_float: bool) -> Scale:
        table, row = self._table, entry.row
        mode, sign = plain(table.cell(row, "scaling")), -1 if cells.truth(table.cell(row, "negate")) else 1
        step, unit = self._unit(row)
        if "root" in mode or "sqrt" in mode:
            raise ValueError("a nodeset has no square-root scaling")
        if mode == "linear" or ("scaling" not in table.columns and table.cell(row, "raw_high")):
            return self._linear(row, sign, unit)
        if sign < 0 and table.is_kepware:
            entry.notes.append("not negated, as Kepware negates only a scaled tag")
            sign = 1
        factor = self._own_factor(entry, is_float)
        if table.cell(row, "divisor"):
            divisor = self._factor(row, "divisor")
            if not divisor.number:
                raise ValueError("its divisor is zero")
            factor = factor * divisor.number if divisor.is_certain else factor / divisor.number
        if 1 not in (factor, step) and factor != step:
            raise ValueError(f"its scale is unclear, as its unit '{table.cell(row, 'unit')}' has another")
        factor = step if factor == 1 else factor
        # Beside a scale, or on a float, decimals only say how to display it.
        is_unscaled = factor == 1 and not is_float and not _STEP_IN_UNIT.fullmatch(table.cell(row, "unit"))
        if is_unscaled and table.cell(row, "decimals"):
            factor = self._decimals(entry)
        elif is_unscaled:
            factor = self._unstated_factor(entry)
        offset = self._numbers.number(table.cell(row, "offset") or "0", row.line)
        return Scale(sign * factor, sign * offset, unit)

    def _unstated_factor(self, entry: Entry) -> Fraction:
        """The factor of a whole number that no cell scales. Its range or text may show that it has one."""
        table, row = self._table, entry.row
        span, ends = self._numbers.both_limits(row), self._type_range(row)
        is_blank = not (table.cell(row, self._role) or table.cell(row, "divisor"))
        for factor in (10, 100, 1000) if is_blank else ():
            if span and ends and is_whole_range((span[0] * factor, span[1] * factor), ends):
                entry.doubts.append(f"it has no scale, and is divided by {factor} for its range")
                return Fraction(1, factor)
        if hint := _FACTOR_IN_PROSE.search(table.prose(row)):
            entry.doubts.append(f"it is not scaled, but its text says '{hint[0]}'")
        elif span and (any(end.denominator > 1 for end in span) or _TENTHS.search(table.cell(row, "range"))):
            entry.doubts.append("it is not scaled, but its range has decimals")
        elif is_blank and self._writes_ones and self._unit(row)[1] and not table.is_modpoll:
            entry.doubts.append("it has no scale, where other rows say 1")
        return _ONE

    def _type_range(self, row: Record) -> tuple[int, int] | None:
        with suppress(ValueError):
            return whole_range(data_type(self._table.cell(row, "type")).name)
        return None

    def _unit(self, row: Record) -> tuple[Fraction, str]:
        """The factor and the unit in a row's unit cell, as many tables write 0.1V."""
        cell = self._table.cell(row, "unit")
        if cells.has_codes(cell):
            return _ONE, ""
        if match := _STEP_IN_UNIT.fullmatch(cell):
            above, _, below = match[1].rpartition("/")
            if step := self._numbers.number(below, row.line):
                return 1 / step if above else step, match[2]
        if re.fullmatch(r"0[.,]0*1|1/10+", cell):
            return self._factor(row, "unit").number, ""
        if _FACTOR_IN_UNIT.search(cell) or (cell != "1" and re.match("[0-9](?!/[^0-9])", cell)):
            raise ValueError(f"its scale is unclear, as its unit is '{cell[:80]}'")
        return _ONE, "" if cell == "1" else cell

    def _own_factor(self, entry: Entry, is_float: bool) -> Fraction:
        row = entry.row
        if plain(cell := self._table.cell(row, self._role)) in ("none", "no") or not cell:
            return _ONE
        try:
            number, is_certain = self._factor(row, self._role)
        except ValueError:
            # A float carries its own decimals, so such words only say how it is displayed.
            if is_float and (self._is_resolution or _PLACES.match(cell.lower())):
                return _ONE
            return self._worded(entry, self._role)
        if self._direction == "exponent" and not is_certain:
            if number not in range(-9, 10):
                raise ValueError(f"the scale '{cell}' is no exponent")
            return Fraction(10) ** int(number)
        if not number:
            raise ValueError(f"the scale '{cell}' would make every value zero")
        if self._votes.get(row.line, self._direction) != self._direction:
            raise ValueError(
                f"its scale is unclear: by its range {cell} {self._votes[row.line]}, unlike the others"
            )
        if is_float and number != 1 and self._is_resolution:
            entry.doubts.append(f"it is a float, so its resolution of {cell} is not taken as a factor")
            return _ONE
        return number if is_certain or self._direction == "multiplies" else 1 / number

    def _decimals(self, entry: Entry) -> Fraction:
        try:
            decimals = self._numbers.number(self._table.cell(entry.row, "decimals"), entry.row.line)
        except ValueError:
            return self._worded(entry, "decimals")
        if decimals not in range(MAX_DECIMALS + 1):
            raise ValueError(f"'{self._table.cell(entry.row, 'decimals')}' is not a number of decimals")
        return Fraction(1, 10 ** int(decimals))

    def _worded(self, entry: Entry, role: str) -> Fraction:
        """A scale in words. 1dp is clear, but "Same as PV" and "1dp, unless ..." may depend on settings."""
        own = cell = self._table.cell(entry.row, role)
        if places := _PLACES.fullmatch(cell.lower()):
            return Fraction(1, 10 ** int(places[1]))
        for _ in range(_MOST_HOPS):
            if (other := _SAME_AS.match(cell.lower())) and other[1] in self._by_name:
                cell = self._table.cell(self._by_name[other[1]], role)
        if places := _PLACES.match(cell.lower()):
            if self._options.trust_wording:
                entry.doubts.append(f"its scale '{own[:80]}' is taken as {places[0]}")
                return Fraction(1, 10 ** int(places[1]))
            self._findings.remark(
                "Rows with a scale such as 'Same as X' or '1dp, or ...' are left out, as it may depend on "
                "settings. To take them with the decimals that the words lead to, say `--trust-wording`."
            )
        raise ValueError(f"its scale '{own[:80]}' is unclear")

    def _linear(self, row: Record, sign: int, unit: str) -> Scale:
        ends = [self._table.cell(row, role) for role in ENDS]
        if not all(ends):
            raise ValueError("linear scaling needs a raw and a scaled low and high")
        raw_low, raw_high, low, high = (self._numbers.number(cell, row.line) for cell in ends)
        if raw_low == raw_high or low == high:
            raise ValueError("its scaling has the same low and high")
        if any(cells.truth(self._table.cell(row, role)) for role in ("clamp_low", "clamp_high")):
            self._findings.remark("Nothing is clamped: a reading beyond `min` or `max` shows as it is.")
        factor = (high - low) / (raw_high - raw_low)
        return Scale(sign * factor, sign * (low - raw_low * factor), unit, (sign * low, sign * high))
