"""Builds where a value is read and written from its keys, and the fault codes that it may hold."""

import math
import re
from collections.abc import Mapping
from typing import Any

from opcua_bridge.driver import Area, address_number
from opcua_bridge.files import scalars
from opcua_bridge.files.problems import suggestion
from opcua_bridge.nodeset import expressions, words
from opcua_bridge.nodeset.model import Fault, Link, Storage
from opcua_bridge.nodeset.schema import StorageSection, WriteToSection

_LAST_ADDRESS = 65535
_HEXADECIMAL = re.compile("0[xX]([0-9a-fA-F]+)")


def build_storage(keys: StorageSection, link: Link, areas: Mapping[str, Area]) -> Storage:
    area = keys.area.lower() if keys.area else next(iter(areas))
    if area not in areas:
        raise ValueError(f"{link.protocols[0]} has no area '{area}'{suggestion(area, areas)}")
    if keys.address is None:
        raise ValueError("'address' is missing")
    address = address_number(keys.address) if areas[area].named else _numbered(keys.address)
    if keys.bit is not None and keys.bits:
        raise ValueError("give `bit` or `bits`, not both")
    bits = tuple(keys.bits) if keys.bit is None else (keys.bit,)
    raw_type, count, width = areas[area].holds, 1, 1 if areas[area].holds == "bit" else 32
    if (keys.type == "string") != (keys.length is not None):
        raise ValueError("`type: string` and `length`, in characters, go together")
    if raw_type == "word":
        register_bits = link.dialect.register_bits
        raw_type = keys.type or f"{'u' if bits else ''}int{register_bits}"
        width = 8 * keys.length if keys.length else words.TYPE_BITS[raw_type]
        count = math.ceil(width / register_bits) if keys.length else width // register_bits
        if not count:
            raise ValueError(f"{raw_type} does not fill a register of {register_bits} bits")
    elif keys.length:
        raise ValueError(f"the area '{area}' holds no text")
    if bits and raw_type in ("string", *words.BCD):
        raise ValueError(f"{raw_type} has no bit fields")
    if len(set(bits)) < len(bits) or max(bits, default=0) >= width:
        raise ValueError(f"bits must differ, and lie between 0 and {width - 1}")
    if count > link.max_block:
        raise ValueError(
            f"{raw_type} needs {count} registers in one request, but max_block is {link.max_block}"
        )
    most = 1 if areas[area].named else areas[area].max_count
    if count > most and (areas[area].named or keys.length):
        raise ValueError(f"{raw_type} needs {count} registers, but one request reads {most} of '{area}'")
    registers = tuple((area, address + index * link.dialect.address_step) for index in range(count))
    if registers[-1][1] > _LAST_ADDRESS and not areas[area].named:
        raise ValueError(f"reaches beyond address {_LAST_ADDRESS}")
    length = keys.length or 0
    return Storage(area, address, registers, raw_type, bits, keys.word_order, keys.byte_order, length)


def _numbered(text: str) -> int:
    try:
        address = scalars.integer(text)
    except ValueError as error:
        raise ValueError(f"address: {error}") from None
    if not 0 <= address <= _LAST_ADDRESS:
        raise ValueError(f"address: must lie between 0 and {_LAST_ADDRESS}")
    return address


def build_write_storage(
    keys: StorageSection, to: WriteToSection, read: Storage, link: Link, areas: Mapping[str, Area]
) -> Storage:
    """The storage that `write_to` names. It takes the value alone, even if that is read among other bits."""
    changes: dict[str, Any] = {**to.model_dump(exclude_none=True), "bit": None, "bits": []}
    if read.bits and to.type is None:
        changes["type"] = None
    try:
        written = build_storage(keys.model_copy(update=changes), link, areas)
    except ValueError as error:
        raise ValueError(f"write_to: {error}") from None
    if read.bits and set(written.registers) & set(read.registers):
        raise ValueError("write_to: this would overwrite the other bits of the register that it is read from")
    if read.type in words.FLOATING and not read.bits and written.type not in words.FLOATING:
        raise ValueError(f"write_to: {written.type} cannot hold what is read as {read.type}")
    if (read.type == "string") != (written.type == "string"):
        raise ValueError("write_to: text is written as text, and a number as a number")
    return written


def raw_code(storage: Storage, text: str) -> float:
    """A raw code from a manual, as the register gives it."""
    if storage.type == "string":
        raise ValueError("text has no raw codes")
    exact = scalars.fraction(text)
    raw = int(exact) if exact.denominator == 1 and storage.type not in words.FLOATING else float(exact)
    least, most = words.raw_range(storage)
    if not least <= raw <= (most if storage.type in words.FLOATING else most - min(least, 0)):
        raise ValueError(f"{raw:g} does not fit the register")
    return words.as_held(storage, raw)


def build_faults(storage: Storage, node: Any) -> tuple[Fault, ...]:
    if not isinstance(node, dict):
        raise ValueError("must map raw codes to a status, such as {-22001: sensor-failure}")
    faults = []
    for code, status in node.items():
        first, _, last = (part.strip() for part in code.partition(".."))
        ends = (first, last or first)
        pattern = any(_is_pattern(storage, end) for end in ends)
        low, high = (_pattern(storage, end) if pattern else raw_code(storage, end) for end in ends)
        if low > high:
            raise ValueError(f"'{code}' is an empty range")
        faults.append(Fault(low, high, expressions.status(status), pattern))
    return tuple(sorted(faults, key=lambda fault: fault.high - fault.low))


def _is_pattern(storage: Storage, text: str) -> bool:
    """Whether a hexadecimal code means bits: for BCD always, for a float if it has all its digits."""
    digits = _HEXADECIMAL.fullmatch(text)
    if not digits or storage.bits:
        return False
    if storage.type in ("float32", "float64"):
        return len(digits[1].lstrip("0")) == words.TYPE_BITS[storage.type] // 4
    return storage.type in words.BCD


def _pattern(storage: Storage, text: str) -> int:
    if not _HEXADECIMAL.fullmatch(text) or int(text, 16) >> words.TYPE_BITS[storage.type]:
        raise ValueError(f"'{text}' is no bit pattern of a {storage.type}")
    return int(text, 16)
