"""How our own commands reach the running bridge: as an engineer, by the credentials in `state_dir`."""

from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from asyncua import Client, ua

from opcua_bridge.files.problems import InputError
from opcua_bridge.security import certificates, local
from opcua_bridge.security.identity import is_wildcard, load_identity, own_files
from opcua_bridge.ua.stack.client import PinnedClient, exchange
from opcua_bridge.ua.stack.codec import build

_TIMEOUT = 30.0
_WANTS_ADDITIONAL_INFO = 0x80
_START_IT = "start it with `opcua-bridge run SITE`"


class BridgeUnreachableError(Exception):
    """The message says why, and what to do."""


class Result(NamedTuple):
    status: ua.StatusCode
    message: str
    """Why it failed, in the bridge's words; may be empty."""
    outputs: Sequence[Any] = ()


@asynccontextmanager
async def local_client(
    endpoint: str, state_dir: Path, *, encrypted: bool = True, identity_files: tuple[Path, Path] | None = None
) -> AsyncIterator[Client]:
    """Raises BridgeUnreachableError, also on a later loss; InputError if `state_dir` is unreadable.

    The other arguments come from the site file, which may have changed since the bridge started. So they are
    only a fallback for what the bridge has written into `state_dir`.
    """
    if credentials := local.load_credentials(state_dir):
        client = await _connected(credentials, [credentials.endpoint, endpoint], state_dir)
    else:
        try:
            identity = load_identity(*identity_files or own_files(state_dir))
            client = await _connected(local.key_credentials(identity, encrypted), [endpoint], state_dir)
        except (InputError, BridgeUnreachableError):
            raise BridgeUnreachableError(f"No bridge is running on {state_dir}; {_START_IT}") from None
    try:
        yield client
    except BrokenPipeError:
        raise  # the command's own output
    except (ConnectionError, TimeoutError):
        raise BridgeUnreachableError(
            f"The bridge at {client.server_url.geturl()} stopped answering; the outcome is unknown"
        ) from None
    finally:
        with suppress(OSError, ua.UaError):
            await client.disconnect()


async def _connected(credentials: local.LocalCredentials, endpoints: list[str], state_dir: Path) -> Client:
    urls = list(dict.fromkeys(_dialled(each) for each in endpoints if each))
    for url in urls:
        # The watchdog's period is also how long it waits for an answer.
        client = PinnedClient(url, timeout=_TIMEOUT, watchdog_intervall=_TIMEOUT)
        own = certificates.chain_from_der(credentials.certificate)
        client.application_uri = certificates.application_uris(own[0])[0] if own else local.APPLICATION_URI
        client.name = client.description = "opcua-bridge command"
        client.session_timeout = 120_000
        client.use(credentials)
        client.set_user(local.user_name())
        client.set_password(credentials.secret.decode())
        try:
            await client.connect()
        except ua.UaError as error:
            raise BridgeUnreachableError(
                f"The server at {url} is not the bridge that uses {state_dir}, or refuses it: {error}"
            ) from None
        except OSError:
            continue
        return client
    raise BridgeUnreachableError(f"No bridge answers at {' or '.join(urls)}; {_START_IT}")


async def write_value(
    client: Client, node: ua.NodeId, value: ua.Variant, timeout: float = _TIMEOUT
) -> Result:
    """Unlike the client's own methods, this and `call_method` return the reason for a refusal."""
    item = build(ua.WriteValue, NodeId=node, AttributeId=ua.AttributeIds.Value, Value=ua.DataValue(value))
    request = ua.WriteRequest(RequestHeader=_header(), Parameters=ua.WriteParameters([item]))
    response = await exchange(client, request, ua.WriteResponse, timeout)
    return Result(response.Results[0], _message(response.DiagnosticInfos))


async def call_method(
    client: Client,
    target: ua.NodeId,
    method: ua.NodeId,
    arguments: Sequence[ua.Variant] = (),
    timeout: float = _TIMEOUT,
) -> Result:
    """The bridge applies the method's own deadline if that is shorter than `timeout`."""
    item = ua.CallMethodRequest(target, method, list(arguments))
    request = ua.CallRequest(RequestHeader=_header(), Parameters=ua.CallParameters([item]))
    response = await exchange(client, request, ua.CallResponse, timeout)
    result = response.Results[0]
    outputs = [variant.Value for variant in result.OutputArguments or ()]
    return Result(result.StatusCode, _message(response.DiagnosticInfos), outputs)


def _header() -> ua.RequestHeader:
    return build(ua.RequestHeader, ReturnDiagnostics=_WANTS_ADDITIONAL_INFO)


def _message(diagnostics: list[ua.DiagnosticInfo] | None) -> str:
    return (diagnostics[0].AdditionalInfo or "") if diagnostics else ""


def _dialled(endpoint: str) -> str:
    """A bridge that listens on all addresses is reached on loopback."""
    parts = urlsplit(endpoint)
    host = parts.hostname or ""
    if not is_wildcard(host):
        return endpoint
    return parts._replace(netloc=f"{'[::1]' if ':' in host else '127.0.0.1'}:{parts.port}").geturl()
