"""The many spellings of data types and of the order of their bytes."""

import re
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from opcua_bridge.importer import cells
from opcua_bridge.importer.columns import plain


class DataType(NamedTuple):
    name: str | None
    """A nodeset's type, `bit`, `int8`, `uint8`, or `int`, `uint` or `float` without a width."""
    order: str = ""
    bits: tuple[int, ...] = ()
    length: int | None = None
    """For a string, its length in characters or in registers."""


class UnknownTypeError(ValueError):
    pass


_SIGNED = "int# s# i# sint# signed# signedint# signedinteger# integer# #int #integer #signed #signedint #s"
_UNSIGNED = (
    "uint# u# ui# unit# int#u unsigned# unsignedint# unsignedinteger# #uint #unsigned #unsignedint #u word# "
    "bitfield# bitmap# bitmask# bits# enum# acc# hex# #flags"
)
_FLOAT = "float# f# fp# fl# real# #float #real #floatingpoint ieee754float#"
_TYPES = {
    **{
        word.replace("#", str(width)): f"{kind}{width}"
        for kind, words, widths in (
            ("int", f"{_SIGNED} #signedinteger signed#int signed#integer eint#", (8, 16, 32, 64)),
            ("uint", f"{_UNSIGNED} #unsignedinteger unsigned#int unsigned#integer", (8, 16, 32, 64)),
            ("float", _FLOAT, (32, 64)),
        )
        for word in words.split()
        for width in widths
    },
    **cells.by_word(
        bit="bool boolean bit digital binary flag",
        int="int signed signedint integer signedinteger",
        uint="uint unsigned unsignedint unsignedinteger bitfield bitmap bitmask enum enumeration",
        float="float real ieee754 ieee754float ieeefloat floatingpoint",
        int8="char sbyte signedchar signedbyte",
        uint8="byte ubyte uchar usint unsignedchar unsignedbyte",
        int16="short signedshort signedword",
        uint16="word ushort unsignedshort unsignedword",
        int32="long dint signedlong",
        uint32="dword udint ulong unsignedlong doubleword",
        int64="llong lint longlong",
        uint64="qword lword ulint",
        float32="single",
        float64="double lreal",
        bcd16="bcd bcd16",
        bcd32="lbcd bcd32",
    ),
}
_STRUCT_CODES = cells.by_word(int16="h", uint16="H", int32="i l", uint32="I L", float32="f", float64="d")
_ORDERS = {
    "abcd": ("high-first", "high-first"),
    "cdab": ("low-first", "high-first"),
    "badc": ("high-first", "low-first"),
    "dcba": ("low-first", "low-first"),
}
_ORDER_WORDS = cells.by_word(
    abcd="abcd ab big bigendian be highfirst highwordfirst mswfirst 1234",
    cdab="cdab lowfirst lowwordfirst lswfirst wordswap wordswapped 3412",
    badc="badc 2143",
    dcba="dcba 4321",
)
_ORDER_AT_END = re.compile(f"(.+?)({'|'.join(word for word in _ORDER_WORDS if word != 'ab')})?")
_STRING = re.compile(r"(?:string|str|ascii|text|char(?=\W*[0-9]))(?:_t)?[ .(\[_]*([0-9]{1,3})?[)\]]?")
_BIT = re.compile(r"(?:bool(?:ean)?\W*)?(bits? ?[0-9][0-9 .~-]*)\)?")


@lru_cache(1024)
def data_type(cell: str, *, bits_are_numbered: bool = False) -> DataType:
    """What a cell under Type means. Raises ValueError.

    BIT16 is a whole register. So is BIT8, unless the table has others such as BIT7 (`bits_are_numbered`).
    """
    lower = cell.lower()
    if string := _STRING.fullmatch(lower):
        return DataType("string", length=int(string[1]) if string[1] else None)
    if "[" in cell or "array" in lower:
        raise ValueError(f"a nodeset has no arrays ({cell})")
    if lower in ("bit16", "bit32") or (lower == "bit8" and not bits_are_numbered):
        return DataType(f"uint{lower[3:]}")
    if bit := _BIT.fullmatch(lower):
        return DataType("bit", bits=cells.bits(bit[1].strip()))
    if cell[:1] == ">" and cell[1:] in _STRUCT_CODES:
        return DataType(_STRUCT_CODES[cell[1:]], "abcd")
    if lower in ("", "default", "16bit", "16 bit", "16-bit"):
        return DataType(None)
    word = re.sub(r"(?<=[0-9])bits?", "", plain(lower[:100].removesuffix("_t")))
    if word in _TYPES:
        return DataType(_TYPES[word])
    if (parts := _ORDER_AT_END.fullmatch(word)) and parts[1] in _TYPES:
        return DataType(_TYPES[parts[1]], parts[2])
    if word in ("float16", "half"):
        raise ValueError(f"a nodeset has no 16-bit floats ({cell})")
    if re.search("date|time", word):
        raise ValueError(f"a nodeset has no dates and times ({cell})")
    raise UnknownTypeError(f"the type '{cell}' is unclear; use one such as int16, uint32, float32 or bool")


def orders(cell: str) -> tuple[str, str] | None:
    """The word order and the byte order. None for what says neither for sure, such as "little-endian"."""
    return _ORDERS.get(_ORDER_WORDS.get(plain(cell), ""))


def width_of(name: str | None) -> int | None:
    """The type's width in bits, if its name says so."""
    digits = re.search("[0-9]+", name or "")
    return int(digits[0]) if digits else None


def whole_range(name: str | None) -> tuple[int, int] | None:
    """The least and the greatest number of an integer type that has a width."""
    if not name or "int" not in name or not (width := width_of(name)):
        return None
    return (0, 2**width - 1) if name[0] == "u" else (-(2 ** (width - 1)), 2 ** (width - 1) - 1)


def is_whole_range(span: tuple[Fraction, Fraction], ends: tuple[int, int]) -> bool:
    """Whether the span is all that a type can hold. Tables round the ends, and often say 65536."""
    slack = max(ends[1] // 1000, 1)
    return all(abs(limit - end) <= slack for limit, end in zip(sorted(span), ends, strict=True))
