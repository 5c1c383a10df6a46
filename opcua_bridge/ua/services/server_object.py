"""The values under the Server object: status, capabilities, diagnostics and namespaces."""

import dataclasses
from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

from asyncua import ua

from opcua_bridge.ua.events.filter import MAX_SELECT_CLAUSES
from opcua_bridge.ua.events.where_clause import MAX_OPERANDS
from opcua_bridge.ua.nodes import nodes
from opcua_bridge.ua.nodes.address_space import AddressSpace
from opcua_bridge.ua.nodes.nodes import standard
from opcua_bridge.ua.services.discovery import PRODUCT_NAME, PRODUCT_URI
from opcua_bridge.ua.sessions.options import Limits
from opcua_bridge.ua.stack.codec import FIELDS_PER_ITEM, build
from opcua_bridge.version import __version__

Ids = ua.ObjectIds

_UA_URI = "http://opcfoundation.org/UA/"
_PROFILES = ("StandardDataChangeSubscription2017", "StandardEventSubscription", "Methods", "Core2017Facet")
_DI_VERSION, _DI_DATE = "1.04.0", datetime(2022, 11, 3, tzinfo=UTC)
_MODELLING_RULES = ("Mandatory", "Optional", "ExposesItsArray", "OptionalPlaceholder", "MandatoryPlaceholder")


class ServerStatus:
    def __init__(self, space: AddressSpace) -> None:
        self.state = ua.ServerState.Running
        self.started = datetime.now(UTC)
        self.build_info = build(
            ua.BuildInfo,
            ProductUri=PRODUCT_URI,
            ManufacturerName=PRODUCT_NAME,
            ProductName=PRODUCT_NAME,
            SoftwareVersion=__version__,
            BuildNumber=__version__,
            # Python has no build; the nearest thing is when these files were installed.
            BuildDate=datetime.fromtimestamp(Path(__file__).stat().st_mtime, UTC),
        )
        _publish_structure(space, "Server_ServerStatus", self._status)
        _publish_structure(space, "Server_ServerStatus_BuildInfo", lambda: self.build_info)
        space.set_value(Ids.Server_ServiceLevel, lambda: 255 if self.state is ua.ServerState.Running else 0)

    def _status(self) -> ua.ServerStatusDataType:
        stopping = self.state is ua.ServerState.Shutdown
        return build(
            ua.ServerStatusDataType,
            StartTime=self.started,
            CurrentTime=datetime.now(UTC),
            State=self.state,
            BuildInfo=self.build_info,
            ShutdownReason=ua.LocalizedText("The bridge is being stopped" if stopping else None),
        )


def _publish_structure(space: AddressSpace, name: str, compute: Callable[[], Any]) -> None:
    """A variable that holds a structure, and its components, which hold one field each."""
    space.set_value(getattr(Ids, name), compute)
    for field in dataclasses.fields(compute()):
        space.set_value(
            getattr(Ids, f"{name}_{field.name}"), partial(lambda f: getattr(compute(), f), field.name)
        )


def publish_diagnostics(
    space: AddressSpace, summary: Callable[[], ua.ServerDiagnosticsSummaryDataType]
) -> None:
    _publish_structure(space, "Server_ServerDiagnostics_ServerDiagnosticsSummary", summary)
    # Only the summary is kept. The arrays are mandatory, so they say that they are not collected.
    space.set_value(Ids.Server_ServerDiagnostics_EnabledFlag, False)
    for number in (
        Ids.Server_ServerDiagnostics_SubscriptionDiagnosticsArray,
        Ids.Server_ServerDiagnostics_SessionsDiagnosticsSummary_SessionDiagnosticsArray,
        Ids.Server_ServerDiagnostics_SessionsDiagnosticsSummary_SessionSecurityDiagnosticsArray,
    ):
        array = space.find(standard(number))
        assert isinstance(array, nodes.Variable)
        space.add(dataclasses.replace(array, read_role=None))


