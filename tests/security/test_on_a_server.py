"""Authorities, the audit of trust and the commands' login, as a client meets them."""

import errno
from contextlib import suppress

import pytest
from asyncua import Client, ua

from opcua_bridge.cli import trust
from opcua_bridge.events import EventBus
from opcua_bridge.security import certificates, local
from opcua_bridge.security.identity import load_identity, own_files
from opcua_bridge.ua.client.local import BridgeUnreachableError, local_client
from opcua_bridge.ua.stack.policies import BASIC256_SHA256
from tests.support import pki
from tests.support.pki import saved
from tests.support.ua import PATIENCE, hasten_housekeeping, key_pair, serving, until

ROOT = pki.root()
ISSUING = ROOT.authority("Issuing")


async def connect(server, holder, *sent):
    client = Client(server.endpoint, timeout=PATIENCE, watchdog_intervall=PATIENCE)
    client.application_uri = pki.URI
    client.security_policy = BASIC256_SHA256.implementation(
        key_pair("server")[0],
        holder.certificate,
        holder.key,
        ua.MessageSecurityMode.SignAndEncrypt,
        host_cert_chain=[each.certificate for each in sent],
    )
    client.uaclient.set_security(client.security_policy)
    await client.connect()
    return client


async def test_revocation_ends_that_client_s_session_and_no_other(run, tmp_path, caplog, monkeypatch):
    hasten_housekeeping(monkeypatch)
    bus, events = EventBus(), []
    bus.listen(events.append)
    first, second, file = ISSUING.client(), ROOT.client(), saved(tmp_path / "root.der", ROOT)
    run(trust, "add", file, "--authority")
    async with serving(tmp_path / "state", bus, encrypted=True) as server:
        revoked, spared = await connect(server, first, ISSUING), await connect(server, second)
        await until(lambda: "'CN=Root' has no revocation list" in caplog.text)
        run(trust, "add", file, "--authority", "--crl", saved(tmp_path / "a.crl", ROOT.revoking(ISSUING)))
        await until(lambda: server.statistics().sessions == 1)
        assert await spared.nodes.server_state.read_value() == ua.ServerState.Running
        with pytest.raises(ua.uaerrors.BadCertificateIssuerRevoked):
            await connect(server, first, ISSUING)
        await until(lambda: any("changed the revocation list" in event.message for event in events))
        for client in (revoked, spared):
            with suppress(OSError, ua.UaError):
                await client.disconnect()
    assert "added the trusted authority" in min(events, key=lambda event: event.time).message
    assert any("logged out, as its certificate is issued by 'CN=Issuing'" in each.message for each in events)
    assert "AuditCertificateRevokedEventType" in {event.type for event in events}


async def test_a_client_without_alternative_names_is_refused_with_reasons(run, tmp_path):
    bare = ROOT.client(names=None)
    async with serving(tmp_path / "state", encrypted=True) as server:
        with pytest.raises(ua.uaerrors.BadCertificateUntrusted):
            await connect(server, bare)
        assert "no application URI" in run(trust, "list")
        assert "cannot open a session" in run(trust, "accept", pki.thumbprint(bare))
        with pytest.raises(ua.uaerrors.BadCertificateUriInvalid):
            await connect(server, bare)


async def test_the_thumbprint_is_logged_at_each_start_and_called_new_once(tmp_path, caplog):
    caplog.set_level("INFO")
    for _ in range(2):
        async with serving(tmp_path, certificate=None):
            pass
    thumbprint = certificates.thumbprint(load_identity(*own_files(tmp_path)).certificate)
    assert ["new" in line for line in caplog.messages if thumbprint in line] == [True, False]


async def test_the_commands_go_where_the_bridge_listens_whatever_the_site_says_now(tmp_path):
    async with serving(tmp_path), local_client("opc.tcp://127.0.0.1:0", tmp_path) as client:
        assert await client.nodes.server_state.read_value() == ua.ServerState.Running


@pytest.mark.parametrize(("encrypted", "was_killed"), [(True, False), (True, True), (False, False)])
async def test_the_commands_get_into_a_bridge_that_cannot_write(tmp_path, monkeypatch, encrypted, was_killed):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    async def state(server):
        files = server.options.certificate, server.options.private_key
        async with local_client(
            server.endpoint, tmp_path, encrypted=encrypted, identity_files=files
        ) as client:
            return await client.nodes.server_state.read_value()

    async with serving(tmp_path, encrypted=encrypted, anonymous=None) as server:
        left = local.load_credentials(tmp_path)
        local.withdraw_credentials(tmp_path)
        with pytest.raises(BridgeUnreachableError):
            await state(server)  # the server's key opens nothing while the disk works
    if was_killed:
        local.save_credentials(tmp_path, left)
    monkeypatch.setattr("opcua_bridge.files.state.write_private", full)
    async with serving(tmp_path, encrypted=encrypted, anonymous=None) as server:
        assert await state(server) == ua.ServerState.Running
