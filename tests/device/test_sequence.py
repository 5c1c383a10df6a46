"""Whatever programs share a table, no moment of rewriting one makes any of them hotter."""

import json
import random
from itertools import chain

import pytest

from opcua_bridge.device.transfers import plans
from opcua_bridge.device.transfers.recipe_text import parse_recipe
from opcua_bridge.device.transfers.sequence import least_harmful
from opcua_bridge.device.transfers.units import units_of
from tests.device.test_programs import FIELDS, image_of, words


def any_program(chance, most):
    top = chance.choice([100, 400, 1200])
    rows = [
        [chance.randint(20, top), chance.randint(1, 9), chance.randint(0, 9)]
        for _ in range(chance.randint(1, most))
    ]
    rows[-1][2] = -2
    return rows


def peaks(image):
    programs = [[]]
    for number in range(1, 17):
        programs[-1].append(image.lookup(f"Step{number}.Target")[0])
        programs += [[]] if image.lookup(f"Step{number}.SoakTime")[0] < -1 else []
    return [max(targets) for targets in programs[:3]]


@pytest.mark.parametrize("block", [1, 32])
@pytest.mark.parametrize("seed", range(5))
def test_no_program_passes_its_old_or_new_peak(seed, block):
    chance = random.Random(seed)
    rows = [row for _ in range(3) for row in any_program(chance, 5)]
    rows += [[0, 0, -2]] * (16 - len(rows))
    state = {0x2004: 2, 0x2012: 1200, 0x2014: 25, 0x2060: 1}
    old = image_of("ctcrp", state | words(0x2062, 1, chain(*rows)))
    steps = [dict(zip(FIELDS, row, strict=True)) for row in any_program(chance, 6)]
    recipe = parse_recipe(json.dumps({"steps": steps}), old.model)
    plan = plans.plan_program(old, chance.randint(1, 2), recipe, None)
    units = units_of(plan.variables)
    changing = [unit for unit in units if unit.differs(old, plan.target)]
    requests = least_harmful(
        old.model.programs[1],
        changing,
        units,
        old=old,
        start=old,
        goal=plan.target,
        fits=lambda run: len(run) <= block,
    )
    assert requests[-1].state.registers == plan.target.registers
    ceilings = list(map(max, peaks(old), peaks(plan.target)))
    for request in requests:
        assert all(peak <= ceiling for peak, ceiling in zip(peaks(request.state), ceilings, strict=False))
