"""Interpolating the measured responses between codes, with a Gaussian process.

Near a few captures this is the plane through them, as in Broyden's method. With more it learns
curvature, and it always knows how far it can be trusted. Codes x and x' have the covariance

    k = s exp(-sum_i g_i d_i / s),   d_i = l_i^2 (1 - exp(-u_i^2 / 2 l_i^2)) + r_i b_i,

where u_i is the distance along control i as a share of its range. g_i is that control's mean
square slope, and l_i the distance over which the slope changes. b_i rises to the square of one
step within a few codes, so r_i is the variance of the steps' errors. The larger s is, the more
nearly the controls' effects just add.
"""

from collections.abc import Callable
from copy import copy

import numpy as np

from fdsic_calibration.sounding.timing import energies
from fdsic_common.arrays import Complex, Integers, Real
from fdsic_drivers.interfaces import Codes

Point = tuple[int, ...]
"""A board's codes, with one whole number for each control."""

# The priors on the logarithms of g, l and r, in units of the start codes' response.
_TYPICAL = np.log([1.0, 0.35, 0.05])[:, None]
_PRIOR_STD = np.array([5.0, 0.6, 1.5])[:, None]
_TYPICAL_TOTAL, _TOTAL_STD = np.log(3.0), 3.0
_REAL_OUTPUTS = 2.0  # the responses vary mostly along one complex shape
_ROUND_OFF = 1e-12  # of s
_LEAST_SHAPE = 0.003  # the share of the changes' power that any shape may have
_TURN_RAD = 0.4  # the most that a capture's phase is corrected at once
_RETRIEVAL_STEPS = 5
_FIRST_RATE, _LEAST_RATE, _MOST_RATE = 0.3, 0.03, 0.7


def as_point(codes: Real) -> Point:
    return tuple(np.rint(codes).astype(int).tolist())


def point_of(codes: Codes) -> Point:
    return tuple(code for (code,) in codes)


class Kernel:
    """The covariance, whose parameters follow the evidence a step at a time.

    Attributes:
        total: s.
        slopes: Each control's typical change of the response for one code.
        lengths: The codes over which each control's slope changes.
    """

    def __init__(self, levels: Integers) -> None:
        self.top = levels - 1
        self._typical = np.append(np.repeat(_TYPICAL, levels.size), _TYPICAL_TOTAL)
        self._take(self._typical)
        self._stds = np.append(np.repeat(_PRIOR_STD, levels.size), _TOTAL_STD)
        self._rates = np.full(self._logs.size, _FIRST_RATE)
        self._signs = np.zeros(self._logs.size)
        self._decays = -1 / (2 + levels[:, None] / 32)  # a step's error reaches so many codes

    def __call__(self, first: Real, second: Real) -> Real:
        """Return the covariances, (n_first, n_second), of two lists of codes."""
        distances = self._at(self.distances, _steps(first, second))
        return np.asarray(self.total * np.exp(-distances.sum(axis=0))).reshape(len(first), -1)

    def distances(self, steps: Real) -> Real:
        """Return g d / s for each control's steps, which have the shape (controls, n)."""
        smooth, rough, _ = self._parts(steps)
        return np.asarray(smooth + rough)

    def adapt(self, codes: Integers, pull: Real) -> None:
        """Take one step up the marginal likelihood, by the signs of its gradient (Rprop).

        Args:
            pull: Its gradient by the logarithm of each pair's covariance, (n, n).
        """
        by_smooth, by_length, by_rough = -self._at(self._terms, _steps(codes, codes)) @ pull.ravel()
        by_total = pull.sum() - by_smooth.sum() - by_rough.sum()
        gradient = np.concatenate([by_smooth + by_rough, by_length, by_rough, [by_total]])
        signs = np.sign(gradient - (self._logs - self._typical) / self._stds**2)
        rates = self._rates * np.where(signs * self._signs < 0, 0.5, 1.2)
        self._rates, self._signs = np.clip(rates, _LEAST_RATE, _MOST_RATE), signs
        self._take(self._logs + signs * self._rates)

    def _take(self, logs: Real) -> None:
        self._logs, self.total = logs, float(np.exp(logs[-1]))
        (slopes, lengths, errors), top = np.exp(logs[:-1]).reshape(3, -1), self.top
        self.slopes, self.lengths = np.sqrt(slopes) / top, lengths * top
        self._smooth = (slopes * lengths**2 / self.total)[:, None]
        self._rough = (slopes * errors / top**2 / self.total)[:, None]
        self._bends = -0.5 / self.lengths[:, None] ** 2

    def _parts(self, steps: Real) -> tuple[Real, Real, Real]:
        """Return the smooth and the rough part of `distances`, and exp(-u^2 / 2 l^2)."""
        near = np.exp(self._bends * steps**2)
        return self._smooth * (1 - near), self._rough * (1 - np.exp(self._decays * steps)), near

    def _terms(self, steps: Real) -> Real:
        """Return the smooth part of `distances`, its slope by log l, and the rough part."""
        smooth, rough, near = self._parts(steps)
        exponents = self._bends * steps**2
        return np.array([smooth, 2 * (smooth + self._smooth * exponents * near), rough])

    def _at(self, function: Callable[[Real], Real], steps: Real) -> Real:
        """Return function(steps). Many whole steps repeat, and a look-up is quicker than exp()."""
        if steps.dtype.kind != "i" or steps.shape[1] <= (levels := self.top.max() + 1):
            return function(steps)
        table = function(np.arange(levels))
        rows = levels * np.arange(self.top.size)[:, None]
        return np.asarray(table.reshape(*table.shape[:-2], -1).take(steps + rows, axis=-1))


