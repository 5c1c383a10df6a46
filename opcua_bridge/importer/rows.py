"""From the rows of a table to the keys of variables."""

import re
from collections.abc import Iterator
from fractions import Fraction

from opcua_bridge.files.yaml_text import flow, quoted
from opcua_bridge.importer import cells
from opcua_bridge.importer.entry import Entry
from opcua_bridge.importer.findings import Findings
from opcua_bridge.importer.limits import Limits, check_fit, raw_span
from opcua_bridge.importer.numbers import Numbers, exact
from opcua_bridge.importer.options import Options
from opcua_bridge.importer.records import Record
from opcua_bridge.importer.scaling import Scale, Scaling
from opcua_bridge.importer.spacing import Stated
from opcua_bridge.importer.storage import StorageReader
from opcua_bridge.importer.table import Table
from opcua_bridge.nodeset.image import MAX_DECIMALS
from opcua_bridge.nodeset.units import unit_name

_SLOWEST_LIVE = 10_000
"""A tag whose scan rate is more milliseconds than this is polled as a setting."""


class RowReader:
    def __init__(self, table: Table, options: Options, findings: Findings) -> None:
        self._table, self._options, self._findings = table, options, findings
        self._numbers = Numbers(table, options.decimal_mark, findings)
        self._storage = StorageReader(table, options, findings)
        self._scaling = Scaling(table, options, self._numbers, findings)

    def read(self, rows: dict[int, Record]) -> Iterator[tuple[int, Entry | str]]:
        """For each row's key its entry, or why it cannot be taken."""
        scaled: dict[int, tuple[Entry, Stated, Scale]] = {}
        for key, row in rows.items():
            entry = Entry(row, self._table.name(row))
            try:
                stated = self._storage.stated(row)
                scale = self._scaling.scale(entry, is_float=self._storage.is_float(stated))
                scaled[key] = entry, stated, scale
            except ValueError as error:
                yield key, str(error)
        evidence = [(entry, stated.type.name, scale) for entry, stated, scale in scaled.values()]
        limits = Limits(evidence, self._options, self._numbers, self._findings)
        for key, (entry, stated, scale) in scaled.items():
            try:
                self._complete(entry, stated, scale, limits)
            except ValueError as error:
                yield key, str(error)
            else:
                yield key, entry

    def _cell(self, entry: Entry, role: str) -> str:
        return self._table.cell(entry.row, role)

    def _complete(self, entry: Entry, stated: Stated, scale: Scale, limits: Limits) -> None:
        is_text = stated.type.name == "string" or stated.where.text
        bounds = {} if is_text else limits.of(entry, stated.type.name, scale)
        span = raw_span(bounds, scale)
        self._storage.place(entry, stated, span)
        if entry.type in ("bit", "string") or len(entry.bits) == 1 or "kind" in entry.keys:
            if scale.factor != 1 or scale.offset:
                raise ValueError(f"{'text' if is_text else 'a single bit'} cannot be scaled")
        else:
            self._meaning(entry, scale)
            check_fit(entry, span)
            entry.keys |= {key: exact(limit) for key, limit in bounds.items()}
        self._access(entry, stated.where.area)
        self._one_byte(entry)
        if (description := self._cell(entry, "description")) and description != entry.name:
            entry.keys["description"] = quoted(description)

    def _meaning(self, entry: Entry, scale: Scale) -> None:
        """Add the keys for scale, offset, labels and unit."""
        keys = entry.keys
        if decimals := next((n for n in range(1, MAX_DECIMALS + 1) if scale.factor * 10**n == 1), None):
            keys["decimals"] = str(decimals)
        elif scale.factor != 1:
            keys["scale"] = exact(scale.factor)
        if scale.offset:
            keys["offset"] = exact(scale.offset)
        for cell in filter(
            cells.has_codes, (self._cell(entry, role) for role in ("labels", "range", "unit"))
        ):
            try:
                if scale.factor != 1 or scale.offset:
                    raise ValueError("a scaled value has no labels")
                keys["labels"] = flow({str(code): quoted(text) for code, text in cells.labels(cell).items()})
            except ValueError as error:
                entry.doubts.append(f"taken without labels: {error}")
        if scale.unit:
            keys["unit"] = quoted(unit_name(scale.unit))

    def _one_byte(self, entry: Entry) -> None:
        """Add the keys that keep an 8-bit value within its range, as its register is wider."""
        if entry.type == "int8" and not entry.bits:
            # A device that leaves the high byte empty would show -1 as 255.
            entry.keys["faults"] = "{128..255: configuration-error}"
            self._findings.remark(
                "Signed bytes are read as int16; one that comes without its sign shows as Bad."
            )
        if entry.type.endswith("int8") and "write" in entry.keys and not entry.bits:
            low, high = (0, 255) if entry.type == "uint8" else (-128, 127)
            entry.keys |= {"raw_min": str(low)} if low and "min" not in entry.keys else {}
            entry.keys |= {} if "max" in entry.keys else {"raw_max": str(high)}

    def _stated_access(self, entry: Entry) -> str:
        try:
            if cell := self._cell(entry, "access"):
                return cells.access(cell)
            if cell := self._cell(entry, "read_only"):
                return "r" if cells.truth(cell) else "rw"
            cell = self._cell(entry, "writable")
            if cell.lower() in ("r", "ro", "w", "rw", "r/w"):
                return "rw" if "w" in cell.lower() else "r"
            return "rw" if cells.truth(cell) else "r"
        except ValueError as error:
            entry.doubts.append(f"taken as read-only: {error}")
            return "r"

    def _access(self, entry: Entry, area: str) -> None:
        access = self._stated_access(entry)
        if area in ("input", "discrete") and access != "r":
            if access == "w":
                raise ValueError(f"it is write-only, but the {area} area cannot be written")
            entry.doubts.append(f"taken as read-only, as the {area} area cannot be written")
            access = "r"
        if access != "r":
            entry.keys["write"] = "engineer"
            self._findings.remark("Only engineers may write. Give setpoints and commands `write: operator`.")
        if access == "w":
            entry.keys["write_only"] = "true"
        if access == "w" or (access == "rw" and area == "coil"):
            entry.keys["memory"] = "volatile"
        if access != "w" and (rate := self._scan_rate(entry)):
            live = rate <= _SLOWEST_LIVE
            entry.scan_rate = rate if live else None
            if live != (access == "r"):
                entry.keys["poll"] = "live" if live else "setting"

    def _scan_rate(self, entry: Entry) -> Fraction:
        cell = re.sub(r"(?<=[0-9])[.,](?=[0-9]{3}\b)| ?ms$", "", self._cell(entry, "scan_rate"))
        return self._numbers.number(cell or "0", entry.row.line)
