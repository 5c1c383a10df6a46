"""One client, however eager, must neither hold up the others nor fill the memory."""

import asyncio
import itertools
import threading
import tracemalloc
from collections import Counter

import pytest
from asyncua import ua

from opcua_bridge.security import throttle
from opcua_bridge.ua.sessions import gate
from opcua_bridge.ua.stack import pacing
from opcua_bridge.ua.stack.channel import Channel
from opcua_bridge.values import Role
from tests.support.ua import PASSWORD, PATIENCE, connected, cut_link, new_client, open_channel, until
from tests.support.ua_plant import Ids, Watch, ask, fault, names, nid, read, value_id, write, write_item


@pytest.fixture
async def turns():
    """Its length is the number of turns that the event loop has made."""
    made = []

    async def count():
        while True:
            made.append(None)
            await asyncio.sleep(0)

    counting = asyncio.create_task(count())
    yield made
    counting.cancel()


@pytest.fixture
def spend(monkeypatch):
    """Stops the clock that slices long work. Each call of the result takes two milliseconds on it."""
    spent = []
    monkeypatch.setattr(pacing, "perf_counter", lambda: 0.002 * len(spent))
    monkeypatch.setattr(pacing, "process_time", lambda: 0.002 * len(spent))
    return lambda: spent.append(None)


class SlowDevice:
    def __init__(self):
        self.asked, self.answers = 0, asyncio.Event()

    def refresh(self, variables, max_age):
        self.asked += 1
        return self.answers.wait()


async def test_many_long_requests_of_one_client_get_no_more_of_a_turn_than_two(spend, plant, client, turns):
    slices = Counter()

    def slow_read():
        slices[len(turns)] += 1
        spend()
        return plant.value.sample

    plant.value.read = slow_read
    await asyncio.gather(*(read(client, *["Kiln.Value"] * 15) for _ in range(10)))
    assert sum(slices.values()) == 150
    assert max(slices.values()) <= 2


async def test_reads_that_waited_for_a_device_build_their_answers_one_at_a_time(spend, start):
    plant, device, order = await start(refresh_wait=PATIENCE), SlowDevice(), []
    for number in range(5):
        point = plant.add(f"P{number}", 0.0, source=device)
        point.read = lambda number=number: (spend(), order.append(number), (0.0, 0, 0))[-1]
    async with connected(plant.server) as client:
        reads = asyncio.gather(*(read(client, *[f"Kiln.P{number}"] * 3) for number in range(5)))
        await until(lambda: device.asked == 5)
        device.answers.set()
        await reads
    assert len(list(itertools.groupby(order))) == 5


async def test_the_rsa_work_of_new_channels_is_spread_over_turns(start, turns, monkeypatch):
    server = (await start(encrypted=True)).server
    clients = [await new_client(server) for _ in range(6)]
    unwrap, handshakes = Channel._unwrap, Counter()

    def counted(channel, frame):
        handshakes[len(turns)] += frame.startswith(b"OPN")
        return unwrap(channel, frame)

    monkeypatch.setattr(Channel, "_unwrap", counted)
    await asyncio.gather(*map(open_channel, clients))
    for client in clients:
        client.disconnect_socket()
    assert (sum(handshakes.values()), max(handshakes.values())) == (6, 1)


async def test_a_waiting_publish_request_does_not_keep_a_large_header(client):
    await Watch.create(client, RequestedPublishingInterval=3_600_000)
    request = ua.PublishRequest(RequestHeader=ua.RequestHeader(AuditEntryId="x" * 1_000_000))
    tracemalloc.start()
    try:
        waiting = [client.uaclient.protocol._send_request(request, 0) for _ in range(20)]
        await read(client, "Kiln.Value")
        held, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert not any(answer.done() for answer in waiting)
    assert held < 8_000_000


@pytest.mark.parametrize("method", [Ids.Server_GetMonitoredItems, Ids.Server_ResendData])
async def test_one_request_goes_through_a_subscriptions_items_only_once(client, method):
    first, second = await Watch.create(client), await Watch.create(client)
    calls = [
        ua.CallMethodRequest(nid(Ids.Server), nid(method), [ua.Variant(watch.id, ua.VariantType.UInt32)])
        for watch in (first, second, first)
    ]
    results = (await ask(client, "Call", MethodsToCall=calls)).Results
    assert names(results) == ["Good", "Good", "BadTooManyOperations"]


