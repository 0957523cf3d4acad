"""What a capture should be, as a function of the state.

In the delay basis, of `size` coordinates, a capture at codes c is

    y = exp(g) (h - sum_i exp(sum_{j != i} l_j(c_j)) [w_i(c_i) v_i + m_i(c_i) D v_i]) + noise

    g      the radio's wandering log gain
    h      the bare channel, (size,)
    v_i    tap i's response at weight 1, (size,)
    w_i    its weight: its table's, corrected as `tap_errors` describes
    m_i    w_i times the delay that its state adds, in seconds. A modulator's is a sum of its own
    l_j    tap j's loading of the others
    D      the derivative by delay, (size, size)
"""

from collections.abc import Sequence

import numpy as np

from fdsic_calibration.estimation.tap_errors import Picks
from fdsic_common.arrays import Complex, Integers, Mask

_NEGLIGIBLE_STEP = 3e-4  # its square, which linearising leaves out, is under -140 dB


class MeasurementModel:
    """The capture at one set of codes. Its point is g, h, each v_i, and then `terms`.

    Args:
        weights: Each tap's weight by its table, shape (taps,).
        is_additive: Which taps' errors add to their weight.
        weight_picks, delay_picks, loading_picks: The terms that each tap's code picks. The last
            is empty where taps are taken not to load each other.
        derivative: D.
    """

    def __init__(
        self,
        weights: Complex,
        is_additive: Mask,
        weight_picks: Sequence[Picks],
        delay_picks: Sequence[Picks],
        loading_picks: Sequence[Picks],
        derivative: Complex,
    ) -> None:
        self._weights, self._is_additive, self._derivative = weights, is_additive, derivative
        self._identity = np.eye(len(derivative))
        picks = [*weight_picks, *delay_picks, *loading_picks]
        factors = np.concatenate([each.factors for each in picks])
        rows = np.repeat(np.arange(len(picks)), [each.terms.size for each in picks])
        used = factors != 0
        self._rows, self._factors = rows[used], factors[used]
        self.terms: Integers = np.concatenate([each.terms for each in picks])[used]
        # Row i adds up tap i's weight terms. The rows of delay follow, then those of loading.
        self._sums = (np.arange(3 * weights.size)[:, None] == self._rows) * (self._factors + 0j)

    def linearise(self, point: Complex) -> tuple[Complex, Complex]:
        """Return the capture at this point, (size,), and its Jacobian, (size, point.size)."""
        size, taps, first_term = len(self._identity), self._weights.size, -self.terms.size
        gain, channel = np.exp(point[0]), point[1 : 1 + size]
        responses = point[1 + size : first_term].reshape(taps, size)
        delayed = responses @ self._derivative.T
        errors, delays_s, loadings = (self._sums @ point[first_term:]).reshape(3, taps)
        scales = -gain * np.exp(loadings.sum() - loadings)
        slopes = np.where(self._is_additive, 1, self._weights * np.exp(errors))  # dw/de
        weights = scales * np.where(self._is_additive, self._weights + errors, slopes)
        slopes *= scales
        moments = slopes * delays_s
        each = weights * responses.T + moments * delayed.T
        capture = gain * channel + (board := each.sum(axis=1))

        jacobian = np.empty((size, point.size), complex)
        jacobian[:, 0], jacobian[:, 1 : 1 + size] = capture, gain * self._identity
        jacobian[:, 1 + size : first_term] = (
            self._identity[:, None] * weights[:, None]
            + self._derivative[:, None] * moments[:, None]
        ).reshape(size, -1)
        by_error = slopes * responses.T + (moments * ~self._is_additive) * delayed.T
        by_sum = np.concatenate([by_error, slopes * delayed.T, board[:, None] - each], axis=1)
        jacobian[:, first_term:] = by_sum[:, self._rows] * self._factors
        return capture, jacobian

    def damped(self, step: Complex) -> Complex | None:
        """Return a Gauss-Newton step that exp() will not overshoot, or None if it is negligible."""
        taps = self._weights.size
        linear = self._sums[:taps] @ step[-self.terms.size :] + 1e-9j  # never exactly 0 or -1
        if max(np.abs(linear).max(), abs(step[0])) < _NEGLIGIBLE_STEP:
            return None
        # The step asks for weights 1 + linear times as large, which is exp(log(1 + linear)).
        shares = np.ones(3 * taps, complex)
        shares[:taps] = np.where(self._is_additive, 1, np.log(1 + linear) / linear)
        damped = step.copy()
        damped[-self.terms.size :] *= shares[self._rows]
        return damped
