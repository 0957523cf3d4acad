"""Numbers as people write them: with either decimal mark, in thousands, or with a unit."""

import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, TypeVar

from fdsic_common.errors import InputError

Number = TypeVar("Number", int, float)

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


def numbers(flag: str, text: str, kind: Callable[[str], Number]) -> list[Number]:
    """Read a flag's list, such as "4", "1,2,4", "1-12" or "[3 dB, 6 dB]"."""
    bare = re.sub(r"db|deg|°", " ", text.lower().replace("−", "-"))
    words: list[str] = []
    for word in re.findall(r"[^\s,;\[\]()]+", bare):
        span = re.fullmatch(r"(\d{1,4})-(\d{1,4})", word)
        whole = range(int(span[1]), int(span[2]) + 1) if span else ()
        words += [str(number) for number in whole] or [word]
    with suppress(ValueError, OverflowError):
        if (values := [kind(word) for word in words]) and all(map(math.isfinite, values)):
            return values
    what = "whole numbers" if kind is int else "finite numbers"
    raise InputError(
        f"{flag} {text!r:.60} is not a list of {what}, such as 1,2,4 or the range 1-8."
    )
