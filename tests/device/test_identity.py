"""A device that is no longer the one that it was."""

import json
from contextlib import asynccontextmanager, nullcontext

import pytest

from opcua_bridge.device.reading import identity
from opcua_bridge.driver import Cause, Read
from opcua_bridge.simulator import quirks
from opcua_bridge.values import Status
from tests.support.plant import shows, until
from tests.support.rig import good_values, published, read_again, refused, rig, writes_heard

NODESET = """
model: plain
link: {timeout: 100ms, turnaround: 1ms}
variables:
  ProcessValue: {address: 0}
  Setpoint: {address: 10, write: operator}
  Kind: {address: 50, poll: demand}
methods:
  StopProgram: {writes: {address: 30, value: 1}}
identify:
  - {address: 50, is: 7}
"""
ENTRY = "D: {model: plain, address: 1, poll: 20ms}"
RIGHT = {"ProcessValue": 250, "Setpoint": 80, "Kind": 7}
OTHER = {"ProcessValue": 5, "Setpoint": 4, "Kind": 8}


@pytest.fixture(autouse=True)
def quick_examinations(monkeypatch):
    monkeypatch.setattr(identity, "RECHECK", 0.02)
    monkeypatch.setattr(identity, "START_UP_TIME", 0.3)


def records(folder):
    return list(folder.rglob("device-D.json"))


def alarm(r):
    return r.device.troubles["WrongDevice"].value


@asynccontextmanager
async def identified(folder, entry=ENTRY, values=RIGHT, **options):
    async with rig(folder, entry, **{"nodeset": NODESET, "values": values, **options}) as r:
        await until(lambda: records(folder))
        yield r


@asynccontextmanager
async def outage(r):
    r.controller.dead = True
    await shows(r.device, "Connected", False)
    yield
    r.controller.dead = False


@pytest.mark.parametrize("how", ["silence", "unplugging"])
async def test_another_device_after_an_outage_is_neither_shown_nor_written(tmp_path, how):
    async with identified(tmp_path, ports="socket") as r:
        readings = published(r.device, "ProcessValue")
        if how == "unplugging":
            r.wire.unplug()
        async with outage(r):
            for name, value in OTHER.items():
                r.controller.set(name, value)
        if how == "unplugging":
            r.wire.plug()
        await until(lambda: alarm(r))
        assert r.device.refresh(["ProcessValue"], 0) is None
        for name in RIGHT:
            assert r.device.point(name).status is Status.BadConfigurationError
        await refused(r.device.write("Setpoint", 250), Status.BadConfigurationError, "address 50")
        await refused(r.device.call("StopProgram"), Status.BadConfigurationError)
        assert not writes_heard(r.controller)
        for name, value in RIGHT.items():
            r.controller.set(name, value)
        await shows(r.device, "Setpoint", 80)
        await read_again(readings)
        assert (alarm(r), good_values(readings)) == ("", {250})


async def test_a_pass_is_remembered_and_nothing_slips_through_at_the_next_start(tmp_path):
    async with identified(tmp_path):
        pass
    async with rig(tmp_path, ENTRY, nodeset=NODESET, values=OTHER, wait=False) as r:
        readings = published(r.device, "ProcessValue")
        assert r.device.troubles["WrongDevice"].status is Status.BadWaitingForInitialData
        await refused(r.device.call("StopProgram"), Status.BadConfigurationError)
        await refused(r.device.write("Setpoint", 250), Status.BadConfigurationError)
        await until(lambda: alarm(r))
        assert not good_values(readings)
        assert not writes_heard(r.controller)


@pytest.mark.parametrize("past", ["none", "other model", "other tests", "damaged file"])
async def test_a_device_that_has_never_passed_only_gets_a_warning(tmp_path, caplog, past):
    if past != "none":
        async with identified(tmp_path):
            (record,) = records(tmp_path)
        stored = json.loads(record.read_text())
        changes = {"other model": {"model": "chiller"}, "other tests": {"tests": []}}
        record.write_text(json.dumps(stored | changes[past]) if past in changes else "{")
    async with rig(tmp_path, ENTRY, nodeset=NODESET, values=OTHER) as r:
        await r.device.write("Setpoint", 9)
        await shows(r.device, "ProcessValue", 5)
        await until(lambda: "does not answer like a" in caplog.text)
        assert alarm(r) == ""
        assert bool(records(tmp_path)) == (past == "damaged file")


