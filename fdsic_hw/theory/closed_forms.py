"""The mean power that a multi-tap canceller leaves, when it rounds the Wiener weights.

Throughout, Omega holds each tap's response, shape (K subcarriers, M taps), R = Omega* Omega,
Pi = Omega R^-1 Omega*, E is the channel's covariance and sigma^2 the noise in its estimate.
g = P A1 and v = A2 - g^2 are the mean and variance of a weight's rounding factor.

The moments of the parts' and the PA's errors come first, and then the theorems. As printed, those
subtract nearly equal traces of R^-1, and lose every digit when taps are close together. Here they
are regrouped into sums of powers, over the SVD of Omega.
"""

import math
from dataclasses import astuple, dataclass
from typing import Self

import numpy as np

from fdsic_calibration.sounding.preamble import Preamble
from fdsic_calibration.sounding.timing import fit_delay
from fdsic_common.arrays import (
    Complex,
    Real,
    db_to_amplitude,
    db_to_power,
    delay_responses,
    mean_power,
)
from fdsic_common.errors import InputError
from fdsic_common.warnings import GENERAL, warn
from fdsic_drivers.amplifier import Amplifier

NEPERS_PER_DB = math.log(10) / 20
MAX_PHASE_BITS = 24
MAX_STEP_DB = 100
_DRAWS = 4000
_SMOOTH_DEGREE = 8  # follows a radio's filters, and not the ripple from subcarrier to subcarrier
_ORDERS = Amplifier((1,), input_dbm=0), Amplifier((0, 1), input_dbm=0)  # the third and the fifth


_ROUND_OFF = 1e-14
_COVARIANCE_TOLERANCE = 1e-9


@dataclass(frozen=True)
class RoundingMoments:
    """The factor Q by which rounding changes a weight: E[Q] = P A1 and E[|Q|^2] = A2."""

    mean: float = 1.0
    power: float = 1.0

    @property
    def variance(self) -> float:
        return max(self.power - self.mean**2, 0.0)


@dataclass(frozen=True)
class PaMoments:
    """The relative error N[k] that a PA leaves in a least-squares channel estimate.

    Attributes:
        m1: E[N[k]].
        m2: E[|N[k]|^2].
        m3: E[N[k] N*[l]], for two different subcarriers.
    """

    m1: complex = 0.0
    m2: float = 0.0
    m3: float = 0.0


IDEAL_PARTS = RoundingMoments()
LINEAR_PA = PaMoments()


def check_resolution(phase_bits: int | None, step_db: float | None) -> None:
    """Refuse a resolution that no part has. None stands for an ideal part."""
    if phase_bits is not None and phase_bits not in range(1, MAX_PHASE_BITS + 1):
        raise InputError(
            f"a phase shifter cannot have {phase_bits} bits. "
            f"Give 1 to {MAX_PHASE_BITS}, or leave it out for an ideal one."
        )
    if step_db is not None and not 0 < step_db <= MAX_STEP_DB:
        raise InputError(
            f"an attenuator cannot have steps of {step_db:g} dB. "
            f"Give more than 0 and up to {MAX_STEP_DB}, or leave it out for an ideal one."
        )


def rounding_moments(
    phase_bits: int | None = None, step_db: float | None = None
) -> RoundingMoments:
    """Return the moments of uniform rounding errors, for B bits and steps of d dB.

        P  = (2^B / pi) sin(pi / 2^B)
        A1 = 20 (10^(d/40) - 10^(-d/40)) / (d ln 10)
        A2 = 10 (10^(d/20) - 10^(-d/20)) / (d ln 10)

    A part that is None is ideal: its factors are 1.
    """
    check_resolution(phase_bits, step_db)
    p = 1.0 if phase_bits is None else float(np.sinc(2.0**-phase_bits))
    if step_db is None:
        return RoundingMoments(p, 1.0)
    step = step_db * NEPERS_PER_DB
    return RoundingMoments(p * math.sinh(step / 2) / (step / 2), math.sinh(step) / step)


def pa_moments(amplifier: Amplifier, points: Complex, subcarriers: int) -> PaMoments:
    """Lemma 1, corrected: the moments for random symbols on all K subcarriers of a unitary DFT.

        m1 = psi3 p1 (2K - 1) / K
        m2 = |psi3 / K|^2 [(4K^2 - 10K + 6) p1^2 + (4K - 3) p2 + (K - 1) p1 p2 p3
                           + 2 (K^2 - 3K + 2) p1^3 p3]
        m3 = |psi3 / K|^2 [(4K^2 - 6K) p1^2 + 4 (K - 1) p2]

    p1, p2 and p3 are the means of |X|^2, |X|^4 and 1 / |X|^2 at the PA's input. m2 is
    approximate: within 1 % at K = 64. For guard bands or higher orders use `preamble_moments`.

    Args:
        points: A constellation with quarter-turn symmetry, such as a square QAM, at any scale.
    """
    psi3, *higher = amplifier.coefficients or (0.0,)
    if any(higher):
        raise InputError("Lemma 1 covers a third-order PA only. Use preamble_moments for this one.")
    if not np.all(points):
        raise InputError("a subcarrier that carries 0 cannot be estimated. Drop that point.")
    k, p1 = subcarriers, db_to_power(amplifier.input_dbm)
    powers = p1 * np.abs(points) ** 2 / mean_power(points)
    p2, p3 = float(np.mean(powers**2)), float(np.mean(1 / powers))
    same = (
        (4 * k**2 - 10 * k + 6) * p1**2
        + (4 * k - 3) * p2
        + (k - 1) * p1 * p2 * p3
        + 2 * (k**2 - 3 * k + 2) * p1**3 * p3
    )
    different = (4 * k**2 - 6 * k) * p1**2 + 4 * (k - 1) * p2
    scale = abs(psi3 / k) ** 2
    return PaMoments(psi3 * p1 * (2 * k - 1) / k, scale * same, scale * different)


