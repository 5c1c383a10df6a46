"""A write's outcome is true, also on a device that is slow, rounds, or is locked."""

import asyncio
import struct

import pytest

from opcua_bridge.device.writing.rounding import is_rounding
from opcua_bridge.driver import Cause, Write
from opcua_bridge.order import Order
from opcua_bridge.values import Status
from tests.device.test_journal import restore
from tests.support.rig import PLAIN_NODESET, refused
from tests.support.scripted import Fate, Stand, on_write, outcome, shows_late, without_real_time


async def plain(folder, options="", nodeset=PLAIN_NODESET, values=None):
    stand = Stand(folder, "plain", options, nodeset)
    device = await stand.device(controller := stand.controller(values))
    return stand, device, controller


@pytest.mark.parametrize(
    "write", [lambda d, v: d.write("Setpoint", v), lambda d, v: restore(d, {"Setpoint": v})]
)
@without_real_time
async def test_after_a_write_that_was_not_confirmed_nothing_is_skipped(tmp_path, write):
    _, device, controller = await plain(tmp_path, values={"Setpoint": 80})
    shows_late(controller, 5)
    await refused(write(device, 550), Status.BadDeviceFailure, "did not keep")
    await write(device, 80)
    await write(device, 80)
    await asyncio.sleep(2)
    while controller.get("Setpoint") != 550:
        await asyncio.sleep(0.1)
    # It shows 550 for the moment, with 80 still to come.
    await outcome(write(device, 550))
    await asyncio.sleep(10)
    assert [write.values for write in device.line.writes] == [(5500,), (800,), (5500,)]
    assert controller.get("Setpoint") == 550


@pytest.mark.parametrize(
    ("options", "fate"), [("settle: 3s", None), ("settle: 3s", Fate.LOST_REPLY), ("", Cause.ACCEPTED)]
)
@without_real_time
async def test_a_slow_write_is_good_once_it_shows(tmp_path, options, fate):
    _, device, controller = await plain(tmp_path, options)
    shows_late(controller, 2)
    on_write(device.line, fate, None if fate is Fate.LOST_REPLY else fate)
    began = asyncio.get_running_loop().time()
    await device.write("Setpoint", 55)
    assert asyncio.get_running_loop().time() - began < 3
    await restore(device, {"Setpoint": 66})
    assert device.point("Setpoint").value == 66
    assert device.write_count("Setpoint").value == 2


@without_real_time
async def test_an_accepted_command_is_good_and_an_accepted_write_that_never_shows_is_unknown(tmp_path):
    _, device, controller = await plain(tmp_path)
    on_write(device.line, Cause.ACCEPTED, Cause.ACCEPTED)
    await device.call("Start")
    shows_late(controller, 999)
    await refused(device.write("Setpoint", 5), Status.BadTimeout, "accepted")


@pytest.mark.parametrize(
    ("fate", "status"), [(Fate.LOST_REPLY, Status.Good), (Fate.LOST_REQUEST, Status.BadTimeout)]
)
@without_real_time
async def test_a_start_without_an_answer_is_judged_by_the_run_state(tmp_path, fate, status):
    stand = Stand(tmp_path, "ctcrp")
    device = await stand.device(stand.controller())
    on_write(device.line, fate)
    assert await outcome(device.call("StartProgram")) is status
    assert len(device.line.writes) == 1


def rounds_to_tenths(controller):
    def rounding(operation, write=controller.write, **how):
        (number,) = struct.unpack(">f", struct.pack(">2H", *operation.values))
        write(
            Write(
                operation.area, operation.address, struct.unpack(">2H", struct.pack(">f", round(number, 1)))
            ),
            **how,
        )

    controller.write = rounding


@without_real_time
async def test_a_float_that_the_device_rounds_is_good_and_stored_once(tmp_path):
    stand, device, controller = await plain(tmp_path)
    rounds_to_tenths(controller)
    for _ in range(3):
        await device.write("Flow", 23.04)
    assert (device.point("Flow").value, len(device.line.writes)) == (23.0, 1)
    await device._stores.ledger.file.save()
    device = await stand.device(controller)
    await device.write("Flow", 23.04)
    await restore(device, {"Flow": 23.04})
    assert device.line.writes == []
    await device.write("Flow", 22.98)
    await restore(device, {"Flow": 41.26})
    assert controller.get("Flow") == 41.3
    on_write(device.line, Fate.IGNORED)
    await refused(device.write("Flow", 41.4), Status.BadDeviceFailure)


@pytest.mark.parametrize(
    ("before", "sent", "held", "rounded"),
    [
        (1.0, 23.456, 23.5, True),
        (1.0, 23.456, 23.45, True),
        (1.0, 850.4, 850.0, True),
        (1.0, 0.25, 0.3, True),
        (1.0, 123456.7, 123456.0, True),
        (23.5, 23.46, 23.5, True),
        (10.0, 10.01, 10.0, False),
        (10.0, 10.4, 10.0, False),
        (0.0, 0.04, 0.0, False),
        (0.5, 0.52, 0.5, False),
        (50.0, 100.9, 100.0, False),
        (10.0, 50.0, 30.0, False),
        (5.0, 0.4, 0.0, False),
        (5.0, 0.004, 0.0, True),
    ],
)
def test_rounding_is_told_from_ignoring_and_clamping(before, sent, held, rounded):
    assert is_rounding(sent, held, before, None) is rounded


