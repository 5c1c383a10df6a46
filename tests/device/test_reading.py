import asyncio
import gc
import logging
import random
import weakref
from dataclasses import replace

import pytest

from opcua_bridge.device import bus
from opcua_bridge.device.reading import lessons, poller, polling
from opcua_bridge.device.reading.tracker import Tracker
from opcua_bridge.driver import Read
from opcua_bridge.site.load import load_site
from opcua_bridge.values import Status
from tests.support.plant import shows, until, write_site
from tests.support.rig import (
    MODBUS,
    PLAIN,
    PLAIN_NODESET,
    after_the_next_read_of,
    good_values,
    published,
    read_again,
    reads_heard,
    refused,
    rig,
)

SLOW = "D: {model: plain, address: 1, poll: 1h}"
CTCRP = "D: {model: ctcrp, address: 1, poll: 20ms}"


@pytest.fixture(autouse=True)
def refusals_are_not_tried_again(monkeypatch):
    """That happens by the clock, and test_odd_devices.py shows it."""
    monkeypatch.setattr(lessons, "FIRST_TRIAL", 3600)
    monkeypatch.setattr(lessons, "EARLY_TRIAL", 3600)


def plan(folder, variables, link="", options=""):
    entries = ", ".join(f"V{n}: {{{keys}}}" for n, keys in enumerate(variables))
    (folder / "m.yaml").write_text(f"model: m\nlink: {{{link}}}\nvariables: {{{entries}}}")
    spec = load_site(write_site(folder, f"D: {{model: m, address: 1, {options}}}")).devices["D"]
    polls = polling.plan_polls(spec, polling.planner_for(spec, shares_line=False))
    return [(poll.read.address, poll.read.count) for poll in polls]


def at(*addresses):
    return [f"address: {address}" for address in addresses]


@pytest.mark.parametrize(
    ("variables", "link", "blocks"),
    [
        (at(0, 1, 2, 4), "", [(0, 3), (4, 1)]),
        (at(0, 1, 2, 4), "span_holes: true", [(0, 5)]),
        # At 9600 baud a further request costs 13 bytes, a 3.5 byte gap and 10 ms: as much as 13 registers.
        (at(0, 13), "span_holes: true", [(0, 14)]),
        (at(0, 15), "span_holes: true", [(0, 1), (15, 1)]),
        (at(0, 31), "span_holes: true, turnaround: 250ms", [(0, 32)]),
        (at(0, 3, 4, 5), "span_holes: true, max_block: 4", [(0, 1), (3, 3)]),
        (at(0x60, 0x62, 0x64), "address_step: 2", [(0x60, 3)]),
        (["address: 0", "address: 1, type: float32", "address: 3"], "max_block: 2", [(0, 1), (1, 2), (3, 1)]),
        (["address: 0", "address: 1, write: operator", "address: 2"], "", [(0, 3)]),
        (["address: 0", "address: 1, area: input"], "", [(0, 1), (1, 1)]),
    ],
)
def test_reads_are_merged_into_the_cheapest_blocks_that_the_device_allows(tmp_path, variables, link, blocks):
    assert plan(tmp_path, variables, link) == blocks


async def test_live_values_are_read_first_and_tables_only_when_asked_for(tmp_path):
    async with rig(tmp_path, "D: {model: mr210lw, address: 1, poll: 20ms}") as r:
        await until(
            lambda: r.device.point("Setpoint").value and r.device.point("ProgramNumber").value is not None
        )
        assert reads_heard(r.controller)[0] == Read("holding", 0x60, 10)
        assert not any(0x4004 <= read.address < 0x4388 for read in reads_heard(r.controller))
        r.controller.set("Diagram7.HoldBand", 12.5)
        assert r.device.point("Diagram7.HoldBand").status is Status.BadWaitingForInitialData
        await r.device.refresh(["Diagram7.HoldBand"], 1e9)
        assert r.device.point("Diagram7.HoldBand").value == 12.5


async def test_a_table_that_is_no_longer_polled_does_not_stay_good(tmp_path, monkeypatch):
    async with rig(tmp_path, CTCRP) as r:
        await r.device.refresh(["Step3.Target"], 0)
        assert r.device.point("Step3.Target").status is Status.Good
        monkeypatch.setattr(polling, "SETTING_PERIOD", 0.0)
        r.device.expire_tables()
        assert r.device.point("Step3.Target").status is Status.BadWaitingForInitialData


