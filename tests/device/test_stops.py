"""A stop gets through, and nothing asked for before it undoes it."""

import asyncio
import json

import pytest

from opcua_bridge.device.writing import turns
from opcua_bridge.driver import Cause, MaskWrite, Read, Write
from opcua_bridge.order import Order
from opcua_bridge.values import Status
from tests.device.test_programs import ROWS, STEPS, held, table
from tests.support.plant import shows, until
from tests.support.rig import refused, rig, writes_heard
from tests.support.scripted import EXCHANGE, Fate, Stand, on_write, outcome, without_real_time

RUN, STOP = Write("holding", 0x2004, (0,)), Write("holding", 0x2004, (2,))
SHORTER = json.dumps({"steps": STEPS[2:4]})
INTERRUPTED = Status.BadRequestInterrupted

# As a user of the first release would have written it: nothing says what starts or stops.
USERS = """
model: users
link: {functions: FUNCTIONS}
variables:
  ProcessValue: {address: 0}
  Setpoint: {address: 1, write: operator}
  Band: {address: 2, write: engineer}
  Heating: {address: 5, bit: 0, write: operator}
  Lamp: {address: 5, bit: 1, write: operator}
  Go: {address: 6, write: operator, write_only: true}
  Mode: {address: 7, labels: {0: Idle, 1: Cycle}, write: operator, memory: volatile}
methods:
  Fire: {writes: {address: 8, value: 1}}
  Preheat: {writes: [{variable: Setpoint, value: 90}, {variable: Heating, value: 1}]}
  Widen: {writes: {variable: Band, value: 50}}
  StopProgram: {requires: {when: {Mode: 1}, otherwise: it is idle}, writes: {variable: Heating, value: 0}}
"""


async def oven(folder, values=None, options=""):
    stand = Stand(folder, "ctcrp", options)
    controller = stand.controller({**table(ROWS), **(values or {})})
    device = await stand.device(controller)
    return device, device.line, controller


async def users(folder, values=None):
    stand = Stand(folder, "users", nodeset=USERS.replace("FUNCTIONS", "[3, 6]"))
    controller = stand.controller(values)
    device = await stand.device(controller)
    return device, device.line, controller


def begin(*operations):
    return asyncio.gather(*map(outcome, operations))


async def at_each_exchange(make, work):
    """Yields the line, the controller and the outcome, with a stop in ever later exchanges of `work`."""
    for moment in range(100):
        device, line, controller = await make()
        working = begin(work(device))
        await asyncio.sleep((EXCHANGE + 0.004) * moment + 0.1)
        if working.done():
            assert moment > 1
            return
        await device.call("StopProgram")
        yield line, controller, (await working)[0]


LOADS = {
    "backup": lambda device: [device.memory.read_backup()],
    "program reads": lambda device: [device.memory.read_program(1) for _ in range(16)],
    "writes": lambda device: [device.write("HoldBand", value) for value in range(1, 51)],
    "program write": lambda device: [device.memory.write_program(1, SHORTER)],
    "restore": lambda device: [
        device.memory.restore_backup(
            "version: 1\nmodel: ctcrp\nsettings: {HoldBand: 7, CycleTime: 9}", apply=True
        )
    ],
}


@pytest.mark.parametrize("load", LOADS)
@pytest.mark.parametrize("after", [0.1, 1.1])
@pytest.mark.parametrize("how", ["method", "variable"])
@without_real_time
async def test_a_stop_is_the_next_request_and_what_it_passed_is_finished(tmp_path, load, after, how):
    device, line, _ = await oven(tmp_path)
    working = begin(*LOADS[load](device))
    await asyncio.sleep(after)
    before = len(line.sent)
    await (device.call("StopProgram") if how == "method" else device.write("RunState", 2))
    assert line.sent[before : before + 2] == [STOP, Read("holding", 0x2004, 1)]
    assert set(await working) == {Status.Good}


