"""Who gets in, and what each role may do."""

import asyncio
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import Client, ua
from asyncua.crypto import security_policies

from opcua_bridge.security import certificates
from opcua_bridge.security.accounts import Accounts
from opcua_bridge.security.trust import TrustStore
from opcua_bridge.ua.stack.policies import BASIC256_SHA256, ENCRYPTING, Policy
from opcua_bridge.values import Role
from tests.support.ua import (
    PASSWORD,
    connected,
    hasten_housekeeping,
    key_pair,
    new_client,
    open_channel,
    until,
)
from tests.support.ua_plant import Watch, ask, call, fault, names, read, value_id, write, write_item

Attribute = ua.AttributeIds
LOGIN = "AuditActivateSessionEventType"


@pytest.fixture
async def secure(start):
    return await start(encrypted=True, anonymous=None)


@pytest.fixture
async def channel():
    """Opens a client's channel, without a session."""
    clients = []

    async def channel(client):
        clients.append(client)
        await open_channel(client)
        return client

    yield channel
    for client in clients:
        client.disconnect_socket()


def borrow_token(client, owner):
    client.uaclient.protocol.authentication_token = owner.uaclient.protocol.authentication_token
    client._server_nonce, client._policy_ids = owner._server_nonce, owner._policy_ids


async def test_only_sign_and_encrypt_with_passwords_is_offered(secure):
    endpoints = await Client(secure.server.endpoint, timeout=30).connect_and_get_server_endpoints()
    assert {e.SecurityPolicyUri.partition("#")[2] for e in endpoints} == {
        "Basic256Sha256",
        "Aes128_Sha256_RsaOaep",
        "Aes256_Sha256_RsaPss",
    }
    assert {e.SecurityMode for e in endpoints} == {ua.MessageSecurityMode.SignAndEncrypt}
    assert {t.TokenType for e in endpoints for t in e.UserIdentityTokens} == {ua.UserTokenType.UserName}


@pytest.mark.parametrize("policy", ENCRYPTING, ids=lambda policy: policy.uri.partition("#")[2])
async def test_each_policy_carries_long_messages_across_a_renewal(secure, policy):
    async with connected(secure.server, Role.ENGINEER, policy=policy) as client:
        for letter in "ab":
            assert await write(client, write_item("Kiln.Text", letter * 200_000)) == ["Good"]
            await client.open_secure_channel(renew=True)
            assert (await read(client, "Kiln.Text"))[0].Value.Value == letter * 200_000


async def test_an_unencrypted_channel_serves_only_discovery(secure, channel):
    client = await channel(Client(secure.server.endpoint, timeout=30))
    assert [server.ApplicationUri for server in await client.find_servers()] == ["urn:test:server"]
    assert await fault(client.create_session()) == "BadSecurityModeInsufficient"
    for service in ("RegisterServer", "RegisterServer2"):
        assert await fault(ask(client, service)) == "BadServiceUnsupported"
    async with connected(secure.server, Role.ENGINEER) as owner:
        borrow_token(client, owner)
        assert await fault(read(client, "Kiln.Value")) == "BadSecurityModeInsufficient"
    assert "needs SignAndEncrypt" in secure.audits("AuditSecurityEventType")[0].message


async def test_sign_only_and_old_policies_are_refused(secure):
    signing = await new_client(secure.server, Role.VIEWER)
    signing.security_policy.Mode = ua.MessageSecurityMode.Sign
    assert await fault(signing.connect()) == "BadSecurityModeRejected"
    old = await new_client(secure.server, policy=Policy(security_policies.SecurityPolicyBasic256, 0, None))
    assert await fault(old.connect()) == "BadSecurityPolicyRejected"


async def test_an_unknown_client_is_kept_and_gets_in_once_accepted(secure, tmp_path):
    client = await new_client(secure.server, Role.VIEWER, trusted=False)
    assert await fault(client.connect()) == "BadCertificateUntrusted"
    (entry,) = TrustStore(tmp_path).rejected()
    assert f"trust accept SITE {entry.id}" in secure.audits("AuditCertificateUntrustedEventType")[0].message
    TrustStore(tmp_path).accept(entry.id[:8])
    async with connected(secure.server, Role.VIEWER, trusted=False) as client:
        assert names(await read(client, "Kiln.Value")) == ["Good"]