async def test_a_setting_is_polled_faster_only_while_subscribed(tmp_path):
    async with rig(tmp_path, PLAIN, values={"Band": 1}) as r:
        live = published(r.device, "ProcessValue")
        unwatch = r.device.point("Band").watch(lambda _: None, 0.1)
        for value in (2, 3):
            r.controller.set("Band", value)
            await shows(r.device, "Band", value)
        unwatch()
        await read_again(live)
        r.controller.set("Band", 4)
        await read_again(live, 30)
        assert r.device.point("Band").value == 3


async def test_subscribing_to_a_live_or_derived_value_adds_no_request(tmp_path):
    async with rig(tmp_path, CTCRP) as r:
        for name in ("ProcessValue", "ProgramState"):
            r.device.point(name).watch(lambda _: None, 0.02)
        await shows(r.device, "SoftwareVersion", Status.Good)
        r.controller.requests.clear()
        await read_again(published(r.device, "ProcessValue"), 60)
        assert (
            sum(read.address <= 0x2014 < read.address + read.count for read in reads_heard(r.controller)) <= 2
        )


async def test_reads_that_come_together_share_one_request(tmp_path):
    async with rig(tmp_path, SLOW) as r:
        await shows(r.device, "Band", Status.Good)
        await shows(r.device, "Setpoint", Status.Good)
        assert r.device.refresh(["ProcessValue"], 3600) is None
        r.controller.set("ProcessValue", 33.3)
        r.controller.requests.clear()
        await asyncio.gather(*(r.device.refresh(["ProcessValue"], 0) for _ in range(200)))
        assert r.device.point("ProcessValue").value == 33.3
        assert reads_heard(r.controller) == [Read("holding", 0, 1)]


async def test_an_unchanged_value_gets_the_time_of_each_reply(tmp_path):
    async with rig(tmp_path, PLAIN) as r:
        readings = published(r.device, "ProcessValue")
        await read_again(readings)
        assert readings[0].time < readings[1].time < readings[2].time


@pytest.mark.parametrize("protocol", MODBUS)
async def test_a_refused_register_is_split_off_and_logged_once(tmp_path, protocol, caplog):
    async with rig(tmp_path, f"D: {{model: mr210lw, address: 1, poll: 20ms, protocol: {protocol}}}") as r:
        r.controller.set("ProcessValue", 21.5)
        r.controller.refuse("RunNumber")
        await shows(r.device, "RunNumber", Status.BadConfigurationError)
        readings = published(r.device, "ProcessValue")
        await read_again(readings)
        r.controller.requests.clear()
        await read_again(readings, 5)
        touching = {
            read for read in reads_heard(r.controller) if read.address <= 0x6A < read.address + 2 * read.count
        }
        assert touching == {Read("holding", 0x6A, 1)}
        for name in ("ProcessValue", "WriteFailed", "Running", "StepTime", "ProgramState"):
            assert r.device.point(name).status is Status.Good
    assert [record.getMessage()[:52] for record in caplog.records] == [
        "D refuses address 106, so there is no value for RunN"
    ]


async def test_a_block_refused_for_its_holes_is_split_at_them(tmp_path):
    async with rig(
        tmp_path,
        "D: {model: plain, address: 1, poll: 20ms, span_holes: true, gap: 20ms}",
        values={"Setpoint": 8},
    ) as r:
        await shows(r.device, "Setpoint", 8)
        await read_again(published(r.device, "ProcessValue"))
        assert sum(read.count == 11 for read in reads_heard(r.controller)) == 1


async def test_a_subscribed_setting_stays_fast_when_it_is_split_from_a_live_block(tmp_path):
    nodeset = """
        model: plain
        variables:
          Level: {address: 0}
          Gain: {address: 1, write: engineer}
          Spare: {address: 2, write: engineer}
          Flow: {address: 3}
    """
    async with rig(tmp_path, PLAIN, nodeset=nodeset) as r:
        await shows(r.device, "Gain", Status.Good)
        assert Read("holding", 0, 4) in reads_heard(r.controller)
        r.device.point("Gain").watch(lambda _: None, 0.1)
        r.controller.refuse("Spare")
        await shows(r.device, "Spare", Status.BadConfigurationError)
        for value in (5, 6):
            r.controller.set("Gain", value)
            await shows(r.device, "Gain", value)


