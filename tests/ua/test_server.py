"""Starting, stopping, and our own commands."""

import asyncio
import getpass
import os
import shutil
import socket
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import Client, ua
from cryptography.hazmat.primitives.serialization import Encoding

from opcua_bridge.files.problems import InputError
from opcua_bridge.listener import ListenError
from opcua_bridge.security import certificates
from opcua_bridge.ua.client.local import BridgeUnreachableError, call_method, local_client, write_value
from opcua_bridge.ua.nodes.nodes import StatusError
from tests.support.ua import connected, key_pair, new_server, serving, until
from tests.support.ua_plant import Codes, Ids, Watch, nid, write, write_item

DEFAULTS = {"encrypted": True, "anonymous": None, "certificate": None}


async def test_the_first_start_makes_a_certificate_that_later_starts_keep(tmp_path, caplog):
    state = tmp_path / "state"
    async with serving(state, hostnames=["bridge.test", "10.1.2.3"], **DEFAULTS) as server:
        offered = (await Client(server.endpoint, timeout=30).connect_and_get_server_endpoints())[0]
        if os.name == "posix":
            # Not the drafts, which the running server may rename at any moment. Each keeps its mode.
            assert {path.stat().st_mode & 0o077 for path in (state, *state.rglob("[!.]*"))} == {0}
    assert "opcua-bridge users add" in caplog.text
    assert "opcua-bridge trust accept" in caplog.text
    (certificate,) = certificates.read_certificates(state / "server" / "certificate.der")
    assert certificates.der(certificate) == offered.ServerCertificate
    assert certificates.application_uris(certificate) == [offered.Server.ApplicationUri]
    assert certificates.host_names(certificate) >= {"bridge.test", "10.1.2.3", "localhost", "127.0.0.1"}
    assert certificate.not_valid_after_utc > datetime.now(UTC) + timedelta(days=9 * 365)
    async with serving(state, hostnames=["renamed.test"], **DEFAULTS):
        assert "does not name renamed.test" in caplog.text
    assert certificates.read_certificates(state / "server" / "certificate.der") == [certificate]


async def test_a_sites_own_certificate_is_served_with_its_issuers(start, tmp_path):
    (own, key), issuer = key_pair("server"), key_pair("another")[0]
    (tmp_path / "chain.pem").write_bytes(b"".join(each.public_bytes(Encoding.PEM) for each in (own, issuer)))
    (tmp_path / "key.pem").write_bytes(certificates.key_pem(key))
    plant = await start(encrypted=True, certificate=tmp_path / "chain.pem", private_key=tmp_path / "key.pem")
    async with local_client(plant.server.endpoint, tmp_path) as client:
        served = (await client.get_endpoints())[0].ServerCertificate
    assert served == certificates.der(own) + certificates.der(issuer)


@pytest.mark.parametrize(
    ("certificate", "key", "message"),
    [
        ("missing", "own.pem", "missing: cannot be read"),
        ("own.pem", "own.pem", "own.pem: is not an X.509 certificate"),
        ("own.der", "own.der", "own.der: is not a private key"),
        ("own.der", "other.pem", "other.pem: is not the key of the certificate"),
        ("own.der", None, "must be given together"),
    ],
)
async def test_a_bad_own_certificate_is_a_clear_error(tmp_path, certificate, key, message):
    (tmp_path / "own.der").write_bytes(certificates.der(key_pair("server")[0]))
    (tmp_path / "own.pem").write_bytes(certificates.key_pem(key_pair("server")[1]))
    (tmp_path / "other.pem").write_bytes(certificates.key_pem(key_pair("client")[1]))
    with pytest.raises(InputError, match=message):
        await new_server(
            tmp_path, certificate=tmp_path / certificate, private_key=key and tmp_path / key
        ).start()


async def test_a_port_in_use_is_a_clear_error_and_harms_nothing(plant, tmp_path):
    with pytest.raises(ListenError, match="the port is in use"):
        await new_server(tmp_path, endpoint=plant.server.endpoint).start()
    async with local_client(plant.server.endpoint, tmp_path) as client:
        assert await client.nodes.server_state.read_value() == ua.ServerState.Running


