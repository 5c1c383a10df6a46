"""What the words in a table's cells mean. Each parser raises ValueError with the cause."""

import re
from contextlib import suppress

from opcua_bridge.files import scalars
from opcua_bridge.importer.columns import plain

PREFIXES = {"0": "coil", "1": "discrete", "3": "input", "4": "holding"}
BIT_AREAS = ("coil", "discrete")


def by_word(**meanings: str) -> dict[str, str]:
    """From each meaning with its words, makes a table of each word's meaning."""
    return {word: meaning for meaning, words in meanings.items() for word in words.split()}


_AREAS = by_word(
    holding="holding hold hr hreg 4x 4xxxx 4xxxxx analogoutput",
    input="input ir ireg 3x 3xxxx 3xxxxx analoginput",
    coil="coil coilstatus 0x 0xxxx 0xxxxx discreteoutput",
    discrete="discrete discreteinput inputdiscrete inputstatus di 1x 1xxxx 1xxxxx",
)
_AREAS_IN_PROSE = {
    "holding": r"holding|\b4x|(function|fc)( code)? ?(0x)?0?3\b",
    "input": r"input ?reg|\b3x|(function|fc)( code)? ?(0x)?0?4\b",
    "coil": r"^\W*(\w+\W+){0,2}coils\b|coil status|^coil$|(function|fc)( code)? ?(0x)?0?1\b",
    "discrete": r"discrete ?input|input status|(function|fc)( code)? ?(0x)?0?2\b",
}
_FUNCTIONS = {
    3: "holding",
    4: "input",
    1: "coil",
    2: "discrete",
    6: "holding",
    16: "holding",
    5: "coil",
    15: "coil",
}
_ACCESS = by_word(
    r="r ro rd read readonly readable onlyread lesen nurlesen",
    rw="rw wr rdwr readwrite writeread readandwrite readwritable lesenschreiben",
    w="w wo write writeonly schreiben",
)
_TRUTH = by_word(yes="1 y yes true x on wahr ja", no="0 n no false off falsch nein")
_CODE = re.compile(r"(?:^|[,;|/ ]) ?(-?[0-9]{1,9}|0x[0-9A-Fa-f]{1,7})(?: ?[=:] ?| [-\u2013] (?=[^\W\d]))")


def area_named(cell: str) -> str | None:
    word = plain(cell.partition("(")[0])
    return _AREAS.get(re.sub(r"^(modbus)?(read)?|(?<=...)(registers?|regs?|(?<!u)s)$", "", word))


def areas_mentioned(text: str) -> list[str]:
    """The areas that a title or a heading speaks of."""
    prose = text[:100].lower().replace("_", " ")
    return [area for area, pattern in _AREAS_IN_PROSE.items() if re.search(pattern, prose)]


def areas(cell: str) -> list[str]:
    """The areas that a cell means, by name or by the function codes that reach them."""
    if area := area_named(cell):
        return [area]
    words = re.split(r"[\s,;/&+]+", re.sub(r"\bfc? ?(?=[0-9])|\(.*\)", "", cell[:100].lower()).strip())
    with suppress(ValueError):
        codes = {scalars.integer(f"0x{word[:-1]}" if word.endswith("h") else word) for word in words}
        if found := [area for code, area in _FUNCTIONS.items() if code in codes]:
            return list(dict.fromkeys(found))
    raise ValueError(f"'{cell}' is none of holding, input, coil and discrete, nor a function that reads them")


def access(cell: str) -> str:
    if plain(cell) not in _ACCESS:
        raise ValueError(f"the access '{cell}' is not known; use RO, RW or WO")
    return _ACCESS[plain(cell)]


def truth(cell: str) -> bool:
    cell = re.sub(r"^([01])[.,]0+$", r"\1", cell)
    if cell and plain(cell) not in _TRUTH:
        raise ValueError(f"'{cell}' is neither yes nor no")
    return bool(cell) and _TRUTH[plain(cell)] == "yes"


def has_codes(cell: str) -> bool:
    return bool(_CODE.search(cell))


def labels(cell: str) -> dict[int, str]:
    parts = _CODE.split(cell)
    found = {
        scalars.integer(code): text.strip(" ,;|/")
        for code, text in zip(parts[1::2], parts[2::2], strict=True)
    }
    is_whole = len(found) == len(parts) // 2 and all(text and "=" not in text for text in found.values())
    if parts[0] or len(found) < 2 or not is_whole:
        raise ValueError(f"'{cell[:80]}' is not a list such as 0=Off, 1=On")
    return found


def bits(cell: str) -> tuple[int, ...]:
    """The positions in a cell such as 3 or 4-7, the most significant first."""
    match = re.fullmatch(
        r"(?:bits? ?|b)?([0-9]{1,2})(?: ?(?:-|\.\.|:|~) ?(?:bit ?|b)?([0-9]{1,2}))?", cell.lower()
    )
    if not match:
        raise ValueError(f"'{cell}' is not a bit such as 3, or bits such as 4-7")
    low, high = sorted((int(match[1]), int(match[2] or match[1])))
    return tuple(range(high, low - 1, -1))
