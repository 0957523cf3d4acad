"""How far one rounding may lie from the mean that the theorems give."""

import numpy as np

from fdsic_common.arrays import Complex, Real, db_to_amplitude

_DRAWS = 4000


def error_power(responses: Complex, errors: Complex) -> Real:
    """Return the mean of |Omega e|^2 over the band, for weight errors e of shape (..., M)."""
    triangle = np.asarray(np.linalg.qr(responses, mode="r"))
    return np.asarray(np.sum(np.abs(errors @ triangle.T) ** 2, axis=-1) / len(responses))


def rounding_errors(responses: Complex, weights: Complex, phase_bits: int, step_db: float) -> Real:
    """Return the power that each of many draws of uniform rounding errors adds to the residual."""
    gain, phase = np.random.default_rng(0).random((2, _DRAWS, weights.size)) - 0.5
    factors = db_to_amplitude(gain * step_db) * np.exp(2j * np.pi * phase / 2**phase_bits)
    return error_power(responses, weights * (factors - 1))
