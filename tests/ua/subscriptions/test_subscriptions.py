import asyncio

import pytest
from asyncua import ua
from asyncua.ua.ua_binary import struct_from_binary

from opcua_bridge.values import Role
from tests.support.ua import PATIENCE, connected, cut_link, reactivate, until
from tests.support.ua_plant import Ids, Watch, ask, call, fault, item_request, names


def values_in(message):
    return [item.Value.Value.Value for data in message.NotificationData for item in data.MonitoredItems]


def revised(result):
    return result.RevisedPublishingInterval, result.RevisedMaxKeepAliveCount, result.RevisedLifetimeCount


async def test_revised_parameters(client):
    watch = await Watch.create(client, RequestedPublishingInterval=0, RequestedLifetimeCount=1)
    assert revised(watch.created) == (20, 1, 3000)  # a minute at least
    slower = {
        "RequestedPublishingInterval": 5000,
        "RequestedMaxKeepAliveCount": 10,
        "RequestedLifetimeCount": 11,
    }
    assert revised(await watch.ask("ModifySubscription", **slower)) == (5000, 10, 30)


async def test_modifying_takes_effect_and_limits_each_message(plant, client):
    watch = await Watch.create(client, RequestedPublishingInterval=3_600_000)
    await watch.add("Kiln.Value")
    plant.value.set(1.0, 2.0, 3.0, 4.0)
    await watch.ask("ModifySubscription", RequestedPublishingInterval=20, MaxNotificationsPerPublish=2)
    results = [await watch.publish() for _ in range(3)]
    assert [(values_in(r.NotificationMessage), r.MoreNotifications) for r in results] == [
        ([0, 1], True),
        ([2, 3], True),
        ([4], False),
    ]
    assert [r.NotificationMessage.SequenceNumber for r in results] == [1, 2, 3]


async def test_keep_alives_use_up_no_sequence_number(client):
    watch = await Watch.create(client, PublishingEnabled=False)
    await watch.add("Kiln.Setpoint")
    for _ in range(2):
        message = (await watch.publish()).NotificationMessage
        assert (message.SequenceNumber, message.NotificationData) == (1, [])
    await ask(client, "SetPublishingMode", PublishingEnabled=True, SubscriptionIds=[watch.id])
    message = (await watch.publish()).NotificationMessage
    assert (message.SequenceNumber, values_in(message)) == (1, [20])


async def test_a_message_can_be_republished_until_it_is_acknowledged(client):
    watch = await Watch.create(client)
    await watch.add("Kiln.Setpoint")
    first = await watch.publish()
    assert first.AvailableSequenceNumbers == [1]
    for _ in range(2):
        assert (
            await watch.ask("Republish", RetransmitSequenceNumber=1)
        ).NotificationMessage == first.NotificationMessage
    after = await watch.publish(1, 5)
    assert (names(after.Results), after.AvailableSequenceNumbers) == (
        ["Good", "BadSequenceNumberUnknown"],
        [],
    )
    assert await fault(watch.ask("Republish", RetransmitSequenceNumber=1)) == "BadMessageNotAvailable"


@pytest.mark.parametrize("limit", [{"unacknowledged_messages": 2}, {"unacknowledged_bytes": 150}])
async def test_unacknowledged_messages_are_bounded(start, limit):
    plant = await start(**limit)
    async with connected(plant.server) as client:
        watch = await Watch.create(client, MaxNotificationsPerPublish=1)
        await watch.add("Kiln.Value")
        plant.value.set(1.0, 2.0, 3.0)
        assert [await watch.publish() for _ in range(4)][-1].AvailableSequenceNumbers == [3, 4]


async def test_publish_requests_are_answered_when_they_cannot_be_used(start):
    plant = await start(publish_requests=2)
    async with connected(plant.server) as client:
        assert await fault(ask(client, "Publish")) == "BadNoSubscription"
        watch = await Watch.create(client, RequestedPublishingInterval=3_600_000)
        oldest, *others = (asyncio.create_task(fault(watch.publish())) for _ in range(3))
        assert await oldest == "BadTooManyPublishRequests"
        await client.delete_subscriptions([watch.id])
        assert await asyncio.gather(*others) == ["BadNoSubscription"] * 2


async def test_a_subscription_expires_without_publish_requests_and_says_so(start):
    plant = await start(subscription_lifetime=(0, 60))
    async with connected(plant.server) as client:
        watch = await Watch.create(client)
        await until(lambda: plant.server.statistics().subscriptions == 0)
        (notice,) = await watch.notifications()
        assert notice.Status.name == "BadTimeout"


async def test_a_subscription_belongs_to_its_session(plant, client):
    watch = await Watch.create(client)
    async with connected(plant.server) as other:
        foreign = Watch(other, watch.created)
        for attempt in (
            foreign.ask("ModifySubscription"),
            foreign.ask("Republish"),
            foreign.add("Kiln.Value"),
            foreign.ask("DeleteMonitoredItems", MonitoredItemIds=[1]),
        ):
            assert await fault(attempt) == "BadSubscriptionIdInvalid"
        assert names(await other.uaclient.delete_subscriptions([watch.id])) == ["BadSubscriptionIdInvalid"]
        refresh = await call(other, Ids.ConditionType, Ids.ConditionType_ConditionRefresh, watch.id)
        assert refresh.StatusCode.name == "BadUserAccessDenied"
    assert plant.server.statistics().subscriptions == 1


