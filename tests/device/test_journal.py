"""What may be done after a transfer was cut off, and what if the journal itself fails."""

import asyncio
import errno
import json
import os

import pytest

from opcua_bridge.driver import Cause, Read
from opcua_bridge.values import Status
from tests.device.test_programs import ROWS, STEPS, held, table
from tests.device.test_stops import SHORTER, USERS
from tests.support.rig import refused
from tests.support.scripted import Fate, Stand, on_write, outcome, shows_late, without_real_time


def alarm(device):
    return device.troubles["TransferIncomplete"].value


def restore(device, values):
    text = f"version: 1\nmodel: {device.model.name}\nsettings: {json.dumps(values)}"
    return device.memory.restore_backup(text, apply=True)


async def cut(device, transfer, after=1):
    """The device falls silent after so many writes, and then comes back."""
    line, before = device.line, len(device.line.writes)
    line.script = lambda _: Fate.LOST_REQUEST if len(line.writes) > before + after else None
    assert await outcome(transfer) is not Status.Good
    line.script = lambda _: None
    line.contact()
    assert alarm(device)


async def torn_oven(folder, options=""):
    stand = Stand(folder, "ctcrp", options)
    device = await stand.device(controller := stand.controller(table(ROWS)))
    await cut(device, device.memory.write_program(1, SHORTER))
    assert held(controller) != ROWS
    return stand, device, controller


@without_real_time
async def test_every_way_to_start_is_refused_and_all_else_works(tmp_path):
    _, device, controller = await torn_oven(tmp_path)
    writes = len(device.line.writes)
    for start in (
        *(device.call("StartProgram"), device.call("StartAutoTune")),
        *(device.write("RunState", 0), device.write("RunState", 1), device.write("ControlMode", -1)),
        restore(device, {"ControlMode": -1}),
    ):
        await refused(start, Status.BadInvalidState, "Writing program 1 was cut off")
    assert len(device.line.writes) == writes
    controller.set("RunState", 0)
    await device.call("PauseProgram")
    await device.call("StopProgram")
    await device.write("HoldBand", 9)
    await device.write("ControlMode", 0)
    assert "TransferIncomplete was active" in await device.memory.read_backup()


@without_real_time
async def test_the_starts_of_a_nodeset_that_names_none_are_refused(tmp_path):
    stand = Stand(tmp_path, "users", nodeset=USERS.replace("FUNCTIONS", "[3, 6]"))
    device = await stand.device(stand.controller())
    await cut(device, restore(device, {"Setpoint": 5, "Band": 6}))
    starts = [
        device.call("Fire"),
        device.call("Preheat"),
        *(device.write(n, 1) for n in ("Heating", "Go", "Mode")),
    ]
    assert {await outcome(start) for start in starts} == {Status.BadInvalidState}
    others = [
        device.call("Widen"),
        device.write("Lamp", 1),
        device.write("Heating", 0),
        device.write("Mode", 0),
    ]
    assert {await outcome(other) for other in others} == {Status.Good}


@without_real_time
async def test_a_start_that_waited_behind_the_transfer_is_refused_when_that_fails(tmp_path):
    stand = Stand(tmp_path, "ctcrp")
    device = await stand.device(stand.controller(table(ROWS)))
    on_write(device.line, None, Cause.FAILURE)
    operations = device.memory.write_program(1, SHORTER), device.call("StartProgram")
    assert await asyncio.gather(*map(outcome, operations)) == [
        Status.BadDeviceFailure,
        Status.BadInvalidState,
    ]


@without_real_time
async def test_another_recipe_after_two_cuts_and_a_restart_leaves_the_other_programs_as_they_were(tmp_path):
    stand, device, controller = await torn_oven(tmp_path)
    await cut(device, device.memory.write_program(1, json.dumps({"steps": STEPS[3:4]})))
    device = await stand.device(controller)
    await refused(device.memory.write_program(2, SHORTER), Status.BadInvalidState, "TransferIncomplete")
    await device.memory.write_program(1, json.dumps({"steps": STEPS[1:4]}))
    assert held(controller)[:15] == ROWS[1:]
    assert not alarm(device)


