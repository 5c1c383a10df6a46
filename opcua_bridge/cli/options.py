"""Arguments and options that several commands share."""

from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, TypeVar

import typer

from opcua_bridge.files.problems import printable

T = TypeVar("T")


class Level(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


SiteFile = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
LogLevel = Annotated[
    Level, typer.Option("--log-level", case_sensitive=False, help="The least that is logged.")
]
LogJson = Annotated[bool, typer.Option("--log-json", help="Log one JSON object per line.")]
TraceFrames = Annotated[bool, typer.Option("--trace", help="Log every frame on every line.")]


def parsed(option: str, parse: Callable[[str], T], word: str) -> T:
    """The value of an option. A ValueError from `parse` ends the command with a usage error."""
    try:
        return parse(word)
    except ValueError as error:
        raise typer.BadParameter(printable(str(error)), param_hint=option) from None