@pytest.mark.parametrize("encrypted", [False, True])
async def test_nothing_is_lost_while_the_link_is_down(start, encrypted):
    plant = await start(encrypted=encrypted)
    async with connected(plant.server, Role.VIEWER) as client:
        watch = await Watch.create(client)
        await watch.add("Kiln.Value")
        assert await watch.values() == [0]
        await cut_link(client)
        await until(lambda: plant.server.statistics().connections == 0)
        plant.value.set(1.0, 2.0)
        await reactivate(client)
        assert values_in((await watch.ask("Republish", RetransmitSequenceNumber=1)).NotificationMessage) == [
            0
        ]
        assert await watch.values() == [1, 2]


async def transfer(client, watch, initial=False):
    return (
        await ask(client, "TransferSubscriptions", SubscriptionIds=[watch.id], SendInitialValues=initial)
    ).Results[0]


async def test_a_subscription_transfers_to_a_new_session_of_the_same_user(plant):
    server = plant.server
    async with connected(server, Role.VIEWER) as old, connected(server, Role.VIEWER) as new:
        watch = await Watch.create(old)
        await watch.add("Kiln.Value")
        await watch.add("Kiln.Setpoint")
        assert await watch.values() == [0, 20]
        plant.value.set(1.0)
        async with connected(server, Role.ENGINEER) as stranger:
            assert names([await transfer(stranger, watch)]) == ["BadUserAccessDenied"]
        assert (await transfer(new, watch, initial=True)).AvailableSequenceNumbers == [1]
        assert await Watch(new, watch.created).values() == [1, 20]
        (notice,) = await watch.notifications()
        assert notice.Status.name == "GoodSubscriptionTransferred"


async def test_a_subscription_can_outlive_its_session(plant):
    async with connected(plant.server) as old:
        watch = await Watch.create(old)
        await watch.add("Kiln.Value")
        await ask(old, "CloseSession", DeleteSubscriptions=False)
    plant.value.set(1.0)
    async with connected(plant.server, application="another") as stranger:
        assert names([await transfer(stranger, watch)]) == ["BadUserAccessDenied"]
    async with connected(plant.server) as new:
        await transfer(new, watch)
        assert await Watch(new, watch.created).values() == [0, 1]


async def test_subscriptions_and_items_are_limited(start):
    plant = await start(subscriptions_per_session=1, subscriptions=2, monitored_items=2)
    server = plant.server
    async with connected(server) as first, connected(server) as second, connected(server) as third:
        watch = await Watch.create(first)
        assert await fault(Watch.create(first)) == "BadTooManySubscriptions"
        later = await Watch.create(second)
        assert await fault(Watch.create(third)) == "BadTooManySubscriptions"
        results = (
            await watch.ask("CreateMonitoredItems", ItemsToCreate=[item_request("Kiln.Value")] * 3)
        ).Results
        assert names(results) == ["Good", "Good", "BadTooManyMonitoredItems"]
        await cut_link(first)
        await until(lambda: server.statistics().connections == 2)
        assert (await later.add("Kiln.Value")).StatusCode.name == "Good"  # in place of the crashed client's


async def test_the_higher_priority_goes_first(plant, client):
    watches = [await Watch.create(client, Priority=priority) for priority in (1, 200, 100)]
    (publisher,) = plant.server._hub._publishers.values()
    await until(lambda: len(publisher._due) == 3)
    assert (await ask(client, "Publish")).SubscriptionId == watches[1].id


async def test_an_ordinary_client_gets_changes(plant, client):
    seen = []

    class Handler:
        def datachange_notification(self, node, value, data):
            seen.append(value)

    subscription = await client.create_subscription(20, Handler())
    await subscription.subscribe_data_change(
        client.get_node(plant.value.node_id), queuesize=10, sampling_interval=0
    )
    plant.value.set(1.5, 2.5)
    await until(lambda: seen == [0, 1.5, 2.5])


async def test_a_publish_request_is_answered_at_its_own_timeout_and_takes_no_message_with_it(plant, client):
    watch = await Watch.create(client, RequestedMaxKeepAliveCount=100_000)
    await watch.add("Kiln.Value")
    assert await watch.values() == [0]
    # This sets the hint, but leaves the waiting to the test.
    impatient = client.uaclient.protocol._send_request(ua.PublishRequest(), 0.2)
    answer = struct_from_binary(ua.ServiceFault, await asyncio.wait_for(impatient, PATIENCE))
    assert answer.ResponseHeader.ServiceResult.name == "BadTimeout"
    plant.value.set(1.0)
    assert await watch.values() == [1]
