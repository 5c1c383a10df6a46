"""Each injected fault does on the wire what its name says."""

import math
import random
import time

import pytest
import serial

from opcua_bridge.driver import Cause, Incomplete, Invalid, Read, Reply, Write
from opcua_bridge.nodeset.catalogue import built_in_names
from opcua_bridge.simulator.exchange import Exchange
from opcua_bridge.simulator.faults import Fault, FaultPlan
from opcua_bridge.simulator.simulation import Simulation
from opcua_bridge.site.load import load_site
from tests.support.frames import rtu
from tests.support.plant import write_site
from tests.support.scripted_line import ScriptedLine
from tests.support.simulated import Master, a_link_of, wait_until

TC800 = "baud: 4800, format: 8E1"
SETPOINT = Read("holding", 100, 1), Write("holding", 100, (800,))
PROTOCOLS = {
    "modbus-rtu": ("ht40a", "", *SETPOINT),
    "modbus-ascii": ("ht40a", "protocol: modbus-ascii", *SETPOINT),
    "modbus-tcp": ("ht40a", "protocol: modbus-tcp", *SETPOINT),
    "tc800-ascii": ("tc800-ascii", TC800, Read("relays", 0, 1), Write("relay", 1, (1,))),
    "tc800-binary": ("tc800-binary", TC800, Read("input", 1, 8), None),
    "tonl": ("mr210lw-tonl", "", Read("record", 0, 9), None),
}
READ_VALUE, VALUE = rtu("01 03 0014 0001"), rtu("01 03 02 00D7")
READ_SETPOINT, SETPOINT_REPLY = rtu("01 03 0064 0001"), rtu("01 03 02 0320")


def strike(unit, fault, operation):
    """The request and the bytes that answer it; None for those if the fault cannot strike there."""
    plan = FaultPlan()
    plan.inject(fault)
    request = unit.driver.request(operation)
    data = Exchange(unit.device, plan).serve(request.frame)
    return request, None if plan.pending else data


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize(
    ("fault", "verdict", "spared"),
    [
        (Fault.LEADING_NOISE, Reply, ()),
        (Fault.TRAILING_NOISE, Reply, ()),
        (Fault.FOREIGN_FRAME, Reply, ("tonl",)),
        (Fault.MISMATCH, Invalid, ()),
        (Fault.BAD_CHECKSUM, Invalid, ("modbus-tcp", "tonl")),
        (Fault.GARBAGE_HEAD, Incomplete, ()),
        (Fault.NO_REPLY, Incomplete, ()),
    ],
)
def test_damage_to_the_bytes(bench, protocol, fault, verdict, spared):
    model, options, *operations = PROTOCOLS[protocol]
    unit = bench(model, options)
    for operation in filter(None, operations):
        right = unit.ask(operation)
        request, data = strike(unit, fault, operation)
        assert (data is None) == (protocol in spared)
        if data is not None:
            found = request.judge(data)
            assert isinstance(found, verdict)
            if verdict is Reply:
                assert (found.values, found.end - found.start < len(data)) == (right, True)
            if verdict is Invalid:
                assert found.checksum == (fault is Fault.BAD_CHECKSUM)


@pytest.mark.parametrize(
    ("fault", "acknowledged", "held"),
    [
        (Fault.IGNORED_WRITE, True, 450),
        (Fault.CLAMPED_WRITE, True, 265),
        (Fault.LOST_ACK, False, 80),
        (Fault.NO_REPLY, False, 450),
        (Fault.BUSY, False, 450),
    ],
)
def test_what_becomes_of_a_write(bench, fault, acknowledged, held):
    kiln = bench("ht40a")
    request, data = strike(kiln, fault, Write("holding", 100, (800,)))
    assert isinstance(request.judge(data), Reply) is acknowledged
    assert kiln.get("Setpoint") == held
    assert [write.values for write in kiln.device.writes] == ([] if held == 450 else [(held * 10,)])


def test_a_block_that_was_not_stored_shows_in_the_write_status(bench):
    furnace = bench("mr210lw")
    strike(furnace, Fault.IGNORED_WRITE, Write("holding", 0x4016, (1, 2)))
    furnace.wait(seconds=1)
    assert furnace.read(0x68) + furnace.read(0x4016, 2) == (1, 0, 0)


@pytest.mark.parametrize(("fault", "cause"), [(Fault.BUSY, Cause.BUSY), (Fault.REFUSED, Cause.ADDRESS)])
def test_refusals(bench, fault, cause):
    kiln = bench("ht40a")
    request, data = strike(kiln, fault, Read("holding", 20, 1))
    assert request.judge(data).cause is cause
    assert kiln.device.requests[-1][1:] == (Read("holding", 20, 1), cause, fault)


@pytest.mark.parametrize(
    ("model", "read", "code"),
    [
        ("ht40a", Read("holding", 20, 1), -22001 & 0xFFFF),
        ("ctcrp", Read("holding", 0x2001, 1), 0xA0),
        ("sm1", Read("holding", 7503, 1), 0x60AD78EC),
    ],
)
def test_a_fault_code_lasts_one_exchange(bench, model, read, code):
    unit = bench(model)
    before = unit.ask(read)
    request, data = strike(unit, Fault.FAULT_CODE, read)
    assert request.judge(data).values == (code,)
    assert unit.ask(read) == before


def test_the_decimal_point_moves_between_two_exchanges(bench):
    oven = bench("ctcrp")
    request, data = strike(oven, Fault.DECIMAL_POINT, Read("holding", 0x2000, 1))
    assert request.judge(data).values + oven.read(0x2000) == (22, 220)


