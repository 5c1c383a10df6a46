"""Clients that ask too much, send nonsense, or stop reading."""

import asyncio
import struct
import time
from contextlib import asynccontextmanager, suppress
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest
from asyncua import ua
from asyncua.ua.ua_binary import struct_to_binary
from hypothesis import given
from hypothesis import strategies as st

from opcua_bridge.events import EventBus
from opcua_bridge.ua.services import dispatch, sessions
from opcua_bridge.ua.sessions.audit import REFUSAL_BURST, Audit, Party
from opcua_bridge.ua.stack.codec import DecodingError, RequestReader
from tests.support.ua import connected, cut_link, new_client, open_channel, reactivate, until
from tests.support.ua_plant import (
    Codes,
    Ids,
    Watch,
    ask,
    fault,
    names,
    nid,
    read,
    value_id,
    write,
    write_item,
)

HELLO = b"HELF" + struct.pack("<6Ii", 32, 0, 65536, 65536, 0, 0, -1)


@asynccontextmanager
async def raw_connection(server):
    reader, writer = await asyncio.open_connection("127.0.0.1", urlsplit(server.endpoint).port)
    try:
        yield reader, writer
    finally:
        writer.close()


async def error_from(reader):
    """The status of the Error message with which the server hangs up."""
    data = await reader.read()
    return ua.StatusCode(struct.unpack_from("<I", data, data.index(b"ERRF") + 8)[0]).name


@pytest.mark.parametrize(
    ("sent", "expected"),
    [
        (b"GET / HTTP/1.1\r\n\r\n", "BadTcpMessageTypeInvalid"),
        (b"HELF\xff\xff\xff\x7f", "BadTcpMessageTooLarge"),
        (HELLO + HELLO, "BadTcpMessageTypeInvalid"),
        (HELLO + b"MSGF" + struct.pack("<I", 32) + bytes(24), "BadTcpMessageTypeInvalid"),
        (HELLO + b"OPNF" + struct.pack("<I", 60_000), "BadTcpMessageTooLarge"),
        (HELLO + b"OPNF" + struct.pack("<I", 32) + b"\x7f" * 24, "BadDecodingError"),
    ],
    ids=["http", "huge", "hello twice", "no channel", "huge open", "garbled open"],
)
async def test_bad_frames_are_refused_at_once(plant, sent, expected):
    async with raw_connection(plant.server) as (reader, writer):
        writer.write(sent)
        assert await error_from(reader) == expected


async def test_a_connection_without_a_session_is_closed(start):
    plant = await start(login_time=0.05)
    async with raw_connection(plant.server) as (reader, _):
        assert await error_from(reader) == "BadTimeout"


async def test_a_channel_whose_token_is_not_renewed_is_closed_but_its_session_goes_on(start, monkeypatch):
    plant = await start(encrypted=True)
    server, skipped = plant.server, 0
    monkeypatch.setattr(dispatch, "time", SimpleNamespace(monotonic=lambda: time.monotonic() + skipped))
    async with connected(server) as lasting, connected(server) as lapsing:
        for client, lifetime in (lasting, 3_600_000), (lapsing, 600_000):
            client.secure_channel_timeout = lifetime
            await client.open_secure_channel(renew=True)
            await read(client, "Kiln.Value")
        lapsing._supervisor_task.cancel()
        skipped = 800
        await until(lambda: lapsing.uaclient.protocol.is_closed)
        assert names(await read(lasting, "Kiln.Value")) == ["Good"]
        (record,) = await until(lambda: plant.audits("AuditChannelEventType"))
        assert "token has expired" in record.message
        skipped = 0
        await reactivate(lapsing)
        assert names(await read(lapsing, "Kiln.Value")) == ["Good"]


async def test_idle_connections_make_room_but_sessions_do_not(start):
    server = (await start(connections=2)).server
    async with connected(server) as client, raw_connection(server) as (idle, _):
        await until(lambda: server.statistics().connections == 2)
        async with connected(server), raw_connection(server) as (refused, _):
            assert [await error_from(idle), await error_from(refused)] == ["BadTcpServerTooBusy"] * 2
        assert names(await read(client, "Kiln.Value")) == ["Good"]


async def test_sessions_are_limited_and_those_of_crashed_clients_make_room(start):
    server = (await start(sessions=1)).server
    async with connected(server) as first:
        assert await fault((await new_client(server)).connect()) == "BadTooManySessions"
        await cut_link(first)
        await until(lambda: server.statistics().connections == 0)
        async with connected(server) as second:
            assert names(await read(second, "Kiln.Value")) == ["Good"]


async def test_a_silent_session_times_out_and_another_can_take_its_subscription(start, monkeypatch):
    server = (await start()).server
    async with connected(server) as client:
        same = ua.ApplicationDescription(ApplicationUri=client.application_uri)
        short = await ask(client, "CreateSession", ClientDescription=same, RequestedSessionTimeout=600_000)
        protocol = client.uaclient.protocol
        own, protocol.authentication_token = protocol.authentication_token, short.AuthenticationToken
        await ask(client, "ActivateSession")
        watch = await Watch.create(client)
        monkeypatch.setattr(sessions, "time", SimpleNamespace(monotonic=lambda: time.monotonic() + 601))
        await until(lambda: server.statistics().totals.sessions_timed_out)
        assert await fault(read(client, "Kiln.Value")) == "BadSessionIdInvalid"
        protocol.authentication_token = own
        assert names((await ask(client, "TransferSubscriptions", SubscriptionIds=[watch.id])).Results) == [
            "Good"
        ]


