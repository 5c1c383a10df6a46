"""What a device's present state allows, for writes, methods, programs and backups. Pure."""

from opcua_bridge.device.writing.tables import refuse_if_it_spoils_a_program
from opcua_bridge.nodeset.conditions import Condition, UndecidedError
from opcua_bridge.nodeset.image import Image
from opcua_bridge.nodeset.model import Variable
from opcua_bridge.values import OperationError, Status, Value


def holds(condition: Condition, image: Image) -> bool:
    try:
        return condition.decide(image.lookup)
    except UndecidedError as error:
        raise OperationError(error.status, f"the device's state is not known: {error}") from None


def is_invalid(variable: Variable, image: Image) -> bool:
    """Whether the variable's register means something else in the device's present state."""
    return any(when and when.evaluate(image.lookup) for when, _ in variable.invalid)


def refuse_if_locked(variable: Variable, image: Image) -> None:
    if variable.locked_when and holds(variable.locked_when, image):
        tested = (image.model.variables[name] for name in variable.locked_when.variables[:3])
        state = ", ".join(f"{v.name} is {'as it is' if v.secret else image.decode(v)[0]}" for v in tested)
        raise OperationError(Status.BadInvalidState, f"{variable.name} cannot be written while {state}")


def refuse_unless_allowed(variable: Variable, value: Value, image: Image) -> None:
    """The image must hold `variable.write_sources(value)`, freshly read."""
    refuse_if_locked(variable, image)
    for need in variable.requires:
        if need.applies_to(value) and not holds(need.when, image):
            raise OperationError(Status.BadInvalidState, f"{variable.name}: {need.otherwise}")
    if variable.tied_to:
        refuse_if_it_spoils_a_program(variable, value, image)


def breaks_a_requirement(variable: Variable, value: Value, image: Image) -> bool:
    return any(
        need.applies_to(value) and need.when.evaluate(image.lookup) is False for need in variable.requires
    )


def blamed_on_write_lock(error: OperationError, image: Image) -> OperationError:
    """A write was refused or not kept: say so if the device's own lock is, or may be, the cause."""
    lock = image.model.write_lock
    locked = lock.when.evaluate(image.lookup) if lock and lock.when else None
    if lock is None or locked is False:
        return error
    if locked:
        return OperationError(Status.BadNotWritable, f"{error}; its write lock is on: {lock.lift}")
    return OperationError(error.status, f"{error}; if its write lock is on, {lock.lift}")