def test_an_injection_waits_for_its_device_address_and_kind_of_request(bench):
    kiln, plan = bench("ht40a").device, FaultPlan()
    plan.inject("lost-ack", 2, address=100)
    plan.inject("busy", math.inf, device="Other")
    operations = [SETPOINT[0], Write("holding", 101, (1,)), *[SETPOINT[1]] * 3]
    assert [bool(plan.draw(kiln, operation)) for operation in operations] == [False, False, True, True, False]


def test_a_seed_decides_the_random_faults(bench):
    oven = bench("ctcrp").device

    def faults(seed):
        plan = FaultPlan(network=True)
        plan.at_random(0.5, seed)
        return [drawn.fault for operation in SETPOINT * 500 if (drawn := plan.draw(oven, operation))]

    assert faults(1) == faults(1) != faults(2)
    assert set(faults(1)) == set(Fault) - {Fault.RENUMBERED, Fault.WRONG_TRANSACTION}  # Only Modbus TCP.
    assert 400 < len(faults(1)) < 600


@pytest.fixture
def wire(tmp_path):
    site = load_site(write_site(tmp_path, "Kiln: {model: ht40a, address: 1, timeout: 100ms}"))
    with Simulation(site, paced=False, frozen=True) as simulation:
        simulation.devices["Kiln"].set("ProcessValue", 21.5)
        simulation.devices["Kiln"].set("Setpoint", 80)
        line = simulation.lines["Line"]
        with Master(line.port) as master:
            yield line, master


def test_a_late_reply_holds_up_the_next(wire):
    line, master = wire
    line.faults.inject(Fault.LATE_HOLDING)
    sent = time.perf_counter()
    master.port.write(READ_VALUE)
    wait_until(lambda: line.exchanges)
    assert master.exchange(READ_SETPOINT, 14) == VALUE + SETPOINT_REPLY
    assert time.perf_counter() - sent >= 0.11


def test_a_late_reply_is_overtaken(wire):
    line, master = wire
    line.faults.inject(Fault.LATE, seconds=3600)
    line.faults.inject(Fault.LATE, seconds=0.05)
    master.port.write(READ_VALUE)
    wait_until(lambda: line.exchanges)
    assert master.exchange(READ_SETPOINT, 7) == SETPOINT_REPLY


@pytest.mark.parametrize(("fault", "least"), [(Fault.STALL, 0.25), (Fault.PIECES, 0.032)])
def test_a_reply_with_pauses(wire, fault, least):
    line, master = wire
    line.faults.inject(fault)
    sent = time.perf_counter()
    assert master.exchange(READ_VALUE, 7) == VALUE
    assert time.perf_counter() - sent >= least


def test_an_echo_out_of_the_blue(wire):
    line, master = wire
    line.faults.inject(Fault.ECHO)
    assert master.exchange(READ_VALUE, 15) == READ_VALUE + VALUE
    assert master.exchange(READ_VALUE, 7) == VALUE


def test_a_device_dies_and_returns(wire):
    line, master = wire
    line.faults.inject(Fault.DEAD, seconds=0.1)
    master.port.write(READ_VALUE)
    wait_until(lambda: line.exchanges)
    assert master.insist(READ_SETPOINT, SETPOINT_REPLY).startswith(SETPOINT_REPLY)


def test_the_adapter_is_pulled_in_the_middle_of_a_request_and_returns(wire):
    line, master = wire
    line.faults.inject(Fault.UNPLUG, seconds=0.1)
    with pytest.raises(serial.SerialException):
        master.exchange(READ_VALUE, 7)

    def answers():
        try:
            with Master(line.port) as again:
                return again.exchange(READ_VALUE, 7) == VALUE
        except serial.SerialException:
            return False

    wait_until(answers)


@pytest.mark.parametrize("model", built_in_names())
def test_no_request_and_no_fault_breaks_a_controller(bench, model):
    unit, plan, chance = bench(model, a_link_of(model)), FaultPlan(), random.Random(model)
    plan.at_random(0.4, model)
    stored = [variable.storage for variable in unit.device.model.variables.values() if variable.storage]
    places = sorted({(storage.area, storage.address) for storage in stored})
    places += sorted({place for place in places if place[1] < 0x4020}) * 3
    areas, bits = unit.driver.areas, unit.driver.dialect.register_bits
    numbers = [0, 1, 2, 3, 255] + ([1000, 0x7FFF, 0xFFFE] if model[:2] != "tc" else [])
    numbers += [0x3F800000, 0x40400000, 0x7FC00000, 0xC7000000] * (bits == 32)
    answered = 0
    for _ in range(400):
        area, address = chance.choice(places)
        write = Write(area, address, (chance.choice(numbers),))
        writes = areas[area].writable and chance.random() < 0.6
        frame = unit.device.driver.request(write if writes else Read(area, address, 1)).frame
        answered += bool(Exchange(unit.device, plan).serve(frame))
        unit.wait(seconds=chance.choice((0, 1, 300)))
    assert answered > 300


@pytest.mark.parametrize("fault", [Fault.PIECES, Fault.STALL])
def test_a_reply_of_one_byte_comes_whole(tmp_path, fault):
    model = "eurotherm-2400-bisynch"
    line = ScriptedLine(tmp_path, f"D: {{model: {model}, address: 1, {a_link_of(model)}}}")
    device, cable = line.controllers["D"], line._dial(None)
    line.wire.faults.inject(fault)
    line.wire.receive(
        device.driver.request(Write(*device.model.variables["Setpoint"].registers[0], (1,))).frame
    )
    line.now += 10
    line.wire.advance()
    assert (cable.take(), line.wire.faults.pending) == (b"\x06", 0)
