"""Finds the table among a file's rows: its headings, or for want of them the likeliest columns."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from itertools import islice
from pathlib import Path

from opcua_bridge.files.problems import InputError
from opcua_bridge.importer.columns import find_columns, given_columns, has_address_and_name
from opcua_bridge.importer.findings import Findings, shell_word
from opcua_bridge.importer.records import Record
from opcua_bridge.importer.table import Table
from opcua_bridge.nodeset.expansion import MAX_VARIABLES

MAX_ROWS = MAX_VARIABLES
MAX_TITLE_LINES = 100

Splits = Mapping[str, Callable[[], Iterator[Record]]]
"""For each separator that a file may have, its rows."""

_NUMBER = re.compile(r"(?i)'?(0x[0-9a-f]+|[0-9][0-9a-f]*h|[0-9]+([.,][0-9]+)?)")
_NO_HEADINGS = Record(0, [], "")


def is_headings(row: Record) -> bool:
    return not any(map(_NUMBER.fullmatch, row.cells)) and has_address_and_name(find_columns(row.cells))


def first_rows(rows: Iterator[Record]) -> list[Record]:
    return [row for row in islice(rows, MAX_TITLE_LINES) if not row.fault]


def find_table(path: Path, splits: Splits, option: str | None, findings: Findings) -> Table:
    tops = {separator: first_rows(rows()) for separator, rows in splits.items()}
    headed = [
        Table(path, header, separator, find_columns(header.cells))
        for separator, top in tops.items()
        if (header := next(filter(is_headings, top), None))
    ]
    table = max(headed, key=lambda table: len(table.columns), default=None) or _by_shape(path, tops)
    top = tops[table.separator]
    table.titles = [" ".join(row.cells).strip() for row in top if row.line < table.header.line]
    if option:
        _apply_columns_option(option, table, top)
    _fill(table, splits[table.separator]())
    if not has_address_and_name(table.columns):
        _ask_for_columns(table, findings)
    return table


def _by_shape(path: Path, tops: dict[str, list[Record]]) -> Table:
    """A table without known headings.

    Its separator is the one that gives the most rows the same width, and its headings stand above the first
    row that has a number.
    """

    def evenness(separator: str) -> tuple[int, int]:
        widths = Counter(len(row.cells) for row in tops[separator] if len(row.cells) > 1)
        return max(((count, width) for width, count in widths.items()), default=(0, 0))

    separator, header = max(tops, key=evenness), _NO_HEADINGS
    for row in tops[separator]:
        if (filled := sum(map(bool, row.cells))) > 1:
            if any(map(_NUMBER.fullmatch, row.cells)):
                break
            header = row if filled >= sum(map(bool, header.cells)) else header
    else:
        header = next((row for row in tops[separator] if len(row.cells) > 1), header)
    return Table(path, header, separator, find_columns(header.cells))


def _apply_columns_option(option: str, table: Table, top: list[Record]) -> None:
    headings = table.header.cells or [""] * max((len(row.cells) for row in top), default=0)
    try:
        given = given_columns(option, headings)
    except ValueError as error:
        raise InputError.at(table.path, table.header.line, f"--columns: {error}") from None
    table.columns = {role: index for role, index in table.columns.items() if index not in given}
    table.columns |= {role: index for index, role in given.items() if role}
    table.named = frozenset(given)


def _fill(table: Table, rows: Iterator[Record]) -> None:
    headings = table.header
    for row in rows:
        if row.line <= table.header.line:
            continue
        if row.cells == table.header.cells or (table.header.cells and is_headings(row)):
            headings = row
            continue
        if len(table.rows) == MAX_ROWS:
            raise InputError.at(table.path, row.line, f"has more than the limit of {MAX_ROWS} rows")
        if headings.cells and any(row.cells[len(headings.cells) :]):
            fault = f"it has more cells than headings; put text with '{table.separator}' in quotes"
            row = row._replace(fault=fault)
        elif headings.cells != table.header.cells and sum(map(bool, row.cells)) > 1:
            row = _rearranged(row, headings, table.header)
        table.rows.append(row)


def _rearranged(row: Record, own: Record, first: Record) -> Record:
    """A later part of the table may have its columns in another order, or fewer of them."""
    cells = {heading.lower(): cell for heading, cell in zip(own.cells, row.cells, strict=False) if cell}
    arranged = [cells.pop(heading.lower(), "") for heading in first.cells]
    if cells:
        return row._replace(
            fault=f"it stands under other headings, on line {own.line}; import that part alone"
        )
    return row._replace(cells=arranged)


def _counts_rows(table: Table, index: int) -> bool:
    """Whether the column only numbers the rows."""
    return all(cell == str(number) for number, cell in enumerate(table.cells(index), 1))


def _ask_for_columns(table: Table, findings: Findings) -> None:
    if table.header.cells:
        found = f"its headings are {', '.join(repr(cell[:40]) for cell in table.header.cells[:30] if cell)}"
    else:
        found = "it has no row of headings"
    why = f"{found}, and it needs a column called Address or Register, and one called Name or Description"
    guesses = {}
    for role, is_number in (("address", True), ("name", False)):
        counts = {
            index: len({cell for cell in table.cells(index) if bool(_NUMBER.fullmatch(cell)) == is_number})
            for index in table.unused()
        }
        if role not in table.columns and any(counts.values()):
            guesses[role] = table.columns[role] = max(
                counts, key=lambda i: counts[i] / (1 + _counts_rows(table, i))
            )
    example = next((row for row in table.rows if _NUMBER.fullmatch(table.cell(row, "address"))), None)
    if example is None or not has_address_and_name(table.columns):
        cure = "say which they are, by heading or number, as in `--columns address=1,name=2`"
        raise InputError.at(table.path, table.header.line, f"{why}; {cure}")
    answer = ",".join(f"{role}={index + 1}" for role, index in guesses.items())
    effect = f"line {example.line} is '{table.name(example)[:40]}' at {table.cell(example, 'address')}"
    others = "; add others likewise, such as type=N, scale=N or unit=N" if table.unused() else ""
    findings.ask("--columns", table.header.line, why, {shell_word(answer): effect + others})
