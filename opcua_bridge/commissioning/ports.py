"""This machine's serial ports, and what a port can tell a scan."""

import os
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from serial.tools import list_ports

from opcua_bridge.commissioning.sweeps import Search

LINKS = (Path("/dev/serial/by-id"), Path("/dev/serial/by-path"))
"""Linux names an adapter by its serial number, and by the socket that it is in."""
_MODBUS_TCP_PORT = 502


class SerialPort(NamedTuple):
    port: str
    """The name to use: one that survives replugging, where there is one."""
    device: str
    description: str


def serial_ports() -> list[SerialPort]:
    """The ports that the system knows, USB adapters first."""
    found = sorted(list_ports.comports(), key=lambda info: (info.vid is None, info))
    return [
        SerialPort(
            stable_name(info.device), info.device, "" if info.description == "n/a" else info.description
        )
        for info in found
    ]


def stable_name(port: str) -> str:
    """A name for the port that survives replugging, if it has one."""
    if "://" in port or not os.path.exists(port):  # noqa: PTH110 (Path.exists can raise)
        return port
    if Path(port).is_symlink():
        return str(Path(port).absolute())  # Someone has chosen this name.
    links = (link for folder in LINKS for link in sorted(folder.glob("*")))
    return next((str(link) for link in links if link.resolve() == Path(port).resolve()), port)


def suited_to(search: Search, port: str) -> Search:
    """The search without the baud rates and formats that make no difference on this port."""
    if port.startswith("socket://"):
        tcp_first = urlsplit(port).port == _MODBUS_TCP_PORT
        return replace(search, tells_baud=False, tells_format=False, over_tcp=True, tcp_first=tcp_first)
    return replace(search, tells_format=not os.path.realpath(port).startswith("/dev/pts/"))
