"""Checks the endpoints and ports that a site names. A bad one raises ValueError with the likely fix."""

import contextlib
import ipaddress
import re
from urllib.parse import urlsplit

from opcua_bridge.files import scalars


def _host_and_port(url: str, example: str, default_port: int | None) -> tuple[str, int]:
    try:
        parts = urlsplit(url)
        host, port = parts.hostname, default_port if parts.port is None else parts.port
    except ValueError:
        host = port = None
    if not host or port is None or " " in host or not host.isprintable():
        raise ValueError(f"must be a host and a port, such as {example}")
    return host, port


def is_loopback(host: str) -> bool:
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


def endpoint(value: object) -> str:
    url, example = scalars.text(value), "opc.tcp://127.0.0.1:4840"
    if not url.lower().startswith("opc.tcp://"):
        raise ValueError(f"must begin with opc.tcp://, such as {example}")
    host, port = _host_and_port(url, example, 4840)
    return f"opc.tcp://{f'[{host}]' if ':' in host else host}:{port}{urlsplit(url).path}"


def listen_address(value: object) -> tuple[str, int]:
    """The host and port of the status page. A port alone means loopback."""
    address = scalars.text(value).removeprefix("http://")
    if address.lstrip(":").isdigit():
        address = f"127.0.0.1:{address.lstrip(':')}"
    return _host_and_port(f"//{address}", "127.0.0.1:8480", None)


def serial_port(value: object) -> str:
    port = scalars.text(value)
    if not port or not port.isprintable():
        raise ValueError(
            "must be a device such as /dev/ttyUSB0 or COM3, or a socket:// or rfc2217:// address"
        )
    if "://" in port:
        scheme, _, rest = port.partition("://")
        if scheme.lower() not in ("socket", "rfc2217"):
            raise ValueError(f"'{scheme}://' is not known; use socket://host:port or rfc2217://host:port")
        _host_and_port(port, f"{scheme}://192.0.2.7:4001", None)
        return f"{scheme.lower()}://{rest}"
    if re.fullmatch(r"[\w.-]+:[0-9]+", port):
        raise ValueError(f"for a network converter, write socket://{port}")
    return port.upper() if re.fullmatch(r"(?i)com[0-9]+", port) else port
