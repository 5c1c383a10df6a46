"""Builds a program from its keys, and ties its fields to one another."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from opcua_bridge.files import scalars
from opcua_bridge.nodeset import schema
from opcua_bridge.nodeset.expressions import Scope
from opcua_bridge.nodeset.model import Program, Reliance, SharedTable, Variable


def build_program(variables: Mapping[str, Variable], key: str, keys: schema.ProgramSection) -> Program:
    scope, number = Scope(variables), scalars.integer(key)
    settings = {name.rpartition(".")[2]: name for name in map(scope.resolve, keys.settings)}
    if len(settings) < len(keys.settings):
        raise ValueError("two settings have the same last name")
    steps = _steps(variables, keys.steps) if keys.steps else ()
    if not (settings or steps) or not 0 <= number <= 65535:
        raise ValueError("a program needs a number from 0 to 65535, and `settings` or `steps`")
    for name in (name for fields in (settings, *steps) for name in fields.values()):
        if variables[name].write_role is None or variables[name].secret:
            raise ValueError(f"'{name}' must be writable and not secret")
    for setting in (keys.step_count, keys.first_step, keys.last_step):
        if setting and setting not in settings.values():
            raise ValueError(f"'{setting}' must be one of the program's settings")
    of_step, of_settings = Scope(steps[0] if steps else ()), Scope(list(settings.values()))
    fields = Scope([*settings, *(steps[0] if steps else ())])
    return Program(
        number=number,
        name=keys.name,
        settings=settings,
        steps=steps,
        step_count=keys.step_count,
        last_step=keys.last_step,
        running_when=scope.optional_condition(keys.running_when),
        selected=scope.resolve(keys.selected) if keys.selected else None,
        shared=_shared_table(keys.shared, of_step) if keys.shared else None,
        curve={role: fields.resolve(field) for role, field in keys.curve.items()},
        first_step=keys.first_step,
        relies_on=tuple(
            Reliance(r.what, of_settings.optional_condition(r.when), of_step.optional_condition(r.step))
            for r in keys.relies_on
        ),
    )


def _steps(variables: Mapping[str, Variable], prefix: str) -> tuple[dict[str, str], ...]:
    rows: dict[int, dict[str, str]] = {}
    pattern = re.compile(rf"{re.escape(prefix)}([0-9]+)\.([^.]+)")
    for name, variable in variables.items():
        if variable.write_role and (match := pattern.fullmatch(name)):
            rows.setdefault(int(match[1]), {})[match[2]] = name
    if not rows or len({frozenset(row) for row in rows.values()}) > 1:
        raise ValueError(
            f"steps: there must be folders {prefix}1, {prefix}2.. with the same writable members"
        )
    return tuple(rows[number] for number in sorted(rows))


def _shared_table(keys: schema.SharedTableSection, fields: Scope) -> SharedTable:
    blank = {fields.resolve(field): value for field, value in keys.blank.items()}
    return SharedTable(fields.condition(keys.ends_when), fields.condition(keys.spare_when), blank)


def with_ties(variables: Mapping[str, Variable], programs: Iterable[Program]) -> dict[str, Variable]:
    """The variables whose writes must be judged with others of their program, with `tied_to` filled in."""
    ties: dict[str, list[str]] = {}
    for program in programs:
        for name, others in _ties(variables, program):
            ties.setdefault(name, []).extend(others)
    return {name: replace(variables[name], tied_to=tuple(others)) for name, others in ties.items()}


def _ties(variables: Mapping[str, Variable], program: Program) -> Iterator[tuple[str, Iterable[str]]]:
    fields = set(program.variables)
    for field in program.variables:
        yield from ((source, [field]) for source in variables[field].value_sources if source in fields)
    if program.shared:
        ends = [step[key] for step in program.steps for key in program.shared.ends_when.variables]
        state = program.running_when.variables if program.running_when else ()
        selected = [program.selected] if program.selected else []
        yield from ((name, [*ends, *state, *selected]) for name in (*ends, *selected))
