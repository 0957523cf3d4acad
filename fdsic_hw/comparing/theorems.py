"""The paper's theorems on a run's channel and taps. Powers are shares of the bare channel's."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdsic_common.arrays import Complex, mean_power, to_db
from fdsic_drivers.taps import PolarTap
from fdsic_hw.comparing.residual_split import MeasuredBoard
from fdsic_hw.theory.closed_forms import Covariance, residual_terms
from fdsic_hw.theory.moments import distortion_moments, rounding_errors, rounding_moments

# On the simulator, the theorem is within half a dB of its true value above both of these.
_LEAST_SNR = 100  # of the weakest mix of taps
_WEAKEST_MIX = 3e-8  # of a tap's power: weaker ones are lost in the errors of the taps' shapes


@dataclass(frozen=True)
class Theorems:
    """What rounding the Wiener weights once would leave of the paper's board.

    Attributes:
        nominal_responses: The taps by the bench file, which noise has not told apart.
    """

    board: MeasuredBoard
    tap: PolarTap
    nominal_responses: Complex

    @cached_property
    def noise(self) -> float:
        """Theorem 1's noise term. Each tap's response is measured too, and adds its share."""
        noise = self.board.bare_noise * (1 + np.sum(np.abs(self.board.weights) ** 2))
        return residual_terms(self.board.responses, self._channel, noise).noise

    @property
    def unrounded(self) -> float:
        return self.board.floor + self.noise + self.board.distorted

    @cached_property
    def mean(self) -> float:
        """Theorem 1: the mean over uniform rounding errors."""
        rounding = rounding_moments(self.tap.phase_shifter.bits, self.tap.attenuator.step_db)
        terms = residual_terms(self.board.responses, self._channel, rounding=rounding)
        return self.unrounded + terms.rounding

    @cached_property
    def spread_db(self) -> tuple[float, float]:
        """The depths between which 90 % of single roundings fall."""
        parts = self.tap.phase_shifter.bits, self.tap.attenuator.step_db
        errors = rounding_errors(self.board.responses, self.board.weights, *parts)
        worst, best = self.unrounded + np.percentile(errors, [95, 5])
        return -to_db(worst), -to_db(best)

    @property
    def with_pa_db(self) -> float | None:
        """Theorem 2: the depth if only the channel were sounded through the PA."""
        if self.board.distortion is None or not self.board.distortion.any():
            return None
        pa = distortion_moments(self.board.distortion)
        return -to_db(self.mean + residual_terms(self.board.responses, self._channel, pa=pa).pa)

    @cached_property
    def is_known(self) -> bool:
        """Whether the measurement fixes the Wiener weights, on which the theorems hang.

        Crowded taps have a mix that nearly cancels. If that mix is lost in the errors of the
        measured responses, those errors set the weights.
        """
        shapes = self.nominal_responses / np.linalg.norm(self.nominal_responses, axis=0)
        weakest = np.linalg.svd(shapes, compute_uv=False)[-1] ** 2
        error = self.board.bare_noise.mean() / len(shapes) / mean_power(self.board.responses)
        return bool(weakest > max(_LEAST_SNR * error, _WEAKEST_MIX))

    @property
    def _channel(self) -> Covariance:
        return Covariance.of_channels(self.board.bare)
