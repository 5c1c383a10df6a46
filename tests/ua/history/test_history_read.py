"""HistoryRead over the wire."""

import asyncio
import threading
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest
from asyncua import ua

from opcua_bridge.events import Event
from opcua_bridge.ua.history import queries
from opcua_bridge.ua.history.capabilities import HISTORY_CONFIGURATION
from opcua_bridge.ua.history.service import serve_history
from opcua_bridge.ua.nodes.nodes import Object, Reports, Variable, node_id, standard
from opcua_bridge.values import Role
from tests.support.alarm_client import event_filter
from tests.support.history import T0, Clocks, bad, good, recording
from tests.support.ua import connected, serving, until
from tests.support.ua_plant import Plant, Watch, ask, fault

Ids = ua.ObjectIds
NOT_GIVEN = datetime(1601, 1, 1, tzinfo=UTC)


def at(seconds):
    return NOT_GIVEN if seconds is None else datetime.fromtimestamp(T0 + seconds, UTC)


def variable(name, data_type=Ids.Double, historizing=True, **more):
    return Variable(
        node_id=node_id(f"Kiln1.{name}", 2),
        browse_name=ua.QualifiedName(name, 2),
        data_type=standard(data_type),
        historizing=historizing,
        links=[HISTORY_CONFIGURATION],
        **more,
    )


@pytest.fixture
async def site(tmp_path):
    async with (
        recording(tmp_path, Clocks(T0 + 100)) as history,
        serving(tmp_path, before_start=lambda server: serve_history(server, history)) as server,
    ):
        for node in (
            variable("PV"),
            variable("Relay", Ids.Boolean),
            variable("State", Ids.Int32),
            variable("Tuning", read_role=Role.ENGINEER),
            variable("Band", historizing=False),
            Object(
                node_id=node_id("Kiln1", 2),
                browse_name=ua.QualifiedName("Kiln1", 2),
                notifier=Reports.OWN_DEVICE,
                device="Kiln1",
            ),
        ):
            server.space.add(node)
        for reading in (
            good(10.0, T0),
            good(20.0, T0 + 10),
            good(30.0, T0 + 10),
            bad(T0 + 20),
            good(5.0, T0 + 30),
        ):
            history.record("Kiln1.PV", reading)
        async with connected(server) as client:
            yield SimpleNamespace(history=history, server=server, client=client)


def raw(start, end, count=0, bounds=False):
    return ua.ReadRawModifiedDetails(False, at(start), at(end), count, bounds)


def processed(start, end, seconds, *names, **configuration):
    functions = [standard(getattr(Ids, f"AggregateFunction_{name}")) for name in names]
    wishes = ua.AggregateConfiguration(UseServerCapabilitiesDefaults=not configuration, **configuration)
    return ua.ReadProcessedDetails(at(start), at(end), seconds * 1000, functions, wishes)


async def read(client, details, *names, point=None, release=False, stamps=ua.TimestampsToReturn.Source):
    nodes = [standard(name) if isinstance(name, int) else node_id(name, 2) for name in names]
    items = [ua.HistoryReadValueId(NodeId=node, ContinuationPoint=point) for node in nodes]
    results = await client.uaclient.history_read(ua.HistoryReadParameters(details, stamps, release, items))
    return results if len(names) > 1 else results[0]


async def pages(client, details, name):
    results = [await read(client, details, name)]
    while results[-1].ContinuationPoint:
        results.append(await read(client, details, name, point=results[-1].ContinuationPoint))
    return [result.HistoryData for result in results]


def rows(data):
    return [(v.SourceTimestamp.timestamp() - T0, v.Value.Value, v.StatusCode.name) for v in data.DataValues]


PV = [
    (0, 10.0, "Good"),
    (10, 20.0, "Good"),
    (10, 30.0, "Good"),
    (20, None, "BadNoCommunication"),
    (30, 5.0, "Good"),
]


async def test_raw_pages_in_both_directions(site):
    forwards = await pages(site.client, raw(0, 40, 2), "Kiln1.PV")
    assert [rows(page) for page in forwards] == [PV[:2], PV[2:4], PV[4:]]
    backwards = await pages(site.client, raw(40, -1, 3), "Kiln1.PV")
    assert [rows(page) for page in backwards] == [PV[:1:-1], PV[1::-1]]
    assert rows((await read(site.client, raw(None, 20), "Kiln1.PV")).HistoryData) == PV[:3]
    bounded = await read(site.client, raw(25, 40, bounds=True), "Kiln1.PV")
    assert rows(bounded.HistoryData) == [*PV[3:], (40, None, "BadBoundNotFound")]


