"""`check`: its prediction, and the live check of sites that do not match their simulated devices."""

import json
import sys
from contextlib import contextmanager

import pytest

from opcua_bridge.commissioning.load import predict_line
from opcua_bridge.files.lock import exclusive
from opcua_bridge.line.port import Port
from opcua_bridge.site.load import load_site
from tests.support.mistakes import command
from tests.support.plant import simulation_of, write_site

CHARACTER = 10 / 9600


def nodeset(folder, link="", addresses=(0, 1, 2, 3), keys=""):
    variables = "".join(f"  V{n}: {{address: {address}, {keys}}}\n" for n, address in enumerate(addresses))
    (folder / "own.yaml").write_text(f"model: own\nlink: {{{link}}}\nvariables:\n{variables}")


def own(address=1, keys=""):
    return f"D{address}: {{model: own, address: {address}, {keys}}}"


def predicted(folder, *devices):
    return predict_line(load_site(write_site(folder, *devices)).lines["Line"])


# Reading four registers takes 8 + 13 characters, and 10 ms of turnaround.
BUSY = 21 * CHARACTER + 0.01
GAP = 3.5 * 11 / 9600
COST = BUSY + GAP


def test_the_load_is_the_exchanges_time_over_their_period(tmp_path):
    nodeset(tmp_path)
    load = predicted(tmp_path, own(1, "poll: 500ms"), own(2))
    assert (load.load, load.best_poll) == pytest.approx((3 * COST, 2 * COST))
    assert [device.period for device in load.devices.values()] == [0.5, 1.0]


def test_between_two_devices_the_larger_gap_counts(tmp_path):
    nodeset(tmp_path)
    load = predicted(tmp_path, own(1, "gap: 50ms"), own(2), own(3))
    assert load.best_poll == pytest.approx(2 * (BUSY + 0.05) + COST)


def test_settings_and_scales_take_their_share(tmp_path):
    (tmp_path / "own.yaml").write_text(
        "model: own\nvariables:\n  PV: {address: 0, decimals: DP}\n  DP: {address: 10, write: engineer}\n"
        "  SP: {address: 20, write: operator}\n  Table: {address: 30, poll: demand}\n"
    )
    one = 15 * CHARACTER + GAP + 0.01
    load = predicted(tmp_path, own(1, "poll: 0s"))
    assert (load.load, load.demand) == pytest.approx((1, one / 10 + one / 60))
    assert load.devices["D1"].period == pytest.approx(one / (1 - load.demand))


def test_an_overloaded_line_is_a_warning_with_its_cure(tmp_path):
    nodeset(tmp_path)
    path = write_site(tmp_path, *(own(n, "poll: 50ms") for n in (1, 2, 3)))
    result = command("check", path)
    assert result.exit_code == 0 and "predicted load 100%, best poll period 110ms" in result.stdout
    assert "warning: Line is asked for 215%" in result.stderr and "`poll: 140ms`" in result.stderr
    line = json.loads(command("check", path, "--json").stdout)["lines"]["Line"]
    assert line["devices"]["D2"]["period"] == pytest.approx(3 * COST)


def test_mistakes_give_exit_code_2_also_as_json(tmp_path):
    path = write_site(tmp_path, "A: {model: ht40a, address: 1, pol: 1s}", "B: {model: ht40a, address: 1}")
    plain, as_json = command("check", path), command("check", path, "--json")
    assert (plain.exit_code, plain.stdout, len(plain.stderr.splitlines())) == (2, "", 2)
    report = json.loads(as_json.stdout)
    assert (as_json.exit_code, report["ok"], [error["line"] for error in report["errors"]]) == (
        2,
        False,
        [8, 9],
    )


@contextmanager
def devices(folder, *entries, line="", **options):
    """The true devices. The site and the nodeset may then be written anew."""
    with simulation_of(write_site(folder, *entries, line=line), **options) as simulation:
        yield simulation


def live(simulation, folder, *entries, line=""):
    path = write_site(folder, *entries, line=line, port=simulation.lines["Line"].port)
    result = command("check", path, "--live", "--json")
    report = json.loads(result.stdout)
    assert result.exit_code == (2 if report["errors"] else 0)
    return report


def errors(report):
    return [error["message"] for error in report["errors"]]


def count_up(device):
    for n, name in enumerate(device.model.variables):
        device.set(name, 100 + n)