async def test_a_viewer_cannot_push_the_history_out_with_audit_records(tmp_path, start):
    plant = await start()
    refresh = ua.CallMethodRequest(
        nid(Ids.ConditionType), nid(Ids.ConditionType_ConditionRefresh), [ua.Variant(1)]
    )
    async with connected(plant.server, Role.VIEWER) as viewer:
        for _ in range(3):
            await ask(viewer, "Call", MethodsToCall=[refresh] * 1000)
        assert await write(viewer, write_item("Kiln.Setpoint", 1.0)) == ["BadUserAccessDenied"]
    await plant.server.stop()
    singly = len(plant.audits("AuditUpdateMethodEventType"))
    assert 1000 <= singly < 1500
    assert plant.audits("AuditSecurityEventType")[-1].message.startswith(f"{3000 - singly} more ")
    assert len(plant.audits("AuditWriteUpdateEventType")) == 1


async def test_a_flood_of_anonymous_logins_is_counted_and_hides_no_named_one(start, monkeypatch):
    monkeypatch.setattr("opcua_bridge.ua.sessions.audit.ROUTINE", (3, 3600.0), raising=False)
    plant = await start()
    async with connected(plant.server) as client:
        for _ in range(10):
            await ask(client, "ActivateSession")
    async with connected(plant.server, Role.VIEWER):
        users = [event.fields["ClientUserId"] for event in plant.audits("AuditActivateSessionEventType")]
    assert users == ["anonymous"] * 3 + ["viewer"]


async def test_hanging_up_during_the_password_check_does_not_escape_the_throttle(plant, monkeypatch):
    monkeypatch.setattr(throttle, "FREE_TRIES_PER_NAME", 1)
    monkeypatch.setattr(throttle, "FIRST_WAIT", 60)
    matches, begun, may_end = gate.password_matches, threading.Event(), threading.Event()

    def held_up(account, password):
        begun.set()
        may_end.wait(PATIENCE)
        return matches(account, password)

    monkeypatch.setattr(gate, "password_matches", held_up)
    first, second = await new_client(plant.server, Role.VIEWER), await new_client(plant.server, Role.VIEWER)
    for client in first, second:
        await open_channel(client)
        await client.create_session()
    guess = asyncio.create_task(first.activate_session("viewer", "wrong horse"))
    await until(begun.is_set)
    await cut_link(first)
    await until(lambda: plant.server.statistics().connections == 1)
    await ask(second, "GetEndpoints")
    may_end.set()
    assert await fault(second.activate_session("viewer", PASSWORD)) == "BadUserAccessDenied"
    await cut_link(second)
    await asyncio.gather(guess, return_exceptions=True)


async def test_a_client_that_leaves_too_much_unread_is_cut_off(start):
    plant, device = await start(unsent_bytes=2_000_000, refresh_wait=PATIENCE), SlowDevice()
    plant.text.set("x" * 200_000)
    plant.text.source = device
    async with connected(plant.server) as other, connected(plant.server) as deaf:
        protocol = deaf.uaclient.protocol
        protocol.transport.pause_reading()
        request = ua.ReadRequest(Parameters=ua.ReadParameters(NodesToRead=[value_id("Kiln.Text")] * 5))
        answers = [protocol._send_request(request, 0) for _ in range(40)]
        await until(lambda: device.asked == 40)
        device.answers.set()
        await until(lambda: plant.server.statistics().connections == 1)
        assert names(await read(other, "Kiln.Value")) == ["Good"]
        (record,) = await until(lambda: plant.audits("AuditChannelEventType"))
        assert "does not read" in record.message
        await cut_link(deaf)
        await asyncio.gather(*answers, return_exceptions=True)


async def test_an_operator_can_log_in_while_the_disk_hangs(start, monkeypatch):
    server = (await start(encrypted=True)).server
    async with connected(server, Role.OPERATOR):
        client = await new_client(server, Role.OPERATOR)
    answers, trust = threading.Event(), server._running.gate._trust
    monkeypatch.setattr(gate, "DISK_WAIT", 0.02)
    monkeypatch.setattr(gate.TrustStore, "load", lambda store: answers.wait() and trust)
    try:
        await client.connect()
        assert await write(client, write_item("Kiln.Setpoint", 1.0)) == ["Good"]
        await client.disconnect()
    finally:
        answers.set()
