"""YAML read into plain containers that remember where each entry stands.

Scalars stay text, and the schema says what they mean. So `off` can be a label, `010` is ten and `8E1` is a
format, although YAML itself would make them false, eight and eighty.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from opcua_bridge.files.problems import InputError, Place, Problem
from opcua_bridge.files.text import PARSER, read_text

MAX_DEPTH = 20
MAX_ALIASES = 1000
MAX_VALUES = 200_000

_TOO_DEEP = f"is nested deeper than the limit of {MAX_DEPTH} levels"


class Mapping(dict[str, Any]):
    def __init__(self, place: Place) -> None:
        super().__init__()
        self.place = place
        self.places: dict[str, Place] = {}

    def put(self, key: str, value: Any, place: Place) -> None:
        self[key] = value
        self.places[key] = place

    def at(self, key: str) -> Place:
        """Where the key stands; the mapping's own place if it is absent."""
        return self.places.get(key, self.place)

    def overlaid(self, other: "Mapping") -> "Mapping":
        """A copy in which the entries of `other` replace or follow ours."""
        merged = Mapping(other.place)
        merged.update(self | other)
        merged.places = self.places | other.places
        return merged

    def without(self, *keys: str) -> "Mapping":
        rest = Mapping(self.place)
        rest.update((key, value) for key, value in self.items() if key not in keys)
        rest.places = dict(self.places)
        return rest


def read_yaml(path: Path) -> Mapping:
    return parse_yaml(read_text(path), str(path))


def parse_yaml(text: str, file: str) -> Mapping:
    builder = _Builder(file)
    # Text pasted from a web page or a word processor has no-break spaces.
    lines = text.replace("\u00a0", " ").split("\n")
    try:
        tree = builder.document(yaml.parse("\n".join(lines), Loader=PARSER))
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(file, lines, error) from None
    except yaml.reader.ReaderError as error:
        bad = next((n for n, line in enumerate(lines, 1) if yaml.reader.Reader.NON_PRINTABLE.search(line)), 0)
        raise InputError.at(file, bad, f"is not plain text: {error.reason}") from None
    if builder.problems:
        raise InputError(builder.problems)
    if not isinstance(tree, Mapping):
        raise InputError.at(file, 1, "is empty" if tree is None else "must consist of `key: value` lines")
    return tree


def _syntax_error(file: str, lines: list[str], error: yaml.MarkedYAMLError) -> InputError:
    index = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
    line = lines[index]
    if "\t" in line[: len(line) - len(line.lstrip())]:
        return InputError.at(file, index + 1, "is indented with a tab; YAML takes only spaces")
    # Some builds of the parser look ahead, with a limit of their own.
    if "nesting depth" in str(error.problem):
        return InputError.at(file, index + 1, _TOO_DEEP)
    if line.lstrip().startswith("```"):
        return InputError.at(file, index + 1, "the ``` of a pasted example is not YAML; remove this line")
    message = f"is not valid YAML: {error.problem}"
    if error.context and error.context_mark and error.context_mark.line != index:
        message += f" ({error.context} that begins on line {error.context_mark.line + 1})"
    cure = "check the indentation and brackets, and put text with a colon, comma or % in 'single quotes'"
    return InputError.at(file, index + 1, f"{message}; {cure}")


class _Builder:
    """Builds from the parser's events, so that limits are met before memory is spent."""

    def __init__(self, file: str) -> None:
        self.problems: list[Problem] = []
        self._file = file
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        """Each node with its number of values and of levels."""
        self._deepest = 0
        self._values = 0
        self._aliases = 0

    def document(self, events: Iterator[Any]) -> Any:
        tree = None
        for event in events:
            if isinstance(event, yaml.DocumentStartEvent):
                start = next(events)
                content = self._node(start, events, self._place(start), 0)
                if tree is not None and content is not None:
                    raise self._refusal(event, "starts a second document; remove the `---`")
                tree = tree if content is None else content
        return tree

    def _place(self, event: Any) -> Place:
        return Place(self._file, event.start_mark.line + 1)

    def _refusal(self, event: Any, message: str) -> InputError:
        return InputError([Problem(self._place(event), message)])

    def _node(self, event: Any, events: Iterator[Any], place: Place, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event, depth)
        before, deepest_before, self._deepest = self._values, self._deepest, 0
        self._reach(event, depth)
        self._count(event, 1)
        node: Any
        if isinstance(event, yaml.ScalarEvent):
            node = None if not event.style and event.value in ("", "~", "null") else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            node = []
            while not isinstance(item := next(events), yaml.SequenceEndEvent):
                node.append(self._node(item, events, self._place(item), depth + 1))
        else:
            node = self._mapping(events, place, depth)
        if event.anchor:
            self._anchors[event.anchor] = (node, self._values - before, self._deepest - depth)
        self._deepest = max(self._deepest, deepest_before)
        return node

    def _reach(self, event: Any, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise self._refusal(event, _TOO_DEEP)
        self._deepest = max(self._deepest, depth)

    def _alias(self, event: Any, depth: int) -> Any:
        self._aliases += 1
        if self._aliases > MAX_ALIASES:
            raise self._refusal(event, f"has more than the limit of {MAX_ALIASES} aliases")
        if event.anchor not in self._anchors:
            raise self._refusal(event, f"no anchor &{event.anchor} is complete above this line")
        node, size, levels = self._anchors[event.anchor]
        self._reach(event, depth + levels)
        self._count(event, size)
        return node

    def _count(self, event: Any, values: int) -> None:
        self._values += values
        if self._values > MAX_VALUES:
            raise self._refusal(event, f"has more than the limit of {MAX_VALUES} values, aliases expanded")

    def _mapping(self, events: Iterator[Any], place: Place, depth: int) -> Mapping:
        mapping = Mapping(place)
        while not isinstance(event := next(events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self._refusal(event, "a key must be plain text")
            key, here = event.value.strip(), self._place(event)
            value = self._node(next(events), events, here, depth + 1)
            if key in mapping:
                first = mapping.at(key).line
                self.problems.append(Problem(here, f"'{key}' is given twice (first on line {first})"))
            mapping.put(key, value, here)
        merged = mapping.pop("<<", [])
        for base in merged if isinstance(merged, list) else [merged]:
            if not isinstance(base, Mapping):
                raise InputError([Problem(mapping.at("<<"), "`<<` needs an alias of a mapping")])
            mapping = base.overlaid(mapping)
        return mapping
