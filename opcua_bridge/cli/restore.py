"""`opcua-bridge restore`: make a controller hold what a backup says."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from opcua_bridge.cli.client import DeviceName, device_with_settings, through_bridge
from opcua_bridge.cli.messages import BAD_INPUT, REFUSED, fail, print_json, say
from opcua_bridge.cli.options import AsJson, SiteFile
from opcua_bridge.cli.terminal import transfer_progress
from opcua_bridge.device.transfers.backup import parse_backup, shown
from opcua_bridge.files.text import read_text
from opcua_bridge.files.yaml_tree import parse_yaml
from opcua_bridge.site.load import load_site

if TYPE_CHECKING:
    from opcua_bridge.ua.client.remote import Remote

Report = dict[str, Any]


def restore(
    site: SiteFile,
    device: DeviceName,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="What `backup` printed.")],
    yes: Annotated[bool, typer.Option("--yes", help="Write without asking.")] = False,
    as_json: AsJson = False,
) -> None:
    """Show how a controller differs from a backup, write those values, and verify them."""
    loaded, text = load_site(site), read_text(file)
    parse_backup(parse_yaml(text, str(file)), device_with_settings(loaded, device).model)

    # A session for each step, so that none is held open while the user thinks.
    def step(title: str, *, apply: bool) -> Report:
        async def work(bridge: "Remote") -> str:
            with transfer_progress(f"{title} {device}") as progress:
                return await bridge.restore_backup(device, text, progress, apply=apply)

        return dict(json.loads(through_bridge(loaded, work, as_json=as_json, writes=apply)))

    report = step("Comparing", apply=False)
    count = len(report["differences"])
    _show(report, to_stderr=as_json)
    # After a transfer was cut off, even a restore that writes nothing is needed, to clear the alarm.
    due = count > 0 or report.get("incomplete", False)
    question = f"Write {_values(count)} to {device}?"
    agreed = due and (yes or (sys.stdin.isatty() and typer.confirm(question, err=True)))
    if agreed:
        report = step("Restoring", apply=True)
    if as_json:
        print_json(report)
    if agreed:
        say(f"Wrote {_values(report['written'])} to {device}, and verified each by reading it back")
    elif not due:
        say(f"{device} already holds what the backup says; nothing was written")
    elif sys.stdin.isatty():
        fail("Nothing was written", REFUSED)
    else:
        fail("Nothing was written: there is no terminal to ask on, so give --yes", BAD_INPUT)


def _show(report: Report, *, to_stderr: bool) -> None:
    for difference in report["differences"]:
        present = "unknown" if difference["present"] is None else shown(difference["present"])
        typer.echo(f"{difference['name']}: {present} -> {shown(difference['wanted'])}", err=to_stderr)
    for note in report["notes"]:
        say(note)


def _values(count: int) -> str:
    return f"{count} value{'' if count == 1 else 's'}"
