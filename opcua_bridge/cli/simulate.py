"""`opcua-bridge simulate`: only the controllers."""

import signal
import time
from typing import Annotated

import typer

from opcua_bridge.cli.messages import BAD_INPUT
from opcua_bridge.cli.options import SiteFile, parsed
from opcua_bridge.files.problems import InputError, printable, suggestion
from opcua_bridge.simulator.faults import Fault
from opcua_bridge.simulator.simulation import DEFAULT_SPEED, Simulation
from opcua_bridge.site.load import load_site


def simulate(
    site: SiteFile,
    fault: Annotated[
        list[str] | None,
        typer.Option(metavar="KIND", help=f"Inject this fault; may be repeated. all, {', '.join(Fault)}."),
    ] = None,
    fault_rate: Annotated[
        float,
        typer.Option(min=0, max=1, metavar="SHARE", help="The share of exchanges that a fault strikes."),
    ] = 0.05,
    seed: Annotated[int, typer.Option(help="Chooses which exchanges are struck, and how.")] = 0,
    speed: Annotated[
        float,
        typer.Option(
            min=0.01, max=10000, metavar="FACTOR", help="How much faster processes and programs run."
        ),
    ] = DEFAULT_SPEED,
) -> None:
    """Play a site's controllers on its ports, for a bridge or any other master."""
    faults = [each for name in fault or () for each in parsed("--fault", _faults, name)]
    stops: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: stops.append(received))
    try:
        with Simulation(load_site(site), ports="site", speed=speed) as simulation:
            for line in simulation.lines.values():
                line.faults.at_random(fault_rate, f"{seed} {line.name}", faults)
                typer.echo(printable(f"{line.name}: {', '.join(line.devices)} on {line.port}"))
            typer.echo("The simulator is ready. Stop it with Ctrl+C.")
            while not stops:
                time.sleep(0.1)
    except (InputError, ValueError) as error:
        typer.echo(error, err=True)
        raise typer.Exit(BAD_INPUT) from None
    for line in simulation.lines.values():
        counts = f"{line.exchanges} exchanges, {line.short_gaps} gaps cut short"
        typer.echo(f"{line.name}: {counts}, {line.faults.counts.total()} faults injected", err=True)


def _faults(name: str) -> list[Fault]:
    if name not in (known := ["all", *map(str, Fault)]):
        raise ValueError(f"'{name}' is not known{suggestion(name, known)}")
    return list(Fault) if name == "all" else [Fault(name)]
