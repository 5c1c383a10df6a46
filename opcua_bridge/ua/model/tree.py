"""Makes the nodes at and under an object from its layout, and those of a type."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any

from asyncua import ua

from opcua_bridge.device import own
from opcua_bridge.nodeset import model as nodeset
from opcua_bridge.nodeset.appearance import DATA_TYPES, TYPES, describe, fixed_presentation
from opcua_bridge.nodeset.image import Image
from opcua_bridge.nodeset.model import Kind, Model
from opcua_bridge.ua.model import di, live
from opcua_bridge.ua.model.layout import HEALTH, Layout, Member, Shape, properties_of
from opcua_bridge.ua.model.members import OwnMethod, OwnVariable
from opcua_bridge.ua.nodes.nodes import (
    DEVICES_NAMESPACE,
    DI_NAMESPACE,
    Method,
    Node,
    Object,
    ObjectType,
    Reference,
    Variable,
    our_id,
    standard,
)

Ids = ua.ObjectIds
Attributes = dict[str, Any]

_VARIABLE_TYPES = {Kind.ANALOG: Ids.AnalogItemType, Kind.ENUMERATION: Ids.MultiStateValueDiscreteType}
_PROPERTY_TYPES = {
    "EngineeringUnits": Ids.EUInformation,
    "EURange": Ids.Range,
    "EnumValues": Ids.EnumValueType,
    "ValueAsText": Ids.LocalizedText,
    "WriteCount": Ids.Int64,
}


@cache
def _browse_name(name: str, namespace: int = DEVICES_NAMESPACE) -> ua.QualifiedName:
    """Shared, as every monitored item keeps its node."""
    return ua.QualifiedName(name, namespace)


class Tree:
    """What a type and its instances have in common. A subclass decides what stands behind each node."""

    modelling_rule: Sequence[Reference] = ()
    device_name = ""

    def __init__(self, prefix: str, layout: Layout, model: Model | None) -> None:
        self.prefix, self.layout, self._model = prefix, layout, model
        self._own = own.DEVICE_VARIABLES if model else own.LINE_VARIABLES

    def find(self, path: str) -> Node | None:
        member = self.layout.get(path)
        if member is None:
            owner, _, name = path.rpartition(".")
            parent = self.layout.get(owner)
            if parent and parent.shape is Shape.VARIABLE and name in properties_of(self._variable(owner)):
                return self._property_node(self._variable(owner), name)
            return None
        if member.shape is Shape.VARIABLE:
            return self._variable_node(member)
        links = list(self._links(path))
        if member.shape is Shape.ROOT:
            return self._root(links)
        in_di = member.shape in (Shape.GROUP, Shape.NAMEPLATE)
        attributes = self._named(path, member.name, DI_NAMESPACE if in_di else DEVICES_NAMESPACE)
        return self._other_node(member, attributes | {"links": links})

    def _root(self, links: list[Reference]) -> Node:
        raise NotImplementedError

    def _value(self, variable: nodeset.Variable, attributes: Attributes) -> Variable:
        raise NotImplementedError

    def _property(self, variable: nodeset.Variable, name: str, attributes: Attributes) -> Variable:
        raise NotImplementedError

    def _nameplate(self, name: str, attributes: Attributes) -> Variable:
        return Variable(**attributes)

    def _command(self, method: nodeset.Method, attributes: Attributes) -> Variable:
        return Variable(**attributes)

    def _method(self, method: nodeset.Method, attributes: Attributes) -> Method:
        return Method(**attributes)

    def _own_method(self, method: OwnMethod, attributes: Attributes) -> Method:
        return Method(**attributes)

    def _id(self, path: str) -> ua.NodeId:
        return our_id(f"{self.prefix}.{path}" if path else self.prefix)

    def _named(self, path: str, name: str, namespace: int) -> Attributes:
        browse_name = _browse_name(name, namespace)
        return {"node_id": self._id(path), "browse_name": browse_name, "device": self.device_name}

    def _variable(self, name: str) -> nodeset.Variable:
        if isinstance(added := self.layout[name].own, OwnVariable):
            return added.variable
        variables: Mapping[str, nodeset.Variable] = self._model.variables if self._model else {}
        return self._own.get(name) or variables[name]

    def _links(self, path: str) -> Iterator[Reference]:
        member = self.layout[path]
        if path:
            yield Reference(_held_by(member), self._id(member.parent), forward=False)
            yield from self.modelling_rule
        if member.group:
            yield Reference(Ids.Organizes, self._id(member.group), forward=False)
        yield from (Reference(Ids.Organizes, self._id(listed.path)) for listed in member.listed)
        yield from (Reference(_held_by(child), self._id(child.path)) for child in member.children)
        if member.shape is Shape.VARIABLE:
            for name in properties_of(self._variable(path)):
                yield Reference(Ids.HasProperty, self._id(f"{path}.{name}"))

    def _variable_node(self, member: Member) -> Variable:
        variable, is_health = self._variable(member.path), member.path == HEALTH
        attributes = self._named(member.path, member.name, DI_NAMESPACE if is_health else DEVICES_NAMESPACE)
        attributes["description"] = describe(variable)
        if is_health:
            attributes["data_type"] = di.HEALTH_TYPE
        else:
            attributes["data_type"] = standard(getattr(Ids, DATA_TYPES[variable.kind]))
            attributes["type_definition"] = standard(
                _VARIABLE_TYPES.get(variable.kind) or _plain_type(variable)
            )
        return self._value(variable, attributes)

    def _property_node(self, variable: nodeset.Variable, name: str) -> Variable:
        is_count = name == "WriteCount"
        to_owner = Reference(Ids.HasProperty, self._id(variable.name), forward=False)
        attributes = self._named(f"{variable.name}.{name}", name, DEVICES_NAMESPACE if is_count else 0) | {
            "description": own.write_count_variable(name).description if is_count else "",
            "type_definition": standard(Ids.PropertyType),
            "data_type": standard(_PROPERTY_TYPES[name]),
            "value_rank": 1 if name == "EnumValues" else -1,
            "links": (to_owner, *self.modelling_rule),
        }
        return self._property(variable, name, attributes)

    def _other_node(self, member: Member, attributes: Attributes) -> Node:
        model, name = self._model, member.name
        assert model is not None
        if member.shape is Shape.NAMEPLATE:
            known = {"Manufacturer": model.manufacturer, "Model": model.title, "RevisionCounter": -1}
            attributes |= {"type_definition": standard(Ids.PropertyType), "value": known.get(name, "")}
            return self._nameplate(name, attributes | {"data_type": standard(di.NAMEPLATE[name][1])})
        if member.shape is Shape.COMMAND:
            method = model.methods[name]
            attributes |= {"description": method.description, "data_type": standard(Ids.Boolean)}
            return self._command(method, attributes | {"value": False})
        if member.shape is Shape.METHOD:
            if isinstance(added := member.own, OwnMethod):
                arguments = {"inputs": added.inputs, "outputs": added.outputs}
                return self._own_method(added, attributes | arguments | {"description": added.description})
            method = model.methods[name]
            return self._method(method, attributes | {"description": method.description})
        is_group = member.shape is Shape.GROUP
        return Object(**attributes, type_definition=di.GROUP_TYPE if is_group else standard(Ids.FolderType))


def _plain_type(variable: nodeset.Variable) -> int:
    return Ids.AnalogUnitType if "EngineeringUnits" in properties_of(variable) else Ids.BaseDataVariableType


def _held_by(member: Member) -> int:
    """The type of the reference from its parent."""
    return Ids.HasProperty if member.shape is Shape.NAMEPLATE else Ids.HasComponent


class TypeTree(Tree):
    """An ObjectType with its instance declarations. It is that of a line if there is no model."""

    modelling_rule = (di.MANDATORY,)

    def __init__(self, layout: Layout, model: Model | None) -> None:
        super().__init__(f"{TYPES}.{model.name if model else 'Line'}", layout, model)
        self.supertype = di.DEVICE_TYPE if model else standard(Ids.BaseObjectType)

    @property
    def stop_names(self) -> set[str]:
        """The methods that stop, and the variables that they write."""
        stops = [method for method in self._model.methods.values() if method.stops] if self._model else []
        return {name for stop in stops for name in (stop.name, *(a.variable.name for a in stop.actions))}

    def argument_declarations(self) -> Iterator[ua.NodeId]:
        """The server makes these nodes, without the modelling rule that a declaration needs."""
        for path, member in self.layout.items():
            if isinstance(method := member.own, OwnMethod):
                for kind, arguments in (("Input", method.inputs), ("Output", method.outputs)):
                    if arguments:
                        yield self._id(f"{path}.{kind}Arguments")

    def _root(self, links: list[Reference]) -> Node:
        model = self._model
        words = model.name.replace("_", "-").split("-") if model else ["line"]
        return ObjectType(
            node_id=self._id(""),
            browse_name=_browse_name("".join(word.capitalize() for word in words) + "Type"),
            description=(model.description or model.title) if model else "One port and its traffic",
            links=[Reference(Ids.HasSubtype, self.supertype, forward=False), *links],
        )

    def _value(self, variable: nodeset.Variable, attributes: Attributes) -> Variable:
        return Variable(**attributes, links=list(self._links(variable.name)))

    def _property(self, variable: nodeset.Variable, name: str, attributes: Attributes) -> Variable:
        shown = Image(self._model).presentation(variable) if self._model else fixed_presentation(variable)
        return Variable(**attributes, value=live.facet_value(name, variable, shown))
