"""A subscription: its publishing cycle, and the messages that it has sent."""

import asyncio
import itertools
import math
import struct
import time
from collections.abc import Callable
from typing import NamedTuple, Protocol

from asyncua import ua
from cryptography import x509

from opcua_bridge.security.accounts import ANONYMOUS
from opcua_bridge.ua.nodes.variants import ticks
from opcua_bridge.ua.sessions.counters import Counters
from opcua_bridge.ua.sessions.session import Session
from opcua_bridge.ua.sessions.shares import Client, Quota
from opcua_bridge.ua.stack.codec import encode_array
from opcua_bridge.ua.subscriptions.data_item import DataItem
from opcua_bridge.ua.subscriptions.item import Outbox
from opcua_bridge.ua.subscriptions.sampling import Sampling
from opcua_bridge.values import Role

Ids = ua.ObjectIds

_LAST_SEQUENCE_NUMBER = 0xFFFFFFFF
_DEFAULT_KEEP_ALIVE_COUNT = 3
_SHARE_OF_RETAINED = 1 / 1000


class Owner(NamedTuple):
    user: str
    role: Role
    certificate: x509.Certificate | None
    application_uri: str

    @classmethod
    def of(cls, session: Session) -> "Owner":
        return cls(session.user_name, session.role, session.certificate, session.application_uri)

    def may_pass_to(self, other: "Owner") -> bool:
        """A user may move to another machine. Anonymous users are told apart by their application."""
        if self.user == ANONYMOUS:
            return self == other
        return self.user == other.user and other.role >= self.role


class Outlet(Protocol):
    """The session through which a subscription's messages leave."""

    session: Session

    @property
    def has_requests(self) -> bool: ...
    def offer(self, subscription: "Subscription") -> None: ...
    def detach(self, subscription: "Subscription", status: int | None = None) -> None: ...


class Commons(NamedTuple):
    """What all subscriptions of a server share."""

    sampling: Sampling
    counters: Counters
    retained_bytes: Quota
    expire: Callable[["Subscription"], None]


