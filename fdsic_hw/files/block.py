"""A run of rows under one header, held as columns of numbers."""

import math
import re
from array import array
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fdsic_common.arrays import Complex, Real
from fdsic_common.errors import InputError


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
    is_renamed: bool = False
    units: dict[int, str] = field(default_factory=dict)
    texts: list[list[str]] = field(default_factory=list)
    _real: "array[float]" = field(default_factory=lambda: array("d"))
    _imaginary: dict[int, "array[float]"] = field(default_factory=dict)
    _faults: dict[int, tuple[int, str]] = field(default_factory=dict)
    _blanks: dict[int, tuple[int, str]] = field(default_factory=dict)

    @property
    def rows(self) -> int:
        return len(self._real) // self.width

    def title(self, index: int) -> str:
        """Name a column in a message: by its heading, or by its number."""
        heading = self.header[index] if self.header else ""
        return f"{heading!r:.50}" if heading else str(index + 1)

    def unused(self, used: Collection[int]) -> list[int]:
        """Return the other columns that hold numbers."""
        others = set(range(self.width)) - set(used)
        values = np.frombuffer(self._real).reshape(-1, self.width)[: self.kept_rows]
        return sorted(index for index in others if not np.isnan(values[:, index]).all())

    def is_complex(self, index: int) -> bool:
        """Say whether a column has cells such as 1+2j."""
        return index in self._imaginary

    def column(self, index: int, blank_is_nan: bool = False) -> Real | Complex:
        if fault := self._faults.get(index, None if blank_is_nan else self._blanks.get(index)):
            line, cell = fault
            found = f"holds {cell!r:.40}, which is not a number" if cell else "has no value"
            raise InputError(
                f"{self.path}, line {line}: column {self.title(index)} {found}. "
                "Mend or delete that line."
            )
        values = np.frombuffer(self._real)[index :: self.width]
        if self.is_complex(index):
            values = values.astype(complex)
            values.imag[: len(self._imaginary[index])] = self._imaginary[index]
        return values

    def whole_numbers(self, index: int, radix: int) -> list[float]:
        """Return a column of codes in base 2 or 16."""
        if self.rows > self.kept_rows:
            raise InputError(f"{self.path} has too many rows for codes in base {radix}. Use 10.")
        try:
            return [int(row[index].lower().removesuffix("h"), radix) for row in self.texts]
        except ValueError as error:
            raise InputError(
                f"{self.path}: column {self.title(index)} is not in base {radix} ({error!s:.80}). "
                "Mend it, or name the columns with --columns."
            ) from error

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

    def add(self, line: int, cells: list[str], numbers: list[complex | float | None]) -> None:
        if any(number is not None for number in numbers[self.width :]):
            raise InputError(
                f"{self.path}, line {line} has {len(cells)} values for {self.width} columns. "
                "Name every column; if commas mark decimals, part the columns with semicolons."
            )
        if len(self.texts) < self.kept_rows:
            self.texts.append([*cells, *[""] * self.width][: self.width])
        row, missing = self.rows, self.width - len(cells)
        for index, number in enumerate([*numbers, *[None] * missing][: self.width]):
            if number is None:
                cell = cells[index] if index < len(cells) else ""
                (self._faults if cell else self._blanks).setdefault(index, (line, cell))
            elif isinstance(number, complex):
                parts = self._imaginary.setdefault(index, array("d"))
                parts.extend([0.0] * (row - len(parts)) + [number.imag])
            self._real.append(math.nan if number is None else number.real)


def words(name: str) -> list[str]:
    """Split a column's name, however it is spelt: 're:Trc3_S11' gives re, trc3 and s11."""
    spelt = name.replace("dB", " db ").replace("°", " deg ").replace("|", " mag ")
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", spelt).lower()
    return re.findall(r"[^\W_]+", spaced)
