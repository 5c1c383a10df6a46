import asyncio
import json
import threading
from contextlib import asynccontextmanager
from datetime import datetime, timedelta

import pytest

from opcua_bridge.device.writing import turns
from opcua_bridge.device.writing.wear import WearLedger
from opcua_bridge.driver import MaskWrite, Write
from opcua_bridge.files.problems import InputError
from opcua_bridge.values import Status
from tests.support.plant import PATIENCE, shows, until
from tests.support.rig import (
    MODBUS,
    PLAIN,
    PLAIN_NODESET,
    after_the_next_read_of,
    good_values,
    published,
    read_again,
    refused,
    rig,
    writes_heard,
)


def entry(model, more=""):
    return f"D: {{model: {model}, address: 1, poll: 50ms, {more}}}"


@asynccontextmanager
async def holding_back(controller, name, operation):
    """Starts `operation`. The reply to its read of `name` is held back until the block ends."""
    reached, go_on = threading.Event(), threading.Event()
    after_the_next_read_of(controller, name, lambda: reached.set() or go_on.wait(PATIENCE))
    task = asyncio.ensure_future(operation())
    try:
        await until(reached.is_set)
        yield task
    finally:
        go_on.set()


@pytest.mark.parametrize("protocol", MODBUS)
async def test_values_in_signed_tenths_are_sent_exactly_or_not_at_all(tmp_path, protocol):
    async with rig(tmp_path, entry("plain", f"protocol: {protocol}")) as r:
        for value in (5.1, 20.2, -5.0):
            await r.device.write("Setpoint", value)
            assert r.device.point("Setpoint").value == value
        for value in (4000.0, float("nan"), float("inf")):
            await refused(r.device.write("Setpoint", value), Status.BadOutOfRange)
        assert [write.values for write in writes_heard(r.controller)] == [(51,), (202,), (0xFFCE,)]


async def test_limits_and_scale_are_those_of_the_moment(tmp_path):
    async with rig(tmp_path, "D: {model: ctcrp, address: 1, poll: 1h}", values={"SetpointHigh": 500}) as r:
        await shows(r.device, "SetpointHigh", 500)
        r.controller.set("SetpointHigh", 300)
        await refused(r.device.write("Setpoint", 400), Status.BadOutOfRange, "400 is outside -50 to 300")
        r.controller.shift_decimal_point()
        await r.device.write("Setpoint", 250)
        assert writes_heard(r.controller) == [Write("holding", 0x2003, (2500,))]


async def test_a_site_can_narrow_a_limit(tmp_path):
    async with rig(tmp_path, entry("ht40a", "variables: {Setpoint: {range: [-999, 60]}}")) as r:
        await refused(r.device.write("Setpoint", 61), Status.BadOutOfRange, "outside 0 to 60")


@pytest.mark.parametrize("model", ["plain", "sm1"])
@pytest.mark.parametrize("fault", ["ignored-write", "clamped-write"])
@pytest.mark.parametrize("protocol", MODBUS)
async def test_an_acknowledged_write_that_was_not_kept_is_a_failure(tmp_path, protocol, model, fault):
    name = "Setpoint" if model == "plain" else "AveragingTime"
    async with rig(tmp_path, entry(model, f"protocol: {protocol}"), values={name: 10}) as r:
        readings = published(r.device, name)
        r.wire.faults.inject(fault)
        await refused(r.device.write(name, 50), Status.BadDeviceFailure, "did not keep")
        assert r.device.point(name).value == r.controller.get(name) != 50
        assert 50 not in good_values(readings)


@pytest.mark.parametrize("protocol", MODBUS)
async def test_a_write_without_an_answer_is_read_back_and_never_repeated(tmp_path, protocol):
    async with rig(tmp_path, entry("plain", f"protocol: {protocol}"), values={"Band": 1}) as r:
        r.wire.faults.inject("lost-ack")
        await r.device.write("Band", 2)
        assert r.device.point("Band").value == 2
        r.wire.faults.inject("lost-ack")
        await refused(r.device.call("Start"), Status.BadTimeout)
        await read_again(published(r.device, "ProcessValue"), 20)
        assert writes_heard(r.controller) == [Write("holding", 21, (2,)), Write("holding", 30, (1,))]


async def test_a_write_that_never_arrived_is_a_timeout_and_the_old_value_shows(tmp_path):
    async with rig(tmp_path, "D: {model: ht40b, address: 1, poll: 1h}", values={"RemotePowerLimit": 10}) as r:
        await shows(r.device, "RemotePowerLimit", 10)
        r.wire.faults.inject("no-reply", address=1110)
        await refused(r.device.write("RemotePowerLimit", 20), Status.BadTimeout)
        assert r.device.point("RemotePowerLimit").value == r.controller.get("RemotePowerLimit")


