"""Fitting a canceller by the name of its method."""

from numpy.typing import ArrayLike

from fdsic_common.errors import InputError
from fdsic_hw.digital.adaptive import adaptive_canceller
from fdsic_hw.digital.canceller import Canceller
from fdsic_hw.digital.carrier import with_carrier_offset
from fdsic_hw.digital.classic import hammerstein_canceller, linear_canceller
from fdsic_hw.digital.training import Training

METHODS = ("linear", "hammerstein", "auto")


def fit_canceller(
    tx: ArrayLike, rx: ArrayLike, method: str = "auto", *, order: int = 3, taps: int = 8
) -> Canceller:
    """Fit a canceller on all of these samples. The delay and the offsets are found too.

    Args:
        tx: Complex baseband as sent, in any units.
        rx: Complex baseband as received, at the same sample rate. Its length may differ.
        method: `linear` and `hammerstein` are the paper's. `auto` picks its own terms.
        order: The highest order of the Hammerstein model.
        taps: Its memory.
    """
    if method not in METHODS:
        raise InputError(f"{method!r} is not a canceller. Choose from {', '.join(METHODS)}.")
    return _fit(with_carrier_offset(Training.align(tx, rx)), method, order, taps)


def fit_each(training: Training, order: int = 3, taps: int = 8) -> dict[str, Canceller]:
    """Return a canceller of every method."""
    return {method: _fit(training, method, order, taps) for method in METHODS}


def _fit(training: Training, method: str, order: int, taps: int) -> Canceller:
    if method == "hammerstein":
        return hammerstein_canceller(training, order, taps)
    return linear_canceller(training) if method == "linear" else adaptive_canceller(training)
