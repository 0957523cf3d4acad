"""The paper's method: least-squares weights, rounded to the parts' nominal steps."""

import numpy as np

from fdsic_drivers.arrays import Complex
from fdsic_drivers.interfaces import Codes
from fdsic_drivers.parts import Attenuator, PhaseShifter


def wiener_weights(responses: Complex, channel: Complex) -> Complex:
    """Return W = (Omega* Omega)^-1 Omega* H, which minimises |H - Omega W|^2.

    It is solved by SVD, as the normal equations lose half the digits when taps are close.

    Args:
        responses: Omega, each tap's response at code (0, 0), shape (n_freq, taps).
        channel: H, shape (n_freq,).
    """
    return np.asarray(np.linalg.lstsq(responses, channel, rcond=None)[0])


def round_weights(weights: Complex, attenuator: Attenuator, phase_shifter: PhaseShifter) -> Codes:
    """Round each weight in dB and in phase. One out of range takes the nearest end."""
    steps = np.clip(_attenuator_steps(weights, attenuator), 0, attenuator.levels - 1)
    turns = np.round(-np.angle(weights) / (2 * np.pi) * phase_shifter.levels)
    return tuple((int(a), int(p) % phase_shifter.levels) for a, p in zip(steps, turns, strict=True))


def range_problems(weights: Complex, attenuator: Attenuator) -> dict[int, str]:
    """Describe each weight that the attenuator cannot reach, by its position."""
    problems = {}
    for index, steps in enumerate(_attenuator_steps(weights, attenuator)):
        if steps < 0:
            problems[index] = f"needs {-steps * attenuator.step_db:.1f} dB more gain"
        elif (beyond := steps - (attenuator.levels - 1)) > 0:
            problems[index] = f"needs {beyond * attenuator.step_db:.1f} dB more attenuation"
    return problems


def _attenuator_steps(weights: Complex, attenuator: Attenuator) -> Complex:
    loss_db = -20 * np.log10(np.maximum(np.abs(weights), 1e-15))
    return np.asarray(np.round(loss_db / attenuator.step_db))
