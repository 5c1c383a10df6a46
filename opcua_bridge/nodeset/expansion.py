"""Spells out what a nodeset writes once: included parts, templates, folders and repeated tables."""

import itertools
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from opcua_bridge.files import scalars
from opcua_bridge.files.checker import Checker
from opcua_bridge.files.problems import InputError, Problem, suggestion
from opcua_bridge.files.yaml_tree import Mapping, read_yaml
from opcua_bridge.nodeset.schema import VERSION, Counter, NodesetFile

MAX_INCLUDES = 16
MAX_REPEAT = 2000
MAX_FOLDERS = 8
MAX_VARIABLES = 10_000
MAX_EXPANDED_VALUES = 500_000

_SECTIONS = (
    *("link", "write_lock", "defaults", "templates", "variables"),
    *("methods", "alarms", "programs", "identify"),
)
_COUNT = re.compile(r"\$([a-z])|\$\(([a-z])([+-][0-9]{1,6})\)")
Counts = dict[str, int]


def read_parts(path: Path, tree: Mapping, built_in: Path, checker: Checker) -> list[Mapping]:
    """The file and all that it includes, included parts first."""
    seen = {path.resolve()}

    def visit(path: Path, tree: Mapping) -> Iterator[Mapping]:
        checker.version(tree, VERSION)
        head = checker.section(NodesetFile, tree.without(*_SECTIONS))
        for name in head.include if head else ():
            places = (folder / name.replace("\\", "/") for folder in (path.parent, built_in))
            # A file may be named like the built-in one that it corrects.
            part = next((p for p in filter(os.path.isfile, places) if p.resolve() != path.resolve()), None)
            if part is None:
                checker.report(
                    tree.at("include"), f"include: '{name}' is neither beside this file nor built in"
                )
            elif len(seen) > MAX_INCLUDES:
                checker.report(tree.at("include"), f"include: more than the limit of {MAX_INCLUDES} files")
            elif part.resolve() not in seen:
                seen.add(part.resolve())
                yield from visit(part, read_yaml(part))
        yield tree

    return list(visit(path, tree))


