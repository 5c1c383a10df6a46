"""Where a row's value lies, and what type it has."""

import math
import re
from contextlib import suppress

from opcua_bridge.importer import cells
from opcua_bridge.importer.addresses import Addressing, Location
from opcua_bridge.importer.columns import plain
from opcua_bridge.importer.datatypes import (
    DataType,
    UnknownTypeError,
    data_type,
    orders,
    whole_range,
    width_of,
)
from opcua_bridge.importer.entry import Entry
from opcua_bridge.importer.findings import Findings
from opcua_bridge.importer.numbers import Span
from opcua_bridge.importer.options import Options
from opcua_bridge.importer.records import Record
from opcua_bridge.importer.spacing import USUAL_TYPES, Spacing, Stated
from opcua_bridge.importer.table import Table

_TYPE_IN_PROSE = re.compile(r"(?i)\b(float|unsigned|32.?bit|u?int32|bcd|ascii)\b")
_ORDER_EXAMPLES = {
    "float32": ("the words 41AC 0000 read 21.5", "the words 41AC 0000 read 2.4e-41"),
    **dict.fromkeys(("int32", "uint32"), ("the words 0000 0001 read 1", "the words 0000 0001 read 65536")),
}


class StorageReader:
    def __init__(self, table: Table, options: Options, findings: Findings) -> None:
        self._table, self._options, self._findings = table, options, findings
        self._addressing = Addressing(table, options, findings)
        types = set(map(plain, table.column("type")))
        self._bits_are_numbered = any(re.fullmatch("bit0?[0-79]|bit1[0-5]", word) for word in types)
        self._has_shorts = not self._table.is_kepware and bool(types & {"short", "ushort"})
        rows: list[tuple[Record, Stated]] = []
        for row in table.rows:
            with suppress(ValueError):
                rows.append((row, self.stated(row)))
        self._spacing = Spacing(table, rows, options.data_type, findings)
        bits: set[int] = set()
        for row, stated in rows:
            with suppress(ValueError):
                bits.update(self._bits(row, stated))
        self._first_bit = int({1, 16} <= bits <= set(range(1, 17)))
        if self._first_bit:
            findings.remark("The table counts bits from 1, as it has a bit 16 and no bit 0.")
        elif self._table.is_kepware:
            findings.remark(
                "An export lacks the device's settings: bits are taken to count from 0, as by default."
            )

    def stated(self, row: Record) -> Stated:
        unknown = ""
        try:
            found = data_type(self._table.cell(row, "type"), bits_are_numbered=self._bits_are_numbered)
        except UnknownTypeError as error:
            found, unknown = DataType(None), str(error)
        if sign := self._table.cell(row, "signed"):
            is_signed = plain(sign) in ("s", "signed") or (
                plain(sign) not in ("u", "unsigned") and cells.truth(sign)
            )
            if found.name is None or "int" in found.name:
                name = (found.name or "int").removeprefix("u")
                found = found._replace(name=name if is_signed else f"u{name}")
        return Stated(self._addressing.locate(row, boolean=found.name == "bit"), found, unknown)

    def is_float(self, stated: Stated) -> bool:
        own = None if self._spacing.one_register_each else stated.type.name
        return (own or self._spacing.default_type or "").startswith("float")

    def place(self, entry: Entry, stated: Stated, raw_span: Span | None) -> None:
        """Gives the entry its type, registers and their keys. `raw_span` is its range before scaling."""
        where = stated.where
        entry.bits = tuple(bit - self._first_bit for bit in self._bits(entry.row, stated))
        entry.type = self._type(entry, stated, raw_span)
        keys = entry.keys
        keys["address"] = f"0x{where.address:04X}" if where.is_hexadecimal else str(where.address)
        if where.area != "holding":
            keys["area"] = where.area
        served = entry.type.replace("int8", "int16")
        if served not in ("bit", "uint16" if entry.bits else "int16"):
            keys["type"] = served
        if served == "string":
            keys["length"] = str(length := self._characters(entry, stated))
            if not (count := math.ceil(length / 2)):
                raise ValueError("it is a string without a length")
        else:
            count = (width_of(served) or 16) // 16
            self._check_size(entry, where, count)
        if entry.bits:
            keys |= {"bits": str(list(entry.bits))} if entry.bits[1:] else {"bit": str(entry.bits[0])}
        entry.registers = tuple((where.area, where.address + index) for index in range(count))
        self._order(entry, stated)

    def _bits(self, row: Record, stated: Stated) -> tuple[int, ...]:
        where, found, _ = stated
        if cell := self._table.cell(row, "bit"):
            return cells.bits(cell)
        # A spreadsheet may show register 40001 as 40001.0.
        if where.bit is None or (
            where.bit == 0 and (found.name not in (None, "bit") or where.area in cells.BIT_AREAS)
        ):
            return found.bits
        if found.name not in (None, "bit"):
            raise ValueError(f"its address names a bit, but its type is {self._table.cell(row, 'type')}")
        return (where.bit,)

    def _type(self, entry: Entry, stated: Stated, raw_span: Span | None) -> str:
        where, name = stated.where, stated.type.name
        if stated.unknown:
            return _by_whole_range(entry, stated.unknown, raw_span)
        if where.area in cells.BIT_AREAS:
            if entry.bits or name not in (None, "bit", "uint8"):
                raise ValueError(f"the {where.area} area holds single bits only")
            return "bit"
        if where.text or name == "string":
            if name not in (None, "string"):
                raise ValueError(f"its address names a string, but its type is {name}")
            return "string"
        if name == "bit" and not entry.bits:
            entry.keys["kind"] = "boolean"
            self._findings.remark("A boolean without a bit is a whole register; a coil needs `area: coil`.")
        if name == "bit" or (name is None and (entry.bits or self._table.is_kepware)):
            is_wide = max(entry.bits, default=0) > 15 and self._spacing.width(entry.row, where) == 32
            return "uint32" if is_wide else "uint16"
        if name in USUAL_TYPES:
            name = self._with_width(entry.row, where, name)
        if self._spacing.one_register_each and self._spacing.default_type and (width_of(name) or 0) > 16:
            self._findings.remark(
                f"Types of more than one register are read as {self._spacing.default_type}."
            )
            return self._spacing.default_type
        return _signed_as_needed(entry, name, raw_span) if name else self._untyped(entry, where, raw_span)

    def _with_width(self, row: Record, where: Location, name: str) -> str:
        width = None
        with suppress(ValueError):
            width = self._spacing.width(row, where)
        if width in (32, 64):
            return f"{name}{width}"
        is_int = plain(self._table.cell(row, "type")) in ("int", "uint")
        if is_int and self._has_shorts and width is None and self._spacing.room(where) != 1:
            raise ValueError(f"it is unclear whether {name} has 16 or 32 bits, as the table also has shorts")
        return USUAL_TYPES[name]

    def _untyped(self, entry: Entry, where: Location, raw_span: Span | None) -> str:
        width = self._spacing.width(entry.row, where)
        if self._spacing.default_type and width in (None, width_of(self._spacing.default_type)):
            return self._spacing.default_type
        low, high = raw_span or (0, 0)
        if (width or 0) > 16 or low < -32768 or high > (65536 if low >= 0 else 32768):
            raise ValueError(
                "its type is unclear: it has none, and needs more than 16 bits; `--type` can give it"
            )
        self._findings.remark(
            "Rows without a type are int16, or uint16 where their limits need it; see `--type`."
        )
        if hint := _TYPE_IN_PROSE.search(self._table.prose(entry.row)):
            entry.doubts.append(f"it has no type and is taken as 16 bits, but its text says '{hint[0]}'")
        elif self._spacing.is_typed and raw_span is None:
            entry.doubts.append("it has no type, and is taken as int16")
        return "uint16" if high > 32767 and low >= 0 else "int16"

    def _check_size(self, entry: Entry, where: Location, count: int) -> None:
        size = self._spacing.size(entry.row)
        widths = (
            16 * count,
            width_of(entry.type),
            len(entry.bits),
            int("kind" in entry.keys or entry.type == "bit"),
        )
        units = [size[1]] if size and size[1] else [1, 8, 16]
        fits = size is None or size[0] == 1 == count or any(size[0] * unit in widths for unit in units)
        if where.length not in (None, count) or not fits:
            long = where.length or self._table.cell(entry.row, "size")
            raise ValueError(f"it is {long} long, but {entry.type} takes {count} register{'s' * (count > 1)}")
        if max(entry.bits, default=0) >= 16 * count:
            raise ValueError(f"bits count from 0 to {16 * count - 1}")

    def _characters(self, entry: Entry, stated: Stated) -> int:
        where, found, _ = stated
        if where.text:
            return where.text[0]
        if found.length and self._spacing.string_unit and where.length is None:
            return found.length * self._spacing.string_unit
        if width := self._spacing.width(entry.row, where):
            return width // 8
        if not found.length:
            raise ValueError("it is a string without a length")
        entry.doubts.append(f"its length is taken as {found.length} characters, but may count registers")
        return found.length

    def _order(self, entry: Entry, stated: Stated) -> None:
        cell = stated.type.order or self._table.cell(entry.row, "order")
        both = orders(cell)
        if cell and not both and not entry.registers[1:] and entry.type != "bit":
            entry.doubts.append(f"its order '{cell}' is unclear, and the high byte is taken to come first")
        if entry.type == "string":
            if stated.where.text and stated.where.text[1] == "l":
                entry.keys["byte_order"] = "low-first"
        elif entry.registers[1:] and not both:
            if not self._options.word_order:
                self._ask_for_word_order(entry)
        elif both:
            if entry.registers[1:]:
                entry.keys["word_order"] = both[0]
            if both[1] == "low-first" and (
                entry.registers[1:] or (self._table.is_modpoll and entry.type != "bit")
            ):
                entry.keys["byte_order"] = both[1]

    def _ask_for_word_order(self, entry: Entry) -> None:
        why = (
            f"{entry.name[:40]} takes several registers, and the table does not say which holds the high word"
        )
        if self._table.is_kepware:
            why += " (Kepware's default, First Word Low, is low-first)"
        high, low = _ORDER_EXAMPLES.get(entry.type, ("the first does", "the last does"))
        answers = {"high-first": high, "low-first": low}
        self._findings.ask("--word-order", entry.row.line, why, answers)


def _by_whole_range(entry: Entry, unknown: str, raw_span: Span | None) -> str:
    """The type of a row whose own is misspelt, if its range is exactly that of a type."""
    for name in ("int16", "uint16", "int32", "uint32"):
        ends = whole_range(name) or ()
        if raw_span and all(abs(end - limit) <= 1 for end, limit in zip(ends, raw_span, strict=True)):
            entry.doubts.append(f"{unknown.partition(';')[0]}, and is taken as {name} for its range")
            return name
    raise ValueError(unknown)


def _signed_as_needed(entry: Entry, name: str, raw_span: Span | None) -> str:
    """Within a range that goes below zero, the signed type reads every value right."""
    signed = whole_range(name[1:]) if name.startswith("uint") else None
    if signed and raw_span and signed[0] <= raw_span[0] < 0 and raw_span[1] <= signed[1] + 1:
        entry.doubts.append(f"its range goes below zero, so it is taken as {name[1:]} and not as {name}")
        return name[1:]
    return name
