"""A register table: its rows, and which column holds what."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from opcua_bridge.importer.columns import plain
from opcua_bridge.importer.records import Record

_BLANKS = frozenset(("-", "--", "---", "\u2013", "\u2014", "/", "n/a", "n.a.", "not applicable"))


@dataclass
class Table:
    path: Path
    header: Record
    """The row of headings. It has no cells if the table has none."""
    separator: str
    columns: dict[str, int]
    rows: list[Record] = field(default_factory=list)
    titles: list[str] = field(default_factory=list)
    """The sheet's name, and the lines above the headings."""
    named: frozenset[int] = frozenset()
    """The columns whose role the user has given."""
    is_modpoll: bool = False

    def at(self, row: Record, index: int | None) -> str:
        cell = row.cells[index] if index is not None and index < len(row.cells) else ""
        return "" if cell.lower() in _BLANKS else cell

    def cell(self, row: Record, role: str) -> str:
        return self.at(row, self.columns.get(role))

    def cells(self, index: int | None) -> list[str]:
        """The cells of a column that are not empty."""
        rows = () if index is None else self.rows
        return [cell for row in rows if not row.fault and (cell := self.at(row, index))]

    def column(self, role: str) -> list[str]:
        return self.cells(self.columns.get(role))

    def heading(self, role: str) -> str:
        return self.cell(self.header, role)

    def title(self, index: int) -> str:
        """What messages call a column."""
        return f"'{heading[:40]}'" if (heading := self.at(self.header, index)) else f"column {index + 1}"

    def name(self, row: Record) -> str:
        return self.cell(row, "name") or self.cell(row, "other_name") or self.cell(row, "description")

    def unused(self) -> list[int]:
        """The columns that have cells, and no role."""
        width = len(self.header.cells) or max((len(row.cells) for row in self.rows), default=0)
        used = set(self.columns.values())
        return [index for index in range(width) if index not in used and self.cells(index)]

    def prose(self, row: Record) -> str:
        """A row's name, description and unused words. Only for a table whose columns are settled."""
        texts = (self.at(row, index) for index in self._prose_columns)
        return " | ".join(text for text in texts if any(c.isalpha() or c in "*/" for c in text))

    @cached_property
    def _prose_columns(self) -> list[int]:
        return [
            *(self.columns[role] for role in ("name", "description") if role in self.columns),
            *self.unused(),
        ]

    @cached_property
    def is_kepware(self) -> bool:
        """Only for a table whose columns are settled."""
        headings = {plain(self.heading(role)) for role in ("name", "access")}
        return "respect_type" in self.columns or headings == {"tagname", "clientaccess"}
