"""The mean power that a multi-tap canceller leaves, when it rounds the Wiener weights.

Throughout, Omega holds each tap's response, shape (K subcarriers, M taps), R = Omega* Omega,
Pi = Omega R^-1 Omega*, E is the channel's covariance and sigma^2 the noise in its estimate.
g = P A1 and v = A2 - g^2 are the mean and variance of a weight's rounding factor.

As printed, the theorems subtract nearly equal traces of R^-1, and lose every digit when taps are
close together. Here they are regrouped into sums of powers, over the SVD of Omega.
"""

import logging
from dataclasses import astuple, dataclass
from typing import Self

import numpy as np

from fdsic_common.arrays import Complex, Real, delay_responses
from fdsic_common.errors import InputError
from fdsic_hw.theory.moments import IDEAL_PARTS, LINEAR_PA, PaMoments, RoundingMoments

_log = logging.getLogger(__name__)

_ROUND_OFF = 1e-14
_COVARIANCE_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Covariance:
    """A channel's E = E[H H*], held as a factor F with E = F F*, shape (K, any)."""

    factor: Complex

    @classmethod
    def of_paths(cls, freq_hz: Real, delays_s: Real, powers: Real) -> Self:
        """For paths with independent phases and these mean powers, Rician or Rayleigh."""
        return cls(delay_responses(freq_hz, delays_s) * np.sqrt(powers))

    @classmethod
    def of_channels(cls, channels: Complex) -> Self:
        """For one known channel, shape (K,), or equally likely ones, shape (draws, K)."""
        draws = np.atleast_2d(channels)
        return cls(draws.T / np.sqrt(len(draws)))

    @classmethod
    def of_matrix(cls, matrix: Complex) -> Self:
        """For any Hermitian, positive semi-definite matrix, shape (K, K)."""
        matrix = np.asarray(matrix)
        if matrix.ndim != 2 or len(matrix) != len(matrix.T) or not np.isfinite(matrix).all():
            raise InputError("a covariance is a square matrix of finite numbers.")
        powers, shapes = np.linalg.eigh(matrix)
        slack = _COVARIANCE_TOLERANCE * np.abs(powers).max()
        if powers.min() < -slack or np.abs(matrix - matrix.conj().T).max() > slack:
            raise InputError("a covariance is Hermitian, and has no negative eigenvalue.")
        kept = powers > _ROUND_OFF * powers.max()
        return cls(shapes[:, kept] * np.sqrt(powers[kept]))

    @property
    def diagonal(self) -> Real:
        """The mean power on each subcarrier."""
        return row_powers(self.factor)

    @property
    def power(self) -> float:
        """The channel's mean power, tr(E) / K."""
        return float(self.diagonal.mean())


@dataclass(frozen=True)
class ResidualTerms:
    """A mean residual power by cause, in the channel's own scale.

    Attributes:
        delays: What no weights can reach with these taps.
        noise: What the estimate's noise adds with ideal parts.
        pa: What the PA's distortion of the estimate adds with ideal parts.
        rounding: What rounding the weights adds to those.
    """

    delays: float
    noise: float
    pa: float
    rounding: float

    @property
    def total(self) -> float:
        return float(sum(astuple(self)))


def residual_terms(
    responses: Complex,
    channel: Covariance,
    noise: float | Real = 0.0,
    rounding: RoundingMoments = IDEAL_PARTS,
    pa: PaMoments = LINEAR_PA,
) -> ResidualTerms:
    """Theorem 2, by cause. With c = 1 + 2 Re(m1) + m3, and D the diagonal part of E:

        K P = tr(E) + (c g^2 - 2 (1 + Re(m1)) g) tr(Pi E) + (m2 - m3) g^2 tr(Pi D)
              + sigma^2 (g^2 M + v K tr(R^-1))
              + v K tr(R^-1 Omega* (c E + (m2 - m3) D) Omega R^-1)

    Args:
        responses: Omega. Taps may have any gain and shape: R_ii then stands for the K after v.
        noise: sigma^2, as one value or one for each subcarrier.
    """
    _check_sizes(responses, channel, noise)
    basis, solver = _decompose(responses)
    reached = basis.conj().T @ channel.factor
    reached_power = row_powers(reached).sum()
    leverage = row_powers(basis)  # the diagonal of Pi
    noise_error = (leverage * noise).sum()
    scatter = (pa.m2 - pa.m3) * channel.diagonal
    pa_error = pa.m3 * reached_power + leverage @ scatter

    estimate_power = 1 + 2 * pa.m1.real + pa.m3
    weight_powers = estimate_power * row_powers(solver @ reached).sum()
    weight_powers += (row_powers(basis @ solver.conj().T) * (noise + scatter)).sum()
    shrink = 1 - rounding.mean
    bias = (shrink - 2 * rounding.mean * pa.m1.real) * shrink * reached_power
    bias -= (1 - rounding.mean**2) * (noise_error + pa_error)

    unreached = row_powers(channel.factor - basis @ reached).sum()
    terms = (unreached, noise_error, pa_error, rounding.variance * weight_powers + bias)
    return ResidualTerms(*(float(term) / len(responses) for term in terms))


