"""Scans of simulated lines. Each is narrowed to a few addresses, as silence takes real time."""

import json
import math
import signal
import sys
from types import SimpleNamespace

import pytest

from opcua_bridge.commissioning import ports, scan
from opcua_bridge.commissioning.findings import Findings
from opcua_bridge.commissioning.identify import recognisable
from opcua_bridge.commissioning.sweeps import Search, plan_sweeps
from opcua_bridge.driver import Read
from opcua_bridge.nodeset.catalogue import Catalogue
from opcua_bridge.site.load import load_site
from tests.support.mistakes import command
from tests.support.plant import running_plant, shows, simulation_of, write_site

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs ptys and signals")
RTU = ("--baud", 9600, "--protocol", "modbus-rtu")
OWN = "model: own\nvariables: {Kind: {address: 5}}\nidentify: [{address: 5, is: 77}]\n"


@pytest.fixture(autouse=True)
def _short_first_listen(monkeypatch):
    monkeypatch.setattr(scan, "FIRST_LISTEN", 0.01)


def scanned(simulation, folder, *options):
    """The site that is printed, and the whole result."""
    result = command("scan", simulation.lines["Line"].port, *options)
    assert result.exit_code == 0, result.output
    (path := folder / "scanned.yaml").write_text(result.stdout)
    return load_site(path), result


def found(site):
    return [(d.model.name, d.address) for d in site.devices.values()]


@posix
async def test_the_modbus_models_are_told_apart_by_reads_alone_and_the_site_runs(tmp_path):
    models = ("ht40a", "ht40b", "ht40t", "ctcrp", "mr210lw", "sm1")
    devices = [f"D{n}: {{model: {model}, address: {n}}}" for n, model in enumerate(models, 1)]
    with simulation_of(write_site(tmp_path, *devices, line="echo: true")) as simulation:
        site, result = scanned(simulation, tmp_path, *RTU, "--addresses", "1-6")
        assert found(site) == [(model, n) for n, model in enumerate(models, 1)]
        assert site.lines["Line1"].echo and "Found ht40t at address 3" in result.stderr
        assert {type(r.operation) for d in simulation.devices.values() for r in d.requests} == {Read}
        assert simulation.lines["Line"].short_gaps == 0
        async with running_plant(site) as plant:
            for device in plant.devices.values():
                await shows(device, "Connected", True)


@posix
def test_each_device_gets_its_own_rate_protocol_and_byte_order(tmp_path):
    devices = (
        "A: {model: ctcrp, address: 1, baud: 4800, protocol: modbus-ascii, byte_order: low-first}",
        "B: {model: tc800-ascii, address: 1, baud: 4800, format: 8E1}",
        "C: {model: ht40a, address: 1, baud: 19200}",
    )
    with simulation_of(write_site(tmp_path, *devices)) as simulation:
        options = ("--baud", "4800,19200", "--protocol", "modbus-rtu,modbus-ascii,tc800-ascii")
        site, _ = scanned(simulation, tmp_path, *options, "--addresses", 1)
    assert {d.model.name: (d.protocol, d.baud, d.model.link.byte_order) for d in site.devices.values()} == {
        "ctcrp": ("modbus-ascii", 4800, "low-first"),
        "tc800-ascii": ("tc800-ascii", 4800, "high-first"),
        "ht40a": ("modbus-rtu", 19200, "high-first"),
    }
    assert not site.lines["Line1"].echo


def test_a_late_reply_that_names_no_unit_is_not_put_down_to_the_next_address(tmp_path):
    path = write_site(tmp_path, "A: {model: tc800-binary, address: 1, baud: 4800, format: 8E1}")
    with simulation_of(path, ports="socket") as simulation:
        simulation.lines["Line"].faults.inject("late", seconds=0.45)
        site, _ = scanned(
            simulation, tmp_path, "--protocol", "tc800-binary", "--addresses", "1-2", "--timeout", "300ms"
        )
    assert found(site) == [("tc800-binary", 1)]