@without_real_time
async def test_neither_a_full_queue_nor_the_budget_nor_a_condition_refuses_it(tmp_path, monkeypatch):
    monkeypatch.setattr(turns, "MAX_WAITING", 2)
    stand = Stand(tmp_path, "users", "write_budget: 1", USERS.replace("FUNCTIONS", "[3, 6, 22]"))
    device = await stand.device(controller := stand.controller())
    await device.write("Heating", True)
    await refused(device.write("Lamp", True), Status.BadResourceUnavailable)
    waiting = begin(*(device.write("Band", 0) for _ in range(3)))
    await asyncio.sleep(0.1)
    before = len(device.line.sent)
    await device.call("StopProgram")
    assert device.line.sent[before] == MaskWrite("holding", 5, 1, 0)
    assert Status.BadTooManyOperations in await waiting
    assert controller.get("Heating") is False


@without_real_time
async def test_a_stop_in_one_bit_keeps_the_others(tmp_path):
    device, line, controller = await users(tmp_path, {"Heating": True})
    await device.refresh(["Lamp"], 0)
    controller.set("Lamp", True)
    await device.call("StopProgram")
    assert line.writes == [Write("holding", 5, (2,))]


@without_real_time
async def test_a_stored_switch_that_is_written_off_again_and_again_does_not_wear(tmp_path):
    device, line, controller = await users(tmp_path, {"Heating": True})
    for _ in range(5):
        await device.write("Heating", False)
        await asyncio.sleep(1)
    assert len(line.writes) == device.write_count("Heating").value == 1
    controller.set("Heating", True)
    await device.write("Heating", False)
    assert controller.get("Heating") is False


async def looking_at_a_switch_that_seemed_off(folder, heating):
    device, line, controller = await users(folder)
    await device.refresh(["Heating"], 0)
    controller.set("Heating", heating)
    stopping = asyncio.create_task(device.write("Heating", False))
    await asyncio.sleep(EXCHANGE / 2)
    assert line.writes == []
    return device, controller, stopping


@without_real_time
async def test_a_shutdown_waits_for_a_stop_that_first_looks_at_its_switch(tmp_path):
    device, controller, stopping = await looking_at_a_switch_that_seemed_off(tmp_path, True)
    await device.close()
    assert controller.get("Heating") is False
    await stopping


@without_real_time
async def test_a_stop_that_first_looks_at_its_switch_outlasts_its_caller(tmp_path):
    _, controller, stopping = await looking_at_a_switch_that_seemed_off(tmp_path, True)
    stopping.cancel()
    await asyncio.sleep(5)
    assert controller.get("Heating") is False


@without_real_time
async def test_a_called_stop_is_sent_though_it_joins_a_needless_one(tmp_path):
    device, _, stopping = await looking_at_a_switch_that_seemed_off(tmp_path, False)
    await device.call("StopProgram")
    await stopping
    assert len(device.line.writes) == 1


@without_real_time
async def test_many_stops_at_once_are_one(tmp_path):
    device, line, _ = await oven(tmp_path)
    assert set(await begin(*(device.call("StopProgram") for _ in range(600)))) == {Status.Good}
    assert line.writes == [STOP]


@pytest.mark.parametrize(
    "start",
    [
        lambda device: device.call("StartProgram"),
        lambda device: device.write("RunState", 0),
    ],
)
@without_real_time
async def test_a_start_at_any_stage_is_withdrawn_or_goes_first(tmp_path, start):
    seen = set()
    async for line, controller, status in at_each_exchange(lambda: oven(tmp_path), start):
        assert (status, line.writes) in ((INTERRUPTED, [STOP]), (Status.Good, [RUN, STOP]))
        assert controller.get("ProgramState") == 0
        seen.add(status)
    assert seen == {INTERRUPTED, Status.Good}


