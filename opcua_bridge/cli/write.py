"""`opcua-bridge write`: one value to a controller."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from opcua_bridge.cli.client import load_despite_mistakes, print_readings, reading_as_json, through_bridge
from opcua_bridge.cli.messages import print_json, say
from opcua_bridge.cli.options import AsJson, SiteFile
from opcua_bridge.nodeset.appearance import COMMANDS
from opcua_bridge.site.load import RESERVED_NAMES
from opcua_bridge.site.model import Site

if TYPE_CHECKING:
    from opcua_bridge.ua.client.remote import Remote, Shown

# A group of no commands, for the sake of these settings: they let -5 be a value rather than an option.
app = typer.Typer(
    context_settings={"ignore_unknown_options": True, "allow_interspersed_args": True},
    invoke_without_command=True,
    subcommand_metavar="",
)

_VALUE = "A number, true or false, a label or text. With - it is asked for, which suits a panel password."


@app.callback()
def write(
    site: SiteFile,
    name: Annotated[str, typer.Argument(metavar="NAME", help="Such as Kiln1.Setpoint.")],
    value: Annotated[str, typer.Argument(metavar="VALUE", help=_VALUE)],
    as_json: AsJson = False,
) -> None:
    """Write a variable through the running bridge, and show what the controller then holds."""
    loaded = load_despite_mistakes(site)
    word = _asked_for(name) if value == "-" else value

    async def work(bridge: "Remote") -> "Shown | None":
        await bridge.write(name, word)
        return (await bridge.read([name]))[0] if _may_be_shown(loaded, name) else None

    held = through_bridge(loaded, work, as_json=as_json, writes=True)
    if as_json:
        print_json({"status": "Good", "message": "", "reading": reading_as_json(held) if held else None})
    elif held:
        print_readings([held])
    else:
        say(f"{name}: Good")


def _may_be_shown(site: Site, name: str) -> bool:
    """Not a secret, a command or a link setting, nor what the site file does not tell from those."""
    device, _, path = name.partition(".")
    if device not in site.devices:
        return device in RESERVED_NAMES
    if variable := site.devices[device].model.variables.get(path):
        return variable.readable and not (variable.secret or variable.guard)
    return not path.startswith(f"{COMMANDS}.")


def _asked_for(name: str) -> str:
    if sys.stdin.isatty():
        return str(typer.prompt(name, hide_input=True, err=True))
    return sys.stdin.buffer.readline(4096).decode("utf-8-sig", errors="replace").strip()
