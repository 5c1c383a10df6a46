"""The `simulate` command, the ports that it serves, and the demo's plant."""

import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager

import pytest

from opcua_bridge.files.problems import InputError
from opcua_bridge.nodeset.catalogue import built_in_names
from opcua_bridge.simulator.demo import DEMO_SITE, DEMO_TOUR, demo_simulation, start_firing
from opcua_bridge.simulator.simulation import Simulation
from opcua_bridge.site.load import load_site
from tests.support.frames import rtu
from tests.support.mistakes import command
from tests.support.plant import write_site
from tests.support.simulated import Master, wait_until

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs ptys and signals")

KILN = "Kiln: {model: ht40a, address: 1}"
READ_SETPOINT, SETPOINT = rtu("01 03 0064 0001"), rtu("01 03 02 1194")
COMMAND = [sys.executable, "-c", "from opcua_bridge.cli.main import main; main()", "simulate"]


@contextmanager
def simulating(site, *flags):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*COMMAND, site, *flags], **pipes) as process:
        try:
            port = process.stdout.readline().split()[-1]
            assert "ready" in process.stdout.readline()
            yield process, port
        finally:
            process.kill()


def serve(folder, port):
    return Simulation(load_site(write_site(folder, KILN, port=port)), paced=False, ports="site")


@pytest.mark.parametrize("stop", ["SIGINT", "SIGTERM"])
def test_it_serves_a_new_path_and_leaves_nothing_behind(tmp_path, stop):
    with simulating(write_site(tmp_path, KILN, port=tmp_path / "tty")) as (process, port):
        assert port == str(tmp_path / "tty")
        with Master(port) as master:
            assert master.exchange(READ_SETPOINT, 7) == SETPOINT
        process.send_signal(getattr(signal, stop))
        assert process.wait() == 0
        assert "Line: 1 exchanges" in process.stderr.read()
    assert not os.path.lexists(port)


def test_faults_by_flag_on_a_socket(tmp_path):
    site = write_site(tmp_path, KILN, port="socket://127.0.0.1:0")
    with simulating(site, "--fault", "busy", "--fault-rate", "1") as (_, port), Master(port) as master:
        assert master.exchange(READ_SETPOINT, 5) == rtu("01 83 06")


def test_an_unknown_fault_is_named(tmp_path):
    result = command("simulate", write_site(tmp_path, KILN, port=tmp_path / "tty"), "--fault", "stal")
    assert result.exit_code == 2 and "'stall'" in result.stderr


def test_a_mistake_in_the_site_is_named(tmp_path):
    site = write_site(tmp_path, "Kiln: {model: ht40, address: 1}", port=tmp_path / "tty")
    result = subprocess.run([*COMMAND, site], capture_output=True, text=True)
    assert result.returncode == 2 and "site.yaml:8" in result.stderr and "Traceback" not in result.stderr


def test_nothing_in_the_way_is_replaced(tmp_path):
    (tmp_path / "file").write_text("precious")
    (tmp_path / "link").symlink_to(tmp_path / "gone")
    for name in ("file", "link"):
        with pytest.raises(InputError, match="in the way"), serve(tmp_path, tmp_path / name):
            pass
    assert (tmp_path / "file").read_text() == "precious"
    assert (tmp_path / "link").readlink() == tmp_path / "gone"


def test_a_port_is_served_only_once(tmp_path):
    with serve(tmp_path, tmp_path / "tty"):
        with pytest.raises(InputError, match="another simulator"), serve(tmp_path, tmp_path / "tty"):
            pass
        assert (tmp_path / "tty").exists()
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = f"socket://127.0.0.1:{taken.getsockname()[1]}"
        with pytest.raises(InputError, match=f"cannot serve {port}"), serve(tmp_path, port):
            pass


def test_it_does_not_play_an_rfc2217_server(tmp_path):
    with pytest.raises(InputError, match="only on loopback"), serve(tmp_path, "rfc2217://127.0.0.1:0"):
        pass


def test_it_opens_a_port_that_exists(tmp_path):
    ours, theirs = os.openpty()
    try:
        with serve(tmp_path, os.ttyname(theirs)):
            os.write(ours, READ_SETPOINT)
            reply = b""
            while len(reply) < 7:
                reply += os.read(ours, 7)
        assert reply == SETPOINT
    finally:
        os.close(ours)
        os.close(theirs)


def test_the_demo_stays_a_short_tour_and_moves():
    site = load_site(DEMO_SITE)
    assert set(site.models) < set(built_in_names()) and len(site.devices) <= 12
    with demo_simulation(site) as simulation:
        kiln, annealer = simulation.devices["Kiln1"], simulation.devices["Annealer"]
        assert (kiln.model.name, kiln.get("ProgramState"), annealer.get("ProgramState")) == ("ht40a", 0, 2)
        start = kiln.get("ProcessValue"), annealer.get("ActiveSetpoint")
        wait_until(lambda: kiln.get("ProcessValue") > start[0] and annealer.get("ActiveSetpoint") > start[1])
        start_firing(simulation)
        assert simulation.devices["Top"].get("ProgramState") == 2


def test_the_tour_names_what_the_demo_has():
    devices = load_site(DEMO_SITE).devices
    names = re.findall(r"(\w+)\.(?:Alarms\.)?(\w+)", DEMO_TOUR)
    assert len(names) > 5
    for device, name in names:
        spec = devices[device]
        assert name in {*spec.model.variables, *spec.model.methods, *spec.alarms, "Commands", "ReadProgram"}