async def test_one_time_and_a_count_give_that_many_and_no_more(site, monkeypatch):
    async def paged(details):
        return [rows(page) for page in await pages(site.client, details, "Kiln1.PV")]

    assert await paged(raw(None, 40, 3)) == [PV[:1:-1]]
    assert await paged(raw(0, None, 2)) == [PV[:2]]
    assert await paged(raw(5, None, 2, bounds=True)) == [PV[:2]]
    assert await paged(raw(20, None, 9)) == [PV[3:]]
    monkeypatch.setattr(queries, "MAX_VALUES_PER_NODE", 3)
    assert await paged(raw(0, None, 4)) == [PV[:3], PV[3:4]]


async def test_the_stock_client_gets_everything_or_the_newest_when_it_gives_no_time(site):
    node = site.client.get_node("ns=2;s=Kiln1.PV")
    assert [each.Value.Value for each in await node.read_raw_history()] == [10, 20, 30, None, 5]
    assert [each.Value.Value for each in await node.read_raw_history(numvalues=3)] == [5, None, 30]
    for message in "first", "second":
        site.history.record_event(Event("SystemEventType", "Kiln1", message, 1, time=T0))
    kiln = site.client.get_node("ns=2;s=Kiln1")
    assert [event.Message.Text for event in await kiln.read_event_history()] == ["first", "second"]
    assert [event.Message.Text for event in await kiln.read_event_history(numvalues=1)] == ["second"]


async def test_the_widest_range_and_a_long_series(site):
    for count in range(10_500):
        site.history.record("Kiln1.State", good(count, T0 + count / 1000))
    details = raw(0, 0, bounds=True)
    details.StartTime, details.EndTime = datetime(1601, 1, 2, tzinfo=UTC), datetime.max.replace(tzinfo=UTC)
    first, second = await pages(site.client, details, "Kiln1.State")
    assert len(first.DataValues) == 10_000
    assert [v.Value.Value for v in first.DataValues + second.DataValues] == [None, *range(10_500), None]


async def test_values_have_their_variables_type_and_the_timestamps_asked_for(site):
    site.history.record("Kiln1.Relay", good(True, T0))
    site.history.record("Kiln1.State", good(2, T0))
    names = "Kiln1.Relay", "Kiln1.State", "Kiln1.PV"
    results = await read(site.client, raw(0, 1), *names, stamps=ua.TimestampsToReturn.Server)
    values = [result.HistoryData.DataValues[0] for result in results]
    assert [(v.Value.Value, v.Value.VariantType.name) for v in values] == [
        (True, "Boolean"),
        (2, "Int32"),
        (10, "Double"),
    ]
    assert (values[0].SourceTimestamp, values[0].ServerTimestamp) == (None, at(0))
    with pytest.raises(ua.uaerrors.BadTimestampsToReturnInvalid):
        await read(site.client, raw(0, 1), "Kiln1.PV", stamps=ua.TimestampsToReturn.Neither)


async def test_each_node_has_its_own_status(site):
    names = "Kiln1.PV", "Kiln1.Relay", "Kiln1.Tuning", "Kiln1.Band", "Kiln1", "Kiln1.Nothing"
    async with connected(site.server, Role.OPERATOR) as operator:
        results = await read(operator, raw(0, 40), *names)
    assert [result.StatusCode.name for result in results] == [
        "Good",
        "GoodNoData",
        "BadUserAccessDenied",
        "BadHistoryOperationUnsupported",
        "BadHistoryOperationUnsupported",
        "BadNodeIdUnknown",
    ]


async def test_requests_that_make_no_sense_are_refused(site):
    for details, status in (
        (ua.ExtensionObject(), "BadHistoryOperationInvalid"),
        (ua.ReadRawModifiedDetails(True, at(0), at(9)), "BadHistoryOperationUnsupported"),
        (ua.ReadAnnotationDataDetails([at(0)]), "BadHistoryOperationUnsupported"),
        (ua.ReadAtTimeDetails([at(0)] * 10_001), "BadTooManyOperations"),
        (processed(0, 0, 10, "Count"), "BadInvalidArgument"),
        (processed(0, 9, float("nan"), "Count"), "BadInvalidArgument"),
        (processed(0, 9, -1, "Count"), "BadInvalidArgument"),
        (processed(0, 9, 1, "Total"), "BadAggregateNotSupported"),
        (processed(0, 9, 1, "Count", "Count"), "BadAggregateListMismatch"),
        (
            processed(0, 9, 1, "Count", PercentDataGood=10, PercentDataBad=10),
            "BadAggregateConfigurationRejected",
        ),
    ):
        assert (await read(site.client, details, "Kiln1.PV")).StatusCode.name == status
    too_many = [ua.HistoryReadValueId()] * 1001
    assert await fault(ask(site.client, "HistoryRead", NodesToRead=too_many)) == "BadTooManyOperations"