@pytest.mark.parametrize(("fate", "status"), [(None, Status.Good), (Fate.IGNORED, Status.BadDeviceFailure)])
@without_real_time
async def test_a_write_whose_caller_leaves_in_flight_is_counted_and_has_its_true_outcome(
    tmp_path, fate, status
):
    _, device, controller = await plain(tmp_path, values={"Band": 1})
    await device.refresh(["Band"], 0)
    controller.set("Band", 300)
    task = asyncio.ensure_future(device.write("Band", 7, order := Order()))
    on_write(device.line, lambda: task.cancel() and fate)
    await asyncio.wait([task])
    assert await outcome(order.goes_on) is status
    assert (order.old, device.write_count("Band").value) == (300, 1)


@without_real_time
async def test_a_float_in_two_requests_is_finished_without_its_caller(tmp_path):
    _, device, controller = await plain(
        tmp_path, nodeset=PLAIN_NODESET.replace("link: {", "link: {functions: [3, 6], ")
    )
    task = asyncio.ensure_future(device.write("Flow", 23.4))
    on_write(device.line, lambda: task.cancel() and None)
    await asyncio.sleep(5)
    assert controller.get("Flow") == 23.4


@without_real_time
async def test_the_counts_and_the_budget_of_a_replaced_controller_start_afresh(tmp_path):
    stand, device, controller = await plain(tmp_path, "write_budget: 1")
    await device.write("Band", 1)
    await refused(device.write("Band", 2), Status.BadResourceUnavailable)
    await device._stores.ledger.file.save()
    await device.reset_write_counts()
    assert device.write_count("Band").value == (await stand.device(controller)).write_count("Band").value == 0
    await device.write("Band", 2)


@without_real_time
async def test_a_device_stays_off_the_line_over_a_restart(tmp_path):
    stand, device, controller = await plain(tmp_path)
    await device.write("Enabled", False)
    device = await stand.device(controller)
    assert device.point("Enabled").value is False
    assert device.point("ProcessValue").status is Status.BadOutOfService
    await refused(device.call("Start"), Status.BadOutOfService)
    await device.write("Enabled", True)
    assert (await stand.device(controller)).point("Enabled").value is True


@without_real_time
async def test_a_following_write_reads_its_scale_each_time_and_its_limits_when_in_doubt(tmp_path):
    stand = Stand(tmp_path, "ht40b")
    device = await stand.device(controller := stand.controller({"InputKind": 1}))

    async def exchanges():
        device.line.sent.clear()
        await device.keep("RemoteSetpoint", lambda shown: shown.high)
        assert controller.get("RemoteSetpoint") == controller.get("SetpointHigh")
        return len(device.line.sent)

    assert await exchanges() > await exchanges() == 2
    controller.shift_decimal_point()
    assert await exchanges() > 2


ODD = """
model: plain
write_lock: {when: {Locked: true}, lift: set CoSH to ON}
variables:
  ProcessValue: {address: 0}
  Locked: {address: 1, kind: boolean}
  Armed: {address: 2, kind: boolean}
  Running: {address: 3, bit: 0, inverted: true, write: operator, write_to: {area: coil, address: 9}}
  Light: {address: 3, bit: 1, write: operator, write_to: {area: coil, address: 10}}
  Band: {address: 4, write: engineer}
  Tag: {address: 10, type: string, length: 8, write: engineer}
  Total: {address: 20, type: uint64, write: engineer}
methods:
  Arm: {writes: {address: 30, value: 1}, shows: {Armed: true}}
  StopProgram: {writes: {variable: Running, value: 0}}
"""


@without_real_time
async def test_text_wide_numbers_and_flags_written_elsewhere_go_through_a_backup(tmp_path):
    stand, device, _ = await plain(tmp_path, nodeset=ODD)
    values = {"Running": True, "Light": True, "Tag": ' Öl #"1', "Total": 2**64 - 1}
    for name, value in values.items():
        await device.write(name, value)
    backup = await device.memory.read_backup()
    assert backup.isascii()
    twin = await stand.device(spare := stand.controller({"Running": False}))
    await twin.memory.restore_backup(backup, apply=True)
    assert {name: spare.get(name) for name in values} == values
    assert twin.line.writes[-1] == Write("coil", 9, (0,))
    await twin.call("StopProgram")
    assert twin.line.writes[-1] == Write("coil", 9, (1,))


@pytest.mark.parametrize("fate", [Fate.IGNORED, Cause.FAILURE])
@without_real_time
async def test_a_write_that_the_devices_lock_prevents_says_how_to_lift_it(tmp_path, fate):
    _, device, _ = await plain(tmp_path, nodeset=ODD, values={"Locked": True, "Running": True})
    on_write(device.line, *[fate] * 9)
    for change in (
        device.write("Band", 1),
        device.call("Arm"),
        device.call("StopProgram"),
        restore(device, {"Band": 2}),
    ):
        await refused(change, Status.BadNotWritable, "set CoSH to ON")
    assert not device.troubles["TransferIncomplete"].value


@without_real_time
async def test_a_command_is_judged_by_what_it_shows(tmp_path):
    _, device, controller = await plain(tmp_path, nodeset=ODD)
    on_write(
        device.line, Fate.IGNORED, lambda: controller.set("Armed", True) or Fate.LOST_REPLY, Fate.LOST_REPLY
    )
    await refused(device.call("Arm"), Status.BadDeviceFailure, "does not show")
    await device.call("Arm")
    await refused(device.call("Arm"), Status.BadTimeout)
