"""All subscriptions of a server: who owns them, and what they may use between them."""

import asyncio
import contextlib
import itertools
import logging
import secrets
from collections.abc import Callable
from typing import Any

from asyncua import ua

from opcua_bridge.events import Event
from opcua_bridge.ua.nodes.address_space import AddressSpace
from opcua_bridge.ua.nodes.nodes import StatusError
from opcua_bridge.ua.sessions.counters import Counters
from opcua_bridge.ua.sessions.options import Limits
from opcua_bridge.ua.sessions.session import Session
from opcua_bridge.ua.sessions.shares import Client, Quota
from opcua_bridge.ua.stack.pacing import paced_map
from opcua_bridge.ua.subscriptions.data_item import DataItem
from opcua_bridge.ua.subscriptions.event_item import EventItem
from opcua_bridge.ua.subscriptions.item import Mode, MonitoredItem
from opcua_bridge.ua.subscriptions.publisher import Publisher, Turns
from opcua_bridge.ua.subscriptions.sampling import Sampling
from opcua_bridge.ua.subscriptions.subscription import Commons, Owner, Subscription

log = logging.getLogger(__name__)
Codes = ua.StatusCodes

FAREWELL_TIME = 0.5
_DELETE_AT_ONCE = 200


class SubscriptionHub:
    def __init__(self, space: AddressSpace, limits: Limits, counters: Counters) -> None:
        self.space, self.limits = space, limits
        self.subscriptions: dict[int, Subscription] = {}
        self.items = Quota(limits.monitored_items)
        self._subscription_quota, self._event_quota = Quota(limits.subscriptions), Quota(limits.event_items)
        self._event_items: dict[EventItem, Subscription] = {}
        self._commons = Commons(
            Sampling(space, limits),
            counters,
            Quota(limits.unacknowledged_bytes),
            lambda subscription: self.delete(subscription, Codes.BadTimeout),
        )
        self._publishers: dict[ua.NodeId, Publisher] = {}
        self._turns = Turns()
        self._clearing: set[asyncio.Task[Any]] = set()
        # A client that comes back after a restart must not find its old id in use.
        self._ids = itertools.count(secrets.randbelow(1 << 30) + 1)

    def publisher(self, session: Session) -> Publisher:
        if session.id not in self._publishers:
            self._publishers[session.id] = Publisher(session, self.limits, self._turns)
        return self._publishers[session.id]

    def has_subscriptions(self, session: Session) -> bool:
        return session.id in self._publishers and bool(self._publishers[session.id].subscriptions)

    def owned(self, session_id: ua.NodeId, subscription_id: int) -> Subscription:
        publisher = self._publishers.get(session_id)
        subscription = publisher.subscriptions.get(subscription_id) if publisher else None
        if subscription is None:
            raise StatusError(Codes.BadSubscriptionIdInvalid)
        subscription.renew_lifetime()
        return subscription

    def create(self, session: Session) -> Subscription:
        publisher = self._publisher_with_room(session)
        if not self._make_room(self._subscription_quota, session.client, lambda _: True):
            raise StatusError(Codes.BadTooManySubscriptions)
        subscription = Subscription(self._commons, next(self._ids), session)
        self.subscriptions[subscription.id] = subscription
        self._charge(subscription, 1)
        self._commons.counters.subscriptions += 1
        publisher.attach(subscription)
        return subscription

    def transfer(self, subscription_id: int, session: Session) -> Subscription:
        subscription = self.subscriptions.get(subscription_id)
        if subscription is None:
            raise StatusError(Codes.BadSubscriptionIdInvalid)
        if not subscription.owner.may_pass_to(Owner.of(session)):
            raise StatusError(Codes.BadUserAccessDenied)
        if subscription.publisher is not self.publisher(session):
            publisher = self._publisher_with_room(session)
            if subscription.publisher:
                subscription.publisher.detach(subscription, Codes.GoodSubscriptionTransferred)
            publisher.attach(subscription)
            self.user_changed(session)
        subscription.renew_lifetime()
        return subscription

    def user_changed(self, session: Session) -> None:
        for subscription in self.publisher(session).subscriptions.values():
            subscription.owner, subscription.role = Owner.of(session), session.role
            for item in self._event_items_of(subscription):
                item.filter.role = session.role
            self._charge(subscription, -1)
            subscription.client = session.client
            self._charge(subscription, 1)

    def release(self, session: Session, delete: bool) -> None:
        """The session has ended. Subscriptions that are not deleted can be transferred while they live."""
        if publisher := self._publishers.pop(session.id, None):
            for subscription in list(publisher.subscriptions.values()):
                if delete:
                    self.delete(subscription)
                else:
                    publisher.detach(subscription)
            self._turns.progress.set()  # a shutdown need not wait for this session any longer

    def delete(self, subscription: Subscription, status: int | None = None) -> None:
        del self.subscriptions[subscription.id]
        subscription.stop()
        if subscription.publisher:
            subscription.publisher.detach(subscription, status)
        self._charge(subscription, -1)
        for event_item in self._event_items_of(subscription):
            del self._event_items[event_item]
        items = list(subscription.items.values())
        subscription.items.clear()
        for item in items[:_DELETE_AT_ONCE]:
            item.set_mode(Mode.Disabled)
        if rest := items[_DELETE_AT_ONCE:]:
            task = asyncio.create_task(paced_map(lambda item: item.set_mode(Mode.Disabled), rest))
            self._clearing.add(task)
            task.add_done_callback(self._clearing.discard)

    def add_item(self, subscription: Subscription, item: MonitoredItem) -> None:
        client = subscription.client
        fits = self._make_room(self.items, client, lambda other: other.items and other is not subscription)
        if fits and isinstance(item, EventItem):
            fits = self._make_room(
                self._event_quota,
                client,
                lambda other: other is not subscription and self._event_items_of(other),
            )
        if not fits:
            raise StatusError(Codes.BadTooManyMonitoredItems)
        subscription.items[item.id] = item
        self.items.add(client)
        if isinstance(item, EventItem):
            self._event_items[item] = subscription
            self._event_quota.add(client)

    def delete_item(self, subscription: Subscription, item: MonitoredItem) -> None:
        del subscription.items[item.id]
        subscription.links -= len(item.triggers or ())
        self.items.add(subscription.client, -1)
        if isinstance(item, EventItem):
            del self._event_items[item]
            self._event_quota.add(subscription.client, -1)
        item.set_mode(Mode.Disabled)

    def has_room_for_filter(self, subscription: Subscription, item: EventItem, weight: int) -> bool:
        """An event passes all the filters on an object without a pause, so their total weight is limited."""
        quota = Quota(self.limits.filter_operands_per_notifier)
        for other, owner in self._event_items.items():
            if other is not item and other.notifier.node_id == item.notifier.node_id:
                quota.add(owner.client, other.filter.weight)
        return not weight or quota.allows(subscription.client, weight)

    async def bind_again(self, is_changed: Callable[[ua.NodeId], bool]) -> None:
        """Let the items on changed nodes find them anew. Items on events go by their device's name."""

        def bind(item: MonitoredItem) -> None:
            if isinstance(item, DataItem) and is_changed(item.variable.node_id):
                item.bind_again()

        self._commons.sampling.forget_nodes()
        await paced_map(bind, [item for each in self.subscriptions.values() for item in each.items.values()])

    def on_event(self, event: Event) -> None:
        for item in self._event_items:
            try:
                item.offer(event)
            except Exception:
                log.exception("A client's event filter failed")

    def sweep(self) -> None:
        for publisher in self._publishers.values():
            publisher.expire_requests()
        limits, backlog = self.limits, Quota(self.limits.backlog)
        for subscription in self.subscriptions.values():
            backlog.add(subscription.client, subscription.backlog)
        # When a client's share is used up, only its subscriptions that are far behind lose values.
        for subscription in self.subscriptions.values():
            is_short = not backlog.allows(subscription.client, 0)
            subscription.backlog_room = limits.backlog // limits.subscriptions if is_short else limits.backlog

    async def shut_down(self) -> None:
        """Send what is queued, the server's new state included, and then say why nothing more will come."""
        self._commons.sampling.wake_ups.ring_all()
        for subscription in self.subscriptions.values():
            if subscription.publisher and subscription.has_notifications:
                subscription.publisher.offer(subscription)
        await self._wait_until_sent()
        for subscription in list(self.subscriptions.values()):
            self.delete(subscription, Codes.BadShutdown)
        await self._wait_until_sent()
        await asyncio.gather(*self._clearing)

    async def _wait_until_sent(self) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(FAREWELL_TIME):
                while any(publisher.has_unsent for publisher in self._publishers.values()):
                    self._turns.progress.clear()
                    await self._turns.progress.wait()

    def _publisher_with_room(self, session: Session) -> Publisher:
        publisher = self.publisher(session)
        if len(publisher.subscriptions) >= self.limits.subscriptions_per_session:
            raise StatusError(Codes.BadTooManySubscriptions)
        return publisher

    def _event_items_of(self, subscription: Subscription) -> list[EventItem]:
        return [item for item, owner in self._event_items.items() if owner is subscription]

    def _charge(self, subscription: Subscription, sign: int) -> None:
        """Add all that a subscription holds to its client's shares, or with -1 give it back."""
        for quota, amount in (
            (self._subscription_quota, 1),
            (self.items, len(subscription.items)),
            (self._event_quota, len(self._event_items_of(subscription))),
            (self._commons.retained_bytes, subscription.unacknowledged_bytes),
        ):
            quota.add(subscription.client, sign * amount)

    def _make_room(self, quota: Quota, client: Client, helps: Callable[[Subscription], object]) -> bool:
        """Delete abandoned subscriptions, of those that `helps` accepts, until the quota allows one more."""
        while not quota.allows(client):
            left = (each for each in self.subscriptions.values() if each.is_abandoned and helps(each))
            subscription = quota.to_free(client, ((each, each.client) for each in left))
            if subscription is None:
                return False
            self.delete(subscription, Codes.BadTimeout)
        return True
