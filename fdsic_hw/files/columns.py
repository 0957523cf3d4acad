"""The user's own names for a table's columns, and the line that says what was read."""

import logging
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from fdsic_common.errors import InputError
from fdsic_hw.files.block import Block

_MOST_LISTED = 12
_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^(\[]*[)\]])")

_log = logging.getLogger(__name__)


def renamed(path: Path, header: list[str], width: int, columns: str) -> list[str]:
    """Return the names that stand in place of a header. A column to leave unused gets a blank.

    Args:
        columns: A name for each column in turn, with "-" for none: "freq_mhz,-,s21_db,s21_deg".
            Or NAME=COLUMN, by its heading or its number from 1: "freq_mhz=1,s21_db=Level".
    """
    if not isinstance(columns, str):
        raise InputError(f"columns is {columns!r:.60}. Give one text, with commas between names.")
    names = [""] * width
    headings = [_squeezed(heading) for heading in header]
    for position, entry in enumerate(_COMMA_OUTSIDE_BRACKETS.split(columns), 1):
        name, _, column = (part.strip(" \"'") for part in entry.partition("="))
        column = column or str(position)
        found = [index for index, heading in enumerate(headings) if heading == _squeezed(column)]
        if re.fullmatch(r"\d{1,9}", column):
            found = [int(column) - 1] * (1 <= int(column) <= width)
        if len(found) != 1:
            raise InputError(
                f"{path} has {'more than one' if found else 'no'} column {column!r:.40} for "
                f"{name!r:.40}. Give a number from 1 to {width}"
                + (f", or one of {', '.join(map(repr, header)):.300}." if header else ".")
            )
        if names[found[0]]:
            raise InputError(f"{columns!r:.80} names column {found[0] + 1} twice. Name it once.")
        names[found[0]] = "" if name == "-" else name
    return names


def say_read(path: Path, what: str) -> None:
    """Log one line on what was read. Commands show it."""
    _log.info("Read %s: %s.", path, what)


def say_columns(block: Block, meanings: Mapping[int, str]) -> None:
    """Say which columns were read as what, and which other numbers were left unused."""
    used = ", ".join(f"column {block.title(index)} as {what}" for index, what in meanings.items())
    unused = titles(block, block.unused(meanings))
    say_read(block.path, f"{block.rows:,} rows, {used}{unused and f'. Not used: {unused}'}")


def titles(block: Block, indices: Iterable[int]) -> str:
    listed = [block.title(index) for index in indices]
    more = len(listed) - _MOST_LISTED
    return ", ".join(listed[:_MOST_LISTED]) + f" and {more} more" * (more > 0)


def unclear(block: Block, problem: str, example: str) -> InputError:
    """Return the refusal of a table whose columns are not understood, with the way out."""
    cure = "Give other names" if block.is_renamed else "Name the columns"
    return InputError(f"{block.path}: {problem}. {cure}, such as --columns {example}.")


def _squeezed(text: str) -> str:
    return "".join(text.lower().split())
