"""Finds register values under which something holds, knowing only the nodeset."""

from collections.abc import Callable, Iterable, Iterator
from itertools import combinations, islice, product

from opcua_bridge.nodeset.conditions import Condition, Test
from opcua_bridge.nodeset.image import Image
from opcua_bridge.nodeset.model import Variable
from opcua_bridge.values import OperationError

_MOST_CHANGES = 4
_MOST_TRIALS = 3000


def fulfil(image: Image, condition: Condition, wanted: bool = True) -> None:
    """Change the registers until the condition comes out as `wanted`, if that can be done."""
    tests = [test for tests in condition.alternatives for test in tests]
    arrange(image, condition.variables, lambda trial: condition.evaluate(trial.lookup) is wanted, tests)


def arrange(
    image: Image, names: Iterable[str], goal: Callable[[Image], bool], tests: Iterable[Test] = ()
) -> None:
    """Change as few of these variables and their sources as it takes to reach the goal, or none."""
    involved = image.model.with_sources(names)
    tests = [*tests, *(test for variable in involved for test in _tests_in(variable))]
    # A state is sooner changed than a setting.
    stored = sorted((v for v in involved if v.storage), key=lambda variable: variable.write_role is not None)
    options = [[(variable, value) for value in _values(image, variable, tests)] for variable in stored]
    chosen = (some for count in range(_MOST_CHANGES + 1) for some in combinations(options, count))
    for changes in islice((changes for some in chosen for changes in product(*some)), _MOST_TRIALS):
        trial = image.copy()
        try:
            for variable, value in changes:
                trial.store(variable, value)
        except OperationError:
            continue
        if goal(trial):
            image.registers.update(trial.registers)
            return


def passing_values(test: Test) -> Iterator[float]:
    """Numbers to try: those that are likely to pass the test, and some that fail it."""
    yield from sorted(test.among or ())
    yield from (edge + step for edge, step in ((test.above, 1), (test.below, -1)) if edge is not None)
    yield from (0, 1, *sorted(test.other_than), max(test.other_than, default=0) + 1)


def _tests_in(variable: Variable) -> Iterator[Test]:
    choices = (variable.scale, variable.unit, variable.invalid, variable.derived, variable.low, variable.high)
    for choice in choices:
        for when, _ in choice:
            yield from (test for tests in (when.alternatives if when else ()) for test in tests)


def _values(image: Image, variable: Variable, tests: list[Test]) -> list[float]:
    tested = (value for test in tests if test.variable == variable.name for value in passing_values(test))
    # What is derived from it may be tested in its place.
    others = (value for test in tests for value in test.among or ())
    labelled: list[float] = [*image.presentation(variable).labels]
    return labelled or list(dict.fromkeys([*tested, 0.0, 1.0, *others]))