async def test_a_write_whose_caller_has_left_is_never_sent(tmp_path):
    async with rig(tmp_path, "D: {model: plain, address: 1, poll: 1h, timeout: 20s}") as r:
        await shows(r.device, "Band", Status.Good)
        async with holding_back(r.controller, "Band", lambda: r.device.refresh(["Band"], 0)) as blocking:
            # One waits on the line, the other for its turn.
            waiting = [
                asyncio.create_task(r.device.call("Start")),
                asyncio.create_task(r.device.write("Band", 7)),
            ]
            for _ in range(5):
                await asyncio.sleep(0)
            for task in waiting:
                task.cancel()
        await blocking
        await r.device.write("Setpoint", 1.5)
        assert writes_heard(r.controller) == [Write("holding", 10, (15,))]


async def test_a_write_that_was_out_when_its_caller_left_is_read_back_all_the_same(tmp_path):
    async with rig(tmp_path, "D: {model: plain, address: 1, poll: 1h}") as r:
        await shows(r.device, "Band", Status.Good)
        r.wire.faults.inject("lost-ack")
        task = asyncio.create_task(r.device.write("Band", 7))
        await until(lambda: r.controller.writes)
        task.cancel()
        await shows(r.device, "Band", 7)


async def test_writes_keep_their_order(tmp_path):
    async with rig(tmp_path, PLAIN) as r:
        await asyncio.gather(*(r.device.write("Band", value) for value in range(1, 21)))
        assert [write.values[0] for write in writes_heard(r.controller)] == list(range(1, 21))


async def test_too_many_waiting_writes_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(turns, "MAX_WAITING", 2)
    async with rig(tmp_path, PLAIN) as r:
        results = await asyncio.gather(
            *(r.device.write("Band", n) for n in (1, 2, 3)), return_exceptions=True
        )
        assert [result and result.status for result in results] == [None, None, Status.BadTooManyOperations]


@pytest.mark.parametrize(("functions", "kind"), [("[3, 6]", Write), ("[3, 6, 22]", MaskWrite)])
@pytest.mark.parametrize("protocol", MODBUS)
async def test_two_bits_set_at_once_before_the_first_poll_both_land(tmp_path, protocol, functions, kind):
    nodeset = PLAIN_NODESET.replace("link: {", f"link: {{functions: {functions}, ")
    async with rig(
        tmp_path,
        entry("plain", f"protocol: {protocol}"),
        nodeset=nodeset,
        values={"Others": 0b1010},
        wait=False,
    ) as r:
        await asyncio.gather(r.device.write("Low", True), r.device.write("High", True))
        assert r.controller.writes[-1].values == (0b10_1010_0001,)
        assert {type(write) for write in writes_heard(r.controller)} == {kind}


async def test_a_float_goes_out_in_one_request(tmp_path):
    async with rig(tmp_path, entry("plain", "word_order: low-first")) as r:
        await r.device.write("Flow", 23.4)
        assert writes_heard(r.controller) == [Write("holding", 22, (0x3333, 0x41BB))]
        assert r.device.point("Flow").value == 23.4


@pytest.mark.parametrize("protocol", MODBUS)
async def test_the_same_setpoint_again_is_stored_once_unless_the_panel_has_changed_it(tmp_path, protocol):
    async with rig(tmp_path, f"D: {{model: mr210lw, address: 1, poll: 1h, protocol: {protocol}}}") as r:
        for _ in range(5):
            await r.device.write("Setpoint", 123)
        assert r.controller.write_counts["holding", 0x4388] == 1
        r.controller.set("Setpoint", 50)
        await r.device.write("Setpoint", 123)
        assert r.controller.get("Setpoint") == 123
        assert r.device.write_count("Setpoint").value == r.device.point("Diagnostics.StoredWrites").value == 2


@pytest.mark.parametrize(
    ("device", "name", "value"),
    [("ht40b", "RemoteSetpoint", 50), ("tc800-ascii, baud: 4800, format: 8E1", "Relay3", True)],
)
async def test_remote_setpoints_and_relays_are_never_skipped_or_limited(tmp_path, device, name, value):
    async with rig(tmp_path, entry(device, "write_budget: 1")) as r:
        for _ in range(3):
            await r.device.write(name, value)
            assert r.device.point(name).value == value
        assert len(writes_heard(r.controller)) == 3
        assert r.device.point("Diagnostics.StoredWrites").value == 0