class Subscription(Outbox):
    def __init__(self, commons: Commons, subscription_id: int, session: Session) -> None:
        super().__init__(commons.sampling, session.role)
        self._commons, self.id = commons, subscription_id
        self.owner = Owner.of(session)
        self.client: Client = session.client
        """Whose shares it uses."""
        self.publisher: Outlet | None = None
        """None while it waits to be transferred, after its session has ended."""
        self.item_ids = itertools.count(1)
        self.links = 0
        """How many triggering links its items have."""
        self.enabled = True
        self.priority = 0
        self.keep_alive_count = self.lifetime_count = 0
        self.unacknowledged: dict[int, bytes] = {}
        self.is_deleted = False
        self.unacknowledged_bytes = 0
        self._max_notifications = 0
        self._sequence_number = 1
        self._cycles_to_keep_alive = 0
        self._timer: asyncio.TimerHandle | None = None
        self._expires = math.inf

    def configure(
        self, parameters: ua.CreateSubscriptionParameters | ua.ModifySubscriptionParameters
    ) -> None:
        limits = self.sampling.limits
        asked = parameters.RequestedPublishingInterval / 1000
        shortest, longest = limits.publishing_interval
        self.interval = min(asked, longest) if asked > shortest else shortest
        # The lifetime has a floor, so that a short break in the link never costs a subscription.
        fewest, most = (math.ceil(seconds / self.interval) for seconds in limits.subscription_lifetime)
        self.keep_alive_count = min(
            parameters.RequestedMaxKeepAliveCount or _DEFAULT_KEEP_ALIVE_COUNT, most // 3 or 1
        )
        self.lifetime_count = max(
            min(parameters.RequestedLifetimeCount, most), fewest, 3 * self.keep_alive_count
        )
        most = limits.notifications_per_message
        self._max_notifications = min(parameters.MaxNotificationsPerPublish or most, most)
        self.priority = parameters.Priority
        self._cycles_to_keep_alive = min(self._cycles_to_keep_alive, self.keep_alive_count)
        self.renew_lifetime()
        self._schedule(time.monotonic() + self.interval)

    def renew_lifetime(self) -> None:
        self._expires = time.monotonic() + self.lifetime_count * self.interval

    def stop(self) -> None:
        self.is_deleted = True
        if self._timer:
            self._timer.cancel()
        for number in list(self.unacknowledged):
            self.acknowledge(number)

    def _schedule(self, when: float) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_at(when, self._cycle, when)

    def _cycle(self, planned: float) -> None:
        now = time.monotonic()
        self._timer = None
        self._schedule(planned + self.interval if planned + self.interval > now else now + self.interval)
        publisher = self.publisher
        if publisher and publisher.has_requests:
            self.renew_lifetime()
        elif now > self._expires:
            self._commons.expire(self)
            return
        self._cycles_to_keep_alive -= 1
        if publisher and (self.has_notifications or self._cycles_to_keep_alive <= 0):
            publisher.offer(self)

    @property
    def is_abandoned(self) -> bool:
        return self.publisher is None or self.publisher.session.is_abandoned

    @property
    def has_notifications(self) -> bool:
        return self.enabled and bool(self.ready)

    def resend_values(self) -> None:
        for item in self.items.values():
            if isinstance(item, DataItem):
                item.resend()

    def acknowledge(self, sequence_number: int) -> bool:
        size = len(self.unacknowledged.pop(sequence_number, b""))
        self.unacknowledged_bytes -= size
        self._commons.retained_bytes.add(self.client, -size)
        return size > 0

    def next_message(self, size: int) -> bytes:
        """An encoded NotificationMessage of about `size` bytes at most; a keep-alive if there is no news."""
        self._cycles_to_keep_alive = self.keep_alive_count
        self.renew_lifetime()
        if not self.has_notifications:
            return self._message([])
        values, events = self._take_notifications(size)
        parts = []
        if values:
            no_diagnostics = bytes(4)
            parts.append(
                _wrap(
                    Ids.DataChangeNotification_Encoding_DefaultBinary, encode_array(values) + no_diagnostics
                )
            )
        if events:
            parts.append(_wrap(Ids.EventNotificationList_Encoding_DefaultBinary, encode_array(events)))
        self._commons.counters.notifications += len(values) + len(events)
        message = self._message(parts)
        self._retain(message)
        self._sequence_number = self._sequence_number % _LAST_SEQUENCE_NUMBER + 1
        return message

    def status_message(self, status: int) -> bytes:
        """Says why it leaves a session. That uses up no sequence number, as another session may carry on."""
        notice = _wrap(Ids.StatusChangeNotification_Encoding_DefaultBinary, struct.pack("<Ix", status))
        return self._message([notice])

    def _message(self, parts: list[bytes]) -> bytes:
        return struct.pack("<Iq", self._sequence_number, ticks(time.time())) + encode_array(parts)

    def _take_notifications(self, size: int) -> tuple[list[bytes], list[bytes]]:
        values: list[bytes] = []
        events: list[bytes] = []
        count = self._max_notifications
        for item in list(itertools.islice(self.ready, count)):
            size -= item.take(
                values if isinstance(item, DataItem) else events, count - len(values) - len(events), size
            )
            del self.ready[item]
            if item.queue:
                self.ready[item] = None  # behind the others, so that a busy item cannot starve them
            if size <= 0 or len(values) + len(events) >= count:
                break
        return values, events

    def _retain(self, message: bytes) -> None:
        quota, kept = self._commons.retained_bytes, self.unacknowledged
        kept[self._sequence_number] = message
        self.unacknowledged_bytes += len(message)
        quota.add(self.client, len(message))
        # When a client's share is used up, its subscriptions that never acknowledge give way.
        while len(kept) > self.sampling.limits.unacknowledged_messages or (
            len(kept) > 1
            and self.unacknowledged_bytes > quota.limit * _SHARE_OF_RETAINED
            and not quota.allows(self.client, 0)
        ):
            self.acknowledge(next(iter(kept)))


def _wrap(encoding_id: int, body: bytes) -> bytes:
    """An ExtensionObject."""
    return struct.pack("<BxHBi", 1, encoding_id, 1, len(body)) + body
