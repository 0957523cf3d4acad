"""A power amplifier as data: the memoryless polynomial that theory and simulator share."""

from dataclasses import dataclass

import numpy as np

from fdsic_common.arrays import Complex, Real, db_to_power

_CURVE_POINTS = 4096


@dataclass(frozen=True)
class Amplifier:
    """y = x + psi_3 |x|^2 x + psi_5 |x|^4 x + ..., with |x|^2 in mW and unit linear gain.

    Attributes:
        coefficients: psi_3, psi_5 and so on, each divided by psi_1.
        input_dbm: The mean input power at the operating point.
    """

    coefficients: tuple[complex, ...]
    input_dbm: float

    def polynomial(self, drive: Complex) -> Complex:
        """Amplify samples whose power is 1 at the operating point, and keep that scale."""
        return np.asarray(drive * self._gain(np.abs(drive)))

    def saturating(self, drive: Complex) -> Complex:
        """As `polynomial`, but hold the output where the polynomial would fold back."""
        level = np.abs(drive)
        grid = np.linspace(0, level.max(), _CURVE_POINTS)
        falling = np.flatnonzero(np.diff(grid * np.abs(self._gain(grid))) < 0)
        if falling.size:
            drive = drive / np.maximum(level / grid[falling[0]], 1)
        return self.polynomial(drive)

    def _gain(self, level: Real) -> Complex:
        power_mw = level**2 * db_to_power(self.input_dbm)
        return np.asarray(np.polynomial.polynomial.polyval(power_mw, [1, *self.coefficients]))


PAPER_AMPLIFIER = Amplifier(coefficients=(-2.24 / 35.89,), input_dbm=-7.0)