@without_real_time
async def test_an_undo_that_is_cut_can_be_repeated_and_needs_no_budget_or_disk(tmp_path, monkeypatch):
    _, device, controller = await torn_oven(tmp_path, "write_budget: 1")
    fill_the_disk(monkeypatch)
    await cut(device, device.memory.undo_transfer(), after=0)
    await device.memory.undo_transfer()
    assert held(controller) == ROWS
    await refused(device.memory.undo_transfer(), Status.BadInvalidState, "no transfer is incomplete")


@without_real_time
async def test_a_whole_backup_mends_a_cut_program(tmp_path):
    stand = Stand(tmp_path, "ctcrp")
    device = await stand.device(controller := stand.controller(table(ROWS)))
    backup = await device.memory.read_backup()
    await cut(device, device.memory.write_program(1, SHORTER))
    await device.memory.restore_backup(backup, apply=True)
    assert (held(controller), alarm(device)) == (ROWS, "")


@without_real_time
async def test_accepting_needs_no_answer_writes_nothing_and_outlasts_a_restart(tmp_path):
    stand, device, controller = await torn_oven(tmp_path)
    torn = held(controller)
    device.line.contact(answers=False)
    await device.memory.accept_transfer()
    assert not alarm(device)
    await refused(device.memory.accept_transfer(), Status.BadInvalidState)
    device = await stand.device(controller)
    await device.call("StartProgram")
    assert held(controller) == torn


@without_real_time
async def test_a_device_that_is_renamed_keeps_its_journal(tmp_path):
    _, _, controller = await torn_oven(tmp_path)
    device = await Stand(tmp_path, "ctcrp", name="Renamed").device(controller)
    await device.memory.undo_transfer()
    assert held(controller) == ROWS
    assert not list(tmp_path.glob("state/transfer-*"))


@without_real_time
async def test_old_contents_are_not_put_back_under_another_scale_or_a_running_program(tmp_path):
    _, device, controller = await torn_oven(tmp_path)
    controller.set("RunState", 0)
    await refused(device.memory.undo_transfer(), Status.BadInvalidState, "running")
    controller.set("RunState", 2)
    controller.set("DecimalPoint", 1)
    for mend in (device.memory.undo_transfer(), device.memory.write_program(1, SHORTER)):
        await refused(mend, Status.BadInvalidState, "DecimalPoint has changed since")
    assert alarm(device)


@without_real_time
async def test_an_undo_leaves_what_the_restore_did_not_touch(tmp_path):
    stand = Stand(tmp_path, "users", nodeset=USERS.replace("FUNCTIONS", "[3, 6]"))
    device = await stand.device(controller := stand.controller({"Heating": True, "Setpoint": 90}))
    await cut(device, restore(device, {"Setpoint": 90, "Band": 6, "Lamp": True, "Heating": True}))
    await device.call("StopProgram")
    await device.write("Setpoint", 20)
    await device.memory.undo_transfer()
    assert [controller.get(name) for name in ("Setpoint", "Band", "Lamp", "Heating")] == [20, 0, False, False]


@without_real_time
async def test_an_undo_leaves_unused_steps_that_cannot_be_written(tmp_path):
    stand = Stand(tmp_path, "ht40t")
    device = await stand.device(stand.controller())
    before = json.loads(await device.memory.read_program(2))
    steps = [{"Time": time, "Target": 70} for time in (100, 200, 300)]
    await cut(device, device.memory.write_program(2, json.dumps({"steps": steps})), after=12)
    await device.memory.undo_transfer()
    after = json.loads(await device.memory.read_program(2))
    assert (after["settings"], after["steps"][:2]) == (before["settings"], before["steps"][:2])


