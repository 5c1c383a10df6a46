"""What a model's nodeset means for its batches."""

import json
from collections.abc import Mapping
from enum import Enum, auto
from typing import Any

from opcua_bridge.batches.record import STATE, Facts
from opcua_bridge.device.device import Device
from opcua_bridge.device.headline import headline, secrets
from opcua_bridge.device.programs import holds_secret, program_in_use, tabulate
from opcua_bridge.device.transfers.recipes import find_program
from opcua_bridge.nodeset.caching import per_model
from opcua_bridge.nodeset.model import Model
from opcua_bridge.values import OperationError, Status, Value


class Phase(Enum):
    STOPPED = auto()
    RUNNING = auto()
    COMPLETED = auto()


_AT_REST = {"stopped": Phase.STOPPED, "ended": Phase.COMPLETED}


@per_model()
def phases(model: Model) -> Mapping[Value | None, Phase]:
    """The phase for each value of ProgramState. Empty for a model that gets no batches by itself."""
    state, programs = model.variables.get(STATE), model.programs.values()
    if state is None or (programs and all("time_of_day" in program.curve for program in programs)):
        return {}  # A daily schedule never ends.
    labels = {code: label for _, case in state.labels for code, label in case.items()}
    found: dict[Value | None, Phase] = {
        code: _AT_REST.get(label.lower(), Phase.RUNNING) for code, label in labels.items()
    }
    return found if Phase.STOPPED in found.values() else {}


def new_facts(device: Device, number: int, time: float, *, by_program: bool, seen: bool) -> Facts:
    spec, names = device.spec, headline(device.spec)
    recorded = {
        v.name: v for v in spec.model.variables.values() if v.history and v.name not in secrets(spec.model)
    }
    measured = [name for name in (names.value, *names.channels) if name and name in recorded]
    return Facts(
        id=number,
        name="",
        device=spec.name,
        description=spec.description,
        model=spec.model.title,
        nodeset=spec.model.name,
        by_program=by_program,
        began=time,
        beginning_seen=seen,
        measured=measured,
        setpoint=names.setpoint if names.value in measured and names.setpoint in recorded else None,
        settings=[name for name, variable in recorded.items() if variable.stored],
        lag=1.2 * device.shortest_interval(STATE) if by_program else 0.0,
        alarms_before=[],
    )


async def program_now(device: Device) -> dict[str, Any]:
    """Read the program in use afresh, as it is often chosen or edited on the panel just before its start."""
    selectors = {program.selected for program in device.model.programs.values() if program.selected}
    if refreshed := device.refresh(selectors, 0.0):
        await refreshed
    number = program_in_use(device)
    if number is None:
        raise OperationError(Status.BadNoCommunication, "it is not known which program is selected")
    program = find_program(device.model, number)
    if holds_secret(device.model, program):
        return {"number": number, "recipe": None, "table": None}
    recipe = json.loads(await device.memory.read_program(number))
    return {"number": number, "recipe": recipe, "table": tabulate(program, recipe)}
