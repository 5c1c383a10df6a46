"""Decides who comes in and who may stay: client certificates, passwords, and later changes to either."""

import asyncio
import hmac
import logging
import time
from datetime import UTC, datetime
from typing import Any

from asyncua import ua
from cryptography import x509

from opcua_bridge.events import Event
from opcua_bridge.files.problems import InputError
from opcua_bridge.security import certificates, local
from opcua_bridge.security.accounts import ANONYMOUS, Accounts, password_matches
from opcua_bridge.security.changes import ChangeWatch
from opcua_bridge.security.identity import Identity
from opcua_bridge.security.throttle import LoginThrottle
from opcua_bridge.security.trust import TrustStore
from opcua_bridge.ua.nodes.nodes import StatusError
from opcua_bridge.ua.sessions.audit import Audit, Party, brief
from opcua_bridge.ua.sessions.options import ServerOptions
from opcua_bridge.ua.sessions.session import User
from opcua_bridge.ua.stack.channel import Channel, ChannelError
from opcua_bridge.ua.stack.policies import BASIC256_SHA256
from opcua_bridge.values import Role

log = logging.getLogger(__name__)
Codes = ua.StatusCodes

DISK_WAIT = 2.0


class Gate:
    def __init__(self, options: ServerOptions, identity: Identity, audit: Audit) -> None:
        """Reads files and makes a key, so it takes a moment."""
        self.credentials = local.new_credentials(identity.certificate, options.encrypted)
        self._anonymous, self._identity, self._audit = options.anonymous, identity, audit
        self._account_file = Accounts(options.state_dir)
        self._trust_store, self._changes = TrustStore(options.state_dir), ChangeWatch(options.state_dir)
        self._trust_store.make_folders()
        self._accounts, self._trust = self._account_file.load(), self._trust_store.load()
        self._warnings: list[str] = []
        self._file_problem = ""
        self._late_read: asyncio.Task[None] | None = None
        self._throttle = LoginThrottle()
        self._hashing, self._reading, self._keeping = asyncio.Lock(), asyncio.Lock(), asyncio.Lock()

    @property
    def has_accounts(self) -> bool:
        return bool(self._accounts)

    @property
    def has_trusted_clients(self) -> bool:
        return bool(self._trust.certificates or self._trust.authorities)

    def publish_credentials(self, endpoint: str) -> None:
        wanted = self.credentials._replace(endpoint=endpoint)
        self.credentials = local.publish_credentials(self._trust_store.state_dir, wanted, self._identity)

    def log_new_warnings(self) -> None:
        warnings = self._trust.warnings(datetime.now(UTC))
        for warning in warnings:
            if warning not in self._warnings:
                log.warning(warning)
        self._warnings = warnings

    async def access_changes(self) -> list[Event]:
        """The audit events for what has changed in accounts and trust since the last call."""
        return await asyncio.to_thread(self._changes.collect)

    async def reload(self) -> None:
        """Read accounts and trust again. If the disk hangs, the last reading holds, so that stops get in."""
        if self._late_read is None or self._late_read.done():
            read = asyncio.create_task(self._read_files())
            if not (await asyncio.wait([read], timeout=DISK_WAIT))[0]:
                self._late_read = read

    async def _read_files(self) -> None:
        """While a file cannot be read, those who are in stay in, and no account can log in."""
        async with self._reading:
            problem = ""
            try:
                self._trust = await asyncio.to_thread(self._trust_store.load)
                self._accounts = await asyncio.to_thread(self._account_file.load)
            except InputError as error:
                problem = str(error)
            if problem and problem != self._file_problem:
                log.error("%s. No account can log in until that is mended", problem)
            elif self._file_problem and not problem:
                log.info("Accounts and trusted certificates can be read again")
            self._file_problem = problem

    def _is_local(self, certificate: x509.Certificate) -> bool:
        return certificates.der(certificate) == self.credentials.certificate

    def why_revoked(self, user: User | None, channel: Channel) -> str | None:
        certificate = channel.certificate
        why = self._trust.withdrawal(certificate, channel.issuers) if certificate else None
        if why and certificate and not self._is_local(certificate):
            return f"its certificate is {why}"
        if user and user.account and self._accounts.get(user.name) != user.account:
            return "the account was changed" if user.name in self._accounts else "the account was removed"
        return None

    async def admit(self, channel: Channel, certificate: x509.Certificate) -> None:
        """Raises RecordedRefusal unless the certificate is trusted."""
        if self._is_local(certificate):
            return
        # A renewal goes by the last reading of the files, as a stop may be next in line behind it.
        if channel.certificate is None:
            await self.reload()
        refusal = self._trust.refusal(certificate, channel.issuers)
        if refusal is None:
            return
        if certificate not in self._trust.certificates:
            await self._keep_rejected(certificate)
        kind, status = f"AuditCertificate{refusal.kind}EventType", getattr(Codes, refusal.status)
        what = f"was refused with the certificate '{brief(certificates.subject(certificate))}'"
        self._audit.refusal(kind, Party("", channel.address, False), what, status, why=refusal.why)
        raise RecordedRefusal(status, f"The client's certificate is {refusal.why}")

    async def _keep_rejected(self, certificate: x509.Certificate) -> None:
        async with self._keeping:
            try:
                await asyncio.to_thread(self._trust_store.reject, certificate)
            except (OSError, InputError) as error:
                log.debug("A refused certificate cannot be kept: %s", error)

    async def identify(self, token: Any, channel: Channel, nonce: bytes) -> User:
        """The user behind an identity token, or StatusError with the reason, which is not for the client."""
        is_absent = isinstance(token, ua.ExtensionObject) and token.TypeId.is_null()
        if is_absent or isinstance(token, ua.AnonymousIdentityToken):
            if self._anonymous is None:
                raise StatusError(Codes.BadIdentityTokenRejected, "anonymous access is denied")
            return User(ANONYMOUS, self._anonymous)
        if not isinstance(token, ua.UserNameIdentityToken):
            raise StatusError(Codes.BadIdentityTokenInvalid, "only a user name with a password is accepted")
        policy = channel.policy or BASIC256_SHA256
        secret = policy.decrypt_secret(self._identity.key, token.EncryptionAlgorithm, token.Password or b"")
        if secret is None or not hmac.compare_digest(secret[-len(nonce) :], nonce):
            why = "the password is empty, or not encrypted for this session as the endpoint requires"
            raise StatusError(Codes.BadIdentityTokenInvalid, why)
        name, password = (token.UserName or "")[:100], secret[: -len(nonce)]
        if name.startswith(local.USER_PREFIX) and hmac.compare_digest(password, self.credentials.secret):
            return User(name, Role.ENGINEER)
        return await self._check_password(name, password, channel.address)

    async def _check_password(self, name: str, password: bytes, address: str) -> User:
        # One at a time: that bounds Argon2's memory, and parallel guesses cannot slip past the throttle.
        async with self._hashing:
            if wait := self._throttle.wait(address, name, time.monotonic()):
                raise StatusError(
                    Codes.BadUserAccessDenied, f"too many failures; blocked for {wait:.0f} s more"
                )
            await self.reload()
            if self._file_problem:
                raise StatusError(Codes.BadUserAccessDenied, "the accounts cannot be read")
            account = self._accounts.get(name)
            check = asyncio.ensure_future(asyncio.to_thread(password_matches, account, password))
            try:
                matches = await asyncio.shield(check)
            except asyncio.CancelledError:
                # The thread goes on when the client hangs up, so it keeps its turn and counts as a try.
                self._throttle.failed(address, name, time.monotonic())
                await check
                raise
            if not matches or account is None:
                self._throttle.failed(address, name, time.monotonic())
                raise StatusError(Codes.BadUserAccessDenied, "wrong password" if account else "no such user")
            self._throttle.succeeded(address, name)
            return User(name, account.role, account)


class RecordedRefusal(ChannelError):
    """A refusal whose audit event has been emitted already."""