def test_a_sound_site_passes_without_a_write_or_a_password_shown(tmp_path):
    entry = "Kiln: {model: ht40a, address: 1, baud: 115200}"
    with devices(tmp_path, entry, frozen=False, speed=1000) as simulation:
        kiln = simulation.devices["Kiln"]
        kiln.set(next(v.name for v in kiln.model.variables.values() if v.secret), 7391)
        result = command("check", write_site(tmp_path, entry, port=simulation.lines["Line"].port), "--live")
    assert result.exit_code == 0 and "blocks compared" in result.stdout, result.output
    assert "7391" not in result.output.replace(str(tmp_path), "") and not kiln.writes


def test_a_value_that_moves_between_any_two_reads_is_no_difference(tmp_path):
    nodeset(tmp_path)
    with devices(tmp_path, own()) as simulation:
        device = simulation.devices["D1"]
        read = device.read
        device.read = lambda operation: device.set("V2", len(device.requests)) or read(operation)
        assert errors(live(simulation, tmp_path, own())) == []


@pytest.mark.parametrize(
    ("true_link", "told_link", "addresses", "advice"),
    [
        ("address_step: 2, span_holes: true", "span_holes: true", (0, 2, 4, 6), "set `address_step: 2`"),
        ("span_holes: true", "address_step: 2", (0, 2, 4, 6), "set `address_step: 1`"),
        ("", "address_step: 2", (0, 2, 4, 6), "set `max_block: 1`, or correct the nodeset's `address_step`"),
        ("max_block: 5", "", range(12), "set `max_block: 5`"),
        ("", "span_holes: true", (0, 1, 3, 4), "such as 2; set `span_holes: false`"),
    ],
)
def test_block_reads_show_what_is_wrong_with_the_link(tmp_path, true_link, told_link, addresses, advice):
    nodeset(tmp_path, true_link, addresses)
    with devices(tmp_path, own()) as simulation:
        count_up(simulation.devices["D1"])
        nodeset(tmp_path, told_link, addresses)
        [message] = errors(live(simulation, tmp_path, own()))
    assert advice in message


def test_one_refused_register_is_only_a_warning(tmp_path):
    nodeset(tmp_path)
    with devices(tmp_path, own()) as simulation:
        simulation.devices["D1"].refuse("V2")
        report = live(simulation, tmp_path, own())
    assert report["ok"] and "D1: it does not have V2, which will be" in report["warnings"][0]["message"]


@pytest.mark.parametrize(
    ("true", "told", "advice"),
    [
        ("model: ht40t", "model: ht40a", "set `model: ht40t`"),
        ("model: ctcrp, byte_order: low-first", "model: ctcrp", "set `byte_order: low-first`"),
        ("model: own, byte_order: low-first", "model: own", "set `byte_order: low-first`"),
    ],
)
def test_a_wrong_model_or_byte_order_is_named_with_the_right_one(tmp_path, true, told, advice):
    nodeset(tmp_path, keys="min: 0, max: 200")
    with devices(tmp_path, f"D: {{{true}, address: 1}}") as simulation:
        if "own" in true:
            count_up(simulation.devices["D"])
        [message] = errors(live(simulation, tmp_path, f"D: {{{told}, address: 1}}"))
    assert advice in message


def test_floats_with_swapped_words_are_noticed(tmp_path):
    nodeset(tmp_path, addresses=(0, 2), keys="type: float32")
    with devices(tmp_path, own(1, "word_order: low-first")) as simulation:
        count_up(simulation.devices["D1"])
        [message] = errors(live(simulation, tmp_path, own()))
    assert "set `word_order: low-first`" in message


@pytest.mark.parametrize(("true", "told"), [("true", "false"), ("false", "true")])
def test_the_echo_setting_is_compared_with_the_adapter(tmp_path, true, told):
    nodeset(tmp_path)
    with devices(tmp_path, own(), line=f"echo: {true}") as simulation:
        [message] = errors(live(simulation, tmp_path, own(), line=f"echo: {told}"))
    assert f"set `echo: {true}`" in message


