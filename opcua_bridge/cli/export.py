"""`opcua-bridge export`: a site's tags, for clients."""

from enum import StrEnum
from typing import Annotated

import typer

from opcua_bridge.cli.messages import BAD_INPUT, fail, say
from opcua_bridge.cli.options import SiteFile
from opcua_bridge.cli.output import Output, text_output
from opcua_bridge.export.ignition import ignition_tags
from opcua_bridge.export.tag_list import tag_list
from opcua_bridge.export.tags import device_tags
from opcua_bridge.files.problems import suggestion
from opcua_bridge.site.load import load_site
from opcua_bridge.site.model import DeviceSpec
from opcua_bridge.site.scope import Scope


class Target(StrEnum):
    IGNITION = "ignition"
    CSV = "csv"
    NODESET2 = "nodeset2"


class Part(StrEnum):
    TYPES = "types"
    INSTANCES = "instances"


_PARTS = {Target.IGNITION: set(Part), Target.NODESET2: {Part.TYPES}, Target.CSV: {Part.INSTANCES}}


def export(
    target: Annotated[
        Target,
        typer.Argument(
            metavar="FORMAT",
            case_sensitive=False,
            help="ignition (tag JSON), csv (a tag list for historians) or nodeset2 (XML).",
        ),
    ],
    site: SiteFile,
    output: Output = None,
    only: Annotated[
        Part | None,
        typer.Option(case_sensitive=False, help="The models' types alone, or for ignition the rest alone."),
    ] = None,
    device: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this device; may be repeated.")
    ] = None,
    tables: Annotated[
        bool, typer.Option("--tables", help="For ignition and csv: also the cells of program tables.")
    ] = False,
    opc_server: Annotated[
        str, typer.Option(metavar="NAME", help="For ignition: the name of its connection to the bridge.")
    ] = "opcua-bridge",
) -> None:
    """Print a site's tags for a client to import. It needs neither hardware nor a running bridge."""
    if only and only not in _PARTS[target]:
        raise typer.BadParameter(f"{target} cannot hold {only} alone", param_hint="--only")
    loaded = load_site(site)
    for name in set(device or ()) - loaded.devices.keys():
        fail(f"There is no device '{name}'{suggestion(name, loaded.devices)}", BAD_INPUT)
    scope = Scope(only is not Part.INSTANCES, only is not Part.TYPES, frozenset(device or ()))
    with text_output(output, site, for_spreadsheet=target is Target.CSV) as out:
        if target is Target.NODESET2:
            from opcua_bridge.ua.model.nodeset2 import write_nodeset2

            write_nodeset2(loaded, out.write, scope)
            return
        if target is Target.IGNITION:
            out.write(ignition_tags(loaded, opc_server=opc_server, tables=tables, scope=scope))
        else:
            out.write(tag_list(loaded, tables=tables, scope=scope))
    _warn_of_assumed_units(scope.devices(loaded))


def _warn_of_assumed_units(devices: list[DeviceSpec]) -> None:
    unlike = {spec.model: spec for spec in devices}.values()
    if models := sorted({s.model.name for s in unlike if any(tag.unit_sources for tag in device_tags(s))}):
        say(
            f"Some units of {', '.join(models)} depend on how each controller is set up, so they are assumed "
            "or left empty. Check them with `opcua-bridge read`."
        )
