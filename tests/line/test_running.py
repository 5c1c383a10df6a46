"""Lines in their real threads: many at once, changed while they run, and stopped."""

import asyncio
import os
import sys
import threading
import time
from dataclasses import replace

import psutil
import pytest

from opcua_bridge.driver import Dialect, Read, Write
from opcua_bridge.line import capacity
from opcua_bridge.line.line import Line
from opcua_bridge.line.port import PortSpec
from opcua_bridge.line.station import Priority, Station
from opcua_bridge.line.timing import Timing
from opcua_bridge.values import Status
from opcua_bridge_drivers.modbus import ModbusRtu
from tests.support.plant import shows, simulation_of, until, write_site
from tests.support.rig import PLAIN_NODESET, published, read_again, rig

READ, WRITE = Read("holding", 0, 1), Write("holding", 21, (7,))
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux shares a thread among lines")


@pytest.fixture(params=["shared thread", "own thread"])
def either_thread(request, monkeypatch):
    if request.param == "own thread":
        monkeypatch.setattr(PortSpec, "pollable", False)


def simulated(folder, lines=1, **options):
    (folder / "plain.yaml").write_text(PLAIN_NODESET)
    simulation = simulation_of(
        write_site(folder, *(f"D{n}: {{model: plain, address: {n}}}" for n in (1, 2))), **options
    )
    spec = simulation.site.lines["Line"]
    simulation.site = replace(
        simulation.site, lines={f"L{n}": replace(spec, name=f"L{n}") for n in range(lines)}
    )
    return simulation


def polled(line, spec, unit=1):
    """A new station on that line, and the list that its outcomes go to."""
    station = Station(
        f"D{unit}", ModbusRtu(unit, Dialect()), Timing(spec.baud, spec.format, 20), probes=[READ]
    )
    outcomes = []
    line.attach(station)
    line.poll(station, READ, Priority.LIVE, 0.0, 0.02, outcomes.append)
    return station, outcomes


def line_on(spec):
    return Line(spec.name, PortSpec(spec.port, spec.baud, spec.format))


async def grows(outcomes):
    count = len(outcomes)
    await until(lambda: len(outcomes) > count + 2)


async def test_stations_come_and_go_while_the_others_are_polled(tmp_path, either_thread):
    with simulated(tmp_path) as simulation:
        [spec] = simulation.site.lines.values()
        line = line_on(spec)
        first, stays = polled(line, spec)
        line.start()
        for _ in range(3):
            second, goes = polled(line, spec, 2)
            await grows(goes)
            line.retime(first, replace(first.timing, extra_gap=0.005))
            line.reconfigure(PortSpec(spec.port, spec.baud, spec.format))
            with line.command(Priority.STOP):
                waiting = asyncio.ensure_future(line.ask(second, WRITE, Priority.COMMAND))
                await asyncio.sleep(0)
                line.detach(second)
            assert (await waiting).status is Status.BadOutOfService
            await grows(stays)
            count = len(goes)
            await grows(stays)
            assert len(goes) == count
        await line.stop()
    assert {outcome.status for outcome in stays} == {Status.Good} and line.stations == [first]


async def test_a_stop_waits_for_the_start_but_not_for_its_delay(tmp_path, either_thread):
    with simulated(tmp_path) as simulation:
        [spec] = simulation.site.lines.values()
        line = Line(spec.name, PortSpec(spec.port, spec.baud, spec.format), delay=3600)
        stop = asyncio.ensure_future(line.ask(polled(line, spec)[0], WRITE, Priority.STOP))
        await asyncio.sleep(0)
        line.start()
        assert (await stop).status is Status.Good
        await line.stop()


@on_linux
@pytest.mark.parametrize("ports", ["pty", "socket"])
async def test_many_lines_work_beyond_descriptor_1024_and_leave_nothing_behind(
    tmp_path, ports, either_thread
):
    capacity.make_room(["port"] * 200)
    filler = [os.open(os.devnull, os.O_RDONLY) for _ in range(1024)]
    try:
        before = threading.active_count(), psutil.Process().num_fds()
        with simulated(tmp_path, 12, ports=ports) as simulation:
            lines = {line_on(spec): spec for spec in simulation.site.lines.values()}
            outcomes = [polled(line, spec)[1] for line, spec in lines.items()]
            for line in lines:
                line.start()
            await until(lambda: all(len(each) > 3 for each in outcomes))
            await asyncio.gather(*(line.stop() for line in lines))
            assert not any(line.running for line in lines)
        assert threading.active_count() <= before[0] and psutil.Process().num_fds() <= before[1]
    finally:
        for descriptor in filler:
            os.close(descriptor)