def _steps(first: Real, second: Real) -> Real:
    """Return each control's distance between all pairs of codes, (controls, n_first n_second)."""
    steps = first.T.copy()[:, :, None] - second.T.copy()[:, None]  # contiguous, for speed
    return np.asarray(np.abs(steps, out=steps).reshape(len(steps), -1))


class Surrogate:
    """The response at any codes, given captures.

    Args:
        codes: Where they were taken, (n, controls).
        values: Their coordinates, (n, size).
        noise: The variance of each capture, summed over its coordinates.
        far: What to expect far from all of them.
    """

    def __init__(
        self, kernel: Kernel, codes: Integers, values: Complex, noise: Real, far: Complex
    ) -> None:
        self.kernel, self._codes, self._values, self._far = kernel, codes, values, far
        self._covariance = kernel(codes, codes)
        covariance = self._covariance + np.diag(noise + _ROUND_OFF * kernel.total)
        self._whitener = np.linalg.inv(np.linalg.cholesky(covariance))
        self._white = (self._whitener @ (values - far).view(float)).view(complex)

    @property
    def shapes(self) -> Complex:
        """The covariance of the coordinates with each other, with a trace of 1 or none."""
        covariance = self._white.T @ self._white.conj()
        return np.asarray(covariance / (np.trace(covariance).real + _ROUND_OFF))

    def phase_corrections(self) -> Complex:
        """Return the maximum-likelihood phase correction of each capture but the first.

        This is one Gauss-Newton step. The controls change the response along a few shapes only,
        so the rest of it should be the same in every capture, and that holds the phase.
        """
        metric = np.linalg.inv(self.shapes + _LEAST_SHAPE * np.eye(self._far.size)).T
        slopes, errors = 1j * self._values, self._whitener.T @ self._white
        gradient = np.sum(errors @ metric * slopes.conj(), axis=1).real
        curvature = self._whitener.T @ self._whitener * (slopes @ metric @ slopes.conj().T).real
        curvature += np.eye(gradient.size) / _TURN_RAD**2
        step_rad = np.append(0, np.linalg.solve(curvature[1:, 1:], -gradient[1:]))
        return np.asarray(np.exp(1j * np.clip(step_rad, -_TURN_RAD, _TURN_RAD)))

    def retrieved_phases(self, first_turns: Complex) -> tuple[float, Complex]:
        """For readings of power alone, return the least cost and the turns that give it.

        This is Levenberg-Marquardt from some first turns. The first reading sets the phase.
        """
        precision, values = self._whitener.T @ self._whitener, self._values[:, 0]

        def cost(turns: Complex) -> float:
            return float(np.linalg.norm(self._whitener @ (values * turns - self._far)) ** 2)

        turns, least, damping = first_turns, cost(first_turns), 1.0
        for _ in range(_RETRIEVAL_STEPS):
            slopes = 1j * values * turns
            gradient = (precision @ (values * turns - self._far) * slopes.conj()).real
            curvature = precision * np.outer(slopes, slopes.conj()).real + damping * np.eye(
                slopes.size
            )
            trial = turns * np.exp(
                -1j * np.append(0, np.linalg.solve(curvature[1:, 1:], gradient[1:]))
            )
            if (now := cost(trial)) < least:
                turns, least, damping = trial, now, damping / 3
            else:
                damping *= 10
        return least, turns

    def outlier_scores(self) -> Real:
        """Return each capture's leave-one-out error power, over its expected value."""
        errors = self._whitener.T @ self._white
        return np.asarray(np.sum(np.abs(errors) ** 2, axis=1) / np.sum(self._whitener**2, axis=0))

    def likelier_kernel(self) -> Kernel:
        """Return a kernel that fits the captures a little better."""
        weights = (self._whitener.T @ self._white).view(float)
        pull = weights @ weights.T - self._whitener.T @ self._whitener
        kernel = copy(self.kernel)
        kernel.adapt(self._codes, pull * self._covariance * (_REAL_OUTPUTS / 2))
        return kernel

    def predict(self, codes: Real) -> tuple[Complex, Real]:
        """Return the mean coordinates, (n, size), and the power of their error, (n,)."""
        links = self.kernel(codes, self._codes) @ self._whitener.T
        means = self._far + (links @ self._white.view(float)).view(complex)
        return means, np.maximum(self.kernel.total - energies(links), 0)

    def cost(self, codes: Real, caution: float) -> Real:
        """Return the mean's power, plus `caution` times its error's. At 1 that is the expected."""
        means, variances = self.predict(codes)
        return np.asarray(energies(means) + caution * variances)

    def quadratic(self, centres: Real, caution: float) -> Real:
        """For each centre, return Q for which the cost at centre + d is about [1, d] Q [1, d].

        The slopes are central differences. Each moves one control, and so one factor of k.
        """
        kernel, size = self.kernel, centres.shape[1]
        half = np.maximum(kernel.top / 256, 1)
        above, below = np.minimum(half, kernel.top - centres), np.minimum(half, centres)
        widths = (above + below).T
        offsets = centres.T[:, :, None] - self._codes.T[:, None]  # (controls, centres, n)
        moves = np.array([0 * above, above, -below]).transpose(2, 0, 1)
        # The centre itself stands last among the codes, for the prior's share of Q.
        offsets = np.concatenate([offsets, 0 * offsets[..., :1]], axis=-1)
        steps = np.abs(offsets[:, None] + moves[..., None])
        distances = kernel.distances(steps.reshape(size, -1)).reshape(steps.shape)
        factors = np.exp(distances[:, :1] - distances[:, 1:])
        slopes = (factors[:, 0] - factors[:, 1]) / widths[..., None]
        rows = np.concatenate([np.ones_like(slopes[:1]), slopes])
        rows = (rows * (kernel.total * np.exp(-distances[:, 0].sum(axis=0)))).transpose(1, 0, 2)

        prior = rows[..., -1:] * rows[:, None, :, -1] / kernel.total
        own = -2 * kernel.total * np.expm1(-kernel.distances(widths)) / widths**2
        prior[:, range(1, size + 1), range(1, size + 1)] = own.T
        links = rows[..., :-1] @ self._whitener.T
        means = links @ self._white.view(float)
        means[:, 0] += self._far.view(float)
        covariances = prior - links @ links.transpose(0, 2, 1)
        return np.asarray(means @ means.transpose(0, 2, 1) + caution * covariances)