@pytest.mark.parametrize("cause", [None, Cause.FAILURE])
async def test_a_test_without_an_answer_proves_nothing(tmp_path, cause):
    async with identified(tmp_path) as r:
        with quirks.lacking(r.controller, "Kind", cause):
            async with outage(r):
                pass
            await r.device.call("StopProgram")
            await shows(r.device, "ProcessValue", 250)
            await r.device.write("Setpoint", 9)
            assert alarm(r) == ""


@pytest.mark.parametrize(("start_up_time", "is_wrong"), [(3600, False), (0.1, True)])
async def test_refusals_raise_the_alarm_only_once_the_device_has_had_time_to_start(
    tmp_path, monkeypatch, start_up_time, is_wrong
):
    monkeypatch.setattr(identity, "START_UP_TIME", start_up_time)
    async with identified(tmp_path) as r:
        alarms = []
        r.device.troubles["WrongDevice"].watch(alarms.append)
        with quirks.starting(r.controller):
            await r.device.write("Enabled", False)
            await r.device.write("Enabled", True)
            await shows(r.device, "ProcessValue", Status.BadConfigurationError)
            refusals = r.counters.refusals
            await until(lambda: r.counters.refusals > refusals + 10 and bool(alarms) >= is_wrong)
        await shows(r.device, "Setpoint", 80)
        assert bool(alarms) == is_wrong


@pytest.mark.parametrize("swap", [outage, nullcontext])
async def test_a_full_disk_neither_stops_the_device_nor_its_guard(tmp_path, monkeypatch, caplog, swap):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(identity, "ROUTINE", 0.05)
    with monkeypatch.context() as patch:
        patch.setattr("opcua_bridge.files.state.write_private", full)
        async with rig(tmp_path, ENTRY, nodeset=NODESET, values=RIGHT) as r:
            await until(lambda: "No space left" in caplog.text)
            async with swap(r):
                r.controller.set("Kind", 8)
            await until(lambda: alarm(r))
            r.controller.set("Kind", 7)
            await shows(r.device, "ProcessValue", 250)
            patch.undo()
            await until(lambda: records(tmp_path))
    assert caplog.text.count("No space left") == 1


async def test_bytes_swapped_on_the_panel_do_not_make_it_another_model(tmp_path):
    async with identified(tmp_path) as r:
        async with outage(r):
            r.controller.set("Kind", 0x0700)
        await shows(r.device, "ProcessValue", 250)
        assert alarm(r) == ""


@pytest.mark.parametrize("sign", ["a refusal", "none"])
async def test_a_swap_between_two_polls_is_found_without_an_outage(tmp_path, monkeypatch, sign):
    monkeypatch.setattr(identity, "ROUTINE", 0.05 if sign == "none" else 3600)
    async with identified(tmp_path) as r:
        await shows(r.device, "ProcessValue", 250)
        r.controller.set("Kind", 8)
        r.controller.refuse("ProcessValue", sign == "a refusal")
        await until(lambda: alarm(r))
        await refused(r.device.write("Setpoint", 250), Status.BadConfigurationError, "address 50")


async def test_a_test_that_the_polls_answer_costs_no_request_and_still_finds_a_swap(tmp_path, monkeypatch):
    monkeypatch.setattr(identity, "ROUTINE", 0.01)
    monkeypatch.setattr("opcua_bridge.device.reading.tracker.Tracker.age", lambda tracker, register: 0.0)
    nodeset = NODESET.replace("{address: 50, poll: demand}", "{address: 50}\n  Beside: {address: 51}")
    async with identified(tmp_path, nodeset=nodeset) as r:
        await shows(r.device, "Kind", 7)
        r.controller.requests.clear()
        await read_again(published(r.device, "ProcessValue"), 10)
        assert Read("holding", 50, 1) not in [heard.operation for heard in list(r.controller.requests)]
        r.controller.set("Kind", 8)
        await until(lambda: alarm(r))