def fill_the_disk(monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr("tempfile.mkstemp", full)


@without_real_time
async def test_a_full_disk_refuses_a_transfer_and_nothing_else(tmp_path, monkeypatch):
    stand = Stand(tmp_path, "ctcrp")
    device = await stand.device(controller := stand.controller(table(ROWS)))
    with monkeypatch.context() as disk:
        fill_the_disk(disk)
        await refused(device.memory.write_program(1, SHORTER), Status.BadResourceUnavailable, "No space")
        assert (device.line.writes, alarm(device)) == ([], "")
        await device.write("HoldBand", 9)
        await device._stores.ledger.file.save()
        await device.call("StopProgram")
    await device._stores.ledger.file.save()
    assert (await stand.device(controller)).write_count("HoldBand").value == 1


@pytest.mark.parametrize(
    "spoil",
    [
        lambda text: "",
        lambda text: text[: len(text) // 2],
        lambda text: "\0" * 4096,
        lambda text: "[" * 100_000,
        lambda text: text.replace('"version": 1', '"version": 2'),
        lambda text: text.replace("ctcrp", "ht40a"),
        lambda text: text.replace("Step3.Target", "Gone"),
        lambda text: text.replace(" 800\n", " 801\n"),
    ],
)
@pytest.mark.parametrize("mend", ["accept", "restore"])
@without_real_time
async def test_a_journal_that_cannot_be_used_is_still_an_incomplete_transfer(tmp_path, spoil, mend):
    stand = Stand(tmp_path, "ctcrp")
    device = await stand.device(controller := stand.controller(table(ROWS)))
    backup = await device.memory.read_backup() if mend == "restore" else ""
    await cut(device, device.memory.write_program(1, SHORTER))
    path = stand.state_dir / "transfer-D.json"
    path.write_text(spoilt := spoil(path.read_text()))
    device = await stand.device(controller)
    for refusal in (
        *(device.call("StartProgram"), device.memory.undo_transfer()),
        *(device.memory.write_program(1, SHORTER), restore(device, {"HoldBand": 3})),
    ):
        await refused(refusal, Status.BadInvalidState, "cannot be used")
    await (device.memory.restore_backup(backup, apply=True) if backup else device.memory.accept_transfer())
    assert [kept.read_text() for kept in stand.state_dir.glob("transfer-*")] == [spoilt]
    assert not alarm(await stand.device(controller))


@pytest.mark.parametrize("fate", [Fate.LOST_REQUEST, Fate.LOST_REPLY])
@without_real_time
async def test_one_lost_frame_does_not_end_a_transfer(tmp_path, fate):
    stand = Stand(tmp_path, "ctcrp")
    device = await stand.device(controller := stand.controller(table(ROWS)))
    on_write(device.line, None, fate, None, fate)
    await device.memory.write_program(1, SHORTER)
    assert held(controller)[:14] == ROWS[2:]


@pytest.mark.parametrize("fate", [Cause.VALUE, Cause.FAILURE])
@without_real_time
async def test_a_device_that_refused_the_first_write_raises_no_alarm(tmp_path, fate):
    stand = Stand(tmp_path, "ctcrp")
    device = await stand.device(stand.controller(table(ROWS)))
    device.line.script = lambda operation: None if isinstance(operation, Read) else fate
    assert await outcome(device.memory.write_program(1, SHORTER)) is not Status.Good
    assert not alarm(device)
    assert not list(stand.state_dir.glob("transfer-*"))


@without_real_time
async def test_writes_that_may_yet_show_raise_the_alarm_and_are_undone(tmp_path):
    stand = Stand(tmp_path, "ctcrp")
    device = await stand.device(controller := stand.controller(table(ROWS)))
    shows_late(controller, 30)
    await refused(device.memory.write_program(1, SHORTER), Status.BadDeviceFailure)
    assert (held(controller), bool(alarm(device))) == (ROWS, True)
    await device.memory.undo_transfer()
    await asyncio.sleep(60)
    assert held(controller) == ROWS


@without_real_time
async def test_the_bridges_own_stop_waits_for_a_transfer(tmp_path):
    stand = Stand(tmp_path, "ctcrp")
    device = await stand.device(controller := stand.controller(table(ROWS)))
    writing = asyncio.ensure_future(device.memory.write_program(1, SHORTER))
    await asyncio.sleep(0.1)
    await device.close()
    await writing
    assert held(controller)[:14] == ROWS[2:]
