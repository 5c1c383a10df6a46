"""The order in which a transfer's requests go out. Pure.

The device must accept each as its registers then stand, and the transfer may be cut after any. So the next
request is always the largest that makes no program more harmful, or else the one that does least so.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from opcua_bridge.device.transfers.harm import Harm, Table
from opcua_bridge.device.transfers.units import Unit, copy_value
from opcua_bridge.device.writing.preconditions import breaks_a_requirement
from opcua_bridge.nodeset.image import Image
from opcua_bridge.nodeset.model import Program, Register
from opcua_bridge.values import OperationError

Run = tuple[Unit, ...]
"""Neighbours that go in one request."""
Fits = Callable[[Sequence[Register]], bool]
Judge = Callable[[Image], Harm]

_NO_HARM = Harm(0, 0)


class Request(NamedTuple):
    units: Run
    state: Image
    """The device once it has taken this request."""
    harm: Harm = _NO_HARM


def in_accepted_order(units: Sequence[Unit], start: Image, goal: Image, fits: Fits) -> list[Request]:
    """The requests for settings outside the programs."""
    return _order(
        list(units), start, goal, lambda _: _NO_HARM, lambda waiting: _runs(waiting, [], start, fits)
    )


def least_harmful(
    program: Program,
    changing: Sequence[Unit],
    covered: Sequence[Unit],
    *,
    old: Image,
    start: Image,
    goal: Image,
    fits: Fits,
) -> list[Request]:
    """The requests for one program entry. `covered` are all its writable units, changing or not."""
    table = Table(start.model, program)
    ceilings = table.ceilings(old, goal)
    rows = [set(fields.values()) for fields in program.steps]

    def plan(units: Sequence[Unit], begin: Image, end: Image, *, frugal: bool) -> list[Request]:
        def candidates(waiting: Sequence[Unit]) -> Iterator[Run]:
            # Writing unchanged registers in between costs wear, but makes one request of several.
            for bridges in ([], covered) if frugal else (covered, []):
                yield from _runs(waiting, bridges, begin, fits)
            for row in rows:
                yield from _runs([unit for unit in waiting if unit.first.name in row], covered, begin, fits)

        return _order(list(units), begin, end, table.judge(begin, end, ceilings), candidates)

    direct = plan(changing, start, goal, frugal=True)
    if not program.shared or table.courses(start) == table.courses(goal):
        return direct
    # Every request of a move is a moment at which several programs are torn.
    direct = min(direct, plan(changing, start, goal, frugal=False), key=lambda way: (_worst(way), len(way)))
    if _worst(direct) <= table.judge(start, goal, ceilings)(start):
        return direct
    # While programs move, a number may stand for another program's steps. So all are first made as cool
    # as the coolest, then moved, and then given their targets.
    cooled, moved = _cooled(table, covered, start, goal, ceilings)
    detour: list[Request] = []
    for end in (cooled, moved, goal):
        begin = detour[-1].state if detour else start
        due = [u for u in covered if u.differs(begin, end) or (end is goal and _unsent(u, changing, detour))]
        detour += plan(due, begin, end, frugal=False)
    return min(direct, detour, key=_worst)


def _unsent(unit: Unit, changing: Sequence[Unit], requests: Sequence[Request]) -> bool:
    return unit in changing and not any(unit in request.units for request in requests)


def _worst(requests: Iterable[Request]) -> Harm:
    return max((request.harm for request in requests), default=_NO_HARM)


def _cooled(
    table: Table, covered: Sequence[Unit], start: Image, goal: Image, ceilings: Mapping[int, float]
) -> tuple[Image, Image]:
    """`start` and `goal`, with the same low targets in all steps that change their program."""
    before, after = table.courses(start), table.courses(goal)
    moving = [number for number in ceilings if before.get(number) != after.get(number)]
    cap = min((ceilings[number] for number in moving), default=None)
    courses = [each[number] for number in moving for each in (before, after) if number in each]
    # Up to the first end that moves, the steps stay in their program.
    steps = range(min((c.stop for c in courses), default=0), max((c.stop for c in courses), default=0))
    writable = {variable for unit in covered for variable in unit.variables}
    cooled, moved = start.copy(), goal.copy()
    for index in steps:
        if cap is None or (target := table.target_of(index)) not in writable or target is None:
            continue
        if table.step(goal, index).target <= cap:
            copy_value(target, goal, cooled)
        elif table.step(start, index).target > cap:
            with suppress(OperationError):
                cooled.store(target, cap)
        copy_value(target, cooled, moved)
    return cooled, moved


def _order(
    waiting: list[Unit],
    start: Image,
    goal: Image,
    judge: Judge,
    candidates: Callable[[Sequence[Unit]], Iterable[Run]],
) -> list[Request]:
    last = Request((), start, judge(start))
    requests = []
    while waiting:
        harmful = []
        for run in _each_once(candidates(waiting), ((unit,) for unit in waiting)):
            state = last.state.copy()
            for unit in run:
                unit.copy(goal, state)
            request = Request(run, state, judge(state))
            if request.harm <= last.harm and _accepted(request):
                last = request
                break
            harmful.append(request)
        else:
            # None is accepted if the device holds values outside their own limits. The end state is sound.
            harmful.sort(key=lambda request: request.harm)
            last = next(filter(_accepted, harmful), harmful[0])
        requests.append(last)
        waiting = [unit for unit in waiting if unit not in last.units]
    return requests


def _each_once(*sources: Iterable[Run]) -> Iterator[Run]:
    seen: set[Run] = set()
    for run in (run for source in sources for run in source):
        if run not in seen:
            seen.add(run)
            yield run


def _accepted(request: Request) -> bool:
    return all(is_accepted(unit, request.state) for unit in request.units)


def is_accepted(unit: Unit, state: Image) -> bool:
    """Whether the device would take what `state` has for it, beside the rest of that."""
    try:
        for variable in unit.variables:
            depends = variable.presentation_sources or variable.requires
            if depends and (value := state.decode(variable)[0]) is not None:
                state.check(variable, value)
                if breaks_a_requirement(variable, value, state):
                    return False
    except OperationError:
        return False
    return True


def _runs(units: Sequence[Unit], bridges: Sequence[Unit], image: Image, fits: Fits) -> Iterator[Run]:
    """Neighbours go in one request, also across `bridges`, unless what one may be depends on another."""
    step, wanted = image.model.link.dialect.address_step, set(units)
    run: list[Unit] = []
    across: list[Unit] = []
    for unit in sorted({*units, *bridges}, key=lambda unit: (unit.registers, unit.first.name)):
        if run and not _joins([*run, *across], unit, step, fits):
            yield tuple(run)
            run, across = [], []
        if unit in wanted:
            run, across = [*run, *across, unit], []
        elif run:
            across.append(unit)
    if run:
        yield tuple(run)


def _joins(run: list[Unit], unit: Unit, step: int, fits: Fits) -> bool:
    area, address = run[-1].registers[-1]
    if unit.registers[0] != (area, address + step) or unit.first.write_to or run[-1].first.write_to:
        return False
    if not fits([register for member in (*run, unit) for register in member.registers]):
        return False
    return not any(unit.depends_on(member) or member.depends_on(unit) for member in run)
