"""Numbers and ranges as a table writes them. Each parser raises ValueError with the cause."""

import re
from decimal import Context, Decimal
from fractions import Fraction

from opcua_bridge.files import scalars
from opcua_bridge.importer import cells
from opcua_bridge.importer.findings import Findings
from opcua_bridge.importer.records import Record
from opcua_bridge.importer.table import Table

Span = tuple[Fraction, Fraction]

ENDS = ("raw_low", "raw_high", "scaled_low", "scaled_high")
_NUMERIC = ("scale", "scaling", "divisor", "offset", "min", "max", "range", *ENDS)
_NUMBER = r"[+-]?[0-9][0-9.,]{0,40}(?<=[0-9])"
_BOUND = r"0x[0-9a-fA-F]{1,16}|[+-]? ?[0-9]{1,20}(?:[.,][0-9]{1,20}){0,6}"
_RANGE = re.compile(
    rf"[\[(]?({_BOUND})(?: ?[^\d\s.,~…\u2013-]{{1,4}})?? ?(?:\.{{2,3}}|…|~|\uff5e|to|bis|-|\u2013)"
    rf" ?({_BOUND})(?: ?[^\d\s.,][^\d]*)?"
)
_IN_DOUBT = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}(\{mark}[0-9]{{3}})+") for mark in ".,"}


class Numbers:
    """Reads 1,500 and 1.500 as the rest of the table writes its numbers."""

    def __init__(self, table: Table, mark: str | None, findings: Findings) -> None:
        self._table, self._findings = table, findings
        shown = {
            match[1]
            for role in _NUMERIC
            for cell in set(table.column(role))
            for word in re.findall(_NUMBER, re.sub(r"\.\.+", " ", cell))
            if not _IN_DOUBT.fullmatch(word)
            and not any(pattern.fullmatch(word) for pattern in _GROUPED.values())
            and (match := re.search(r"([.,])[0-9]+$", word))
        }
        self._mark = mark or (shown.pop() if len(shown) == 1 else None)
        # Where the comma separates cells, the point is the decimal mark.
        self._points_are_decimal = table.separator == "," and "," not in shown

    def number(self, cell: str, line: int) -> Fraction:
        word = re.sub(
            r"(?<=[0-9])[ '\u2019](?=[0-9]{3}\b)", "", cell.replace("\u2212", "-").removeprefix("'")
        )
        if negative := re.fullmatch(r"\(([0-9.,]+)\)|([0-9.,]+)-", word):  # As accountants write them.
            word = f"-{negative[1] or negative[2]}"
        marks = re.findall("[.,]", word)
        if _IN_DOUBT.fullmatch(word):
            mark = self._mark or ("." if self._points_are_decimal and "." in word else None)
            if mark is None:
                mark, readings = marks[0], (word.replace(",", "."), word.replace(marks[0], ""))
                point, comma = readings if mark == "." else reversed(readings)
                answers = {"point": f"it is {float(point):g}", "comma": f"it is {float(comma):g}"}
                self._findings.ask(
                    "--decimal-mark", line, f"'{cell}' may have decimals or thousands", answers
                )
        elif len(marks) > 1 and len(set(marks)) == 1:
            mark = "," if marks[0] == "." else "."
        else:
            mark = marks[-1] if marks else "."
        whole, found, decimals = word.partition(mark)
        other = "," if mark == "." else "."
        if _GROUPED[other].fullmatch(whole):
            whole = whole.replace(other, "")
        word = f"{whole}.{decimals}" if found else whole
        if not scalars.is_number(word):
            raise ValueError(f"'{cell}' is not a number")
        return scalars.fraction(word)

    def span(self, cell: str, line: int) -> Span:
        if not (match := _RANGE.fullmatch(cell.replace("\u2212", "-"))):
            raise ValueError(f"'{cell}' is not a range such as 0..100")
        return self.number(match[1].replace(" ", ""), line), self.number(match[2].replace(" ", ""), line)

    def limits(self, row: Record, doubts: list[str]) -> dict[str, Fraction]:
        """A row's `min` and `max` as they are printed. What cannot be read is added to `doubts`."""
        limits: dict[str, Fraction] = {}
        for role in ("labels", "range", "min", "max"):
            cell, is_span = self._table.cell(row, role), role in ("labels", "range")
            try:
                if cell and is_span and not cells.has_codes(cell):
                    limits["min"], limits["max"] = self.span(cell, row.line)
                elif cell and not is_span:
                    limits[role] = self.number(cell, row.line)
            except ValueError as error:
                doubts.append(f"taken without its {'range' if is_span else role}: {error}")
        # Databases fill the limits that a parameter lacks with zeros.
        return {} if list(limits.values()) == [0, 0] else limits

    def both_limits(self, row: Record) -> Span | None:
        limits = self.limits(row, [])
        return (limits["min"], limits["max"]) if len(limits) == 2 else None


def exact(number: Fraction) -> str:
    """The number as a decimal if it has one, or else as a fraction."""
    decimal = Context(prec=30).divide(Decimal(number.numerator), Decimal(number.denominator))
    return f"{decimal:f}" if Fraction(decimal) == number else str(number)