@pytest.mark.parametrize(
    ("entry", "name", "status", "neighbour"),
    [
        ("model: ht40a", "ProcessValue", Status.BadSensorFailure, "ActiveSetpoint"),
        ("model: ctcrp", "ProcessValue", Status.BadOutOfRange, "ActiveSetpoint"),
        ("model: mr210lw", "ProcessValue", Status.BadOutOfRange, "ActiveSetpoint"),
        ("model: sm1", "Input1", Status.BadOutOfRange, "Input2"),
        ("model: tc800-ascii, baud: 4800, format: 8E1", "Input1", Status.BadOutOfRange, "Input2"),
        ("model: tc800-binary, baud: 4800, format: 8E1", "Input1", Status.BadOutOfRange, "Input2"),
    ],
)
async def test_a_fault_code_spoils_only_its_own_value(tmp_path, entry, name, status, neighbour):
    async with rig(tmp_path, f"D: {{{entry}, address: 1, poll: 20ms}}", values={name: 42}) as r:
        readings = published(r.device, name)
        await shows(r.device, name, 42)
        r.controller.set(name, status)
        await shows(r.device, name, status)
        await shows(r.device, neighbour, Status.Good)
        r.controller.set(name, 43)
        await shows(r.device, name, 43)
        assert good_values(readings) <= {42, 43}


async def test_a_validity_bit_in_another_reply_is_read_before_the_value_is_shown(tmp_path):
    async with rig(
        tmp_path, "D: {model: ctcrp, address: 1, poll: 0s, max_block: 1}", values={"ProcessValue": 42}
    ) as r:
        readings = published(r.device, "ProcessValue")
        for _ in range(5):
            await shows(r.device, "ProcessValue", 42)
            r.controller.set("ProcessValue", 5000)
            await shows(r.device, "ProcessValue", Status.BadOutOfRange)
            r.controller.set("ProcessValue", 42)
        assert good_values(readings) == {42}


@pytest.mark.parametrize("protocol", MODBUS)
async def test_a_decimal_point_moved_on_the_panel_never_shows_a_value_ten_times_off(tmp_path, protocol):
    entry = f"D: {{model: ctcrp, address: 1, poll: 20ms, protocol: {protocol}}}"
    async with rig(tmp_path, entry, values={"ProcessValue": 215, "Setpoint": 800, "HoldBand": 7}) as r:
        await shows(r.device, "HoldBand", 7)
        r.device.point("HoldBand").watch(lambda _: None, 0.1)
        watched = {name: published(r.device, name) for name in ("ProcessValue", "Setpoint", "HoldBand")}
        for decimals in (1, 0, 1, 0):
            r.controller.shift_decimal_point()
            await shows(r.device, "DecimalPoint", decimals)
            for readings in watched.values():
                await read_again(readings, 1)
        assert [good_values(readings) for readings in watched.values()] == [{215}, {800}, {7}]


async def test_the_scale_is_read_again_when_a_device_returns(tmp_path):
    async with rig(
        tmp_path, "D: {model: ctcrp, address: 1, poll: 20ms, timeout: 200ms}", values={"Setpoint": 800}
    ) as r:
        await shows(r.device, "Setpoint", 800)
        r.controller.dead = True
        await shows(r.device, "Setpoint", Status.BadNoCommunication)
        readings = published(r.device, "Setpoint")
        r.controller.set("DecimalPoint", 1)
        r.controller.set("Setpoint", 80)
        r.controller.dead = False
        await read_again(readings)
        assert good_values(readings) == {80}


async def test_a_scale_that_moves_without_any_raw_value_is_found_by_its_own_poll(tmp_path, monkeypatch):
    monkeypatch.setattr(polling, "SCALE_PERIOD", 0.1)
    nodeset = """
        model: plain
        variables: {Level: {address: 0, decimals: DP}, DP: {address: 9, kind: integer, write: engineer}}
    """
    async with rig(tmp_path, PLAIN, nodeset=nodeset, values={"Level": 230}) as r:
        await shows(r.device, "Level", 230)
        r.controller.set("DP", 1)
        await shows(r.device, "Level", 23)


async def test_a_ctcrp_does_not_show_its_programs_setpoint_as_the_fixed_one(tmp_path):
    async with rig(tmp_path, CTCRP, values={"Setpoint": 333}) as r:
        await r.device.call("StartProgram")
        await shows(r.device, "ProgramState", 2)
        assert r.device.point("Setpoint").status is Status.BadOutOfService
        await r.device.write("Setpoint", 444)
        await r.device.call("StopProgram")
        await shows(r.device, "Setpoint", 444)


