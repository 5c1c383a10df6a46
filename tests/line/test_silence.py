"""Devices that do not answer, or not everything, on a scripted clock."""

import math

import pytest

from opcua_bridge.driver import Cause, Read, RefusedError, Write
from opcua_bridge.line.station import Priority
from opcua_bridge.values import Status
from tests.support.scripted_line import ScriptedLine

KILN = "K: {model: ht40a, address: 1}"
SETPOINT = Write("holding", 100, (800,))


def full_line(folder, count=8):
    return ScriptedLine(
        folder, *(f"D{n}: {{model: mr210lw, address: {n}, poll: 0s}}" for n in range(1, count + 1))
    )


def test_two_dead_devices_of_eight_take_under_3_percent_of_the_line(tmp_path):
    line = full_line(tmp_path)
    line.run(1)
    for name in ("D3", "D6"):
        line.controllers[name].dead = True
    line.run(12)
    before = sum(line.stations[name].counters.busy for name in ("D3", "D6"))
    line.run(12)
    assert 0 < sum(line.stations[name].counters.busy for name in ("D3", "D6")) - before < 0.03 * 12


@pytest.mark.parametrize("turnaround", [0.007, 0.2])
@pytest.mark.parametrize("dead_for", [17, 24.9])
def test_a_device_is_back_within_10_seconds_even_if_it_has_become_slow(tmp_path, dead_for, turnaround):
    line = full_line(tmp_path, 2)
    line.run(1)
    line.controllers["D1"].dead = True
    line.run(dead_for)
    line.controllers["D1"].dead, line.controllers["D1"].turnaround = False, turnaround
    assert line.run_until(lambda: line.stations["D1"].online) < 10.5


@pytest.mark.parametrize("retries", [0, 2])
@pytest.mark.parametrize("protocol", ["modbus-rtu", "modbus-tcp"])
@pytest.mark.parametrize("ignored", [0, 10])
def test_a_device_that_ignores_one_register_is_not_lost(tmp_path, ignored, protocol, retries):
    line = ScriptedLine(
        tmp_path, f"D: {{model: plain, address: 1, protocol: {protocol}, retries: {retries}}}"
    )
    line.wire.faults.inject("no-reply", math.inf, address=ignored)
    line.run(20)
    assert [contact[1] for contact in line.contacts] == [True]
    failed = {read.address for _, read, outcome, _ in line.polled if outcome.status is not Status.Good}
    assert failed == {ignored} and line.values("D", 10 - ignored, since=10)


@pytest.mark.parametrize("retries", [0, 2])
def test_an_ignored_read_ends_although_polls_are_answered_in_between(tmp_path, retries):
    line = ScriptedLine(tmp_path, f"D: {{model: plain, address: 1, poll: 0s, retries: {retries}}}")
    line.run(0.2)
    line.wire.faults.inject("no-reply", math.inf, address=99)
    assert line.ask("D", Read("holding", 99, 3), Priority.CLIENT).status is Status.BadNoCommunication
    assert line.stations["D"].online and not line.outages()


def test_a_read_that_is_asked_once_is_not_held_against_the_device(tmp_path):
    line = ScriptedLine(tmp_path, "D: {model: plain, address: 1, poll: 60s, retries: 0}")
    line.run(1)
    line.wire.faults.inject("no-reply", math.inf, address=99)
    for _ in range(4):
        assert line.ask("D", Read("holding", 99, 1), once=True).status is Status.BadNoCommunication
    assert line.wire.faults.counts["no-reply"] == 4 and not line.outages()


@pytest.mark.parametrize("operation", [SETPOINT, Read("holding", 100, 1)])
def test_a_request_that_arrived_damaged_is_asked_again(tmp_path, operation):
    line = ScriptedLine(tmp_path, KILN)
    line.run(2)
    line.wire.faults.inject("damaged-request", 3, address=100)
    outcome = line.ask("K", operation)
    assert (outcome.status, outcome.refusal) == (Status.Good, None) and not line.outages()
    assert len(line.controllers["K"].writes) == (operation is SETPOINT)


def test_damage_that_lasts_is_a_failure_to_communicate_and_no_refusal(tmp_path):
    line = ScriptedLine(tmp_path, KILN)
    line.run(2)
    line.wire.faults.inject("damaged-request", math.inf)
    assert line.ask("K", SETPOINT).status is Status.BadNoCommunication
    line.run_until(lambda: not line.stations["K"].online)
    assert "arrive damaged" in line.contacts[-1][-1]
    assert not any(outcome.refusal for _, _, outcome, _ in line.polled)


def test_exception_05_accepts_a_write_and_postpones_a_read(tmp_path):
    line = ScriptedLine(tmp_path, KILN)
    line.run(2)
    line.wire.faults.inject("accepted")
    assert line.ask("K", SETPOINT).refusal is Cause.ACCEPTED
    kiln, read = line.controllers["K"], line.controllers["K"].read

    def accept_once(_):
        kiln.read = read
        raise RefusedError(Cause.ACCEPTED)

    kiln.read = accept_once
    assert line.ask("K", Read("holding", 100, 1), Priority.CLIENT).values == (800,)
    assert len(kiln.writes) == 1


@pytest.mark.parametrize("network", [False, True])
def test_a_port_that_stays_away_is_tried_less_often_but_at_once_for_a_stop(tmp_path, network):
    line = ScriptedLine(tmp_path, KILN, network=network)

    def tries_within(seconds):
        before = len(line.dialled)
        line.run(seconds)
        return len(line.dialled) - before

    for wanted in ("poll", "stop"):
        line.run(2)
        line.end.unplug()
        assert tries_within(10) >= 8
        line.run(60)
        assert tries_within(100) == 20
        line.run_until(lambda: line.dialled[-1] == line.now)
        line.run(0.1)
        line.end.plug()
        if wanted == "stop":
            began = line.now
            assert line.ask("K", SETPOINT, Priority.STOP).status is Status.Good and line.now - began < 0.5
        assert line.run_until(lambda: line.stations["K"].online) < 5.5
