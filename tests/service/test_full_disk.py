"""No file can grow in these tests, as on a full disk."""

import sys

import pytest
from asyncua import Client

from opcua_bridge.assembly import Assembly
from opcua_bridge.files import disk
from opcua_bridge.site.load import load_site
from tests.support.alarm_client import value_feed
from tests.support.model import KILN, call, outcome, read, write
from tests.support.plant import PATIENCE, simulation_of, until, write_site
from tests.support.process import running_command

WITHOUT_ROOM = (
    sys.executable,
    "-c",
    "import resource, runpy; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0));"
    "runpy.run_module('opcua_bridge', run_name='__main__')",
)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on a process's files")
async def test_a_bridge_restarted_on_a_full_disk_serves_takes_a_stop_and_says_so(tmp_path):
    with simulation_of(write_site(tmp_path, KILN)) as simulation:
        site = write_site(tmp_path, KILN, port=simulation.lines["Line"].port)
        async with Assembly(load_site(site)) as bridge, Client(bridge.server.endpoint, PATIENCE) as client:
            assert await call(client, "Kiln1.StartProgram") == ("Good",)
            recipe = (await call(client, "Kiln1.ReadProgram", 1))[1]
        async with (
            running_command("run", site, program=WITHOUT_ROOM) as run,
            Client(run.endpoint, timeout=PATIENCE) as client,
        ):
            assert await read(client, "Kiln1.ProgramState") == 2
            assert await call(client, "Kiln1.StopProgram") == ("Good",)
            assert simulation.devices["Kiln1"].get("ProgramState") == 0
            assert await write(client, "Kiln1.Setpoint", 20.0) == "Good"
            changed = recipe.replace("600", "601")
            assert await call(client, "Kiln1.WriteProgram", 1, changed) == ("BadResourceUnavailable",)
            alarm = await value_feed(client, "ns=2;s=Bridge.Alarms.StorageFailure.Active")
            while outcome(await alarm.next()) is not True:
                pass
    assert run.code == 0 and "Traceback" not in run.err


async def test_the_alarm_clears_when_the_folder_can_be_written_again(tmp_path, monkeypatch):
    monkeypatch.setattr(disk, "PERIOD", 0.01)
    reports, folder = [], tmp_path / "state"
    async with disk.watching_disk(folder, reports.append):
        await until(lambda: reports)
        assert reports[0].startswith("The state folder cannot be written")
        folder.mkdir()
        await until(lambda: reports[-1] is None)
    await until(lambda: not list(folder.iterdir()), "the removal of the last probe")
