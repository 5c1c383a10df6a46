"""Engineering units, with the UNECE codes by which OPC UA clients know them."""

import difflib
import re
import unicodedata
from typing import NamedTuple


class Unit(NamedTuple):
    symbol: str
    description: str = ""
    code: str = ""

    @property
    def unece_id(self) -> int:
        """The code's ASCII bytes as one number; -1 for a unit without a code."""
        return int.from_bytes(self.code.encode(), "big") if self.code else -1


_UNITS = {
    "degC": Unit("°C", "degree Celsius", "CEL"),
    "degF": Unit("°F", "degree Fahrenheit", "FAH"),
    "K": Unit("K", "kelvin", "KEL"),
    "degC/min": Unit("°C/min", "degree Celsius per minute", "H13"),
    "degC/h": Unit("°C/h", "degree Celsius per hour", "H12"),
    "percent": Unit("%", "percent", "P1"),
    "percent/min": Unit("%/min", "percent per minute"),
    "ms": Unit("ms", "millisecond", "C26"),
    "s": Unit("s", "second", "SEC"),
    "min": Unit("min", "minute", "MIN"),
    "h": Unit("h", "hour", "HUR"),
    "ohm": Unit("Ω", "ohm", "OHM"),
    "mA": Unit("mA", "milliampere", "4K"),
    "A": Unit("A", "ampere", "AMP"),
    "mV": Unit("mV", "millivolt", "2Z"),
    "V": Unit("V", "volt", "VLT"),
    "bar": Unit("bar", "bar", "BAR"),
    "m": Unit("m", "metre", "MTR"),
}
_SPELLINGS = {
    "degC": "°c c degc oc celsius centigrade °celsius degcelsius gradc gradcelsius",
    "degF": "°f f degf fahrenheit °fahrenheit degfahrenheit",
    "K": "k °k degk kelvin",
    "percent": "% percent pct",
    "ms": "ms msec msecs millisecond milliseconds",
    "s": "s sec secs second seconds",
    "min": "min mins minute minutes",
    "h": "h hr hrs hour hours",
    "ohm": "ω ohm ohms",
    "mA": "ma milliamp milliamps milliampere milliamperes",
    "A": "a amp amps ampere amperes",
    "mV": "mv millivolt millivolts",
    "V": "v volt volts",
    "bar": "bar bars",
    "m": "m metre metres meter meters",
}
_BY_SPELLING = {word: name for name, words in _SPELLINGS.items() for word in words.split()}
_CASE_MATTERS = {"mS": "ms", "MV": "mV", "M": "m"}
"""Millisiemens, megavolt and molar are units of their own."""
_OFTEN_MISTYPED = (
    "degc",
    "degf",
    "celsius",
    "fahrenheit",
    "kelvin",
    "percent",
    "seconds",
    "minutes",
    "hours",
)


def find_unit(text: str) -> Unit | None:
    """A known unit however it is spelt; other text is a unit without a code, and `none` is no unit."""
    if text.lower() in ("", "none"):
        return None
    return _UNITS.get(unit_name(text)) or Unit(text)


def unit_name(text: str) -> str:
    """What nodesets call this unit, or the text itself if it is none that is known."""
    if text in _UNITS or text in _CASE_MATTERS:
        return text
    name = "/".join(_BY_SPELLING.get(part, "?") for part in _parts(text))
    return name if name in _UNITS else text


def unit_doubt(text: str) -> str | None:
    """A warning, if the text is nearly a known unit."""
    if unit_name(text) in _UNITS:
        return None
    near = _CASE_MATTERS.get(text) or "/".join(map(_nearest, _parts(text)))
    if near not in _UNITS:
        return None
    return f"the unit '{text}' is not known, so clients get it as text without a code; did you mean '{near}'?"


def _parts(text: str) -> list[str]:
    """The normalised words before and after a slash."""
    word = unicodedata.normalize("NFKC", re.sub("[º˚]", "°", text[:100])).lower()
    word = re.sub(r"degrees?", "deg", word.replace(" per ", "/"))
    return re.sub(r"[\s._\[\]()]", "", word).split("/")


def _nearest(part: str) -> str:
    """The known unit that a word may be a misspelling of, or a question mark."""
    if garbled := re.fullmatch(r"[^ -~µμ]{1,3}([cf])|[?*'^0]{1,2}([cf])|([cf])°", part):
        part = garbled[garbled.lastindex or 0]
    near = [part] if part in _BY_SPELLING else difflib.get_close_matches(part, _OFTEN_MISTYPED, 1, 0.75)
    # Degrees alone may be an angle.
    return _BY_SPELLING[near[0]] if near and part != "deg" else "?"
