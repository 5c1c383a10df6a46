"""What the manuals forbid beyond each register's own range, and what keeps a program whole."""

import json

import pytest

from opcua_bridge.device.transfers import recipes
from opcua_bridge.device.transfers.recipe_text import parse_recipe
from opcua_bridge.device.writing.preconditions import holds, refuse_unless_allowed
from opcua_bridge.device.writing.tables import refuse_if_running_program_changes_shape
from opcua_bridge.files.scalars import serial_format
from opcua_bridge.nodeset.catalogue import built_in_model
from opcua_bridge.nodeset.image import Image
from opcua_bridge.nodeset.load import load_model
from opcua_bridge.values import OperationError, Status
from tests.support.register_tables import Unit

PV, STA, SV, RSA, MODE = 0x2000, 0x2001, 0x2003, 0x2004, 0x2005
INP, FL, FH, DP, UT, AD1, AD2, PTN = 0x2010, 0x2011, 0x2012, 0x2013, 0x2014, 0x2028, 0x2029, 0x2060
HHHH = 1 << 6
SEGMENT, SPHL = 0x40B8, 0x43B4
REFUSED, BEYOND = Status.BadInvalidState, Status.BadOutOfRange


def oven(registers=()):
    """Type K, stopped, with the three programs of section VI."""
    ends = {0x2064 + 3 * (step - 1): code for step, code in ((4, -2), (10, -3), (16, -3))}
    return Unit("ctcrp", {FL: -50, FH: 1200, UT: 25, RSA: 2, MODE: -1, PTN: 1, **ends, **dict(registers)})


def furnace(registers=()):
    """A soak of 3600 s, then a ramp to 300.0."""
    segments = {SEGMENT + 2: 3600, SEGMENT + 6: 50, SEGMENT + 8: 3000, SEGMENT + 10: 2}
    return Unit("mr210lw", {SPHL: 1200, **segments, **dict(registers)})


def outcome(unit, name, value):
    """Of a write, judged only on the registers that the variable asks to have read."""
    variable = unit.model.variables[name]
    read = unit.model.with_sources([name, *variable.write_sources(value)])
    image = Image(unit.model, {r: unit.image.registers[r] for source in read for r in source.registers})
    try:
        image.check(variable, value)
        refuse_unless_allowed(variable, value, image)
    except OperationError as error:
        return error.status
    return Status.Good


def planned(unit, number, recipe):
    program = recipes.find_program(unit.model, number)
    text = recipe if isinstance(recipe, str) else json.dumps(recipe)
    return recipes.plan_recipe(unit.image, program, number, parse_recipe(text, unit.model))[0]


def recipe_of(unit, number):
    return recipes.read_recipe(unit.image, recipes.find_program(unit.model, number), number)


@pytest.mark.parametrize(
    ("registers", "name", "allowed", "refused", "status"),
    [
        ({}, "SetpointHigh", 1200, 1201, BEYOND),
        ({INP: 3, FH: 400}, "SetpointLow", -50, -51, BEYOND),
        ({INP: 2, UT: 26}, "SetpointHigh", 1562, 1563, BEYOND),
        ({INP: 8, DP: 1}, "SetpointLow", -200, -200.1, BEYOND),
        ({INP: 14, DP: 2}, "SetpointHigh", 99.99, 100, BEYOND),
        ({}, "SetpointLow", 1199, 1200, BEYOND),
        ({}, "DecimalPoint", 0, 1, REFUSED),
        ({INP: 8}, "DecimalPoint", 1, 0, REFUSED),
        ({INP: 15}, "DecimalPoint", 3, 4, BEYOND),
        ({}, "ProgramNumber", 3, 4, BEYOND),
        ({AD2: 4}, "Alarm1Mode", 6, 7, REFUSED),
        ({AD1: 7}, "Alarm2Mode", 0, 1, REFUSED),
        ({}, "RunState", 0, 1, REFUSED),
        ({STA: HHHH}, "RunState", 2, 0, REFUSED),
        ({STA: HHHH, MODE: 1, RSA: 0}, "RunState", 0, 1, REFUSED),
        ({STA: HHHH, MODE: 0, RSA: 0}, "ControlMode", 1, -1, REFUSED),
        ({RSA: 0}, "Step4.SoakTime", -2, 30, REFUSED),
        ({RSA: 1}, "Step4.SoakTime", -2, -3, REFUSED),
        ({RSA: 0, PTN: 2}, "Step2.SoakTime", 30, -2, REFUSED),
    ],
)
def test_a_ctcrp_takes_one_value_and_not_the_other(registers, name, allowed, refused, status):
    assert [outcome(oven(registers), name, value) for value in (allowed, refused)] == [Status.Good, status]


