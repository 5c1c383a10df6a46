import asyncio
from datetime import UTC, datetime

import pytest
from asyncua import ua

from opcua_bridge.ua.nodes import nodes
from opcua_bridge.ua.nodes.namespace_zero import namespace_zero
from opcua_bridge.ua.sessions.request import Service
from opcua_bridge.values import Role
from tests.support.ua import connected, serving, until
from tests.support.ua_plant import Codes, Ids, ask, fault, names, nid, read, value_id

Attribute = ua.AttributeIds
Stamps = ua.TimestampsToReturn


async def test_timestamps_are_those_asked_for(plant, client):
    plant.value.sample = (21.5, 0, 1_700_000_000.25)
    then = datetime(2023, 11, 14, 22, 13, 20, 250_000, UTC)
    for stamps, expected in {
        Stamps.Source: (then, None),
        Stamps.Server: (None, then),
        Stamps.Both: (then, then),
        Stamps.Neither: (None, None),
    }.items():
        (result,) = await read(client, "Kiln.Value", TimestampsToReturn=stamps)
        assert result.Value == ua.Variant(21.5, ua.VariantType.Double)
        assert (result.SourceTimestamp, result.ServerTimestamp) == expected
    assert await fault(read(client, "Kiln.Value", TimestampsToReturn=4)) == "BadTimestampsToReturnInvalid"
    assert await fault(read(client, "Kiln.Value", MaxAge=-1)) == "BadMaxAgeInvalid"
    assert await fault(read(client)) == "BadNothingToDo"


async def test_a_bad_value_is_null_and_has_its_time(plant, client):
    plant.value.set(99.0, status=Codes.BadSensorFailure)
    (result,) = await read(client, "Kiln.Value")
    assert (result.StatusCode.name, result.Value.Value) == ("BadSensorFailure", None)
    assert result.SourceTimestamp.timestamp() == pytest.approx(plant.value.sample[2], abs=1e-5)


async def test_each_item_has_its_own_status(client):
    results = await read(
        client,
        value_id("Kiln.Text", IndexRange="1:3"),
        value_id(Ids.Server_NamespaceArray, IndexRange="2"),
        value_id("Kiln.Value", IndexRange="0"),
        value_id("Kiln.Text", IndexRange="3:1"),
        value_id("Kiln.Nothing"),
        value_id("Kiln"),
        value_id("Kiln.Value", 99),
        value_id(Ids.Server_ServerStatus, DataEncoding=ua.QualifiedName("Default XML")),
    )
    assert [result.Value.Value for result in results[:2]] == ["bcd", ["urn:opcua-bridge:devices"]]
    assert names(results[2:]) == [
        "BadIndexRangeNoData",
        "BadIndexRangeInvalid",
        "BadNodeIdUnknown",
        "BadAttributeIdInvalid",
        "BadAttributeIdInvalid",
        "BadDataEncodingUnsupported",
    ]


class SlowSource:
    def __init__(self):
        self.asked, self.cancelled, self.gate = [], False, asyncio.Event()

    def refresh(self, variables, max_age):
        self.asked.append(([variable.browse_name.Name for variable in variables], max_age))
        return self._fetch(variables) if max_age < 1 else None

    async def _fetch(self, variables):
        try:
            await self.gate.wait()
        except asyncio.CancelledError:
            self.cancelled = True
            raise
        for variable in variables:
            variable.set(77.0)


async def test_a_short_max_age_waits_for_the_device_but_server_status_does_not(start):
    plant = await start(refresh_wait=60)
    source = plant.value.source = plant.setpoint.source = SlowSource()
    async with connected(plant.server) as client:
        assert (await read(client, "Kiln.Value", MaxAge=5000))[0].Value.Value == 0
        fresh = asyncio.create_task(read(client, "Kiln.Value", "Kiln.Setpoint", MaxAge=0))
        await until(lambda: len(source.asked) == 2)
        assert await client.nodes.server_state.read_value() == ua.ServerState.Running
        source.gate.set()
        assert [result.Value.Value for result in await fresh] == [77, 77]
    assert source.asked == [(["Value"], 5), (["Value", "Setpoint"], 0)]


