"""The where clause of an event filter (Part 4, 7.7). None stands for NULL in its three-valued logic."""

import operator
import re
from collections.abc import Callable
from datetime import datetime
from functools import lru_cache, partial
from typing import Any

from asyncua import ua

from opcua_bridge.events import Event
from opcua_bridge.ua.events.fields import field_getter, type_id
from opcua_bridge.ua.nodes.address_space import AddressSpace
from opcua_bridge.ua.nodes.nodes import ObjectType, StatusError
from opcua_bridge.ua.stack.codec import encode_variant, status_code

Codes = ua.StatusCodes
Op = ua.FilterOperator
Type = ua.VariantType

MAX_OPERANDS = 1000
_MAX_PATTERN = 200
_MAX_LITERAL_BYTES = 500
_PATTERN_TOKEN = re.compile(r"\\(.)|\[(\^?)([^\]]+)\]|(.)", re.DOTALL)

Operand = Callable[[Event, list[Any]], Any]
"""Takes the event and the values of the clause's elements."""


class WhereClause:
    def __init__(self, space: AddressSpace, clause: ua.ContentFilter) -> None:
        self._space = space
        self._count = len(clause.Elements)
        self._elements: list[Operand] = []
        self.weight = self._count + sum(map(_weight, clause.Elements))
        """A measure of the work for each event."""
        if self.weight > MAX_OPERANDS:
            raise StatusError(Codes.BadEventFilterInvalid)
        results = [self._add(index, element) for index, element in enumerate(clause.Elements)]
        self.is_valid = len(self._elements) == self._count
        self.result = ua.ContentFilterResult(ElementResults=[] if self.is_valid else results)

    def holds(self, event: Event) -> bool:
        # An element refers only to later ones, so going backwards works out each just once.
        values: list[Any] = [None] * self._count
        for index in reversed(range(self._count)):
            values[index] = self._elements[index](event, values)
        return not values or values[0] is True

    def _add(self, index: int, element: ua.ContentFilterElement) -> ua.ContentFilterElementResult:
        kind, given = element.FilterOperator, element.FilterOperands
        if kind not in _OPERATORS:
            return ua.ContentFilterElementResult(status_code(Codes.BadFilterOperatorUnsupported))
        count, function = _OPERATORS[kind]
        if len(given) != count and not (kind is Op.InList and len(given) > count):
            return ua.ContentFilterElementResult(status_code(Codes.BadFilterOperandCountMismatch))
        if kind is Op.Like:
            # A cache of its own: a shared one is too small for some set of filters, and then never hits.
            function = partial(like, compiled=lru_cache(maxsize=1)(_regular_expression))
        operands: list[Operand] = []
        statuses = []
        for each in given:
            try:
                operands.append(self._of_type(each) if kind is Op.OfType else self._operand(index, each))
                statuses.append(status_code(0))
            except StatusError as error:
                statuses.append(status_code(error.status))
        if len(operands) < len(given):
            return ua.ContentFilterElementResult(status_code(Codes.BadFilterOperandInvalid), statuses)
        self._elements.append(lambda event, values: function(*[get(event, values) for get in operands]))
        return ua.ContentFilterElementResult()

    def _operand(self, index: int, operand: Any) -> Operand:
        if isinstance(operand, ua.LiteralOperand):
            if not _is_small(operand.Value):
                raise StatusError(Codes.BadFilterLiteralInvalid)
            literal = _plain(operand.Value)
            return lambda _, __: literal
        if isinstance(operand, ua.ElementOperand):
            if not index < operand.Index < self._count:
                raise StatusError(Codes.BadFilterElementInvalid)
            return lambda _, values: values[operand.Index]
        if isinstance(operand, ua.SimpleAttributeOperand):
            get = field_getter(self._space, operand)
            return lambda event, _: _plain(get(event))
        raise StatusError(Codes.BadFilterOperandInvalid)

    def _of_type(self, operand: Any) -> Operand:
        wanted = operand.Value.Value if isinstance(operand, ua.LiteralOperand) else None
        if not isinstance(wanted, ua.NodeId) or not isinstance(self._space.find(wanted), ObjectType):
            raise StatusError(Codes.BadNodeIdInvalid)
        return lambda event, _: self._space.is_subtype(type_id(event.type), wanted)


def _weight(element: ua.ContentFilterElement) -> int:
    """Each character of a pattern counts as an operand."""
    operands: list[Any] = element.FilterOperands
    if element.FilterOperator is not Op.Like or not operands:
        return len(operands)
    pattern = _plain(operands[-1].Value) if isinstance(operands[-1], ua.LiteralOperand) else None
    return len(operands) + (len(pattern) if isinstance(pattern, str) else _MAX_PATTERN)


def _is_small(literal: ua.Variant) -> bool:
    try:
        return len(encode_variant(literal)) <= _MAX_LITERAL_BYTES
    except Exception:  # asyncua decodes some values that it cannot encode
        return False