def preamble_distortion(amplifier: Amplifier, preamble: Preamble) -> Complex:
    """Return N[k] = DFT(PA(x))[k] / X[k] - 1 on each subcarrier that the preamble uses."""
    body = preamble.waveform[preamble.cp_length :]
    drive = body / np.sqrt(mean_power(body))
    sent, added = np.fft.fft([drive, amplifier.polynomial(drive) - drive])[:, preamble.subcarriers]
    return np.asarray(added / sent)


def preamble_moments(amplifier: Amplifier, preamble: Preamble) -> PaMoments:
    """Return the moments of one real preamble, with any guard bands, for a PA of any order."""
    return distortion_moments(preamble_distortion(amplifier, preamble))


def distortion_moments(distortion: Complex) -> PaMoments:
    """Return the moments of N[k] over its K subcarriers.

    m1 = sum(N) / K,  m2 = sum(|N|^2) / K,  m3 = (|sum(N)|^2 - sum(|N|^2)) / (K (K - 1))
    """
    k, m1, m2 = distortion.size, complex(distortion.mean()), mean_power(distortion)
    return PaMoments(m1, m2, (k * abs(m1) ** 2 - m2) / (k - 1))


def error_power(responses: Complex, errors: Complex) -> Real:
    """Return the mean of |Omega e|^2 over the band, for weight errors e of shape (..., M)."""
    triangle = np.asarray(np.linalg.qr(responses, mode="r"))
    return np.asarray(np.sum(np.abs(errors @ triangle.T) ** 2, axis=-1) / len(responses))


def rounding_errors(responses: Complex, weights: Complex, phase_bits: int, step_db: float) -> Real:
    """Return the power that each of many draws of uniform rounding errors adds to the residual."""
    gain, phase = np.random.default_rng(0).random((2, _DRAWS, weights.size)) - 0.5
    factors = db_to_amplitude(gain * step_db) * np.exp(2j * np.pi * phase / 2**phase_bits)
    return error_power(responses, weights * (factors - 1))


def expected_distortion(amplifier: Amplifier, preamble: Preamble) -> Complex:
    """Return this PA's N[k] on the subcarriers that a radio sounds, which leave out DC."""
    return np.asarray(preamble_distortion(amplifier, preamble)[preamble.subcarriers != 0])


def measured_distortion(freq_hz: Real, radio: Complex, preamble: Preamble) -> Complex:
    """Return N[k], from a radio's response L[k] (1 + N[k]) in which L is smooth.

    The mean of N, which is the PA's compression, cannot be told from L directly. But each order
    of the PA also leaves a ripple that the preamble fixes, and that ripple's size gives its mean.
    """
    _, delay_s = fit_delay(freq_hz, radio, np.ones_like(radio))
    flat = radio / delay_responses(freq_hz, [delay_s])[:, 0]
    degree = min(_SMOOTH_DEGREE, freq_hz.size // 8)
    smooth = np.polynomial.legendre.legvander(freq_hz / np.abs(freq_hz).max(), degree)
    patterns = np.column_stack([expected_distortion(order, preamble) for order in _ORDERS])
    trust = np.abs(preamble.symbols[preamble.subcarriers != 0])  # weak symbols are noisier
    linear = smooth @ np.linalg.lstsq(smooth, flat, rcond=None)[0]
    for _ in range(2):  # L multiplies the patterns, so each pass takes it from the last
        terms = np.hstack([smooth, linear[:, None] * patterns])
        fit = np.linalg.lstsq(trust[:, None] * terms, trust * flat, rcond=None)[0]
        linear = smooth @ fit[: degree + 1]
    return np.asarray(flat / linear - 1)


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
        warn(
            GENERAL,
            f"the {kept.size} taps are so close that only {kept.sum()} mixes of them differ by "
            "more than round-off. The result is for those. Space the taps further apart.",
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
    if len({response.tobytes() for response in responses.T}) < taps:
        raise InputError("two taps have equal delays. Give each tap its own.")
    if not np.all(np.greater_equal(noise, 0)):
        raise InputError("the noise is a variance: give 0 or more, not a level in dB.")


def row_powers(matrix: Complex) -> Real:
    return np.asarray(np.einsum("ij,ij->i", matrix, matrix.conj()).real)