async def test_known_values_are_returned_when_the_device_is_too_slow(start):
    plant = await start(refresh_wait=0.2)
    source = plant.setpoint.source = SlowSource()
    async with connected(plant.server) as client:
        assert (await read(client, "Kiln.Setpoint"))[0].Value.Value == 20
    assert source.cancelled


def description(name, direction=ua.BrowseDirection.Forward, reference=Ids.HierarchicalReferences, **fields):
    settings = {"IncludeSubtypes": True, "ResultMask": ua.BrowseResultMask.All} | fields
    return ua.BrowseDescription(nid(name), direction, nid(reference), **settings)


async def browse(client, *wanted, most=0):
    return (
        await ask(client, "Browse", NodesToBrowse=list(wanted), RequestedMaxReferencesPerNode=most)
    ).Results


async def browse_next(client, point, release=False):
    return (
        await ask(client, "BrowseNext", ContinuationPoints=[point], ReleaseContinuationPoints=release)
    ).Results[0]


def found(result):
    return [reference.BrowseName.Name for reference in result.References]


async def test_browse_pages_without_loss_or_repeat(client):
    (first,) = await browse(client, description("Kiln"), most=4)
    second = await browse_next(client, first.ContinuationPoint)
    assert found(first) == ["Value", "Setpoint", "Count", "Relay"]
    assert (found(second), second.ContinuationPoint) == (["Text", "Password", "Double"], None)
    assert names([await browse_next(client, first.ContinuationPoint)]) == ["BadContinuationPointInvalid"]
    assert (await browse(client, description("Kiln"), most=7))[0].ContinuationPoint is None


async def test_continuation_points_are_limited_and_belong_to_their_session(start):
    plant = await start(continuation_points=2)
    async with connected(plant.server) as client, connected(plant.server) as other:
        results = await browse(client, *[description("Kiln")] * 3, most=1)
        assert names(results) == ["Good", "Good", "BadNoContinuationPoints"]
        oldest, newer = (result.ContinuationPoint for result in results[:2])
        assert names([await browse_next(other, newer)]) == ["BadContinuationPointInvalid"]
        assert names(await browse(client, description("Kiln"), most=1)) == ["Good"]
        assert names([await browse_next(client, oldest)]) == ["BadContinuationPointInvalid"]
        assert found(await browse_next(client, newer, release=True)) == []
        assert names([await browse_next(client, newer)]) == ["BadContinuationPointInvalid"]


async def test_browse_filters(client):
    parent, methods, exact, bare, *bad = await browse(
        client,
        description("Kiln.Value", ua.BrowseDirection.Inverse),
        description("Kiln", NodeClassMask=ua.NodeClass.Method),
        description("Kiln", IncludeSubtypes=False),
        description("Devices", ResultMask=0),
        description("Nothing"),
        description("Kiln", reference=Ids.Server),
    )
    assert parent.References == [
        ua.ReferenceDescription(
            nid(Ids.HasComponent),
            False,
            nid("Kiln"),
            ua.QualifiedName("Kiln", 2),
            ua.LocalizedText("Kiln"),
            ua.NodeClass.Object,
            nid(Ids.BaseObjectType),
        )
    ]
    assert (found(methods), found(exact), found(bare)) == (["Double"], [], [None, None])
    assert names(bad) == ["BadNodeIdUnknown", "BadReferenceTypeIdInvalid"]


async def test_browse_paths_and_registered_nodes(client):
    arguments = await client.nodes.objects.get_child(["2:Devices", "2:Kiln", "2:Double", "0:InputArguments"])
    assert [(a.Name, a.DataType) for a in await arguments.read_value()] == [("Number", nid(Ids.UInt16))]
    assert await fault(client.nodes.objects.get_child(["2:Devices", "0:Kiln"])) == "BadNoMatch"
    (registered,) = await client.register_nodes([client.get_node(nid("Kiln.Setpoint"))])
    assert await registered.read_value() == 20
    await client.unregister_nodes([registered])


