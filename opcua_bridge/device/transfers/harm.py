"""What a half-written table of steps would do if a wire or the panel started it. Pure."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from opcua_bridge.device.reading.context import registers_of
from opcua_bridge.driver import Raw
from opcua_bridge.nodeset.conditions import Condition
from opcua_bridge.nodeset.image import Image
from opcua_bridge.nodeset.model import Model, Program, Register, Variable
from opcua_bridge.values import Status

Courses = Mapping[int, range]
"""By program number, the steps that it runs."""


class Harm(NamedTuple):
    too_hot: int
    """Steps with a target above all that their program has, before and after."""
    stray: int
    """Steps that a program reaches although they are not yet, or no longer, its own."""


class _Step(NamedTuple):
    target: float
    ends: bool
    spare: bool
    words: tuple[Raw | None, ...]


class Table:
    """The steps of one program entry, and of those that it can run on into."""

    def __init__(self, model: Model, program: Program) -> None:
        self._program = program
        later = [p for n, p in sorted(model.programs.items()) if n > program.number and program.last_step]
        self._fields = [fields for entry in (program, *later) for fields in entry.steps]
        self._target = program.curve.get("target", "Target")
        self._own = [sorted(registers_of(map(model.variables.__getitem__, f.values()))) for f in self._fields]
        self._context = [sorted(registers_of(model.with_sources(f.values()))) for f in self._fields]
        self._decoded: dict[tuple[int, tuple[Raw | None, ...]], _Step] = {}
        self._variables = model.variables

    def target_of(self, index: int) -> Variable | None:
        return self._variables.get(self._fields[index].get(self._target, ""))

    def step(self, image: Image, index: int) -> _Step:
        key = index, _words(image, self._context[index])
        if key not in self._decoded:
            fields, shared = self._fields[index], self._program.shared

            def meets(condition: Condition) -> bool:
                return bool(condition.evaluate(lambda field: (image.lookup(fields[field])[0], Status.Good)))

            target = image.lookup(fields[self._target])[0] if self._target in fields else None
            self._decoded[key] = _Step(
                float(target) if isinstance(target, int | float) else -math.inf,
                bool(shared and meets(shared.ends_when)),
                bool(shared and meets(shared.spare_when)),
                _words(image, self._own[index]),
            )
        return self._decoded[key]

    def courses(self, image: Image) -> Courses:
        program, size = self._program, len(self._fields)
        if program.shared:
            ends = [i + 1 for i in range(size) if i + 1 == size or self.step(image, i).ends]
            return dict(enumerate(map(range, [0, *ends], ends), program.number))
        count = image.lookup(name)[0] if (name := program.step_count or program.last_step) else None
        steps = len(program.steps) if count is None else int(count) + (not program.step_count)
        return {program.number: range(min(steps, size))}

    def ceilings(self, *images: Image) -> dict[int, float]:
        """By program number, its highest target in any of these. Blank rows are no program."""
        found: dict[int, float] = {}
        for image in images:
            for number, course in self.courses(image).items():
                steps = [self.step(image, index) for index in course]
                if not all(step.spare for step in steps):
                    found[number] = max(found.get(number, -math.inf), *(step.target for step in steps))
        return found

    def judge(self, start: Image, goal: Image, ceilings: Mapping[int, float]) -> Callable[[Image], Harm]:
        """A function that tells the harm of any state on the way from `start` to `goal`."""
        before, after = self.courses(start), self.courses(goal)

        def harm(image: Image) -> Harm:
            too_hot = stray = 0
            for number, course in self.courses(image).items():
                if number not in ceilings:
                    continue
                old_end, new_end = (ends.get(number, course).stop for ends in (before, after))
                for index in course:
                    step = self.step(image, index)
                    too_hot += step.target > ceilings[number]
                    if index >= old_end:
                        stray += index >= new_end or step.words != self.step(goal, index).words
                    elif index >= new_end:
                        stray += step.words != self.step(start, index).words
            return Harm(too_hot, stray)

        return harm


def _words(image: Image, registers: list[Register]) -> tuple[Raw | None, ...]:
    return tuple(map(image.registers.get, registers))
