"""A two-zone furnace, as in sections 1.2 to 1.4 of the Ht40 manual."""

from contextlib import asynccontextmanager, nullcontext
from types import SimpleNamespace

import pytest
from asyncua import Client

from opcua_bridge.device.writing import follow, keeper
from opcua_bridge.values import OperationError, Status
from tests.support.model import write
from tests.support.plant import PATIENCE, running_bridge, shows, until
from tests.support.rig import published, read_again, reads_heard, rig, writes_heard

REMOTE_SETPOINT = 1100
OVEN = """
model: oven
variables:
  Fahrenheit: {address: 1, kind: boolean, poll: live}
  Demand:
    address: 0
    unit: [{when: {Fahrenheit: true}, then: degF}, {then: degC}]
    special: {-1: Off}
    write: operator
    memory: volatile
"""


@asynccontextmanager
async def two_zones(folder, top="ht40a", source="ActiveSetpoint"):
    (folder / "oven.yaml").write_text(OVEN)
    devices = (
        f"Top: {{model: {top}, address: 1, poll: 50ms, gap: 0ms}}",
        f"Bottom: {{model: ht40b, address: 2, poll: 50ms, gap: 0ms, "
        f"follow: {{RemoteSetpoint: Top.{source}}}}}",
    )
    async with running_bridge(folder, *devices, frozen=False) as (bridge, simulation):
        slave = simulation.devices["Bottom"]
        slave.set("SetpointSource", 1)
        yield SimpleNamespace(
            bridge=bridge,
            master=simulation.devices["Top"],
            slave=slave,
            top=bridge.plant.devices["Top"],
            bottom=bridge.plant.devices["Bottom"],
            alarm=bridge.alarms.of("Bottom")["NotFollowing"],
            sent=lambda: [w.values[0] for w in list(slave.writes) if w.address == REMOTE_SETPOINT],
        )


async def follows(zones, value):
    await until(lambda: zones.sent()[-1:] == [value * 10] and not zones.alarm.active)


async def nothing_more_is_written(zones, monkeypatch):
    """While the follower goes round a number of times."""
    before, rounds = len(zones.sent()), []
    monkeypatch.setattr(follow, "write_period", lambda timeout: rounds.append(timeout) or 0.01)
    await until(lambda: len(rounds) > 20)
    return len(zones.sent()) == before


async def test_a_change_is_passed_on_without_waiting_for_the_next_refresh(tmp_path, monkeypatch):
    monkeypatch.setattr(follow, "write_period", lambda timeout: 3600)
    async with two_zones(tmp_path) as zones:
        for value in (300, 450.5):
            zones.master.set("Setpoint", value)
            await follows(zones, value)
            await shows(zones.bottom, "ActiveSetpoint", value)
        assert zones.bottom.point("Diagnostics.StoredWrites").value == 0
        assert "NotFollowing" not in zones.bridge.alarms.of("Top")
        async with Client(zones.bridge.server.endpoint, timeout=PATIENCE) as client:
            assert await write(client, "Bottom.RemoteSetpoint", 20.0) == "BadNotWritable"
        with pytest.raises(OperationError):
            await zones.bottom.write("RemoteSetpoint", 20.0)
        assert 200 not in zones.sent()


async def test_an_unchanged_value_is_written_again_within_the_slaves_own_timeout(tmp_path, monkeypatch):
    timeouts = []
    monkeypatch.setattr(follow, "write_period", lambda timeout: timeouts.append(timeout) or 0.02)
    async with two_zones(tmp_path) as zones:
        zones.master.set("Setpoint", 300)
        await zones.bottom.write("RemoteTimeout", 42)
        await until(lambda: zones.sent().count(3000) >= 5 and timeouts[-1] == 42)


@pytest.mark.parametrize(("timeout", "period"), [(1, 1 / 3), (6, 2), (99, 5), (None, 1)])
def test_one_write_can_be_lost_before_the_slave_gives_up(timeout, period):
    assert follow.write_period(timeout) == period


async def test_a_master_that_is_off_or_silent_leaves_the_slave_to_its_fallback(tmp_path, monkeypatch):
    async with two_zones(tmp_path) as zones:
        zones.master.set("Setpoint", 300)
        await follows(zones, 300)
        zones.master.set("IdleAction", 0)
        await until(lambda: zones.alarm.active and "Top.ActiveSetpoint is off" in zones.alarm.message)
        await shows(zones.bottom, "DeviceHealth", 3)
        zones.slave.set("RemoteTimeout", 1)
        await shows(zones.bottom, "ActiveSetpoint", Status.BadOutOfService)
        assert await nothing_more_is_written(zones, monkeypatch)

        zones.master.set("IdleAction", 1)
        await follows(zones, 300)
        zones.master.dead = True
        await until(lambda: zones.alarm.active and "BadNoCommunication" in zones.alarm.message)
        assert await nothing_more_is_written(zones, monkeypatch)
        assert set(zones.sent()) <= {3000, zones.sent()[0]}


