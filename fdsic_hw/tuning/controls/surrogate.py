"""Interpolating the measured responses between codes, with a Gaussian process.

Near a few captures this is the plane through them, as in Broyden's method. With more it learns
curvature, and it always knows how far it can be trusted. Codes x and x' have the covariance

    k = s exp(-sum_i g_i d_i / s),   d_i = l_i^2 (1 - exp(-u_i^2 / 2 l_i^2)) + r_i b_i,

where u_i is the distance along control i as a share of its range. g_i is that control's mean
square slope, and l_i the distance over which the slope changes. b_i rises to the square of one
step within a few codes, so r_i is the variance of the steps' errors. The larger s is, the more
nearly the controls' effects just add.
"""

import numpy as np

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
    """The covariance, whose parameters follow the evidence a step at a time."""

    def __init__(self, levels: Integers) -> None:
        self.top = levels - 1
        self._logs = np.append(np.repeat(_TYPICAL, levels.size), _TYPICAL_TOTAL)
        self._typical = self._logs.copy()
        self._stds = np.append(np.repeat(_PRIOR_STD, levels.size), _TOTAL_STD)
        self._rates = np.full(self._logs.size, _FIRST_RATE)
        self._signs = np.zeros(self._logs.size)
        self._error_codes = 2 + levels / 32  # how far a step's error reaches

    @property
    def total(self) -> float:
        return float(np.exp(self._logs[-1]))

    @property
    def slopes(self) -> Real:
        """Each control's typical change of the response for one code."""
        return np.asarray(np.sqrt(self._parameters[0]) / self.top)

    @property
    def lengths(self) -> Real:
        """The codes over which each control's slope changes."""
        return np.asarray(self._parameters[1] * self.top)

    def __call__(self, first: Real, second: Real) -> Real:
        """Return the covariances, (n_first, n_second), of two lists of codes."""
        smooth, rough, _ = self._distances(first, second)
        return np.asarray(self.total * np.exp(-(smooth + rough).sum(axis=0)))

    def adapt(self, codes: Real, values: Complex, noise: Real) -> None:
        """Take one step up the marginal likelihood, by the signs of its gradient (Rprop)."""
        smooth, rough, squares = self._distances(codes, codes)
        exponent = (smooth + rough).sum(axis=0)
        covariance = self.total * np.exp(-exponent)
        inverse = np.linalg.inv(covariance + np.diag(noise + _ROUND_OFF * self.total))
        weights = inverse @ values
        pull = ((weights @ weights.conj().T).real - inverse) * covariance * _REAL_OUTPUTS / 2
        slopes, lengths, _ = self._parameters[:, :, None, None]
        stretch = 2 * (smooth + squares * (smooth - slopes * lengths**2 / self.total))
        by_smooth, by_length, by_rough = (
            -term.reshape(len(term), -1) @ pull.ravel() for term in (smooth, stretch, rough)
        )
        by_total = np.sum(pull * (1 + exponent))
        gradient = np.concatenate([by_smooth + by_rough, by_length, by_rough, [by_total]])
        signs = np.sign(gradient - (self._logs - self._typical) / self._stds**2)
        self._rates *= np.where(signs * self._signs < 0, 0.5, 1.2)
        self._rates = np.clip(self._rates, _LEAST_RATE, _MOST_RATE)
        self._logs += signs * self._rates
        self._signs = signs

    @property
    def _parameters(self) -> Real:
        return np.asarray(np.exp(self._logs[:-1]).reshape(3, -1))

    def _distances(self, first: Real, second: Real) -> tuple[Real, Real, Real]:
        """Return the two terms of g d / s, and u^2 / 2 l^2, each (controls, n_first, n_second)."""
        slopes, lengths, errors = self._parameters[:, :, None, None]
        top, scale = self.top[:, None, None], slopes / self.total
        steps = np.abs(first.T[:, :, None] - second.T[:, None, :])
        squares = steps**2 * (0.5 / (top * lengths) ** 2)
        smooth = (1 - np.exp(-squares)) * (scale * lengths**2)
        rough = 1 - np.exp(steps * (-1 / self._error_codes[:, None, None]))
        return smooth, rough * (scale * errors / top**2), squares


class Surrogate:
    """The response at any codes, given captures.

    Args:
        codes: Where they were taken, (n, controls).
        values: Their coordinates, (n, size).
        noise: The variance of each capture, summed over its coordinates.
        far: What to expect far from all of them.
    """

    def __init__(
        self, kernel: Kernel, codes: Real, values: Complex, noise: Real, far: Complex
    ) -> None:
        self.kernel, self._codes, self._values, self._far = kernel, codes, values, far
        covariance = kernel(codes, codes) + np.diag(noise + _ROUND_OFF * kernel.total)
        self._whitener = np.linalg.inv(np.linalg.cholesky(covariance))
        self._white = self._whitener @ (values - far)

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

    def predict(self, codes: Real) -> tuple[Complex, Real]:
        """Return the mean coordinates, (n, size), and the power of their error, (n,)."""
        means, links = self._means(codes)
        return means, np.maximum(self.kernel.total - np.sum(links**2, axis=1), 0)

    def cost(self, codes: Real, caution: float) -> Real:
        """Return the mean's power, plus `caution` times its error's. At 1 that is the expected."""
        means, variances = self.predict(codes)
        return np.asarray(np.sum(np.abs(means) ** 2, axis=1) + caution * variances)

    def quadratic(self, centre: Real, caution: float) -> Real:
        """Return Q for which the cost at centre + d is about [1, d] Q [1, d], from the slopes."""
        size, half = centre.size, np.maximum(self.kernel.top / 256, 1)
        above, below = np.minimum(half, self.kernel.top - centre), np.minimum(half, centre)
        stencil = centre + np.vstack([np.zeros(size), np.diag(above), -np.diag(below)])
        differences = np.zeros((size + 1, 2 * size + 1))
        differences[0, 0] = 1
        differences[1:, 1:] = np.hstack([np.eye(size), -np.eye(size)]) / (above + below)[:, None]
        means, links = self._means(stencil)
        covariance = self.kernel(stencil, stencil) - links @ links.T
        moments = (means @ means.conj().T).real + caution * covariance
        return np.asarray(differences @ moments @ differences.T)

    def _means(self, codes: Real) -> tuple[Complex, Real]:
        links = self.kernel(codes, self._codes) @ self._whitener.T
        return self._far + links @ self._white, links
