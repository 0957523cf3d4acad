"""Numbers as people write them: with either decimal mark, in thousands, or with a unit."""

import re
from collections.abc import Mapping
from typing import Any

# Each table maps a unit, in lower case, to its size in the unit that the table is named for.
HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
RATES = {unit.replace("hz", per): size for unit, size in HERTZ.items() for per in ("s/s", "sps")}
NANOSECONDS = {"ps": 1e-3, "ns": 1.0, "us": 1e3, "µs": 1e3}
DECIBELS = {"db": 1.0}
DBM = {"dbm": 1.0}
DEGREES = {"deg": 1.0, "degrees": 1.0, "°": 1.0}

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:e[-+]?\d+)?)\s*([a-zµ°/]*)\s*")
_OTHER_MARK = {".": ",", ",": "."}
_GROUPERS = "'\u2019\xa0\u202f"  # apostrophes and no-break spaces
_IN_THOUSANDS = {
    mark: re.compile(
        rf"[-+]?[1-9]\d{{0,2}}([{other}{_GROUPERS}])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d*)?"
    )
    for mark, other in _OTHER_MARK.items()
}


def parse_number(text: str, decimal_mark: str) -> float:
    """Read a number whose thousands may be grouped. Raise ValueError if it is none."""
    if grouped := _IN_THOUSANDS[decimal_mark].fullmatch(text):
        text = text.replace(grouped[1], "")
    if _OTHER_MARK[decimal_mark] in text:
        raise ValueError(text)
    return float(text.replace(",", "."))


def fitting_marks(text: str) -> str:
    """Return the decimal marks under which the text is a number: none, one or both."""
    marks = ""
    for mark in _OTHER_MARK:
        try:
            parse_number(text, mark)
        except ValueError:
            continue
        marks += mark
    return marks


def split_unit(text: str) -> tuple[str, str]:
    """Split "2.45 GHz" into "2.45" and "ghz". Text that is no quantity gives two blanks."""
    match = _QUANTITY.fullmatch(text.lower().replace("−", "-"))
    return (match[1], match[2]) if match else ("", "")


def quantity(value: Any, units: Mapping[str, float], example: str) -> Any:
    """Turn typed text such as "2,45 GHz" into a number, or raise ValueError.

    What is not text passes through, for the caller's own check of its type.
    """
    if isinstance(value, bool):
        raise ValueError(f"expected a number, such as {example}")
    if not isinstance(value, str):
        return value
    number, unit = split_unit(value)
    if not number or (unit and unit not in units):
        raise ValueError(f"{value!r} is not a number with a fitting unit, such as {example}")
    if re.search(r"[1-9]\d*,\d{3}$", number):
        raise ValueError(f"the comma in {value!r} may mark thousands or decimals; use a point")
    return parse_number(number, "," if "," in number else ".") * units.get(unit, 1.0)


def hertz_text(freq_hz: float) -> str:
    """Return a frequency as people write it: 2.45 GHz."""
    for unit in ("GHz", "MHz", "kHz"):
        if abs(freq_hz) >= HERTZ[unit.lower()]:
            return f"{freq_hz / HERTZ[unit.lower()]:.7g} {unit}"
    return f"{freq_hz:.7g} Hz"
