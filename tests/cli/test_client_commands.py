"""read, write, call, backup and restore, against a bridge with the secure defaults."""

import asyncio
import json
import os
import sys
import threading
from contextlib import asynccontextmanager

import pytest
import yaml
from typer.testing import CliRunner

from opcua_bridge.cli.main import build_app
from opcua_bridge.cli.terminal import Bar
from opcua_bridge.values import Status
from tests.support.model import KILN
from tests.support.plant import running_bridge, write_site
from tests.support.process import Finished, run_command

TWIN = "Twin: {model: ht40a, address: 2, gap: 0ms}"


@asynccontextmanager
async def secure_bridge(folder, *devices, top=""):
    """Yields the site file, the simulated devices and a list that collects the events."""
    top += "\nserver: {endpoint: 'opc.tcp://127.0.0.1:0'}"
    async with running_bridge(folder, *devices, top=top) as (bridge, simulation):
        events = []
        bridge.events.listen(events.append)
        yield bridge.site.path, simulation.devices, events


async def invoke(*arguments, typed=None):
    """In this process, which saves the second that Python needs to start."""
    words = list(map(str, arguments))
    runner, app = CliRunner(), build_app(words[0])
    result = await asyncio.to_thread(runner.invoke, app, words, input=typed, catch_exceptions=False)
    return Finished(result.exit_code, result.stdout, result.stderr)


async def test_read(tmp_path):
    async with secure_bridge(tmp_path, KILN) as (site, devices, _):
        kiln = devices["Kiln1"]
        kiln.set("IntegralTime", 0)
        names = ("ProcessValue", "ProgramState", "IntegralTime", "DeviceHealth", "Output2")
        code, out, err = await run_command("read", site, *(f"Kiln1.{name}" for name in names))
        assert (code, err) == (0, "")
        assert [line.split()[1:-2] for line in out.splitlines()] == [
            ["22.0", "°C", "Good"],
            ["0", "(Stopped)", "Good"],
            ["0.0", "(Off)", "Good"],
            ["0", "(NORMAL)", "Good"],
            ["false", "Good"],
        ]
        kiln.set("CycleTime", 44)
        kiln.set("ProcessValue", Status.BadSensorFailure)
        names = ("CycleTime", "ProcessValue", "OutputPower.EURange")
        code, out, _ = await invoke("read", site, "--json", *(f"Kiln1.{name}" for name in names))
        assert code == 1
        assert [(each["value"], each["unit"], each["status"]) for each in json.loads(out)] == [
            (44, "s", "Good"),
            (None, "°C", "BadSensorFailure"),
            ({"Low": 0, "High": 100}, None, "Good"),
        ]
        for name, hint in (
            ("Kiln1.ProcesValue", "did you mean 'Kiln1.ProcessValue'?"),
            ("kiln.setpoint", "did you mean 'Kiln1.Setpoint'?"),
            ("Kiln1.Program", "such as Kiln1.Program.Rate"),
            ("Kiln1.StartProgram", "use `opcua-bridge call`"),
            ("\x1b[2J\udcff", "\\x1b[2J"),
        ):
            code, out, err = await invoke("read", site, name)
            assert (code, out) == (2, "") and hint in err


