"""The kinds of node that the server can show.

A node is a light object. A provider makes one whenever a client names its NodeId, and the server drops it
when the request is answered, unless a monitored item needs it. So a node holds no state of its own: a
subclass points at the state and overrides `references`, `read`, `watch` or `write`.

The server checks roles, types and ranks, and writes the audit record; a node does none of that.
All intervals are in seconds.
"""

import time
from collections.abc import Awaitable, Callable, Iterable, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cache
from typing import Any, ClassVar, NamedTuple, Protocol

from asyncua import ua

from opcua_bridge.events import Event
from opcua_bridge.order import Order
from opcua_bridge.values import Role

SERVER_NAMESPACE, DEVICES_NAMESPACE, DI_NAMESPACE = 1, 2, 3
DEVICES_URI = "urn:opcua-bridge:devices"
DI_URI = "http://opcfoundation.org/UA/DI/"

Sample = tuple[Any, int, float]
"""Value, status code and source time (seconds since 1970). A `Reading` is one.

The value is plain Python and is sent as the variable's data type: a str may stand for a LocalizedText or a
NodeId, a float for a DateTime, an int for a StatusCode, a list for an array; a structure is asyncua's class.
"""

Meaning = tuple[object, ...]
"""A variable's unit, range and labels. Each is UNKNOWN while what decides it cannot be read."""
UNKNOWN = object()

_STARTED = time.time()


def node_id(identifier: int | str, namespace: int = 0) -> ua.NodeId:
    return ua.NodeId(identifier, namespace)  # type: ignore[arg-type]


def our_id(identifier: str) -> ua.NodeId:
    """The NodeId of a node of the plant, such as `our_id("Kiln1.Setpoint")`."""
    return node_id(identifier, DEVICES_NAMESPACE)


@cache
def standard(number: int) -> ua.NodeId:
    """The NodeId of a node of namespace 0, such as `standard(ua.ObjectIds.Double)`."""
    return node_id(number)


class StatusError(Exception):
    """Like `OperationError`, with any OPC UA status code. A failed call may still have output arguments."""

    def __init__(self, status: int, message: str = "", outputs: Sequence[Any] = ()) -> None:
        super().__init__(message)
        self.status = status
        self.outputs = outputs


class Caller(NamedTuple):
    """Who asks for a write or a call."""

    user: str
    role: Role
    deadline: float
    """On the event loop's clock. The server then cancels the operation and answers BadTimeout."""
    session_id: ua.NodeId
    order: Order


class Reference(NamedTuple):
    type: int
    """A reference type of namespace 0, such as `ua.ObjectIds.HasComponent`."""
    target: "ua.NodeId | Node"
    """Giving the node itself saves the server a look-up."""
    forward: bool = True

    @property
    def target_id(self) -> ua.NodeId:
        return self.target.node_id if isinstance(self.target, Node) else self.target


@dataclass(eq=False, kw_only=True)
class Node:
    node_class: ClassVar[ua.NodeClass]

    node_id: ua.NodeId
    browse_name: ua.QualifiedName
    display_name: str = ""
    """Empty for the same as the browse name."""
    description: str = ""
    type_definition: ua.NodeId | None = None
    """Of an object or variable. The server adds the HasTypeDefinition reference."""
    links: Sequence[Reference] = ()
    device: str = ""
    """The device that it belongs to, which is the source of its audit events."""

    def references(self) -> Iterable[Reference]:
        """Both directions, so the inverse reference to the parent too. Always in the same order."""
        return self.links


class Reports(Enum):
    """Whose events an object hands to its subscribers."""

    NOTHING = 0
    OWN_DEVICE = 1
    ALL_DEVICES = 2
    EVERYTHING = 3


@dataclass(eq=False, kw_only=True)
class Object(Node):
    node_class = ua.NodeClass.Object

    type_definition: ua.NodeId | None = standard(ua.ObjectIds.BaseObjectType)  # noqa: RUF009
    notifier: Reports = Reports.NOTHING

    def reports(self, event: Event) -> bool:
        if self.notifier is Reports.OWN_DEVICE:
            return event.source == self.device
        if self.notifier is Reports.ALL_DEVICES:
            return bool(event.source)
        return self.notifier is Reports.EVERYTHING


class Source(Protocol):
    """Where a group of variables gets its values; hashable, as one Read is split by source."""

    def refresh(self, variables: Sequence["Variable"], max_age: float) -> Awaitable[object] | None:
        """Called for every Read of values. Return None if they are known and fresh enough.

        Otherwise the server awaits the result for a few seconds, cancels it if need be, and calls `read`.
        """


