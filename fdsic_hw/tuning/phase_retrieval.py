"""Learning a board of taps from powers alone.

Reading i has the amplitude |r_i|, with r_i = h(t_i) - sum_k R_k w_k(code_ik). The columns R_k are
the taps' responses in an orthonormal basis over the band. One more dimension holds what no tap
reaches, the detector's floor included. The channel h and each weight w_k are complex Gaussian
processes, over time and over codes, in units of the parked board's amplitude.

Given each reading's direction u_i, its amplitude Re(u_i^H r_i) is linear in them. So a
Gauss-Newton step is one Gaussian-process regression. Power cannot tell a board from its mirror
image, and the codes that null one null the other.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fdsic_common.arrays import Complex, Integers, Real, complex_normal
from fdsic_drivers.interfaces import Codes
from fdsic_drivers.layout import BoardLayout
from fdsic_drivers.parts import Attenuator, Part, VectorModulator
from fdsic_drivers.parts.model import state_bits
from fdsic_drivers.taps import TapTable

_UNREACHED = 0.1  # the likely amplitude of what no tap reaches
_SLOPE_ERROR, _RIPPLE, _RIPPLE_NEPERS = 0.05, 0.03, 0.3  # of a log detector: 0.25 dB, over 2.6 dB
_BIT_ERROR, STATE_ERROR, _IMBALANCE = 0.015, 0.004, 0.1  # as shares of a weight
_OUTLIER_STDS = 3.0  # the most that any miss counts as
_UNMODELLED = 0.01  # of each amplitude
_WRONG, _FITTING = 0.1, 0.85  # a fit is started anew unless so small a miss is so usual
_SIGNIFICANT = 4.0  # a change's power over a reading's noise
_DRIFT_PER_CHANGE = 10.0  # an amplitude shows one of the many directions in which h can move
_DRIFT_RISE = 10.0  # any more at once is a jump
_ROUND_OFF = 1e-12
_KNOTS = 129  # of an analog control's law
_READINGS = 140  # are kept, and 20 more for each tap
_STARTS, _FIRST_STEPS, _LATER_STEPS = 10, 25, 5
_LEAST_DRIFT = 1e-9  # in power, for each reading


def _law_error(part: Part) -> tuple[float, float]:
    """Return how far a law may bend, as a share of the weight, and over what share of its range."""
    if isinstance(part, VectorModulator):
        return 0.03, 0.4
    if isinstance(part, Attenuator):
        return (0.5 if part.is_analog else 0.2), 0.4
    return (0.6, 0.2) if part.is_analog else (0.01, 0.12)


class _Reading(NamedTuple):
    codes: Codes
    amplitude: float
    clock: float  # the power by which the channel has drifted since the first


class _Fit(NamedTuple):
    """Each process is its covariance times its coefficients: (n, dimensions) and (n, taps)."""

    cost: float
    channel: Complex
    weights: Complex
    residuals: Complex
    misses: Real  # of each amplitude, as a share of it


class PowerModel:
    """The readings so far, and the likeliest board.

    Attributes:
        responses: R, (dimensions, taps).
        gains: Each tap's likely size.
    """

    def __init__(
        self, layout: BoardLayout, tables: Sequence[TapTable], bandwidth_hz: float, noise: float
    ) -> None:
        delays_s = 1e-9 * np.array(layout.delays_ns)
        powers, vectors = np.linalg.eigh(np.sinc(bandwidth_hz * (delays_s[:, None] - delays_s)))
        roots = (np.sqrt(np.abs(powers)) * vectors).T[powers > 1e-8]
        self.responses = np.vstack([roots, np.zeros(layout.taps)])
        self._spread = np.append(powers[powers > 1e-8] / layout.taps, _UNREACHED**2)
        self._taps = list(zip(layout.kinds, tables, strict=True))
        self.gains = np.ones(layout.taps)
        self._noise, self._drift = noise**2 + _UNMODELLED**2, _LEAST_DRIFT
        self._readings: list[_Reading] = []
        self._latest: dict[Codes, tuple[int, float]] = {}
        self._count, self._clock, self._next_start = 0, 0.0, 0.0
        self._rng = np.random.default_rng(0)
        none = np.zeros((0, self._spread.size))
        self._fit = _Fit(np.inf, none, np.zeros((0, layout.taps)), none, np.zeros(0))

    def add(self, codes: Codes, amplitude: float) -> None:
        """Take in a reading. One of known codes shows how fast the channel drifts."""
        self._count += 1
        self._clock += self._drift
        if codes in self._latest:
            count, earlier = self._latest[codes]
            change = (amplitude - earlier) ** 2 - _SIGNIFICANT * self._noise * earlier**2
            change = _DRIFT_PER_CHANGE * max(change, 0)
            rate = min(change / (self._count - count), _DRIFT_RISE * self._drift)
            self._clock += change - rate * (self._count - count)  # a jump
            self._drift = max(0.7 * self._drift + 0.3 * rate, _LEAST_DRIFT)
            if not change and codes == self._readings[-1].codes:
                return
        self._latest[codes] = self._count, amplitude
        self._readings.append(_Reading(codes, amplitude, self._clock))

    def refit(self) -> Complex:
        """Fit the readings so far, and return h as it is now."""
        size, fit = len(self._readings), self._fit
        self._prepare()
        new = (0, size - len(fit.channel)), (0, 0)
        fit = self._scored(np.pad(fit.channel, new), np.pad(fit.weights, new))
        if size >= self._next_start and not np.mean(np.abs(fit.misses) < _WRONG) > _FITTING:
            # A wrong phase is a local minimum, so try random ones.
            starts = complex_normal(self._rng, (_STARTS, *fit.residuals.shape))
            fits = [self._descend(self._aimed(start), _FIRST_STEPS) for start in starts]
            fit = min([*fits, fit] if self._next_start else fits, key=lambda each: each.cost)
            self._next_start = 1.3 * size if size < _READINGS / 2 else np.inf
        self._weigh(fit.misses)
        fit = self._descend(self._scored(fit.channel, fit.weights), _LATER_STEPS)
        if size > (most := _READINGS + 20 * len(self._taps)):
            kept = np.r_[: most // 4, size - most // 2 : size]  # the first show the laws at large
            self._readings = [self._readings[index] for index in kept]
            self._latest = {}
            self._prepare()
            self._weigh(fit.misses[kept])
            fit = self._aimed(fit.residuals[kept])
        self._fit = fit
        return np.asarray(self._spread * (self._in_time[-1] @ fit.channel))

    def weights(self, codes: Codes) -> Complex:
        links = (self._links(tap, np.array([code]))[0] for tap, code in enumerate(codes))
        return np.asarray(np.sum(np.array(list(links)) * self._fit.weights.T, axis=1))

    def table(self, tap: int) -> TapTable:
        """Return a tap's weights, cut along each control through the code last read."""
        (kind, table), centre, gains = self._taps[tap], self._states[tap][-1], []
        for index, control in enumerate(kind.controls):
            states = np.arange(control.levels)
            stride = control.levels // _KNOTS + 1 if control.part.is_analog else 1
            knots = np.union1d(states[::stride], [centre[index], states[-1]])
            codes = np.tile(centre, (knots.size, 1))
            codes[:, index] = knots
            cut = np.interp(states, knots, self._links(tap, codes) @ self._fit.weights[:, tap])
            if index:
                cut = cut - cut[centre[index]] if table.is_additive else cut / cut[centre[index]]
            gains.append(cut)
        return type(table)(*gains)

    def _links(self, tap: int, codes: Integers) -> Complex:
        """Return the covariance of a tap's weights at codes, (n, controls), with those read."""
        (kind, table), read = self._taps[tap], self._states[tap]
        nominal = np.outer(table.weight(*codes.T), table.weight(*read.T).conj())
        smooth = rough = np.zeros(nominal.shape)
        for control, one, other in zip(kind.controls, codes.T, read.T, strict=True):
            (size, length), apart = _law_error(control.part), one[:, None] - other
            bend = size**2 * np.exp(-0.5 * (apart / (length * control.levels)) ** 2)
            smooth = smooth + bend + smooth * bend
            if control.part.is_analog:
                rough = rough + (1 / control.levels) ** 2 * (apart == 0)
            else:
                bits = _BIT_ERROR * state_bits(control.levels)
                rough = rough + bits[one] @ bits[other].T + STATE_ERROR**2 * (apart == 0)
        if kind.controls[-1].part.is_analog and not table.is_real:
            # Its phase may run either way. With no other tap to go by, that is only the mirror.
            mirror = 1 if len(self._taps) > 1 else _IMBALANCE**2
            nominal = (nominal + mirror * nominal.conj()) / (1 + mirror)
        return np.asarray(self.gains[tap] ** 2 * nominal * (1 + smooth + rough))

    def _prepare(self) -> None:
        codes, amplitudes, clocks = zip(*self._readings, strict=True)
        self._states = [np.array(column) for column in zip(*codes, strict=True)]
        self._amplitudes = np.array(amplitudes)
        self._in_codes = np.array([self._links(n, each) for n, each in enumerate(self._states)])
        self._in_time = 1 + np.minimum.outer(clocks, clocks)
        self._weigh(np.zeros(len(codes)))

    def _weigh(self, misses: Real) -> None:
        """Set the covariance of the detector's errors. A reading that fits badly counts less."""
        amplitudes, levels = self._amplitudes, np.log(self._amplitudes)
        errors = _RIPPLE**2 * np.exp(-0.5 * ((levels[:, None] - levels) / _RIPPLE_NEPERS) ** 2)
        errors += _SLOPE_ERROR**2 * np.outer(levels, levels)
        errors += np.diag(self._noise + misses**2 / _OUTLIER_STDS**2 + _ROUND_OFF / amplitudes**2)
        self._errors = errors * np.outer(amplitudes, amplitudes)
        self._precision = np.linalg.inv(errors)

    def _aimed(self, residuals: Complex) -> _Fit:
        """Return the fit that takes these residuals' directions as known."""
        none = np.zeros(1)
        return self._step(_Fit(np.inf, none, none, residuals, none), 0)

    def _scored(self, channel: Complex, weights: Complex) -> _Fit:
        h = self._spread * (self._in_time @ channel)
        w = (self._in_codes @ weights.T[:, :, None])[:, :, 0].T
        residuals = h - w @ self.responses.T
        misses = np.linalg.norm(residuals, axis=1) / self._amplitudes - 1
        prior = 2 * (np.vdot(channel, h) + np.vdot(weights, w)).real
        cost = misses @ self._precision @ misses + prior
        return _Fit(float(cost), channel, weights, residuals, misses)

    def _step(self, fit: _Fit, damping: float) -> _Fit:
        """Take a Levenberg-Marquardt step, whose damping tightens the prior around the fit."""
        sizes = np.linalg.norm(fit.residuals, axis=1)
        directions = fit.residuals / sizes[:, None]
        pulls = -directions @ self.responses
        signal = self._in_time * ((directions.conj() * self._spread) @ directions.T).real
        for pull, covariance in zip(pulls.T, self._in_codes, strict=True):
            signal += (pull.conj()[:, None] * covariance * pull).real
        kept = damping / (1 + damping)
        total = signal * (1 - kept) / 2 + self._errors
        gains = np.linalg.solve(total, self._amplitudes - kept * sizes)[:, None] * (1 - kept) / 2
        return self._scored(
            kept * fit.channel + gains * directions, kept * fit.weights + gains * pulls
        )

    def _descend(self, fit: _Fit, steps: int) -> _Fit:
        damping = 0.1
        for _ in range(steps):
            while (trial := self._step(fit, damping)).cost > fit.cost and damping < 1e6:
                damping *= 10
            if trial.cost > fit.cost - 0.5:
                return min(fit, trial, key=lambda each: each.cost)
            fit, damping = trial, damping / 5
        return fit