async def use_certificate(server, certificate, key):
    client = await new_client(server, Role.VIEWER)
    mode = ua.MessageSecurityMode.SignAndEncrypt
    client.security_policy = BASIC256_SHA256.implementation(key_pair("server")[0], certificate, key, mode)
    client.uaclient.set_security(client.security_policy)
    return client


async def test_a_trusted_certificate_is_useless_without_its_key_or_after_its_time(secure, tmp_path):
    certificate, key = key_pair("client")
    copied = await use_certificate(secure.server, certificate, key_pair("another")[1])
    assert await fault(copied.connect()) == "BadSecurityChecksFailed"
    expired = certificates.self_signed(
        key, "old", "urn:test:client", now=datetime.now(UTC) - timedelta(days=4000)
    )
    TrustStore(tmp_path).add(expired, tmp_path)
    assert (
        await fault((await use_certificate(secure.server, expired, key)).connect())
        == "BadCertificateTimeInvalid"
    )


async def test_create_session_must_match_the_channels_certificate(secure, channel):
    client = await channel(await new_client(secure.server))
    own = certificates.der(key_pair("client")[0])
    for certificate, uri, nonce, expected in [
        (None, "urn:test:client", bytes(32), "BadSecurityChecksFailed"),
        (own, "urn:test:other", bytes(32), "BadCertificateUriInvalid"),
        (own, "urn:test:client", b"", "BadNonceInvalid"),
    ]:
        description = ua.ApplicationDescription(ApplicationUri=uri)
        given = {"ClientCertificate": certificate, "ClientDescription": description, "ClientNonce": nonce}
        assert await fault(ask(client, "CreateSession", **given)) == expected
    assert len(secure.audits("AuditCreateSessionEventType")) == 3


async def test_logins(secure, channel):
    client = await channel(await new_client(secure.server, Role.VIEWER))
    token = (await client.create_session()).AuthenticationToken
    assert len(token.Identifier) == 32
    assert await fault(read(client, "Kiln.Value")) == "BadSessionNotActivated"
    assert await fault(client.activate_session()) == "BadIdentityTokenRejected"
    assert await fault(ask(client, "ActivateSession")) == "BadApplicationSignatureInvalid"
    for name, password in [("admin", "admin"), ("viewer", "wrong horse"), ("local:root", PASSWORD)]:
        assert await fault(client.activate_session(name, password)) == "BadUserAccessDenied"
    assert await fault(read(client, "Kiln.Value")) == "BadSessionNotActivated"
    await client.activate_session("viewer", PASSWORD)
    assert [(e.fields["ClientUserId"], e.fields["Status"]) for e in secure.audits(LOGIN)[2:]] == [
        ("admin", False),
        ("viewer", False),
        ("local:root", False),
        ("viewer", True),
    ]
    assert "horse" not in str(secure.events)


async def test_a_password_must_be_encrypted_for_this_session_even_without_security(plant, channel):
    client = await channel(await new_client(plant.server, Role.VIEWER))
    await client.create_session()
    clear = ua.UserNameIdentityToken("username", "viewer", PASSWORD.encode())
    assert await fault(ask(client, "ActivateSession", UserIdentityToken=clear)) == "BadIdentityTokenInvalid"
    sealed = ua.UserNameIdentityToken(
        "username", "viewer", *client._encrypt_password(PASSWORD, BASIC256_SHA256.uri)
    )
    assert await fault(ask(client, "ActivateSession", UserIdentityToken=sealed)) == "Good"
    assert await fault(ask(client, "ActivateSession", UserIdentityToken=sealed)) == "BadIdentityTokenInvalid"


async def test_guessing_is_throttled(plant, channel, monkeypatch):
    monkeypatch.setattr("opcua_bridge.security.throttle.FIRST_WAIT", 60)
    client = await channel(await new_client(plant.server, Role.VIEWER))
    await client.create_session()
    for password in ["wrong horse"] * 5 + [PASSWORD]:
        assert await fault(client.activate_session("viewer", password)) == "BadUserAccessDenied"
    assert "too many failures" in plant.audits(LOGIN)[-1].message
    async with connected(plant.server, Role.OPERATOR) as neighbour:
        assert names(await read(neighbour, "Kiln.Value")) == ["Good"]