def test_a_ctcrps_ends_can_move_while_it_is_stopped_or_behind_the_running_program():
    assert (
        outcome(oven(), "Step4.SoakTime", 30) is outcome(oven({RSA: 0}), "Step10.SoakTime", 30) is Status.Good
    )
    with pytest.raises(OperationError, match="running program"):
        refuse_if_running_program_changes_shape(oven({RSA: 0}).image, oven({RSA: 0, 0x206D: 5}).image)


def test_tuning_begins_below_the_setpoint_and_nothing_starts_with_a_broken_sensor():
    assert [oven({MODE: 0, PV: value, SV: 200}).allows("StartAutoTune") for value in (199, 200)] == [
        True,
        False,
    ]
    assert not oven({MODE: 0, PV: 20, SV: 200, STA: HHHH}).allows("StartAutoTune")
    assert [oven({STA: bits}).allows("StartProgram") for bits in (0, HHHH)] == [True, False]
    assert [Unit("ht40a", {20: value}).allows("StartProgram") for value in (215, -22001)] == [True, False]


def test_nor_does_the_program_of_a_users_nodeset(tmp_path):
    (tmp_path / "m.yaml").write_text(
        "model: m\nvariables: {ProcessValue: {address: 0, faults: {-1: sensor-failure}}}\n"
        "methods: {StartProgram: {writes: {address: 1, value: 1}}}"
    )
    model = load_model(tmp_path / "m.yaml")
    (need,) = model.methods["StartProgram"].requires
    assert [holds(need.when, Image(model, {("holding", 0): word})) for word in (20, 0xFFFF)] == [True, False]


@pytest.mark.parametrize(
    ("name", "value", "status"),
    [
        ("Segment0.Rate", 5, REFUSED),
        ("Segment1.Rate", 0, REFUSED),
        ("Segment1.Rate", 0.04, BEYOND),
        ("Segment0.Rate", 0.04, BEYOND),
        ("Segment1.Rate", 2.5, Status.Good),
        ("Segment1.LevelFormat", 0, REFUSED),
        ("Segment1.RateFormat", 1, REFUSED),
        ("Segment0.RateFormat", 1, Status.Good),
        ("Format", 1, REFUSED),
        ("Segment1.Target", 999.9, Status.Good),
        ("Segment1.Target", -1, BEYOND),
    ],
)
def test_no_single_write_changes_what_a_segment_means(name, value, status):
    assert outcome(furnace(), f"Diagram0.{name}", value) is status


@pytest.mark.parametrize(("rate", "target"), [(5, 5500), (5, 3600), (0.04, 100)])
def test_a_recipe_cannot_ramp_beyond_the_setpoint_limits_nor_too_slowly_to_be_held(rate, target):
    recipe = recipe_of(furnace(), 0)
    del recipe["steps"][0]["SoakTime"]
    recipe["steps"][0] |= {"Rate": rate, "Target": target}
    with pytest.raises(OperationError) as caught:
        planned(furnace(), 0, recipe)
    assert caught.value.status is BEYOND


@pytest.mark.parametrize(("first", "last"), [(2, 1), (5, 1), (1, 0)])
def test_a_recipe_begins_within_its_own_steps(first, last):
    recipe = recipe_of(furnace(), 0)
    recipe["steps"] = recipe["steps"][:2]
    recipe["settings"] |= {"FirstSegment": 1, "LastSegment": 1}
    planned(furnace(), 0, recipe)
    recipe["settings"] |= {"FirstSegment": first, "LastSegment": last}
    with pytest.raises(OperationError, match="FirstSegment lies beyond"):
        planned(furnace(), 0, recipe)


