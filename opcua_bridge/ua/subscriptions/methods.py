"""The standard methods that act on a subscription."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from asyncua import ua

from opcua_bridge.events import Event
from opcua_bridge.ua.nodes.nodes import Caller, Node, StatusError
from opcua_bridge.ua.stack.pacing import paced_map
from opcua_bridge.ua.subscriptions.event_item import EventItem
from opcua_bridge.ua.subscriptions.hub import SubscriptionHub
from opcua_bridge.ua.subscriptions.item_services import find_item
from opcua_bridge.ua.subscriptions.subscription import Subscription
from opcua_bridge.values import Role

Codes = ua.StatusCodes
Ids = ua.ObjectIds


def bind_subscription_methods(hub: SubscriptionHub, retained_events: Callable[[], Iterable[Event]]) -> None:
    def own(caller: Caller, subscription_id: int) -> Subscription:
        try:
            return hub.owned(caller.session_id, subscription_id)
        except StatusError:
            if subscription_id in hub.subscriptions:
                raise StatusError(
                    Codes.BadUserAccessDenied, "the subscription is another session's"
                ) from None
            raise

    async def refresh(_: Node, arguments: Sequence[Any], caller: Caller) -> Sequence[Any]:
        """ConditionRefresh, and ConditionRefresh2, which names one item."""
        subscription = own(caller, arguments[0])
        chosen = (
            [find_item(subscription, arguments[1])] if len(arguments) > 1 else subscription.items.values()
        )
        items = [item for item in chosen if isinstance(item, EventItem)]
        if not items:
            raise StatusError(Codes.BadMonitoredItemIdInvalid if len(arguments) > 1 else Codes.BadNothingToDo)
        if any(item.is_refreshing for item in items):
            raise StatusError(Codes.BadRefreshInProgress)
        start = Event("RefreshStartEventType", "", "Refresh starts", 1)
        end = Event("RefreshEndEventType", "", "Refresh ends", 1)
        # Asked anew for each item, as a condition may change between two slices.
        await paced_map(lambda item: item.refresh(start, retained_events(), end), items)
        return ()

    async def list_items(_: Node, arguments: Sequence[Any], caller: Caller) -> Sequence[Any]:
        items = own(caller, arguments[0]).items
        return list(items), [int.from_bytes(item.handle, "little") for item in items.values()]

    async def resend(_: Node, arguments: Sequence[Any], caller: Caller) -> Sequence[Any]:
        own(caller, arguments[0]).resend_values()
        return ()

    hub.space.bind_method(Ids.ConditionType_ConditionRefresh, refresh, Role.VIEWER)
    hub.space.bind_method(Ids.ConditionType_ConditionRefresh2, refresh, Role.VIEWER)
    hub.space.bind_method(Ids.Server_GetMonitoredItems, list_items, Role.VIEWER, once=True)
    hub.space.bind_method(Ids.Server_ResendData, resend, Role.VIEWER, once=True)
