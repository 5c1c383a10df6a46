"""The monitored item services (Part 4, 5.13)."""

import struct
from functools import partial
from typing import Any

from asyncua import ua

from opcua_bridge.ua.nodes.nodes import Object, Reports, StatusError
from opcua_bridge.ua.nodes.readable import check_timestamps, find_readable
from opcua_bridge.ua.sessions.audit import Audit
from opcua_bridge.ua.sessions.request import Request, Service
from opcua_bridge.ua.stack.codec import build, encode_extension_object
from opcua_bridge.ua.stack.pacing import paced_map
from opcua_bridge.ua.subscriptions.data_item import DataItem
from opcua_bridge.ua.subscriptions.event_item import EventItem
from opcua_bridge.ua.subscriptions.hub import SubscriptionHub
from opcua_bridge.ua.subscriptions.item import MonitoredItem
from opcua_bridge.ua.subscriptions.pulse_item import PulseItem
from opcua_bridge.ua.subscriptions.services import statuses_of
from opcua_bridge.ua.subscriptions.subscription import Subscription

Codes = ua.StatusCodes

MAX_LINKS = 20_000
_NO_FILTER_RESULT = bytes(3)


class ItemServices:
    def __init__(self, hub: SubscriptionHub, audit: Audit) -> None:
        self._hub, self._audit = hub, audit

    def services(self) -> list[Service]:
        most = self._hub.limits.items_per_call
        return [
            Service(ua.CreateMonitoredItemsRequest, self._create, most),
            Service(ua.ModifyMonitoredItemsRequest, self._modify, most),
            Service(ua.SetMonitoringModeRequest, self._set_mode, most),
            Service(ua.DeleteMonitoredItemsRequest, self._delete, most),
            Service(ua.SetTriggeringRequest, self._set_triggering),
        ]

    async def _create(self, request: Request, parameters: ua.CreateMonitoredItemsParameters) -> Any:
        subscription = self._hub.owned(request.session.id, parameters.SubscriptionId)
        check_timestamps(parameters.TimestampsToReturn)
        denied = []
        created = []

        def create(wanted: ua.MonitoredItemCreateRequest) -> bytes:
            try:
                item = self._new_item(subscription, wanted.ItemToMonitor)
                filter_result = item.configure(wanted.RequestedParameters, parameters.TimestampsToReturn)
                self._hub.add_item(subscription, item)
            except StatusError as error:
                if error.status == Codes.BadUserAccessDenied:
                    denied.append(wanted.ItemToMonitor.NodeId)
                return struct.pack("<II", error.status, 0) + _revised(None, getattr(error, "result", None))
            created.append(item)
            item.set_mode(wanted.MonitoringMode)
            return struct.pack("<II", 0, item.id) + _revised(item, filter_result)

        try:
            results = await paced_map(create, parameters.ItemsToCreate)
        except BaseException:
            # The client will never learn their ids.
            for item in created:
                if item.id in subscription.items:
                    self._hub.delete_item(subscription, item)
            raise
        self._audit.denied(request.party, "subscribe to", denied)
        return build(ua.CreateMonitoredItemsResponse, Results=results)

    def _new_item(self, subscription: Subscription, wanted: ua.ReadValueId) -> MonitoredItem:
        if subscription.is_deleted:
            raise StatusError(Codes.BadSubscriptionIdInvalid)
        space = self._hub.space
        if wanted.AttributeId == ua.AttributeIds.EventNotifier and isinstance(
            node := space.find(wanted.NodeId), Object
        ):
            if node.notifier is Reports.NOTHING:
                raise StatusError(Codes.BadNotReadable)
            has_room = partial(self._hub.has_room_for_filter, subscription)
            return EventItem(subscription, next(subscription.item_ids), node, has_room)
        target = find_readable(space, wanted, subscription.role)
        kind = PulseItem if target.variable.momentary else DataItem
        return kind(subscription, next(subscription.item_ids), target)

    async def _modify(self, request: Request, parameters: ua.ModifyMonitoredItemsParameters) -> Any:
        subscription = self._hub.owned(request.session.id, parameters.SubscriptionId)
        check_timestamps(parameters.TimestampsToReturn)

        def modify(wanted: ua.MonitoredItemModifyRequest) -> bytes:
            try:
                item = find_item(subscription, wanted.MonitoredItemId)
                filter_result = item.configure(wanted.RequestedParameters, parameters.TimestampsToReturn)
            except StatusError as error:
                return struct.pack("<I", error.status) + _revised(None, getattr(error, "result", None))
            return bytes(4) + _revised(item, filter_result)

        return build(
            ua.ModifyMonitoredItemsResponse, Results=await paced_map(modify, parameters.ItemsToModify)
        )

    async def _set_mode(self, request: Request, parameters: ua.SetMonitoringModeParameters) -> Any:
        subscription = self._hub.owned(request.session.id, parameters.SubscriptionId)

        def set_mode(item_id: int) -> None:
            find_item(subscription, item_id).set_mode(parameters.MonitoringMode)

        results = await statuses_of(set_mode, parameters.MonitoredItemIds)
        return ua.SetMonitoringModeResponse(Parameters=ua.SetMonitoringModeResult(results))

    async def _delete(self, request: Request, parameters: ua.DeleteMonitoredItemsParameters) -> Any:
        subscription = self._hub.owned(request.session.id, parameters.SubscriptionId)

        def delete(item_id: int) -> None:
            self._hub.delete_item(subscription, find_item(subscription, item_id))

        return ua.DeleteMonitoredItemsResponse(Results=await statuses_of(delete, parameters.MonitoredItemIds))

    async def _set_triggering(self, request: Request, parameters: ua.SetTriggeringParameters) -> Any:
        subscription = self._hub.owned(request.session.id, parameters.SubscriptionId)
        to_add, to_remove = parameters.LinksToAdd, parameters.LinksToRemove
        if not 0 < len(to_add) + len(to_remove) <= self._hub.limits.items_per_call:
            raise StatusError(Codes.BadTooManyOperations if to_add or to_remove else Codes.BadNothingToDo)
        trigger = find_item(subscription, parameters.TriggeringItemId)
        links = trigger.triggers = trigger.triggers or set()

        def remove(item_id: int) -> None:
            if item_id not in links:
                raise StatusError(Codes.BadMonitoredItemIdInvalid)
            links.remove(item_id)
            subscription.links -= 1

        def add(item_id: int) -> None:
            find_item(subscription, item_id)
            if subscription.links >= MAX_LINKS:
                raise StatusError(Codes.BadTooManyOperations)
            subscription.links += item_id not in links
            links.add(item_id)

        removed = await statuses_of(remove, to_remove)
        result = ua.SetTriggeringResult(AddResults=await statuses_of(add, to_add), RemoveResults=removed)
        return ua.SetTriggeringResponse(Parameters=result)


def find_item(subscription: Subscription, item_id: int) -> MonitoredItem:
    if item_id not in subscription.items:
        raise StatusError(Codes.BadMonitoredItemIdInvalid)
    return subscription.items[item_id]


def _revised(item: MonitoredItem | None, filter_result: object) -> bytes:
    """The end of a result: sampling interval, queue size and the filter's result."""
    numbers = struct.pack("<dI", round(item.interval * 1000, 6), item.queue_size) if item else bytes(12)
    return numbers + (encode_extension_object(filter_result) if filter_result else _NO_FILTER_RESULT)