async def test_a_runaway_writer_is_refused_and_a_restart_does_not_forgive_it(tmp_path, caplog):
    async with rig(tmp_path, PLAIN, top="write_budget: 3") as r:
        for value in (1, 2, 3):
            await r.device.write("Band", value)
        for value in (4, 5):
            await refused(r.device.write("Band", value), Status.BadResourceUnavailable)
        await r.device.write("Band", 3)
        await r.device.write("Setpoint", 3)
    assert caplog.text.count("budget of 3 writes a day") == 1
    async with rig(tmp_path, PLAIN, top="write_budget: 3") as r:
        assert r.device.write_count("Band").value == 3
        await refused(r.device.write("Band", 6), Status.BadResourceUnavailable)


async def test_the_budget_returns_evenly_over_a_day(tmp_path):
    now, register = [0.0], ("holding", 1)
    wear = WearLedger(tmp_path, lambda: now[0]).of("D", 24, lambda: None)
    wear.record([register] * 24)
    for now[0], allowed in ((3500, False), (-86400, False), (-86200, True)):
        assert wear.allows(register) is allowed


async def test_version_1_of_the_write_counts_opens_and_a_damaged_file_is_set_aside(tmp_path):
    stored = {"version": 1, "devices": {"D": {"holding 7": {"writes": 12, "recent": 1.0, "time": 0}}}}
    (tmp_path / "write-counts.json").write_text(json.dumps(stored))
    assert WearLedger(tmp_path).of("D", 5, lambda: None).count(("holding", 7)) == 12
    (tmp_path / "write-counts.json").write_text('{"version": 1, "devices": [1]}')
    assert WearLedger(tmp_path).of("D", 5, lambda: None).counts() == []
    assert [path.read_text() for path in tmp_path.glob("*.damaged-*")] == ['{"version": 1, "devices": [1]}']
    (tmp_path / "write-counts.json").write_text('{"version": 2}')
    with pytest.raises(InputError, match=r"write-counts\.json: has format version 2"):
        WearLedger(tmp_path)


async def test_damaged_write_counts_that_cannot_be_moved_are_kept_and_stop_nothing(tmp_path, monkeypatch):
    def refuse(path, target):
        raise OSError(30, "Read-only file system")

    monkeypatch.setattr("pathlib.Path.rename", refuse)
    (tmp_path / "state").mkdir()
    (tmp_path / "state/write-counts.json").write_text("{")
    async with rig(tmp_path, PLAIN) as r:
        await r.device.write("Band", 1)
    assert (tmp_path / "state/write-counts.json").read_text() == "{"


async def test_dangerous_changes_need_the_sites_permission(tmp_path):
    async with rig(tmp_path, entry("sm1"), "E: {model: sm1, address: 2, allow: [link-settings]}") as r:
        await refused(r.device.write("Link.Address", 9), Status.BadNotWritable, "allow: .link-settings.")
        await r.devices["E"].write("Link.Address", 9)
        reset = next(m.name for m in r.device.model.methods.values() if m.guard == "factory-reset")
        await refused(r.devices["E"].call(reset), Status.BadNotWritable, "factory-reset")
        assert [len(writes_heard(controller)) for controller in r.controllers.values()] == [0, 1]


@pytest.mark.parametrize(("top", "own"), [("server: {read_only: true}", ""), ("", "read_only: true")])
async def test_nothing_reaches_a_read_only_device(tmp_path, top, own):
    async with rig(tmp_path, entry("ht40a", own), top=top) as r:
        memory = r.device.memory
        recipe, backup = await memory.read_program(1), await memory.read_backup()
        await refused(r.device.write("Setpoint", 1), Status.BadNotWritable)
        await refused(r.device.call("StopProgram"), Status.BadNotWritable)
        await refused(memory.write_program(1, recipe), Status.BadNotWritable)
        await refused(memory.restore_backup(backup, apply=True), Status.BadNotWritable)
        assert writes_heard(r.controller) == []


async def test_a_method_checks_its_precondition_on_fresh_values(tmp_path):
    async with rig(tmp_path, "D: {model: ctcrp, address: 1, poll: 1h}") as r:
        await refused(r.device.call("StartAutoTune"), Status.BadInvalidState, "ControlMode 0")
        r.controller.set("ControlMode", 0)
        await r.device.call("StartAutoTune")
        assert writes_heard(r.controller) == [Write("holding", 0x2004, (3,))]
        await shows(r.device, "ProgramState", 5)


async def test_the_clock_is_set_to_local_time(tmp_path):
    async with rig(tmp_path, entry("ht40t")) as r:
        await r.device.call("SyncClock")
        held = {write.address: write.values[0] for write in writes_heard(r.controller)}
    told = datetime(2000 + held[500], held[501], held[502], held[503], held[504]).astimezone()
    assert abs(told - datetime.now().astimezone()) < timedelta(minutes=2)
    assert held[505] == told.isoweekday()


