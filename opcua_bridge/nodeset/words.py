"""Converts between a device's registers and the raw number in them.

Text is a raw number too: the one that its bytes make, read as one big-endian integer.
"""

import math
import struct
import sys
from collections.abc import Sequence

from opcua_bridge.nodeset.model import Link, Storage

TYPE_BITS = {
    **dict.fromkeys(("int16", "uint16", "bcd16"), 16),
    **dict.fromkeys(("int32", "uint32", "bcd32", "float32"), 32),
    **dict.fromkeys(("int64", "uint64", "float64"), 64),
}
FLOATING = ("float32", "float64", "number")
BCD = ("bcd16", "bcd32")

_FLOAT_LAYOUTS = {"float32": ">f", "float64": ">d"}
_SIGNED = ("int16", "int32", "int64")
_DECODED_BY_THE_DRIVER = ("bit", "number")
_RANGES: dict[str, tuple[float, float]] = {
    "bit": (0, 1),
    **{f"int{bits}": (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) for bits in (16, 32, 64)},
    **{f"uint{bits}": (0, 2**bits - 1) for bits in (16, 32, 64)},
    "bcd16": (0, 9999),
    "bcd32": (0, 9999_9999),
    "float32": (-3.4e38, 3.4e38),
    "float64": (-sys.float_info.max, sys.float_info.max),
    "number": (-3.4e38, 3.4e38),
}


def raw_range(storage: Storage) -> tuple[float, float]:
    if storage.type == "string":
        return 0, 256**storage.length - 1
    return (0, 2 ** len(storage.bits) - 1) if storage.bits else _RANGES[storage.type]


def as_held(storage: Storage, raw: float) -> float:
    """A number from a manual as the device would report it: 0x8001 is -32767 in an int16."""
    if storage.type == "float32":
        return as_float32(raw)
    if storage.type in _SIGNED and not storage.bits and raw > _RANGES[storage.type][1]:
        return raw - (1 << TYPE_BITS[storage.type])
    return raw


def as_float32(number: float) -> float:
    """The nearest float32 as its author meant it: 23.4, not 23.399999618530273."""
    if not abs(number) < _RANGES["float32"][1]:
        return number
    data = struct.pack(">f", number)
    exact: float = struct.unpack(">f", data)[0]
    for digits in (6, 7, 8):
        if struct.pack(">f", short := float(f"{exact:.{digits}g}")) == data:
            return short
    return exact


def narrowed(number: float) -> float:
    """99.9 for 99.9000015, which is a client's Float widened to a Double. Other numbers stay."""
    if abs(number) < _RANGES["float32"][1] and struct.unpack(">f", struct.pack(">f", number))[0] == number:
        return number if float(number).is_integer() else as_float32(number)
    return number


def text_of(raw: float) -> str | None:
    """The text that a raw number stands for. None if it has control characters, and so is no text."""
    text = _as_bytes(raw).decode("latin-1")
    return text if text.replace("\xa0", " ").isprintable() else None


def raw_of_text(text: str) -> int:
    return int.from_bytes(text.encode("latin-1").rstrip(b" "))


def _as_bytes(raw: float) -> bytes:
    return int(raw).to_bytes((int(raw).bit_length() + 7) // 8)


def unpack(storage: Storage, link: Link, words: Sequence[float]) -> float:
    """The raw number, or that of the bit field. NaN for digits that are no BCD, or bits of a fraction."""
    whole = _unpack_whole(storage, link, words)
    if not storage.bits:
        return whole
    if not float(whole).is_integer():
        return math.nan
    raw = 0
    for bit in storage.bits:
        raw = raw << 1 | int(whole) >> bit & 1
    return raw


def pack(storage: Storage, link: Link, raw: float, present: Sequence[float] = ()) -> tuple[float, ...]:
    """The registers for a raw number. A bit field keeps the other bits of the `present` registers."""
    if storage.bits:
        whole = int(_unpack_whole(storage, link, present)) & ~storage.mask
        whole |= sum(1 << bit for index, bit in enumerate(reversed(storage.bits)) if int(raw) >> index & 1)
        raw = whole
    if storage.type in _DECODED_BY_THE_DRIVER:
        return (raw,)
    size = _size(storage, link)
    if storage.type in _FLOAT_LAYOUTS:
        pattern = int.from_bytes(struct.pack(_FLOAT_LAYOUTS[storage.type], raw))
    elif storage.type == "string":
        pattern = int.from_bytes(_as_bytes(raw).ljust(size, b"\0"))
    else:
        pattern = int(str(int(raw)), 16) if storage.type in BCD else int(raw) % 256**size
    return pack_pattern(storage, link, pattern)


def pack_pattern(storage: Storage, link: Link, pattern: int) -> tuple[int, ...]:
    data = _reordered(storage, link, pattern.to_bytes(_size(storage, link)))
    width = link.dialect.register_bits // 8
    return tuple(int.from_bytes(data[start : start + width]) for start in range(0, len(data), width))


def pattern_of(storage: Storage, link: Link, words: Sequence[float]) -> int:
    """The value's bits, the most significant first."""
    return int.from_bytes(_data(storage, link, words))


def _size(storage: Storage, link: Link) -> int:
    return len(storage.registers) * link.dialect.register_bits // 8


def _data(storage: Storage, link: Link, words: Sequence[float]) -> bytes:
    width = link.dialect.register_bits // 8
    return _reordered(storage, link, b"".join([int(word).to_bytes(width) for word in words]))


def _unpack_whole(storage: Storage, link: Link, words: Sequence[float]) -> float:
    if storage.type in _DECODED_BY_THE_DRIVER:
        return words[0]
    data = _data(storage, link, words)
    if storage.type in _FLOAT_LAYOUTS:
        number: float = struct.unpack(_FLOAT_LAYOUTS[storage.type], data)[0]
        return as_float32(number) if storage.type == "float32" else number
    if storage.type in BCD:
        return int(data.hex()) if data.hex().isdigit() else math.nan
    if storage.type == "string":
        data = data[: storage.length].partition(b"\0")[0].rstrip(b" ")
    return int.from_bytes(data, signed=storage.type in _SIGNED)


def _reordered(storage: Storage, link: Link, data: bytes) -> bytes:
    """From the wire's order to big-endian, or back. Text always begins in its first register."""
    if (
        len(data) > 2
        and (storage.word_order or (storage.type != "string" and link.word_order)) == "low-first"
    ):
        data = b"".join([data[start : start + 2] for start in range(len(data) - 2, -1, -2)])
    if (storage.byte_order or link.byte_order) == "low-first":
        data = bytes(data[index ^ 1] for index in range(len(data)))
    return data
