"""For tests: ways in which a device departs from its nodeset, for as long as a `with` block lasts."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager

from opcua_bridge.driver import Cause, Raw, Read, RefusedError, Status
from opcua_bridge.simulator.controller import Controller, IgnoredError
from opcua_bridge.values import Value

Answer = Callable[[Read], Sequence[Raw]]


@contextmanager
def _answering(controller: Controller, quirk: Callable[[Read, Answer], Sequence[Raw]]) -> Iterator[None]:
    usual = controller.read
    setattr(controller, "read", lambda read: quirk(read, usual))  # noqa: B010
    try:
        yield
    finally:
        setattr(controller, "read", usual)  # noqa: B010


def _refusing(
    controller: Controller, which: Callable[[Read], bool], cause: Cause | None
) -> AbstractContextManager[None]:
    def answer(read: Read, usual: Answer) -> Sequence[Raw]:
        if which(read):
            raise RefusedError(cause) if cause else IgnoredError()
        return usual(read)

    return _answering(controller, answer)


def lacking(controller: Controller, name: str, cause: Cause | None = None) -> AbstractContextManager[None]:
    """It refuses each read that touches this variable. Without a cause it ignores them."""
    model = controller.model
    registers = set(model.variables[name].registers)
    return _refusing(controller, lambda read: not registers.isdisjoint(model.registers_in(read)), cause)


def only_whole(
    controller: Controller, block: Read, cause: Cause | None = Cause.ADDRESS
) -> AbstractContextManager[None]:
    """It gives the registers of this block only to a read of just that block."""
    model = controller.model
    registers = set(model.registers_in(block))
    return _refusing(
        controller, lambda read: read != block and not registers.isdisjoint(model.registers_in(read)), cause
    )


def starting(controller: Controller, cause: Cause | None = Cause.ADDRESS) -> AbstractContextManager[None]:
    """It refuses every read. Without a cause it ignores them."""
    return _refusing(controller, lambda _: True, cause)


def impostor(controller: Controller, word: int = 0x1111) -> AbstractContextManager[None]:
    """Another device answers at its address, with this in every register."""
    return _answering(controller, lambda read, _: [word] * read.count)


def switching_range(
    controller: Controller, ranges: Sequence[dict[str, Value | Status]], after: Iterator[int]
) -> AbstractContextManager[None]:
    """It takes these sets of values in turn, and keeps each for as many reads as `after` gives next."""
    turn, left = -1, 0

    def answer(read: Read, usual: Answer) -> Sequence[Raw]:
        nonlocal turn, left
        if not left:
            turn, left = turn + 1, next(after, -1)
            for name, value in ranges[turn % len(ranges)].items():
                controller.set(name, value)
        left -= 1
        return usual(read)

    return _answering(controller, answer)
