"""EI-Bisynch and CompoWay/F, with two units on a line that goes wrong."""

from contextlib import asynccontextmanager

import pytest

from opcua_bridge.values import Status
from tests.support.plant import shows, until
from tests.support.rig import good_values, published, read_again, refused, rig

NODESET = """
model: plain
link: {{protocols: [{0}], timeout: {timeout}, turnaround: 1ms}}
variables:
  Level:    {{{1}}}
  Setpoint: {{{2}, max: 500, write: operator, poll: live}}
  Alarm:    {{{3}, bit: 5}}
"""
PLACES = {
    "ei-bisynch": ("address: PV", "address: SL", "area: hex, address: SO"),
    "compoway-f": ("address: 0, decimals: 1", "area: c1, address: 3, decimals: 1", "area: c3, address: 9"),
}
VALUES = {("D", "Level"): 21.5, ("D", "Setpoint"): 80.0, ("E", "Level"): -3.5, ("E", "Setpoint"): 300.0}
FAULTS = (
    *("late", "stall", "pieces", "foreign-frame", "mismatch", "echo", "leading-noise", "trailing-noise"),
    *("garbage-head", "bad-checksum", "no-reply", "refused"),
)
protocols = pytest.mark.parametrize("protocol", PLACES)


@asynccontextmanager
async def two_units(folder, protocol, timeout, **options):
    entries = [f"{name}: {{model: plain, address: {n}, poll: 10ms}}" for n, name in enumerate("DE", 1)]
    nodeset = NODESET.format(protocol, *PLACES[protocol], timeout=timeout)
    async with rig(folder, *entries, nodeset=nodeset, paced=False, **options) as r:
        for (device, name), value in VALUES.items():
            r.controllers[device].set(name, value)
            await shows(r.devices[device], name, value)
        yield r


@protocols
async def test_no_fault_of_the_line_gives_one_value_for_another(tmp_path, protocol):
    async with two_units(tmp_path, protocol, "100ms") as r:
        readings = {key: published(r.devices[key[0]], key[1]) for key in VALUES}
        for fault in FAULTS:
            r.wire.faults.inject(fault, **({"seconds": 0.15} if fault in ("late", "stall") else {}))
            await until(lambda: not r.wire.faults.pending, fault)
            for each in readings.values():
                await read_again(each, 1)
    assert {key: good_values(each) for key, each in readings.items()} == {k: {v} for k, v in VALUES.items()}


@protocols
@pytest.mark.parametrize("line", ["", "echo: true"])
async def test_a_write_reaches_its_own_unit_and_its_outcome_is_true(tmp_path, protocol, line):
    async with two_units(tmp_path, protocol, "10s", line=line) as r:
        await r.device.write("Setpoint", 123.4)
        assert [r.controllers[name].get("Setpoint") for name in "DE"] == [123.4, 300]
        r.wire.faults.inject("ignored-write")
        await refused(r.device.write("Setpoint", 50), Status.BadDeviceFailure)
        r.controller.set("Alarm", True)
        await shows(r.device, "Alarm", True)
