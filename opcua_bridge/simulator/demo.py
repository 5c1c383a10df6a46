"""The plant that `opcua-bridge demo` shows."""

from importlib.resources import files
from pathlib import Path

from opcua_bridge.driver import Write
from opcua_bridge.simulator.simulation import Simulation
from opcua_bridge.site.model import Site

DEMO_SITE = Path(str(files("opcua_bridge_config") / "demo.yaml"))
DEMO_TOUR = """\
Connect without security, and look under Objects > DeviceSet. Time runs ten times faster here. Try this:
  - Watch Kiln1.ProcessValue rise, then write another value to Kiln1.Setpoint.
  - Call Kiln1.StartProgram() and Kiln1.StopProgram(), or write true to the tags under Kiln1.Commands.
  - Follow Annealer.ActiveSetpoint, which a running program moves; read a recipe with Oven.ReadProgram(1).
  - Acknowledge Tank.Alarms.QuenchWarm, which comes and goes, and switch Rack.Relay1.
  - See Bottom follow Top through a firing, and after two minutes open its report on the status page.
Stop the demo with Ctrl+C."""
FIRING_DELAY = 5.0
"""The seconds from the bridge's start to the firing, so that the bridge sees it begin."""


def demo_simulation(site: Site) -> Simulation:
    """The demo site's controllers, with the Annealer's program running and Top ready to fire."""
    simulation = Simulation(site)
    simulation.devices["Annealer"].set("RunInput", True)
    top, bottom = simulation.devices["Top"], simulation.devices["Bottom"]
    firing = {"Program.Rate": 480, "Program.Target": 480, "Program.SoakTime": 8}
    for name, value in {"Setpoint": 400, "ProcessValue": 400, **firing}.items():
        top.set(name, value)
    for name, value in {"SetpointSource": 1, "ProcessValue": 400}.items():
        bottom.set(name, value)
    return simulation


def start_firing(simulation: Simulation) -> None:
    """Start Top's program, as if on the controller's own keys."""
    top = simulation.devices["Top"]
    (action,) = top.model.methods["StartProgram"].actions
    top.write(Write(*action.variable.registers[0], (int(action.value),)))
