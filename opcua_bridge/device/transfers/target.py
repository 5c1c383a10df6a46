"""The registers as a transfer is to leave them, checked whole before anything is sent. Pure."""

from collections.abc import Iterable, Mapping

from opcua_bridge.device.transfers.units import copy_value
from opcua_bridge.device.writing.preconditions import is_invalid, refuse_unless_allowed
from opcua_bridge.device.writing.run_state import RunState
from opcua_bridge.device.writing.sender import same
from opcua_bridge.nodeset.image import Image
from opcua_bridge.nodeset.model import Variable
from opcua_bridge.values import OperationError, Status, Value

_MOST_NAMED = 20


def build_target(present: Image, values: Mapping[str, Value]) -> Image:
    """The image with these values in it. Raises OperationError with all that is wrong with them."""
    target = present.copy()
    variables = [v for v in present.model.with_sources(values) if v.name in values]
    errors: list[OperationError] = []
    stored = []
    for variable in variables:
        try:
            if isinstance(unread := present.raw(variable), Status):
                raise OperationError(unread, f"{variable.name} cannot be read")
            if not is_invalid(variable, target):
                target.store(variable, values[variable.name], exact=True)
                stored.append(variable)
        except OperationError as error:
            errors.append(error)
    # Limits may be among the values, so they are checked on the whole. What the device holds already passes.
    changed = [variable for variable in stored if differs(variable, present, target)]
    meanwhile = while_written(present, target, changed)
    for variable in changed:
        try:
            target.check(variable, values[variable.name])
            refuse_unless_allowed(variable, values[variable.name], meanwhile)
        except OperationError as error:
            errors.append(error)
    if errors:
        raise OperationError(errors[0].status, some(map(str, errors), "; "))
    return target


def while_written(present: Image, target: Image, changed: Iterable[Variable]) -> Image:
    """The state by which locks are judged: what switches a program on is written last."""
    state = target.copy()
    for variable in starting(RunState(target.model), target, changed):
        copy_value(variable, present, state)
    return state


def starting(run_state: RunState, target: Image, variables: Iterable[Variable]) -> list[Variable]:
    """Those of the variables that may start the device by taking their value."""
    values = ((v, target.decode(v)[0]) for v in variables if run_state.concerns(v))
    return [variable for variable, value in values if value is None or run_state.starts(variable, value)]


def differs(variable: Variable, one: Image, other: Image) -> bool:
    return not same(variable, one, other) or one.decode(variable) != other.decode(variable)


def meaning(image: Image, variable: Variable) -> object:
    return image.decode(variable), image.presentation(variable).unit


def some(items: Iterable[str], separator: str) -> str:
    """Join the first few items for a message, and count the rest."""
    listed = list(items)
    more = f"{separator}and {len(listed) - _MOST_NAMED} more" if len(listed) > _MOST_NAMED else ""
    return separator.join(listed[:_MOST_NAMED]) + more
