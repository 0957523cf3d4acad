"""A table's columns of numbers, their names, and the complex values that they hold."""

import math
import re
from array import array
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path

import numpy as np

from fdsic_common.arrays import Complex, Real, db_to_amplitude
from fdsic_common.errors import InputError
from fdsic_hw.files.text import say_read

_MAX_LISTED = 12
_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^(\[]*[)\]])")
# A unit outranks a vague word: 'Magnitude (dB)' is in dB.
_WORDS = {
    "real": ("re", "real"),
    "imaginary": ("im", "imag", "imaginary"),
    "dB": ("db", "logmag", "log", "mlog"),
    "linear": ("lin", "linear", "linmag", "mlin", "abs"),
    "radians": ("rad", "radian", "radians"),
    "degrees": ("deg", "degree", "degrees", "ang"),
    "magnitude": ("mag", "magnitude", "amplitude", "amp", "ampl", "gain"),
    "phase": ("phase", "phs", "angle", "arg", "argument"),
}
QUANTITY_WORDS = frozenset(word for words in _WORDS.values() for word in words)
LOSS_WORDS = frozenset({"loss", "attenuation", "atten", "att", "il", "rl", "isolation", "iso"})
MEASURED_WORDS = frozenset({"measured", "measurement", "meas", "actual", "vna"})
LAG_WORDS = frozenset({"lag", "delay"})
MAGNITUDES = ("dB", "linear", "magnitude")
PHASES = ("degrees", "radians", "phase")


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
                (self._bad_cells if cell else self._blanks).setdefault(index, (line, cell))
            elif isinstance(number, complex):
                parts = self._imaginary.setdefault(index, array("d"))
                parts.extend([0.0] * (row - len(parts)) + [number.imag])
            self._real.append(math.nan if number is None else number.real)


def words(name: str) -> list[str]:
    """Split a column's name, however it is spelt: 're:Trc3_S11' gives re, trc3 and s11."""
    spelt = name.replace("dB", " db ").replace("°", " deg ").replace("|", " mag ")
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", spelt).lower()
    return re.findall(r"[^\W_]+", spaced)


def quantity_of(words: Collection[str]) -> str | None:
    implied = "dB" if LOSS_WORDS & set(words) else "phase" if "lag" in words else None
    return next((name for name, known in _WORDS.items() if set(known) & set(words)), implied)


def complete_set(quantities: Collection[str]) -> tuple[str, ...]:
    """Return those of the quantities that together make a complex value, or none."""
    sets = [("complex",), ("real", "imaginary"), *product(MAGNITUDES, PHASES)]
    return next((needed for needed in sets if set(needed) <= set(quantities)), ())


def to_complex(
    path: Path, columns: Mapping[str, Real], negated: Collection[str] = ()
) -> tuple[Complex, dict[str, str]]:
    """Return complex values, and how each quantity was read. A missing gain or phase is flat.

    Args:
        negated: The quantities that count loss or lag.
    """
    units = {quantity: _unit(path, quantity, values) for quantity, values in columns.items()}
    signed = {units[q]: -values if q in negated else values for q, values in columns.items()}
    for quantity in negated:
        units[quantity] += " of lag" if quantity in PHASES else " of loss"
    with np.errstate(all="ignore"):  # what is not finite is refused where it is used
        if "real" in signed and "imaginary" in signed:
            return signed["real"] + 1j * signed["imaginary"], units
        gain = db_to_amplitude(signed["dB"]) if "dB" in signed else signed.get("linear", 1)
        phase_rad = signed.get("radians", np.deg2rad(signed.get("degrees", 0)))
        return np.asarray(signed.get("complex", gain * np.exp(1j * phase_rad))), units


def _unit(path: Path, quantity: str, values: Real) -> str:
    """Return a column's unit: the one in its name, or else the only one that its values fit."""
    if quantity == "magnitude":
        if np.any(values < 0) or not np.any(values > 1.1):
            return "dB" if np.any(values < 0) else "linear"
        doubt = "linear or in dB. Add (dB) or (linear)"
    elif quantity == "phase":  # small values may be radians, and large ones unwrapped radians
        if (peak := np.abs(np.nan_to_num(values)).max()) == 0 or 20 < peak <= 360:
            return "degrees"
        doubt = "in degrees or radians. Add (deg) or (rad)"
    else:
        return quantity
    raise InputError(f"{path}: the {quantity} may be {doubt} to its name, there or with --columns.")
