import json
from itertools import chain

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from opcua_bridge.device.transfers import recipes
from opcua_bridge.device.transfers.recipe_text import parse_recipe
from opcua_bridge.driver import Cause
from opcua_bridge.nodeset.catalogue import built_in_model
from opcua_bridge.nodeset.image import Image
from opcua_bridge.values import OperationError, Status
from tests.support.rig import refused, rig, writes_heard

# The worked table of the CTCRP manual, section VI.
TARGETS = [100, 200, 100, 25, 100, 200, 800, 1000, 200, 50, 100, 200, 500, 1000, 900, 100]
RAMPS = [30, 20, 20, 30, 30, 20, 40, 30, 50, 40, 30, 30, 100, 30, 30, 30]
SOAKS = [40, 60, 40, -2, 40, 60, 100, 100, 100, -3, 60, 90, -1, 60, 60, -3]
FIELDS = ("Target", "RampTime", "SoakTime")
ROWS = list(zip(TARGETS, RAMPS, SOAKS, strict=True))
FACTORY = [(0, 0, 0)] * 15 + [(0, 0, -2)]
WORDS = {-1: "Hold", -2: "Stop", -3: "Repeat"}
STEPS = [
    {"Target": target, "RampTime": ramp, "SoakTime": WORDS.get(soak, soak)} for target, ramp, soak in ROWS
]
PROGRAMS = {1: STEPS[:4], 2: STEPS[4:10], 3: STEPS[10:]}
OVEN = "D: {model: ctcrp, address: 1, poll: 1h, timeout: 300ms}"


def table(rows):
    return {
        f"Step{n}.{key}": value
        for n, row in enumerate(rows, 1)
        for key, value in zip(FIELDS, row, strict=True)
    }


def held(controller):
    return [tuple(controller.get(f"Step{n}.{key}") for key in FIELDS) for n in range(1, 17)]


def write(r, number, steps, **more):
    return r.device.memory.write_program(number, json.dumps({"steps": steps, **more}))


async def read(device, number):
    return json.loads(await device.memory.read_program(number))


async def test_the_manuals_table_reads_as_its_three_programs(tmp_path):
    async with rig(tmp_path, OVEN, values=table(ROWS)) as r:
        assert {number: (await read(r.device, number))["steps"] for number in PROGRAMS} == PROGRAMS
        await refused(r.device.memory.read_program(4), Status.BadOutOfRange, "holds 3 programs")


async def test_the_three_programs_written_to_a_new_controller_give_the_manuals_table(tmp_path):
    async with rig(tmp_path, OVEN, values=table(FACTORY)) as r:
        for number, steps in PROGRAMS.items():
            await write(r, number, steps)
        assert held(r.controller) == ROWS


async def test_a_shorter_or_longer_program_leaves_the_others_intact(tmp_path):
    async with rig(tmp_path, OVEN, values=table(ROWS)) as r:
        await refused(write(r, 1, STEPS[4:10]), Status.BadOutOfRange, "would need 18 of 16")
        assert writes_heard(r.controller) == []
        await write(r, 1, STEPS[2:4])
        assert held(r.controller)[:14] == ROWS[2:]
        await write(r, 1, STEPS[:4])
        assert held(r.controller) == ROWS


async def test_only_the_registers_that_differ_are_written(tmp_path):
    async with rig(tmp_path, OVEN, values=table(ROWS)) as r:
        await write(r, 2, PROGRAMS[2])
        await write(r, 2, [{**STEPS[4], "RampTime": 31}, *STEPS[5:10]])
        assert [(w.address, w.values) for w in writes_heard(r.controller)] == [(0x206F, (31,))]


async def test_a_running_program_is_neither_written_nor_moved(tmp_path):
    async with rig(tmp_path, OVEN, values={**table(ROWS), "ProgramNumber": 2}) as r:
        await r.device.call("StartProgram")
        await refused(write(r, 2, STEPS[:4]), Status.BadInvalidState, "is running")
        await refused(write(r, 1, STEPS[2:4]), Status.BadInvalidState, "would move")
        await write(r, 3, STEPS[:4])
        assert held(r.controller)[:14] == ROWS[:10] + ROWS[:4]


END = {"Target": 25, "RampTime": 1, "SoakTime": "Stop"}