@pytest.mark.parametrize("count", [9, 17])
async def test_among_many_lines_a_late_reply_is_awaited_and_a_missing_one_is_not(tmp_path, count):
    with simulated(tmp_path, count, paced=True) as simulation:
        lines = {line_on(spec): spec for spec in simulation.site.lines.values()}
        polls = [polled(line, spec) for line, spec in lines.items()]
        for line in lines:
            line.start()
        await until(lambda: all(len(outcomes) > 3 for _, outcomes in polls))
        controller = simulation.devices["D1"]
        controller.turnaround = 0.1
        await asyncio.gather(*(grows(outcomes) for _, outcomes in polls))
        assert (await line.ask(polls[-1][0], WRITE, Priority.STOP)).status is Status.Good
        assert {outcome.status for _, each in polls for outcome in each} == {Status.Good}
        for line, (station, _) in zip(lines, polls, strict=True):
            line.retime(station, replace(station.timing, timeout=0.3))
        await asyncio.gather(*(grows(outcomes) for _, outcomes in polls))
        controller.dead = True
        await until(lambda: all(station.online is False for station, _ in polls))
        await asyncio.gather(*(line.stop() for line in lines))


async def test_polls_wait_for_an_event_loop_that_has_fallen_behind(tmp_path, monkeypatch, either_thread):
    monkeypatch.setattr("opcua_bridge.line.inbox._CROWDED", 3)
    with simulated(tmp_path) as simulation:
        [spec] = simulation.site.lines.values()
        line = line_on(spec)
        station, outcomes = polled(line, spec)
        line.start()
        await grows(outcomes)
        asked = station.counters.requests
        time.sleep(0.2)  # The loop stalls.
        assert station.counters.requests - asked <= 6
        await until(lambda: station.counters.requests - asked > 10)
        await line.stop()


async def test_values_writes_and_gaps_hold_with_the_coarse_clock_of_windows(tmp_path, monkeypatch):
    monotonic = time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: monotonic() // 0.015625 * 0.015625)
    monkeypatch.setattr(PortSpec, "pollable", False)
    async with rig(tmp_path, "D: {model: plain, address: 1, poll: 0s, timeout: 10s}", paced=True) as r:
        await read_again(published(r.device, "ProcessValue"), 10)
        await r.device.write("Setpoint", 80)
        await shows(r.device, "Setpoint", 80)
        assert (r.wire.short_gaps, r.wire.collisions, r.counters.timeouts) == (0, 0, 0)


async def test_a_real_connection_that_is_closed_or_mute_is_dialled_again(tmp_path, caplog):
    async with rig(
        tmp_path, "D: {model: plain, address: 1, poll: 50ms, timeout: 500ms}", ports="socket"
    ) as r:
        readings = published(r.device, "ProcessValue")
        await read_again(readings, 1)
        r.wire.hang_up()
        await read_again(readings, 2)
        assert {reading.status for reading in readings} == {Status.Good} and not caplog.records
        r.wire.mute()
        await until(lambda: r.bus.line._worker.connection.silent)
        stop = Write("holding", 30, (1,))
        outcomes = [await r.bus.line.ask(r.device.station, stop, Priority.STOP) for _ in range(4)]
        assert outcomes[-1].status is Status.Good


@on_linux
def test_the_limit_of_descriptors_is_raised_or_else_named(monkeypatch):
    limits = [(1024, 4096)]
    monkeypatch.setattr(capacity.resource, "getrlimit", lambda _: limits[-1])
    monkeypatch.setattr(capacity.resource, "setrlimit", lambda _, new: limits.append(new))
    assert capacity.make_room(["/dev/ttyS0"] * 320) is None and limits[-1][0] > 320 * 5
    assert capacity.size_warnings(["/dev/ttyS0"] * 320, 2560) == []
    assert "LimitNOFILE" in capacity.make_room(["/dev/ttyS0"] * 900)
    size, descriptors = capacity.size_warnings(["/dev/ttyS0"] * 900, 900)
    assert "more than has been measured" in size and "the limit is 4096" in descriptors
