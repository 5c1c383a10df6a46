"""From the addresses that a table prints to those that go on the wire."""

import re
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

from opcua_bridge.files.problems import InputError
from opcua_bridge.importer import cells
from opcua_bridge.importer.columns import plain, role_of
from opcua_bridge.importer.findings import Findings
from opcua_bridge.importer.options import Options
from opcua_bridge.importer.records import Record
from opcua_bridge.importer.table import Table

_FORMS = (
    re.compile(r"(?P<hex>)(?:0?x|\$|16#|&h|#)(?P<digits>[0-9a-f]{1,4})"),
    re.compile(r"(?P<hex>)(?P<digits>[0-9a-f]{1,5}) ?(?:h|\(?hex\)?)"),
    re.compile(r"(?P<hex>)h(?P<prefix>[0134])(?P<digits>[0-9a-f]{4,5})"),
    re.compile(r"(?P<prefix>[134])[x:] ?(?P<digits>[0-9]{1,5})"),
    re.compile(r"(?P<digits>[0-9a-f]{1,6})"),
)
_THOUSANDS = re.compile(r"([1-9][0-9]{0,2})[.,' \u2019]([0-9]{3})")
_WITH_BIT = re.compile(r"(.+?)(?:[.,]b?| ?bit ?)([0-9]{1,2})")
_WITH_LENGTH = re.compile(r"(.+)\.([0-9]{1,3})([hl])")
_RUN = re.compile(r"(.+?) ?(?:-|\u2013|\.\.+|~|/|&|to|…) ?(.+)")


class Location(NamedTuple):
    area: str
    address: int
    bit: int | None
    length: int | None
    """The number of registers, if the row names a first and a last one."""
    is_hexadecimal: bool
    text: tuple[int, str] | None
    """Kepware's string: its number of bytes, and h or l for the one that comes first in a register."""


class _Written(NamedTuple):
    """An address as the table prints it."""

    digits: str
    hexadecimal: bool
    prefix: str | None
    bit: int | None = None

    @property
    def looks_prefixed(self) -> bool:
        """Whether it is like 40001 or 400001, where the first digit may name the area."""
        return self.is_bare and bool(re.fullmatch(r"[0134][0-9]{4,5}", self.digits))

    @property
    def is_bare(self) -> bool:
        return not self.hexadecimal and self.prefix is None

    @property
    def has_number(self) -> bool:
        """False if it has letters, and nothing says that it is hexadecimal."""
        return self.hexadecimal or self.digits.isdigit()

    @property
    def number(self) -> int:
        return int(self.digits, 16 if self.hexadecimal else 10)


def _parse(cell: str, all_hex: bool) -> tuple[_Written, _Written | None]:
    """The first register, and the last if the cell names one."""
    cell = cell[:100].lower().removeprefix("'")
    if "[" in cell:
        raise ValueError(f"a nodeset has no arrays ({cell})")
    if run := _RUN.fullmatch(cell):
        first = _one(run[1], all_hex)
        return first, _one(run[2], first.hexadecimal)
    return _one(string[1] if (string := _WITH_LENGTH.fullmatch(cell)) else cell, all_hex), None


def _one(cell: str, all_hex: bool) -> _Written:
    word, bit = cell, None
    if grouped := _THOUSANDS.fullmatch(word):
        word = grouped[1] + grouped[2]
    elif with_bit := _WITH_BIT.fullmatch(word):
        word, bit = with_bit[1], int(with_bit[2])
    for form in _FORMS:
        if match := form.fullmatch(word):
            parts = match.groupdict()
            return _Written(parts["digits"], "hex" in parts or all_hex, parts.get("prefix"), bit)
    raise ValueError(f"'{cell}' is not a Modbus address")


