"""Fitting a canceller by its method's name, and the paper's two: linear and Hammerstein."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from fdsic_common.arrays import Complex
from fdsic_common.errors import InputError
from fdsic_hw.digital.canceller import Canceller
from fdsic_hw.digital.model_selection import auto_canceller
from fdsic_hw.digital.split import with_carrier_offset
from fdsic_hw.digital.terms import Term
from fdsic_hw.digital.training import Training

METHODS = ("linear", "hammerstein", "auto")
MAX_ORDER, MAX_TAPS = 11, 40
_MOST_BINS = 128
_EMPTY_BIN = 1e-7  # of the mean bin's power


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
    training = with_carrier_offset(Training.align(tx, rx))
    if method == "hammerstein":
        return hammerstein_canceller(training, order, taps)
    return linear_canceller(training) if method == "linear" else auto_canceller(training)


def fit_each(training: Training, order: int = 3, taps: int = 8) -> dict[str, Canceller]:
    """Return a canceller of every method."""
    paper = linear_canceller(training), hammerstein_canceller(training, order, taps)
    return dict(zip(METHODS, (*paper, auto_canceller(training)), strict=True))


def bin_gains(sent: Complex, received: Complex) -> Complex:
    """Return the least-squares H[k] = sum Y X* / sum |X|^2 of spectra, shape (frames, bins)."""
    energy = np.sum(np.abs(sent) ** 2, axis=0)
    return np.asarray(
        np.sum(received * sent.conj(), axis=0) / (energy + _EMPTY_BIN * energy.mean())
    )


def linear_canceller(training: Training) -> Canceller:
    """Fit one gain for each frequency bin of overlapping frames, and make a filter of them."""
    sent = training.signal("x")
    bins = min(_MOST_BINS, 2 ** int(np.log2(sent.size / 16)))
    heard = np.concatenate([training.derotated(rows) for rows in training.blocks])
    frames = np.arange(0, sent.size - bins + 1, bins // 4)[:, None] + np.arange(bins)
    frames = frames[np.ptp(np.concatenate(training.blocks)[frames], axis=1) < bins]  # with no gap
    window = np.hanning(bins + 1)[:-1]
    gains = bin_gains(*(np.fft.fft(x[frames] * window) for x in (sent - sent.mean(), heard)))
    # The taper keeps the noisy gains of empty bins from rippling into the band.
    lags = np.arange(1 - bins // 2, bins // 2)
    taps = (
        np.fft.ifft(gains)[lags] * np.sin(np.pi / 2 * np.minimum(2 - 4 * abs(lags) / bins, 1)) ** 2
    )
    term = Term(first=int(lags[0]), last=int(lags[-1]))
    filtering = training.canceller([term], np.append(taps, 0))
    predicted = np.concatenate([filtering.predict(training.tx, rows) for rows in training.blocks])
    return replace(filtering, dc=filtering.dc - complex(predicted.mean()))


def hammerstein_canceller(training: Training, order: int = 3, taps: int = 8) -> Canceller:
    """Fit y[n] = sum_p sum_l b[p, l] |x[n-l]|^2p x[n-l], with the taps where they fit best."""
    if order not in range(1, MAX_ORDER + 1, 2) or taps not in range(1, MAX_TAPS + 1):
        raise InputError(
            f"a Hammerstein model of order {order} with {taps} taps is not offered. "
            f"Use an odd order up to {MAX_ORDER}, and 1 to {MAX_TAPS} taps."
        )
    terms = [Term(envelope=power, first=1 - taps, last=taps - 1) for power in range(0, order, 2)]
    equations = training.equations(terms)
    columns = np.arange(len(terms) * terms[0].taps).reshape(len(terms), -1)
    windows = [columns[:, start : start + taps].ravel() for start in range(taps)]
    errors = [equations.error(window, equations.solve(window)) for window in windows]
    best = int(np.argmin(errors))
    placed = [replace(term, first=best + 1 - taps, last=best) for term in terms]
    return training.canceller(placed, equations.solve(windows[best]))
