"""What the engineer reads before trusting an import, or in place of one."""

import re
from collections import Counter
from collections.abc import Iterator
from fractions import Fraction

from opcua_bridge.files.problems import Problem, printable
from opcua_bridge.importer.convert import Imported
from opcua_bridge.importer.findings import UnansweredError
from opcua_bridge.nodeset import words
from opcua_bridge.nodeset.image import Image
from opcua_bridge.nodeset.model import Kind, Model, Variable

_MOST_ALIKE = 8
_SAMPLES = 6
_PARTICULARS = re.compile(
    r"^.*? is (?=not taken|doubtful)|'.*'|(?<=called ).*|(?<= as | of ).* on line|[0-9]+"
)
"""What differs between messages of one kind: names, quoted cells and numbers."""


def questions(error: UnansweredError) -> Iterator[str]:
    file = error.problems[0].place
    for question in error.questions:
        yield str(Problem(file._replace(line=question.line), f"{question.why}. Say one of:"))
        width = max(map(len, question.answers))
        yield from (printable(f"    {option:<{width}}  {to}") for option, to in question.answers.items())
    if error.assumptions:
        yield "Check these too, as they hold unless you say otherwise:"
        yield from (printable(f"    {assumption}") for assumption in error.assumptions)
    yield "Nothing is written. Run it again with your answers."


def summary(result: Imported) -> Iterator[str]:
    about_rows = [
        problem for problem in (*result.notes, *result.doubts, *result.left_out) if problem.place.line
    ]
    yield from _without_long_repeats(sorted(about_rows))
    if result.columns:
        yield printable(
            "Read: " + ", ".join(f"{role} from {title}" for role, title in result.columns.items()) + "."
        )
    yield from (printable(note.message) for note in result.notes if not note.place.line)
    yield "Compare these with the panel:"
    yield from (printable(f"    {_example(result.model, variable)}") for variable in _samples(result.model))
    doubtful, lacking = len({doubt.place for doubt in result.doubts}), len(result.left_out)
    rows = result.taken + lacking
    yield f"{result.taken} of {rows} rows taken, {doubtful} of them doubtful; {lacking} left out."


def _without_long_repeats(problems: list[Problem]) -> Iterator[str]:
    kinds = [_PARTICULARS.sub("", problem.message) for problem in problems]
    totals, seen = Counter(kinds), Counter[str]()
    for problem, kind in zip(problems, kinds, strict=True):
        seen[kind] += 1
        if seen[kind] < _MOST_ALIKE or totals[kind] == seen[kind] == _MOST_ALIKE:
            yield str(problem)
        elif seen[kind] == _MOST_ALIKE:
            yield f"{problem} (and {totals[kind] - _MOST_ALIKE} more like it; see the nodeset)"


def _samples(model: Model) -> list[Variable]:
    """The first variable of each area, type and scale, as a mistake usually strikes a whole kind."""
    kinds: dict[object, Variable] = {}
    for variable in model.variables.values():
        assert variable.storage is not None
        kinds.setdefault((variable.storage.area, variable.storage.type, variable.scale), variable)
    scaled_first = sorted(kinds.values(), key=lambda variable: variable.scale[0].then == Fraction(1))
    return list(dict.fromkeys([*scaled_first, *list(model.variables.values())[:3]]))[:_SAMPLES]


def _example(model: Model, variable: Variable) -> str:
    """What the loaded nodeset makes of a sample raw number."""
    storage = variable.storage
    assert storage is not None
    place = f"{variable.name} ({storage.area} {storage.address}, {storage.type})"
    if variable.kind is Kind.TEXT:
        return f"{place}: text of up to {storage.length} characters"
    labels = variable.labels[0].then if variable.labels else {}
    least, most = (0, 1) if variable.kind is Kind.BOOLEAN else words.raw_range(storage)
    raw = max(least, min(next(iter(labels), 100 if variable.faults else 215), most))
    registers = words.pack(storage, model.link, raw, [0] * len(storage.registers))
    image = Image(model, dict(zip(storage.registers, registers, strict=True)))
    value, unit = image.decode(variable)[0], variable.unit[0].then
    shown = labels.get(int(raw)) or (f"{value:.10g}" if isinstance(value, float) else str(value).lower())
    bits = f" in bit {', '.join(map(str, storage.bits))}" if storage.bits else ""
    return f"{place}: raw {raw}{bits} reads {shown} {unit.symbol if unit else ''}".rstrip()
