"""Text files as editors and spreadsheets save them."""

import codecs
import re
from contextlib import suppress
from pathlib import Path

import yaml

from opcua_bridge.files.problems import InputError, Place, Problem

MAX_BYTES = 2 * 1024 * 1024
PARSER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

IN_DOUBT = "\ufffd"
"""Stands for a byte whose meaning depends on the code page."""

_WINDOWS_PAGES = ("cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1257")
_SHARED_SIGNS = {
    byte: signs.pop() if len(signs) == 1 else IN_DOUBT
    for byte in range(0x80, 0x100)
    for signs in [{bytes([byte]).decode(page, "replace") for page in _WINDOWS_PAGES}]
}
# Signs in pairs or inside a word are more likely the letters of an Asian, ISO or DOS page.
_UNLIKE_A_SIGN = re.compile(r"[^\0-\x7f\xa0]{2,}|(?<=[A-Za-z])[^\0-\x7f\xa0\xb0\u2013\u2019](?=[A-Za-z])")
_DEEPEST = 100


class EncodingError(InputError):
    """The bytes are not text in the encoding that was tried."""


def read_text(path: Path) -> str:
    """The text of a YAML or JSON file, with plain line ends.

    A legacy code page is never guessed, as the same byte is another letter in each. Such a file is read only
    if the page cannot change its meaning.
    """
    data = read_bytes(path, MAX_BYTES)
    try:
        return decode(data, path)
    except EncodingError:
        if marked_encoding(data):
            raise
    text = in_any_code_page(data)
    if line := _first_line_in_doubt(text):
        raise doubtful_byte(data, path, line, "save it as UTF-8")
    return text


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError.at(path, 0, f"cannot be read: {error.strerror}") from None
    if len(data) > limit:
        raise InputError.at(path, 0, f"is larger than the limit of {limit // 1024} KiB")
    return data


def decode(data: bytes, path: Path, encoding: str | None = None, cure: str = "save it as UTF-8") -> str:
    """Decode by the byte order mark, or else as `encoding`, or else as UTF-8."""
    codec = marked_encoding(data) or encoding or "utf-8"
    try:
        text = data.decode(codec)
        text.encode()  # some codecs yield halves of surrogate pairs
    except UnicodeDecodeError as error:
        line = _plain_line_ends(data[: error.start].decode(codec, "replace")).count("\n") + 1
        raise _not_in(codec, data[error.start], path, line, cure) from None
    except (LookupError, ValueError):
        raise InputError.at(path, 0, f"'{codec}' is not a known encoding") from None
    return _plain_line_ends(text.lstrip("\ufeff")).rstrip("\x1a")


def in_any_code_page(data: bytes) -> str:
    """Keeps the signs that Windows' code pages agree on, such as ° and ±. Other bytes become IN_DOUBT."""
    text = _plain_line_ends(data.decode("latin-1")).rstrip("\x1a").translate(_SHARED_SIGNS)
    return _UNLIKE_A_SIGN.sub(lambda match: IN_DOUBT * len(match[0]), text)


def doubtful_byte(data: bytes, path: Path, line: int, cure: str) -> EncodingError:
    """Names the first byte that `in_any_code_page` has left in doubt, from this line on."""
    rest = b"\n".join(data.splitlines()[line - 1 :])
    return _not_in("utf-8", rest[in_any_code_page(rest).index(IN_DOUBT)], path, line, cure)


def _not_in(codec: str, byte: int, path: Path, line: int, cure: str) -> EncodingError:
    cause = f"byte 0x{byte:02X} is not {codec.upper()}, so the file is in another encoding"
    return EncodingError([Problem(Place(str(path), line), f"{cause}; {cure}")])


def _first_line_in_doubt(text: str) -> int | None:
    """The first line of YAML that has a doubtful byte outside a comment."""
    if IN_DOUBT not in text:
        return None
    depth = 0
    with suppress(yaml.YAMLError):
        for event in yaml.parse(text, Loader=PARSER):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            if depth > _DEEPEST:  # the parser slows down with depth
                break
            if isinstance(event, yaml.ScalarEvent) and IN_DOUBT in event.value:
                return event.start_mark.line + 1 if event.start_mark else 1
        else:
            return None
    # Where the comments of a broken file are is unknown, unless they fill a line.
    lines = enumerate(text.split("\n"), 1)
    return next((n for n, line in lines if IN_DOUBT in line and not line.lstrip().startswith("#")), None)


def _plain_line_ends(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def marked_encoding(data: bytes) -> str | None:
    for mark, codec in _MARKS:
        if data.startswith(mark):
            return codec
    # UTF-16 without a mark: in mostly Latin text, every other byte is zero.
    head = data[:400]
    for zeros, codec in ((head[1::2], "utf-16-le"), (head[0::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) // 2:
            return codec
    return None