@without_real_time
async def test_only_what_might_undo_the_stop_is_withdrawn(tmp_path):
    device, line, _ = await users(tmp_path)
    waiting = begin(
        *(device.write("Band", 9), device.write("Setpoint", 20), device.call("Widen")),
        *(device.write("Heating", True), device.write("Go", 1), device.write("Mode", 1)),
        *(device.call("Fire"), device.call("Preheat"), device.write("Lamp", True)),
    )
    await asyncio.sleep(0.1)
    await device.call("StopProgram")
    assert await waiting == [Status.Good] * 3 + [INTERRUPTED] * 6
    assert [write.address for write in line.writes] == [5, 2, 1, 2]


@without_real_time
async def test_a_pause_or_a_change_of_mode_is_withdrawn_too(tmp_path):
    device, _, _ = await oven(tmp_path, {"RunState": 0})
    waiting = begin(device.write("HoldBand", 9), device.call("PauseProgram"), device.write("ControlMode", 0))
    await asyncio.sleep(0.1)
    await device.call("StopProgram")
    assert await waiting == [Status.Good, INTERRUPTED, INTERRUPTED]


@pytest.mark.parametrize("work", [lambda d: d.call("Preheat"), lambda d: d.write("Lamp", True)])
@without_real_time
async def test_no_later_step_of_an_earlier_change_switches_on_again(tmp_path, work):
    async for _, controller, status in at_each_exchange(lambda: users(tmp_path, {"Heating": True}), work):
        assert controller.get("Heating") is False
        assert status in (Status.Good, INTERRUPTED)


@without_real_time
async def test_the_order_of_arrival_decides_and_not_that_of_delivery(tmp_path):
    device, line, _ = await oven(tmp_path)
    early, stop, late = Order(), Order(), Order()
    on_write(line, Fate.LOST_REPLY)
    outcomes = await begin(
        device.call("StopProgram", stop),
        device.call("StartProgram", early),
        device.call("StartProgram", late),
    )
    assert outcomes == [Status.Good, INTERRUPTED, Status.Good]
    assert line.writes == [STOP, STOP, RUN]


@pytest.mark.parametrize(
    "fate", [Fate.LOST_REQUEST, Fate.LOST_REPLY, Fate.IGNORED, Cause.FAILURE, Cause.BUSY]
)
@without_real_time
async def test_it_is_repeated_until_it_shows(tmp_path, fate):
    device, line, controller = await oven(tmp_path, {"RunState": 0})
    on_write(line, fate, fate)
    await device.call("StopProgram")
    assert line.writes == [STOP] * 3
    assert controller.get("ProgramState") == 0


@pytest.mark.parametrize(
    ("fate", "status", "tries"),
    [(Fate.IGNORED, Status.BadDeviceFailure, 3), (Cause.VALUE, Status.BadOutOfRange, 3)],
)
@without_real_time
async def test_a_device_that_will_not_stop_is_reported(tmp_path, fate, status, tries):
    device, line, _ = await oven(tmp_path, {"RunState": 0})
    on_write(line, *[fate] * 9)
    await refused(device.call("StopProgram"), status)
    assert len(line.writes) == tries


@without_real_time
async def test_it_is_tried_on_a_silent_device_for_as_long_as_its_caller_waits(tmp_path):
    device, line, controller = await oven(tmp_path, {"RunState": 0})
    line.script = lambda _: Fate.LOST_REQUEST
    line.contact(answers=False)
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(device.call("StopProgram"), 20)
    tries = len(line.writes)
    await asyncio.sleep(60)
    assert len(line.writes) == tries > 10
    waiting = begin(device.call("StopProgram"))
    await asyncio.sleep(30)
    line.script = lambda _: None
    assert await waiting == [Status.Good]
    assert controller.get("ProgramState") == 0


@without_real_time
async def test_a_disabled_or_wrong_device_is_not_written(tmp_path):
    device, line, controller = await oven(tmp_path)
    await device.write("Enabled", False)
    await refused(device.call("StopProgram"), Status.BadOutOfService)
    await device.write("Enabled", True)
    controller.set("TemperatureUnit", 7)
    line.contact()
    await refused(device.call("StopProgram"), Status.BadConfigurationError)
    assert line.writes == []


