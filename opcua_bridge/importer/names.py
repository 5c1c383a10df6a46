"""From a table's names to ones that can be part of a NodeId."""

import re
import unicodedata
from itertools import takewhile

from opcua_bridge.importer.entry import Entry
from opcua_bridge.nodeset.consistency import RESERVED_NAMES

_LONGEST = 56
"""Leaves room for what is added to make a name unique."""


def give_names(entries: list[Entry], groups: list[str]) -> None:
    """Give each entry a name that is valid and unique. Any change beyond joining words is noted."""
    groups = _without_common_folders(groups)
    wanted = [_wanted(entry, group) for entry, group in zip(entries, groups, strict=True)]
    folders = {name.rsplit(".", n)[0].lower() for name in wanted for n in range(1, name.count(".") + 1)}
    # Ignition does not tell letter cases apart. A name that is free stays with the row that has it.
    taken, claimed = set(folders), {name.lower() for name in wanted}
    twins: dict[str, int] = {}
    for entry, group, name in zip(entries, groups, wanted, strict=True):
        unique = stem = f"{name}Value" if name.lower() in folders else name
        while unique.lower() in taken or (unique != name and unique.lower() in claimed):
            twins[stem.lower()] = twins.get(stem.lower(), 1) + 1
            unique = f"{stem}_{twins[stem.lower()]}"
        taken.add(unique.lower())
        if _letters(unique) != _letters(f"{group}.{entry.name}" if group else entry.name):
            entry.notes.append(f"'{entry.name}' is called {unique}" if entry.name else f"called {unique}")
        entry.name = unique


def _without_common_folders(groups: list[str]) -> list[str]:
    """Drop the folders that all share, such as com.example in com.example.battery and com.example.grid."""
    levels = zip(*(group.split(".")[:-1] for group in set(groups) if group), strict=False)
    common = ".".join(level[0] for level in takewhile(lambda level: len(set(level)) == 1, levels))
    return [group.removeprefix(f"{common}.") for group in groups]


def _letters(name: str) -> str:
    return unicodedata.normalize("NFC", name).replace(" ", "").lower()


def _wanted(entry: Entry, group: str) -> str:
    # A dot makes a folder, unless it ends an abbreviation.
    pieces = (piece for text in (group, entry.name) for piece in re.split(r"\.(?! )", text))
    parts = [part for part in map(_part, pieces) if part]
    if not _part(entry.name):
        area, address = entry.registers[0]
        parts.append(f"{area.capitalize()}{address}" + "".join(f"Bit{bit}" for bit in entry.bits[-1:]))
    if parts[0] in RESERVED_NAMES:
        parts[0] += "Group" if parts[1:] else "Value"
    return ".".join(parts)


def _part(text: str) -> str:
    first, *rest = re.split(r"[^\w-]+", unicodedata.normalize("NFC", text).strip())
    name = first
    for word in filter(None, rest):
        name += f"_{word}" if name[-1:].isdigit() and word[0].isdigit() else word[0].upper() + word[1:]
    return (f"_{name}" if re.match(r"[\d-]", name) else name)[:_LONGEST]