@pytest.mark.parametrize(
    ("recipe", "status", "cause"),
    [
        (
            {"steps": [STEPS[0], {**END, "Target": 1201}]},
            Status.BadOutOfRange,
            "Step2.Target: 1201 is outside",
        ),
        ({"steps": [{**END, "Target": 25.5}]}, Status.BadOutOfRange, "not a multiple of 1"),
        ({"steps": [STEPS[0]]}, Status.BadInvalidArgument, "must end the program"),
        ({"steps": [END, END]}, Status.BadInvalidArgument, "must end the program"),
        ({"steps": [{"Target": 1, "SoakTime": "Stop"}]}, Status.BadInvalidArgument, "lacks RampTime"),
        ({"steps": [{**END, "Traget": 1}]}, Status.BadInvalidArgument, "did you mean 'Target'"),
        ({"steps": [{**END, "SoakTime": "Stpo"}]}, Status.BadInvalidArgument, "did you mean 'Stop'"),
        ({"steps": [{**END, "Target": True}]}, Status.BadInvalidArgument, "must be a number"),
        ({"steps": [{**END, "Target": float("nan")}]}, Status.BadInvalidArgument, "finite"),
        ({"steps": []}, Status.BadInvalidArgument, "0 steps"),
        ({"steps": [END], "units": {"Target": "°F"}}, Status.BadInvalidArgument, "is in °F"),
        ({"steps": [END], "model": "ht40t"}, Status.BadInvalidArgument, "another model"),
        ({"steps": [END], "version": 2}, Status.BadInvalidArgument, "version"),
        ("{", Status.BadInvalidArgument, "not JSON"),
        ("[" * 50_000, Status.BadInvalidArgument, "nested"),
        (" " * 200_000, Status.BadInvalidArgument, "limit"),
    ],
    ids=lambda value: str(value)[:20],
)
async def test_a_recipe_is_judged_whole_before_the_first_byte(tmp_path, recipe, status, cause):
    async with rig(tmp_path, OVEN, values=table(FACTORY)) as r:
        text = recipe if isinstance(recipe, str) else json.dumps(recipe)
        await refused(r.device.memory.write_program(1, text), status, cause)
        assert writes_heard(r.controller) == []


async def test_a_failure_midway_says_what_the_device_holds(tmp_path):
    async with rig(tmp_path, OVEN, values=table(ROWS)) as r:
        r.wire.faults.inject("refused", address=0x2068)
        steps = [{**step, "Target": 300 + n} for n, step in enumerate(STEPS[:4])]
        message = await refused(write(r, 1, steps), Status.BadConfigurationError)
        assert message.endswith("except: Step3.Target is 100.0, not 302.0; Step4.Target is 25.0, not 303.0")
        assert [row[0] for row in held(r.controller)[:4]] == [300, 301, 100, 25]
        assert message in r.device.point("Diagnostics.TransferReport").value


async def test_a_device_that_dies_midway_leaves_a_list_of_what_was_sent(tmp_path):
    async with rig(tmp_path, OVEN, values=table(ROWS)) as r:
        r.wire.faults.inject("dead", address=0x2065, seconds=60)
        steps = [{**step, "Target": 300 + n} for n, step in enumerate(STEPS[:4])]
        message = await refused(write(r, 1, steps), Status.BadTimeout)
        assert message.endswith("may have changed, and nothing else: Step1.Target, Step2.Target")


async def test_a_dropped_register_fails_the_program(tmp_path):
    async with rig(tmp_path, OVEN, values=table(ROWS)) as r:
        r.wire.faults.inject("ignored-write")
        await refused(
            write(r, 1, [{**STEPS[0], "Target": 1}, *STEPS[1:4]]), Status.BadDeviceFailure, "did not keep"
        )


async def test_an_ht40t_gets_its_times_in_an_order_that_it_accepts(tmp_path):
    async with rig(tmp_path, "D: {model: ht40t, address: 1, poll: 1h}") as r:
        for times in ([1400, 1410, 1420], [1, 2, 3, 4, 5], [0, 700, 1439], [600, 650, 660, 670]):
            await write(r, 2, [{"Time": time, "Target": 50} for time in times])
            recipe = await read(r.device, 2)
            assert [step["Time"] for step in recipe["steps"]] == times + times[-1:] * (10 - len(times))
            assert recipe["settings"] == {"StepCount": len(times)}
        assert not any(isinstance(heard.result, Cause) for heard in r.controller.requests)
        await refused(
            write(r, 2, [{"Time": 9, "Target": 50}, {"Time": 8, "Target": 50}]), Status.BadOutOfRange
        )


async def test_an_ht40a_takes_its_ramp_and_soak_unless_it_runs(tmp_path):
    async with rig(tmp_path, "D: {model: ht40a, address: 1, poll: 1h}") as r:
        wanted = {"StartDelay": "Off", "Rate": 120.5, "Target": 650, "SoakTime": 45}
        await write(r, 1, [], settings=wanted)
        assert {w.address: w.values[0] for w in writes_heard(r.controller)} == {101: 1205, 102: 6500, 103: 45}
        await refused(write(r, 1, [], settings={"Rate": 1}), Status.BadInvalidArgument, "is missing")
        await r.device.call("StartProgram")
        await refused(write(r, 1, [], settings=wanted), Status.BadInvalidState)


FURNACES = [f"{name}: {{model: mr210lw, address: {n}, poll: 1h}}" for n, name in enumerate("DE", 1)]


