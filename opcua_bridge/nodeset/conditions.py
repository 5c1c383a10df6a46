"""Conditions on a device's variables, and choices that depend on them. A Bad input makes them undecided."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

from opcua_bridge.values import Status, Value

T = TypeVar("T")
Decoded = tuple[Value | None, Status]
Lookup = Callable[[str], Decoded]

UNREAD = frozenset({Status.BadWaitingForInitialData, Status.BadNoCommunication, Status.BadConfigurationError})
"""The statuses that say nothing of the process, only that the bridge could not read it."""


class UndecidedError(Exception):
    """A choice cannot be made. The status is what a value that depends on it gets."""

    def __init__(self, status: Status, variable: str) -> None:
        super().__init__(f"{variable} has no usable value")
        self.status = status if status in UNREAD else Status.BadConfigurationError


@dataclass(frozen=True, slots=True)
class Test:
    """What one variable must be. All given parts must hold."""

    variable: str
    among: frozenset[float] | None = None
    other_than: frozenset[float] = frozenset()
    above: float | None = None
    below: float | None = None
    statuses: frozenset[Status] | None = None
    starts: tuple[str, ...] = ()
    """For text: how it may begin."""
    above_variable: str | None = None
    below_variable: str | None = None

    @property
    def variables(self) -> Iterator[str]:
        return filter(None, (self.variable, self.above_variable, self.below_variable))

    def evaluate(self, lookup: Lookup) -> bool | None:
        value, status = lookup(self.variable)
        if not (answer := self.holds(value, status)):
            return answer
        for other, side in ((self.above_variable, 1), (self.below_variable, -1)):
            if other is not None:
                edge = lookup(other)[0]
                if not (isinstance(edge, int | float) and isinstance(value, int | float)):
                    return None
                answer &= (value - edge) * side > 0
        return answer

    def holds(self, value: Value | None, status: Status) -> bool | None:
        if self.statuses is not None:
            return None if status in UNREAD and status not in self.statuses else status in self.statuses
        if self.starts and isinstance(value, str):
            return value.startswith(self.starts)
        if value is None or isinstance(value, str) or self.starts:
            return None
        return (
            (self.among is None or value in self.among)
            and value not in self.other_than
            and (self.above is None or value > self.above)
            and (self.below is None or value < self.below)
        )


@dataclass(frozen=True, slots=True)
class Condition:
    """Holds when all tests of any one alternative hold."""

    alternatives: tuple[tuple[Test, ...], ...]

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(
            dict.fromkeys(name for tests in self.alternatives for t in tests for name in t.variables)
        )

    def evaluate(self, lookup: Lookup) -> bool | None:
        """None if the answer depends on a value that is Bad."""
        answer: bool | None = False
        for tests in self.alternatives:
            results = [test.evaluate(lookup) for test in tests]
            if all(results):
                return True
            if False not in results:
                answer = None
        return answer

    def decide(self, lookup: Lookup) -> bool:
        """Like `evaluate`, but raises UndecidedError in place of None."""
        answer = self.evaluate(lookup)
        if answer is None:
            # With all of them Good, text was tested as a number, or the reverse.
            bad = max(self.variables, key=lambda name: lookup(name)[1] is not Status.Good)
            raise UndecidedError(lookup(bad)[1], bad)
        return answer


class Reference(NamedTuple):
    """Stands for the present value of another variable."""

    variable: str
    exclusive: bool = False
    """As a limit, that value itself is not allowed."""


class Case(NamedTuple, Generic[T]):
    when: Condition | None
    then: T


Choice = tuple[Case[T], ...]
"""The first case that holds decides. A plain value is one case without a condition."""


def always(value: T) -> Choice[T]:
    return (Case(None, value),)


def choose(choice: Choice[T], lookup: Lookup) -> T:
    for when, then in choice:
        if when is None or when.decide(lookup):
            return then
    raise UndecidedError(Status.BadConfigurationError, ", ".join(dict.fromkeys(sources(choice))))


def sources(*choices: Choice[Any]) -> Iterator[str]:
    """The variables that the choices depend on."""
    for choice in choices:
        for when, then in choice:
            if when is not None:
                yield from when.variables
            if isinstance(then, Reference):
                yield then.variable