async def test_a_continuation_point_serves_once_for_its_own_node_and_session(site):
    async def status(client, name, point, release=False):
        return (await read(client, raw(0, 40, 1), name, point=point, release=release)).StatusCode.name

    first, second, third = (
        r.ContinuationPoint for r in await read(site.client, raw(0, 40, 1), *["Kiln1.PV"] * 3)
    )
    async with connected(site.server) as other:
        assert await status(other, "Kiln1.PV", first) == "BadContinuationPointInvalid"
    assert await status(site.client, "Kiln1.PV", first) == "Good"
    assert await status(site.client, "Kiln1.PV", second, release=True) == "Good"
    for name, point in ("Kiln1.PV", first), ("Kiln1.PV", second), ("Kiln1.Relay", third):
        assert await status(site.client, name, point) == "BadContinuationPointInvalid"


async def test_values_at_times_come_in_the_order_asked(site, monkeypatch):
    monkeypatch.setattr(queries, "VALUES_PER_RESPONSE", 2)
    found = await pages(site.client, ua.ReadAtTimeDetails([at(15), at(0), at(25)]), "Kiln1.PV")
    assert [[(v.Value.Value, v.StatusCode.value) for v in page.DataValues] for page in found] == [
        [(30.0, 0x402), (10.0, 0)],
        [(None, ua.StatusCodes.BadNoData)],
    ]


async def test_each_node_gets_its_own_aggregate(site):
    names = "Average", "TimeAverage", "Minimum", "Maximum", "Count"
    results = await read(site.client, processed(0, 20, 0, *names), *["Kiln1.PV"] * 5)
    variants = [result.HistoryData.DataValues[0].Value for result in results]
    assert [variant.Value for variant in variants] == [20, 20, 10, 30, 3]
    assert [variant.VariantType.name for variant in variants] == ["Double"] * 4 + ["Int32"]
    (data,) = await pages(site.client, processed(10, 50, 20, "TimeAverage"), "Kiln1.PV")
    assert [(v.Value.Value, v.StatusCode.value) for v in data.DataValues] == [(30, 0x40A40401), (5, 0x401)]


async def test_events_by_notifier_filter_and_role(site, monkeypatch):
    monkeypatch.setattr(queries, "EVENTS_PER_FETCH", 2)
    monkeypatch.setattr(queries, "EVENTS_SEARCHED_PER_RESPONSE", 4)
    events = [
        Event("OffNormalAlarmType", "Kiln1", "a", 500, {"ActiveState/Id": True}, T0 + 1),
        *(Event("AuditWriteUpdateEventType", "Kiln1", name, 1, {}, T0 + 1) for name in "bcdef"),
        Event("SystemOffNormalAlarmType", "Kiln2", "g", 500, {"ActiveState/Id": False}, T0 + 2),
    ]
    for event in events:
        site.history.record_event(event)

    async def found(client, notifier, start, end, of_type=Ids.BaseEventType, count=0):
        wanted = event_filter(["Message", "EventId", "ActiveState/Id"], of_type)
        data = await pages(client, ua.ReadEventDetails(count, at(start), at(end), wanted), notifier)
        assert all(len(page.Events) <= (count or 99) for page in data)
        return [[field.Value for field in event.EventFields] for page in data for event in page.Events]

    async def messages(*arguments, **more):
        return "".join(fields[0].Text for fields in await found(*arguments, **more))

    assert await messages(site.client, Ids.Server, 0, 9, count=3) == "abcdefg"
    assert await messages(site.client, Ids.Server, 9, 0, count=1) == "gfedcba"
    assert await messages(site.client, Ids.Server, 0, None, count=3) == "abc"
    assert await messages(site.client, Ids.Server, None, 9, count=2) == "gf"
    assert await messages(site.client, "Kiln1", 0, 9) == "abcdef"
    alarms = await found(site.client, Ids.Server, 0, 9, Ids.AlarmConditionType)
    assert [fields[1:] for fields in alarms] == [[events[0].id, True], [events[-1].id, False]]
    async with connected(site.server, Role.OPERATOR) as operator:
        assert await messages(operator, Ids.Server, 0, 9) == "ag"


