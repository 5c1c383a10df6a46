"""Finds the node behind a NodeId, and answers questions about references and types."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import accumulate
from typing import Any

from asyncua import ua

from opcua_bridge.ua.nodes.namespace_zero import namespace_zero
from opcua_bridge.ua.nodes.nodes import (
    DEVICES_NAMESPACE,
    Computed,
    Method,
    MethodHandler,
    Node,
    Reference,
    Variable,
    constant_property,
    node_id,
    standard,
)
from opcua_bridge.values import Role

Ids = ua.ObjectIds

Provider = Callable[[ua.NodeId], Node | None]
"""Makes the node with this NodeId, or returns None. The NodeId is a client's, so it can be anything."""

_ARGUMENT_PROPERTIES = ("InputArguments", "OutputArguments")


class AddressSpace:
    """Namespace 0, plus our own nodes: a few that are kept, and many that providers make on demand."""

    def __init__(self) -> None:
        self.event_history = False
        """Whether notifiers say that their past events can be read."""
        self.stop_names: set[str] = set()
        """The endings of the NodeIds that can stop a device, for finding a stop in an undecoded request."""
        self.revision = 0
        """Counts the changes that clients were told of."""
        self._standard = namespace_zero()
        self._kept: dict[ua.NodeId, Node] = {}
        self._providers: dict[int, list[Provider]] = defaultdict(list)
        self._links: dict[ua.NodeId, dict[Reference, None]] = defaultdict(dict)
        self._lineages: dict[ua.NodeId, tuple[ua.NodeId, ...]] = {}
        self._variant_types: dict[ua.NodeId, ua.VariantType] = {}

    def add_provider(self, namespace: int, provider: Provider) -> None:
        """The providers of a namespace are asked in the order in which they were added."""
        self._providers[namespace].append(provider)

    def add(self, node: Node, parent: ua.NodeId | None = None, reference: int = Ids.HasComponent) -> None:
        """Keep a node, in place of any other with its NodeId; with `parent`, link the two."""
        if isinstance(node, Method | Variable) and node.stops:
            self.stop_names.add(node.browse_name.Name)
        self._kept[node.node_id] = node
        if parent is not None:
            self.add_reference(parent, reference, node.node_id)

    def add_reference(
        self, source: ua.NodeId, reference: int, target: ua.NodeId, inverse: bool = True
    ) -> None:
        """Link any two nodes. Pass `inverse=False` if the target's own `references` has the way back."""
        self._links[source][Reference(reference, target)] = None
        if inverse:
            self._links[target][Reference(reference, source, forward=False)] = None

    def add_property(self, owner: ua.NodeId, name: str, data_type: int, value: Any) -> None:
        """Give a node with a string NodeId a standard property that never changes."""
        child = constant_property(owner, name, data_type, value)
        self.add(child)
        self.add_reference(owner, Ids.HasProperty, child.node_id, inverse=False)

    def revise(self, is_gone: Callable[[ua.NodeId], bool]) -> None:
        """The providers now make other nodes. Drop what was kept of those that are gone."""
        self.revision += 1
        self._kept = {key: node for key, node in self._kept.items() if not is_gone(key)}
        for source, links in list(self._links.items()):
            self._links[source] = {link: None for link in links if not is_gone(link.target_id)}
            if is_gone(source) or not self._links[source]:
                del self._links[source]
        self._lineages.clear()
        self._variant_types.clear()

    def set_value(self, number: int, value: Any) -> None:
        """Give a variable of namespace 0 its value, or a function that computes it."""
        node = self._standard[number]
        fields = {field.name: getattr(node, field.name) for field in dataclasses.fields(node)}
        self.add(
            Computed(**fields, compute=value) if callable(value) else Variable(**fields | {"value": value})
        )

    def bind_method(
        self,
        number: int,
        handler: MethodHandler,
        role: Role,
        also_on: Sequence[int] = (),
        *,
        once: bool = False,
    ) -> None:
        """Make a method of namespace 0 executable.

        A type's method can be called on any instance of that type, or of the types `also_on`; `handler`
        gets that instance. If the instance has a method of the same browse name, that one runs instead.
        """
        method = self._standard[number]
        assert isinstance(method, Method)
        bound = dataclasses.replace(method, handler=handler, call_role=role, changes=role > Role.VIEWER)
        bound.also_on, bound.once_per_request = list(map(standard, also_on)), once
        self.add(bound)

    def find(self, wanted: ua.NodeId) -> Node | None:
        if node := self._kept.get(wanted):
            return node
        identifier: Any = wanted.Identifier
        if wanted.NamespaceIndex == 0:
            return self._standard.get(identifier)
        for provider in self._providers.get(wanted.NamespaceIndex, ()):
            if node := provider(wanted):
                return node
        if isinstance(identifier, str):
            owner, _, name = identifier.rpartition(".")
            if name in _ARGUMENT_PROPERTIES and not owner.endswith(_ARGUMENT_PROPERTIES):
                method = self.find(node_id(owner, wanted.NamespaceIndex))
                return next((p for p in _argument_properties(method) if p.node_id == wanted), None)
        return None

    def may_stop(self, wanted: ua.NodeId) -> bool:
        """A quick test, which is true for every node that can stop a device and for a few others."""
        identifier: object = wanted.Identifier
        return isinstance(identifier, str) and any(map(identifier.endswith, self.stop_names))

    def target(self, reference: Reference) -> Node | None:
        target = reference.target
        if not isinstance(target, Node):
            return self.find(target)
        return self._kept.get(target.node_id, target) if target.node_id.NamespaceIndex == 0 else target

    def references(self, node: Node) -> Iterator[Reference]:
        if node.type_definition is not None:
            yield Reference(Ids.HasTypeDefinition, node.type_definition)
        yield from node.references()
        yield from self._links.get(node.node_id, ())
        for argument_property in _argument_properties(node):
            yield Reference(Ids.HasProperty, argument_property)

    def child(
        self, node: Node, name: str, by: Sequence[int] = (Ids.HasComponent, Ids.HasProperty)
    ) -> Node | None:
        """The component or property with this browse name."""
        for reference in self.references(node):
            if reference.forward and reference.type in by:
                target = self.target(reference)
                if target and target.browse_name.Name == name:
                    return target
        return None

    def lineage(self, type_id: ua.NodeId) -> tuple[ua.NodeId, ...]:
        """A type and then its supertypes; empty for an unknown node."""
        if known := self._lineages.get(type_id):
            return known
        node = self.find(type_id)
        if node is None:
            return ()
        for reference in self.references(node):
            if reference.type == Ids.HasSubtype and not reference.forward:
                self._lineages[type_id] = (type_id, *self.lineage(reference.target_id))
                return self._lineages[type_id]
        return (type_id,)

    def is_subtype(self, type_id: ua.NodeId, ancestor: ua.NodeId) -> bool:
        """True for the type itself too."""
        return ancestor in self.lineage(type_id)

    def variant_type(self, data_type: ua.NodeId) -> ua.VariantType:
        """How values of a data type are sent. `Variant` means that it depends on the value."""
        found = self._variant_types.get(data_type)
        if found is None:
            found = self._variant_types[data_type] = _built_in(self.lineage(data_type))
        return found


