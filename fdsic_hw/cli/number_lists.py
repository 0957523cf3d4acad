"""Flags that take several numbers."""

import re
from collections.abc import Callable
from typing import TypeVar

from fdsic_common.errors import InputError

Number = TypeVar("Number", int, float)


def numbers(flag: str, text: str, kind: Callable[[str], Number]) -> list[Number]:
    """Read "4", "1,2,4" or "1-12"."""
    words: list[str] = []
    for word in text.replace("−", "-").split(","):
        span = re.fullmatch(r"\s*(\d{1,4})-(\d{1,4})\s*", word)
        whole = range(int(span[1]), int(span[2]) + 1) if span else ()
        words += [str(number) for number in whole] or [word]
    try:
        return [kind(word) for word in words]
    except ValueError as error:
        what = "whole numbers" if kind is int else "numbers"
        raise InputError(
            f"{flag} is {text!r}. Give {what}, with commas between them, or a range such as 1-8."
        ) from error
