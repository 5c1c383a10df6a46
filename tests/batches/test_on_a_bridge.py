"""Where batches begin and end, on simulated controllers."""

import asyncio
import errno
import json
import math
import shutil
from contextlib import asynccontextmanager
from types import SimpleNamespace

import aiohttp
import pytest
from asyncua import ua

from opcua_bridge.assembly import Assembly
from opcua_bridge.batches.interface import ACTIVE, BEGAN, ENDED, ID, NAME
from opcua_bridge.driver import Write
from opcua_bridge.site.load import load_site
from opcua_bridge.values import Role, Status
from tests.support.history import invoke, settle
from tests.support.model import SECURE_SERVER, call, read, write
from tests.support.plant import OPEN_SERVER, running_bridge, shows, simulation_of, until, write_site
from tests.support.ua import connected
from tests.support.web import WEB

HOT = "alarms: {Hot: {variable: ProcessValue, kind: high, limit: 500}}"
KILN = f"Kiln: {{model: ht40a, address: 1, poll: 30ms, gap: 0ms, timeout: 5s, {HOT}}}"
OVEN = "Oven: {model: ctcrp, address: 2, poll: 30ms, gap: 0ms, timeout: 5s}"


def press(controller, method):
    """On the panel."""
    (action,) = controller.model.methods[method].actions
    controller.write(Write(*action.variable.registers[0], (int(action.value),)))


def points(bridge, name="Kiln"):
    return SimpleNamespace(point=bridge.batches.keeper(name).points.get)


async def begins(bridge, name="Kiln"):
    await shows(points(bridge, name), ACTIVE.name, True)


async def ends(bridge, name="Kiln"):
    await shows(points(bridge, name), ACTIVE.name, False)


async def listed(bridge, *device):
    await bridge.history.flush()
    code, out, err = await invoke("batches", bridge.site.path, *device, "--json")
    assert (code, err) == (0, "")
    return json.loads(out)


def picked(batch, *keys):
    return tuple(batch[key] for key in keys)


@asynccontextmanager
async def stopped_kiln(site):
    async with Assembly(site) as bridge:
        await shows(bridge.plant.devices["Kiln"], "ProgramState", 0)
        yield bridge


async def test_a_firing_from_its_name_to_its_report(tmp_path):
    async with running_bridge(tmp_path, KILN, top=f"{SECURE_SERVER}\n{WEB}") as (bridge, simulation):
        kiln, panel, events = bridge.plant.devices["Kiln"], simulation.devices["Kiln"], []
        bridge.events.listen(events.append)
        async with connected(bridge.server, Role.OPERATOR) as client:
            await shows(kiln, "ProgramState", 0)
            assert await write(client, "Kiln.Batch.Name", "Lot <b>7</b> °") == "Good"
            panel.set("Program.Target", 777.0)  # On the panel, long before the next poll of settings.
            assert await call(client, "Kiln.StartProgram") == ("Good",)
            await begins(bridge)
            assert [await read(client, f"Kiln.{v.name}") for v in (ID, ACTIVE)] == [1, True]
            for value in 612.5, Status.BadSensorFailure, 300.0:
                panel.set("ProcessValue", value)
                await shows(kiln, "ProcessValue", value)
            assert await write(client, "Kiln.Setpoint", 55.0) == "Good"
            assert await write(client, "Kiln.Setpoint", 99999.0) == "BadOutOfRange"
            assert picked((await listed(bridge))[0], "active", "ended") == (True, None)
            assert await write(client, "Kiln.Commands.StopProgram", True) == "Good"
            await ends(bridge)
            assert await read(client, "Kiln.Batch.Name") == ""
            kind = client.get_node(ua.NodeId(f"Types.{ENDED}", 2))
            told = await client.get_node("ns=2;s=Kiln").read_event_history(evtypes=kind)
            assert [(e.BatchId, e.BatchName, e.EndSeen) for e in told] == [(1, "Lot <b>7</b> °", True)]

        (batch,) = await listed(bridge)
        user = next(e.fields["ClientUserId"] for e in events if e.type == "AuditWriteUpdateEventType")
        assert picked(batch, "id", "device", "started_by", "stopped_by") == (1, "Kiln", user, user)
        assert picked(batch, "peak", "unit", "beginning_seen", "end_seen") == (612.5, "°C", True, True)
        assert batch["program"]["settings"]["Target"] == 777.0
        assert [alarm["name"] for alarm in batch["alarms"]] == ["Hot", "SensorFault"]
        assert [gap["status"] for gap in batch["gaps"]] == ["BadSensorFailure"]
        assert [(c["by"], c["new"]) for c in batch["changes"] if c["name"] != "StopProgram"] == [(user, 55.0)]
        assert [event.type for event in events if event.type in (BEGAN, ENDED)] == [BEGAN, ENDED]

        report = (await invoke("report", bridge.site.path, 1)).out
        assert f"started by {user}" in report and "Lot &lt;b&gt;7&lt;/b&gt; &#176;" in report
        assert report.isascii() and not any(word in report for word in ("<script", "src=", "href=", "url("))
        async with aiohttp.ClientSession() as http:
            for path in "_page/batches/1", "_page/devices/Kiln/batches", "_page/devices/Kiln":
                async with http.get(bridge.web_url + path) as response:
                    served = await response.text()
                assert response.status == 200 and user not in served and "127.0.0.1" not in served
                assert ("612.5" in served) == ("batches" in path)

        await settle(bridge.history)
        await kiln.write("Program.Target", 100.0)
    assert (await invoke("report", bridge.site.path, 1)).out == report


