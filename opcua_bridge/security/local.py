"""What lets our own commands into the running bridge: files that only the bridge's own user can read.

Each run writes new credentials, so that those in a copy of `state_dir` open nothing. A bridge that cannot
write them, as on a full disk, admits the commands by the server's private key instead.
"""

import base64
import getpass
import hmac
import logging
import secrets
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from cryptography import x509

from opcua_bridge.files.problems import InputError
from opcua_bridge.files.state import load_state, save_state
from opcua_bridge.security import certificates
from opcua_bridge.security.identity import Identity

log = logging.getLogger(__name__)

VERSION = 1
USER_PREFIX = "local:"
APPLICATION_URI = "urn:opcua-bridge:command"
_BINARY = ("secret", "server_certificate", "certificate", "private_key")


class LocalCredentials(NamedTuple):
    secret: bytes
    server_certificate: bytes
    """A command hands the secret only to the holder of this certificate's key."""
    certificate: bytes
    private_key: bytes
    """This and the certificate are empty if the bridge does not encrypt."""
    endpoint: str = ""
    """Where the bridge listens, whatever its site file says by now."""


def user_name() -> str:
    """What the audit calls whoever runs a command."""
    try:
        return USER_PREFIX + getpass.getuser()
    except (KeyError, OSError, ImportError):
        return USER_PREFIX + "unknown"


def credentials_path(state_dir: Path) -> Path:
    return state_dir / "local.json"


def new_credentials(server_certificate: x509.Certificate, encrypted: bool) -> LocalCredentials:
    certificate = private_key = b""
    if encrypted:
        key = certificates.new_key()
        certificate = certificates.der(certificates.self_signed(key, "opcua-bridge command", APPLICATION_URI))
        private_key = certificates.key_pem(key)
    secret = secrets.token_urlsafe(32).encode()
    return LocalCredentials(secret, certificates.der(server_certificate), certificate, private_key)


def key_credentials(identity: Identity, encrypted: bool) -> LocalCredentials:
    """Credentials derived from the server's key, which both sides can work out without writing a file."""
    certificate, key = certificates.der(identity.certificate), certificates.key_pem(identity.key)
    secret = hmac.digest(key, APPLICATION_URI.encode(), "sha256").hex().encode()
    return LocalCredentials(secret, certificate, certificate if encrypted else b"", key if encrypted else b"")


def publish_credentials(
    state_dir: Path, credentials: LocalCredentials, identity: Identity
) -> LocalCredentials:
    """Returns those that the commands will come with: these, unless they cannot be written."""
    try:
        save_credentials(state_dir, credentials)
    except OSError as error:
        message = "%s cannot be written: %s. Commands can log in all the same"
        log.warning(message, credentials_path(state_dir), error.strerror)
    else:
        return credentials
    withdraw_credentials(state_dir)
    with suppress(InputError):
        if left_on_a_read_only_disk := load_credentials(state_dir):
            return left_on_a_read_only_disk
    return key_credentials(identity, encrypted=bool(credentials.certificate))


def withdraw_credentials(state_dir: Path) -> None:
    with suppress(OSError):
        credentials_path(state_dir).unlink()


def save_credentials(state_dir: Path, credentials: LocalCredentials) -> None:
    content = {name: base64.b64encode(getattr(credentials, name)).decode() for name in _BINARY}
    save_state(credentials_path(state_dir), VERSION, {**content, "endpoint": credentials.endpoint})


def load_credentials(state_dir: Path) -> LocalCredentials | None:
    """None if no bridge is running on this `state_dir`, or it could not write them."""
    path = credentials_path(state_dir)
    content = load_state(path, VERSION)
    if not content:
        return None
    try:
        secret, server, certificate, key = (base64.b64decode(content[name]) for name in _BINARY)
    except (KeyError, TypeError, ValueError):
        raise InputError.at(path, 0, "is damaged; restart the bridge to make it anew") from None
    return LocalCredentials(secret, server, certificate, key, str(content.get("endpoint", "")))
