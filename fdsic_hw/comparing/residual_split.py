"""Splitting one tuned board's residual by cause. Powers are shares of the bare channel's."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdsic_common.arrays import Complex, Real, complex_normal, mean_power
from fdsic_drivers.interfaces import Codes
from fdsic_drivers.taps import TapKind, TapTable, weights_at
from fdsic_hw.theory.moments import error_power
from fdsic_hw.tuning.search import search_codes
from fdsic_hw.tuning.wiener import round_weights, wiener_weights

_STANDARD_ERRORS = 2
_SHAPE_ERROR = 1e-4  # of a residual's power: what the taps' measured shapes may miss of it
_NOISE_ERROR = 0.25  # of the noise, which is itself estimated and may be 1 dB off
_TABLE_ERROR = 0.01  # about what calibration leaves on a state that was not tried
_SEARCHES = 5
_FINER = 16  # steps in place of one, which then cost 24 dB less


@dataclass(frozen=True)
class MeasuredBoard:
    """The live taps of a run, on a scale where the bare channel has unit power.

    Attributes:
        responses: Each tap's at weight 1, shape (n_freq, taps).
        residual: The final measurement, with variance `noise`.
        bare_noise: The variance of one sounding of the parked board.
        tables: Each tap's weights, as calibrated.
        distortion: The PA's N[k] for the preamble. None if that is not known.
    """

    responses: Complex
    bare: Complex
    residual: Complex
    noise: Real
    bare_noise: Real
    kinds: Sequence[TapKind]
    tables: Sequence[TapTable]
    distortion: Complex | None

    @cached_property
    def weights(self) -> Complex:
        return wiener_weights(self.responses, self.bare)

    @property
    def rounded_codes(self) -> Codes:
        return round_weights(self.weights, self.kinds)

    @property
    def resolution(self) -> float:
        return resolution(self.noise)

    @property
    def loop_noise(self) -> float:
        """The noise that misleads a loop: the part of a null's capture that the taps can fit."""
        return float(self.noise.mean()) * self.weights.size / self.noise.size

    @cached_property
    def unreachable(self) -> float:
        """What no weights can remove. The final residual shows it best, being the quietest."""
        return self._left_by(self.responses)

    @cached_property
    def distorted(self) -> float:
        """The part of `unreachable` that has the pattern of the PA's distortion.

        Taps and channel are sounded with one preamble, so distortion scales both alike and costs
        nothing. Leakage that bypasses the PA lacks it, and no tap can match that.
        """
        if self.distortion is None:
            return 0.0
        pattern = self.distortion / (1 + self.distortion)
        patterned = (pattern - pattern.mean())[:, None] * self.responses
        return max(self.unreachable - self._left_by(np.hstack([self.responses, patterned])), 0.0)

    @property
    def floor(self) -> float:
        """What these delays leave with perfect parts, or the least that could have been seen."""
        return max(self.unreachable - self.distorted, self.resolution)

    @property
    def floor_is_resolved(self) -> bool:
        """Whether `floor` stands clear of the noise, and of the errors that a loud residual has."""
        errors = _NOISE_ERROR * float(self.noise.mean()), _SHAPE_ERROR * mean_power(self.residual)
        return self.floor > max(self.resolution, *errors)

    def error_at(self, codes: Codes, tables: Sequence[TapTable]) -> float:
        """Return what these codes leave beyond `unreachable`, on parts with these tables."""
        return float(error_power(self.responses, weights_at(codes, tables) - self.weights))

    @cached_property
    def searched(self) -> tuple[float, float]:
        """What code search leaves with these parts, and what it would with far finer steps."""
        finer = list(map(_finer, self.tables))
        return self._search_error(self.tables, _SEARCHES), self._search_error(finer, 1)

    @cached_property
    def rounded(self) -> tuple[float, float]:
        """The same for rounding the Wiener weights once, on parts that match their data sheets."""
        nominal = [kind.nominal for kind in self.kinds]
        finer = list(map(_finer, nominal))
        nearest = tuple(table.nearest(w) for table, w in zip(finer, self.weights, strict=True))
        return self.error_at(self.rounded_codes, nominal), self.error_at(nearest, finer)

    def _search_error(self, tables: Sequence[TapTable], searches: int) -> float:
        """Return a median over tables that calibration cannot tell apart, as one search is luck."""
        shape = searches, len(tables)
        errors = []
        for gains in 1 + _TABLE_ERROR * complex_normal(np.random.default_rng(0), shape):
            weights = weights_at(search_codes(self.responses * gains, self.bare, tables), tables)
            errors.append(error_power(self.responses, gains * weights - self.weights))
        return float(np.median(errors))

    def _left_by(self, shapes: Complex) -> float:
        """Return the power of the residual that these shapes cannot fit, less its noise."""
        left = self.residual - shapes @ wiener_weights(shapes, self.residual)
        noise = self.noise.mean() * max(1 - shapes.shape[1] / len(shapes), 0)
        return max(mean_power(left) - float(noise), 0.0)


def resolution(noise: Real) -> float:
    """Return the least power that a measurement with these variances can tell from its noise."""
    return _STANDARD_ERRORS * float(np.linalg.norm(noise)) / noise.size


def _finer(table: TapTable) -> TapTable:
    """Return a table with the same range, and more states between each two."""

    def filled(gains: Complex) -> Complex:
        if not table.is_additive:
            if abs(gains[-1] - gains[0]) <= 2 * np.abs(np.diff(gains)).max():  # it wraps round
                gains = np.append(gains, gains[0])
            gains = np.log(np.abs(gains)) + 1j * np.unwrap(np.angle(gains))
        states = np.arange((gains.size - 1) * _FINER + 1) / _FINER
        between = np.interp(states, np.arange(gains.size), gains)
        return np.asarray(between if table.is_additive else np.exp(between))

    return type(table)(*map(filled, table.gains))