async def test_the_panel_is_not_mistaken_for_a_user(tmp_path):
    async with (
        running_bridge(tmp_path, OVEN, KILN) as (bridge, simulation),
        connected(bridge.server) as client,
    ):
        for name in "Oven", "Kiln":
            await shows(bridge.plant.devices[name], "ProgramState", 0)
        press(simulation.devices["Kiln"], "StartProgram")
        assert await call(client, "Kiln.StartProgram") == ("BadInvalidState",)
        await begins(bridge)
        assert await call(client, "Oven.StartProgram") == ("Good",)
        await begins(bridge, "Oven")
        assert await call(client, "Oven.PauseProgram") == ("Good",)
        await shows(bridge.plant.devices["Oven"], "ProgramState", 3)
        for name in "Oven", "Kiln":
            press(simulation.devices[name], "StopProgram")
            await ends(bridge, name)
        assert [picked(batch, "id", "started_by", "stopped_by") for batch in await listed(bridge)] == [
            (2, "anonymous", "on the controller"),
            (1, "on the controller", "on the controller"),
        ]
        assert [batch["id"] for batch in await listed(bridge, "Kiln")] == [1]
        for run_state, changes in (0, begins), (2, ends):
            assert await write(client, "Oven.RunState", run_state) == "Good"
            await changes(bridge, "Oven")
        assert picked((await listed(bridge))[0], "id", "started_by", "stopped_by") == (3, *["anonymous"] * 2)
        assert "no device Kil" in (await invoke("batches", bridge.site.path, "Kil")).err


async def test_batches_by_hand_on_a_schedule_and_on_channels(tmp_path):
    dryer, tank = "Dryer: {model: ht40t, address: 1, gap: 0ms}", "Tank: {model: sm1, address: 3, poll: 30ms}"
    async with (
        running_bridge(tmp_path, dryer, tank) as (bridge, simulation),
        connected(bridge.server) as client,
    ):
        await bridge.plant.devices["Dryer"].write("SetpointSource", 0)
        await shows(bridge.plant.devices["Dryer"], "ProgramState", 2)
        assert await call(client, "Dryer.EndBatch") == ("BadInvalidState",)
        assert await call(client, "Tank.BeginBatch") == ("Good",)
        assert await call(client, "Tank.BeginBatch") == ("BadInvalidState",)
        assert await write(client, "Tank.Batch.Name", "x" * 201) == "BadOutOfRange"
        assert await write(client, "Tank.Batch.Name", "Quench 4") == "Good"
        simulation.devices["Tank"].set("Input1", 81.5)
        await shows(bridge.plant.devices["Tank"], "Input1", 81.5)
        assert await call(client, "Tank.EndBatch") == ("Good",)
        (batch,) = await listed(bridge)
        assert picked(batch, "name", "peak", "ending", "program") == ("Quench 4", 81.5, "EndBatch", None)
        assert "Peak of Input2" in (await invoke("report", bridge.site.path, 1)).out
        assert "Quench 4" in (await invoke("batches", bridge.site.path)).out


