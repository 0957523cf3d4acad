"""The decimal mark of a file, and frequencies as people write them."""

from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from fdsic_common.errors import InputError
from fdsic_common.units import HERTZ, fitting_marks


def find_decimal_mark(path: Path, cells: Iterable[str]) -> str:
    """Return the mark that a file's numbers show. 1,234 alone shows none, and is refused."""
    marks = {cell: fitting_marks(cell) for cell in cells}
    votes = Counter(marks.values())
    if votes[","] or votes["."]:
        return "," if votes[","] > votes["."] else "."
    for cell, fitting in marks.items():
        if fitting and "," in cell:
            raise InputError(
                f"{path}: the comma in {cell!r} may mark decimals or thousands. "
                "Save the numbers with decimal points and no grouping."
            )
    return "."


def hertz_text(freq_hz: float) -> str:
    """Return a frequency as people write it: 2.45 GHz."""
    for unit in ("GHz", "MHz", "kHz"):
        if abs(freq_hz) >= HERTZ[unit.lower()]:
            return f"{freq_hz / HERTZ[unit.lower()]:.7g} {unit}"
    return f"{freq_hz:.7g} Hz"