async def test_a_stolen_token_does_not_take_over_a_session(secure, channel):
    async with connected(secure.server, Role.ENGINEER) as owner:
        thief = await channel(await new_client(secure.server, application="another"))
        borrow_token(thief, owner)
        assert await fault(thief.activate_session("engineer", PASSWORD)) == "BadSecurityChecksFailed"
        twin = await channel(await new_client(secure.server, Role.VIEWER))
        borrow_token(twin, owner)
        assert await fault(twin.activate_session("engineer", "wrong horse")) == "BadUserAccessDenied"
        assert await fault(twin.activate_session("viewer", PASSWORD)) == "BadIdentityTokenRejected"
        for intruder in (thief, twin):
            assert await fault(read(intruder, "Kiln.Value")) == "BadSecureChannelIdInvalid"
        assert names(await read(owner, "Kiln.Password")) == ["Good"]


async def test_a_lower_role_cannot_inherit_subscriptions(plant, tmp_path):
    Accounts(tmp_path).add("viewer", Role.VIEWER, PASSWORD)
    async with connected(plant.server, Role.ENGINEER) as client:
        watch = await Watch.create(client)
        assert await fault(client.activate_session("viewer", PASSWORD)) == "BadIdentityChangeNotSupported"
        await client.delete_subscriptions([watch.id])
        await client.activate_session("viewer", PASSWORD)
        assert names(await read(client, "Kiln.Password")) == ["BadUserAccessDenied"]


@pytest.mark.parametrize(
    ("role", "allowed", "levels"),
    [(Role.VIEWER, 0, [1, 1, 0]), (Role.OPERATOR, 2, [3, 1, 0]), (Role.ENGINEER, 5, [3, 3, 3])],
)
async def test_roles(secure, role, allowed, levels):
    async with connected(secure.server, role) as client:
        results = [
            *await write(client, write_item("Kiln.Setpoint", 1.0)),
            *names([await call(client, "Kiln", "Kiln.Double", 2)]),
            *await write(client, write_item("Kiln.Count", 3)),
            *names(await read(client, "Kiln.Password")),
            *names([await (await Watch.create(client)).add("Kiln.Password")]),
        ]
        assert results == ["Good"] * allowed + ["BadUserAccessDenied"] * (5 - allowed)
        variables = ("Kiln.Setpoint", "Kiln.Count", "Kiln.Password")
        shown = await read(
            client,
            *(value_id(name, Attribute.UserAccessLevel) for name in variables),
            value_id("Kiln.Password", Attribute.AccessLevel),
            value_id("Kiln.Double", Attribute.UserExecutable),
        )
    assert [each.Value.Value for each in shown] == [*levels, 3, role >= Role.OPERATOR]
    assert secure.done == [1, 2, 3][:allowed]
    assert sum("BadUserAccessDenied" in event.message for event in secure.events) == 5 - allowed


@pytest.mark.parametrize("change", ["account", "role", "password", "certificate"])
async def test_a_removal_ends_that_partys_sessions_and_writes(start, tmp_path, change, monkeypatch):
    hasten_housekeeping(monkeypatch)
    secure = await start(encrypted=True, anonymous=None)
    secure.gate.clear()
    server = secure.server
    async with (
        connected(server, Role.OPERATOR) as client,
        connected(server, Role.VIEWER, application="another") as other,
    ):
        await (await Watch.create(client)).add("Kiln.Value")
        writing = asyncio.create_task(fault(write(client, write_item("Kiln.Setpoint", 1.0))))
        await until(lambda: secure.begun)
        {
            "account": lambda: Accounts(tmp_path).remove("operator"),
            "role": lambda: Accounts(tmp_path).set_role("operator", Role.VIEWER),
            "password": lambda: Accounts(tmp_path).set_password("operator", "another horse"),
            "certificate": lambda: TrustStore(tmp_path).remove(
                certificates.thumbprint(key_pair("client")[0])
            ),
        }[change]()
        assert await writing == "BadSessionClosed"
        assert await fault(read(client, "Kiln.Value")) == "BadSessionIdInvalid"
        assert (secure.cancelled, secure.value.watchers) == ([1], {})
        assert names(await read(other, "Kiln.Value")) == ["Good"]


async def test_a_damaged_accounts_file_lets_nobody_in_and_throws_nobody_out(plant, tmp_path, caplog):
    async with connected(plant.server, Role.VIEWER) as client:
        late = await new_client(plant.server, Role.VIEWER)
        (tmp_path / "users.json").write_text("{")
        assert await fault(late.connect()) == "BadUserAccessDenied"
        assert names(await read(client, "Kiln.Value")) == ["Good"]
    assert caplog.text.count("users.json:1: is damaged") == 1
