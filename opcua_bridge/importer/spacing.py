"""What the sizes and the distances between addresses say about a table's types."""

import math
import re
from bisect import bisect_right
from collections import Counter
from contextlib import suppress
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from opcua_bridge.importer import cells
from opcua_bridge.importer.addresses import Location
from opcua_bridge.importer.datatypes import DataType, width_of
from opcua_bridge.importer.findings import Findings
from opcua_bridge.importer.records import Record
from opcua_bridge.importer.table import Table

_SIZE_UNITS = {"bit": 1, "byte": 8, "char": 8, "word": 16, "reg": 16}
USUAL_TYPES = {"int": "int16", "uint": "uint16", "float": "float32"}
_MANY = Fraction(1, 3)


class Stated(NamedTuple):
    """What a row says by itself."""

    where: Location
    type: DataType
    unknown: str
    """The message about a type that is not known."""


class Spacing:
    def __init__(
        self, table: Table, rows: list[tuple[Record, Stated]], default_type: str | None, findings: Findings
    ) -> None:
        self._table, self._rows, self._findings = table, rows, findings
        self.is_typed = bool(table.column("type"))
        self._starts = sorted({(stated.where.area, stated.where.address) for _, stated in self._rows})
        self._size_unit = self._settle_size_unit()
        self._sizes_are_codes = not self.is_typed and self._sizes_do_not_fit()
        self.string_unit = self._settle_string_unit()
        self.default_type = default_type
        """The type of rows that have none, or no room for theirs."""
        self.one_register_each = self._types_do_not_fit()
        if not (self.default_type or self._table.is_kepware):
            self._ask_if_wide()

    def room(self, where: Location) -> int | None:
        """How many registers there are before the next row's."""
        index = bisect_right(self._starts, (where.area, where.address))
        after = self._starts[index : index + 1]
        return after[0][1] - where.address if after and after[0][0] == where.area else None

    def _settle_size_unit(self) -> int | None:
        """How many bits the Size column counts at a time, as tables count registers, bytes or bits."""
        heading = self._table.heading("size").lower()
        if named := {unit for word, unit in _SIZE_UNITS.items() if word in heading}:
            return min(named)
        votes: Counter[Fraction] = Counter()
        for row, (where, found, _) in self._rows:
            if (size := self._table.cell(row, "size")).isdecimal() and 0 < int(size) < 1000:
                if width := width_of(found.name):
                    votes[Fraction(max(width, 16), int(size))] += 10
                elif found.name not in ("bit", "string") and (room := self.room(where)) in (1, 2, 4):
                    votes[Fraction(16 * (room or 0), int(size))] += 1
        return next((int(unit) for unit, _ in votes.most_common() if unit in (1, 8, 16)), None)

    def _sizes_do_not_fit(self) -> bool:
        spare = [
            16 * room - int(size) * (self._size_unit or (1 if int(size) >= 16 else 8))
            for row, stated in self._rows
            if (size := self._table.cell(row, "size")).isdecimal() and (room := self.room(stated.where))
        ]
        return sum(bits < 0 for bits in spare) > _MANY * len(spare)

    def _settle_string_unit(self) -> int | None:
        """How many characters the 8 in string[8] counts at a time."""
        if self._table.is_modpoll:
            return 1
        votes = Counter(
            unit
            for _, (where, found, _) in self._rows
            for unit in (1, 2)
            if found.length and found.length > 1 and self.room(where) == math.ceil(found.length * unit / 2)
        )
        return None if votes[1] == votes[2] else votes.most_common(1)[0][0]

    def _types_do_not_fit(self) -> bool:
        """Some makers list a parameter's type inside the controller, and send each in one register."""
        wide = [
            (row, s)
            for row, s in self._rows
            if (width_of(USUAL_TYPES.get(s.type.name or "", s.type.name)) or 0) > 16
        ]
        typed = {(s.where.area, s.where.address) for _, s in self._rows if s.type.name or s.unknown}
        crowded = [(row, s) for row, s in wide if (s.where.area, s.where.address + 1) in typed]
        if self._table.is_kepware or len(crowded) < 2 or len(crowded) <= _MANY * len(wide):
            return False
        if width_of(self.default_type) != 16:
            row, (where, _, _) = crowded[0]
            why = (
                f"the types do not fit the spacing of the addresses: {self._table.name(row)[:40]} is a "
                f"{self._table.cell(row, 'type')} at {where.address}, but another row begins in its second "
                f"register, as in {len(crowded)} of {len(wide)} such rows"
            )
            effect = f"if the manual says so: it is a whole number, in register {where.address} alone"
            self._findings.ask("--type", row.line, why, {"int16": effect})
            self.default_type = "int16"
        return True

    def _ask_if_wide(self) -> None:
        """Rows without a type are 16 bits wide, unless most of them leave room for more."""
        bare = [
            (row, s) for row, s in self._rows if s.type.name is None and not s.unknown and s.where.bit is None
        ]
        bare = [(row, s) for row, s in bare if s.where.area not in cells.BIT_AREAS]
        gaps = [b - a for a, b in pairwise(sorted({stated.where.address for _, stated in bare}))]
        is_spaced = len(gaps) >= 2 and 2 * gaps.count(2) > len(gaps) and 10 * gaps.count(1) < len(gaps)
        sized = []
        for row, stated in bare:
            with suppress(ValueError):
                sized += [(row, stated)] if self.width(row, stated.where) == 32 else []
        if not self.is_typed and (sized or is_spaced):
            row, (where, _, _) = (sized or bare)[0]
            both = f"registers {where.address} and {where.address + 1}"
            answers = {
                name: f"{both} hold {what}"
                for name, what in (("float32", "a float"), ("int32", "a whole number"))
            }
            answers["uint32"] = "the same without a sign"
            if not sized:
                answers["int16"] = f"register {where.address} alone"
            why = f"no types are given, and rows such as {self._table.name(row)[:40]} have room for 32 bits"
            self._findings.ask("--type", row.line, why, answers)
            self.default_type = "float32"

    def size(self, row: Record) -> tuple[int, int | None] | None:
        """The number under Size, and its unit in bits if that is known."""
        if not (cell := self._table.cell(row, "size")):
            return None
        if not (match := re.fullmatch(r"([0-9]{1,4})(?:[.,]0+)?[ -]?([a-z]*)\.?", cell.lower())):
            raise ValueError(f"the size '{cell}' is unclear")
        if self._sizes_are_codes:
            raise ValueError(f"its size {cell} may be a code, as the sizes do not fit the addresses")
        own = next((unit for word, unit in _SIZE_UNITS.items() if match[2].startswith(word)), None)
        return int(match[1]), own or self._size_unit

    def width(self, row: Record, where: Location) -> int | None:
        """A row's width in bits, as its run of addresses or its size gives it."""
        if where.length is not None:
            return 16 * where.length
        if (size := self.size(row)) is None:
            return None
        number, unit = size
        if unit is None and number not in (1, 16, 32, 64):
            raise ValueError(f"it is unclear whether its size of {number} counts bytes or registers")
        return number * (unit or (16 if number == 1 else 1))
