"""A server on loopback, and clients for it."""

import asyncio
from contextlib import asynccontextmanager, suppress
from functools import cache

from asyncua import Client, ua
from cryptography import x509

from opcua_bridge.events import EventBus
from opcua_bridge.security import certificates
from opcua_bridge.security.accounts import Accounts
from opcua_bridge.security.trust import TrustStore
from opcua_bridge.ua.server import UaServer
from opcua_bridge.ua.sessions.options import ServerOptions
from opcua_bridge.ua.stack.policies import BASIC256_SHA256
from opcua_bridge.values import Role

PASSWORD = "correct horse"
PATIENCE = 30


@cache
def key_pair(name):
    """Made once per process, as that is slow. The application's URI is urn:test:NAME."""
    key = certificates.new_key()
    return certificates.self_signed(key, name, f"urn:test:{name}", ["127.0.0.1"]), key


def new_server(state_dir, bus=None, **options):
    """Unless `options` say otherwise: unencrypted, on a free port, with anonymous users as engineers."""
    if "certificate" not in options:
        certificate, key = key_pair("server")
        state_dir.mkdir(parents=True, exist_ok=True)
        options |= {"certificate": state_dir / "test.der", "private_key": state_dir / "test.pem"}
        options["certificate"].write_bytes(certificates.der(certificate))
        options["private_key"].write_bytes(certificates.key_pem(key))
    defaults = {"endpoint": "opc.tcp://127.0.0.1:0", "encrypted": False, "anonymous": Role.ENGINEER}
    return UaServer(ServerOptions(state_dir=state_dir, **defaults | options), bus or EventBus())


def hasten_housekeeping(monkeypatch):
    """Servers that start after this notice at once that an account or a certificate has changed."""
    for period in ("_FILE_PERIOD", "_SWEEP_PERIOD"):
        monkeypatch.setattr(f"opcua_bridge.ua.server.{period}", 0.03)


@asynccontextmanager
async def serving(state_dir, bus=None, before_start=lambda server: None, **options):
    server = new_server(state_dir, bus, **options)
    before_start(server)
    await server.start()
    try:
        yield server
    finally:
        await server.stop()


async def new_client(server, role=None, *, application="client", trusted=True, policy=BASIC256_SHA256):
    """Not connected yet. With a role, it has an account of that name, such as `viewer`."""
    client = Client(server.endpoint, timeout=PATIENCE, watchdog_intervall=PATIENCE)
    client.application_uri = f"urn:test:{application}"
    state_dir = server.options.state_dir
    if server.options.encrypted:
        certificate, key = key_pair(application)
        if trusted:
            TrustStore(state_dir).add(certificate, state_dir)
        endpoints = await Client(server.endpoint, timeout=PATIENCE).connect_and_get_server_endpoints()
        server_certificate = x509.load_der_x509_certificate(endpoints[0].ServerCertificate)
        mode = ua.MessageSecurityMode.SignAndEncrypt
        client.security_policy = policy.implementation(server_certificate, certificate, key, mode)
        client.uaclient.set_security(client.security_policy)
    if role:
        name = role.name.lower()
        if name not in Accounts(state_dir).load():
            Accounts(state_dir).add(name, role, PASSWORD)
        client.set_user(name)
        client.set_password(PASSWORD)
    return client


@asynccontextmanager
async def connected(server, role=None, **options):
    client = await new_client(server, role, **options)
    await client.connect()
    try:
        yield client
    finally:
        with suppress(OSError, ua.UaError):
            await client.disconnect()


async def cut_link(client):
    """Drop the connection without a word to the server."""
    for task in (client._supervisor_task, client._stale_watchdog_task):
        if task:
            task.cancel()
    protocol = client.uaclient.protocol
    protocol.transport.abort()
    await until(lambda: protocol.is_closed)


async def open_channel(client):
    await client.connect_socket()
    await client.send_hello()
    await client.open_secure_channel()


async def reactivate(client):
    """Go on with the same session on a new connection."""
    await open_channel(client)
    client.uaclient.session.rebind_authentication_token()
    await client._activate_with_credentials()


async def until(condition):
    """Wait for `condition()` to be true, and return its value."""
    async with asyncio.timeout(PATIENCE):
        while not (result := condition()):
            await asyncio.sleep(0.01)
    return result
