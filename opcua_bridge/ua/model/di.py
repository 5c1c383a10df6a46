"""The few nodes of OPC UA for Devices (OPC 10000-100) that the bridge builds on, with their own NodeIds."""

from asyncua import ua

from opcua_bridge.device.own import HEALTH_LABELS
from opcua_bridge.ua.nodes.address_space import AddressSpace
from opcua_bridge.ua.nodes.nodes import (
    DI_NAMESPACE,
    DataType,
    Object,
    ObjectType,
    Reference,
    Reports,
    Variable,
    node_id,
    standard,
)
from opcua_bridge.ua.stack.codec import build

Ids = ua.ObjectIds

DEVICE_SET = node_id(5001, DI_NAMESPACE)
DEVICE_TYPE = node_id(1002, DI_NAMESPACE)
GROUP_TYPE = node_id(1005, DI_NAMESPACE)
HEALTH_TYPE = node_id(6244, DI_NAMESPACE)
_TOPOLOGY_ELEMENT_TYPE = node_id(1001, DI_NAMESPACE)
_COMPONENT_TYPE = node_id(15063, DI_NAMESPACE)

MANDATORY = Reference(Ids.HasModellingRule, standard(Ids.ModellingRule_Mandatory))
_OPTIONAL = Reference(Ids.HasModellingRule, standard(Ids.ModellingRule_Optional))

NAMEPLATE = {
    "Manufacturer": (6003, Ids.LocalizedText),
    "Model": (6004, Ids.LocalizedText),
    "SerialNumber": (6001, Ids.String),
    "DeviceManual": (6005, Ids.String),
    "DeviceRevision": (6006, Ids.String),
    "SoftwareRevision": (6007, Ids.String),
    "HardwareRevision": (6008, Ids.String),
    "RevisionCounter": (6002, Ids.Int32),
}
"""DeviceType's mandatory properties: the number and the data type of each."""


def declare_di(space: AddressSpace) -> None:
    _declare_types(space)
    _declare_health(space)
    for name, (number, data_type) in NAMEPLATE.items():
        declaration = Variable(
            node_id=node_id(number, DI_NAMESPACE),
            browse_name=_name(name),
            type_definition=standard(Ids.PropertyType),
            data_type=standard(data_type),
            links=[MANDATORY],
        )
        space.add(declaration, DEVICE_TYPE, Ids.HasProperty)
    identification = Object(
        node_id=node_id(6014, DI_NAMESPACE),
        browse_name=_name("Identification"),
        type_definition=GROUP_TYPE,
        links=[_OPTIONAL],
    )
    space.add(identification, _TOPOLOGY_ELEMENT_TYPE)
    device_set = Object(node_id=DEVICE_SET, browse_name=_name("DeviceSet"), notifier=Reports.ALL_DEVICES)
    space.add(device_set, standard(Ids.ObjectsFolder), Ids.Organizes)
    space.add_reference(standard(Ids.Server), Ids.HasNotifier, DEVICE_SET)


def _name(name: str) -> ua.QualifiedName:
    return ua.QualifiedName(name, DI_NAMESPACE)


def _declare_types(space: AddressSpace) -> None:
    for type_id, name, supertype, abstract in (
        (_TOPOLOGY_ELEMENT_TYPE, "TopologyElementType", standard(Ids.BaseObjectType), True),
        (_COMPONENT_TYPE, "ComponentType", _TOPOLOGY_ELEMENT_TYPE, True),
        (DEVICE_TYPE, "DeviceType", _COMPONENT_TYPE, True),
        (GROUP_TYPE, "FunctionalGroupType", standard(Ids.FolderType), False),
    ):
        node = ObjectType(node_id=type_id, browse_name=_name(name), is_abstract=abstract)
        space.add(node, supertype, Ids.HasSubtype)


def _declare_health(space: AddressSpace) -> None:
    fields = [
        build(ua.EnumField, Value=code, Name=label, DisplayName=ua.LocalizedText(label))
        for code, label in HEALTH_LABELS.items()
    ]
    enumeration = DataType(
        node_id=HEALTH_TYPE,
        browse_name=_name("DeviceHealthEnumeration"),
        definition=ua.EnumDefinition(fields),
    )
    space.add(enumeration, standard(Ids.Enumeration), Ids.HasSubtype)
    strings = Variable(
        node_id=node_id(6450, DI_NAMESPACE),
        browse_name=ua.QualifiedName("EnumStrings"),
        type_definition=standard(Ids.PropertyType),
        data_type=standard(Ids.LocalizedText),
        value_rank=1,
        value=list(HEALTH_LABELS.values()),
    )
    space.add(strings, HEALTH_TYPE, Ids.HasProperty)
    declaration = Variable(
        node_id=node_id(6208, DI_NAMESPACE),
        browse_name=_name("DeviceHealth"),
        data_type=HEALTH_TYPE,
        links=[_OPTIONAL],
    )
    space.add(declaration, DEVICE_TYPE)
