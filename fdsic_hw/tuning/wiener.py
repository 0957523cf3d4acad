"""The paper's method: least-squares weights, rounded to the parts' nominal steps."""

from collections.abc import Sequence

import numpy as np

from fdsic_common.arrays import Complex
from fdsic_drivers.interfaces import Codes
from fdsic_drivers.taps import TapKind


def wiener_weights(responses: Complex, channel: Complex) -> Complex:
    """Return W = (Omega* Omega)^-1 Omega* H, which minimises |H - Omega W|^2.

    It is solved by SVD, as the normal equations lose half the digits when taps are close.

    Args:
        responses: Omega, each tap's response at code (0, 0), shape (n_freq, taps).
        channel: H, shape (n_freq,).
    """
    return np.asarray(np.linalg.lstsq(responses, channel, rcond=None)[0])


def round_weights(weights: Complex, kinds: Sequence[TapKind]) -> Codes:
    """Round each weight to its tap's nominal grid. One out of range takes the nearest end."""
    return tuple(kind.rounded(weight) for kind, weight in zip(kinds, weights, strict=True))


def range_problems(weights: Complex, kinds: Sequence[TapKind]) -> dict[int, str]:
    """Describe each weight that its tap cannot reach, by its position."""
    problems = (kind.range_problem(weight) for kind, weight in zip(kinds, weights, strict=True))
    return {index: problem for index, problem in enumerate(problems) if problem}
