"""`opcua-bridge demo`: the bridge on simulated controllers."""

import asyncio
import socket
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from urllib.parse import urlsplit

import typer

from opcua_bridge.cli.options import Level, LogJson, LogLevel, TraceFrames, parsed
from opcua_bridge.cli.run import announce
from opcua_bridge.service.logs import configure_logs
from opcua_bridge.simulator.demo import DEMO_SITE, DEMO_TOUR, FIRING_DELAY, demo_simulation, start_firing
from opcua_bridge.simulator.simulation import Simulation
from opcua_bridge.site import addresses
from opcua_bridge.site.load import load_site

if TYPE_CHECKING:
    from opcua_bridge.assembly import Assembly


def demo(
    endpoint: Annotated[
        str, typer.Option(metavar="URL", help="Where clients connect; on this machine only.")
    ] = "opc.tcp://127.0.0.1:4840",
    web: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Where the status page listens, such as 127.0.0.1:8480."),
    ] = None,
    log_level: LogLevel = Level.INFO,
    log_json: LogJson = False,
    trace: TraceFrames = False,
) -> None:
    """Try the bridge on simulated controllers, with no hardware and no set-up."""
    endpoint = parsed("--endpoint", _loopback_endpoint, endpoint)
    page = None if web is None else parsed("--web", addresses.listen_address, web)
    configure_logs(level=log_level, as_json=log_json, frames=trace)
    from opcua_bridge.service.process import serve

    with tempfile.TemporaryDirectory(prefix="opcua-bridge-demo-") as state_dir:
        site = load_site(DEMO_SITE)
        site = replace(
            site,
            server=replace(site.server, endpoint=endpoint),
            web=page or (site.web and _or_any_free_port(site.web)),
            state_dir=Path(state_dir),
        )
        with demo_simulation(site) as simulation:
            serve(simulation.site, partial(_welcome, simulation), fixed=True)


def _loopback_endpoint(word: str) -> str:
    endpoint = addresses.endpoint(word)
    if not addresses.is_loopback(urlsplit(endpoint).hostname or ""):
        raise ValueError("the demo has no security, so it listens only on loopback, such as 127.0.0.1")
    return endpoint


def _or_any_free_port(address: tuple[str, int]) -> tuple[str, int]:
    """Any port will do for the page if its usual one is taken, as by a second demo."""
    try:
        socket.create_server(address).close()
    except OSError:
        return address[0], 0
    return address


def _welcome(simulation: Simulation, bridge: "Assembly") -> None:
    asyncio.get_running_loop().call_later(FIRING_DELAY, start_firing, simulation)
    announce(bridge)
    print(DEMO_TOUR, flush=True)
