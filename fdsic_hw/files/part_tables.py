"""A part's measured gain in every state, from sweeps or a CSV table, and its errors."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from fdsic_common.arrays import Complex, Integers, Real, spectrum_db
from fdsic_common.errors import InputError
from fdsic_common.warnings import warn
from fdsic_drivers.parts import Attenuator
from fdsic_drivers.parts.model import bit_codes, state_bits
from fdsic_hw.files import touchstone
from fdsic_hw.files.part_states import (
    TITLE,
    VERSION,
    SteppedPart,
    data_files,
    read_state_files,
    read_state_rows,
    step_of,
)
from fdsic_hw.files.storage import save_csv, write_file
from fdsic_hw.files.text import PathLike, located, reading

# No working part is this far from its data sheet; a file named for the wrong state is.
_MAX_ERROR_DB = 1.5
_MAX_ERROR_SHARE = 0.3
_MAX_ERROR_DEG = 45
_FAR_BETTER = 4  # times closer, which the errors of a working part do not bring about
_MIN_COUPLING_SHOWN = 0.1  # of the most, so that noise is never scaled up more than tenfold


@dataclass(frozen=True, eq=False)
class PartTable:
    """One complex gain a state, relative to state 0.

    Attributes:
        filled: The states that were not measured, and come from the per-bit model.
        ignored: The Touchstone files in the folder that are not states.
        freq_hz: Where the gains hold, if that is known.
    """

    part: SteppedPart
    gains: Complex
    filled: tuple[int, ...] = ()
    ignored: tuple[str, ...] = ()
    freq_hz: float | None = None

    @property
    def measured(self) -> Integers:
        return np.setdiff1d(np.arange(self.part.levels), np.array(self.filled, int))

    @property
    def leads(self) -> bool:
        """Whether this is a phase shifter whose phase rises with its state. Nominal ones lag."""
        return _leads(self.part, self.measured, self.gains[self.measured])

    @property
    def nominal(self) -> Complex:
        """The data sheet's gains, turning the way that this part does."""
        return self.part.gains.conj() if self.leads else self.part.gains

    def from_single_bits(self) -> Complex:
        """Predict every state as the product of the states that have one bit set."""
        bits = state_bits(self.part.levels)
        return np.asarray(np.exp(bits @ np.log(self.gains[bit_codes(self.part.levels)])))


@dataclass(frozen=True, eq=False)
class Errors:
    """How far gains lie from those expected. Positive is more gain, and less lag."""

    gain_db: Real
    phase_deg: Real
    relative: Real

    @classmethod
    def between(cls, gains: Complex, expected: Complex) -> Self:
        ratio = gains / expected
        errors = (spectrum_db(ratio), np.angle(ratio, deg=True), np.abs(ratio - 1))
        return cls(*(np.round(error, 9) + 0.0 for error in errors))  # or rounding fills a flat plot

    def summary(self) -> dict[str, float]:
        errors = {"db": self.gain_db, "deg": self.phase_deg, "percent": 100 * self.relative}
        return {
            **{f"rms_{unit}": float(np.sqrt(np.mean(e**2))) for unit, e in errors.items()},
            **{f"worst_{unit}": float(e[np.argmax(np.abs(e))]) for unit, e in errors.items()},
        }


def nominal_errors(table: PartTable) -> Errors:
    """Return the measured states against the data sheet. State 0, the reference, is left out."""
    states = table.measured[1:]
    return Errors.between(table.gains[states], table.nominal[states])


def per_bit_errors(table: PartTable) -> tuple[list[int], Errors]:
    """Return the measured states of several bits, and each against the product of its bits."""
    unmeasured_bits = sum(state for state in table.filled if state.bit_count() == 1)
    states = [s for s in table.measured.tolist() if s.bit_count() > 1 and not s & unmeasured_bits]
    return states, Errors.between(table.gains[states], table.from_single_bits()[states])


def _check_attenuator(path: Path, table: PartTable) -> None:
    measured_db, nominal_db = -spectrum_db(table.gains), -spectrum_db(table.nominal)
    excess_db = np.abs(measured_db - nominal_db) - _MAX_ERROR_SHARE * nominal_db
    state = table.measured[np.argmax(excess_db[table.measured])]
    if excess_db[state] > _MAX_ERROR_DB:
        raise InputError(
            f"{path}: state {state} should attenuate {nominal_db[state]:g} dB more than state 0, "
            f"but measures {measured_db[state]:.2f} dB. Check the part, and name each state by "
            "its setting, as in 0_25dB, or by its steps from the least attenuation (0x10 in hex)."
        )


def _check_phase_shifter(path: Path, table: PartTable) -> None:
    bits = len(bit_codes(table.part.levels))
    errors_deg = np.abs(np.angle(table.gains / table.nominal, deg=True))[table.measured]
    if errors_deg.max() > _MAX_ERROR_DEG:
        warn(
            "part_table",
            f"{path}: state {table.measured[errors_deg.argmax()]} is {errors_deg.max():.0f}° from "
            f"that of a {bits}-bit phase shifter. It is used as measured; check the part, the "
            "frequency and the states' names.",
        )


