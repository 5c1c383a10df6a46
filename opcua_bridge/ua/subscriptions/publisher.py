"""Pairs one session's Publish requests with its subscriptions' messages."""

import asyncio
import struct
import time
from collections import deque
from collections.abc import Collection

from asyncua import ua

from opcua_bridge.ua.sessions.options import KIB, Limits
from opcua_bridge.ua.sessions.request import Request
from opcua_bridge.ua.sessions.session import Session
from opcua_bridge.ua.stack.pacing import Pacer
from opcua_bridge.ua.subscriptions.subscription import Subscription

Codes = ua.StatusCodes

_MESSAGE_BYTES = 128 * KIB


class Turns:
    """Lets the sessions send in rotation, for a slice of each turn of the loop, however many are due."""

    def __init__(self) -> None:
        self._waiting: dict[Publisher, None] = {}
        self._is_scheduled = False
        self.progress = asyncio.Event()
        """Set after each slice."""

    def add(self, publisher: "Publisher") -> None:
        self._waiting[publisher] = None
        if not self._is_scheduled:
            self._is_scheduled = True
            asyncio.get_running_loop().call_soon(self._run, None)

    def _run(self, pacer: Pacer | None) -> None:
        if pacer:
            pacer.begin_slice()
        pacer = pacer or Pacer()
        try:
            while self._waiting:
                publisher = next(iter(self._waiting))
                del self._waiting[publisher]
                publisher.send_one()
                if pacer.is_over:
                    break
        finally:
            self.progress.set()
            self._is_scheduled = bool(self._waiting)
            if self._waiting:
                pacer.end_slice()
                asyncio.get_running_loop().call_soon(self._run, pacer)


class Publisher:
    def __init__(self, session: Session, limits: Limits, turns: Turns) -> None:
        self.session = session
        self.subscriptions: dict[int, Subscription] = {}
        self._limits = limits
        self._requests: dict[Request, list[int]] = {}
        """Each with the results of its acknowledgements."""
        self._due: dict[Subscription, None] = {}
        self._notices: deque[tuple[int, bytes]] = deque(maxlen=limits.subscriptions_per_session)
        self._turns = turns

    @property
    def has_requests(self) -> bool:
        return bool(self._requests) and not self.session.channel.congested

    @property
    def has_unsent(self) -> bool:
        return bool(self._due or self._notices) and not self.session.channel.closed

    def attach(self, subscription: Subscription) -> None:
        self.subscriptions[subscription.id] = subscription
        subscription.publisher = self

    def detach(self, subscription: Subscription, status: int | None = None) -> None:
        """Take the subscription from this session. If a status is given, the client is sent it."""
        del self.subscriptions[subscription.id]
        self._due.pop(subscription, None)
        subscription.publisher = None
        if status is not None:
            self._notices.append((subscription.id, subscription.status_message(status)))
        self._turns.add(self)

    def add_request(self, request: Request, results: list[int]) -> None:
        if len(self._requests) >= self._limits.publish_requests:
            self._take_request()[0].fail(Codes.BadTooManyPublishRequests)
        self._requests[request] = results
        self.session.requests[request] = lambda: self._requests.pop(request, None)
        for subscription in self.subscriptions.values():
            subscription.renew_lifetime()
        self._turns.add(self)

    def offer(self, subscription: Subscription) -> None:
        """Note that the subscription has a message to send."""
        self._due[subscription] = None
        self._turns.add(self)

    def expire_requests(self) -> None:
        now = time.monotonic()
        for request in [r for r in self._requests if r.patience and now - r.arrived > r.patience]:
            del self._requests[request]
            request.fail(Codes.BadTimeout)

    def _take_request(self) -> tuple[Request, list[int]]:
        request = next(iter(self._requests))
        return request, self._requests.pop(request)

    def send_one(self) -> None:
        if not self.subscriptions and not self._notices:
            while self._requests:
                self._take_request()[0].fail(Codes.BadNoSubscription)
        if not (self.has_unsent and self.has_requests):
            return
        request, results = self._take_request()
        if self._notices:
            subscription_id, message = self._notices.popleft()
            _answer(request, results, subscription_id, (), False, message)
        else:
            subscription = max(self._due, key=lambda due: due.priority)
            del self._due[subscription]
            message = subscription.next_message(min(_MESSAGE_BYTES, request.max_response_bytes // 2))
            if more := subscription.has_notifications:
                self._due[subscription] = None
            _answer(request, results, subscription.id, subscription.unacknowledged, more, message)
        if self._requests and (self.has_unsent or not self.subscriptions):
            self._turns.add(self)


def _answer(
    request: Request,
    results: list[int],
    subscription_id: int,
    available: Collection[int],
    more: bool,
    message: bytes,
) -> None:
    before = struct.pack(f"<Ii{len(available)}I?", subscription_id, len(available), *available, more)
    after = struct.pack(f"<i{len(results)}Ii", len(results), *results, 0)
    request.respond(ua.ObjectIds.PublishResponse_Encoding_DefaultBinary, before + message + after)
