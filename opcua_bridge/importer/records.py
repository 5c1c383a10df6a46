"""Rows of cells, from a CSV file as spreadsheets save it."""

import csv
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

MAX_LINES_PER_ROW = 40
MAX_CELL = 4000
MAX_COLUMNS = 256

_PLAIN_CHARACTERS = {
    **dict.fromkeys([*range(9), *range(14, 28), 0x7F, 0xAD, 0x200B, 0x200E, 0x200F, 0x2060, 0xFEFF]),
    **{ord(c) + 0xFEE0: c for c in "0123456789+-."},  # Full-width forms
}


class Record(NamedTuple):
    line: int
    cells: list[str]
    source: str
    fault: str = ""
    """Why its cells cannot be trusted."""


def record(line: int, cells: list[str], source: str, fault: str = "") -> Record | None:
    """A row with tidy cells. None if all are empty, or only draw a line."""
    if any(len(cell) > MAX_CELL for cell in cells):
        fault = f"a cell has more than the limit of {MAX_CELL} characters"
    if any(cells[MAX_COLUMNS:]):
        fault = f"it has more than the limit of {MAX_COLUMNS} cells"
    cells = [_tidy(cell[:MAX_CELL]) for cell in cells[:MAX_COLUMNS]]
    return Record(line, cells, source, fault) if fault or "".join(cells).strip("-:=") else None


def _tidy(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFC", cell).translate(_PLAIN_CHARACTERS).split())


def csv_records(lines: list[str], separator: str) -> Iterator[Record]:
    """The rows that are not empty. A stray quote spoils its own line, and never swallows the rows below."""
    index = 0
    while index < len(lines):
        first, cells, fault = lines[index], [""], ""
        if not first.strip():
            index += 1
            continue
        count = 1
        try:
            cells, count = _split(lines[index : index + MAX_LINES_PER_ROW], separator)
        except csv.Error:
            fault = "a quote is not closed" if len(first) <= MAX_CELL else "it is too long"
        if found := record(index + 1, cells, " ".join(lines[index : index + count]), fault):
            yield found
        index += count


def _split(lines: list[str], separator: str) -> tuple[list[str], int]:
    """The first record, and how many lines it takes."""

    def read(strict: bool) -> tuple[list[str], int]:
        reader = csv.reader(
            (f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True, strict=strict
        )
        return next(reader), reader.line_num

    cells, count = read(strict=False)
    if count == 1 and not any("\n" in cell for cell in cells):
        return cells, count
    cells, count = read(strict=True)
    # Two stray quotes can also make one cell of several rows.
    if any(cell.count(separator) >= max(len(cells) - 1, 2) for cell in cells if "\n" in cell) and all(
        line.count(separator) >= len(cells) - 1 for line in lines[:count]
    ):
        raise csv.Error
    return cells, count
