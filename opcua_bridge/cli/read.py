"""`opcua-bridge read`: values, fresh from the controllers."""

from typing import Annotated

import typer

from opcua_bridge.cli.client import print_readings, reading_as_json, through_bridge
from opcua_bridge.cli.messages import REFUSED, print_json
from opcua_bridge.cli.options import AsJson, SiteFile
from opcua_bridge.site.load import load_site


def read(
    site: SiteFile,
    names: Annotated[list[str], typer.Argument(metavar="NAME...", help="Such as Kiln1.ProcessValue.")],
    as_json: AsJson = False,
) -> None:
    """Read variables through the running bridge, fresh from the controllers."""
    readings = through_bridge(load_site(site), lambda bridge: bridge.read(names), as_json=as_json)
    if as_json:
        print_json([reading_as_json(shown) for shown in readings])
    else:
        print_readings(readings)
    if any(shown.status != "Good" for shown in readings):
        raise typer.Exit(REFUSED)