async def test_write(tmp_path):
    async with secure_bridge(tmp_path, KILN) as (site, devices, events):
        kiln = devices["Kiln1"]
        code, out, _ = await invoke("write", site, "Kiln1.InputOffset", "-2.5", "--json")
        assert (code, json.loads(out)["reading"]["value"], kiln.get("InputOffset")) == (0, -2.5, -2.5)
        assert any("wrote -2.5 to Kiln1.InputOffset" in event.message for event in events)
        for name, word, held in (
            ("SensorType", "rtd", 11),
            ("SensorType", "3", 3),
            ("DerivativeTime", "off", 0),
            ("SetpointLocked", "True", True),
        ):
            code, out, _ = await invoke("write", site, f"Kiln1.{name}", word)
            assert (code, kiln.get(name)) == (0, held) and "Good" in out
        sent = len(kiln.writes)
        for name, word, expected, hint in (
            ("Setpoint", "9999", 1, "BadOutOfRange (Setpoint: 9999 is outside 0 to 1200)"),
            ("ProcessValue", "1", 1, "BadNotWritable"),
            ("Setpoint", "20,5", 2, "with a point"),
            ("Setpoint", "nan", 2, "not a number"),
            ("SensorType", "RDT", 2, "did you mean 'RTD'?"),
            ("SensorType", "2.5", 2, "not a whole number"),
        ):
            code, out, err = await invoke("write", site, f"Kiln1.{name}", word)
            assert (code, out) == (expected, "") and hint in err
        assert len(kiln.writes) == sent

        for word, expected in (("7391", 0), ("7391x", 2)):
            code, out, err = await invoke("write", site, "Kiln1.ServicePassword", "-", typed=f"{word}\n")
            assert code == expected and "7391" not in out + err + str([event.message for event in events])
        assert kiln.get("ServicePassword") == 7391


async def test_a_label_that_is_another_labels_code_is_not_guessed_at(tmp_path):
    (tmp_path / "gears.yaml").write_text(
        "model: gears\nvariables:\n  Gear: {address: 0, write: operator, labels: {0: '1', 1: '2'}}\n"
        "  Address: {address: 1, write: engineer, guard: link-settings}\n"
    )
    async with secure_bridge(tmp_path, "Box: {model: gears, address: 1}") as (site, devices, _):
        code, _, err = await invoke("write", site, "Box.Gear", "1")
        assert code == 2 and "code:0 (1) or code:1 (2)" in err
        assert (await invoke("write", site, "Box.Gear", "code:1")).code == 0
        assert devices["Box"].get("Gear") == 1
        code, _, err = await invoke("write", site, "Box.Address", "1")
        assert code == 1 and "allow: [link-settings]" in err


async def test_call(tmp_path):
    async with secure_bridge(tmp_path, KILN) as (site, devices, _):
        kiln, file = devices["Kiln1"], tmp_path / "recipe.json"
        code, recipe, _ = await invoke("call", site, "Kiln1.ReadProgram", "1")
        assert (code, json.loads(recipe)["settings"]["Target"]) == (0, 600)
        file.write_text(recipe.replace("600", "650"), encoding="utf-16")
        assert (await invoke("call", site, "Kiln1.WriteProgram", "1", f"@{file}")).code == 0
        assert (await invoke("call", site, "Kiln1.StartProgram")).code == 0
        assert (kiln.get("Program.Target"), kiln.get("ProgramState")) == (650, 2)
        code, out, err = await invoke("call", site, "Kiln1.StartProgram", "--json")
        assert (code, json.loads(out)["status"]) == (1, "BadInvalidState") and "running already" in err
        for words, hint in (
            (["Kiln1.StopProgam"], "did you mean 'Kiln1.StopProgram'?"),
            (["Kiln1.ReadProgram"], "takes Number"),
            (["Kiln1.ReadProgram", "one"], "Number: 'one' is not a whole number"),
        ):
            code, _, err = await invoke("call", site, *words)
            assert code == 2 and hint in err


async def test_wide_numbers_keep_every_digit_and_text_stays_text(tmp_path):
    (tmp_path / "meter.yaml").write_text(
        "model: meter\ndefaults: {write: operator}\nvariables: {Energy: {address: 0, type: uint64},"
        " Balance: {address: 4, type: int64}, Label: {address: 8, type: string, length: 8}}"
    )
    async with secure_bridge(tmp_path, "Meter: {model: meter, address: 1}") as (site, _, _):
        wanted = {"Energy": 2**64 - 3, "Balance": -(2**62) - 1, "Label": "007", "Batch.Name": "Lot 1,5 °C"}
        for name, value in wanted.items():
            code, out, err = await invoke("write", site, f"Meter.{name}", value, "--json")
            assert code == 0, err
            assert json.loads(out)["reading"]["value"] == value
        assert str(2**64 - 3) in (await invoke("read", site, "Meter.Energy")).out
        assert [(await invoke("write", site, "Meter.Energy", wrong)).code for wrong in (2**64, -1)] == [2, 1]


