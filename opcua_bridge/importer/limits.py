"""A row's limits in engineering units, whether the table prints those or the register's raw numbers."""

from collections import Counter
from fractions import Fraction

from opcua_bridge.importer.datatypes import is_whole_range, whole_range
from opcua_bridge.importer.entry import Entry
from opcua_bridge.importer.findings import Findings
from opcua_bridge.importer.numbers import Numbers, Span
from opcua_bridge.importer.options import Options
from opcua_bridge.importer.scaling import Scale


def _raw(span: Span, scale: Scale) -> Span:
    low, high = sorted((limit - scale.offset) / scale.factor for limit in span)
    return low, high


def _fits(span: Span, ends: tuple[int, int]) -> bool:
    # Either sign, as that is a mistake of another kind.
    return all(abs(limit) <= ends[1] + 1 for limit in span)


class Limits:
    """Settles for the whole table whether its limits are raw numbers or scaled ones."""

    def __init__(
        self,
        rows: list[tuple[Entry, str | None, Scale]],
        options: Options,
        numbers: Numbers,
        findings: Findings,
    ) -> None:
        """Each row comes with the type that it states."""
        self._numbers = numbers
        self._are_raw = options.limits == "raw"
        votes: Counter[str] = Counter()
        examples = []
        for entry, name, scale in rows:
            span, ends = numbers.both_limits(entry.row), whole_range(name or options.data_type or "uint16")
            if span is None or scale.factor == 1 or (ends and is_whole_range(span, ends)):
                continue
            examples.append((entry, span, scale))
            if any(limit.denominator > 1 for limit in span) or (ends and not _fits(span, ends)):
                votes["scaled"] += 1
            elif ends and not _fits(_raw(span, scale), ends):
                votes["raw"] += 1
                examples.insert(0, examples.pop())
        if options.limits or not examples:
            return
        entry, (low, high), scale = examples[0]
        printed = f"{float(low):g} to {float(high):g}"
        as_raw = " to ".join(f"{float(limit * scale.factor + scale.offset):g}" for limit in (low, high))
        # One such row may be a misprint.
        if votes["raw"] > 1 and not votes["scaled"]:
            self._are_raw = True
            findings.remark(
                f"Limits are raw numbers, as others would not fit their types: {printed} is {as_raw}."
            )
        elif 4 * votes["raw"] > votes["scaled"]:
            answers = {"raw": f"it goes from {as_raw}", "scaled": f"it goes from {printed}"}
            why = f"the limits of {entry.name[:40]} may be numbers before scaling or after"
            findings.ask("--limits", entry.row.line, why, answers)
        elif not votes["scaled"]:
            findings.remark(f"Limits are taken as scaled; if {printed} means {as_raw}, say `--limits raw`.")

    def of(self, entry: Entry, name: str | None, scale: Scale) -> dict[str, Fraction]:
        """A row's `min` and `max` in engineering units. `name` is the type that it states."""
        limits = self._numbers.limits(entry.row, entry.doubts)
        if scale.ends:
            limits = dict(zip(("min", "max"), sorted(scale.ends), strict=True)) | limits
        elif self._are_raw or self._is_whole_raw_range(limits, name):
            limits = {key: limit * scale.factor + scale.offset for key, limit in limits.items()}
            if scale.factor < 0:
                limits = {"max" if key == "min" else "min": limit for key, limit in limits.items()}
        if len(limits) == 2 and limits["min"] > limits["max"]:
            if scale.factor > 0:
                raise ValueError("its minimum is above its maximum")
            return {"min": limits["max"], "max": limits["min"]}
        return {key: limits[key] for key in ("min", "max") if key in limits}

    @staticmethod
    def _is_whole_raw_range(limits: dict[str, Fraction], name: str | None) -> bool:
        ends = whole_range(name)
        return len(limits) == 2 and ends is not None and is_whole_range((limits["min"], limits["max"]), ends)


def raw_span(limits: dict[str, Fraction], scale: Scale) -> Span | None:
    """The limits before scaling. If there is only one, it stands for both."""
    return _raw((min(limits.values()), max(limits.values())), scale) if limits else None


def check_fit(entry: Entry, span: Span | None) -> None:
    ends = None if entry.bits else whole_range(entry.type)
    if span and ends and not is_whole_range(span, ends) and not ends[0] <= span[0] <= span[1] <= ends[1] + 1:
        entry.doubts.append(f"its range does not fit its type, {entry.type}, and scale; one of them is wrong")