def read_part_table(
    path: PathLike, part: SteppedPart, center_hz: float | None, columns: str | None = None
) -> PartTable:
    """Read a stepped part's measured states at a frequency, and fill in the others."""
    path = located(path)
    ignored: tuple[str, ...] = ()
    with reading(path):
        files = data_files(path) if path.is_dir() else [path]
    if len(files) == 1 and not touchstone.SUFFIX.fullmatch(files[0].suffix):
        measured, center_hz = read_state_rows(files[0], part, center_hz, columns)
    elif files == [path]:
        raise InputError(f"{path} is one state. Name the folder that has a file for each.")
    else:
        measured, ignored = read_state_files(path, files, part, center_hz, columns)
    if 0 not in measured or len(measured) < 2:
        raise InputError(
            f"{path} needs state 0, to which the others are referred, and at least one more. "
            "States are numbered from 0."
        )
    for state, gain in measured.items():
        if not 1e-12 < abs(gain) < 1e12:
            raise InputError(f"{path}: state {state} has no finite gain. Measure it again.")
    measured = {state: gain / measured[0] for state, gain in measured.items()}
    if columns is None:
        _check_numbering(path, part, measured)
    gains = _fit_bits(path, part, measured)
    filled = tuple(state for state in range(part.levels) if state not in measured)
    table = PartTable(part, gains, filled, ignored, center_hz)
    (_check_attenuator if isinstance(part, Attenuator) else _check_phase_shifter)(path, table)
    return table


def _check_numbering(path: Path, part: SteppedPart, measured: Mapping[int, complex]) -> None:
    """Refuse states whose numbers fit the measurement far better as dB or degrees."""
    step, unit = step_of(part)
    states, gains = np.array(list(measured)), np.array(list(measured.values()))
    if set(bit_codes(part.levels)) <= set(measured):
        return  # a part far from its band may well make a degree a state

    def residual(settings: Real) -> float:
        if isinstance(part, Attenuator):
            return float(np.abs(spectrum_db(gains) + settings).max())
        phasors = np.exp(1j * np.deg2rad(np.outer([1, -1], settings)))  # it may lag or lead
        return float(np.abs(np.angle(gains * phasors, deg=True)).max(axis=1).min())

    if residual(states * step) > max(_FAR_BETTER * residual(states), step / 2):
        raise InputError(
            f"{path}: the states' numbers look like {unit}, not steps of {step:g} {unit}. If so, "
            f"write the unit with them, as in 4{unit}.s2p or --columns setting_{unit.lower()},... "
            "If not, check the part."
        )


def _fit_bits(path: Path, part: SteppedPart, measured: Mapping[int, complex]) -> Complex:
    """Return every state's gain: as measured, or as the product of one fitted factor a bit.

    The least squares are on the logarithm of each gain over a first guess, so no phase wraps.
    States are weighted by their magnitude, since leakage and noise spoil the weakest.
    """
    states, gains = np.array(list(measured)), np.array(list(measured.values()), complex)
    bits = state_bits(part.levels)
    nominal = part.gains.conj() if _leads(part, states, gains) else part.gains
    guess = np.log([measured.get(code, nominal[code]) for code in bit_codes(part.levels)])
    if np.linalg.matrix_rank(bits[states]) < bits.shape[1]:
        missing = [str(code) for code in bit_codes(part.levels) if code not in measured]
        warn(
            "part_table",
            f"{path}: the measured states do not show every bit, so some filled states rest on "
            f"the data sheet. Measure states {', '.join(missing)} too.",
        )
    terms, weight = _terms(part, states), np.abs(gains)
    residual = np.log(gains / np.exp(bits[states] @ guess))
    correction = np.linalg.lstsq(terms[states] * weight[:, None], residual * weight, rcond=None)[0]
    table = np.exp(bits @ guess + terms @ correction)
    table[states] = gains
    return np.asarray(table)


def _terms(part: SteppedPart, states: Integers) -> Real:
    """Return each state's bits and, for an attenuator whose states show it, their coupling.

    An attenuator's sections load each other: each pair that is on adds an error in step with
    the product of their settings, as a measured PE43711 does.
    """
    bits = state_bits(part.levels)
    pairs = np.arange(part.levels) ** 2 - bits @ 4 ** np.arange(bits.shape[1])
    terms = np.column_stack([bits, pairs / max(pairs.max(), 1)])
    is_shown = (
        np.linalg.matrix_rank(terms[states]) == terms.shape[1]
        and terms[states, -1].max() >= _MIN_COUPLING_SHOWN
    )
    return terms if isinstance(part, Attenuator) and is_shown else bits


def _leads(part: SteppedPart, states: Integers, gains: Complex) -> bool:
    # Mirroring the phase changes Re(g n*) by twice the product of the imaginary parts.
    return bool(np.sum(gains.imag * part.gains[states].imag) < -1e-9)


def save_table(table: PartTable, path: Path) -> Path:
    """Write every state as CSV. Reading it back fills the filled states afresh."""
    columns = {
        "state": np.arange(table.part.levels),
        "s21_db": spectrum_db(table.gains),
        "s21_deg": np.angle(table.gains, deg=True),
        "filled": np.isin(np.arange(table.part.levels), table.filled).astype(int),
    }
    if table.freq_hz:
        columns["freq_hz"] = np.full(table.part.levels, table.freq_hz)
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return save_csv(path, [f"{TITLE} {VERSION}"], [list(columns), *rows], write_file)
