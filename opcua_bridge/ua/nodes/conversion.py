"""Converts what a client sends to a plain value of the type that a variable or argument declares."""

import math
import struct
from typing import Any

from asyncua import ua

from opcua_bridge.ua.nodes.nodes import StatusError
from opcua_bridge.ua.nodes.variants import NUMBER_FORMATS

Type = ua.VariantType
Codes = ua.StatusCodes

_REAL = (Type.Float, Type.Double)
_TEXT = (Type.String, Type.LocalizedText)


def convert(variant: ua.Variant, kind: ua.VariantType, value_rank: int, max_bytes: int) -> Any:
    given = variant.VariantType
    if variant.is_array != (value_rank >= 0) or len(variant.Dimensions or ()) > 1:
        wanted = "an array" if value_rank >= 0 else "a single value"
        raise StatusError(Codes.BadTypeMismatch, f"it takes {wanted}")
    if variant.is_array:
        return [_scalar(value, given, kind, max_bytes) for value in variant.Value or ()]
    return _scalar(variant.Value, given, kind, max_bytes)


def _scalar(value: Any, given: ua.VariantType, kind: ua.VariantType, max_bytes: int) -> Any:
    if kind is Type.Variant:
        kind = given
    if given in NUMBER_FORMATS and kind in NUMBER_FORMATS and (given is not Type.Boolean or kind is given):
        return _number(shortest(value) if given is Type.Float else value, kind)
    # Clients send an empty comment in all sorts of ways.
    if given is kind or (kind is Type.LocalizedText and given in (Type.String, Type.Null)):
        if kind in _TEXT:
            text = (value.Text if given is Type.LocalizedText else value) or ""
            _check_size(_utf8(text), max_bytes)
            return text
        if kind is Type.ByteString:
            return _check_size(value or b"", max_bytes)
        return value.timestamp() if kind is Type.DateTime else value
    raise StatusError(Codes.BadTypeMismatch, f"it takes {kind.name}, not {given.name}")


def shortest(single: float) -> float:
    """The number that a person meant by this Float: 20.2 rather than 20.200000762939453."""
    if not math.isfinite(single) or single.is_integer():
        return single
    bits = struct.pack("<f", single)
    candidates = (float(f"{single:.{digits}g}") for digits in range(1, 10))
    return next(number for number in candidates if struct.pack("<f", number) == bits)


def _number(number: float, kind: ua.VariantType) -> float:
    if not math.isfinite(number):
        raise StatusError(Codes.BadOutOfRange, "it takes only finite numbers")
    if kind is Type.Boolean:
        if number not in (0, 1):
            raise StatusError(Codes.BadTypeMismatch, "it takes true or false, or else 1 or 0")
        return bool(number)
    converted = float(number) if kind in _REAL else int(number)
    if converted != number:
        raise StatusError(
            Codes.BadTypeMismatch, f"it takes {kind.name}, which cannot hold this number exactly"
        )
    try:
        struct.pack("<" + NUMBER_FORMATS[kind], converted)
    except (struct.error, OverflowError):
        raise StatusError(Codes.BadOutOfRange, f"the number does not fit {kind.name}") from None
    return converted


def _utf8(text: str) -> bytes:
    try:
        return text.encode()
    except UnicodeError:
        raise StatusError(Codes.BadTypeMismatch, "the text is not UTF-8") from None


def _check_size(data: bytes, max_bytes: int) -> bytes:
    if len(data) > max_bytes:
        raise StatusError(Codes.BadOutOfRange, f"it takes at most {max_bytes} bytes")
    return data
