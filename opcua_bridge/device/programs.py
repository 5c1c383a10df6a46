"""A device's programs as people see them: which one is in use, and a recipe as a table."""

import re
from collections.abc import Mapping
from typing import Any

from opcua_bridge.device.device import Device
from opcua_bridge.device.headline import secrets
from opcua_bridge.nodeset.model import Model, Program
from opcua_bridge.values import Value

Row = Mapping[str, Value]
Recipe = Mapping[str, Any]


def program_in_use(device: Device) -> int | None:
    """The selected program; without a selector, the one that is known to run, or else the first."""
    programs = list(device.model.programs.values())
    if selector := programs[0].selected:
        selected = device.point(selector).value
        return None if selected is None else int(selected)
    return next((program for program in programs if runs(device, program)), programs[0]).number


def runs(device: Device, program: Program) -> bool:
    return bool(program.running_when and device.evaluate(program.running_when))


def holds_secret(model: Model, program: Program) -> bool:
    return not secrets(model).isdisjoint(program.variables)


def steps_in_use(program: Program, recipe: Recipe) -> dict[int, Row]:
    """The steps that the program runs, by their numbers. A program that has only settings is one step."""
    if not program.steps:
        return {1: recipe["settings"]}
    rows = recipe["steps"]
    for key, name in program.settings.items():
        setting = recipe["settings"].get(key)
        if isinstance(setting, int | float) and name in (program.step_count, program.last_step):
            rows = rows[: max(int(setting) + (name == program.last_step), 0)]
    folder = next(iter(program.steps[0].values())).rpartition(".")[0]
    digits = re.search(r"[0-9]+$", folder)
    return dict(enumerate(rows, int(digits[0]) if digits else 1))


def _exact(value: Value | None) -> Value | None:
    """A large whole number becomes text, as a browser would round it."""
    return str(value) if isinstance(value, int) and abs(value) > 2**53 else value


def tabulate(program: Program, recipe: Recipe) -> dict[str, Any]:
    """A recipe's `name`, its `steps` under their `columns`, and the `settings` that are in no column."""
    units = recipe["units"]
    columns = list(program.curve.values()) or list(program.steps[0] if program.steps else program.settings)
    return {
        "name": recipe["name"],
        "columns": [
            {
                "name": key,
                "unit": units.get(key, ""),
                "isTimeOfDay": key == program.curve.get("time_of_day") and units.get(key) == "min",
            }
            for key in columns
        ],
        "settings": [
            (key, value if isinstance(value, str) else f"{value} {units.get(key, '')}")
            for key, value in recipe["settings"].items()
            if key not in columns
        ],
        "steps": [
            {"number": number, "values": [_exact(row.get(key)) for key in columns]}
            for number, row in steps_in_use(program, recipe).items()
        ],
    }
