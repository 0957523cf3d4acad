"""CSV and its kin: finds the rows of numbers among other text, and their columns' names."""

import csv
import math
import re
from array import array
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain, islice, zip_longest
from pathlib import Path
from typing import TypeAlias

import numpy as np

from fdsic_common.arrays import Complex, Real
from fdsic_common.errors import InputError
from fdsic_common.units import DECIBELS, DEGREES, HERTZ, fitting_marks, parse_number, split_unit
from fdsic_hw.files.text import (
    MAX_BLOCKS,
    MAX_COLUMNS,
    TextLimit,
    check_limit,
    numbered_lines,
    say_read,
)

_MAX_LISTED = 12
_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^(\[]*[)\]])")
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

_Number: TypeAlias = complex | float | None


@dataclass
class Block:
    """A run of rows under one header. A cell that is no number matters only if it is asked for.

    Attributes:
        heading: The lines of text between the block before and this one.
        names: What the columns are read by: the user's names, or else the header's cells.
        header: The header's cells, or none if there is no header.
        is_renamed: Whether the user gave the names.
        units: The unit that a column's cells carry, if they do. Frequencies are held in Hz.
        texts: The cells of the first `kept_rows` rows, as they were written.
    """

    path: Path
    first_line: int
    heading: list[str]
    names: list[str]
    header: list[str]
    width: int
    kept_rows: int
    units: dict[int, str]
    is_renamed: bool = False
    texts: list[list[str]] = field(default_factory=list)
    _real: "array[float]" = field(default_factory=lambda: array("d"))
    _imaginary: dict[int, "array[float]"] = field(default_factory=dict)
    _bad_cells: dict[int, tuple[int, str]] = field(default_factory=dict)
    _blanks: dict[int, tuple[int, str]] = field(default_factory=dict)

    @property
    def rows(self) -> int:
        return len(self._real) // self.width

    def titles(self, *indices: int) -> str:
        """Name columns in a message: by their headings, or by their numbers."""
        headings = self.header or [""] * self.width
        listed = [f"{headings[i]!r:.50}" if headings[i] else str(i + 1) for i in indices]
        more = len(listed) - _MAX_LISTED
        return ", ".join(listed[:_MAX_LISTED]) + f" and {more} more" * (more > 0)

    def rename(self, columns: str) -> None:
        """Put the user's names in place of the header. A column to leave unused gets a blank.

        Args:
            columns: A name for each column in turn, with "-" for none: "freq_mhz,-,s21_db,s21_deg".
                Or NAME=COLUMN, by its heading or its number from 1: "freq_mhz=1,s21_db=Level".
        """
        if not isinstance(columns, str):
            raise InputError(f"columns is {columns!r:.60}. Give one text, such as '-,i,q'.")
        self.names, self.is_renamed = [""] * self.width, True
        headings = ["".join(heading.lower().split()) for heading in self.header]
        for position, entry in enumerate(_COMMA_OUTSIDE_BRACKETS.split(columns), 1):
            name, _, column = (part.strip(" \"'") for part in entry.partition("="))
            column = column or str(position)
            wanted = "".join(column.lower().split())
            found = [index for index, heading in enumerate(headings) if heading == wanted]
            if re.fullmatch(r"\d{1,9}", column):
                found = [int(column) - 1] * (1 <= int(column) <= self.width)
            if len(found) != 1:
                raise InputError(
                    f"{self.path} has {'more than one' if found else 'no'} column {column!r:.40} "
                    f"for {name!r:.40}. Give a number from 1 to {self.width}"
                    + f", or one of {self.titles(*range(self.width))}" * bool(self.header)
                    + "."
                )
            if self.names[found[0]]:
                raise InputError(f"--columns names column {found[0] + 1} twice. Name it once.")
            self.names[found[0]] = "" if name == "-" else name

    def unclear(self, problem: str, example: str) -> InputError:
        """Return the refusal of columns that are not understood, with the way out."""
        cure = "Give other names" if self.is_renamed else "Name the columns"
        return InputError(f"{self.path}: {problem}. {cure}, such as --columns {example}.")

    def say_read(self, meanings: Mapping[int, str]) -> str:
        """Say which columns were read as what. Return the others that hold numbers."""
        values = np.frombuffer(self._real).reshape(-1, self.width)[: self.kept_rows]
        numeric = np.flatnonzero(~np.isnan(values).all(axis=0)).tolist()
        unused = self.titles(*(index for index in numeric if index not in meanings))
        used = ", ".join(f"column {self.titles(i)} as {what}" for i, what in meanings.items())
        say_read(self.path, f"{self.rows:,} rows, {used}{unused and f'. Not used: {unused}'}")
        return unused

    def is_complex(self, index: int) -> bool:
        """Say whether a column has cells such as 1+2j."""
        return index in self._imaginary

    def column(self, index: int, blank_is_nan: bool = False) -> Real | Complex:
        if bad := self._bad_cells.get(index, None if blank_is_nan else self._blanks.get(index)):
            line, cell = bad
            found = f"holds {cell!r:.40}, which is not a number" if cell else "has no value"
            raise InputError(
                f"{self.path}, line {line}: column {self.titles(index)} {found}. "
                "Mend or delete that line."
            )
        values = np.frombuffer(self._real)[index :: self.width]
        if self.is_complex(index):
            values = values.astype(complex)
            values.imag[: len(self._imaginary[index])] = self._imaginary[index]
        return values

    def interrupted(self) -> InputError:
        return InputError(
            f"{self.path}: text breaks the rows above line {self.first_line}. "
            "Delete it, or start it with '#'."
        )

    def add_plain(self, cells: list[str]) -> bool:
        """Add a row if it is full of plain numbers, as nearly all are."""
        try:
            if len(cells) == self.width and len(self.texts) == self.kept_rows and not self.units:
                self._real.fromlist(list(map(float, cells)))
                return True
        except ValueError:
            pass
        return False

    def add(self, line: int, cells: list[str], numbers: list[_Number]) -> None:
        if any(number is not None for number in numbers[self.width :]):
            raise InputError(
                f"{self.path}, line {line} has {len(cells)} values for {self.width} columns. "
                "Name every column; if commas mark decimals, part the columns with semicolons."
            )
        cells = [*cells, *[""] * self.width][: self.width]
        if len(self.texts) < self.kept_rows:
            self.texts.append(cells)
        row = self.rows
        for index, (cell, number) in enumerate(zip_longest(cells, numbers[: self.width])):
            if number is None:
                (self._bad_cells if cell else self._blanks).setdefault(index, (line, cell))
            elif isinstance(number, complex):
                parts = self._imaginary.setdefault(index, array("d"))
                parts.extend([0.0] * (row - len(parts)) + [number.imag])
            self._real.append(math.nan if number is None else number.real)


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

    def with_points(self, line: str) -> list[str]:
        """Split a row for `float`. Beside decimal commas, a point that groups must not pass."""
        if self.decimal_mark == ".":
            return self.split(line)
        return [cell.replace(".", "?").replace(",", ".") for cell in self.split(line)]

    def read(self, cell: str) -> tuple[_Number, str]:
        """Return a cell's number and any unit, as of "2.44 GHz". A frequency comes in Hz."""
        try:
            if cell.lower().startswith(("0x", "0b")) and len(cell) <= 34:
                return int(cell, 0), ""
            if cell.endswith(("j", "i", "j)")) and any(map(str.isdigit, cell)):
                return complex(cell.replace("i", "j").replace(" ", "").replace("+-", "-")), ""
            return parse_number(cell, self.decimal_mark), ""
        except ValueError:
            text, unit = split_unit(cell)
        if unit not in _CELL_UNITS:
            return None, ""
        number = self.read(text)[0]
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
            good = sum(bool(fitting_marks(c)) or dialect.read(c)[0] is not None for c in cells)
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
    for line_number, line in lines:
        if block and block.add_plain(dialect.with_points(line)):
            continue
        line = _SHEET_ERROR.sub("nan", line)  # or its row would pass for a comment
        cells = [] if _LEADING_COMMENT.match(line) else dialect.cells(line)
        found = [*map(dialect.read, cells)]
        if block and (numbers := _in_units(found, block.units)).count(None) < len(cells):
            block.add(line_number, cells, numbers)
        elif block and not any(cells):
            continue
        elif block := _new_block(path, line_number, heading, cells, dialect):
            block.add(line_number, cells, _in_units(found, block.units))
            heading = []
            yield block
        else:
            heading.append(line)