async def test_no_security_beyond_loopback_is_warned_of(start, caplog, monkeypatch):
    await start()
    assert "security: none" not in caplog.text
    monkeypatch.setattr("opcua_bridge.ua.server.is_loopback", lambda host: False)
    await start()
    assert "security: none" in caplog.text


async def test_endpoints_name_the_address_that_the_client_dialled(client):
    parameters = ua.GetEndpointsParameters(EndpointUrl="opc.tcp://gateway.test:14840")
    assert [e.EndpointUrl for e in await client.uaclient.get_endpoints(parameters)] == [
        parameters.EndpointUrl
    ]


async def test_a_stop_answers_pending_writes_and_tells_the_clients(plant, monkeypatch):
    monkeypatch.setattr("opcua_bridge.ua.subscriptions.hub.FAREWELL_TIME", 30)
    plant.gate.clear()
    async with connected(plant.server) as client:
        watch = await Watch.create(client, RequestedMaxKeepAliveCount=10_000)
        await watch.add(Ids.Server_ServerStatus_State, SamplingInterval=60_000)
        assert await watch.values() == [ua.ServerState.Running]
        writing = asyncio.create_task(write(client, write_item("Kiln.Setpoint", 1.0)))
        await until(lambda: plant.begun)
        stopping = asyncio.create_task(plant.server.stop())
        assert await write(client, write_item("Kiln.Setpoint", 2.0)) == ["BadShutdown"]
        plant.gate.set()
        assert await writing == ["Good"]
        assert await watch.values() == [ua.ServerState.Shutdown]
        assert [notice.Status.name for notice in await watch.notifications()] == ["BadShutdown"]
        await stopping


async def test_a_stop_no_longer_waits_to_tell_a_client_that_has_logged_out(plant, monkeypatch):
    monkeypatch.setattr("opcua_bridge.ua.subscriptions.hub.FAREWELL_TIME", 3600)
    async with connected(plant.server) as client:
        await Watch.create(client, RequestedPublishingInterval=3_600_000)
        stopping = asyncio.create_task(plant.server.stop())
        await until(lambda: plant.server.statistics().subscriptions == 0)
    await until(stopping.done)


async def test_a_stop_does_not_wait_for_ever(start):
    plant = await start(shutdown_wait=0.05)
    plant.gate.clear()
    async with connected(plant.server) as client:
        writing = asyncio.create_task(write(client, write_item("Kiln.Setpoint", 1.0)))
        await until(lambda: plant.begun)
        await plant.server.stop()
        assert (await writing, plant.cancelled) == (["BadTimeout"], [1])


@pytest.mark.parametrize("encrypted", [True, False])
async def test_our_commands_need_no_account_and_are_audited(start, tmp_path, encrypted):
    plant = await start(encrypted=encrypted, anonymous=None)
    plant.refusals[3] = StatusError(Codes.BadInvalidState, "a program is running", [0])
    async with local_client(plant.server.endpoint, tmp_path) as client:
        assert (await write_value(client, nid("Kiln.Password"), ua.Variant(1))).status.is_good()
        status, message, outputs = await call_method(client, nid("Kiln"), nid("Kiln.Double"), [ua.Variant(3)])
    assert (status.name, message, outputs) == ("BadInvalidState", "a program is running", [0])
    assert {event.fields["ClientUserId"] for event in plant.events} == {f"local:{getpass.getuser()}"}


@pytest.mark.parametrize("encrypted", [True, False])
async def test_our_commands_say_when_the_bridge_is_not_there(start, tmp_path, encrypted):
    first = (await start(encrypted=encrypted)).server
    (tmp_path / "copy").mkdir()
    shutil.copy(tmp_path / "local.json", tmp_path / "copy")
    await first.stop()

    async def failure(state_dir):
        with pytest.raises(BridgeUnreachableError) as caught:
            async with local_client(endpoint, state_dir):
                pass
        return str(caught.value)

    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        endpoint = f"opc.tcp://127.0.0.1:{unused.getsockname()[1]}"
        assert "No bridge is running" in await failure(tmp_path)
        assert "No bridge answers" in await failure(tmp_path / "copy")
    endpoint = (await start(encrypted=encrypted)).server.endpoint
    assert "is not the bridge that uses" in await failure(tmp_path / "copy")
