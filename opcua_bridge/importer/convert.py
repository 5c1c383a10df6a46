"""From a table to the text of a nodeset that is known to load."""

from dataclasses import dataclass
from pathlib import Path

from opcua_bridge.files.problems import InputError, Place, Problem
from opcua_bridge.files.text import MAX_BYTES
from opcua_bridge.files.yaml_text import comment, duration, flow, quoted
from opcua_bridge.files.yaml_tree import parse_yaml
from opcua_bridge.importer.columns import SCALE_ROLES, plain
from opcua_bridge.importer.entry import Entry
from opcua_bridge.importer.findings import Findings, UnansweredError
from opcua_bridge.importer.names import give_names
from opcua_bridge.importer.options import Options
from opcua_bridge.importer.records import Record
from opcua_bridge.importer.rows import RowReader
from opcua_bridge.importer.source import read_table
from opcua_bridge.importer.table import Table
from opcua_bridge.nodeset.load import load_model
from opcua_bridge.nodeset.model import Model, Register

_PLACEHOLDERS = ("reserved", "notused", "unused", "spare", "reserviert")
_MOST_ROUNDS = 5
_SOURCE_SHOWN = 200
_WIDEST_NAME = 40
_USUAL_BLOCK = 32


@dataclass
class Imported:
    text: str
    model: Model
    left_out: list[Problem]
    """Why each row that the nodeset lacks was not taken."""
    doubts: list[Problem]
    """What the engineer must check in rows that were taken."""
    notes: list[Problem]
    columns: dict[str, str]
    """Each role's heading, unless the format fixes them."""

    @property
    def taken(self) -> int:
        return len(self.model.variables)


def import_table(path: Path, options: Options) -> Imported:
    """Raises InputError if there is no nodeset to print; UnansweredError if options would give one."""
    findings = Findings()
    return _Conversion(read_table(path, options, findings), options, findings).run()