async def test_a_stop_finishes_the_write_under_way_and_refuses_those_that_wait(tmp_path):
    async with rig(tmp_path, "D: {model: plain, address: 1, poll: 1h, timeout: 20s}") as r:
        await shows(r.device, "Band", Status.Good)
        async with holding_back(r.controller, "Band", lambda: r.device.write("Band", 1)) as first:
            second = asyncio.create_task(r.device.write("Band", 2))
            await until(lambda: len(r.device.under_way) == 2)
            stopping = asyncio.create_task(r.plant.stop())
            for _ in range(5):
                await asyncio.sleep(0)
        await stopping
        await first
        await refused(second, Status.BadShutdown)
        assert writes_heard(r.controller) == [Write("holding", 21, (1,))]


async def test_a_sites_small_blocks_do_not_tear_a_float(tmp_path):
    async with rig(tmp_path, entry("plain", "max_block: 1")) as r:
        await r.device.write("Flow", 23.4)
        await r.device.memory.restore_backup("version: 1\nmodel: plain\nsettings: {Flow: 1.1}", apply=True)
        assert [len(write.values) for write in writes_heard(r.controller)] == [2, 2]


@pytest.mark.parametrize(
    ("fault", "status"), [("refused", Status.BadDeviceFailure), ("no-reply", Status.BadTimeout)]
)
async def test_the_caller_hears_of_a_float_that_was_written_in_half(tmp_path, fault, status):
    nodeset = PLAIN_NODESET.replace("link: {", "link: {functions: [3, 6], ")
    async with rig(tmp_path, PLAIN, nodeset=nodeset) as r:
        await r.device.write("Flow", 1.1)
        r.wire.faults.inject(fault, address=23)
        await refused(r.device.write("Flow", 23.4), status, "neither the old value nor the new")
        await shows(r.device, "Flow", r.controller.get("Flow"))


async def test_a_register_that_shows_something_else_is_no_proof_of_an_unanswered_write(tmp_path):
    nodeset = """
        model: plain
        link: {timeout: 200ms}
        variables:
          Running: {address: 0, kind: boolean}
          Target: {address: 10, write: operator, invalid: {when: {Running: true}, then: out-of-service}}
    """
    async with rig(tmp_path, PLAIN, nodeset=nodeset, values={"Running": True}) as r:
        await shows(r.device, "Target", Status.BadOutOfService)

        def ramp_on():
            r.controller.set("Target", 100)
            r.wire.faults.inject("no-reply", address=10)

        after_the_next_read_of(r.controller, "Target", ramp_on)
        await refused(r.device.write("Target", 100), Status.BadTimeout)


async def test_a_lock_does_not_tell_its_password(tmp_path):
    nodeset = """
        model: plain
        variables:
          Level: {address: 0}
          Code: {address: 5, kind: integer, write: engineer, secret: true}
          Band: {address: 9, write: operator, locked_when: {Code: {not: 0}}}
    """
    async with rig(tmp_path, PLAIN, nodeset=nodeset, values={"Code": 4711}) as r:
        assert "4711" not in await refused(r.device.write("Band", 1), Status.BadInvalidState, "Code")


@pytest.mark.parametrize("device", [PLAIN, entry("tc800-binary", "baud: 4800, format: 8E1, inputs: []")])
async def test_a_device_with_nothing_to_read_is_refused_rather_than_written_blindly(tmp_path, device):
    nodeset = "model: plain\nvariables: {Pulse: {address: 0, write: operator, write_only: true}}"
    with pytest.raises(InputError, match=r"site\.yaml:8: D: it has nothing to read"):
        await rig(tmp_path, device, nodeset=nodeset).__aenter__()


@pytest.mark.parametrize("echo", [False, True])
@pytest.mark.parametrize(
    ("fault", "status", "sent", "closed"),
    [
        ("ignored-write", Status.BadDeviceFailure, 1, False),
        ("lost-ack", Status.BadTimeout, 1, True),
        ("mismatch", Status.BadTimeout, 1, True),
        ("no-reply", Status.BadTimeout, 0, False),
    ],
)
async def test_a_relay_is_set_once_and_shows_what_became_of_it(tmp_path, echo, fault, status, sent, closed):
    device = entry("tc800-ascii", "baud: 4800, format: 8E1, inputs: [1]")
    async with rig(tmp_path, device, line=f"echo: {echo}") as r:
        await shows(r.device, "Relay8", False)
        await shows(r.device, "Relay3", False)
        r.wire.faults.inject(fault, address=3)
        await refused(r.device.write("Relay3", True), status)
        await shows(r.device, "Relay3", closed)
        assert len(writes_heard(r.controller)) == sent
