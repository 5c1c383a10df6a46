"""Encodes and decodes service messages in slices of time, safe against sizes that a client makes up."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any, NamedTuple, TypeVar, get_args, get_origin

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua import ua_binary, uaprotocol_auto
from asyncua.ua.uaerrors import UaError

from opcua_bridge.ua.stack.pacing import paced_map

Structure = TypeVar("Structure")

FIELDS_PER_ITEM = 20_000
"""One operation of a request is decoded without a pause, so it may have only so many fields."""
_MAX_DIMENSIONS = 8
_MAX_AUDIT_ENTRY_ID = 200

DataChangeFilter = uaprotocol_auto.DataChangeFilter
"""What the decoder makes; `ua.DataChangeFilter` is a subclass of it."""

encode_structure = ua_binary.struct_to_binary
encode_variant = ua_binary.variant_to_binary
encode_node_id = ua_binary.nodeid_to_binary
encode_extension_object = ua_binary.extensionobject_to_binary


class DecodingError(Exception):
    def __init__(self, status: int) -> None:
        self.status = status


def build(kind: type[Structure], **fields: Any) -> Structure:
    """Make a structure unchecked by mypy: asyncua declares its own int and str, yet works with plain ones."""
    return kind(**fields)


def status_code(code: int) -> ua.StatusCode:
    return build(ua.StatusCode, value=code)


def encode_array(elements: Sequence[bytes]) -> bytes:
    """An array of elements that are encoded already."""
    return b"".join([len(elements).to_bytes(4, "little"), *elements])


class _CheckedBuffer(Buffer):
    """Refuses a negative length, on which the stock buffer steps backwards and can decode for ever.

    `budget` holds the number of fields that may still be read. It is a list so that copies share it.
    """

    def __init__(self, data: bytes, start: int = 0, size: int = -1, budget: list[int] | None = None) -> None:
        super().__init__(data, start, size)
        self.budget = budget or [FIELDS_PER_ITEM]

    def read(self, size: int) -> bytes:
        self.budget[0] -= 1
        if self.budget[0] < 0:
            raise DecodingError(ua.StatusCodes.BadEncodingLimitsExceeded)
        if not 0 <= size <= self._size:
            raise DecodingError(ua.StatusCodes.BadDecodingError)
        self._size -= size
        self._cur_pos += size
        return self._data[self._cur_pos - size : self._cur_pos]

    def copy(self, size: int = -1) -> Buffer:
        size = size if 0 <= size <= self._size else self._size
        return _CheckedBuffer(self._data, self._cur_pos, size, self.budget)


def _guard_variant_arrays() -> None:
    """Patch asyncua to refuse two kinds of array that take memory for elements which the message lacks."""
    stock_array, stock_reshape = ua_binary.unpack_uatype_array, ua_binary._reshape

    def unpack_array(vtype: ua.VariantType, data: Any) -> list[Any] | None:
        if vtype is ua.VariantType.Null and isinstance(data, _CheckedBuffer):
            if ua_binary.Primitives.Int32.unpack(data) > 0:
                raise DecodingError(ua.StatusCodes.BadDecodingError)
            return []
        return stock_array(vtype, data)

    def reshape(flat: list[Any], dims: list[int]) -> list[Any]:
        if not flat or len(dims) <= 1:
            return flat
        if len(dims) > _MAX_DIMENSIONS or len(flat) > FIELDS_PER_ITEM or math.prod(dims) != len(flat):
            raise UaError("The dimensions of an array do not match its length")
        return stock_reshape(flat, [abs(size) for size in dims])

    ua_binary.unpack_uatype_array, ua_binary._reshape = unpack_array, reshape


def _null_as_empty() -> None:
    """In a request, a null array, string or byte string is an empty one (Part 6, 5.1.9)."""
    stock_arrays, stock_bytes = ua_binary._create_uatype_array_deserializer, ua_binary._Bytes.unpack

    def or_empty(unpack: Callable[[Any], Any], empty: type) -> Callable[[Any], Any]:
        def decode(data: Any) -> Any:
            value = unpack(data)
            return empty() if value is None and isinstance(data, _CheckedBuffer) else value

        return decode

    patched: Any = ua_binary
    patched._create_uatype_array_deserializer = cache(lambda vtype: or_empty(stock_arrays(vtype), list))
    patched._Bytes.unpack = staticmethod(or_empty(stock_bytes, bytes))
    # Decoders that were made before now hold the stock functions.
    for kind in ("uatype", "list", "type", "dataclass"):
        getattr(ua_binary, f"_create_{kind}_deserializer").cache_clear()
    stock_arrays.cache_clear()


_guard_variant_arrays()
_null_as_empty()


class _Field(NamedTuple):
    name: str
    type: Any
    element: Any
    """The type of the elements, if it is a list."""


@cache
def _fields(kind: Any) -> list[_Field]:
    hints = ua_binary.get_safe_type_hints(kind, {"ua": ua})
    types = [(field.name, hints[field.name]) for field in dataclasses.fields(kind)]
    return [
        _Field(name, hint, get_args(hint)[0] if get_origin(hint) is list else None) for name, hint in types
    ]


def encoding_id(kind: type) -> int:
    """The number with which a request or response of this class starts."""
    return int(getattr(ua.ObjectIds, f"{kind.__name__}_Encoding_DefaultBinary"))


class RequestReader:
    """Decodes the header at once, and the rest when the request has been admitted."""

    def __init__(self, body: bytes) -> None:
        self._buffer = _CheckedBuffer(body)
        type_id = self._take(ua.NodeId)
        self.encoding_id: object = type_id.Identifier if type_id.NamespaceIndex == 0 else None
        self.header: ua.RequestHeader = self._take(ua.RequestHeader)
        # The header is kept for as long as a Publish request waits, so it must not stay large.
        self.header.AuditEntryId = ua.String(self.header.AuditEntryId[:_MAX_AUDIT_ENTRY_ID])
        self.header.AdditionalHeader = ua.ExtensionObject()
        self.size = len(self._buffer)
        self._rest = body[len(body) - self.size :]
        self._buffer = _CheckedBuffer(self._rest)
        self.operations = 0
        """How many operations the request has, once `parameters` has decoded them."""

    def mentions(self, names: Iterable[str]) -> bool:
        """Whether one of these names is anywhere in the request. Searching is far quicker than decoding."""
        return any(name.encode() in self._rest for name in names)

    async def parameters(self, request_class: type, max_operations: int | None) -> Any:
        """What follows the header. With `max_operations`, its last field is the list of operations."""
        kind = _fields(request_class)[-1].type
        if max_operations is None:
            return self._take(kind)
        *leading, operations = _fields(kind)
        values = {field.name: self._take(field.type) for field in leading}
        self.operations = count = self._take(ua.Int32)
        if count <= 0:
            raise DecodingError(ua.StatusCodes.BadNothingToDo)
        if count > max_operations:
            raise DecodingError(ua.StatusCodes.BadTooManyOperations)
        values[operations.name] = await paced_map(self._take, [operations.element] * count)
        return kind(**values)

    def _take(self, kind: Any) -> Any:
        self._buffer.budget[0] = FIELDS_PER_ITEM
        try:
            return ua_binary.from_binary(kind, self._buffer)
        except DecodingError:
            raise
        except Exception as error:  # asyncua raises whatever the bytes happen to cause
            raise DecodingError(ua.StatusCodes.BadDecodingError) from error


async def encode_response(response: Any) -> bytes:
    """An element of `Results` or `DiagnosticInfos` may be bytes, for one that is already encoded."""
    parts = []
    kind: Any = type(response)
    for field in _fields(kind):
        value = getattr(response, field.name)
        if field.name == "Parameters":
            parts.append(await encode_response(value))
        elif field.name in ("Results", "DiagnosticInfos"):
            parts.append(encode_array(await paced_map(_element_encoder(field.element), value)))
        else:
            parts.append(ua_binary.field_serializer(field.type, False, kind)(value))
    return b"".join(parts)


def _element_encoder(kind: type) -> Callable[[Any], bytes]:
    encode = ua_binary.create_type_serializer(kind)
    return lambda element: element if isinstance(element, bytes) else encode(element)
