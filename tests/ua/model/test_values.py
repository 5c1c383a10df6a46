"""Values, units, ranges and labels, as a client reads and subscribes to them."""

import time

from asyncua import ua

from opcua_bridge.values import Status
from tests.support.alarm_client import value_feed
from tests.support.model import CACHED, KILN, Attribute, named, outcome, read, read_all, write
from tests.support.plant import running_bridge, shows, until
from tests.support.ua import connected

CELSIUS, FAHRENHEIT = 4408652, 4604232


async def arrives(feed, wanted):
    """Wait for a value that `wanted` accepts."""
    while not wanted(found := outcome(await feed.next())):
        pass
    return found


async def test_a_short_max_age_goes_to_the_device_and_a_long_one_does_not(tmp_path):
    async with running_bridge(tmp_path, KILN) as (bridge, simulation), connected(bridge.server) as client:
        kiln = simulation.devices["Kiln1"]
        kiln.set("CycleTime", 20)
        assert await read(client, "Kiln1.CycleTime") == 20
        await until(lambda: bridge.plant.devices["Kiln1"].point("DerivativeFilter").status is Status.Good)
        kiln.set("CycleTime", 30)
        assert await read(client, "Kiln1.CycleTime", max_age=CACHED) == 20
        before = time.time()
        (fresh,) = await read_all(client, ["Kiln1.CycleTime"])
        assert outcome(fresh) == 30
        assert before - 0.001 <= fresh.SourceTimestamp.timestamp() <= time.time()


async def test_a_table_is_read_only_when_somebody_asks(tmp_path):
    oven = "Oven: {model: ctcrp, address: 1, poll: 100ms}"
    async with running_bridge(tmp_path, oven) as (bridge, simulation), connected(bridge.server) as client:
        simulation.devices["Oven"].set("Step3.Target", 123)
        assert bridge.plant.devices["Oven"].point("Step3.Target").status is Status.BadWaitingForInitialData
        assert await read(client, "Oven.Step3.Target", max_age=CACHED) == 123


async def test_a_subscription_has_a_setting_polled_and_is_told_what_is_possible(tmp_path, monkeypatch):
    monkeypatch.setattr("opcua_bridge.device.reading.polling.SETTING_PERIOD", 3600.0)
    async with running_bridge(tmp_path, KILN) as (bridge, simulation), connected(bridge.server) as client:
        feed = await value_feed(client, named("Kiln1.CycleTime"))
        await arrives(feed, lambda value: isinstance(value, float))
        simulation.devices["Kiln1"].set("CycleTime", 77)
        await arrives(feed, lambda value: value == 77)

        async def revised(name):
            item = ua.MonitoredItemCreateRequest(
                ua.ReadValueId(named(name), Attribute.Value), ua.MonitoringMode.Sampling
            )
            parameters = ua.CreateMonitoredItemsParameters(feed.subscription.subscription_id, 0, [item])
            return (await client.uaclient.create_monitored_items(parameters))[0].RevisedSamplingInterval

        device = bridge.plant.devices["Kiln1"]
        assert await revised("Kiln1.ProcessValue") >= 100
        assert await revised("Kiln1.ServicePassword") == 2000
        device.shortest_interval = lambda name: 7.0
        assert await revised("Kiln1.ProcessValue") == 7000


async def test_the_range_follows_the_controllers_limits(tmp_path):
    async with running_bridge(tmp_path, KILN) as (bridge, _), connected(bridge.server) as client:
        feed = await value_feed(client, named("Kiln1.Setpoint.EURange"))
        assert await write(client, "Kiln1.SetpointHigh", 800.0) == "Good"
        await arrives(feed, lambda value: value == ua.Range(0, 800))
        assert await write(client, "Kiln1.Setpoint", 800.1) == "BadOutOfRange"
        assert bridge.server.space.find(named("Kiln1.Setpoint")).eu_range() == (0, 800)


async def test_the_unit_follows_the_controller_and_is_bad_while_that_is_silent(tmp_path):
    oven = "Oven: {model: ctcrp, address: 1, poll: 100ms, timeout: 300ms}"
    async with running_bridge(tmp_path, oven) as (bridge, simulation), connected(bridge.server) as client:
        feed = await value_feed(client, named("Oven.ProcessValue.EngineeringUnits"))
        unit = await arrives(feed, lambda value: not isinstance(value, str))
        assert (unit.UnitId, unit.DisplayName.Text) == (CELSIUS, "°C")
        simulation.devices["Oven"].set("TemperatureUnit", 26)
        assert (await read(client, "Oven.ProcessValue.EngineeringUnits")).UnitId == FAHRENHEIT
        await arrives(feed, lambda value: getattr(value, "UnitId", None) == FAHRENHEIT)
        simulation.devices["Oven"].dead = True
        await arrives(feed, lambda value: value == "BadNoCommunication")
        for name in ("ProcessValue", "Setpoint.EURange", "ProgramState.ValueAsText"):
            assert await read(client, f"Oven.{name}") == "BadNoCommunication"
        assert await read(client, "Oven.Connected") is False
        assert (await read(client, "Oven.Diagnostics.Load.EngineeringUnits")).DisplayName.Text == "%"


