"""`opcua-bridge scan`: from an unknown line to a site file."""

import itertools
import json
import re
import shutil
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, TextIO, TypeVar

import typer

from opcua_bridge.cli.messages import say
from opcua_bridge.cli.options import AsJson, parsed
from opcua_bridge.cli.output import Output, text_output
from opcua_bridge.cli.terminal import progress_bar
from opcua_bridge.commissioning import ports
from opcua_bridge.commissioning.findings import Findings
from opcua_bridge.commissioning.identify import recognisable
from opcua_bridge.commissioning.scan import Scanner
from opcua_bridge.commissioning.site_text import scan_report, site_text, usable
from opcua_bridge.commissioning.sweeps import Search
from opcua_bridge.files import scalars
from opcua_bridge.files.problems import InputError, printable
from opcua_bridge.line.port import PortError
from opcua_bridge.nodeset.catalogue import Catalogue
from opcua_bridge.protocols import protocol_names
from opcua_bridge.site.addresses import serial_port

T = TypeVar("T")


def scan(
    port: Annotated[
        str | None, typer.Argument(metavar="[PORT]", help="As in a site file. Without it, list the ports.")
    ] = None,
    baud: Annotated[list[str] | None, typer.Option(metavar="N", help="Try only these baud rates.")] = None,
    format: Annotated[
        list[str] | None, typer.Option(metavar="F", help="Try only these formats, such as 8N1.")
    ] = None,
    addresses: Annotated[
        list[str] | None, typer.Option(metavar="LIST", help="Try only these, such as 1-32 or 3,12,100-110.")
    ] = None,
    protocol: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Try only these protocols.")
    ] = None,
    timeout: Annotated[
        str | None, typer.Option(metavar="TIME", help="Wait this long at every address, such as 1s.")
    ] = None,
    nodesets: Annotated[
        list[Path] | None,
        typer.Option(metavar="DIR", exists=True, file_okay=False, help="Also look for the models in here."),
    ] = None,
    as_json: AsJson = False,
    output: Output = None,
) -> None:
    """Find the controllers on a line, and print a site file. It only reads. Ctrl-C ends it early."""
    if port is None:
        with text_output(output) as out:
            _list_ports(as_json, out)
        return
    catalogue = Catalogue(nodesets or ())
    catalogue.checker.finish()
    url = parsed("PORT", serial_port, port)
    search = Search(
        models=recognisable(catalogue),
        own=frozenset(filter(catalogue.is_own, catalogue.names())),
        folders=nodesets or (),
        bauds=_each("--baud", _baud, baud),
        formats=_each("--format", scalars.serial_format, format),
        addresses=list(dict.fromkeys(a for run in _each("--addresses", _addresses, addresses) for a in run)),
        protocols=_each("--protocol", scalars.one_of(*protocol_names()), protocol),
        timeout=None if timeout is None else parsed("--timeout", _timeout, timeout),
    )
    search = ports.suited_to(search, url)
    for name in sorted(search.own - {model.name for model in search.models}):
        typer.echo(f"The nodeset of {name} has no `identify`, so a scan cannot tell it.", err=True)
    with text_output(output) as out:
        findings, lost = _scanned(url, search)
        result = (ports.stable_name(url), findings, search)
        if not findings.finds and not lost:
            typer.echo(
                "Nothing answered. Check power and wiring, swap A and B, or try `--timeout 1s`.", err=True
            )
        if as_json:
            print(json.dumps(scan_report(*result), indent=2), file=out)
        elif output and not usable(findings):
            # A site file that is there already is worth more than a note that nothing was found.
            typer.echo(f"{site_text(*result)}{printable(str(output))} was not written.", err=True)
            raise typer.Exit(1)
        elif findings.finds or not lost:
            if output and output.is_file() and output.stat().st_size:
                _keep_a_copy(output)
            out.write(site_text(*result))
    raise typer.Exit(0 if usable(findings) and not lost else 1)


def _keep_a_copy(path: Path) -> None:
    """Save the file that is about to be replaced, as it may be a site file with hours of work in it."""
    copies = (path.with_name(f"{path.name}.old{number or ''}") for number in itertools.count())
    copy = next(copy for copy in copies if not copy.exists())
    try:
        shutil.copy2(path, copy)
    except OSError as error:
        raise InputError.at(copy, 0, f"cannot be written: {error.strerror}") from None
    say(f"The former {path} is kept as {copy}.")


def _scanned(url: str, search: Search) -> tuple[Findings, bool]:
    """What was found, and whether the port was lost."""
    with _terminable(), progress_bar() as bar:
        scanner = Scanner(url, search, bar)
        if not scanner.has_work:
            raise typer.BadParameter("no known model can use this port with these settings")
        try:
            bar.say(f"Scanning {url}. Press Ctrl-C once all is found.")
            scanner.run()
        except KeyboardInterrupt:
            bar.say("Stopped.")
        except PortError as error:
            bar.say(str(error))
            return scanner.findings, True
    return scanner.findings, False


def _list_ports(as_json: bool, out: TextIO) -> None:
    found = ports.serial_ports()
    if as_json:
        print(json.dumps({"version": 1, "ports": [port._asdict() for port in found]}, indent=2), file=out)
        return
    for port in found:
        details = ", ".join(filter(None, ("" if port.device == port.port else port.device, port.description)))
        print(printable(f"{port.port}  ({details})" if details else port.port), file=out)
    hint = "Scan one with" if found else "No serial port was found. Plug the adapter in, or name a converter:"
    typer.echo(
        f"{hint} opcua-bridge scan {'PORT' if found else 'socket://HOST:PORT'} --output site.yaml", err=True
    )


@contextmanager
def _terminable() -> Iterator[None]:
    """Within the block, SIGTERM from a script's `timeout` or `kill` acts as Ctrl-C does."""
    before = {n: signal.signal(n, signal.default_int_handler) for n in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _each(option: str, parse: Callable[[str], T], given: list[str] | None) -> list[T]:
    """An option can be repeated, or hold a list with commas."""
    return [parsed(option, parse, word) for words in given or () for word in words.split(",")]


def _baud(word: str) -> int:
    if not 50 <= (baud := scalars.integer(word)) <= 4_000_000:
        raise ValueError(f"{baud} is not a baud rate, such as 9600")
    return baud


def _timeout(word: str) -> float:
    if not 0.001 <= (seconds := scalars.duration(word)) <= 60:
        raise ValueError("must lie between 1ms and 60s")
    return seconds


def _addresses(word: str) -> range:
    match = re.fullmatch(r"\s*([0-9]{1,5})\s*(?:(?:-|\.\.)\s*([0-9]{1,5})\s*)?", word)
    if not match or not int(match[1]) <= int(match[2] or match[1]) <= 255:
        raise ValueError(f"'{word}' must be an address from 0 to 255, or a range such as 1-32")
    return range(int(match[1]), int(match[2] or match[1]) + 1)