async def test_an_input_that_is_not_fitted_is_out_of_service_and_never_asked_for(tmp_path):
    async with rig(
        tmp_path, "D: {model: tc800-ascii, address: 1, baud: 4800, format: 8E1, poll: 20ms, inputs: [2]}"
    ) as r:
        await read_again(published(r.device, "Input2"))
        assert r.device.refresh(["Input1"], 0) is None
        assert r.device.point("Input1").status is Status.BadOutOfService
        assert {read.address for read in reads_heard(r.controller) if read.area == "input"} <= {0, 2}


async def test_a_disabled_device_is_left_alone(tmp_path):
    async with rig(tmp_path, PLAIN, "E: {model: plain, address: 2, poll: 20ms}", values={"Setpoint": 8}) as r:
        await r.device.write("Enabled", False)
        other = published(r.devices["E"], "Setpoint")
        await read_again(other)
        r.controller.requests.clear()
        await read_again(other, 10)
        await refused(r.device.write("Setpoint", 9), Status.BadOutOfService)
        assert not r.controller.requests
        assert r.device.point("Setpoint").status is Status.BadOutOfService
        await r.device.write("Enabled", True)
        await shows(r.device, "Setpoint", 8)


async def test_an_overloaded_line_says_so_once_and_publishes_what_it_achieves(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(bus, "_WINDOW", 2)
    monkeypatch.setattr(bus, "_HELD_UP_SHARE", 1000)  # However busy the machine is, the line is to blame.
    monkeypatch.setattr(bus, "_FULL_LOAD", 50)  # The machine may be busy too.
    caplog.set_level(logging.WARNING)
    entries = [f"D{n}: {{model: mr210lw, address: {n}, poll: 20ms}}" for n in (1, 2, 3)]
    async with rig(tmp_path, *entries, paced=True) as r:
        await until(lambda: r.bus.points["Overloaded"].value)
        requests = r.bus.points["Requests"].value
        await until(lambda: r.bus.points["Requests"].value > requests)
        # Three exchanges of 33 bytes each cannot take less at 9600 baud.
        assert r.device.point("Diagnostics.PollPeriod").value > 100
        assert r.device.shortest_interval("ProcessValue") > 0.1
        assert r.device.point("Diagnostics.RoundTripTime").value > 20
        assert r.bus.points["MissedPolls"].value > 0
    assert caplog.text.count("more than it can carry") == 1


async def test_frames_with_a_panel_password_are_masked_everywhere(tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    async with rig(
        tmp_path, "D: {model: ht40a, address: 1, poll: 1h}", values={"ServicePassword": 0x1234}
    ) as r:
        await r.device.refresh(["ServicePassword"], 0)
        assert r.device.point("ServicePassword").value == 0x1234
        r.wire.faults.inject("late", address=263, seconds=r.device.model.link.timeout + 0.1)
        await r.device.write("ServicePassword", 0x1235)
        await refused(r.device.write("ServicePassword", 12345), Status.BadOutOfRange, "the value is outside")
        records = r.bus.line.latest_exchanges()
    assert any(record.received is None for record in records)
    assert "masked" in caplog.text
    for secret in (b"\x12\x34", b"\x12\x35"):
        assert not any(secret in (record.sent or b"") + (record.received or b"") for record in records)
        assert secret.hex(" ") not in caplog.text
    assert 0x1235 not in [v for record in records for v in getattr(record.operation, "values", ())]


async def test_a_decimal_point_that_moves_back_before_it_is_looked_at_does_no_harm(tmp_path):
    async with rig(tmp_path, CTCRP, values={"HoldBand": 7}) as r:
        await shows(r.device, "HoldBand", 7)
        readings = published(r.device, "HoldBand")
        r.controller.shift_decimal_point()
        after_the_next_read_of(r.controller, "HoldBand", r.controller.shift_decimal_point)
        await r.device.refresh(["HoldBand"], 0)
        r.device.point("HoldBand").watch(lambda _: None, 0.1)
        await read_again(readings)
        assert good_values(readings) == {7}


async def test_a_value_that_jumps_at_every_read_is_still_published(tmp_path):
    seeded = random.Random(1)
    async with rig(tmp_path, CTCRP, values={"ProcessValue": 1}) as r:
        await shows(r.device, "ProcessValue", 1)

        def jump():
            # At random, as a fixed round can fall into step with the reads that confirm each value.
            others = [value for value in (1, 20, 400) if value != r.controller.get("ProcessValue")]
            r.controller.set("ProcessValue", seeded.choice(others))
            after_the_next_read_of(r.controller, "ProcessValue", jump)

        readings = published(r.device, "ProcessValue")
        jump()
        await until(lambda: good_values(readings) == {1, 20, 400})


async def test_waiting_for_a_neighbours_longer_gap_counts_as_load(tmp_path):
    devices = (
        "A: {model: plain, address: 1, poll: 0s, gap: 200ms}",
        "B: {model: plain, address: 2, poll: 0s}",
    )
    async with rig(tmp_path, *devices) as r:
        await until(lambda: r.bus.line.saturated)


async def test_a_subscriber_of_an_input_that_is_not_fitted_does_not_disturb_the_others(tmp_path):
    nodeset = """
        model: plain
        variables:
          Level: {address: 0}
          Gain$n: {repeat: {n: {to: 3, stride: 1}}, address: 10, channel: $n, write: engineer}
    """
    async with rig(
        tmp_path, "D: {model: plain, address: 1, poll: 20ms, inputs: [1, 3]}", nodeset=nodeset
    ) as r:
        await shows(r.device, "Gain3", Status.Good)
        for name in ("Gain2", "Gain3"):
            r.device.point(name).watch(lambda _: None, 0.1)
        r.controller.refuse("Gain2")
        await until(lambda: Read("holding", 12, 1) in reads_heard(r.controller))
        for value in (5, 6):
            r.controller.set("Gain3", value)
            await shows(r.device, "Gain3", value)


async def test_what_a_client_keeps_reading_is_kept_fresh_for_a_while(tmp_path, monkeypatch):
    async with rig(tmp_path, CTCRP, values={"HoldBand": 1}) as r:
        await shows(r.device, "HoldBand", 1)
        live = published(r.device, "ProcessValue")
        monkeypatch.setattr(poller, "LEASE", 0.6)
        if wait := r.device.refresh(["HoldBand"], 0.6):
            await wait
        for value in (2, 3):
            r.controller.set("HoldBand", value)
            await shows(r.device, "HoldBand", value)
        # Its scale, which is otherwise read every 10 s, is as fresh.
        await read_again(published(r.device, "DecimalPoint"), 2)
        r.device.expire_tables()
        await read_again(live)
        r.controller.set("HoldBand", 4)
        await read_again(live, 30)
        assert r.device.point("HoldBand").value == 3
        await r.device.refresh(["HoldBand"], 0.3)
        assert r.device.point("HoldBand").value == 4


@pytest.mark.parametrize("model", ["ht40a", "ctcrp", "mr210lw"])
async def test_a_setpoint_from_the_panel_is_published_before_a_write_replaces_it(tmp_path, model):
    async with rig(tmp_path, f"D: {{model: {model}, address: 1, poll: 1h}}", values={"Setpoint": 45}) as r:
        await shows(r.device, "Setpoint", 45)
        changes = []
        r.device.point("Setpoint").watch(lambda reading: changes.append(reading.value))
        r.controller.set("Setpoint", 300)
        await r.device.write("Setpoint", 80)
        assert changes == [300, 80]


def test_a_model_that_is_no_longer_used_is_not_kept_by_what_was_planned_for_it(tmp_path):
    (tmp_path / "plain.yaml").write_text(PLAIN_NODESET)
    spec = load_site(write_site(tmp_path, PLAIN)).devices["D"]
    spec = replace(spec, model=replace(spec.model))
    for poll in polling.plan_polls(spec, polling.planner_for(spec, shares_line=False)):
        Tracker(spec, lambda *_: None, lambda: None).take(poll.read, (0,) * poll.read.count, 0.0)
    model = weakref.ref(spec.model)
    del spec
    gc.collect()
    assert model() is None


async def test_a_client_that_polls_never_waits_for_what_is_being_kept_fresh(tmp_path, monkeypatch):
    async with rig(tmp_path, CTCRP, values={"HoldBand": 1}) as r:
        await shows(r.device, "HoldBand", 1)
        tracker = r.device._tracker
        monkeypatch.setattr(tracker, "age", lambda register: 20.0)
        await r.device.refresh(["HoldBand"], 5)
        assert r.device.refresh(["HoldBand"], 5) is None
        monkeypatch.setattr(tracker, "age", lambda register: 61.0)
        assert r.device.refresh(["HoldBand"], 5) is not None
