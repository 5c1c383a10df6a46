"""`opcua-bridge call`: a controller's method."""

import json
from typing import Annotated

import typer

from opcua_bridge.cli.client import as_text, load_despite_mistakes, through_bridge
from opcua_bridge.cli.messages import say
from opcua_bridge.cli.options import AsJson, SiteFile
from opcua_bridge.cli.output import Output, text_output


def call(
    site: SiteFile,
    name: Annotated[str, typer.Argument(metavar="NAME", help="Such as Kiln1.StartProgram.")],
    arguments: Annotated[
        list[str] | None,
        typer.Argument(metavar="[ARG]...", help="The method's arguments. @FILE stands for a file's text."),
    ] = None,
    as_json: AsJson = False,
    output: Output = None,
) -> None:
    """Call a method through the running bridge, and print what it returns."""
    loaded = load_despite_mistakes(site)
    with text_output(output, site) as out:
        results = through_bridge(
            loaded, lambda bridge: bridge.call(name, arguments or []), as_json=as_json, writes=True
        )
        if as_json:
            print(json.dumps({"status": "Good", "message": "", "outputs": list(results)}, indent=2), file=out)
            return
        for result in results:
            print(as_text(result).rstrip("\n"), file=out)
    if not results:
        say(f"{name}: Good")