@pytest.mark.parametrize(
    ("registers", "what"),
    [
        ({}, None),
        ({0x4006: 12}, "next programs"),
        ({0x400C: 7}, "HoldBand1"),
        ({0x400C: 4, SEGMENT + 4: 1 << 13}, "HoldBand1"),
        ({0x400C: 4, SEGMENT + 10: 1 << 13}, None),
        ({0x4014: -32768, SEGMENT + 4: 20 << 7}, "PowerLimit1"),
        ({0x4008: 1}, "Setpoint"),
    ],
)
def test_a_recipe_says_what_it_depends_on_and_is_taken_back_with_that(registers, what):
    unit = furnace({0x400E: 10, **registers})
    recipe = recipe_of(unit, 0)
    assert [what in note for note in recipe.get("notes", [])] == ([True] if what else [])
    assert planned(unit, 0, recipe).registers == unit.image.registers


def hall(*times, count=None):
    return Unit(
        "ht40t",
        {101: 1, 251: 3000, 252: count or len(times), **{600 + 2 * i: t for i, t in enumerate(times)}},
    )


@pytest.mark.parametrize("twin", [hall(0), hall(360), hall(*range(100, 1100, 100))])
def test_an_ht40t_takes_a_recipe_whose_unused_steps_are_0(twin):
    target = planned(twin, 1, recipe_of(hall(360, 1080), 1))
    assert [target.lookup(f"Program1.{name}")[0] for name in ("StepCount", "Step1.Time", "Step2.Time")] == [
        2,
        360,
        1080,
    ]


@pytest.mark.parametrize("wanted", [hall(500, 480), hall(360, 480, count=3)])
def test_the_times_that_are_in_use_must_be_in_order(wanted):
    with pytest.raises(OperationError, match="is outside"):
        planned(hall(360, 480), 1, recipe_of(wanted, 1))


def test_a_tc800_without_thermocouples_has_no_fault():
    model = built_in_model("tc800-ascii")
    image = Image(model, {("input", 0): Status.BadConfigurationError})
    assert image.lookup("TerminalTemperature") == (None, Status.BadOutOfService)
    assert model.alarms["SensorFault"].condition.evaluate(image.lookup) is False


@pytest.mark.parametrize(
    ("model", "protocol", "format", "excluded"),
    [
        ("sm1", "modbus-rtu", "7E1", True),
        ("sm1", "modbus-ascii", "7E1", False),
        ("sm1", "modbus-ascii", "8E1", True),
        *((model, "modbus-ascii", "8N1", True) for model in ("ht40a", "ctcrp", "mr210lw")),
        ("ctcrp", "modbus-tcp", "8N1", False),
    ],
)
def test_link_settings_that_a_manual_excludes(model, protocol, format, excluded):
    assert built_in_model(model).link.excludes(protocol, serial_format(format)) is excluded


@pytest.mark.parametrize(
    "text",
    [
        '{"version": "1", "steps": [{"Target": "80", "RampTime": "10", "SoakTime": "Stop"}]}',
        '\ufeff{"Version": 1.0, "MODEL": " CTCRP", '
        '"Steps": [{"target": " 80.0", "RAMPTIME": 1e1, "soaktime": "-2"}]}\r\n',
        *(
            json.dumps(
                {
                    "units": {"Target": unit},
                    "settings": None,
                    "steps": [{"Target": 80, "RampTime": 10, "SoakTime": "stop "}],
                }
            )
            for unit in ("°C", "degC", "DEGC", "deg C", "Â°C", "┬░C", "??C", "\ufffdC")
        ),
    ],
)
def test_a_recipe_as_people_save_it(text):
    clean = {"steps": [{"Target": 80, "RampTime": 10, "SoakTime": -2}]}
    assert planned(oven(), 1, text).registers == planned(oven(), 1, clean).registers


@pytest.mark.parametrize(
    ("step", "units", "complaint"),
    [
        ({"Target": "80,5"}, {}, "with a point"),
        ({"Target": "80 C"}, {}, "no unit"),
        ({"Target": 80, "target": 90}, {}, "twice"),
        ({"Target": 80}, {"Target": "Â°F"}, "but the device's"),
    ],
)
def test_what_is_ambiguous_in_a_recipe_is_named(step, units, complaint):
    with pytest.raises(OperationError, match=complaint):
        planned(oven(), 1, {"units": units, "steps": [{"RampTime": 10, "SoakTime": -2, **step}]})
