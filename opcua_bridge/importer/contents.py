"""Looks at the cells to settle what a column holds, where its heading is unknown or has several meanings."""

import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

from opcua_bridge.files import scalars
from opcua_bridge.importer import cells
from opcua_bridge.importer.columns import SCALE_ROLES, plain, role_of
from opcua_bridge.importer.datatypes import data_type
from opcua_bridge.importer.findings import Findings
from opcua_bridge.importer.table import Table

_FACTOR = re.compile(r"[x*\u00d7/]? ?(1/)?(0?[.,]0*1|10{1,4})")
_ADDRESS = re.compile(r"['$#xhH]?[0-9]")
_PREFIXED = re.compile(r"[0134][0-9]{4,5}\b")
_FEW_NAMES = 0.2
"""A column whose different names are fewer than this share of its rows names groups, not variables."""


def settle_columns(table: Table, findings: Findings) -> None:
    columns = table.columns
    if "function" in columns:
        role = "function_code" if _mostly(table.column("function"), cells.areas) else "description"
        columns.setdefault(role, columns.pop("function"))
    if "offset" in columns and columns["offset"] not in table.named and _offsets_are_addresses(table):
        del columns["offset"]
    _settle_words(table)
    _settle_numbers(table)
    _settle_names(table)
    _ask_about_numbers(table, findings)
    table.columns = dict(sorted(columns.items(), key=lambda column: column[1]))


def _mostly(column: list[str], parse: Callable[[str], object]) -> bool:
    """Whether more than half of the cells parse to something true."""
    parsed = 0
    for cell, count in Counter(column).items():
        with suppress(ValueError):
            parsed += count * bool(parse(cell))
    return 2 * parsed > len(column)


def _settle_words(table: Table) -> None:
    """Types, areas and access are known by their words, under whatever heading."""
    columns = table.columns
    parsers: dict[str, Callable[[str], object]] = {
        "area": cells.area_named,
        "type": lambda cell: data_type(cell).name,
        "access": cells.access,
    }
    loose = [columns[role] for role in ("type", "size", "area") if role in columns]
    holds = {
        index: next((role for role, parse in parsers.items() if _mostly(table.cells(index), parse)), None)
        for index in (*loose, *table.unused())
        if index not in table.named
    }
    for role in ("type", "size", "area"):
        if role in columns and holds.get(columns[role]) not in (None, role):
            del columns[role]
    for index, found in holds.items():
        if found and not table.column(found) and not (found == "access" and "writable" in columns):
            columns[found] = index
    for index in table.unused():
        # Beside an Address column, one called Registers gives each value's size.
        is_count = plain(table.at(table.header, index)) == "registers" and index not in table.named
        if is_count and _mostly(table.cells(index), lambda cell: cell in ("1", "2", "4")):
            columns.setdefault("size", index)
    if plain(table.heading("bit")) == "bits" and columns["bit"] not in table.named:
        widths = set(table.column("bit"))
        if widths & {"16", "32"} and widths <= {"1", "8", "16", "32", "64"}:
            columns.setdefault("size", columns.pop("bit"))


def _settle_numbers(table: Table) -> None:
    """A Register may be a name, a Quantity what is measured, and a Unit the device's address."""
    columns = table.columns
    others = [i for i in table.unused() if role_of(table.at(table.header, i)) == "address"]
    candidates = [] if columns["address"] in table.named else [columns["address"], *others]
    # Of several ways to write the address, 30001 says most, as it names the area too.
    for form in (_ADDRESS, _PREFIXED):
        fitting = (index for index in candidates if _mostly(table.cells(index), form.match))
        columns["address"] = next(fitting, columns["address"])
    misfits = {"size": re.compile(r"\D+"), "unit": re.compile("(?!10*$)[0-9]+")}
    for role, misfit in misfits.items():
        if _mostly(table.column(role), misfit.fullmatch) and columns[role] not in table.named:
            del columns[role]


def _settle_names(table: Table) -> None:
    columns, names = table.columns, table.column("name")
    few = len(set(names)) < _FEW_NAMES * len(names)
    if few and columns["name"] not in table.named and columns.keys() & {"other_name", "description"}:
        columns.setdefault("group", columns.pop("name"))


def _offsets_are_addresses(table: Table) -> bool:
    pairs = set()
    for row in table.rows:
        with suppress(ValueError):
            pairs.add(tuple(scalars.integer(table.cell(row, role)) for role in ("address", "offset")))
    distances = {(address - offset) % 10000 for address, offset in pairs}
    varied = len({offset for _, offset in pairs}) > 1
    return "addr" in plain(table.heading("offset")) or (varied and distances <= {0, 1})


def _ask_about_numbers(table: Table, findings: Findings) -> None:
    """Ask about columns of numbers that would change the values or addresses, depending on what they are."""
    columns, doubts = table.columns, []
    is_scaled = any(map(table.column, SCALE_ROLES))
    for index in table.unused():
        heading, found = table.at(table.header, index), [cell for cell in table.cells(index) if cell != "1"]
        is_factor = _mostly(found, _FACTOR.fullmatch)
        is_sample = re.search("default|initial|value|example|step|version", plain(heading))
        if is_factor and not (is_scaled or is_sample or role_of(heading)):
            effects = {"divisor": "raw is divided by it", "multiplier": "raw is multiplied by it"}
            doubts.append(
                (index, f"such as {next(filter(_FACTOR.fullmatch, found))}, which may be factors", effects)
            )
        elif re.search("precision|digits|exponent", plain(heading)) and not is_scaled:
            effects = {"decimals": "1 makes raw 215 into 21.5", "scale": "it is a factor or an exponent"}
            doubts.append((index, "which may scale the values", effects))
    if {"3", "4"} & set(table.column("area")):
        effects = {"function": "4 is the input area", "prefix": "4 is the holding area, as in 40001"}
        doubts.append((columns["area"], "which may be function codes or prefixes", effects))
    numbers = table.column("address")
    if plain(table.heading("address")) == "id" and numbers[:3] in (["0", "1", "2"], ["1", "2", "3"]):
        doubts.append(
            (columns["address"], "which may only count the rows", {"address": "they are addresses"})
        )
    for index, why, effects in doubts:
        if index not in table.named:
            answers = {f"{role}={index + 1}": effect for role, effect in effects.items()}
            answers[f"ignore={index + 1}"] = "it is not used"
            why = f"{table.title(index)} holds numbers {why}"
            findings.ask("--columns", table.header.line, why, answers, about=str(index))
