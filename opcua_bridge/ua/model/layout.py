"""Which members an object has, and where each stands. A type and all its instances share one layout."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from enum import Enum, auto

from opcua_bridge.device import own
from opcua_bridge.nodeset.appearance import COMMANDS, leaves_free
from opcua_bridge.nodeset.model import WIDE_KINDS, Kind, Model, Variable
from opcua_bridge.ua.model.di import NAMEPLATE
from opcua_bridge.ua.model.members import OwnMember, OwnMethod
from opcua_bridge.ua.model.transfers import TRANSFERS
from opcua_bridge.values import Role

GROUPS = (
    *("Operational", "Status", "Tuning", "Configuration"),
    *("Maintenance", "Diagnostics", "Statistics", "Identification"),
)
HEALTH = "DeviceHealth"


class Shape(Enum):
    ROOT = auto()
    GROUP = auto()
    FOLDER = auto()
    NAMEPLATE = auto()
    VARIABLE = auto()
    METHOD = auto()
    COMMAND = auto()


@dataclass(slots=True, eq=False)
class Member:
    path: str
    """Its NodeId after the object's; empty for the object itself."""
    shape: Shape
    group: str = ""
    """The functional group that lists it. What stands in a listed folder is not listed again."""
    own: OwnMember | None = None
    children: list["Member"] = field(default_factory=list)
    listed: list["Member"] = field(default_factory=list)
    """What it lists, if it is a functional group."""

    @property
    def parent(self) -> str:
        return self.path.rpartition(".")[0]

    @property
    def name(self) -> str:
        return self.path.rpartition(".")[2]


Layout = dict[str, Member]
"""By path."""


def device_layout(model: Model, members: Iterable[OwnMember]) -> Layout:
    """The nodeset's members, the methods for transfers, and the bridge's further `members`."""
    leaves = [
        *_variables([*model.variables.values(), *own.DEVICE_VARIABLES.values()]),
        *_methods(model),
        *_own_members(model, (*TRANSFERS, *members)),
        *(Member(f"{COMMANDS}.{name}", Shape.COMMAND) for name in model.methods),
        *(Member(name, Shape.NAMEPLATE, "Identification") for name in NAMEPLATE),
    ]
    used = {leaf.group for leaf in leaves}
    layout = _arrange([*(Member(name, Shape.GROUP) for name in GROUPS if name in used), *leaves])
    _lift_groups(layout[""])
    for member in layout.values():
        if member.group:
            layout[member.group].listed.append(member)
    return layout


def line_layout() -> Layout:
    return _arrange(Member(name, Shape.VARIABLE) for name in own.LINE_VARIABLES)


def properties_of(variable: Variable) -> list[str]:
    names = []
    if variable.kind is Kind.ANALOG:
        names += ["EngineeringUnits", "EURange"] if any(unit for _, unit in variable.unit) else ["EURange"]
    elif variable.kind in WIDE_KINDS.values() and any(unit for _, unit in variable.unit):
        names.append("EngineeringUnits")
    elif variable.kind is Kind.ENUMERATION and variable.name != HEALTH:
        names += ["EnumValues", "ValueAsText"]
    return [*names, "WriteCount"] if variable.stored else names


def _variables(variables: Iterable[Variable]) -> Iterator[Member]:
    return (Member(variable.name, Shape.VARIABLE, variable.group) for variable in variables)


def _methods(model: Model) -> Iterator[Member]:
    for method in model.methods.values():
        group = "Maintenance" if method.role is Role.ENGINEER else "Operational"
        yield Member(method.name, Shape.METHOD, group)


def _own_members(model: Model, members: Iterable[OwnMember]) -> Iterator[Member]:
    for member in members:
        if member.applies(model) and leaves_free(model, member.name):
            shape = Shape.METHOD if isinstance(member, OwnMethod) else Shape.VARIABLE
            yield Member(member.name, shape, member.group, member)


def _arrange(members: Iterable[Member]) -> Layout:
    layout = {"": Member("", Shape.ROOT)}

    def place(member: Member) -> None:
        if member.parent not in layout:
            place(Member(member.parent, Shape.FOLDER))
        layout[member.path] = member
        layout[member.parent].children.append(member)

    for member in members:
        place(member)
    return layout


def _lift_groups(member: Member) -> None:
    """A folder whose contents are all of one group is listed in their place."""
    for child in member.children:
        _lift_groups(child)
    groups = {child.group for child in member.children}
    if member.shape is Shape.GROUP or (member.shape is Shape.FOLDER and len(groups) == 1):
        if member.shape is Shape.FOLDER:
            member.group = groups.pop()
        for child in member.children:
            child.group = ""