class Addressing:
    """How one table numbers its registers, which is settled for the table as a whole."""

    def __init__(self, table: Table, options: Options, findings: Findings) -> None:
        self._table, self._options, self._findings = table, options, findings
        if self._table.is_kepware and options.address_base in (0, 1):
            raise InputError.at(table.path, 0, "is a Kepware export, so --address-base is 40001 or 40000")
        self._all_hex = options.hexadecimal or "hex" in plain(table.heading("address"))
        self._ask_about_letters()
        self._base = 0 if table.is_modpoll else options.address_base
        """What the table calls the first holding register. None only if no address depends on it."""
        if self._base is None:
            self._base = 40001 if self._table.is_kepware else self._settle_base()
        self._sections = self._areas_by_title()

    def _written(self, index: int, all_hex: bool) -> list[tuple[Record, _Written]]:
        """The addresses in a column that can be parsed, each with its row."""
        found = []
        for row in self._table.rows:
            with suppress(ValueError):
                if not row.fault:
                    found.append((row, _parse(self._table.at(row, index), all_hex)[0]))
        return found

    def _ask_about_letters(self) -> None:
        written = self._written(self._table.columns["address"], self._all_hex)
        if (
            self._table.is_kepware
            or self._table.is_modpoll
            or any(w.hexadecimal or w.looks_prefixed for _, w in written)
        ):
            return
        for row, address in written:
            if not address.digits.isdigit() and re.fullmatch("[0-9].{0,3}", address.digits):
                cell, self._all_hex = self._table.cell(row, "address"), True
                effect = f"all addresses are, and this is {int(address.digits, 16)}"
                self._findings.ask("--hex", row.line, f"'{cell}' looks hexadecimal", {"": effect})
                return
        if any(re.fullmatch("0[0-9][1-9][0-9]|0[1-9][0-9]{2}", address.digits) for _, address in written):
            self._findings.remark("Addresses such as 0010 are taken as decimal; otherwise say `--hex`.")

    def _settle_base(self) -> int | None:
        """The number that the table gives to the first holding register. Asks if it does not show that."""
        table = self._table
        written = self._written(table.columns["address"], self._all_hex)
        decimal = [(row, w) for row, w in written if not w.hexadecimal and w.digits.isdigit()]
        high = [(row, w) for row, w in decimal if w.looks_prefixed and w.digits[0] in "34"]
        low = [
            (row, w) for row, w in decimal if w.is_bare and not w.looks_prefixed and not self._is_coil(row)
        ]
        heading = plain(table.heading("address"))
        if (base := self._base_by_second_column(decimal)) is not None:
            return base
        is_wire = re.search("(0|zero)based|base0|pdu|protocol|offset", heading)
        if not high:
            if is_wire:
                return 0
            if any(w.prefix for _, w in written) and not low:
                return 40001 if all(w.number for _, w in written if w.prefix) else 40000
            if re.search("(1|one)based|base1", heading):
                return 1
            if any(not w.number for _, w in decimal):
                return 0
            if not decimal:
                return None
        elif not (low or is_wire) and self._are_prefixed(high):
            return 40001
        if examples := high or [(row, w) for row, w in decimal if w.number <= 2**16 or w.looks_prefixed]:
            self._ask_for_base(*examples[0], low[0][0] if high and low else None)
        return 0

    def _is_coil(self, row: Record) -> bool:
        """A spreadsheet drops the zeros from coil 00017."""
        kind = plain(self._table.cell(row, "area") or self._table.cell(row, "type"))
        return kind.startswith(("coil", "bool"))

    def _are_prefixed(self, high: list[tuple[Record, _Written]]) -> bool:
        """Whether numbers like 40001 name an area. Many devices really have registers from 30000 up."""
        rests = {int(w.digits[1:]) for _, w in high}
        named = {(w.digits[0], cells.area_named(self._table.cell(row, "area"))) for row, w in high}
        is_long = any(len(w.digits) == 6 for _, w in high)
        return 0 not in rests and (1 in rests or is_long or named == {("3", "input"), ("4", "holding")})

    def _base_by_second_column(self, decimal: list[tuple[Record, _Written]]) -> int | None:
        """Tables often give the wire's address beside their own number, in hexadecimal or as an offset."""
        table, own = self._table, {row.line: w.number for row, w in decimal}
        for index in table.unused():
            heading = table.at(table.header, index)
            if role_of(heading) not in ("address", "offset") or index in table.named:
                continue
            is_wire = re.search("offset|pdu|protocol|(0|zero)based", plain(heading))
            others = self._written(index, "hex" in plain(heading))
            distances = {own[row.line] - w.number for row, w in others if row.line in own and w.has_number}
            is_certain = is_wire or all(w.hexadecimal for _, w in others)
            for base in (0, 1, 40000, 40001) if is_certain else (40001,) if distances - {1} else ():
                prefixes = [p * size for p in (0, 1, 3, 4) for size in (10**4, 10**5)] if base > 1 else [0]
                if distances and distances <= {prefix + base % 2 for prefix in prefixes}:
                    return base
        return None

    def _ask_for_base(self, row: Record, example: _Written, plain_row: Record | None) -> None:
        number, cell = example.number, self._table.cell(row, "address")
        answers = {
            str(base): f"address {number - base} on the wire" for base in (0, 1) if number - base < 2**16
        }
        why = f"manuals count registers from 0 or from 1, and this row is at {cell}"
        if example.looks_prefixed:
            area, rest = cells.PREFIXES[example.digits[0]], int(example.digits[1:])
            answers |= {str(40000 + n): f"{area} area, address {rest - n}" for n in (1, 0) if rest >= n}
            why = f"the first digit of {cell} may name an area, or be part of the address"
        if plain_row:
            why = f"the table has both {self._table.cell(plain_row, 'address')} and {cell}; {why}"
        self._findings.ask("--address-base", (plain_row or row).line, why, answers)

    def _areas_by_title(self) -> dict[int, str]:
        """By line, the area that a title such as "Input registers" gives to the rows below it."""
        table = self._table
        areas: dict[int, str] = {}
        if self._options.area or self._table.is_kepware:
            return areas
        area = None
        for title in (*table.titles, table.heading("address")):
            if mentioned := cells.areas_mentioned(title):
                area = None if mentioned[1:] else mentioned[0]
        for row in table.rows:
            filled = [cell for cell in row.cells if cell]
            if len(filled) == 1 and (mentioned := cells.areas_mentioned(filled[0])):
                area = None if mentioned[1:] else mentioned[0]
            elif area:
                areas[row.line] = area
        return areas

    def locate(self, row: Record, *, boolean: bool) -> Location:
        table = self._table
        cell, areas = table.cell(row, "address"), self._areas(row)
        first, last = _parse(cell, self._all_hex)
        if last is None and table.cell(row, "last"):
            last = _one(table.cell(row, "last")[:100].lower(), self._all_hex)
        area, address = self._on_the_wire(first, row, areas, boolean)
        count = None if last is None else self._on_the_wire(last, row, areas, boolean)[1] - address + 1
        if count is not None and count < 1:
            raise ValueError(f"its last register lies before its first ({cell})")
        if not 0 <= address <= 65535:
            raise ValueError(f"{cell} would be address {address} on the wire, which has 0 to 65535")
        string = _WITH_LENGTH.fullmatch(cell[:100].lower())
        text = (int(string[2]), string[3]) if string else None
        return Location(area, address, first.bit, count, first.hexadecimal, text)

    def _areas(self, row: Record) -> list[str]:
        """The areas that the row's other cells allow."""
        table = self._table
        if prefix := table.cell(row, "prefix"):
            return [cells.PREFIXES[prefix]] if prefix in cells.PREFIXES else cells.areas(f"{prefix}x")
        cell = table.cell(row, "area") or table.cell(row, "function_code")
        return cells.areas(cell) if cell else []

    def _on_the_wire(
        self, written: _Written, row: Record, areas: list[str], boolean: bool
    ) -> tuple[str, int]:
        cell, base = self._table.cell(row, "address"), self._base or 0
        if not written.has_number:
            raise ValueError(f"'{cell}' is not a Modbus address")
        if written.is_bare and base > 1:
            if written.looks_prefixed:
                written = written._replace(prefix=written.digits[0], digits=written.digits[1:])
            elif (
                len(written.digits) < 5
                and written.bit is None
                and (areas == ["coil"] or (boolean and not areas))
            ):
                written = written._replace(prefix="0")
            else:
                raise ValueError(f"'{cell}' is not an address like 40001 or 400001")
        if written.prefix is None:
            return areas[0] if areas else self._unnamed_area(row), written.number - self._plain_base(written)
        area = cells.PREFIXES[written.prefix]
        if areas and area not in areas:
            hint = (
                ""
                if self._table.is_kepware
                else "; if its first digit is no prefix, say --address-base 0 or 1"
            )
            raise ValueError(f"{cell} is in the {area} area, but the row says {areas[0]}{hint}")
        first = 1 if self._base is None else base % 2
        is_certain = self._table.is_kepware or self._options.address_base is not None
        other = "" if is_certain else "; if such numbers go on the wire as they are, say `--address-base 0`"
        self._findings.remark(f"The table's {40000 + first} is holding register 0{other}.")
        return area, written.number - first

    def _plain_base(self, written: _Written) -> int:
        if written.hexadecimal and self._options.address_base != 1:
            self._findings.remark("Hexadecimal addresses go on the wire as they are.")
            return 0
        if "--address-base" not in self._findings.questions:
            self._findings.remark(f"The table counts its addresses from {self._base}.")
        return self._base or 0

    def _unnamed_area(self, row: Record) -> str:
        table, findings = self._table, self._findings
        if self._options.area:
            return self._options.area
        if area := self._sections.get(row.line):
            findings.remark(f"Rows under a title that names the {area} area are taken to be in it.")
            return area
        if self._names_areas:
            raise ValueError("its area is unclear: others have one, and it has none; `--area` can give it")
        if hinted := set(cells.areas_mentioned(table.path.stem)) - {"holding"}:
            answers = {area: f"its rows are in the {area} area" for area in (*sorted(hinted), "holding")}
            findings.ask("--area", row.line, "only the file's name says which area it describes", answers)
        else:
            findings.remark(
                "No area is named, so these are holding registers. For function 04, say `--area input`."
            )
        return "holding"

    @cached_property
    def _names_areas(self) -> bool:
        return any(self._table.column(role) for role in ("area", "function_code", "prefix"))
