"""The errors of the parts and of the PA: the moments that the theorems need, and their spread."""

import math
from dataclasses import dataclass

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
from fdsic_drivers.amplifier import Amplifier

NEPERS_PER_DB = math.log(10) / 20
MAX_PHASE_BITS = 24
MAX_STEP_DB = 100
_DRAWS = 4000
_SMOOTH_DEGREE = 8  # follows a radio's filters, and not the ripple from subcarrier to subcarrier
_ORDERS = Amplifier((1,), input_dbm=0), Amplifier((0, 1), input_dbm=0)  # the third and the fifth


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