def _plain(variant: ua.Variant) -> Any:
    match variant.Value:
        case ua.LocalizedText(Text=text) | ua.QualifiedName(Name=text):
            return text
        case ua.StatusCode(value=code):
            return code
        case datetime() as time:
            return time.timestamp()
    return variant.Value


def _coerce(text: str, other: Any) -> Any:
    """Convert text to the type of what it is compared with, if that is possible."""
    try:
        if isinstance(other, bool):
            return {"true": True, "1": True, "false": False, "0": False}.get(text.lower(), text)
        if isinstance(other, int | float):
            return float(text)
        return ua.NodeId.from_string(text) if isinstance(other, ua.NodeId) else text
    except (ValueError, ua.UaError):
        return text


def _compare(test: Callable[[Any, Any], Any], left: Any, right: Any) -> bool | None:
    if left is None or right is None:
        return None
    if isinstance(left, str):
        left = _coerce(left, right)
    elif isinstance(right, str):
        right = _coerce(right, left)
    if test is not operator.eq and not (
        isinstance(left, int | float | str) and isinstance(right, int | float | str)
    ):
        return False
    try:
        return bool(test(left, right))
    except TypeError:
        return False


def _truth(value: Any) -> bool | None:
    return value if isinstance(value, bool) else None


def _and(*operands: Any) -> bool | None:
    values = set(map(_truth, operands))
    return False if False in values else None if None in values else True


def _not(value: Any) -> bool | None:
    return None if _truth(value) is None else not value


def _in_list(value: Any, *choices: Any) -> bool | None:
    return None if value is None else any(_compare(operator.eq, value, choice) for choice in choices)


def _between(value: Any, low: Any, high: Any) -> bool | None:
    return _and(_compare(operator.ge, value, low), _compare(operator.le, value, high))


def _bitwise(function: Callable[[int, int], int], left: Any, right: Any) -> int | None:
    return function(left, right) if isinstance(left, int) and isinstance(right, int) else None


def _cast(value: Any, target: Any) -> Any:
    if not isinstance(target, ua.NodeId) or target.NamespaceIndex or not isinstance(target.Identifier, int):
        return None
    kind = int(target.Identifier)
    if value is None or isinstance(value, list):
        return None
    try:
        if kind == Type.Boolean:
            return _truth(_coerce(value, True)) if isinstance(value, str) else bool(value)
        if Type.SByte <= kind <= Type.UInt64:
            return int(float(value) + (0.5 if float(value) >= 0 else -0.5))
        if kind in (Type.Float, Type.Double):
            return float(value)
    except (ValueError, TypeError, OverflowError):
        return None
    if kind in (Type.String, Type.LocalizedText):
        return value.to_string() if isinstance(value, ua.NodeId) else str(value)
    return None


def _regular_expression(pattern: str) -> re.Pattern[str]:
    pieces = [""]
    for escaped, negated, listed, single in _PATTERN_TOKEN.findall(pattern):
        if listed:
            spans = re.findall(r"(.)(?:-(.))?", listed, re.DOTALL)
            members = "".join(f"{re.escape(low)}-{re.escape(max(low, high))}" for low, high in spans)
            pieces[-1] += f"[{negated}{members}]"
        elif single == "%":
            pieces.append("")
        else:
            pieces[-1] += "." if single == "_" else re.escape(escaped or single)
    # Atomic groups: otherwise a pattern with many % takes exponential time.
    middle = "".join(f"(?>.*?{piece})" for piece in pieces[1:-1])
    return re.compile(pieces[0] + (f"{middle}.*{pieces[-1]}" if len(pieces) > 1 else ""), re.DOTALL)


def like(
    text: Any, pattern: Any, compiled: Callable[[str], re.Pattern[str]] = _regular_expression
) -> bool | None:
    if text is None or pattern is None:
        return None
    if not isinstance(text, str) or not isinstance(pattern, str) or len(pattern) > _MAX_PATTERN:
        return False
    return compiled(pattern).fullmatch(text) is not None


_OPERATORS: dict[ua.FilterOperator, tuple[int, Callable[..., Any]]] = {
    Op.Equals: (2, partial(_compare, operator.eq)),
    Op.GreaterThan: (2, partial(_compare, operator.gt)),
    Op.LessThan: (2, partial(_compare, operator.lt)),
    Op.GreaterThanOrEqual: (2, partial(_compare, operator.ge)),
    Op.LessThanOrEqual: (2, partial(_compare, operator.le)),
    Op.IsNull: (1, lambda value: value is None),
    Op.Like: (2, like),
    Op.Not: (1, _not),
    Op.Between: (3, _between),
    Op.InList: (2, _in_list),
    Op.And: (2, _and),
    Op.Or: (2, lambda left, right: _not(_and(_not(left), _not(right)))),
    Op.Cast: (2, _cast),
    Op.OfType: (1, bool),
    Op.BitwiseAnd: (2, partial(_bitwise, operator.and_)),
    Op.BitwiseOr: (2, partial(_bitwise, operator.or_)),
}
