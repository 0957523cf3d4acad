"""CSV and its kin: finds the delimiter, the header and the rows of numbers among other text."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice, zip_longest
from pathlib import Path

from fdsic_common.errors import InputError
from fdsic_common.units import DECIBELS, DEGREES, HERTZ, fitting_marks, parse_number, split_unit
from fdsic_hw.files.columns import Block
from fdsic_hw.files.text import MAX_BLOCKS, MAX_COLUMNS, TextLimit, check_limit, numbered_lines

_SNIFFED_LINES = 1000
_DELIMITERS = ("\t", ";", ",", "|", " ")
# Neither "run #2" nor "45%" starts a comment, but one may follow 1+2j.
_COMMENT = re.compile(r"(?<![a-hk-zA-Z\s:])\s*(?:[#!]|//)|\s%")
_LEADING_COMMENT = re.compile(r'[\s"]*(?:[#!%]|//)')
_SHEET_ERROR = re.compile(r"#(?:N/A|DIV/0!|NAME\?|[A-Z]{3,6}!)")
_UNITS_ROW = re.compile(
    r"[(\[]?(?:[kmg]?hz|db|deg(?:rees?)?|°|rad(?:ians?)?|-)?[)\]]?"
    r"|(?:radix - )?(?:(?:un)?signed|hex|binary|octal)",  # a logic analyser's
    re.IGNORECASE,
)
_CELL_UNITS = HERTZ | DECIBELS | DEGREES


@dataclass(frozen=True)
class _Dialect:
    delimiter: str
    decimal_mark: str = "."
    kept_rows: int = 0

    def split(self, line: str) -> list[str]:
        if self.delimiter == " ":
            return line.replace('"', "").split()
        line = line.rstrip(self.delimiter + " ")
        if '"' in line and len(line) < csv.field_size_limit():
            return next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
        return line.split(self.delimiter)

    def cells(self, line: str) -> list[str]:
        """Split a row, less any comment that trails it."""
        return [cell.strip() for cell in self.split(_COMMENT.split(line, 1)[0])]

    def number(self, cell: str) -> complex | float | None:
        try:
            if cell.lower().startswith(("0x", "0b")) and len(cell) <= 34:
                return int(cell, 0)
            if cell.endswith(("j", "i", "j)")) and any(map(str.isdigit, cell)):
                return complex(cell.replace("i", "j").replace(" ", "").replace("+-", "-"))
            return parse_number(cell, self.decimal_mark)
        except ValueError:
            return None

    def with_unit(self, cell: str) -> tuple[complex | float | None, str]:
        """Read a cell that may carry its unit, such as "2.44 GHz". A frequency comes in Hz."""
        text, unit = split_unit(cell)
        if unit not in _CELL_UNITS:
            return self.number(cell), ""
        number = self.number(text)
        return number and number * _CELL_UNITS[unit], "hz" if unit in HERTZ else unit


def read_blocks(path: Path, limit: TextLimit, columns: str | None = None) -> list[Block]:
    """Return a file's runs of rows. Titles, comments, blank rows and footers are passed over.

    Args:
        columns: Names in place of the header, as `Block.rename` takes them.
    """
    lines = numbered_lines(path, limit)
    first_lines = list(islice(lines, _SNIFFED_LINES))
    dialect = _sniff(path, [line for _, line in first_lines], limit.kept_rows)
    blocks = list(islice(_blocks(path, chain(first_lines, lines), dialect), MAX_BLOCKS + 1))
    if not blocks:
        raise InputError(f"{path} has no rows of numbers. Export it again, as CSV.")
    check_limit(path, len(blocks), MAX_BLOCKS, "tables or more")
    if columns is not None:
        for block in [block for block in blocks if block.header or block.rows > 1] or blocks[-1:]:
            block.rename(columns)
    return blocks


def read_table(path: Path, limit: TextLimit, columns: str | None = None) -> Block:
    """Return a file's one run of rows."""
    # A title such as a date makes a block of one row, with no header.
    *titles, block = read_blocks(path, limit, columns)
    if any(title.rows > 1 or title.header or not block.header for title in titles):
        raise block.interrupted()
    if _is_setting(block.header):
        raise InputError(
            f"{path}: {block.heading[-1]!r:.60}, above line {block.first_line}, is neither a "
            "header nor a row of numbers. Mend or delete it."
        )
    return block


