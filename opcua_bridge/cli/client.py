"""The way from a command to the running bridge, and how its readings are shown."""

import asyncio
import json
import logging
from collections.abc import Awaitable, Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from opcua_bridge.cli.messages import BAD_INPUT, INTERRUPTED, REFUSED, fail, print_json, say
from opcua_bridge.device.transfers.backup import saved_variables
from opcua_bridge.files.problems import InputError, printable, suggestion
from opcua_bridge.site.load import load_draft
from opcua_bridge.site.model import DeviceSpec, Site

if TYPE_CHECKING:
    from opcua_bridge.ua.client.remote import Remote, Shown

T = TypeVar("T")

DeviceName = Annotated[str, typer.Argument(metavar="DEVICE", help="The device's name in the site file.")]


def load_despite_mistakes(path: Path) -> Site:
    """The site for a command that may be a stop. Where the bridge can still be found, mistakes only warn."""
    try:
        site, mistakes = load_draft(path)
    except InputError as error:
        typer.echo(error, err=True)
        fail(
            "Nothing was sent, as it is not certain which bridge is meant. To stop a device now, "
            "use its panel or any OPC UA client, or repeat this with the file as it was before the edit.",
            BAD_INPUT,
        )
    for mistake in mistakes:
        say(f"Warning: {mistake}")
    return site


def through_bridge(
    site: Site, work: Callable[["Remote"], Awaitable[T]], *, as_json: bool = False, writes: bool = False
) -> T:
    """Do `work` in a session of its own. If it fails, say why and end the command."""
    # Imported here, so that `--help` need not load the OPC UA stack.
    from opcua_bridge.ua.client.remote import BadRequestError, RefusedError, remote

    async def session() -> T:
        async with remote(site) as bridge:
            return await work(bridge)

    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    try:
        return asyncio.run(session())
    except BadRequestError as error:
        for line in error.args:
            say(line)
        raise typer.Exit(BAD_INPUT) from None
    except RefusedError as error:
        if as_json:
            print_json({"status": error.status, "message": str(error)})
        fail(str(error), REFUSED)
    except KeyboardInterrupt:
        fail("Interrupted" + ("; read the device to see what it holds now" if writes else ""), INTERRUPTED)


def device_with_settings(site: Site, name: str) -> DeviceSpec:
    spec = site.devices.get(name)
    if spec is None:
        fail(f"There is no device '{name}'{suggestion(name, site.devices)}", BAD_INPUT)
    if not saved_variables(spec.model):
        fail(f"{name} has no stored settings that {spec.protocol} can reach", BAD_INPUT)
    return spec


def reading_as_json(shown: "Shown") -> dict[str, Any]:
    return shown._asdict() | {"time": shown.time.isoformat(timespec="milliseconds") if shown.time else None}


def print_readings(readings: Sequence["Shown"]) -> None:
    rows = []
    for name, value, unit, label, status, time in readings:
        text = "-"
        if value is not None:
            text = " ".join(filter(None, (as_text(value), unit, label and f"({label})")))
        moment = time.astimezone().isoformat(" ", "milliseconds") if time else ""
        rows.append([printable(cell) for cell in (name, text, status, moment)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        typer.echo("  ".join(map(str.ljust, row, widths)).rstrip())


def as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
