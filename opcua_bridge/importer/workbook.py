"""Rows of cells, from a sheet of an XLSX, XLS or ODS workbook."""

import io
import json
import subprocess
import sys
import zipfile
import zlib
from pathlib import Path

from opcua_bridge.files.problems import InputError, suggestion
from opcua_bridge.importer.findings import Findings, shell_word
from opcua_bridge.importer.layout import first_rows, is_headings
from opcua_bridge.importer.records import Record, record

MAX_BYTES = 16 * 1024 * 1024
MAX_UNPACKED = 64 * 1024 * 1024
_SECONDS = 60
_ZIP, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_UNREADABLE = "is a workbook that is damaged, locked with a password or too large; save its sheet as CSV"


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _XLS))


def read_sheet(path: Path, data: bytes, wanted: str | None, findings: Findings) -> tuple[str, list[Record]]:
    """The name and the rows of the wanted sheet, or else of the one that holds a table."""
    sheets = _sheets(path, data)
    if wanted is not None:
        by_word = {str(n): name for n, name in enumerate(sheets, 1)}
        by_word |= {name.strip().casefold(): name for name in sheets}
        if (name := by_word.get(wanted.strip().casefold())) is None:
            raise InputError.at(path, 0, f"has no sheet '{wanted}'{suggestion(wanted, sheets)}")
    else:
        filled = {name: rows for name, rows in sheets.items() if rows != []}
        tables = [
            name for name, rows in filled.items() if any(map(is_headings, first_rows(iter(rows or ()))))
        ]
        if not (choices := tables or list(filled)):
            raise InputError.at(path, 0, "is empty")
        name = choices[0]
        if choices[1:]:
            answers = {shell_word(each): f"{len(filled[each] or ())} rows" for each in choices[:30]}
            why = f"several sheets may hold the table (any other question here is about '{name}')"
            findings.ask("--sheet", 0, why, answers)
        elif others := [f"'{other}'" for other in filled if other != name]:
            findings.remark(f"The sheet '{name}' is read, and not {', '.join(others[:30])}; see `--sheet`.")
    if (rows := sheets[name]) is None:
        raise InputError.at(path, 0, f"its sheet '{name}' spans more than the limit of 2,000,000 cells")
    return name, rows


def _sheets(path: Path, data: bytes) -> dict[str, list[Record] | None]:
    if data.startswith(_ZIP):
        _check_unpacked_size(path, data)
    program = [sys.executable, "-P", str(Path(__file__).with_name("sheets.py"))]
    try:
        printed = subprocess.run(
            program, input=data, capture_output=True, timeout=_SECONDS, check=True
        ).stdout
    except subprocess.SubprocessError:
        raise InputError.at(path, 0, _UNREADABLE) from None
    if len(printed) > MAX_UNPACKED:
        raise _too_large(path)
    return {name: None if rows is None else _records(rows) for name, rows in json.loads(printed).items()}


def _records(rows: list[list[str]]) -> list[Record]:
    found = (record(line, row, ",".join(row).rstrip(",")) for line, row in enumerate(rows, 1) if any(row))
    return list(filter(None, found))


def _check_unpacked_size(path: Path, data: bytes) -> None:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED:
                raise _too_large(path)
            # A member that is longer than it says fails its checksum.
            is_sound = archive.testzip() is None
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError):
        is_sound = False
    if not is_sound:
        raise InputError.at(path, 0, _UNREADABLE)


def _too_large(path: Path) -> InputError:
    limit = f"the limit of {MAX_UNPACKED // 2**20} MiB"
    return InputError.at(path, 0, f"unpacks to more than {limit}; save its sheet as CSV")