class Expander:
    def __init__(self, parts: list[Mapping], checker: Checker, *, text_addresses: bool) -> None:
        self._parts = parts
        self._text_addresses = text_addresses
        self._checker = checker
        self._templates = dict(entry for part in parts for entry in checker.entries(part, "templates"))
        self._values = 0

    def variables(self) -> dict[str, Mapping]:
        """Each variable's own keys under its full name."""
        found: dict[str, Mapping] = {}
        for part in self._parts:
            defaults = self._with_templates(self._checker.mapping(part, "defaults"))
            for pattern, entry in self._checker.entries(part, "variables"):
                for name, keys in self._expanded(pattern, entry, Mapping(entry.place), {}, None):
                    if name in found and not {"address", "value"} & keys.keys():
                        found[name] = found[name].overlaid(keys)
                        continue
                    if name in found and found[name].place.file == keys.place.file:
                        first = found[name].place.line
                        self._checker.report(keys.place, f"'{name}' is defined twice (first on line {first})")
                    found[name] = defaults.overlaid(keys)
                    if len(found) > MAX_VARIABLES:
                        raise _too_much(entry, f"more than the limit of {MAX_VARIABLES} variables")
        return found

    def entries(self, section: str) -> dict[str, Mapping]:
        """The methods, alarms or programs. A later part replaces an earlier one's of the same name."""
        return {
            self._substituted(pattern, counts, entry): self._substituted(
                entry.without("repeat"), counts, entry
            )
            for part in self._parts
            for pattern, entry in self._checker.entries(part, section)
            for counts, _ in self._repeats(entry, {})
        }

    def _expanded(
        self, pattern: str, entry: Mapping, inherited: Mapping, outer: Counts, base: int | None
    ) -> Iterator[tuple[str, Mapping]]:
        """The variables that an entry stands for. `outer` and `base` are its folder's counts and address."""
        if pattern.count(".") > MAX_FOLDERS:
            raise _too_much(entry, f"lies deeper than the limit of {MAX_FOLDERS} folders")
        entry = self._with_templates(entry)
        own = inherited.overlaid(entry.without("repeat", "members"))
        for counts, shift in self._repeats(entry, outer):
            name = self._substituted(pattern, counts, entry)
            keys: Mapping = self._substituted(own, counts, entry)
            distance = shift + (base or 0)
            self._move(keys, distance)
            write_to = keys.get("write_to")
            if "members" not in entry:
                if isinstance(write_to, Mapping):
                    self._move(write_to, distance)
                yield name, keys
                continue
            if isinstance(write_to, Mapping) and "address" in write_to:
                self._checker.report(keys.at("write_to"), "write_to: give each member its own address")
            address = self._checker.value(keys, "address", scalars.integer, distance)
            shared = keys.without("address", "description", "panel")
            for member, inner in self._checker.entries(entry, "members"):
                yield from self._expanded(f"{name}.{member}", inner, shared, counts, address)

    def _move(self, keys: Mapping, distance: int) -> None:
        if "address" in keys and (distance or not self._text_addresses):
            keys["address"] = str(self._checker.value(keys, "address", scalars.integer, 0) + distance)

    def _with_templates(self, entry: Mapping, using: tuple[str, ...] = ()) -> Mapping:
        merged = Mapping(entry.place)
        for name in map(str, scalars.listed(entry.get("like", []))):
            if name not in self._templates:
                hint = suggestion(name, self._templates)
                self._checker.report(entry.at("like"), f"like: there is no template '{name}'{hint}")
            elif name in using:
                self._checker.report(entry.at("like"), f"like: the template '{name}' refers to itself")
            else:
                self._spend(entry, 1 + len(using) * 100)
                merged = merged.overlaid(self._with_templates(self._templates[name], (*using, name)))
        return merged.overlaid(entry.without("like"))

    def _repeats(self, entry: Mapping, outer: Counts) -> Iterator[tuple[Counts, int]]:
        """Each combination of counts, with how far it moves the address."""
        counters: dict[str, Counter] = {}
        for letter, keys in self._checker.entries(entry, "repeat"):
            counter = self._checker.section(Counter, keys)
            if not re.fullmatch("[a-z]", letter):
                self._checker.report(keys.place, "repeat: name a counter by one letter: `{n: {to: 8}}`")
            elif counter and counter.last < counter.first:
                self._checker.report(keys.place, "repeat: `to` is below `from`")
            elif counter:
                counters[letter] = counter
        if math.prod(c.last - c.first + 1 for c in counters.values()) > MAX_REPEAT:
            raise _too_much(entry, f"repeats more often than the limit of {MAX_REPEAT}")
        for row in itertools.product(*(range(c.first, c.last + 1) for c in counters.values())):
            shift = sum((count - c.first) * c.stride for count, c in zip(row, counters.values(), strict=True))
            yield outer | dict(zip(counters, row, strict=True)), shift

    def _substituted(self, node: Any, counts: Counts, entry: Mapping) -> Any:
        """A copy in which `$n` and `$(n-1)` are replaced by their counts."""
        self._spend(entry, 1 + (len(node) // 100 if isinstance(node, str) else 0))
        if isinstance(node, str):
            return _COUNT.sub(lambda match: _count(match, counts), node) if "$" in node else node
        if isinstance(node, list):
            return [self._substituted(item, counts, entry) for item in node]
        if isinstance(node, Mapping):
            copy = Mapping(node.place)
            for key, value in node.items():
                name = self._substituted(key, counts, entry) if "$" in key else key
                copy.put(name, self._substituted(value, counts, entry), node.at(key))
            return copy
        return node

    def _spend(self, entry: Mapping, values: int) -> None:
        """Count the work done, so that a small file cannot expand without bounds."""
        self._values += values
        if self._values > MAX_EXPANDED_VALUES:
            raise _too_much(entry, f"expands to more than the limit of {MAX_EXPANDED_VALUES} values")


def _count(match: re.Match[str], counts: Counts) -> str:
    letter = match[1] or match[2]
    return str(counts[letter] + int(match[3] or 0)) if letter in counts else match[0]


def _too_much(entry: Mapping, message: str) -> InputError:
    return InputError([Problem(entry.place, message)])
