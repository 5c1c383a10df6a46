"""Puts a site's devices, lines and types in the address space, and keeps them in step with reloads."""

from collections.abc import Awaitable, Callable, Collection, Sequence

from asyncua import ua

from opcua_bridge.alarms.state import BRIDGE
from opcua_bridge.device.plant import Plant
from opcua_bridge.nodeset.appearance import LINES, TYPES
from opcua_bridge.nodeset.model import Model
from opcua_bridge.ua.conditions.provider import ConditionNodes
from opcua_bridge.ua.model import di
from opcua_bridge.ua.model.instances import DeviceTree, LineTree
from opcua_bridge.ua.model.layout import device_layout, line_layout
from opcua_bridge.ua.model.members import OwnMember
from opcua_bridge.ua.model.reload import reload_method
from opcua_bridge.ua.model.tree import Tree, TypeTree
from opcua_bridge.ua.nodes.nodes import DEVICES_NAMESPACE, Node, Object, Reports, our_id, standard
from opcua_bridge.ua.server import UaServer

Ids = ua.ObjectIds


class PlantNodes:
    """Provides the nodes of a plant. The alarms of a device must have been added before its nodes are."""

    def __init__(
        self,
        server: UaServer,
        plant: Plant,
        conditions: ConditionNodes,
        members: Sequence[OwnMember],
        reload: Callable[[], Awaitable[str]] | None = None,
    ) -> None:
        self._server, self._space, self._plant = server, server.space, plant
        self._conditions, self._members = conditions, members
        self._line_type = TypeTree(line_layout(), None)
        self._types: dict[Model, TypeTree] = {}
        self._trees: dict[str, Tree] = {}
        self._shown: dict[str, object] = {}
        """By prefix, the model, device or line that the nodes there show."""
        di.declare_di(self._space)
        self._add_folders()
        self._space.add(reload_method(reload), our_id(BRIDGE))
        self._space.add_provider(DEVICES_NAMESPACE, self._find)
        self._make_trees()

    async def follow_plant(self, adjusted: Collection[str]) -> None:
        """Show the plant as a reload has left it. `adjusted` names devices that changed while running."""
        former = self._shown
        self._make_trees()
        now = self._shown
        await self._server.model_changed(
            gone=[prefix for prefix in former if prefix not in now],
            new=[prefix for prefix in now if prefix not in former],
            renewed=[p for p in now if p in former and (now[p] is not former[p] or p in adjusted)],
        )

    def _add_folders(self) -> None:
        objects = standard(Ids.ObjectsFolder)
        lines = Object(
            node_id=our_id(LINES),
            browse_name=ua.QualifiedName(LINES, DEVICES_NAMESPACE),
            description="The state and traffic of each port",
            type_definition=standard(Ids.FolderType),
        )
        self._space.add(lines, objects, Ids.Organizes)
        bridge = Object(
            node_id=our_id(BRIDGE),
            browse_name=ua.QualifiedName(BRIDGE, DEVICES_NAMESPACE),
            description="The bridge's own alarms and events",
            notifier=Reports.OWN_DEVICE,
            links=list(self._conditions.references(BRIDGE)),
        )
        self._space.add(bridge, objects, Ids.Organizes)
        self._space.add_reference(standard(Ids.Server), Ids.HasNotifier, bridge.node_id)

    def _make_trees(self) -> None:
        site = self._plant.site
        self._trees, self._shown = {}, {}
        self._types = {
            model: self._types.get(model) or TypeTree(device_layout(model, self._members), model)
            for model in site.models.values()
        }
        for kind in (*self._types.values(), self._line_type):
            self._add_tree(kind, kind, kind.supertype, Ids.HasSubtype)
            self._space.stop_names.update(kind.stop_names)
            for declaration in kind.argument_declarations():
                self._space.add_reference(
                    declaration, di.MANDATORY.type, di.MANDATORY.target_id, inverse=False
                )
        for device in self._plant.devices.values():
            kind = self._types[site.models[device.model.name]]
            tree = DeviceTree(device, kind, self._conditions, history=site.history.enabled)
            self._add_tree(tree, device, di.DEVICE_SET, Ids.HasComponent)
            # Not from DeviceSet: this reference is hierarchical too, so clients would list each device twice.
            self._add_tree(tree, device, standard(Ids.Server), Ids.HasNotifier)
        for bus in self._plant.buses.values():
            self._add_tree(LineTree(bus, self._line_type), bus, our_id(LINES), Ids.Organizes)

    def _add_tree(self, tree: Tree, shown: object, parent: ua.NodeId, reference: int) -> None:
        self._trees[tree.prefix], self._shown[tree.prefix] = tree, shown
        self._space.add_reference(parent, reference, our_id(tree.prefix), inverse=False)

    def _find(self, wanted: ua.NodeId) -> Node | None:
        identifier: object = wanted.Identifier
        if not isinstance(identifier, str) or identifier.endswith("."):
            return None
        prefix, _, path = identifier.partition(".")
        if prefix in (TYPES, LINES):
            name, _, path = path.partition(".")
            prefix = f"{prefix}.{name}"
        tree = self._trees.get(prefix)
        return tree.find(path) if tree and not path.startswith(".") else None