def test_a_slow_device_is_found_by_its_late_reply_and_gets_a_longer_timeout(tmp_path):
    (tmp_path / "own.yaml").write_text(f"{OWN}link: {{timeout: 100ms}}")
    with simulation_of(
        write_site(tmp_path, "A: {model: own, address: 2, protocol: modbus-tcp}")
    ) as simulation:
        simulation.lines["Line"].faults.inject("late", times=99, seconds=0.12)
        options = ("--protocol", "modbus-tcp", "--addresses", 2, "--nodesets", tmp_path)
        site, _ = scanned(simulation, tmp_path, *options)
    [device] = site.devices.values()
    assert (device.model.name, device.address, device.protocol) == ("own", 2, "modbus-tcp")
    assert device.model.link.timeout > 0.1


def test_an_unknown_device_is_reported_as_such_until_its_nodeset_takes_part(tmp_path):
    (tmp_path / "own.yaml").write_text(OWN)
    with simulation_of(write_site(tmp_path, "A: {model: own, address: 9}")) as simulation:
        port, options = simulation.lines["Line"].port, (*RTU, "--addresses", 9)
        result = command("scan", port, *options, "--json")
        report = json.loads(result.stdout)
        assert [(d["model"], d["address"]) for d in report["devices"]] == [(None, 9)]
        assert (result.exit_code, report["site"], report["complete"]) == (1, None, True)
        site, _ = scanned(simulation, tmp_path, *options, "--nodesets", tmp_path)
    assert found(site) == [("own", 9)]


def test_a_device_that_is_always_busy_is_reported_as_such(tmp_path, monkeypatch):
    monkeypatch.setattr("opcua_bridge.commissioning.prober._BUSY_WAIT", 0)
    monkeypatch.setattr("opcua_bridge.commissioning.prober._MOST_POSTPONEMENTS", 1)
    with simulation_of(write_site(tmp_path, "A: {model: ht40a, address: 1}")) as simulation:
        simulation.lines["Line"].faults.inject("busy", math.inf)
        result = command("scan", simulation.lines["Line"].port, *RTU, "--format=8N1", "--addresses=1")
    assert result.exit_code == 1 and "address 1 answers that it is busy" in result.stdout


@posix
def test_two_devices_at_one_address_cannot_both_be_in_the_site(tmp_path):
    path = write_site(
        tmp_path, "A: {model: ht40a, address: 1}", "B: {model: mr210lw, address: 2, baud: 19200}"
    )
    simulation = simulation_of(path)
    simulation.devices["B"].driver.unit = 1
    with simulation:
        site, result = scanned(simulation, tmp_path, *RTU, "--baud", 19200, "--addresses", 1)
    assert found(site) == [("ht40a", 1)]
    assert "# Found mr210lw at address 1, modbus-rtu at 19200 8N1. If that is a second" in result.stdout


@posix
def test_a_transmit_only_controller_is_heard_at_its_own_rate_without_a_byte_sent(tmp_path, monkeypatch):
    monkeypatch.setattr(scan, "FIRST_LISTEN", 30)
    monkeypatch.setattr("opcua_bridge.line.port.Port.write", lambda *_: pytest.fail("it was talked over"))
    simulation = simulation_of(write_site(tmp_path, "A: {model: mr210lw-tonl, baud: 19200}"))
    simulation.devices["A"].period = 0.2
    with simulation:
        site, _ = scanned(simulation, tmp_path)
    assert [(d.model.name, d.baud) for d in site.devices.values()] == [("mr210lw-tonl", 19200)]


@posix
def test_a_transmit_only_controller_that_was_silent_at_first_is_found_by_its_garbage(tmp_path):
    simulation = simulation_of(write_site(tmp_path, "A: {model: mr210lw-tonl, baud: 19200}"))
    simulation.devices["A"].period = 0.3
    with simulation:
        site, _ = scanned(simulation, tmp_path)
    assert [(d.model.name, d.baud) for d in site.devices.values()] == [("mr210lw-tonl", 19200)]