async def test_a_provider_makes_nodes_on_demand(plant, client):
    def provide(wanted):
        if wanted.Identifier == "Made":
            return nodes.Variable(
                node_id=wanted,
                browse_name=ua.QualifiedName("Made", 2),
                data_type=nid(Ids.UtcTime),
                value=86400.0,
            )
        return None

    plant.space.add_provider(2, provide)
    made, other = await read(client, "Made", "Other")
    assert (made.Value.Value, other.StatusCode.name) == (datetime(1970, 1, 2, tzinfo=UTC), "BadNodeIdUnknown")


@pytest.mark.parametrize("service", ["AddNodes", "DeleteNodes", "HistoryUpdate", "QueryFirst", "HistoryRead"])
async def test_a_service_that_we_lack_says_so(client, service):
    assert await fault(ask(client, service)) == "BadServiceUnsupported"


async def test_a_further_service_can_be_added(tmp_path):
    async def history_read(request, parameters):
        point = request.session.history_points.add(request.session.role)
        assert request.session.history_points.take(point) is Role.ENGINEER
        return ua.HistoryReadResponse(Results=[ua.HistoryReadResult(ContinuationPoint=point)])

    service, wanted = Service(ua.HistoryReadRequest, history_read, 1), [ua.HistoryReadValueId()]
    async with (
        serving(tmp_path, before_start=lambda server: server.services.append(service)) as server,
        connected(server) as client,
    ):
        assert (await ask(client, "HistoryRead", NodesToRead=wanted)).Results[0].ContinuationPoint
        assert await fault(ask(client, "HistoryRead", NodesToRead=wanted * 2)) == "BadTooManyOperations"


async def test_everything_under_the_server_object_is_filled_in_and_true(client):
    below, level = [], [Ids.Server]
    while level:
        results = await browse(client, *(description(name) for name in level))
        references = [reference for result in results for reference in result.References]
        below += references
        level = [r.NodeId.Identifier for r in references if r.NodeId.NamespaceIndex == 0]
    variables = [r for r in below if r.NodeClass == ua.NodeClass.Variable]
    values = await read(client, *(ua.ReadValueId(r.NodeId, Attribute.Value) for r in variables))
    by_name = {r.BrowseName.Name: value for r, value in zip(variables, values, strict=True)}
    empty = {
        r.BrowseName.Name: v.StatusCode.name
        for r, v in zip(variables, values, strict=True)
        if v.Value.Value is None
    }
    arrays = ("SubscriptionDiagnosticsArray", "SessionDiagnosticsArray", "SessionSecurityDiagnosticsArray")
    assert empty == dict.fromkeys(arrays, "BadNotReadable")
    assert by_name["CurrentSessionCount"].Value == ua.Variant(1, ua.VariantType.UInt32)
    assert by_name["AccessHistoryDataCapability"].Value.Value is False
    assert by_name["ProductName"].Value.Value == "opcua-bridge"
    assert {r.BrowseName.Name for r in below if r.NodeClass == ua.NodeClass.Method} == {
        "GetMonitoredItems",
        "ResendData",
    }
    namespaces = by_name["NamespaceArray"].Value.Value
    assert namespaces[1:] == [
        "urn:test:server",
        "urn:opcua-bridge:devices",
        "http://opcfoundation.org/UA/DI/",
    ]
    assert found((await browse(client, description(Ids.Server_Namespaces)))[0]) == namespaces
    lacking = value_id(Ids.AcknowledgeableConditionType_Confirm, Attribute.Executable)
    assert (await read(client, lacking))[0].Value.Value is False


async def test_standard_types_have_the_attributes_of_the_specification(client):
    results = await read(
        client,
        value_id(Ids.HasComponent, Attribute.IsAbstract),
        value_id(Ids.HierarchicalReferences, Attribute.IsAbstract),
        value_id(Ids.HierarchicalReferences, Attribute.Symmetric),
        value_id(Ids.BaseDataVariableType, Attribute.IsAbstract),
        value_id(Ids.BaseDataVariableType, Attribute.DataType),
    )
    assert [result.Value.Value for result in results] == [False, True, False, False, nid(Ids.BaseDataType)]


async def test_every_standard_value_can_be_sent(client):
    numbers = [n for n, node in namespace_zero().items() if isinstance(node, nodes.Variable) and node.value]
    assert len(numbers) > 500
    assert set(names(await read(client, *numbers))) == {"Good"}
