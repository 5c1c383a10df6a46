import asyncio
import sqlite3
import sys
import zipfile
from contextlib import closing

import pytest
from asyncua import Client

from opcua_bridge.assembly import Assembly
from opcua_bridge.files.problems import InputError
from opcua_bridge.files.state import load_state
from opcua_bridge.history.schema import FILE_NAME
from opcua_bridge.site.load import load_site
from tests.support.mistakes import command
from tests.support.plant import PATIENCE, shows, simulation_of, until

SITE = """
server: {{endpoint: 'opc.tcp://127.0.0.1:0', security: none, anonymous: engineer}}
nodesets: [../models, empty]
state_dir: {state}
lines:
  Line:
    port: {port}
    devices:
      Oven:
        model: oven
        address: 1
        poll: 50ms
        alarms: {{Hot: {{variable: Setpoint, kind: high, limit: 40}}}}
"""


def make_site(root, state="state", port="unused"):
    for folder in ("plant/empty", "models/parts"):
        (root / folder).mkdir(parents=True, exist_ok=True)
    (root / "models/oven.yaml").write_text("model: oven\ninclude: [parts/loop.yaml]")
    (root / "models/parts/loop.yaml").write_text("variables: {Setpoint: {address: 0, write: operator}}")
    (root / "models/manual.pdf").write_text("not needed")
    (root / "plant/site.yaml").write_text(SITE.format(state=state, port=port))
    return root / "plant/site.yaml"


def stored_rows(state_dir):
    with closing(sqlite3.connect(state_dir / FILE_NAME)) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        return sum(line.startswith("INSERT") for line in database.iterdump())


async def test_a_running_bridge_is_archived_and_goes_on_from_the_archive_on_another_machine(tmp_path):
    old, new, archive = tmp_path / "old", tmp_path / "new", tmp_path / "plant.zip"
    with simulation_of(make_site(old)) as simulation:
        site = make_site(old, port=simulation.lines["Line"].port)
        async with Assembly(load_site(site)) as bridge:
            oven, state = bridge.plant.devices["Oven"], bridge.site.state_dir
            await shows(oven, "Connected", True)
            await oven.write("Setpoint", 45)
            await shows(oven, "Setpoint", 45)
            await asyncio.sleep(0)
            bridge.alarms.of("Oven")["Hot"].acknowledge(None, "Known", "anna")
            await bridge.history.flush()
            await until(lambda: (state / "write-counts.json").exists() and saved_comment(state))
            rows = stored_rows(state)
            result = await asyncio.to_thread(command, "archive", site, archive)
        assert result.exit_code == 0
        with zipfile.ZipFile(archive) as opened:
            opened.extractall(new)
            names = opened.namelist()
        assert not [name for name in names if name.endswith(("local.json", ".lock", "-wal", ".pdf"))]
        assert "opcua-bridge run plant/site.yaml" in (new / "RESTORE.txt").read_text()
        assert stored_rows(new / "plant/state") >= rows > 0
        old.rename(tmp_path / "gone")

        async with Assembly(load_site(new / "plant/site.yaml")) as bridge:
            assert bridge.site.state_dir == new / "plant/state"
            assert bridge.alarms.of("Oven")["Hot"].state.comment == "Known"
            assert bridge.plant.devices["Oven"].write_count("Setpoint").value == 1
            async with Client(bridge.server.endpoint, timeout=PATIENCE) as client:
                assert await client.get_node("ns=2;s=Oven.Setpoint").read_value() == 45
    for name in ("certificate.der", "key.pem"):
        moved, original = (root / "plant/state/server" / name for root in (new, tmp_path / "gone"))
        assert moved.read_bytes() == original.read_bytes()
    assert sys.platform == "win32" or archive.stat().st_mode & 0o777 == 0o600
    assert sorted(path.name for path in tmp_path.iterdir()) == ["gone", "new", "plant.zip"]


def saved_comment(state):
    # `load_state` waits while Windows refuses to open a file that is being replaced.
    return load_state(state / "alarms.json", 1).get("alarms", {}).get("Oven.Alarms.Hot", {}).get("comment")


def test_a_state_folder_elsewhere_is_named_with_its_place_and_an_old_archive_is_left_out(tmp_path):
    state = tmp_path / "var/bridge"
    site = make_site(tmp_path / "etc", state.as_posix())
    state.mkdir(parents=True)
    for name in ("users.json", "disabled-Oven", "alarms.damaged-20260101T000000Z.json", "plant.zip"):
        (state / name).touch()
    assert command("archive", site, state / "plant.zip").exit_code == 0
    inside = "/".join(("elsewhere", *state.parts[1:]))
    with zipfile.ZipFile(state / "plant.zip") as opened:
        assert f"{inside}  was at  {state}" in opened.read("RESTORE.txt").decode()
        kept = {name.removeprefix(inside) for name in opened.namelist() if name.startswith(inside)}
    assert kept == {"/", "/users.json", "/disabled-Oven"}


def test_a_missing_key_or_folder_leaves_no_archive(tmp_path):
    site = make_site(tmp_path)
    with pytest.raises(InputError, match="there is no folder"):
        command("archive", site, tmp_path / "absent/plant.zip")
    site.write_text(
        site.read_text().replace("server: {", "server: {certificate: a.pem, private_key: b.pem, ")
    )
    with pytest.raises(InputError, match=r"a\.pem: cannot be read"):
        command("archive", site, tmp_path / "plant.zip")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["models", "plant"]