@posix
def test_interrupted_it_prints_what_it_has_found(tmp_path, monkeypatch):
    add = Findings.add
    monkeypatch.setattr(Findings, "add", lambda *find: (add(*find), signal.raise_signal(signal.SIGINT)))
    with simulation_of(write_site(tmp_path, "A: {model: ht40b, address: 1}")) as simulation:
        site, result = scanned(simulation, tmp_path, "--timeout=5s")
    assert found(site) == [("ht40b", 1)] and "there may be more" in result.stdout


def test_a_port_that_cannot_be_opened_is_explained(tmp_path):
    result = command("scan", tmp_path / "[red]absent")
    assert (result.exit_code, result.stdout) == (1, "")
    assert "[red]absent does not exist; plug the adapter in" in result.stderr


@pytest.mark.parametrize(
    "option",
    ["--addresses=9-1", "--addresses=300", "--baud=x", "--format=9Q1", "--timeout=5", "--protocol=x"],
)
def test_a_wrong_option_is_named(tmp_path, option):
    result = command("scan", tmp_path / "absent", option)
    assert result.exit_code == 2 and option.partition("=")[0][2:] in result.stderr


def test_the_likeliest_settings_go_first_and_only_possible_ones_are_tried():
    sweeps = plan_sweeps(Search(recognisable(Catalogue())))
    settings = [str(sweep.setting) for sweep in sweeps]
    assert settings[0] == "modbus-rtu at 9600 8N1" and list(sweeps[0].addresses) == list(range(1, 33))
    assert settings.index("tc800-ascii at 4800 8E1") < settings.index("modbus-rtu at 19200 8N1")
    assert "modbus-ascii at 2400 7E1" in settings
    assert not {"modbus-rtu at 9600 7E1", "tc800-ascii at 9600 8E1", "modbus-tcp at 9600 8N1"} & set(settings)
    # The CTCRP takes a quarter of a second, and the TC800 has addresses up to 255.
    assert any(s.wait > 0.25 and str(s.setting) == "modbus-rtu at 4800 8E1" for s in sweeps)
    assert any(255 in s.addresses and s.setting.protocol == "tc800-binary" for s in sweeps)


def test_a_converter_has_no_rates_to_try():
    sweeps = plan_sweeps(ports.suited_to(Search(recognisable(Catalogue())), "socket://127.0.0.1:502"))
    assert len({sweep.setting[1:] for sweep in sweeps}) == 1 and sweeps[0].setting.protocol == "modbus-tcp"


@posix
def test_without_a_port_it_lists_the_ports_by_their_stable_names(tmp_path, monkeypatch):
    (device := tmp_path / "ttyUSB0").touch()
    (by_id := tmp_path / "by-id").mkdir()
    (by_id / "usb-FTDI_A1").symlink_to(device)
    adapter = SimpleNamespace(device=str(device), description="FT232R", vid=0x403)
    monkeypatch.setattr(ports, "LINKS", [by_id])
    monkeypatch.setattr(ports.list_ports, "comports", lambda: [adapter])
    assert command("scan").stdout == f"{by_id / 'usb-FTDI_A1'}  ({device}, FT232R)\n"
    assert json.loads(command("scan", "--json").stdout)["ports"][0]["port"].endswith("usb-FTDI_A1")


def test_the_site_goes_to_the_output_file_which_a_fruitless_scan_leaves_alone(tmp_path):
    (output := tmp_path / "out.txt").write_text("# Ours")
    with simulation_of(write_site(tmp_path, "A: {model: mr210lw, address: 1}"), paced=False) as simulation:
        for address, code in ((1, 0), (2, 1)):
            options = (*RTU, "--format=8N1", "--addresses", address, "--output", output)
            result = command("scan", simulation.lines["Line"].port, *options)
            assert (result.exit_code, result.stdout, found(load_site(output))) == (code, "", [("mr210lw", 1)])
    assert [path.read_text() for path in tmp_path.glob("out.txt.*")] == ["# Ours"]