async def test_the_server_says_what_its_history_can_do(site):
    capabilities = site.client.get_node(Ids.HistoryServerCapabilities)
    values = {
        (await p.read_browse_name()).Name: await p.read_value() for p in await capabilities.get_properties()
    }
    assert {name for name, value in values.items() if value is True} == {
        "AccessHistoryDataCapability",
        "AccessHistoryEventsCapability",
        "ServerTimestampSupported",
    }
    functions = await (await capabilities.get_child("AggregateFunctions")).get_children_descriptions()
    assert {f.BrowseName.Name for f in functions} == {
        *("Average", "TimeAverage", "Minimum", "Maximum", "Count"),
        *("Interpolative", "Start", "End", "Minimum2", "Maximum2"),
    }
    configuration = await site.client.get_node("ns=2;s=Kiln1.PV").get_child("HA Configuration")
    assert await (await configuration.get_child("Stepped")).read_value() is True
    share = await configuration.get_child(["AggregateConfiguration", "PercentDataGood"])
    assert (await share.read_data_value()).Value == ua.Variant(100, ua.VariantType.Byte)
    assert ua.EventNotifier.HistoryRead in await site.client.nodes.server.read_event_notifier()


async def test_a_denied_read_is_audited(site):
    events = []
    site.server.events.listen(events.append)
    async with connected(site.server, Role.VIEWER) as viewer:
        assert (await read(viewer, raw(0, 40), "Kiln1.Tuning")).StatusCode.name == "BadUserAccessDenied"
    assert [event.message for event in events if event.type == "AuditSecurityEventType"] == [
        "viewer at 127.0.0.1 tried to read the history of Kiln1.Tuning: BadUserAccessDenied"
    ]


async def test_one_sessions_slow_reads_leave_a_thread_for_the_others(site, monkeypatch):
    samples, begun, may_end = queries.RawQuery.samples, threading.Event(), threading.Event()

    def slow(query, series, limit):
        if query.column.series == "Kiln1.State":
            begun.set()
            may_end.wait(60)
        return samples(query, series, limit)

    monkeypatch.setattr(queries.RawQuery, "samples", slow)
    greedy = asyncio.gather(*(read(site.client, raw(0, 40), "Kiln1.State") for _ in range(5)))
    try:
        await until(begun.is_set)
        async with connected(site.server) as other:
            assert rows((await read(other, raw(0, 40), "Kiln1.PV")).HistoryData) == PV
    finally:
        may_end.set()
        await greedy


async def test_abandoned_points_with_large_filters_are_freed_but_those_of_values_stay(site):
    for _ in range(2):
        site.history.record_event(Event("SystemEventType", "Kiln1", "", 1, time=T0))
    details = ua.ReadEventDetails(1, at(0), at(40), event_filter(["Message"] * 500))
    of_values = (await read(site.client, raw(0, 40, 1), "Kiln1.PV")).ContinuationPoint
    points = [(await read(site.client, details, "Kiln1")).ContinuationPoint for _ in range(20)]
    results = [await read(site.client, details, "Kiln1", point=point) for point in (points[0], points[-10])]
    results.append(await read(site.client, raw(0, 40, 1), "Kiln1.PV", point=of_values))
    assert [result.StatusCode.name for result in results] == ["BadContinuationPointInvalid", "Good", "Good"]


@pytest.mark.parametrize(("kind", "value"), [(Ids.Double, 1.5), (Ids.String, "text")])
async def test_a_value_has_one_timestamp_in_a_read_a_subscription_and_history(site, kind, value):
    # `datetime.fromtimestamp` rounds some of these the other way.
    times = [T0 + 50 + n * 0.0123457 for n in range(40)]
    point = Plant(site.server).add("Timed", value, kind, historizing=True)
    watch = await Watch.create(site.client)
    by_read = []
    for time in times:
        point.sample = good(value, time)
        site.history.record("Kiln.Timed", point.sample)
        by_read.append(await site.client.get_node(point.node_id).read_data_value())
        await watch.add("Kiln.Timed")
    by_subscription = [each.Value for each in await watch.notifications()]
    by_history = (await read(site.client, raw(0, 100), "Kiln.Timed")).HistoryData.DataValues
    routes = [[each.SourceTimestamp for each in route] for route in (by_read, by_subscription, by_history)]
    assert routes[0] == routes[1] == routes[2] != [datetime.fromtimestamp(time, UTC) for time in times]
