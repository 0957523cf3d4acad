"""Telling the preamble from what else a spectrum holds: a short channel is smooth in frequency."""

import numpy as np

from fdsic_calibration.sounding.preamble import Preamble
from fdsic_common.arrays import Complex, Real, delay_responses, mean_power

_MOST_DELAYS = 17  # they reach 6 / bandwidth either way. More would take in a tone at the edge
_SUBCARRIERS_PER_DELAY = 4
_OVERSAMPLING = 1.3  # so that paths between the delays fit too, right up to the band's edges
_BUMP_BINS = 9
_BUMP_OVER_MEDIAN = 4.0  # noise, averaged over that many bins, passes this once in ten million
_REWEIGHTINGS = 2


class SmoothFit:
    """The least-squares fit of X(f) H(f), with H any channel of paths near the strongest.

    Spectra have all the FFT's bins along their last axis, in the FFT's order.

    Attributes:
        sent: X, which is zero at DC and in the guard bands.
        leverage: How much each bin rules the fit there, against the mean. It peaks at the band's
            edges, and so does what the fit leaves of an echo beyond its reach.
    """

    def __init__(self, preamble: Preamble) -> None:
        heard = preamble.subcarriers != 0
        self._bins, symbols = preamble.subcarriers[heard], preamble.symbols[heard]
        self.sent = np.zeros(preamble.fft_size, complex)
        self.sent[self._bins] = symbols
        half = min(_MOST_DELAYS, symbols.size // _SUBCARRIERS_PER_DELAY) // 2
        delays = np.arange(-half, half + 1) / (_OVERSAMPLING * symbols.size)
        basis = np.linalg.qr(symbols[:, None] * delay_responses(self._bins, delays))[0]
        self._analysis, self._synthesis = basis.conj(), basis.T.copy()
        self.leverage = np.zeros(preamble.fft_size)
        self.leverage[self._bins] = np.mean(np.abs(basis) ** 2, axis=1) * symbols.size

    def rest(self, spectra: Complex) -> Complex:
        """Return what the fit leaves: noise, distortion, images and other signals."""
        rest = spectra.copy()
        rest[..., self._bins] -= spectra[..., self._bins] @ self._analysis @ self._synthesis
        return rest

    def without_bumps(self, spectrum: Complex) -> Complex:
        """Cut down the stretches of bins that stand far off the fit, which is made without them.

        This takes what subtracting tones leaves of a signal that is narrow, but no pure tone.
        """
        values, basis = spectrum[self._bins], self._synthesis.T
        rest = self.rest(spectrum)[self._bins]
        for _ in range(_REWEIGHTINGS):
            local = smoothed(np.abs(rest) ** 2, _BUMP_BINS) + np.finfo(float).tiny
            weights = np.minimum(_BUMP_OVER_MEDIAN * np.median(local) / local, 1)
            if weights.min() == 1:
                return spectrum
            weighted = self._analysis.T * weights
            rest = values - basis @ np.linalg.solve(weighted @ basis, weighted @ values)
        levelled = spectrum.copy()
        levelled[self._bins] -= rest * (1 - np.sqrt(weights))
        return levelled

    def image(self, spectrum: Complex) -> tuple[Complex, float]:
        """Return the I/Q images in a spectrum, and their power over that of one bin of the rest.

        A receiver's is g conj(X(-f) H(-f)), and a transmitter's g' H(f) conj(X(-f)). One path
        makes them alike, so both are fitted.
        """
        bins, rest = self._bins, self.rest(spectrum)
        fit = spectrum - rest
        shapes = np.zeros((2, spectrum.size), complex)
        shapes[0, bins] = fit[-bins].conj()
        shapes[1, bins] = fit[bins] / self.sent[bins] * self.sent[-bins].conj()
        gains = np.linalg.lstsq(self.rest(shapes).T, rest, rcond=1e-6)[0]
        image = gains @ shapes
        left = mean_power(rest[bins] - image[bins]) + np.finfo(float).tiny
        return image, mean_power(image[bins]) * bins.size / left


def smoothed(values: Real, bins: int) -> Real:
    """Return the running mean over that many values, and over fewer at the two ends."""
    window = np.ones(min(bins, values.size))
    counts = np.convolve(np.ones(values.size), window, "same")
    return np.asarray(np.convolve(values, window, "same") / counts)
