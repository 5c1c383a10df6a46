"""What a command says, and the codes with which it ends."""

import json
from typing import Any, NoReturn

import typer

from opcua_bridge.files.problems import printable

REFUSED, BAD_INPUT, INTERRUPTED = 1, 2, 130


def say(message: str) -> None:
    typer.echo(printable(message), err=True)


def fail(message: str, code: int) -> NoReturn:
    say(message)
    raise typer.Exit(code)


def print_json(result: Any) -> None:
    typer.echo(json.dumps(result, indent=2))
