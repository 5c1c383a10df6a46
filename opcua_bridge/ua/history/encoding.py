"""Converts times and pages of history between the store's form and OPC UA's."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from asyncua import ua

from opcua_bridge.history.samples import SECOND, Sample
from opcua_bridge.ua.nodes.nodes import standard
from opcua_bridge.ua.nodes.variants import sample_encoder
from opcua_bridge.ua.stack.codec import build, encode_array
from opcua_bridge.values import Value

Type = ua.VariantType

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_UNSPECIFIED = (datetime(1601, 1, 1, tzinfo=UTC) - _EPOCH) // _MICROSECOND
_INTEGERS = {
    Type.Int16: range(-(2**15), 2**15),
    Type.UInt16: range(2**16),
    Type.Int32: range(-(2**31), 2**31),
    Type.UInt32: range(2**32),
    Type.UInt64: range(2**64),
}

BEGINNING = _UNSPECIFIED + SECOND


class Page(NamedTuple):
    """Encoded beforehand, so that sending it does not hold up the event loop."""

    data: ua.ExtensionObject
    length: int


def to_time(moment: datetime) -> int:
    return (moment - _EPOCH) // _MICROSECOND


def given_time(moment: datetime) -> int | None:
    """None for the first moment of 1601, by which a client leaves a time out."""
    time = to_time(moment)
    return time if time > _UNSPECIFIED else None


def value_page(samples: Sequence[Sample], kind: ua.VariantType, timestamps: ua.TimestampsToReturn) -> Page:
    """The bridge stamps a value when it arrives, so its source and server times are the same."""
    encoded = [
        sample_encoder(_type_for(value, kind), timestamps)((value, status, time / SECOND))
        for time, _, value, status in samples
    ]
    return _page(ua.ObjectIds.HistoryData_Encoding_DefaultBinary, encoded)


def event_page(field_lists: Sequence[bytes]) -> Page:
    return _page(ua.ObjectIds.HistoryEvent_Encoding_DefaultBinary, field_lists)


def _page(encoding: int, elements: Sequence[bytes]) -> Page:
    return Page(
        build(ua.ExtensionObject, TypeId=standard(encoding), Body=encode_array(elements)), len(elements)
    )


def _type_for(value: Value | None, kind: ua.VariantType) -> ua.VariantType:
    """What was stored before a nodeset gave the variable another type keeps a type that can hold it."""
    if isinstance(value, str):
        return Type.String
    if kind is Type.Double or not isinstance(value, int):
        return Type.Double
    fits = value in (0, 1) if kind is Type.Boolean else value in _INTEGERS.get(kind, ())
    return kind if fits else Type.Int64 if value < 2**63 else Type.UInt64
