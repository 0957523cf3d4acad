"""The words and the JSON that the commands, the live page and the report share."""

import json
import re
from typing import Any

BARE_CHANNEL = "bare channel"
START_CODES = "start codes"
"""What the depths of a `controls` board are against, since it has no bare channel."""
PARKED_BOARD = "parked board"
"""Likewise where a tap's leakage is not known, and so cannot be told from the channel."""
FAR_END_LABELS = {
    "tx_off": "Transmitter off",
    "analog_only": "On, board alone",
    "tx_on": "On, both stages",
}


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def duration(seconds: float) -> str:
    if seconds < 180:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def sentence(message: str) -> str:
    """Give a message its capital, unless it starts with the name of a key or a file."""
    is_word = re.match(r"[a-z']+[ ,]", message)
    return message[:1].upper() + message[1:] if is_word else message


def on_one_line(text: str) -> str:
    """Blank a stored text's control characters, which a terminal would obey."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]", " ", text)


def plain(value: Any) -> Any:
    """Return a value as strict JSON holds it. Infinities, dates and paths become text."""
    from pydantic_core import to_jsonable_python  # its to_json refuses a path that is not UTF-8

    def fallback(other: Any) -> Any:
        return other.tolist() if hasattr(other, "tolist") else str(other)

    return json.loads(json.dumps(to_jsonable_python(value, fallback=fallback)), parse_constant=str)
