"""Estimating the channel from traffic that is not ours: x was sent, and y was received.

The occupied band is cut into sub-bands. In each, least squares on the FFT's bins fits

    Y(f) = (H + slope (f - f_k)) X(f) + E(f)

A far end and noise are uncorrelated with X, so they fall into E. They leave H unbiased, and give it
the variance mean |E|^2 / sum |X|^2, independently in each sub-band.
"""

import numpy as np
from numpy import fft  # not SciPy's, which would add 0.2 s to the start of every tune

from fdsic_common.arrays import Complex, Real, mean_power

MOST_LAG = 4096
"""How many samples RX may lag by."""
FITTED = 12288
"""How many samples of a capture are fitted: its last."""

_SUB_BANDS, _FEWEST_SUB_BANDS, _FEWEST_BINS = 48, 12, 12
_PSD_BINS = 48  # averaged, to find the band's edges
_EDGE, _HOLE = 0.25, 0.1  # of the usual density: where the band ends, and a gap inside it
_UNFILLED = 0.01  # of a sub-band's usual share of the power
_DETECTION = 30.0  # over its floor. Noise passes this at one of 4,096 lags once in 10^9 captures
_FLOOR_LAGS = 256  # either side. Bursts overlap more at some lags, so the floor is local
_PIECES, _PIECE_STDS, _PIECE_ERROR = 16, 5.0, 0.05
_RAMP = np.minimum(np.arange(FITTED) + 0.5, np.arange(FITTED)[::-1] + 0.5) / (FITTED / 20)
_TAPER = np.sin(np.pi / 2 * np.minimum(_RAMP, 1)) ** 2  # keeps a strong tone in its sub-band


def spectrum(samples: Complex) -> Complex:
    """Return the FFT of `FITTED` samples by rising frequency, with no DC offset."""
    return np.asarray(fft.fftshift(fft.fft((samples - samples.mean()) * _TAPER)))


def correlate(tx: Complex, rx: Complex) -> Real:
    """Return the power of the correlation at each lag from 0 to `MOST_LAG`.

    TX is whitened first, so that pilots and preambles that a far end shares count for little.
    """
    sent = fft.fft(tx - tx.mean())
    sent /= np.abs(sent) + 0.3 * mean_power(sent) ** 0.5
    late = np.concatenate([np.zeros(MOST_LAG), rx[MOST_LAG:] - rx[MOST_LAG:].mean()])
    return np.asarray(np.abs(fft.ifft(fft.fft(late) * sent.conj())[: MOST_LAG + 1]) ** 2)


def clear_peak(powers: Real) -> int | None:
    """Return the lag of the strongest correlation, unless noise could have made it."""
    lag = int(powers.argmax())
    floor = np.median(powers[max(lag - _FLOOR_LAGS, 0) : lag + _FLOOR_LAGS]) / np.log(2)
    return lag if powers[lag] > _DETECTION * floor else None


class Band:
    """The sub-bands that traffic fills, given its mean |X|^2 at each bin.

    Attributes:
        centres: Offsets from the carrier, in cycles a sample. Empty if the band is too narrow.
    """

    def __init__(self, density: Real) -> None:
        coarse = density.reshape(-1, _PSD_BINS).mean(axis=1)
        ordered = np.sort(coarse)
        usual = ordered[np.searchsorted(ordered.cumsum(), ordered.sum() / 2)]
        first, last = np.flatnonzero(coarse > _EDGE * usual)[[0, -1]] * _PSD_BINS + (0, _PSD_BINS)
        width = max(round((last - first) / _SUB_BANDS), _FEWEST_BINS)
        count, spare = divmod(last - first, width)
        bins = first + spare // 2 + np.arange(count * width).reshape(count, width)
        bins = bins[density[bins].mean(axis=1) > _HOLE * usual]
        self._bins = bins if len(bins) >= _FEWEST_SUB_BANDS else bins[:0]
        self._shares = density[self._bins].sum(axis=1) / density.sum()
        self._offsets = np.linspace(-1, 1, width)
        self.centres: Real = self._bins.mean(axis=1) / FITTED - 0.5

    def is_filled(self, sent: Complex) -> bool:
        powers = np.abs(sent) ** 2
        return bool(np.all(powers[self._bins].sum(1) > _UNFILLED * self._shares * powers.sum()))

    def fit(self, sent: Complex, received: Complex) -> tuple[Complex, Real, bool]:
        """Return H, its variance, and whether one channel held from first sample to last."""
        x, y = sent[self._bins], received[self._bins]
        terms = np.stack([x, x * self._offsets], axis=2)
        adjoint = terms.conj().transpose(0, 2, 1)
        inverse = np.linalg.inv(adjoint @ terms)
        solution = inverse @ (adjoint @ y[..., None])
        fitted = (terms @ solution)[..., 0]
        spectra = np.zeros((3, FITTED), complex)
        spectra[:, self._bins] = x, fitted, y - fitted
        signal, echo, error = fft.ifft(spectra)
        # Only what else is heard while the transmitter is on disturbs the fit.
        on, loud = np.abs(signal) ** 2, np.abs(error) ** 2 + np.finfo(float).tiny
        overlap = np.mean(on * loud) / (on.mean() * loud.mean())
        noise = np.sum(np.abs(y - fitted) ** 2, axis=1) / (self._offsets.size - 2)
        variance = overlap * noise * inverse[:, 0, 0].real + np.finfo(float).tiny
        return solution[:, 0, 0], variance, self._holds(echo, error)

    def _holds(self, echo: Complex, error: Complex) -> bool:
        """Lost or stale samples give some piece of the capture another gain than the rest."""
        products = (error * echo.conj()).reshape(_PIECES, -1)
        energies = (np.abs(echo) ** 2).reshape(_PIECES, -1).sum(axis=1)
        stds = np.linalg.norm(products, axis=1) * np.sqrt(FITTED / self._bins.size)
        allowed = _PIECE_STDS * stds + _PIECE_ERROR * np.maximum(energies, energies.mean())
        return bool(np.all(np.abs(products.sum(axis=1)) <= allowed))
