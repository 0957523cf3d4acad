"""How fast the room is changing, judged by how well captures are being predicted.

The channel is a random walk: h += q, with q of covariance rate * |h|^2 * shape. The rate is not
known, so each capture scores every candidate rate, and the best running score is used.
"""

import numpy as np

from fdsic_calibration.estimation.priors import (
    DRIFT_MEMORY,
    DRIFT_OFF_TAPS,
    DRIFT_RATES,
    FASTEST_STEADY_RATE,
    JUMP_COST,
    STILL_RATE,
)
from fdsic_common.arrays import Complex, Real


def echo_covariance(responses: Complex, off_taps: float) -> Complex:
    """Return the covariance of a unit echo among the taps' delays, plus a share of any shape."""
    among = responses.T @ responses.conj() / np.sum(np.abs(responses) ** 2)
    return np.asarray(among + off_taps * np.eye(len(among)))


class ChannelDrift:
    """Chooses the process noise of the channel: a steady rate, or a jump where that fails.

    Args:
        responses: The taps', shape (taps, size). Echoes are expected where the taps are.
        channel: The rates are shares of its power.

    Attributes:
        last_jump: The share by which the channel jumped at the last capture, or zero.
    """

    def __init__(self, responses: Complex, channel: Complex) -> None:
        self._shape = np.linalg.norm(channel) ** 2 * echo_covariance(responses, DRIFT_OFF_TAPS)
        first_costs = np.abs(np.arange(DRIFT_RATES.size) - STILL_RATE)
        self._costs = np.where(DRIFT_RATES < FASTEST_STEADY_RATE, first_costs, np.inf)
        self.last_jump = 0.0

    @property
    def rate(self) -> float:
        return float(DRIFT_RATES[self._costs.argmin()])

    @property
    def covariance(self) -> Complex:
        """The steady process noise."""
        return np.asarray(self.rate * self._shape)

    def explain(
        self, innovations: Complex, covariance: Complex, row_costs: Real | float
    ) -> tuple[int, Complex, float]:
        """Return the likeliest row of innovations, (n, size), its process noise, and its cost.

        Args:
            covariance: The innovation covariance if the room stood still.
            row_costs: Each row's prior, as a negative log probability, which all costs here are.
        """
        # In coordinates that whiten the covariance and make the drift diagonal, rates are cheap.
        lower = np.linalg.cholesky(covariance)
        whitener = np.linalg.inv(lower)
        sizes, axes = np.linalg.eigh(whitener @ self._shape @ whitener.conj().T)
        powers = np.abs(axes.conj().T @ whitener @ innovations.T) ** 2
        variances = 1 + DRIFT_RATES[:, None] * np.maximum(sizes, 0)
        costs = (1 / variances) @ powers + np.log(variances).sum(axis=1, keepdims=True) + row_costs
        steady = self._costs.argmin()
        # The room moves at least at its steady rate, and anything faster is a jump.
        extra = np.full(DRIFT_RATES.size, JUMP_COST)
        extra[:steady], extra[steady] = np.inf, 0
        rate, row = divmod(int((costs + extra[:, None]).argmin()), costs.shape[1])
        # One jump must not pass for a fast drift, so each capture's log-likelihood is clipped.
        clipped = np.minimum(costs[:, row] - costs[:, row].min(), JUMP_COST / 2)
        self._costs = DRIFT_MEMORY * self._costs + clipped
        self.last_jump = float(DRIFT_RATES[rate]) if rate > steady else 0.0
        cost = costs[rate, row] + extra[rate] + 2 * np.log(lower.diagonal().real).sum()
        return row, DRIFT_RATES[rate] * self._shape, float(cost)