async def test_a_value_that_is_no_longer_read_is_not_passed_on(tmp_path, monkeypatch):
    async with two_zones(tmp_path) as zones:
        zones.master.set("Setpoint", 300)
        await follows(zones, 300)
        monkeypatch.setattr(follow, "write_period", lambda timeout: 0.05)
        # The reader pauses and resumes the polls too, which would undo this pause.
        monkeypatch.setattr(zones.top.line, "pause", lambda station: nullcontext())
        await until(lambda: not zones.top.station.paused)
        zones.top.station.paused = True
        await until(lambda: "has not been read lately" in zones.alarm.message)
        assert zones.top.point("ActiveSetpoint").value == 300
        assert await nothing_more_is_written(zones, monkeypatch)


async def test_beyond_the_slaves_limit_it_gets_the_limit_and_an_alarm(tmp_path):
    async with two_zones(tmp_path) as zones:
        zones.slave.set("SetpointHigh", 400)
        zones.master.set("Setpoint", 700)
        await until(lambda: zones.alarm.active and "held at its limit" in zones.alarm.message)
        assert max(zones.sent()) == zones.sent()[-1] == 4000
        zones.master.set("Setpoint", 350)
        await follows(zones, 350)


async def test_a_code_and_another_unit_are_no_setpoints(tmp_path, monkeypatch):
    async with two_zones(tmp_path, "oven", "Demand") as zones:
        zones.master.set("Demand", 200)
        await follows(zones, 200)
        zones.master.set("Demand", -1)
        await until(lambda: "Top.Demand is off" in zones.alarm.message)
        zones.master.set("Fahrenheit", True)
        zones.master.set("Demand", 392)
        await until(lambda: "in another unit" in zones.alarm.message)
        assert await nothing_more_is_written(zones, monkeypatch)
        assert zones.sent()[-1] == 2000


async def test_a_slave_that_refuses_raises_the_alarm_but_one_under_repair_does_not(tmp_path):
    async with two_zones(tmp_path) as zones:
        await zones.bottom.write("RemoteTimeout", 1)
        zones.master.set("Setpoint", 300)
        await follows(zones, 300)
        zones.slave.refuse("RemoteSetpoint")
        await until(
            lambda: zones.alarm.active and "does not follow Top.ActiveSetpoint" in zones.alarm.message
        )
        await zones.bottom.write("Enabled", False)
        await until(lambda: not zones.alarm.active)
        zones.slave.refuse("RemoteSetpoint", False)
        zones.master.set("Setpoint", 310)
        await shows(zones.top, "ActiveSetpoint", 310)
        await read_again(published(zones.top, "ActiveSetpoint"))
        assert 3100 not in zones.sent()
        await zones.bottom.write("Enabled", True)
        await follows(zones, 310)


async def test_a_refresh_is_one_request_that_waits_for_no_other_write(tmp_path, monkeypatch):
    monkeypatch.setattr(follow, "write_period", lambda timeout: 0.01)
    async with two_zones(tmp_path) as zones:
        zones.master.set("Setpoint", 300)
        await follows(zones, 300)
        async with zones.bottom._turns._lock:  # As a restore holds it.
            writes, reads = len(zones.sent()), len(reads_heard(zones.slave))
            await until(lambda: len(zones.sent()) >= writes + 40)
        assert sum(read.address != 10 for read in reads_heard(zones.slave)[reads:]) < 20


SCALED = """
model: plain
link: {timeout: 200ms, turnaround: 1ms, settle: 10ms}
variables:
  Source: {address: 0}
  Point: {address: 20, kind: integer, poll: setting}
  Remote: {address: 40, decimals: Point, write: operator, memory: volatile, expires_after: 1s}
"""
PAIR = (
    "Slave: {model: plain, address: 1, poll: 50ms, follow: {Remote: Master.Source}}",
    "Master: {model: plain, address: 2, poll: 50ms}",
)


async def test_a_point_that_the_panel_can_move_is_read_before_each_refresh(tmp_path, monkeypatch):
    monkeypatch.setattr(follow, "write_period", lambda timeout: 0.01)
    async with rig(tmp_path, *PAIR, nodeset=SCALED, values={"Point": 1, "Source": 30}) as r:
        await until(lambda: len(writes_heard(r.controller)) > 3)
        r.controller.set("Point", 0)
        before = len(writes_heard(r.controller))
        await until(lambda: len(writes_heard(r.controller)) > before + 3)
        # One may have been between its look and its write.
        assert {write.values[0] for write in writes_heard(r.controller)[before + 1 :]} == {30}


async def test_a_slave_that_acknowledges_and_ignores_raises_the_alarm(tmp_path, monkeypatch):
    monkeypatch.setattr(keeper, "READ_BACK_PERIOD", 0.05)
    async with rig(tmp_path, *PAIR, nodeset=SCALED, values={"Point": 1, "Source": 30}) as r:
        await until(lambda: len(writes_heard(r.controller)) > 1)
        monkeypatch.setattr(r.controller, "write", lambda operation, **_: None)
        r.controllers["Master"].set("Source", 40)
        await until(lambda: "did not keep Remote" in (r.device.troubles["NotFollowing"].value or ""))
