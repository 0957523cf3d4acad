"""The paper's two cancellers: linear in the frequency domain, and parallel Hammerstein."""

from dataclasses import replace

import numpy as np

from fdsic_common.arrays import Complex
from fdsic_common.errors import InputError
from fdsic_hw.digital.canceller import Canceller
from fdsic_hw.digital.terms import Term
from fdsic_hw.digital.training import Training

MAX_ORDER, MAX_TAPS = 11, 40
_MOST_BINS = 128
_EMPTY_BIN = 1e-7  # of the mean bin's power


def bin_gains(sent: Complex, received: Complex) -> Complex:
    """Return the least-squares H[k] = sum Y X* / sum |X|^2 of spectra, shape (frames, bins)."""
    energy = np.sum(np.abs(sent) ** 2, axis=0)
    return np.asarray(
        np.sum(received * sent.conj(), axis=0) / (energy + _EMPTY_BIN * energy.mean())
    )


def linear_canceller(training: Training) -> Canceller:
    """Fit one gain for each frequency bin of overlapping frames, and make a filter of them."""
    bins = min(_MOST_BINS, 2 ** int(np.log2(training.rows / 16)))
    x = training.inputs.signal(training.tx, "x")
    runs = _joined(training.blocks)
    sent = [x(rows.start, rows.stop) for rows in runs]
    x_mean = np.concatenate(sent).mean()
    gains = bin_gains(
        _frame_spectra([run - x_mean for run in sent], bins),
        _frame_spectra([training.turned_back(rows) for rows in runs], bins),
    )
    # The taper keeps the noisy gains of empty bins from rippling into the band.
    lags = np.arange(1 - bins // 2, bins // 2)
    taps = (
        np.fft.ifft(gains)[lags] * np.sin(np.pi / 2 * np.minimum(2 - 4 * abs(lags) / bins, 1)) ** 2
    )
    term = Term(first=int(lags[0]), last=int(lags[-1]))
    filtering = training.canceller([term], np.append(taps, 0))
    predicted = np.concatenate([filtering.predict(training.tx, rows) for rows in runs])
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


def _joined(blocks: tuple[range, ...]) -> list[range]:
    """Merge the blocks that touch."""
    runs = [blocks[0]]
    for rows in blocks[1:]:
        if rows.start == runs[-1].stop:
            rows = range(runs.pop().start, rows.stop)
        runs.append(rows)
    return runs


def _frame_spectra(runs: list[Complex], bins: int) -> Complex:
    frames = [run[n : n + bins] for run in runs for n in range(0, run.size - bins + 1, bins // 4)]
    return np.fft.fft(np.array(frames) * np.hanning(bins + 1)[:-1])
