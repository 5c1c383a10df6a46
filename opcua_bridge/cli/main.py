"""The `opcua-bridge` program: finds the command, and turns the errors that users can mend into messages."""

import io
import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from opcua_bridge.cli.messages import BAD_INPUT, say
from opcua_bridge.files.problems import InputError
from opcua_bridge.values import StartError
from opcua_bridge.version import __version__

COMMANDS = (
    *("demo", "run", "simulate", "scan", "check", "import", "export", "schema"),
    *("read", "write", "call", "backup", "restore", "users", "trust"),
    *("reload", "archive", "history", "audit", "batches", "report"),
)
"""Each is a module here with a function of the same name, or with `app` for a group of commands."""


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"opcua-bridge {__version__}")
        raise typer.Exit


def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """An OPC UA server for the RS-485 controllers of furnaces, kilns and tanks."""


def build_app(only: str | None = None) -> typer.Typer:
    """The program with all its commands. If `only` names one, the others are left out, to start faster."""
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_program)
    for name in [only] if only in COMMANDS else COMMANDS:
        identifier = "import_" if name == "import" else str(name)
        module = import_module(f"opcua_bridge.cli.{identifier}")
        if hasattr(module, "app"):
            app.add_typer(module.app, name=name)
        else:
            app.command(name)(getattr(module, identifier))
    return app


def main() -> None:
    # Redirected on Windows, output would be in a legacy code page, which the bridge's own reader refuses.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        build_app(sys.argv[1] if len(sys.argv) > 1 else None)(prog_name="opcua-bridge")
    except InputError as error:
        typer.echo(error, err=True)
        sys.exit(BAD_INPUT)
    except StartError as error:
        say(f"The bridge cannot start: {error}")
        sys.exit(1)
    except BrokenPipeError:
        # The reader has left, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
