"""`opcua-bridge reload`: the running bridge takes its changed site file."""

import typer

from opcua_bridge.cli.client import through_bridge
from opcua_bridge.cli.options import SiteFile
from opcua_bridge.files.problems import printable
from opcua_bridge.site.load import load_site


def reload(site: SiteFile) -> None:
    """Have the running bridge take the changed site file and nodesets. A mistake changes nothing."""
    (report,) = through_bridge(load_site(site), lambda bridge: bridge.call_bridge("Reload"))
    for line in report.splitlines():
        typer.echo(printable(line))