async def test_it_outlasts_an_outage_and_a_kill_and_says_what_it_did_not_see(tmp_path):
    with simulation_of(write_site(tmp_path, KILN.replace("5s", "100ms"))) as simulation:
        site, panel, faults = simulation.site, simulation.devices["Kiln"], simulation.lines["Line"].faults
        press(panel, "StartProgram")
        async with Assembly(site) as bridge:
            kiln = bridge.plant.devices["Kiln"]
            await begins(bridge)
            await until(lambda: kiln.point("ProcessValue").value)
            bridge.batches.keeper("Kiln").rename("Lot 8")
            faults.inject("no-reply", math.inf)
            await shows(kiln, "ProgramState", Status.BadNoCommunication)
            faults.clear()
            await until(lambda: kiln.point("ProgramState").value and kiln.point("ProcessValue").value)
            await bridge.history.flush()
            fleeting = shutil.ignore_patterns("*.lock", "*-shm", ".*", "tmp*")
            killed = shutil.copytree(site.state_dir, tmp_path / "killed", ignore=fleeting)
        shutil.rmtree(site.state_dir)
        killed.rename(site.state_dir)
        async with Assembly(site) as bridge:
            assert [points(bridge).point(v.name).value for v in (ID, ACTIVE, NAME)] == [1, True, "Lot 8"]
            await until(lambda: bridge.plant.devices["Kiln"].point("ProcessValue").value)
        press(panel, "StopProgram")
        async with stopped_kiln(site) as bridge:
            await ends(bridge)
            (batch,) = await listed(bridge)
            bridge.batches.keeper("Kiln").rename("Lot 9")
        assert picked(batch, "beginning_seen", "end_seen", "started_by", "stopped_by") == (
            False,
            False,
            None,
            None,
        )
        assert (batch["name"], batch["restarts"]) == ("Lot 8", 2)
        assert [gap["status"] for gap in batch["gaps"]][-3:] == [
            "BadNoCommunication",
            "BadDataLost",
            "BadDataLost",
        ]
        report = (await invoke("report", site.path, 1)).out
        assert all(
            text in report for text in ("true beginning was not", "true end was not", "restarted 2 times")
        )

        async with stopped_kiln(site) as bridge:
            assert points(bridge).point(NAME.name).value == "Lot 9"
        for file in site.state_dir.glob("history.sqlite*"):
            file.unlink()
        async with stopped_kiln(site) as bridge:
            press(panel, "StartProgram")
            await shows(points(bridge), ID.name, 2)


async def test_a_device_made_anew_keeps_its_batch_and_a_removed_one_ends_it(tmp_path):
    with simulation_of(write_site(tmp_path, KILN, OVEN)) as simulation:
        ports = {"Line": simulation.site.lines["Line"].port}

        async def reload(*devices):
            write_site(tmp_path, *devices)
            await bridge.reload()

        async with Assembly(
            simulation.site, lambda: load_site(tmp_path / "site.yaml").with_ports(ports)
        ) as bridge:
            first = bridge.plant.devices["Kiln"]
            await shows(first, "ProgramState", 0)
            press(simulation.devices["Kiln"], "StartProgram")
            await begins(bridge)
            await reload(KILN.replace("30ms", "40ms"), OVEN)
            await shows(bridge.plant.devices["Kiln"], "ProgramState", 2)
            assert bridge.plant.devices["Kiln"] is not first
            assert [picked(batch, "id", "active") for batch in await listed(bridge)] == [(1, True)]
            await reload(OVEN)
            assert [picked(b, "ending", "end_seen") for b in await listed(bridge, "Kiln")] == [
                ("removed", False)
            ]
            await reload(KILN, OVEN)
            await shows(points(bridge), ID.name, 2)
        async with Assembly(load_site(write_site(tmp_path, OVEN)).with_ports(ports)) as bridge:
            await until(lambda: not bridge.batches._loading or bridge.batches._loading.done())
            assert picked((await listed(bridge, "Kiln"))[0], "id", "ending") == (2, "removed")


