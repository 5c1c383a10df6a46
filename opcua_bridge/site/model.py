"""A checked site. Defaults are filled in and paths are absolute."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from opcua_bridge.files.problems import Place, Problem
from opcua_bridge.files.scalars import Format
from opcua_bridge.nodeset.model import Model, Variable
from opcua_bridge.site.schema import DEFAULT_WRITE_BUDGET, HistorySection, LimitAlarm
from opcua_bridge.values import Role


class Leader(NamedTuple):
    """The variable that another one follows."""

    device: str
    variable: str

    def __str__(self) -> str:
        return f"{self.device}.{self.variable}"


@dataclass(frozen=True)
class DeviceSpec:
    name: str
    model: Model
    """With this device's own link quirks, descriptions, units and ranges."""
    address: int
    protocol: str
    baud: int
    format: Format
    poll: float = 1.0
    description: str = ""
    read_only: bool = False
    """True also when the whole site is."""
    allow: frozenset[str] = frozenset()
    write_budget: int = DEFAULT_WRITE_BUDGET
    inputs: frozenset[int] | None = None
    alarms: Mapping[str, LimitAlarm] = field(default_factory=dict)
    """A deviation alarm's `setpoint` is filled in."""
    place: Place = field(default=Place(""))
    enabled: bool = True
    follow: Mapping[str, Leader] = field(default_factory=dict)
    """The leaders, by the name of the variable that follows. Clients cannot write such a variable."""

    def fitted(self, variable: Variable) -> bool:
        """Whether the variable belongs to no input, or to one that the site lists under `inputs`."""
        return self.inputs is None or variable.channel is None or variable.channel in self.inputs

    def permits(self, guard: str | None) -> bool:
        """Whether the site lets anyone write what has this guard."""
        return not self.read_only and (guard is None or guard in self.allow)


@dataclass(frozen=True)
class LineSpec:
    name: str
    port: str
    baud: int
    format: Format
    echo: bool
    devices: Mapping[str, DeviceSpec]
    place: Place = field(default=Place(""))
    direction: str = "auto"


@dataclass(frozen=True)
class ServerSpec:
    endpoint: str
    encrypted: bool
    anonymous: Role | None
    certificate: Path | None
    private_key: Path | None
    hostnames: tuple[str, ...]


@dataclass(frozen=True)
class Site:
    path: Path
    server: ServerSpec
    web: tuple[str, int] | None
    """The host and port of the status page."""
    history: HistorySection
    state_dir: Path
    lines: Mapping[str, LineSpec]
    models: Mapping[str, Model]
    """The models in use, as their nodesets have them."""
    nodesets: tuple[Path, ...] = ()
    """The folders that hold the site's own nodesets."""
    warnings: tuple[Problem, ...] = ()

    @property
    def devices(self) -> dict[str, DeviceSpec]:
        return {name: device for line in self.lines.values() for name, device in line.devices.items()}

    def with_ports(self, ports: Mapping[str, str]) -> "Site":
        """The same site with other ports, by line name."""
        lines = {name: replace(line, port=ports.get(name, line.port)) for name, line in self.lines.items()}
        return replace(self, lines=lines)
