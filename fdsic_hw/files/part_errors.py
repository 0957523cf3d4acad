"""A measured part's errors, as figures of merit."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fdsic_common.arrays import Complex, Real, spectrum_db
from fdsic_hw.files.part_tables import PartTable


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