class _Conversion:
    def __init__(self, table: Table, options: Options, findings: Findings) -> None:
        self._table, self._options, self._findings = table, options, findings
        self._entries: dict[int, Entry] = {}
        self._left_out: dict[int, str] = {}
        self._skipped: dict[int, str] = {}
        """All three by the row's position in the table."""

    def run(self) -> Imported:
        table = self._table
        self._read_rows()
        self._remark_on_table()
        if self._findings.questions:
            raise UnansweredError(table.path, self._findings)
        self._mark_overlaps()
        entries = list(self._entries.values())
        give_names(entries, [table.cell(entry.row, "group") for entry in entries])
        text, model = self._verified()
        notes = [self._problem(key, f"skipped: {why}") for key, why in self._skipped.items()]
        notes += [self._problem(key, note) for key, entry in self._entries.items() for note in entry.notes]
        notes += [self._problem(None, remark) for remark in self._findings.remarks]
        doubts = [
            self._problem(key, f"{entry.name} is doubtful: {doubt}")
            for key, entry in self._entries.items()
            for doubt in entry.doubts
        ]
        is_fixed = table.is_modpoll or table.is_kepware
        columns = {role: table.title(index) for role, index in table.columns.items() if table.cells(index)}
        return Imported(text, model, self._refusals(), doubts, notes, {} if is_fixed else columns)

    def _problem(self, key: int | None, message: str) -> Problem:
        return Problem(
            Place(str(self._table.path), 0 if key is None else self._table.rows[key].line), message
        )

    def _refusals(self) -> list[Problem]:
        return [self._problem(key, why) for key, why in sorted(self._left_out.items())]

    def _leave_out(self, key: int, why: str) -> None:
        self._entries.pop(key, None)
        self._left_out[key] = (
            f"{self._table.name(self._table.rows[key])[:80] or 'the row'} is not taken: {why}"
        )

    def _read_rows(self) -> None:
        table, rows = self._table, {}
        defining = ("type", "name", "other_name") if "name" in table.columns else ("type", "description")
        for key, row in enumerate(table.rows):
            if why := self._why_no_register(row):
                self._skipped[key] = why
            elif row.fault or not table.cell(row, "address"):
                self._leave_out(key, row.fault or "it has no address")
            elif "type" in table.columns and not any(table.cell(row, role) for role in defining):
                self._leave_out(key, "it has neither a name nor a type")
            else:
                rows[key] = row
        for key, result in RowReader(table, self._options, self._findings).read(rows):
            if isinstance(result, str):
                self._leave_out(key, result)
            else:
                self._entries[key] = result

    def _why_no_register(self, row: Record) -> str | None:
        filled = [cell for cell in row.cells if cell]
        has_address = self._table.cell(row, "address")[:1].isdigit()
        if row.source.startswith((";", "#", "//")) and not has_address:
            return f"'{row.source[:80]}' is a comment"
        if row.fault:
            return None
        if len(filled) == 1 and not has_address:
            return f"'{filled[0][:80]}' is no register"
        if plain(filled[0]) in ("total", "sum") and not any(c.isalpha() for c in "".join(filled[1:])):
            return "a sum" if row is self._table.rows[-1] and "type" in self._table.columns else None
        return "a reserved register" if plain(self._table.name(row)) in _PLACEHOLDERS else None

    def _remark_on_table(self) -> None:
        table, remark = self._table, self._findings.remark
        if not table.columns.keys() & {*SCALE_ROLES, "raw_high"} and not any(
            "float" in entry.type or entry.keys.keys() & {"scale", "decimals"}
            for entry in self._entries.values()
        ):
            remark("No scale is given, so values show as the registers hold them. Tenths need `decimals: 1`.")
        if unused := table.unused():
            remark(f"Columns that are not used: {', '.join(map(table.title, unused))}.")

    def _mark_overlaps(self) -> None:
        """A second name for the same bits is usual in tag lists. Half of another value is a mistake."""
        users: dict[tuple[Register, int | None], tuple[int, Entry]] = {}
        is_tag_list = self._table.is_kepware
        for key, entry in list(self._entries.items()):
            claims = [(register, bit) for register in entry.registers for bit in entry.bits or [None]]
            other_key, other = next((users[claim] for claim in claims if claim in users), (key, entry))
            where = f"{other.name[:80]} on line {other.row.line}"
            if other is entry:
                users.update(dict.fromkeys(claims, (key, entry)))
            elif other.registers == entry.registers:
                entry.keys["overlaps"] = "true"
                (entry.notes if is_tag_list else entry.doubts).append(f"it has the same address as {where}")
            else:
                self._leave_out(key, f"it overlaps a part of {where}")
                # Either may be the wrong one, unless the second only lists the first one's other half.
                if not is_tag_list and self._table.cell(entry.row, "type") and other_key in self._entries:
                    self._leave_out(
                        other_key, f"it overlaps a part of {entry.name[:80]} on line {entry.row.line}"
                    )

    def _verified(self) -> tuple[str, Model]:
        """The nodeset's text and model. Rows that the loader objects to are left out, until it loads."""
        path = Path(f"{self._options.model}.yaml")
        for _ in range(_MOST_ROUNDS):
            if not self._entries:
                hints = [self._problem(None, it) for it in self._findings.remarks if "are left out" in it]
                raise InputError([*self._refusals()[:20], *hints, self._problem(None, self._nothing_taken())])
            head = self._head()
            text = "\n".join([*head, *self._body()]) + "\n"
            if len(text.encode()) > MAX_BYTES:
                limit = f"the limit of {MAX_BYTES // 1024} KiB"
                raise InputError(
                    [self._problem(None, f"its nodeset would pass {limit}; import a part of it")]
                )
            try:
                return text, load_model(path, parse_yaml(text, path.name))
            except InputError as error:
                for place, message in error.problems:
                    key = place.line - len(head) - 1
                    if key not in range(len(self._table.rows)) or "the limit of" in message:
                        raise InputError(
                            [self._problem(None, f"its nodeset would not load: {message}")]
                        ) from None
                    if not message.startswith("stopped after"):
                        self._leave_out(key, message)
        raise InputError([*self._refusals(), self._problem(None, "has too many rows that cannot be taken")])

    def _nothing_taken(self) -> str:
        table = self._table
        roles = ", ".join(f"{role} from {table.title(index)}" for role, index in table.columns.items())
        return f"has no row that can be taken, reading {roles}; `--columns` can choose or ignore a column"

    def _head(self) -> list[str]:
        model, entries = self._options.model, self._entries.values()
        device = {"model": quoted(model), "address": "1"}
        if rates := [entry.scan_rate for entry in entries if entry.scan_rate is not None]:
            device["poll"] = duration(float(min(rates)) / 1000)
        link: dict[str, object] = {}
        if any(e.registers[1:] and e.type != "string" and "word_order" not in e.keys for e in entries):
            link["word_order"] = self._options.word_order
        if (longest := max(len(entry.registers) for entry in entries)) > _USUAL_BLOCK:
            link["max_block"] = min(longest, 123)
        return [
            comment("Made by `opcua-bridge import`. Addresses are as on the wire, from 0."),
            *map(comment, self._findings.remarks),
            comment(f"In a site file: Device1: {flow(device)}"),
            "version: 1",
            f"model: {quoted(model)}",
            *([f"link: {flow(link)}"] if link else []),
            "variables:",
        ]

    def _body(self) -> list[str]:
        """One line for each row."""
        labels = {key: f"{quoted(entry.name)}:" for key, entry in self._entries.items()}
        width = min(max(map(len, labels.values())), _WIDEST_NAME)
        lines = []
        for key, row in enumerate(self._table.rows):
            source = row.source[:_SOURCE_SHOWN].replace("\t", " | ")
            if entry := self._entries.get(key):
                doubts = f"  {comment('Doubtful: ' + '; '.join(entry.doubts))}" if entry.doubts else ""
                lines.append(f"  {labels[key]:<{width}} {flow(entry.keys)}{doubts}")
            elif key in self._left_out:
                lines.append(f"  {comment(f'Line {row.line}: {self._left_out[key]}: {source}')}")
            else:
                lines.append(f"  {comment(' '.join(row.cells).strip()[:_SOURCE_SHOWN] or source)}")
        return lines
