"""What the bridge adds to a device besides its nodeset, as entries of a table.

A nodeset that has an entry's name keeps it, and goes without the entry.
"""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import Any

from opcua_bridge.device.device import Device
from opcua_bridge.device.point import Point
from opcua_bridge.nodeset.model import Model, Variable
from opcua_bridge.ua.nodes.nodes import Argument, Caller
from opcua_bridge.values import Role


@dataclass(frozen=True, kw_only=True)
class OwnMethod:
    name: str
    description: str
    role: Role
    group: str
    """The DI functional group that lists it."""
    run: Callable[..., Awaitable[Any]]
    """Takes the `Device`, the `Caller` and then the inputs. Returns the output, if there is one."""
    inputs: Sequence[Argument] = ()
    outputs: Sequence[Argument] = ()
    timeout: float | None = None
    """For a call that may take longer than the server's usual deadline."""
    changes: bool = True
    """False if it only reads."""
    writes_device: bool = False
    """If so, it cannot be called on a read-only device."""
    applies: Callable[[Model], bool] = lambda model: True
    secret: Callable[[Model], bool] = lambda model: False
    """Whether audit records leave out its arguments."""


@dataclass(frozen=True, kw_only=True)
class OwnVariable:
    variable: Variable
    """Its name, kind, description, group and `write_role`. It has no unit, range or labels."""
    point: Callable[[Device], Point]
    write: Callable[[Device, Caller, Any], Awaitable[None]] | None = None
    """It changes nothing in the controller, so it works on a read-only device too."""
    applies: Callable[[Model], bool] = lambda model: True

    @property
    def name(self) -> str:
        return self.variable.name

    @property
    def group(self) -> str:
        return self.variable.group


OwnMember = OwnMethod | OwnVariable
