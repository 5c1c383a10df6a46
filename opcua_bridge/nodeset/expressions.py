"""Reads the conditions and choices of a nodeset. Each function raises ValueError with the likely fix."""

from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any, TypeVar

from opcua_bridge.files import scalars
from opcua_bridge.files.problems import suggestion
from opcua_bridge.nodeset.conditions import Case, Choice, Condition, Reference, Test, always
from opcua_bridge.values import Status

T = TypeVar("T")

_STATUSES = {
    "sensor-failure": Status.BadSensorFailure,
    "out-of-range": Status.BadOutOfRange,
    "out-of-service": Status.BadOutOfService,
    "device-failure": Status.BadDeviceFailure,
    "configuration-error": Status.BadConfigurationError,
}
_TEST_KEYS = ("not", "above", "below", "status", "starts")


def status(node: Any) -> Status:
    return _STATUSES[scalars.one_of(*_STATUSES)(node)]


def _tested_status(node: Any) -> Status:
    return _STATUSES.get(scalars.one_of("good", *_STATUSES)(node), Status.Good)


def constant(node: Any) -> float:
    """A number, or true or false. A whole number too long for a float stays an int."""
    word = scalars.text(node).lower()
    if word in ("true", "false"):
        return float(word == "true")
    exact = scalars.fraction(node)
    return int(exact) if exact.denominator == 1 and 2**53 < abs(exact) < 2**64 else float(exact)


def codes(node: Any) -> dict[int, str]:
    if not isinstance(node, dict) or not node:
        raise ValueError("must map numbers to names, such as {0: Off, 1: On}")
    found = {scalars.integer(code): scalars.text(label) for code, label in node.items()}
    if len(found) < len(node):
        raise ValueError("a number is given twice")
    return found


def test(variable: str, node: Any) -> Test:
    if not isinstance(node, dict):
        return Test(variable, among=_constants(node))
    for key in node or [""]:
        if key not in _TEST_KEYS:
            raise ValueError(f"'{key}' is not a test{suggestion(key, _TEST_KEYS)}")
    if len(node) > 1 and (alone := node.keys() & {"status", "starts"}):
        raise ValueError(f"`{min(alone)}` cannot be combined with other tests")
    if "status" in node:
        return Test(variable, statuses=frozenset(map(_tested_status, scalars.listed(node["status"]))))
    if "starts" in node:
        return Test(variable, starts=tuple(map(scalars.text, scalars.listed(node["starts"]) or [None])))
    return Test(
        variable,
        other_than=_constants(node.get("not", [])),
        above=scalars.number(node["above"]) if "above" in node else None,
        below=scalars.number(node["below"]) if "below" in node else None,
    )


def _constants(node: Any) -> frozenset[float]:
    return frozenset(map(constant, scalars.listed(node)))


class Scope:
    """Reads what names variables. A name is sought in the folder of its `user` first, then further out."""

    def __init__(self, names: Collection[str], user: str = "") -> None:
        self._names = names
        self._folders = user.split(".")[:-1]

    def resolve(self, node: Any) -> str:
        name = scalars.text(node)
        for depth in range(len(self._folders), -1, -1):
            if (full := ".".join([*self._folders[:depth], name])) in self._names:
                return full
        raise ValueError(f"there is no variable '{name}'{suggestion(name, self._names)}")

    def number_or_reference(self, node: Any) -> float | Reference:
        word = scalars.text(node)
        is_name = word[:1].isidentifier() and word.lower() not in ("true", "false")
        return Reference(self.resolve(word)) if is_name else constant(word)

    def optional_condition(self, node: Any) -> Condition | None:
        return None if node is None else self.condition(node)

    def _test(self, name: str, node: Any) -> Test:
        """`above` and `below` may name another variable."""
        edges = {
            side: self.number_or_reference(node[side])
            for side in ("above", "below")
            if isinstance(node, dict) and side in node
        }
        others = {side: edge.variable for side, edge in edges.items() if isinstance(edge, Reference)}
        if not others:
            return test(self.resolve(name), node)
        rest = test(self.resolve(name), {"not": [], **{key: node[key] for key in node if key not in others}})
        return replace(rest, above_variable=others.get("above"), below_variable=others.get("below"))

    def condition(self, node: Any) -> Condition:
        alternatives = scalars.listed(node)
        if not alternatives or not all(isinstance(tests, dict) and tests for tests in alternatives):
            raise ValueError("a condition maps variables to their values, such as {Mode: 0}")
        return Condition(
            tuple(tuple(self._test(name, part) for name, part in tests.items()) for tests in alternatives)
        )

    def choice(self, node: Any, parse: Callable[[Any], T]) -> Choice[T]:
        if not isinstance(node, list):
            return always(parse(node))
        cases = []
        for case in node or [None]:
            if not isinstance(case, dict) or "then" not in case or case.keys() - {"when", "then"}:
                raise ValueError("each case must be {when: CONDITION, then: VALUE}")
            if "when" not in case and case is not node[-1]:
                raise ValueError("only the last case can do without `when`")
            cases.append(Case(self.condition(case["when"]) if "when" in case else None, parse(case["then"])))
        return tuple(cases)