def test_a_tight_timeout_is_told_from_silence(tmp_path, monkeypatch):
    monkeypatch.setattr("opcua_bridge.commissioning.prober.LATE_REPLY_TIMEOUTS", 0)  # D2 does not exist.
    nodeset(tmp_path, "turnaround: 60ms", addresses=(0,))
    with devices(tmp_path, own(), paced=True) as simulation:
        tight, silent = errors(live(simulation, tmp_path, own(1, "timeout: 30ms"), own(2, "timeout: 30ms")))
    assert "the timeout is 30ms; set `timeout: " in tight
    assert silent.startswith("D2: no answer from address 2") and "--addresses 2`" in silent


def test_a_transmit_only_controller_is_listened_to(tmp_path):
    simulation = simulation_of(write_site(tmp_path, "T: {model: mr210lw-tonl}"))
    simulation.devices["T"].period = 0.2
    with simulation:
        [message] = errors(live(simulation, tmp_path, "T: {model: mr210lw-tonl, timeout: 100ms}"))
    assert "it sends every" in message


def test_a_running_bridge_is_not_disturbed(tmp_path):
    nodeset(tmp_path)
    with devices(tmp_path, own(), ports="socket") as simulation, exclusive(tmp_path / "state"):
        [message] = errors(live(simulation, tmp_path, own()))
        assert "the bridge is running" in message and simulation.lines["Line"].exchanges == 0


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pty")
def test_a_port_that_another_program_holds_is_explained(tmp_path):
    nodeset(tmp_path)
    with devices(tmp_path, own()) as simulation:
        line = simulation.site.lines["Line"]
        held = Port(line.port, line.baud, line.format)
        [message] = errors(live(simulation, tmp_path, own()))
        held.close()
    assert "in use by another program" in message and "running bridge" in message


BIT = """model: own
link: {functions: [2, 3, 5, 6]}
variables:
  Running: {area: coil, address: 4, write: operator}
"""


def test_a_variable_that_the_functions_cannot_read_is_named_with_its_cure_and_its_site_still_loads(tmp_path):
    (tmp_path / "own.yaml").write_text(BIT)
    for path in (tmp_path / "own.yaml", write_site(tmp_path, own())):
        result = command("check", path)
        assert result.exit_code == 0 and "own.yaml:4: warning: Running" in result.stderr
        assert "`area: discrete` and `write_to: {area: coil}`" in result.stderr
    (tmp_path / "own.yaml").write_text(BIT.replace("area: coil", "area: discrete, write_to: {area: coil}"))
    assert command("check", tmp_path / "own.yaml").stderr == ""


def test_a_write_without_its_function_is_named_once_for_a_table_and_for_a_method(tmp_path):
    (path := tmp_path / "own.yaml").write_text(
        "model: own\nlink: {functions: [3]}\n"
        "variables: {V$n: {repeat: {n: {to: 9, stride: 1}}, address: 0, write: engineer}}\n"
        "methods: {Go: {writes: {address: 20, value: 1}}}\n"
    )
    warnings = json.loads(command("check", path, "--json").stdout)["warnings"]
    assert [(w["line"], "cannot write" in w["message"]) for w in warnings] == [(3, True), (4, True)]


def test_a_nodeset_by_itself_gets_all_its_mistakes(tmp_path):
    (path := tmp_path / "own.yaml").write_text(
        "model: own\nlink:\n  protocols: [modbus-rut, tonk]\n  register_bits: 8\n  bauds: [1]\n"
        "variables: {A: {address: 0}}\n"
    )
    result = command("check", path)
    assert (result.exit_code, len(result.stderr.splitlines())) == (2, 4)
    assert "needs a site file" in command("check", path, "--live").stderr


def test_link_settings_are_all_judged_at_once_and_what_a_manual_excludes_is_a_warning(tmp_path):
    result = command(
        "check", write_site(tmp_path, "A: {model: ctcrp, address: 300, baud: 1200, format: 7E1}")
    )
    assert (result.exit_code, len(result.stderr.splitlines())) == (2, 3)
    devices = (
        "A: {model: sm1, address: 1, format: 7E1}",
        "B: {model: ht40a, address: 2, protocol: modbus-ascii}",
    )
    result = command("check", write_site(tmp_path, *devices, "C: {model: tc800-ascii, address: 3}"))
    assert (result.exit_code, result.stderr.count("rules out")) == (0, 2)


def test_it_says_how_many_days_of_history_fit(tmp_path):
    path = write_site(tmp_path, "A: {model: ht40a, address: 1}")
    days = json.loads(command("check", path, "--json").stdout)["history_days"]
    assert f"max_size holds at least {days:,.0f} days" in command("check", path).stdout