def at_or_under(prefixes: Iterable[str]) -> Callable[[ua.NodeId], bool]:
    """A test for the nodes of our namespace that have one of these NodeIds, or stand below one."""
    wanted = frozenset(prefixes)

    def test(node: ua.NodeId) -> bool:
        path: object = node.Identifier
        if node.NamespaceIndex != DEVICES_NAMESPACE or not isinstance(path, str):
            return False
        return not wanted.isdisjoint(accumulate(path.split("."), "{}.{}".format))

    return test


def _built_in(lineage: Sequence[ua.NodeId]) -> ua.VariantType:
    for ancestor in lineage:
        number = ancestor.Identifier
        if ancestor.NamespaceIndex == 0 and isinstance(number, int):
            if number == Ids.Enumeration:
                return ua.VariantType.Int32
            if number <= ua.VariantType.DiagnosticInfo:
                return ua.VariantType(number)
    return ua.VariantType.Variant


def _argument_properties(method: Node | None) -> Iterator[Variable]:
    if not isinstance(method, Method) or not isinstance(method.node_id.Identifier, str):
        return
    argument_class: Any = ua.Argument
    for name, arguments in zip(_ARGUMENT_PROPERTIES, (method.inputs, method.outputs), strict=True):
        if arguments:
            value = [
                argument_class(a.name, a.data_type, a.value_rank, [], ua.LocalizedText(a.description))
                for a in arguments
            ]
            yield constant_property(method.node_id, name, Ids.Argument, value)