@without_real_time
async def test_it_waits_for_a_device_that_refuses_everything_while_it_starts(tmp_path):
    device, line, _ = await oven(tmp_path, {"RunState": 0})
    line.contact(answers=False)
    line.script = lambda _: Cause.ADDRESS if len(line.sent) < 12 else None
    await device.call("StopProgram")
    assert line.writes == [STOP]


@without_real_time
async def test_a_device_that_is_being_reloaded_still_takes_a_stop(tmp_path):
    device, line, _ = await oven(tmp_path)
    device.drain()
    await refused(device.write("HoldBand", 1), Status.BadShutdown)
    await device.call("StopProgram")
    assert line.writes == [STOP]


@without_real_time
async def test_a_restore_is_finished_but_for_what_would_switch_on_again(tmp_path):
    def restore(device):
        text = "version: 1\nmodel: users\nsettings: {Setpoint: 5, Band: 6, Lamp: true, Heating: true}"
        return device.memory.restore_backup(text, apply=True)

    seen = set()
    for heating in (False, True):
        async for _, controller, status in at_each_exchange(
            lambda h=heating: users(tmp_path, {"Heating": h}), restore
        ):
            values = tuple(controller.get(name) for name in ("Setpoint", "Band", "Lamp", "Heating"))
            assert not list(tmp_path.glob("state/transfer-*"))
            seen.add((status, values))
    whole = (5, 6, True, False)
    assert seen == {(INTERRUPTED, (0, 0, False, False)), (INTERRUPTED, whole), (Status.Good, whole)}


@without_real_time
async def test_a_restore_may_choose_the_program_mode_of_a_controller_that_stays_stopped(tmp_path):
    def restore(device):
        return device.memory.restore_backup(
            "version: 1\nmodel: ctcrp\nsettings: {HoldBand: 7, ControlMode: -1}", apply=True
        )

    seen = set()
    running = {"ControlMode": 0, "RunState": 0}
    async for _, controller, status in at_each_exchange(lambda: oven(tmp_path, running), restore):
        assert controller.get("RunState") == 2
        seen.add((status, controller.get("HoldBand"), controller.get("ControlMode")))
    assert seen - {(INTERRUPTED, 50, 0)} == {(Status.Good, 7, -1)}


@without_real_time
async def test_calls_that_only_read_hold_up_no_write_and_see_no_transfer_half_done(tmp_path):
    device, _, controller = await oven(tmp_path)
    reads = [asyncio.ensure_future(device.memory.read_program(1)) for _ in range(16)]
    await asyncio.sleep(0.1)
    await device.write("HoldBand", 7)
    await device.memory.write_program(1, SHORTER)
    assert sum(read.done() for read in reads) < 2
    assert all(json.loads(text)["steps"] in (STEPS[:4], STEPS[2:4]) for text in await asyncio.gather(*reads))
    assert held(controller)[:14] == ROWS[2:]


async def test_on_a_real_line_it_passes_waiting_writes_and_reaches_a_device_believed_offline(tmp_path):
    async with rig(tmp_path, "D: {model: ht40a, address: 1, poll: 20ms, timeout: 200ms}") as r:
        await r.device.call("StartProgram")
        writes = begin(*(r.device.write("Setpoint", value) for value in range(1, 31)))
        await until(lambda: len(writes_heard(r.controller)) > 1)
        await r.device.call("StopProgram")
        assert set(await writes) == {Status.Good}
        assert [write.address for write in writes_heard(r.controller)].index(61) < 25
        await r.device.call("StartProgram")
        r.controller.dead = True
        await shows(r.device, "Connected", False)
        requests = r.counters.requests
        stopping = begin(r.device.call("StopProgram"))
        await until(lambda: r.counters.requests > requests + 2)
        r.controller.dead = False
        assert await stopping == [Status.Good]
        assert r.controller.get("ProgramState") == 0