async def test_backup_and_restore(tmp_path):
    async with secure_bridge(tmp_path, KILN, TWIN) as (site, devices, _):
        (kiln, twin), file = devices.values(), tmp_path / "kiln.backup"
        before = twin.get("CycleTime")
        kiln.set("CycleTime", 33)
        kiln.set("ServicePassword", 7391)
        code, out, err = await invoke("backup", site, "Kiln1")
        assert (code, yaml.safe_load(out)["settings"]["CycleTime"]) == (0, 33)
        assert "7391" not in out and "Reading Kiln1: 100%" in err
        file.write_text(out, encoding="utf-8")

        code, out, err = await invoke("restore", site, "Twin", file, typed="y\n")
        assert (code, out) == (2, f"CycleTime: {before:g} -> 33\n") and "give --yes" in err
        assert not twin.writes
        code, out, err = await invoke("restore", site, "Twin", file, "--yes", "--json")
        assert (code, json.loads(out)["written"], twin.get("CycleTime")) == (0, 1, 33)
        assert "Wrote 1 value to Twin, and verified" in err
        code, out, err = await invoke("restore", site, "Twin", file)
        assert (code, out, len(twin.writes)) == (0, "", 1) and "already holds" in err

        twin.dead = True
        code, out, err = await invoke("backup", site, "Twin")
        assert (code, out) == (1, "") and "BadNoCommunication" in err


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pty")
@pytest.mark.parametrize(("answer", "code", "writes"), [(b"n\n", 1, 0), (b"y\n", 0, 1)])
async def test_restore_asks_on_a_terminal(tmp_path, answer, code, writes):
    file = tmp_path / "part.txt"
    file.write_text("version: 1\nmodel: ht40a\nsettings: {CycleTime: 33}")
    keyboard, terminal = os.openpty()
    try:
        os.write(keyboard, answer)
        async with secure_bridge(tmp_path, KILN) as (site, devices, _):
            finished = await run_command("restore", site, "Kiln1", file, stdin=terminal)
            assert "Write 1 value to Kiln1?" in finished.err
            assert (finished.code, len(devices["Kiln1"].writes)) == (code, writes)
    finally:
        os.close(keyboard)
        os.close(terminal)


async def test_progress_is_shown_while_a_transfer_lasts(tmp_path, monkeypatch):
    under_way, advance = threading.Event(), Bar.advance

    def watched(bar, doing, done):
        advance(bar, doing, done)
        if 0.1 <= done < 1:
            under_way.set()

    def slow_until_seen(operation):
        under_way.wait(0.2)
        return read(operation)

    monkeypatch.setattr(Bar, "advance", watched)
    async with secure_bridge(tmp_path, "Kiln1: {model: ht40a, address: 1, gap: 0ms, timeout: 10s}") as (
        site,
        devices,
        _,
    ):
        read, devices["Kiln1"].read = devices["Kiln1"].read, slow_until_seen
        code, _, err = await invoke("backup", site, "Kiln1")
        percents = [int(line.split()[-1].rstrip("%")) for line in err.splitlines()]
        assert code == 0 and percents == sorted(percents) and any(0 < each < 100 for each in percents)


async def test_mistakes_are_found_without_a_bridge(tmp_path):
    site, file = write_site(tmp_path, KILN), tmp_path / "kiln.txt"
    file.write_text("version: 1\nmodel: ht40a\nsettings:\n  CycleTme: 3\n")
    code, _, err = await run_command("restore", site, "Kiln1", file, "--yes")
    assert code == 2 and err.startswith(f"{file}:4: ") and "did you mean 'CycleTime'?" in err
    code, _, err = await invoke("backup", site, "Kiln")
    assert code == 2 and "did you mean 'Kiln1'?" in err
    code, out, err = await invoke("read", site, "Kiln1.Setpoint")
    assert (code, out) == (1, "") and "No bridge is running" in err
