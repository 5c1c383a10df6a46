"""The session services (Part 4, 5.7), and the table of sessions."""

import logging
import secrets
import time
from collections import Counter
from collections.abc import Iterator
from weakref import WeakValueDictionary

from asyncua import ua

from opcua_bridge.events import FieldValue
from opcua_bridge.security import certificates, local
from opcua_bridge.security.identity import Identity
from opcua_bridge.ua.nodes.nodes import StatusError
from opcua_bridge.ua.services.discovery import Discovery
from opcua_bridge.ua.sessions.audit import Audit, Party, brief
from opcua_bridge.ua.sessions.counters import Counters
from opcua_bridge.ua.sessions.gate import Gate
from opcua_bridge.ua.sessions.options import Limits
from opcua_bridge.ua.sessions.request import Request, Service
from opcua_bridge.ua.sessions.session import ContinuationPoints, Queues, Session, User
from opcua_bridge.ua.sessions.shares import COMMANDS, OPERATORS, VIEWERS, Client, Quota
from opcua_bridge.ua.stack.codec import build
from opcua_bridge.ua.subscriptions.hub import SubscriptionHub
from opcua_bridge.values import Role

log = logging.getLogger(__name__)
Codes = ua.StatusCodes

_DEFAULT_TIMEOUT = 60.0