def publish_capabilities(space: AddressSpace, limits: Limits) -> None:
    capabilities = {
        "ServerProfileArray": [f"http://opcfoundation.org/UA-Profile/Server/{name}" for name in _PROFILES],
        "LocaleIdArray": ["en"],
        "MinSupportedSampleRate": 0.0,
        "MaxBrowseContinuationPoints": limits.continuation_points,
        "MaxQueryContinuationPoints": 0,
        "MaxHistoryContinuationPoints": limits.continuation_points,
        "SoftwareCertificates": [],
        "MaxArrayLength": FIELDS_PER_ITEM,
        "MaxStringLength": limits.string_bytes,
        "MaxByteStringLength": limits.string_bytes,
        "MaxSessions": limits.sessions,
        "MaxSubscriptions": limits.subscriptions,
        "MaxSubscriptionsPerSession": limits.subscriptions_per_session,
        "MaxMonitoredItems": limits.monitored_items,
        "MaxMonitoredItemsPerSubscription": limits.monitored_items,
        "MaxMonitoredItemsQueueSize": limits.queue_size,
        "MaxSelectClauseParameters": MAX_SELECT_CLAUSES,
        "MaxWhereClauseParameters": MAX_OPERANDS,
        "OperationLimits_MaxNodesPerRead": limits.nodes_per_read,
        "OperationLimits_MaxNodesPerHistoryReadData": limits.nodes_per_history_read,
        "OperationLimits_MaxNodesPerHistoryReadEvents": limits.nodes_per_history_read,
        "OperationLimits_MaxNodesPerWrite": limits.nodes_per_write,
        "OperationLimits_MaxNodesPerMethodCall": limits.nodes_per_call,
        "OperationLimits_MaxNodesPerBrowse": limits.nodes_per_browse,
        "OperationLimits_MaxNodesPerRegisterNodes": limits.nodes_per_read,
        "OperationLimits_MaxNodesPerTranslateBrowsePathsToNodeIds": limits.nodes_per_read,
        "OperationLimits_MaxMonitoredItemsPerCall": limits.items_per_call,
        # We lack these services, but clients read all the limits and complain of a missing one.
        "OperationLimits_MaxNodesPerNodeManagement": 0,
        "OperationLimits_MaxNodesPerHistoryUpdateData": 0,
        "OperationLimits_MaxNodesPerHistoryUpdateEvents": 0,
    }
    for name, value in capabilities.items():
        space.set_value(getattr(Ids, f"Server_ServerCapabilities_{name}"), value)
    space.set_value(Ids.Server_Auditing, True)
    space.set_value(Ids.Server_ServerRedundancy_RedundancySupport, ua.RedundancySupport.None_)
    for name in _MODELLING_RULES:
        rule = standard(getattr(Ids, f"ModellingRule_{name}"))
        space.add_reference(standard(Ids.Server_ServerCapabilities_ModellingRules), Ids.Organizes, rule)
    history = space.find(standard(Ids.HistoryServerCapabilities))
    for link in history.links if history else ():
        if isinstance(link.target, nodes.Variable):
            is_flag = link.target.data_type == standard(Ids.Boolean)
            space.set_value(int(link.target_id.Identifier), False if is_flag else 0)


def publish_namespaces(space: AddressSpace, application_uri: str, status: ServerStatus) -> None:
    space.set_value(Ids.Server_ServerArray, [application_uri])
    space.set_value(Ids.Server_NamespaceArray, [_UA_URI, application_uri, nodes.DEVICES_URI, nodes.DI_URI])
    space.set_value(Ids.OPCUANamespaceMetadata_IsNamespaceSubset, True)
    space.set_value(Ids.OPCUANamespaceMetadata_StaticStringNodeIdPattern, "")
    version, date = status.build_info.SoftwareVersion, status.build_info.BuildDate
    _add_metadata(space, nodes.SERVER_NAMESPACE, application_uri, version, date)
    _add_metadata(space, nodes.DEVICES_NAMESPACE, nodes.DEVICES_URI, version, date)
    _add_metadata(space, nodes.DI_NAMESPACE, nodes.DI_URI, _DI_VERSION, _DI_DATE)


def _add_metadata(space: AddressSpace, index: int, uri: str, version: str, date: datetime) -> None:
    is_di = index == nodes.DI_NAMESPACE
    owner = nodes.Object(
        node_id=nodes.node_id(f"Namespace{index}", nodes.SERVER_NAMESPACE),
        browse_name=ua.QualifiedName(uri, index),
        type_definition=standard(Ids.NamespaceMetadataType),
    )
    space.add(owner, standard(Ids.Server_Namespaces))
    for name, data_type, value in (
        ("NamespaceUri", Ids.String, uri),
        ("NamespaceVersion", Ids.String, version),
        ("NamespacePublicationDate", Ids.DateTime, date),
        ("IsNamespaceSubset", Ids.Boolean, is_di),
        ("StaticNodeIdTypes", Ids.IdType, []),
        ("StaticNumericNodeIdRange", Ids.NumericRange, []),
        ("StaticStringNodeIdPattern", Ids.String, ""),
    ):
        space.add_property(owner.node_id, name, data_type, value)
