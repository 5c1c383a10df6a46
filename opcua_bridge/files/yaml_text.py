"""Pieces of YAML for the files that the bridge prints for people to keep and edit."""

import math
import sys
from collections.abc import Mapping

import yaml

from opcua_bridge.files.problems import printable


def quoted(text: str) -> str:
    """Text as one line that every YAML parser reads back unchanged, also inside `{ }`."""
    plain = text.isprintable()
    dumped = yaml.safe_dump(
        [text],
        default_flow_style=True,
        default_style=None if plain else '"',
        allow_unicode=plain,
        width=sys.maxsize,
    )
    return dumped[1:-2]


def flow(keys: Mapping[str, object]) -> str:
    """A mapping on one line. The values must be YAML already."""
    return "{" + ", ".join(f"{key}: {value}" for key, value in keys.items()) + "}"


def comment(text: str) -> str:
    return f"# {printable(text)}".rstrip()


def duration(seconds: float) -> str:
    """Rounded up to two significant digits, as it stands for a time that must suffice."""
    milliseconds = max(math.ceil(round(seconds * 1000, 6)), 0)
    step = 10 ** max(len(str(milliseconds)) - 2, 0)
    milliseconds = -(-milliseconds // step) * step
    return f"{milliseconds}ms" if 0 < milliseconds < 1000 else f"{milliseconds / 1000:g}s"
