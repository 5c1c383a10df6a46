"""The subscription services (Part 4, 5.14)."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from asyncua import ua

from opcua_bridge.ua.nodes.nodes import StatusError
from opcua_bridge.ua.sessions.audit import Audit
from opcua_bridge.ua.sessions.request import Request, Service
from opcua_bridge.ua.stack.codec import build, status_code
from opcua_bridge.ua.stack.pacing import paced_map
from opcua_bridge.ua.subscriptions.hub import SubscriptionHub
from opcua_bridge.ua.subscriptions.subscription import Subscription

Codes = ua.StatusCodes
Item = TypeVar("Item")


async def statuses_of(action: Callable[[Item], object], items: Iterable[Item]) -> list[ua.StatusCode]:
    def attempt(item: Item) -> ua.StatusCode:
        try:
            action(item)
        except StatusError as error:
            return status_code(error.status)
        return status_code(0)

    return await paced_map(attempt, items)


class SubscriptionServices:
    def __init__(self, hub: SubscriptionHub, audit: Audit) -> None:
        self._hub, self._audit = hub, audit

    def services(self) -> list[Service]:
        most = self._hub.limits.subscriptions
        return [
            Service(ua.CreateSubscriptionRequest, self._create),
            Service(ua.ModifySubscriptionRequest, self._modify),
            Service(ua.SetPublishingModeRequest, self._set_publishing_mode, most),
            Service(ua.DeleteSubscriptionsRequest, self._delete, most),
            Service(ua.TransferSubscriptionsRequest, self._transfer),
            Service(ua.PublishRequest, self._publish),
            Service(ua.RepublishRequest, self._republish),
        ]

    async def _create(self, request: Request, parameters: ua.CreateSubscriptionParameters) -> Any:
        subscription = self._hub.create(request.session)
        subscription.enabled = bool(parameters.PublishingEnabled)
        subscription.configure(parameters)
        result = build(ua.CreateSubscriptionResult, SubscriptionId=subscription.id, **_revised(subscription))
        return ua.CreateSubscriptionResponse(Parameters=result)

    async def _modify(self, request: Request, parameters: ua.ModifySubscriptionParameters) -> Any:
        subscription = self._hub.owned(request.session.id, parameters.SubscriptionId)
        subscription.configure(parameters)
        return ua.ModifySubscriptionResponse(
            Parameters=build(ua.ModifySubscriptionResult, **_revised(subscription))
        )

    async def _set_publishing_mode(self, request: Request, parameters: ua.SetPublishingModeParameters) -> Any:
        def set_mode(subscription_id: int) -> None:
            self._hub.owned(request.session.id, subscription_id).enabled = bool(parameters.PublishingEnabled)

        results = await statuses_of(set_mode, parameters.SubscriptionIds)
        return ua.SetPublishingModeResponse(Parameters=ua.SetPublishingModeResult(results))

    async def _delete(self, request: Request, parameters: ua.DeleteSubscriptionsParameters) -> Any:
        def delete(subscription_id: int) -> None:
            self._hub.delete(self._hub.owned(request.session.id, subscription_id))

        return ua.DeleteSubscriptionsResponse(Results=await statuses_of(delete, parameters.SubscriptionIds))

    async def _transfer(self, request: Request, parameters: ua.TransferSubscriptionsParameters) -> Any:
        ids = parameters.SubscriptionIds
        if not 0 < len(ids) <= self._hub.limits.subscriptions:
            raise StatusError(Codes.BadTooManyOperations if ids else Codes.BadNothingToDo)

        def transfer(subscription_id: int) -> ua.TransferResult:
            try:
                subscription = self._hub.transfer(subscription_id, request.session)
            except StatusError as error:
                if error.status == Codes.BadUserAccessDenied:
                    what = "tried to take over the subscription of another user"
                    self._audit.refusal("AuditSecurityEventType", request.party, what, error.status)
                return ua.TransferResult(status_code(error.status))
            if parameters.SendInitialValues:
                subscription.resend_values()
            return build(ua.TransferResult, AvailableSequenceNumbers=list(subscription.unacknowledged))

        results = await paced_map(transfer, ids)
        return ua.TransferSubscriptionsResponse(Parameters=ua.TransferSubscriptionsResult(results))

    async def _publish(self, request: Request, parameters: ua.PublishParameters) -> None:
        publisher = self._hub.publisher(request.session)
        results = []
        for acknowledgement in parameters.SubscriptionAcknowledgements:
            subscription = publisher.subscriptions.get(acknowledgement.SubscriptionId)
            if subscription is None:
                results.append(Codes.BadSubscriptionIdInvalid)
            else:
                is_known = subscription.acknowledge(acknowledgement.SequenceNumber)
                results.append(Codes.Good if is_known else Codes.BadSequenceNumberUnknown)
        publisher.add_request(request, results)

    async def _republish(self, request: Request, parameters: ua.RepublishParameters) -> None:
        subscription = self._hub.owned(request.session.id, parameters.SubscriptionId)
        message = subscription.unacknowledged.get(parameters.RetransmitSequenceNumber)
        if message is None:
            raise StatusError(Codes.BadMessageNotAvailable)
        request.respond(ua.ObjectIds.RepublishResponse_Encoding_DefaultBinary, message)


def _revised(subscription: Subscription) -> dict[str, float]:
    return {
        "RevisedPublishingInterval": round(subscription.interval * 1000, 6),
        "RevisedLifetimeCount": subscription.lifetime_count,
        "RevisedMaxKeepAliveCount": subscription.keep_alive_count,
    }