async def test_no_unit_or_range_is_made_up_but_a_site_can_give_them(tmp_path):
    rack = (
        "Rack: {model: tc800-ascii, address: 100, baud: 4800, format: 8E1, inputs: [1, 2],"
        " variables: {Input1: {description: Oil, unit: bar, range: [0, 16]}}}"
    )
    async with running_bridge(tmp_path, rack) as (bridge, _), connected(bridge.server) as client:
        assert await read(client, "Rack.Input1.EURange") == ua.Range(0, 16)
        assert (await read(client, "Rack.Input1.EngineeringUnits")).DisplayName.Text == "bar"
        assert (await read(client, "Rack.Input1", Attribute.Description)).Text.startswith("Oil")
        assert await read(client, "Rack.Input2.EURange") == "BadNoData"
        assert await read(client, "Rack.Input2.EngineeringUnits") == "BadNodeIdUnknown"
        assert await read(client, "Rack.Input3") == "BadOutOfService"


async def test_labels_follow_the_value_and_the_hardware(tmp_path):
    async with running_bridge(tmp_path, KILN) as (bridge, simulation), connected(bridge.server) as client:
        assert await write(client, "Kiln1.SensorType", 2) == "Good"
        feed = await value_feed(client, named("Kiln1.SensorType.ValueAsText"))
        await arrives(feed, lambda value: value == ua.LocalizedText("K"))
        assert await write(client, "Kiln1.SensorType", 1) == "Good"
        await arrives(feed, lambda value: value == ua.LocalizedText("J"))
        simulation.devices["Kiln1"].set("InputKind", 1)
        labels = await read(client, "Kiln1.SensorType.EnumValues")
        assert [(label.Value, label.DisplayName.Text) for label in labels][1:3] == [
            (1, "0-20 mA"),
            (2, "4-20 mA"),
        ]
        await arrives(feed, lambda value: value == ua.LocalizedText("0-20 mA"))
        assert await read(client, "Kiln1.ProcessValue.EngineeringUnits") == "BadNoData"


async def test_a_broken_sensor_is_bad_and_shows_in_the_health(tmp_path):
    async with running_bridge(tmp_path, KILN) as (bridge, simulation), connected(bridge.server) as client:
        simulation.devices["Kiln1"].set("ProcessValue", Status.BadSensorFailure)
        (reading,) = await read_all(client, ["Kiln1.ProcessValue"])
        assert (outcome(reading), reading.Value.Value) == ("BadSensorFailure", None)
        assert reading.SourceTimestamp
        await shows(bridge.plant.devices["Kiln1"], "DeviceHealth", 1)
        assert await read(client, "Kiln1.DeviceHealth") == 1


async def test_the_bridges_own_variables(tmp_path):
    async with running_bridge(tmp_path, KILN) as (bridge, _), connected(bridge.server) as client:
        counts = await value_feed(client, named("Kiln1.Setpoint.WriteCount"))
        for value in (10.0, 10.0, 11.0):
            assert await write(client, "Kiln1.Setpoint", value) == "Good"
        await arrives(counts, lambda count: count == 2)
        assert await read(client, "Kiln1.Diagnostics.StoredWrites") == 2
        await arrives(await value_feed(client, named("Lines.Line.Requests")), lambda count: count > 0)
        assert await read(client, "Lines.Line.Problem") == ""
        assert await read(client, "Lines.Line.Load.EURange") == ua.Range(0, 100)
        assert await write(client, "Lines.Line.Connected", False) == "BadNotWritable"
        assert await write(client, "Kiln1.Enabled", False) == "Good"
        assert await read(client, "Kiln1.ProcessValue") == "BadOutOfService"


async def test_only_what_is_recorded_says_that_it_has_history(tmp_path):
    names = ["Kiln1.ProcessValue", "Kiln1.Connected", "Kiln1.CycleTime", "Kiln1.ServicePassword"]
    off = "server: {endpoint: 'opc.tcp://127.0.0.1:0', security: none, anonymous: viewer}"
    for top, expected in (
        (off, [True, True, False, False]),
        (f"{off}\nhistory: {{enabled: no}}", [False] * 4),
    ):
        async with running_bridge(tmp_path, KILN, top=top) as (bridge, _), connected(bridge.server) as client:
            assert list(map(outcome, await read_all(client, names, Attribute.Historizing))) == expected