def _sniff(path: Path, lines: list[str], kept_rows: int) -> _Dialect:
    """Choose the delimiter that leaves the most numbers, and the decimal mark that most show."""
    rows = [line[:2000] for line in lines if not _LEADING_COMMENT.match(line)]
    rows = rows[:: len(rows) // 100 + 1]

    def score(delimiter: str) -> int:
        dialect, total = _Dialect(delimiter), 0
        for row in rows:
            cells = [cell for cell in dialect.cells(row) if cell]
            good = sum(bool(fitting_marks(c)) or dialect.with_unit(c)[0] is not None for c in cells)
            total += max(0, 3 * good - (len(cells) - good))
        return total

    delimiter = max(_DELIMITERS, key=score)
    cells = list(chain.from_iterable(map(_Dialect(delimiter).cells, rows)))
    bare = cells if any(map(fitting_marks, cells)) else [split_unit(cell)[0] for cell in cells]
    marks = Counter(map(fitting_marks, bare))
    ambiguous = [cell for cell in bare if "," in cell and fitting_marks(cell)]  # such as 1,234
    if ambiguous and not marks[","] and not marks["."]:
        raise InputError(
            f"{path}: the comma in {ambiguous[0]!r} may mark decimals or thousands. "
            "Save the numbers with decimal points and no grouping."
        )
    return _Dialect(delimiter, "," if marks[","] > marks["."] else ".", kept_rows)


def _blocks(path: Path, lines: Iterator[tuple[int, str]], dialect: _Dialect) -> Iterator[Block]:
    block: Block | None = None
    heading: list[str] = []
    has_points = dialect.decimal_mark == "."
    for line_number, line in lines:
        if block and has_points and block.add_plain(dialect.split(line)):
            continue
        line = _SHEET_ERROR.sub("nan", line)  # or its row would pass for a comment
        cells = [] if _LEADING_COMMENT.match(line) else dialect.cells(line)
        numbers = [dialect.number(cell) for cell in cells]
        if block and block.units:
            for index, unit in block.units.items():
                number, found = dialect.with_unit(cells[index] if index < len(cells) else "")
                numbers[index : index + 1] = [number if found == unit else None]
        count = len(numbers) - numbers.count(None)
        if block and count:
            block.add(line_number, cells, numbers)
        elif block and not any(cells):
            continue
        elif block := _first_row(path, line_number, heading, cells, dialect):
            heading = []
            yield block
        else:
            heading.append(line)


def _first_row(
    path: Path, line: int, heading: list[str], cells: list[str], dialect: _Dialect
) -> Block | None:
    """Start a block, unless the line is a title, a header, or a setting such as 'Points,201'."""
    numbers = [dialect.number(cell) for cell in cells]
    count, filled = len(numbers) - numbers.count(None), sum(map(bool, cells))
    quantities = [dialect.with_unit(cell) for cell in cells]
    is_row = count > 1 or count == filled == 1
    has_units = filled > 1 and sum(number is not None for number, _ in quantities) == filled
    is_data_frame_header = len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]
    if is_data_frame_header or not (is_row or has_units):
        return None
    reach = max(index for index, (number, _) in enumerate(quantities, 1) if number is not None)
    header = _header(heading, len(cells), reach, dialect)
    if not is_row and len(header) != len(cells):
        return None
    width = len(header) or len(cells)
    check_limit(f"{path}, line {line}", width, MAX_COLUMNS, "columns")
    block = Block(path, line, heading, list(header), header, width, dialect.kept_rows)
    for index, (number, unit) in enumerate(quantities[: len(header)]):
        if unit:
            numbers[index], block.units[index] = number, unit
            block.names[index] += f" ({unit})"
    block.add(line, cells, numbers)
    return block


def _header(heading: list[str], cells: int, reach: int, dialect: _Dialect) -> list[str]:
    """Return the last line that could name the columns, joined with any that belongs to it.

    Args:
        cells: How many the first row has.
        reach: How many of them there are up to its last number.
    """
    rows = []
    for line in sorted(heading[-50:], key=lambda line: not _LEADING_COMMENT.match(line)):
        text = re.sub(r"^\s*[#!%]+\s*(?:DATA )?", "", line)
        text = re.sub(r"\s[#!].*", "", text)
        if dialect.delimiter == " ":
            text = re.sub(r"\s(?=[(\[])", "", " ".join(text.split()))
        names = [name.strip() for name in dialect.split(text)]
        fewest = cells if _LEADING_COMMENT.match(line) else 2
        if len(names) == cells or (len(names) >= max(fewest, 2) and dialect.delimiter != " "):
            rows.append(names)
    if not rows or (_is_setting(rows[-1]) and len(dialect.split(heading[-1])) == 1):
        return []  # a list of settings, closed by a word that announces the numbers
    upper, lower = [[], *rows][-2:]
    if len(upper) >= len(lower) and all(map(_UNITS_ROW.fullmatch, lower)):
        return _stacked(upper, lower)
    if "" in upper and sum(map(bool, upper)) > 1 and len(set(lower)) < len(lower) >= len(upper):
        spread = [upper[0]]  # ',S11,,S21,' stands over 'Freq,dB,deg,dB,deg'
        for cell, _ in zip_longest(upper[1:], lower[1:]):
            spread.append(cell or spread[-1])
        return _stacked(spread, lower)
    return upper if len(lower) < reach <= len(upper) else lower  # a short note is passed over


def _stacked(upper: list[str], lower: list[str]) -> list[str]:
    return [f"{a} {b}".strip() for a, b in zip_longest(upper, lower, fillvalue="")]


def _is_setting(cells: list[str]) -> bool:
    return len(cells) == 2 and all(cells) and any(map(fitting_marks, cells))
