"""The OPC UA server: puts the parts together, listens, and stops cleanly."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Iterable, Sequence
from datetime import UTC, datetime
from functools import partial
from typing import NamedTuple
from urllib.parse import urlsplit

from asyncua import ua

from opcua_bridge.events import Event, EventBus
from opcua_bridge.files.problems import InputError
from opcua_bridge.listener import Listener
from opcua_bridge.security import certificates, local
from opcua_bridge.security.identity import Identity, is_wildcard, load_identity, own_identity
from opcua_bridge.site.addresses import is_loopback
from opcua_bridge.ua.events.fields import model_change_event
from opcua_bridge.ua.nodes.address_space import AddressSpace, at_or_under
from opcua_bridge.ua.services import server_object
from opcua_bridge.ua.services.browse import BrowseService
from opcua_bridge.ua.services.call import CallService
from opcua_bridge.ua.services.discovery import Discovery
from opcua_bridge.ua.services.dispatch import Dispatcher
from opcua_bridge.ua.services.operations import Operations
from opcua_bridge.ua.services.read import ReadService
from opcua_bridge.ua.services.sessions import Sessions
from opcua_bridge.ua.services.write import WriteService
from opcua_bridge.ua.sessions.audit import Audit
from opcua_bridge.ua.sessions.counters import Counters
from opcua_bridge.ua.sessions.gate import Gate
from opcua_bridge.ua.sessions.options import ServerOptions
from opcua_bridge.ua.sessions.request import Service
from opcua_bridge.ua.stack.channel import ChannelSettings, stream_protocol
from opcua_bridge.ua.stack.codec import build
from opcua_bridge.ua.subscriptions.hub import SubscriptionHub
from opcua_bridge.ua.subscriptions.item_services import ItemServices
from opcua_bridge.ua.subscriptions.methods import bind_subscription_methods
from opcua_bridge.ua.subscriptions.services import SubscriptionServices

log = logging.getLogger(__name__)

_SWEEP_PERIOD = 0.25
_FILE_PERIOD = 1.0
_DAY = 86_400


class Statistics(NamedTuple):
    connections: int
    sessions: int
    subscriptions: int
    monitored_items: int
    pending_operations: int
    totals: Counters


class _Running(NamedTuple):
    listener: Listener
    dispatcher: Dispatcher
    sessions: Sessions
    gate: Gate
    identity: Identity


class UaServer:
    def __init__(self, options: ServerOptions, events: EventBus) -> None:
        self.options, self.events = options, events
        self.space = AddressSpace()
        self.endpoint = options.endpoint
        """After `start`, with the port that is really in use."""
        self.retained_events: Callable[[], Iterable[Event]] = tuple
        """The latest event of each condition that is still of interest, for ConditionRefresh."""
        self.report_expiry: Callable[[str | None], None] = lambda notice: None
        """Called at the start and every day, with a notice if the certificate expires soon, or else None."""
        limits = options.limits
        self.audit = Audit(events, wait=limits.audit_wait)
        self._counters = Counters()
        self._operations = Operations(limits, self.audit)
        self._hub = SubscriptionHub(self.space, limits, self._counters)
        self._running: _Running | None = None
        self._housekeeping: asyncio.Task[None] | None = None
        self.services: list[Service] = [
            *ReadService(self.space, limits, self.audit).services(),
            *BrowseService(self.space, limits).services(),
            *WriteService(self.space, limits, self._operations).services(),
            *CallService(self.space, limits, self._operations).services(),
            *SubscriptionServices(self._hub, self.audit).services(),
            *ItemServices(self._hub, self.audit).services(),
        ]
        """Those for sessions that are logged in. More may be added before `start`."""
        self._status = server_object.ServerStatus(self.space)
        server_object.publish_capabilities(self.space, limits)
        server_object.publish_diagnostics(self.space, self._diagnostics)
        bind_subscription_methods(self._hub, lambda: self.retained_events())
        events.listen(self._hub.on_event)

    async def model_changed(
        self, gone: Sequence[str] = (), new: Sequence[str] = (), renewed: Sequence[str] = ()
    ) -> None:
        """The nodes at and under these NodeIds of ours have just been removed, added or made anew."""
        if gone or new or renewed:
            self.space.revise(at_or_under(gone))
            await self._hub.bind_again(at_or_under([*gone, *new, *renewed]))
            self.events.emit(model_change_event(gone, new, renewed))

    def problem(self) -> str | None:
        """Why clients cannot connect at present."""
        return self._running.listener.problem if self._running else None

    def statistics(self) -> Statistics:
        running = self._running
        return Statistics(
            connections=running.dispatcher.connection_count if running else 0,
            sessions=sum(session.user is not None for session in running.sessions) if running else 0,
            subscriptions=len(self._hub.subscriptions),
            monitored_items=self._hub.items.used,
            pending_operations=len(self._operations),
            totals=self._counters,
        )

    async def start(self) -> None:
        """Raises InputError for a certificate or state file that cannot be used, or ListenError."""
        options, limits = self.options, self.options.limits
        url = urlsplit(options.endpoint)
        host, port = url.hostname, url.port
        assert host and port is not None, "the site's loader fills in both"
        try:
            identity = await asyncio.to_thread(self._load_identity, host)
            gate = await asyncio.to_thread(Gate, options, identity, self.audit)
        except OSError as error:
            raise InputError.at(options.state_dir, 0, f"cannot be written: {error.strerror}") from None
        self.audit.server_uri = identity.application_uri
        server_object.publish_namespaces(self.space, identity.application_uri, self._status)
        discovery = Discovery(options, identity)
        sessions = Sessions(limits, identity, gate, discovery, self._hub, self.audit, self._counters)
        settings = ChannelSettings(
            identity,
            discovery.policies,
            gate.admit,
            limits.request_bytes,
            limits.request_bytes_before_login,
            limits.response_bytes,
            limits.unsent_bytes,
            asyncio.Lock(),
        )
        services = [*discovery.services(), *sessions.services(), *self.services]
        dispatcher = Dispatcher(
            settings, services, limits, sessions, self.audit, self._counters, self.space.stop_names
        )
        protocol = partial(stream_protocol, dispatcher.serve)
        listener = await Listener.open("The OPC UA server", host, port, protocol, "server: endpoint")
        netloc = f"{url.netloc.rpartition(':')[0]}:{listener.port}"
        self.endpoint = discovery.endpoint = url._replace(netloc=netloc).geturl()
        # Only now: a second bridge that cannot listen must not replace the credentials of the first.
        gate.publish_credentials(self.endpoint)
        log.info(identity.introduction)
        self._running = _Running(listener, dispatcher, sessions, gate, identity)
        self._housekeeping = asyncio.create_task(self._keep_house(self._running))
        self._warn_of_setup(host, gate, identity)
        self._check_expiry(identity)

    async def stop(self) -> None:
        """Answer the writes under way, tell the clients, and close. A server starts only once."""
        running, housekeeping, self._housekeeping = self._running, self._housekeeping, None
        if running is None or housekeeping is None:
            return
        housekeeping.cancel()
        await running.listener.close()
        self._status.state = ua.ServerState.Shutdown
        await self._operations.stop()
        await running.dispatcher.finish_requests(timeout=0.5)
        await self._hub.shut_down()
        await running.dispatcher.close_all()
        await asyncio.wait([housekeeping])
        self.audit.close()
        self._running = None
        local.withdraw_credentials(self.options.state_dir)

    def _load_identity(self, host: str) -> Identity:
        options = self.options
        options.state_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        if options.certificate and options.private_key:
            return load_identity(options.certificate, options.private_key)
        if given := options.certificate or options.private_key:
            raise InputError.at(given, 0, "a certificate and its private key must be given together")
        return own_identity(options.state_dir, [host, *options.hostnames])

    def _warn_of_setup(self, host: str, gate: Gate, identity: Identity) -> None:
        options = self.options
        if not options.encrypted and not is_loopback(host):
            log.warning(
                "security: none on %s: anyone on this network can read, alter and replay what clients do",
                self.endpoint,
            )
        if options.anonymous is None and not gate.has_accounts:
            log.warning(
                "No one can log in yet. Add an account: opcua-bridge users add SITE NAME --role operator"
            )
        if options.encrypted and not gate.has_trusted_clients:
            log.warning(
                "No client is trusted yet. Let yours try to connect once, then run: "
                "opcua-bridge trust list SITE, and opcua-bridge trust accept SITE ID"
            )
        names = {name.lower() for name in (host, *options.hostnames) if not is_wildcard(name)}
        if options.encrypted and (missing := sorted(names - certificates.host_names(identity.certificate))):
            cure = "have it issued again" if options.certificate else "delete it and restart to get a new one"
            log.warning(
                "The certificate %s does not name %s, so clients may refuse it; %s",
                identity.path,
                ", ".join(missing),
                cure,
            )

    def _check_expiry(self, identity: Identity) -> None:
        if notice := identity.expiry_notice(datetime.now(UTC)):
            log.warning(notice)
        self.report_expiry(notice)

    async def _keep_house(self, running: _Running) -> None:
        async def sweep() -> None:
            for part in (running.sessions, running.dispatcher, self._hub):
                part.sweep()
            self.audit.summarise()

        async def watch_files() -> None:
            await running.gate.reload()
            running.gate.log_new_warnings()
            for event in await running.gate.access_changes():
                self.events.emit(event)

        async def check_expiry() -> None:
            self._check_expiry(running.identity)

        # Each has its own task, so that a disk that hangs does not hold up the sweep.
        await asyncio.gather(
            _repeat(sweep, _SWEEP_PERIOD),
            _repeat(watch_files, _FILE_PERIOD),
            _repeat(check_expiry, _DAY, _DAY),
        )

    def _diagnostics(self) -> ua.ServerDiagnosticsSummaryDataType:
        now, totals = self.statistics(), self._counters
        return build(
            ua.ServerDiagnosticsSummaryDataType,
            CurrentSessionCount=now.sessions,
            CumulatedSessionCount=totals.sessions,
            SecurityRejectedSessionCount=totals.sessions_rejected_for_security,
            RejectedSessionCount=totals.sessions_rejected,
            SessionTimeoutCount=totals.sessions_timed_out,
            SessionAbortCount=totals.sessions_aborted,
            CurrentSubscriptionCount=now.subscriptions,
            CumulatedSubscriptionCount=totals.subscriptions,
            PublishingIntervalCount=len({each.interval for each in self._hub.subscriptions.values()}),
            SecurityRejectedRequestsCount=totals.requests_rejected_for_security % 2**32,
            RejectedRequestsCount=totals.requests_rejected % 2**32,
        )


async def _repeat(chore: Callable[[], Awaitable[None]], period: float, delay: float = 0) -> None:
    await asyncio.sleep(delay)
    while True:
        try:
            await chore()
        except Exception:
            log.exception("The server's housekeeping failed")
        await asyncio.sleep(period)
