"""The body of /healthz."""

from collections.abc import Iterable

from opcua_bridge.device.bus import Bus
from opcua_bridge.device.device import Device
from opcua_bridge.device.plant import Plant
from opcua_bridge.history.store import History
from opcua_bridge.version import __version__
from opcua_bridge.web.readings import Json

FAILED = "failed"


def health(plant: Plant, history: History | None, server_problem: str | None) -> Json:
    """It is `failed` only if a restart may help: not for a silent device, a lost port or a full disk."""
    lines = {name: _line(bus) for name, bus in plant.buses.items()}
    devices = _counts(plant.devices.values())
    problem = history.problem if history else None
    if server_problem or not all(line["running"] for line in lines.values()):
        status = FAILED
    elif problem or devices["disconnected"] or any(x["problem"] or x["overloaded"] for x in lines.values()):
        status = "degraded"
    else:
        status = "ok"
    return {
        "status": status,
        "version": __version__,
        "server": {"problem": server_problem},
        "lines": lines,
        "devices": devices,
        "history": {"enabled": history is not None, "problem": problem},
    }


def _line(bus: Bus) -> Json:
    return {
        "running": bus.line.running,
        "problem": bus.line.problem,
        "overloaded": bool(bus.points["Overloaded"].value),
        "disconnected": [name for name, device in bus.devices.items() if contact(device) == "disconnected"],
    }


def _counts(devices: Iterable[Device]) -> dict[str, int]:
    counts = dict.fromkeys(("connected", "disconnected", "disabled", "waiting"), 0)
    for device in devices:
        counts[contact(device)] += 1
    return counts


def contact(device: Device) -> str:
    if not device.point("Enabled").value:
        return "disabled"
    connected = device.point("Connected").value
    return "waiting" if connected is None else "connected" if connected else "disconnected"
