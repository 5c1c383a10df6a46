"""A modpoll file as a table. It has a line for each `device`, each block to `poll`, and each `ref` in it."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from opcua_bridge.files import scalars
from opcua_bridge.files.problems import InputError, suggestion
from opcua_bridge.importer import cells
from opcua_bridge.importer.columns import plain
from opcua_bridge.importer.findings import Findings, shell_word
from opcua_bridge.importer.layout import MAX_ROWS
from opcua_bridge.importer.records import Record
from opcua_bridge.importer.table import Table

_ROLES = ("name", "address", "type", "access", "unit", "scale", "area", "order")
# The bytes' order, then the words'.
_ORDERS = {"BE_BE": "ABCD", "BE_LE": "CDAB", "LE_BE": "BADC", "LE_LE": "DCBA"}
_COILS = {"bool": 8, "bool8": 8, "bool16": 16}


def is_modpoll(top: list[Record]) -> bool:
    return {"poll", "ref"} <= {plain(row.cells[0]) for row in top}


def modpoll_table(path: Path, rows: Iterator[Record], wanted: str | None, findings: Findings) -> Table:
    devices: dict[str, list[Record]] = {}
    device, poll, count = "", None, 0
    for row in rows:
        kind = "" if row.cells[0].startswith("#") else plain(row.cells[0])
        if kind == "device":
            device, poll = "".join(row.cells[1:2]), None
        elif kind == "poll":
            poll = row
        elif kind == "ref" or (poll and any(row.cells[1:]) and not row.cells[0].startswith("#")):
            made = _rows(row, poll)
            devices.setdefault(device, []).extend(made)
            if (count := count + len(made)) > MAX_ROWS:
                raise InputError.at(path, row.line, f"has more than the limit of {MAX_ROWS} rows")
    if wanted is not None and wanted not in devices:
        raise InputError.at(path, 0, f"has no device '{wanted}'{suggestion(wanted, devices)}")
    if wanted is None and len(devices) > 1:
        answers = {shell_word(name): f"{len(rows)} rows" for name, rows in islice(devices.items(), 30)}
        findings.ask("--device", 0, "it has several devices, and a nodeset describes one", answers)
    columns = {role: index for index, role in enumerate(_ROLES)}
    chosen = next(iter(devices.values()), []) if wanted is None else devices[wanted]
    return Table(path, Record(0, list(_ROLES), ""), ",", columns, chosen, is_modpoll=True)


def _rows(ref: Record, poll: Record | None) -> list[Record]:
    name, address, raw_type, access, unit, scale = [*ref.cells, *[""] * 6][1:7]
    try:
        if ref.fault or plain(ref.cells[0]) != "ref" or poll is None:
            raise ValueError(ref.fault or "it is no `ref` under a `poll` line")
        area, start, size, order = [*poll.cells, *[""] * 4][1:5]
        if order.upper() not in _ORDERS:
            raise ValueError(f"the order '{order}' on line {poll.line} is none of {', '.join(_ORDERS)}")
        register, colon, bit = address.removesuffix(".0").partition(":")
        first, count = (scalars.integer(cell.removesuffix(".0")) for cell in (start, size))
        offset, is_bits = scalars.integer(register) - first, cells.area_named(area) in cells.BIT_AREAS
        # Among coils, modpoll's addresses count bytes from the start of the block.
        offset *= 8 if is_bits else 1
        if offset not in range(count):
            raise ValueError(f"it lies outside the block that line {poll.line} polls")
    except ValueError as error:
        return [Record(ref.line, [name], ref.source, str(error))]
    if is_bits and raw_type.lower() in _COILS:
        coils = range(offset, min(offset + _COILS[raw_type.lower()], count))
        return [
            ref._replace(
                cells=[f"{name}.Bit{coil - offset}", str(first + coil), "bool", access, "", "", area]
            )
            for coil in coils
        ]
    scale = "" if scalars.is_number(scale) and not scalars.fraction(scale) else scale
    address = f"{register}.{bit}" if colon else register
    return [ref._replace(cells=[name, address, raw_type, access, unit, scale, area, _ORDERS[order.upper()]])]