@pytest.mark.parametrize("was_seen", [True, False])
async def test_a_program_that_runs_to_its_end_and_is_started_again(tmp_path, was_seen):
    (tmp_path / "own.yaml").write_text(
        "model: own\nvariables:\n  ProcessValue: {address: 0}\n"
        "  ProgramState: {address: 1, labels: {0: Stopped, 2: Running, 4: Ended}}\n"
    )
    async with running_bridge(tmp_path, "Kiln: {model: own, address: 1, poll: 20ms}") as (bridge, simulation):
        for state in (0, 2, 4, 2) if was_seen else (0, 4, 2):
            simulation.devices["Kiln"].set("ProgramState", state)
            await shows(bridge.plant.devices["Kiln"], "ProgramState", state)
        await asyncio.sleep(0)
        assert [picked(batch, "id", "ending", "beginning_seen") for batch in await listed(bridge)] == [
            (2, None, True),
            (1, "completed", was_seen),
        ]


async def test_a_batch_outlasts_a_new_title_in_its_nodeset(tmp_path):
    nodeset = "model: own\nvariables: {ProgramState: {address: 1, labels: {0: Running, 1: Stopped}}}\n"
    (tmp_path / "own.yaml").write_text(nodeset)
    async with running_bridge(tmp_path, "Kiln: {model: own, address: 1, poll: 20ms}") as (bridge, _):
        await begins(bridge)
        site = bridge.site
    (tmp_path / "own.yaml").write_text(f"{nodeset}title: Another\n")
    async with Assembly(load_site(site.path).with_ports({"Line": site.lines["Line"].port})) as bridge:
        await begins(bridge)
        assert [picked(batch, "id", "active") for batch in await listed(bridge)] == [(1, True)]


async def test_a_name_written_right_after_a_stop_is_the_next_batchs(tmp_path, monkeypatch):
    monkeypatch.setattr("opcua_bridge.batches.keeper.program_now", lambda device: asyncio.Event().wait())
    async with running_bridge(tmp_path, KILN) as (bridge, simulation):
        kiln, keeper = bridge.plant.devices["Kiln"], bridge.batches.keeper("Kiln")
        await shows(kiln, "ProgramState", 0)
        for name in ("First", "Second"):
            keeper.rename(name)
            for method, state in (("StartProgram", 2), ("StopProgram", 0)):
                press(simulation.devices["Kiln"], method)
                await shows(kiln, "ProgramState", state)
        assert [batch["name"] for batch in await listed(bridge)] == ["Second", "First"]


async def test_a_number_given_out_on_a_full_disk_is_not_given_again(tmp_path, monkeypatch):
    def no_room(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    async with running_bridge(tmp_path, KILN) as (bridge, _):
        site = bridge.site
        await until((site.state_dir / "batches.json").exists)
        with monkeypatch.context() as full:
            full.setattr("opcua_bridge.files.state.write_private", no_room)
            full.setattr("opcua_bridge.batches.storage.saving", lambda *arguments: lambda database: None)
            bridge.batches.keeper("Kiln").begin("anna")
            await bridge.batches.stop()
    async with Assembly(site) as bridge:
        await shows(points(bridge), ACTIVE.name, False)
        bridge.batches.keeper("Kiln").begin("anna")
        assert bridge.batches.keeper("Kiln").last_id == 2


async def test_the_last_id_of_a_later_release_is_left_as_it_is(tmp_path):
    path, later = load_site(write_site(tmp_path, KILN)).state_dir / "batches.json", '{"version": 99}'
    path.parent.mkdir(mode=0o700)
    path.write_text(later)
    async with running_bridge(tmp_path, KILN) as (bridge, _):
        await shows(points(bridge), ACTIVE.name, False)
        bridge.batches.keeper("Kiln").begin("anna")
    assert path.read_text() == later


async def test_without_history_there_are_no_batches_and_clients_are_told(tmp_path):
    top = f"{OPEN_SERVER}\nhistory: {{enabled: false}}"
    async with running_bridge(tmp_path, KILN, top=top) as (bridge, _), connected(bridge.server) as client:
        assert await read(client, "Kiln.Batch.Active") == "BadOutOfService"
        assert await call(client, "Kiln.BeginBatch") == ("BadOutOfService",)