class Sessions:
    def __init__(
        self,
        limits: Limits,
        identity: Identity,
        gate: Gate,
        discovery: Discovery,
        hub: SubscriptionHub,
        audit: Audit,
        counters: Counters,
    ) -> None:
        self._limits, self._identity, self._gate, self._discovery = limits, identity, gate, discovery
        self._hub, self._audit, self._counters = hub, audit, counters
        self._by_token: dict[ua.NodeId, Session] = {}
        self._quota = Quota(limits.sessions)
        self._queues: WeakValueDictionary[Client, Queues] = WeakValueDictionary()

    def __iter__(self) -> Iterator[Session]:
        return iter(list(self._by_token.values()))

    def find(self, token: ua.NodeId) -> Session | None:
        return self._by_token.get(token)

    def services(self) -> list[Service]:
        return [
            Service(ua.CreateSessionRequest, self._create),
            Service(ua.ActivateSessionRequest, self._activate),
            Service(ua.CloseSessionRequest, self._close),
            Service(ua.CancelRequest, self._cancel),
        ]

    def sweep(self) -> None:
        """End the sessions that have been silent too long, or whose account or certificate is gone."""
        now = time.monotonic()
        for session in self:
            if why := self._gate.why_revoked(session.user, session.channel):
                self._counters.sessions_aborted += 1
                self._end(session, f"was logged out, as {why}", delete_subscriptions=True)
            elif now - session.last_used > (session.timeout if session.user else self._limits.login_time):
                self._counters.sessions_timed_out += 1
                self._end(session, "was logged out after a time of silence", delete_subscriptions=False)

    def _end(self, session: Session, what: str, delete_subscriptions: bool) -> None:
        del self._by_token[session.token]
        session.abort_requests(Codes.BadSessionClosed)
        self._hub.release(session, delete_subscriptions)
        if session.user:
            self._quota.add(session.client, -1)
            party = Party(session.user.name, session.channel.address, True)
            fields: dict[str, FieldValue] = {"SessionId": session.id.to_string()}
            if self._audit.login_or_logout("AuditSessionEventType", party, what, fields):
                log.debug("%s %s", party, what)

    async def _create(
        self, request: Request, parameters: ua.CreateSessionParameters
    ) -> ua.CreateSessionResponse:
        channel, limits = request.channel, self._limits
        try:
            self._check_client(request, parameters)
        except StatusError as error:
            self._refuse(request, "AuditCreateSessionEventType", "", "was refused a session", error)
            raise
        self._limit_newcomers()
        shortest, longest = limits.session_timeout
        asked = parameters.RequestedSessionTimeout / 1000
        session = Session(
            channel=channel,
            certificate=channel.certificate,
            application_uri=(parameters.ClientDescription.ApplicationUri or "")[:1000],
            timeout=min(max(asked if asked > 0 else _DEFAULT_TIMEOUT, shortest), longest),
            max_response_bytes=parameters.MaxResponseMessageSize or limits.response_bytes,
            browse_points=ContinuationPoints(limits),
            history_points=ContinuationPoints(limits),
        )
        self._by_token[session.token] = session
        proof = certificates.der(channel.certificate) + parameters.ClientNonce if channel.certificate else b""
        result = build(
            ua.CreateSessionResult,
            SessionId=session.id,
            AuthenticationToken=session.token,
            RevisedSessionTimeout=session.timeout * 1000,
            ServerNonce=session.nonce,
            ServerCertificate=self._identity.chain_der,
            ServerEndpoints=self._discovery.endpoints(parameters.EndpointUrl),
            ServerSignature=channel.sign(proof),
            MaxRequestMessageSize=limits.request_bytes,
        )
        return ua.CreateSessionResponse(Parameters=result)

    def _check_client(self, request: Request, parameters: ua.CreateSessionParameters) -> None:
        certificate = request.channel.certificate
        if certificate is None:
            return
        if why := self._gate.why_revoked(None, request.channel):
            raise StatusError(Codes.BadCertificateUntrusted, why)
        if not (parameters.ClientCertificate or b"").startswith(certificates.der(certificate)):
            raise StatusError(
                Codes.BadSecurityChecksFailed, "it named another certificate than its channel's"
            )
        uri = parameters.ClientDescription.ApplicationUri
        if uri not in certificates.application_uris(certificate):
            raise StatusError(Codes.BadCertificateUriInvalid, f"its certificate lacks its URI '{brief(uri)}'")
        if len(parameters.ClientNonce or b"") < 32:
            raise StatusError(Codes.BadNonceInvalid, "its nonce is shorter than 32 bytes")

    def _limit_newcomers(self) -> None:
        """Limit the sessions that are not logged in. The application that has made most of them loses one."""
        waiting = [session for session in self if not session.user]
        if len(waiting) >= self._limits.sessions:
            counts = Counter(map(_origin, waiting))
            oldest = min(waiting, key=lambda s: (not s.channel.closed, -counts[_origin(s)], s.last_used))
            self._counters.sessions_aborted += 1
            self._end(oldest, "was dropped before its login", delete_subscriptions=False)

    def _charge(self, session: Session, user: User) -> None:
        """Count the session as this user's, or raise StatusError."""
        is_command = user.name.startswith(local.USER_PREFIX)
        ceiling = COMMANDS if is_command else OPERATORS if user.role > Role.VIEWER else VIEWERS
        if session.user and (session.client.user, session.client.ceiling) == (user.name, ceiling):
            return
        client = Client(user.name, *_origin(session), ceiling)
        while not self._quota.allows(client):
            abandoned = [s for s in self if s.user and s.is_abandoned and s is not session]
            abandoned.sort(key=lambda s: (self._hub.has_subscriptions(s), not s.channel.closed, s.last_used))
            freed = self._quota.to_free(client, ((other, other.client) for other in abandoned))
            if freed is None:
                raise StatusError(Codes.BadTooManySessions, "this client has used up its share of sessions")
            self._counters.sessions_aborted += 1
            self._end(freed, "was logged out to make room, as it was abandoned", delete_subscriptions=False)
        if session.user:
            self._quota.add(session.client, -1)
        self._quota.add(client)
        session.client, session.queues = client, self._queues.setdefault(client, session.queues)

    async def _activate(
        self, request: Request, parameters: ua.ActivateSessionParameters
    ) -> ua.ActivateSessionResponse:
        session = self.find(request.header.AuthenticationToken)
        if session is None:
            raise StatusError(Codes.BadSessionIdInvalid)
        try:
            user = await self._identify(session, request, parameters)
            self._charge(session, user)
        except StatusError as error:
            name = getattr(parameters.UserIdentityToken, "UserName", "") or ""
            self._refuse(request, "AuditActivateSessionEventType", name, "was refused a login", error)
            raise
        moved = session.channel is not request.channel
        if moved or session.user != user:
            session.abort_requests(Codes.BadSecureChannelClosed if moved else Codes.BadRequestInterrupted)
        if session.user is None:
            self._counters.sessions += 1
        elif session.user != user:
            session.browse_points.clear()
            session.history_points.clear()
        session.channel, session.user, session.nonce = request.channel, user, secrets.token_bytes(32)
        session.last_used = time.monotonic()
        self._hub.user_changed(session)
        request.channel.allow_large_requests()
        request.join(session)
        what = f"{'came back' if moved else 'logged in'} as {user.role.name.lower()}"
        what += f" with '{brief(session.application_uri)}'"
        fields: dict[str, FieldValue] = {
            "SessionId": session.id.to_string(),
            "SecureChannelId": str(request.channel.id),
        }
        if self._audit.login_or_logout("AuditActivateSessionEventType", request.party, what, fields):
            log.info("%s %s", request.party, what)
        return ua.ActivateSessionResponse(
            Parameters=build(ua.ActivateSessionResult, ServerNonce=session.nonce)
        )

    async def _identify(
        self, session: Session, request: Request, parameters: ua.ActivateSessionParameters
    ) -> User:
        channel = request.channel
        moved = channel is not session.channel
        if moved and session.user is None:
            raise StatusError(
                Codes.BadSecureChannelIdInvalid, "the first login must use the session's channel"
            )
        if channel.certificate != session.certificate:
            raise StatusError(Codes.BadSecurityChecksFailed, "the session belongs to another certificate")
        if channel.certificate:
            # Clients differ on whether they sign the whole chain.
            own = {certificates.der(self._identity.certificate), self._identity.chain_der}
            signature = parameters.ClientSignature.Signature or b""
            if not any(channel.client_signed(data + session.nonce, signature) for data in own):
                raise StatusError(Codes.BadApplicationSignatureInvalid, "its signature is wrong")
        if session.activating:
            raise StatusError(Codes.BadInvalidState, "another login to this session is being checked")
        session.activating = True
        try:
            user = await self._gate.identify(parameters.UserIdentityToken, channel, session.nonce)
        finally:
            session.activating = False
        if self.find(session.token) is None:
            raise StatusError(Codes.BadSessionIdInvalid, "the session ended meanwhile")
        if session.user and moved and session.user.name != user.name:
            raise StatusError(Codes.BadIdentityTokenRejected, "the session belongs to another user")
        if session.user and user.role < session.role and self._hub.has_subscriptions(session):
            why = "its subscriptions were made with a higher role"
            raise StatusError(Codes.BadIdentityChangeNotSupported, why)
        return user

    def _refuse(self, request: Request, kind: str, name: str, what: str, error: StatusError) -> None:
        self._counters.sessions_rejected += 1
        self._counters.sessions_rejected_for_security += error.status != Codes.BadTooManySessions
        party = Party(name, request.channel.address, False, request.header.AuditEntryId)
        self._audit.refusal(kind, party, what, error.status, why=str(error))

    async def _close(self, request: Request, delete_subscriptions: bool) -> ua.CloseSessionResponse:
        request.session.requests.pop(request, None)
        self._end(request.session, "logged out", delete_subscriptions)
        return ua.CloseSessionResponse()

    async def _cancel(self, request: Request, parameters: ua.CancelParameters) -> ua.CancelResponse:
        request.session.requests.pop(request, None)
        count = request.session.abort_requests(Codes.BadRequestCancelledByClient, parameters.RequestHandle)
        return ua.CancelResponse(Parameters=build(ua.CancelResult, CancelCount=count))


def _origin(session: Session) -> tuple[str, str]:
    """Its application, by the certificate if it has one, and its address."""
    application = (
        certificates.thumbprint(session.certificate) if session.certificate else session.application_uri
    )
    return application, session.channel.address