async def test_a_diagram_goes_to_a_twin_through_the_busy_reply(tmp_path):
    async with rig(tmp_path, *FURNACES) as r:
        recipe = await read(r.device, 0)
        await r.devices["E"].memory.write_program(5, json.dumps(recipe))
        assert await read(r.devices["E"], 5) == {**recipe, "name": "Diagram 5"}
        assert any(len(write.values) > 1 for write in writes_heard(r.controllers["E"]))


async def test_the_write_status_is_heeded(tmp_path):
    async with rig(tmp_path, *FURNACES) as r:
        recipe = await r.device.memory.read_program(0)
        r.wire.faults.inject("ignored-write", times=99)
        await refused(r.device.memory.write_program(5, recipe), Status.BadDeviceFailure, "could not store")


async def test_a_diagram_that_the_running_one_runs_on_into_is_not_written(tmp_path):
    async with rig(
        tmp_path, *FURNACES, values={"ProgramNumber": 0, "Diagram0.LastSegment": 12, "RunInput": True}
    ) as r:
        recipe = await r.device.memory.read_program(3)
        for number in (0, 1):
            await refused(r.device.memory.write_program(number, recipe), Status.BadInvalidState)
        await r.device.memory.write_program(2, recipe)


def image_of(name, held):
    model = built_in_model(name)
    image = Image(model, dict.fromkeys(model.readable_at, 0))
    image.registers.update((("holding", address), word & 0xFFFF) for address, word in held.items())
    return image


def copied(source, twin, number):
    program = recipes.find_program(source.model, number)
    text = json.dumps(recipes.read_recipe(source, program, number))
    return recipes.plan_recipe(twin, program, number, parse_recipe(text, twin.model))[0]


def words(start, step, values):
    return {start + step * index: value for index, value in enumerate(values)}


between = st.integers
SEGMENT = st.tuples(st.just(0) | between(1, 9999), between(0, 999), between(0, 0x7FFF))
DIAGRAM = st.tuples(
    *(between(0, 11), between(0, 119), between(0, 2), between(0, 999), between(0, 16), between(1, 9999)),
    *(between(0, 8), between(0, 1), between(0, 112) | st.just(0x8000)),
    st.lists(SEGMENT, min_size=12, max_size=12),
)


@settings(max_examples=40)
@given(DIAGRAM, DIAGRAM, between(0, 1))
def test_any_diagram_gives_the_same_registers_in_a_twin(one, other, decimals):
    def furnace(diagram):
        table = words(0x4004 + 18, 2, diagram[:9]) | words(0x40B8 + 72, 2, chain(*diagram[9]))
        return image_of("mr210lw", {0x43AC: decimals, 0x43B4: 9999, **table})

    assert copied(furnace(one), furnace(other), 1).registers == furnace(one).registers


STEP = st.tuples(between(-50, 1200), between(1, 9999), between(-3, 9999) | st.sampled_from([-2, -3]))


@settings(max_examples=20)
@given(st.lists(STEP, min_size=16, max_size=16), between(0, 3))
def test_any_ctcrp_table_gives_the_same_registers_in_a_new_twin(rows, decimals):
    def oven(rows):
        state = {0x2004: 2, 0x2011: -50, 0x2012: 1200, 0x2013: decimals, 0x2014: 25, 0x2060: 1}
        return image_of("ctcrp", state | words(0x2062, 1, chain(*rows)))

    rows[15] = (*rows[15][:2], -2)
    twin = oven(FACTORY)
    for number in range(1, sum(row[2] < -1 for row in rows) + 1):
        twin = copied(oven(rows), twin, number)
    assert twin.registers == oven(rows).registers


DAY = st.tuples(
    between(1, 10), st.lists(st.tuples(between(0, 1439), between(0, 9999)), min_size=10, max_size=10)
)


@given(DAY, DAY)
def test_any_day_program_gives_the_same_registers_in_a_twin(one, other):
    def dryer(day):
        return image_of("ht40t", {101: 1, 251: 9999, 253: day[0], **words(640, 1, chain(*sorted(day[1])))})

    assert copied(dryer(one), dryer(other), 2).registers == dryer(one).registers


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(["Stop", "", "°C", 1, 10**400]),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from([*FIELDS, "steps", "settings", "units", "version", "model"]), inner)
    ),
)


@given(st.dictionaries(st.sampled_from(["steps", "settings", "units", "name"]), JSON))
def test_any_json_is_taken_or_refused_with_a_status(recipe):
    oven = image_of("ctcrp", {0x2004: 2, 0x2012: 1200, 0x2014: 25, 0x2091: -2})
    try:
        parsed = parse_recipe(json.dumps(recipe), oven.model)
        _, names = recipes.plan_recipe(oven, oven.model.programs[1], 1, parsed)
    except OperationError as error:
        assert error.status in (Status.BadInvalidArgument, Status.BadOutOfRange)
    else:
        assert len(names) == 48