def _in_units(found: list[tuple[_Number, str]], units: Mapping[int, str]) -> list[_Number]:
    """Return each cell's number, if it has the unit that its column's first cell has."""
    return [number if unit == units.get(i, "") else None for i, (number, unit) in enumerate(found)]


def _new_block(
    path: Path, line: int, heading: list[str], cells: list[str], dialect: _Dialect
) -> Block | None:
    """Start a block, unless the line is a title, a header, or a setting such as 'Points,201'."""
    found = enumerate(map(dialect.read, cells))
    units = {index: unit for index, (number, unit) in found if number is not None}
    count, filled = [*units.values()].count(""), sum(map(bool, cells))
    is_row = count > 1 or count == filled == 1
    is_data_frame_header = len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]
    if is_data_frame_header or not (is_row or len(units) == filled > 1):
        return None
    header = _header(heading, len(cells), max(units) + 1, dialect)
    if not is_row and len(header) != len(cells):
        return None
    width = len(header) or len(cells)
    check_limit(f"{path}, line {line}", width, MAX_COLUMNS, "columns")
    units = {index: unit for index, unit in units.items() if unit and index < len(header)}
    names = [f"{name} ({units[i]})" if i in units else name for i, name in enumerate(header)]
    return Block(path, line, heading, names, header, width, dialect.kept_rows, units)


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
