"""What the server says about its history."""

from asyncua import ua

from opcua_bridge.history.aggregates import Aggregate
from opcua_bridge.ua.nodes.address_space import AddressSpace
from opcua_bridge.ua.nodes.nodes import SERVER_NAMESPACE, Object, Reference, node_id, standard

Ids = ua.ObjectIds

MAX_VALUES_PER_NODE = 10_000
MAX_EVENTS_PER_NODE = 1_000

AGGREGATES = {standard(getattr(Ids, f"AggregateFunction_{a.name}")): a for a in Aggregate}

_CONFIGURATION = node_id("HistoryConfiguration", SERVER_NAMESPACE)
HISTORY_CONFIGURATION = Reference(Ids.HasHistoricalConfiguration, _CONFIGURATION)
"""Among the references of every variable that has history. They all share one configuration."""


def declare_capabilities(space: AddressSpace) -> None:
    space.event_history = True
    space.set_value(Ids.HistoryServerCapabilities_AccessHistoryDataCapability, True)
    space.set_value(Ids.HistoryServerCapabilities_AccessHistoryEventsCapability, True)
    space.set_value(Ids.HistoryServerCapabilities_ServerTimestampSupported, True)
    space.set_value(Ids.HistoryServerCapabilities_MaxReturnDataValues, MAX_VALUES_PER_NODE)
    space.set_value(Ids.HistoryServerCapabilities_MaxReturnEventValues, MAX_EVENTS_PER_NODE)
    for folder in (
        Ids.HistoryServerCapabilities_AggregateFunctions,
        Ids.Server_ServerCapabilities_AggregateFunctions,
    ):
        for aggregate in AGGREGATES:
            space.add_reference(standard(folder), Ids.Organizes, aggregate)

    _add_object(
        space,
        _CONFIGURATION,
        "HA Configuration",
        Ids.HistoricalDataConfigurationType,
        {"Stepped": True, "ServerTimestampSupported": True},
    )
    defaults = node_id(f"{_CONFIGURATION.Identifier!s}.AggregateConfiguration", SERVER_NAMESPACE)
    _add_object(
        space,
        defaults,
        "AggregateConfiguration",
        Ids.AggregateConfigurationType,
        {
            "TreatUncertainAsBad": True,
            "PercentDataBad": 100,
            "PercentDataGood": 100,
            "UseSlopedExtrapolation": False,
        },
    )
    space.add_reference(_CONFIGURATION, Ids.HasComponent, defaults)


def _add_object(space: AddressSpace, own_id: ua.NodeId, name: str, kind: int, values: dict[str, int]) -> None:
    space.add(Object(node_id=own_id, browse_name=ua.QualifiedName(name), type_definition=standard(kind)))
    for key, value in values.items():
        space.add_property(own_id, key, Ids.Boolean if isinstance(value, bool) else Ids.Byte, value)
