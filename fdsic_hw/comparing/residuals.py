"""Splitting a run's residual by cause, and the paper's theorems on its channel and taps.

Powers are shares of the reference's.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fdsic_common.arrays import Complex, Real, complex_normal, db_to_power, mean_power, to_db
from fdsic_common.errors import InputError
from fdsic_common.wording import BARE_CHANNEL
from fdsic_drivers.interfaces import Codes
from fdsic_drivers.taps import TapTable, weights_at
from fdsic_hw.bench.drivers import ANALYSERS
from fdsic_hw.comparing.coarse_taps import step_errors
from fdsic_hw.runs.folder import Run
from fdsic_hw.theory.closed_forms import (
    Covariance,
    distortion_moments,
    error_power,
    expected_distortion,
    residual_terms,
    rounding_errors,
    rounding_moments,
)
from fdsic_hw.tuning.search import search_codes
from fdsic_hw.tuning.wiener import round_weights, wiener_weights

ROUNDING_METHODS = ("wiener", "iterative")
_STANDARD_ERRORS = 2
_SHAPE_ERROR = 1e-4  # of a residual's power: what the taps' measured shapes may miss of it
_NOISE_ERROR = 0.25  # of the noise, which is itself estimated and may be 1 dB off
_TABLE_ERROR = 0.01  # about what calibration leaves on a state that was not tried
_SEARCHES = 5
_FINER = 16  # steps in place of one, which then cost 24 dB less
# On the simulator, the theorem is within half a dB of its true value above both of these.
_LEAST_SNR = 100  # of the weakest mix of taps
_WEAKEST_MIX = 3e-8  # of a tap's power: weaker ones are lost in the errors of the taps' shapes


class TunedBoard:
    """A finished run, checked and on one scale.

    Attributes:
        result: The figures of the tune or measurement that the run's arrays belong to.
        live: The taps that the run has a model of. A `controls` board has none.
        responses: Each live tap's at weight 1, shape (n_freq, taps).
        residual: The final measurement, with variance `noise`.
        bare_noise: The variance of one sounding of the parked board.
        failure: The error that the run ended with, unless it came later, in tracking.
        distortion: The PA's N[k] for the preamble. None if that is not known.
        rounded_db: What the run measured at the rounded Wiener weights, if it tried them.
    """

    def __init__(self, run: Run) -> None:
        spectra, bench = run.finished_spectra(), run.checked_bench
        if spectra.freq_hz.size == 1 and bench.sensor in ("detector", None):
            raise InputError(f"{run.folder} is a detector's run, with no response to explain.")
        self.run, self.result, self.layout = run, run.at_spectra, bench.layout
        points, power = spectra.bare.size, mean_power(spectra.bare)
        self.distortion: Complex | None = np.zeros(points)
        if bench.radio.driver not in ANALYSERS:
            preamble = bench.waveform.preamble()
            points = int(np.count_nonzero(preamble.subcarriers))
            self.distortion = (
                expected_distortion(bench.pa.amplifier(), preamble) if bench.pa else None
            )
        if bench.sensor in ("listening", None) and points != spectra.bare.size:
            points, self.distortion = spectra.bare.size, None  # the traffic chose the band
        try:
            for name in ("freq_hz", "bare", "residual", "noise", "bare_noise"):
                _require_shape(getattr(spectra, name), (points,), name)
            self.live: list[int] = np.flatnonzero(spectra.tap_responses.any(0)).tolist()
            if self.live:
                _require_shape(spectra.tap_responses, (points, self.layout.taps), "tap_responses")
            self.tables = [run.tables[tap] for tap in self.live]
            self.kinds = [self.layout.kinds[tap] for tap in self.live]
            for tap, table, kind in zip(self.live, self.tables, self.kinds, strict=True):
                for gains, control in zip(table.gains, kind.controls, strict=True):
                    _require_shape(gains, (control.levels,), f"for tap {tap}'s {control.name}")
            self.measured_db, self.rounded_db = float(self.result["cancellation_db"]), None
            if run.method in ROUNDING_METHODS:
                tries = [step for step in run.steps if step["stage"] == "tuning"]
                first = self.result if run.method == "wiener" or not tries else tries[0]
                self.rounded_db = float(first["cancellation_db"])
            _require_shape(np.array([self.measured_db, self.rounded_db or 0]), (2,), "of depths")
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            raise InputError(f"{run.folder} is damaged: {error}. Tune again.") from error
        self.failure = run.error if run.status == "failed" and not run.tracking else None
        self.bench, self.freq_hz = bench, spectra.freq_hz
        self.reference: str = self.result.get("reference", BARE_CHANNEL)
        self.measured = db_to_power(-self.measured_db)
        self.noise_limited = bool(self.result.get("noise_limited"))
        self.responses = spectra.tap_responses[:, self.live] / power**0.5
        self.bare, self.residual = spectra.bare / power**0.5, spectra.residual / power**0.5
        self.noise, self.bare_noise = spectra.noise / power, spectra.bare_noise / power
        self.weights = wiener_weights(self.responses, self.bare)
        self.rounded_codes = round_weights(self.weights, self.kinds)

    @property
    def resolution(self) -> float:
        """The least power that the final measurement can tell from its noise."""
        return _STANDARD_ERRORS * float(np.linalg.norm(self.noise)) / self.noise.size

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


class Theorems:
    """What rounding the Wiener weights once would leave, on taps that reach every phase.

    Attributes:
        noise: Theorem 1's noise term. Each tap's response is measured too, and adds its share.
        mean: Theorem 1: the mean over uniform rounding errors, within the board's own steps.
        spread_db: The depths between which 90 % of single roundings fall.
        with_pa_db: Theorem 2: the depth if only the channel were sounded through the PA.
        is_known: Whether the measurement fixes the Wiener weights, on which the theorems hang.
    """

    def __init__(self, board: TunedBoard) -> None:
        problem = board.responses, Covariance.of_channels(board.bare)
        noise = board.bare_noise * (1 + np.sum(np.abs(board.weights) ** 2))
        self.noise = residual_terms(*problem, noise).noise
        self.unrounded = board.floor + self.noise + board.distorted
        if tap := board.layout.stepped_tap:
            parts = tap.phase_shifter.bits, tap.attenuator.step_db
            errors = rounding_errors(board.responses, board.weights, *parts)
            rounding = residual_terms(*problem, 0, rounding_moments(*parts)).rounding
        else:
            errors = step_errors(board.responses, board.weights, board.tables)
            rounding = float(errors.mean())
        self.mean, errors = self.unrounded + rounding, np.percentile(errors, [95, 5])
        self.spread_db = -to_db(self.unrounded + errors[0]), -to_db(self.unrounded + errors[1])
        self.with_pa_db = None
        if board.distortion is not None and board.distortion.any():
            pa = residual_terms(*problem, pa=distortion_moments(board.distortion)).pa
            self.with_pa_db = -to_db(self.mean + pa)
        # Crowded taps have a mix that nearly cancels. If that mix is lost in the errors of the
        # measured responses, those errors set the weights. The nominal responses have no noise.
        nominal = board.layout.responses(board.freq_hz)[:, board.live]
        weakest = np.linalg.svd(nominal / np.linalg.norm(nominal, axis=0), compute_uv=False)[-1]
        error = board.bare_noise.mean() / len(nominal) / mean_power(board.responses)
        self.is_known = bool(weakest**2 > max(_LEAST_SNR * error, _WEAKEST_MIX))


def _require_shape(array: Real, shape: tuple[int, ...], name: str) -> None:
    if array.shape != shape or not np.isfinite(array).all():
        raise ValueError(f"its array {name} does not fit its bench")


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