def ideal_residual(responses: Complex, channel: Covariance, noise: float | Real = 0.0) -> float:
    """The residual with ideal parts. Corollary 1 says that Theorem 1 tends to it.

    P = (M sigma^2 + tr(E) - tr(Pi E)) / K
    """
    return residual_terms(responses, channel, noise).total


def quantised_residual(
    responses: Complex,
    channel: Covariance,
    noise: float | Real,
    rounding: RoundingMoments,
    pa: PaMoments = LINEAR_PA,
) -> float:
    """Theorem 1, or with a PA's moments Theorem 2, whose equation `residual_terms` gives.

    K P = tr(E) + (g^2 - 2 g) tr(Pi E) + sigma^2 (g^2 M + v K tr(R^-1))
          + v K tr(Omega R^-2 Omega* E)
    """
    return residual_terms(responses, channel, noise, rounding, pa).total


def matched_residual(channel: Covariance, rounding: RoundingMoments) -> float:
    """Corollary 2: the floor with no noise, and a tap on the sample grid for every path.

    P = (1 - 2 P A1 + A2) tr(E) / K
    """
    return ((1 - rounding.mean) ** 2 + rounding.variance) * channel.power


def matched_residual_with_pa(
    channel: Covariance, taps: int, rounding: RoundingMoments, pa: PaMoments
) -> float:
    """Corollary 3, corrected: that floor behind a PA, where tr(Omega Omega* D) = M tr(E).

    P = P_2 - tr(E) (2 Re(m1) (P A1 - A2) - m3 A2) / K + tr(Omega Omega* D) A2 (m2 - m3) / K^2

    P_2 is Corollary 2. The paper divides the middle term by K^2.
    """
    common = 2 * pa.m1.real * (rounding.mean - rounding.power) - pa.m3 * rounding.power
    scatter = rounding.power * (pa.m2 - pa.m3) * taps / len(channel.factor)
    return matched_residual(channel, rounding) + (scatter - common) * channel.power


def _decompose(responses: Complex) -> tuple[Complex, Complex]:
    """Return an orthonormal basis U of the taps, and S such that S U* H is the Wiener weights.

    Each weight is scaled by its tap's norm, so its square is the energy that the tap sends.
    """
    basis, gains, mixes = np.linalg.svd(responses / np.linalg.norm(responses, axis=0), False)
    kept = gains > _ROUND_OFF * gains[0]
    if not kept.all():
        _log.warning(
            "the %d taps are so close that only %d mixes of them differ by more than round-off. "
            "The result is for those.",
            kept.size,
            kept.sum(),
        )
    return basis[:, kept], mixes[kept].conj().T / gains[kept]


def _check_sizes(responses: Complex, channel: Covariance, noise: float | Real) -> None:
    if responses.ndim != 2 or len(responses) != len(channel.factor):
        raise InputError(
            f"the responses have shape {responses.shape}, but need one row for each of the "
            f"channel's {len(channel.factor)} subcarriers and one column a tap."
        )
    subcarriers, taps = responses.shape
    if not 1 <= taps <= subcarriers:
        raise InputError(f"{taps} taps cannot be solved on {subcarriers} subcarriers.")
    if not np.isfinite(responses).all() or not responses.any(axis=0).all():
        raise InputError("a tap's response is zero or not finite. Leave that tap out.")
    if np.unique(responses, axis=1).shape[1] < taps:
        raise InputError("two taps have equal delays. Give each tap its own.")
    if not np.all(np.greater_equal(noise, 0)):
        raise InputError("the noise is a variance: give 0 or more, not a level in dB.")


def row_powers(matrix: Complex) -> Real:
    return np.asarray(np.einsum("ij,ij->i", matrix, matrix.conj()).real)