async def test_the_advertised_operation_limits_are_kept(start):
    plant = await start(nodes_per_read=3, nodes_per_write=2)
    async with connected(plant.server) as client:
        (limit,) = await read(client, Ids.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead)
        assert limit.Value.Value == 3
        assert len(await read(client, *["Kiln.Value"] * 3)) == 3
        assert await fault(read(client, *["Kiln.Value"] * 4)) == "BadTooManyOperations"
        assert await fault(write(client, *[write_item("Kiln.Count", 1)] * 3)) == "BadTooManyOperations"
    assert (plant.begun, len(plant.audits("AuditWriteUpdateEventType"))) == ([], 1)


async def test_message_sizes_are_limited_and_more_tightly_before_a_login(start):
    plant = await start(request_bytes=150_000, request_bytes_before_login=10_000, response_bytes=100_000)
    stranger = await new_client(plant.server)
    await open_channel(stranger)
    assert await fault(ask(stranger, "GetEndpoints", EndpointUrl="x" * 20_000)) == "BadRequestTooLarge"
    async with connected(plant.server) as client:
        assert await write(client, write_item("Kiln.Text", "x" * 60_000)) == ["Good"]
        assert await fault(read(client, "Kiln.Text", "Kiln.Text")) == "BadResponseTooLarge"
        assert await fault(write(client, write_item("Kiln.Text", "x" * 160_000))) == "BadRequestTooLarge"


async def test_running_requests_are_limited(start):
    plant = await start(running_requests=2)
    plant.gate.clear()
    async with connected(plant.server) as client:
        *accepted, refused = (
            asyncio.create_task(fault(write(client, write_item("Kiln.Count", n)))) for n in range(3)
        )
        assert await refused == "BadServerTooBusy"
        plant.gate.set()
        assert await asyncio.gather(*accepted) == ["Good", "Good"]


async def test_a_client_that_stops_reading_is_no_longer_served_and_stalls_nobody(plant, client):
    plant.text.set("x" * 200_000)
    totals = plant.server.statistics().totals
    async with connected(plant.server) as deaf:
        protocol = deaf.uaclient.protocol
        protocol.transport.pause_reading()
        before = totals.requests
        request = ua.ReadRequest(Parameters=ua.ReadParameters(NodesToRead=[value_id("Kiln.Text")] * 5))
        answers = [protocol._send_request(request, 0) for _ in range(60)]
        for _ in range(100):
            assert names(await read(client, "Kiln.Value")) == ["Good"]
        assert totals.requests - before < 100 + 30  # what the sockets' buffers hold, not all 60 MB
        protocol.transport.resume_reading()
        assert len(await asyncio.gather(*answers)) == 60


async def test_a_long_request_lets_others_through(plant, client):
    order = []

    class Source:
        def refresh(self, variables, max_age):
            order.append(len(variables))

    plant.value.source = Source()
    async with connected(plant.server) as other:
        long = asyncio.create_task(read(client, *["Kiln.Value"] * 10_000))
        before = plant.server.statistics().totals.requests
        await until(lambda: plant.server.statistics().totals.requests > before)
        await read(other, "Kiln.Value")
        await long
    assert order == [1, 10_000]


async def test_an_unreadable_request_fails_alone(client):
    assert (
        await fault(ask(client, "Read", TimestampsToReturn=99, NodesToRead=[value_id(1)]))
        == "BadDecodingError"
    )
    many_fields = write_item("Kiln.Text", [nid(1)] * 15_000)
    assert await fault(write(client, many_fields)) == "BadEncodingLimitsExceeded"
    assert await (await Watch.create(client)).values() == []


def decode_write(variant):
    start = struct_to_binary(ua.WriteRequest(Parameters=ua.WriteParameters([write_item("A", None)])))
    body = start[: start.index(b"A\x0d") + 9] + b"\x01" + variant
    return asyncio.run(RequestReader(body).parameters(ua.WriteRequest, 10)).NodesToWrite[0].Value.Value


@pytest.mark.parametrize(
    "variant",
    [
        b"\x80" + struct.pack("<i", 2**31 - 1),
        b"\x8c" + struct.pack("<ii", 2**31 - 1, -4),
        b"\xc3" + struct.pack("<ibiii", 1, 0, 2, 1000, 1000),
        b"\x18" * 5000,
    ],
    ids=["array of nothing", "negative length", "false dimensions", "endless nesting"],
)
def test_sizes_that_the_message_does_not_back_are_refused(variant):
    assert decode_write(b"\x06" + struct.pack("<i", 7)).Value == 7
    with pytest.raises(DecodingError):
        decode_write(variant)


@given(st.binary(max_size=60))
def test_any_bytes_decode_or_are_refused_cleanly(data):
    with suppress(DecodingError):
        assert isinstance(decode_write(data), ua.Variant)


def test_a_flood_of_refusals_is_counted_rather_than_stored():
    events, bus, now = [], EventBus(), 0.0
    bus.listen(events.append)
    audit = Audit(bus, lambda: now)
    stranger, user = Party("x", "10.0.0.9", logged_in=False), Party("anna", "10.0.0.2", logged_in=True)
    for _ in range(5000):
        audit.refusal("AuditSecurityEventType", stranger, "knocked", Codes.BadUserAccessDenied)
    audit.refusal("AuditSecurityEventType", user, "tried", Codes.BadUserAccessDenied)
    audit.summarise()
    assert (len(events), events[-1].fields["ClientUserId"]) == (REFUSAL_BURST + 1, "anna")
    now = 60.0
    audit.summarise()
    assert events[-1].message.startswith(f"{5000 - REFUSAL_BURST} more refusals")
