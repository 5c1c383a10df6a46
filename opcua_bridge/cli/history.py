"""`opcua-bridge history`: recorded values as CSV."""

import difflib
from collections.abc import Iterable
from functools import partial
from typing import Annotated

import typer

from opcua_bridge.cli.messages import say
from opcua_bridge.cli.options import SiteFile, parsed
from opcua_bridge.cli.output import Output
from opcua_bridge.cli.records import DecimalComma, From, To, read_history, time_range, write_csv
from opcua_bridge.files import scalars
from opcua_bridge.files.problems import InputError, printable
from opcua_bridge.history import tables
from opcua_bridge.history.meanings import Meaning, Meanings
from opcua_bridge.history.reader import Reader
from opcua_bridge.history.recorder import meaning_of, recorded_variables
from opcua_bridge.history.samples import LATEST, microseconds
from opcua_bridge.nodeset.model import Variable
from opcua_bridge.site.load import load_site
from opcua_bridge.site.model import Site
from opcua_bridge.values import Status

SHORTEST_STEP = 0.1


def history(
    site: SiteFile,
    names: Annotated[
        list[str],
        typer.Argument(metavar="NAME...", help="Such as Kiln1.ProcessValue, or Kiln1 for all of a device."),
    ],
    start: From,
    end: To = "now",
    every: Annotated[
        str | None,
        typer.Option(metavar="DURATION", help="One row each time, such as 1min, instead of every change."),
    ] = None,
    decimal_comma: DecimalComma = False,
    output: Output = None,
) -> None:
    """Print recorded values as CSV. It works while the bridge is stopped, and for removed devices."""
    first, last = time_range(start, end)
    step = None if every is None else parsed("--every", _step, every)
    loaded = load_site(site)
    variables = _variables(loaded, names)
    table: tables.Table = tables.Changes(variables, first, last)
    if step:
        if end == "now":  # The last second may not be in the file yet, and is no gap.
            alive = read_history(loaded, lambda reader: reader.alive)
            last = min(alive + 1, last) if last - alive < microseconds(5) else last
        table = tables.Snapshots(variables, first, last, step)
    write_csv(loaded, table.header, lambda: read_history(loaded, table.next_page), output, decimal_comma)
    if unknown := read_history(loaded, partial(_without_meaning, variables)):
        say(
            f"The unit and labels of {', '.join(unknown)} are left empty, as release 1.0 did not store them. "
            "They appear once the bridge has read that controller again."
        )


def _without_meaning(variables: tables.Variables, reader: Reader) -> list[str]:
    """The recorded variables whose unit and labels are not known. A guess could put °C on what was °F."""
    return [
        name
        for name, assumed in variables.items()
        if not Meanings(reader, name, assumed).is_known and reader.series(name).in_force(LATEST)
    ]


def _step(text: str) -> int:
    if (seconds := scalars.duration(text)) < SHORTEST_STEP:
        raise ValueError("it must be at least 100ms")
    return microseconds(seconds)


def _variables(site: Site, names: list[str]) -> tables.Variables:
    known: dict[str, Variable | None] = dict.fromkeys(read_history(site, lambda reader: reader.names()))
    for device, spec in site.devices.items():
        known |= {f"{device}.{variable.name}": variable for variable in recorded_variables(spec.model)}
    found: dict[str, Meaning | None] = {}
    for name in (name.removeprefix("ns=2;s=") for name in names):
        matches = (
            [name] if name in known else sorted(other for other in known if other.startswith(f"{name}."))
        )
        if not matches:
            raise InputError.at(site.path, 0, f"{printable(name)} has no history{_hint(site, name, known)}")
        for match in matches:
            variable = known[match]
            found[match] = meaning_of(variable, _unread) if variable else None
    return found


def _unread(setting: str) -> tuple[None, Status]:
    """Stands in for a device's settings, which this command cannot read."""
    return None, Status.BadWaitingForInitialData


def _hint(site: Site, name: str, known: Iterable[str]) -> str:
    device, _, variable = name.partition(".")
    if device in site.devices and variable in site.devices[device].model.variables:
        return "; its nodeset does not record it"
    spellings = {other.lower(): other for full in known for other in (full, full.partition(".")[0])}
    close = difflib.get_close_matches(name.lower(), spellings, 1)
    return f"; did you mean {spellings[close[0]]}?" if close else ""