@dataclass(eq=False, kw_only=True)
class Variable(Node):
    """A constant, unless a subclass overrides `read`."""

    node_class = ua.NodeClass.Variable

    type_definition: ua.NodeId | None = standard(ua.ObjectIds.BaseDataVariableType)  # noqa: RUF009
    data_type: ua.NodeId
    value_rank: int = -1
    value: Any = None
    read_role: Role | None = Role.VIEWER
    """The lowest role that may read, subscribe and read history; None if nobody may."""
    write_role: Role | None = None
    """The lowest role that may write; None if nobody may, as on a read-only device."""
    secret: bool = False
    """Only engineers read it, whatever `read_role` says, and audit records leave its value out."""
    minimum_interval: float = 0.0
    """The fastest that new values can come. No client is promised a shorter sampling interval."""
    historizing: bool = False
    source: Source | None = None
    stops: Callable[[Any], bool] | None = None
    """Whether writing a value is a stop. See `Method.stops`."""
    momentary: ClassVar[bool] = False
    """It is true only for a moment, and subscribers must see both edges."""

    def readable_by(self, role: Role) -> bool:
        return self.read_role is not None and role >= (Role.ENGINEER if self.secret else self.read_role)

    def read(self) -> Sample:
        """The value as now known, without waiting."""
        return self.value, 0, _STARTED

    def watch(
        self, listener: Callable[[Sample], None], interval: float, every_read: bool
    ) -> Callable[[], None] | None:
        """Call `listener` on the event loop at each change of value or status; return what ends that.

        A client wants a value every `interval`. With `every_read`, unchanged readings count too.
        The server gets the first value from `read`. Return None to have it poll `read` instead, which is what
        happens to a subclass that overrides only `read`.
        """
        return (lambda: None) if type(self).read is Variable.read else None

    def meaning(self) -> Meaning:
        return ()

    def watch_meaning(self, listener: Callable[[], None]) -> Callable[[], None] | None:
        """Call `listener` whenever `meaning` may have changed; return what ends that, if it can change."""
        return None

    def eu_range(self) -> tuple[float, float] | None:
        """Low and high, for percent deadbands. Asked at each change, as limits may be live."""
        return None

    async def write(self, value: Any, caller: Caller) -> None:
        """Return once the value holds, or raise `OperationError`. `value` has the variable's data type.

        Writes and calls start in their order of arrival, apart from stops, and then run side by side. They
        are cancelled when the deadline passes or the client goes away.
        """
        raise StatusError(ua.StatusCodes.BadNotWritable)


@dataclass(eq=False, kw_only=True)
class Computed(Variable):
    """A variable that is cheap to work out and tells nobody when it changes."""

    compute: Callable[[], Any]

    def read(self) -> Sample:
        return self.compute(), 0, time.time()


class Argument(NamedTuple):
    name: str
    data_type: ua.NodeId
    description: str = ""
    value_rank: int = -1


MethodHandler = Callable[[Node, Sequence[Any], Caller], Awaitable[Sequence[Any]]]
"""Takes the object and the inputs as plain values, and returns the outputs. See also `Variable.write`."""


@dataclass(eq=False, kw_only=True)
class Method(Node):
    """If its NodeId is a string, the server adds the properties `.InputArguments` and `.OutputArguments`."""

    node_class = ua.NodeClass.Method

    inputs: Sequence[Argument] = ()
    outputs: Sequence[Argument] = ()
    call_role: Role | None = None
    """The lowest role that may call it; None if it is not executable."""
    handler: MethodHandler | None = None
    timeout: float | None = None
    """For a call that may take longer than the server's usual deadline."""
    stops: bool = False
    """Whether it stops a device. It then passes all of the server's queues and limits."""
    changes: bool = True
    """False if it only reads. It then holds up no write, and a flood of such calls is only counted."""
    secret: bool = False
    """Audit records leave out its arguments, apart from Booleans."""
    once_per_request: bool = False
    """It is so costly that a request may not repeat it with the same arguments."""
    also_on: Sequence[ua.NodeId] = ()
    """Further types on whose instances it may be called, besides its parent and its parent's instances."""


@dataclass(eq=False, kw_only=True)
class TypeNode(Node):
    """Its supertype is the target of its inverse HasSubtype reference."""

    is_abstract: bool = False


@dataclass(eq=False, kw_only=True)
class ObjectType(TypeNode):
    node_class = ua.NodeClass.ObjectType


@dataclass(eq=False, kw_only=True)
class VariableType(TypeNode):
    node_class = ua.NodeClass.VariableType

    data_type: ua.NodeId
    value_rank: int = -1


@dataclass(eq=False, kw_only=True)
class DataType(TypeNode):
    node_class = ua.NodeClass.DataType

    definition: ua.EnumDefinition | ua.StructureDefinition | None = None


@dataclass(eq=False, kw_only=True)
class ReferenceType(TypeNode):
    node_class = ua.NodeClass.ReferenceType

    symmetric: bool = False
    inverse_name: str = ""


def constant_property(owner: ua.NodeId, name: str, data_type: int, value: Any) -> Variable:
    """A standard property, such as EngineeringUnits, of a node with a string NodeId."""
    return Variable(
        node_id=node_id(f"{owner.Identifier!s}.{name}", owner.NamespaceIndex),
        browse_name=ua.QualifiedName(name),
        type_definition=standard(ua.ObjectIds.PropertyType),
        data_type=standard(data_type),
        value_rank=1 if isinstance(value, list) else -1,
        value=value,
        links=(Reference(ua.ObjectIds.HasProperty, owner, forward=False),),
    )
