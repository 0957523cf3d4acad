"""Telling the preamble from spurs and I/Q images: a short channel is smooth in frequency.

A tone between two bins leaks into all the others, so it is subtracted, and not just masked.
"""

from dataclasses import dataclass

import numpy as np

from fdsic_calibration.sounding.preamble import Preamble, demodulate
from fdsic_common.arrays import Complex, Real, delay_responses, mean_power

_MOST_DELAYS = 17  # they reach 6 / bandwidth either way. More would take in a tone at the edge
_SUBCARRIERS_PER_DELAY = 4
_OVERSAMPLING = 1.3  # so that paths between the delays fit too, right up to the band's edges
_BUMP_BINS = 9
_BUMP_OVER_MEDIAN = 4.0  # noise, averaged over that many bins, passes this once in ten million
_REWEIGHTINGS = 2
_MOST_SPURS = 8
_BLOCK_BINS = 64
_LEAST_SUBCARRIERS = 24
_STANDS_OUT = 25.0  # times the median around it, which Gaussian noise passes in one bin of 3e7
_LEAST_SHARE = 1e-7  # of the capture's power: less could not move a reading
_GROSS_SUBCARRIERS = 2.0  # a notch at DC takes no more than one subcarrier's power from a bin
_DC_BINS = 2  # a receiver's DC correction and 1/f noise reach this far
_EDGE_BINS = 3
_HIGHEST_CYCLES = 0.47  # a delay between samples rings at half the sample rate
_NEAR_BINS = 12
_LEAST_EXPLAINED = 0.3  # of the misfit that near. Even a tone whose phase jumps explains more
_NEWTON_STEPS = 8
_SETTLED_BINS = 1e-3  # the error after a step this small is of the order of its square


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


@dataclass(frozen=True)
class Spur:
    """A tone at `bin` subcarrier spacings, and its amplitude at each symbol's first sample."""

    bin: float
    amplitudes: Complex

    @property
    def power(self) -> float:
        return float(np.median(np.abs(self.amplitudes)) ** 2)

    def samples(self, count: int, first: int, period: int, fft_size: int) -> Complex:
        """Return the tone across a capture whose symbols start at sample `first`."""
        known = self.amplitudes
        step = np.exp(1j * np.angle(np.vdot(known[:-1], known[1:])))
        amplitudes = np.concatenate([known[:1] / step, known, known[-1:] * step])
        tone = np.exp(2j * np.pi * self.bin / fft_size * np.arange(period))
        return np.outer(amplitudes, tone).ravel()[period - first :][:count]


class SpurFinder:
    """`early` is the one that the spectra were demodulated with."""

    def __init__(self, fit: SmoothFit, early: int) -> None:
        self._fit, self._early, size = fit, early, fit.sent.size
        self._numbers = np.fft.fftfreq(size, 1 / size)
        used = np.abs(self._numbers[fit.sent != 0])
        self._edge = used.max()
        self._can_tell = used.size >= _LEAST_SUBCARRIERS
        self._stands_out = _STANDS_OUT * np.maximum(fit.leverage, 1)
        # Near DC and far outside the band the radio has marks of its own, so a tone must be gross.
        highest = min(1.25 * self._edge, _HIGHEST_CYCLES * size)
        is_plain = (np.abs(self._numbers) > _DC_BINS) & (np.abs(self._numbers) <= highest)
        self._least_shares = np.where(is_plain, _LEAST_SHARE, _GROSS_SUBCARRIERS / used.size)

    def find(self, spectra: Complex) -> list[Spur]:
        """Return the tones in spectra of shape (symbols, fft_size), the strongest first."""
        spurs: list[Spur] = []
        rest = self._fit.rest(spectra)
        rest[:, 0] = 0
        fitted = spectra[:, 1:] - rest[:, 1:]
        signal = float(np.einsum("ij,ij->i", fitted, fitted.conj()).real.min())
        while self._can_tell and len(spurs) < _MOST_SPURS:
            powers = rest.real**2 + rest.imag**2
            weights = (powers.sum(axis=1) + 1e-100) ** -2  # so that a burst counts little
            weights /= weights.sum()
            power = weights @ powers
            found = power * (power > self._stands_out * _floor(power) + self._least_shares * signal)
            if not found.any():
                break
            spur, shape = self._refined(self._first_guess(found, rest, weights), rest, weights)
            rest -= np.outer(spur.amplitudes, shape)
            near = np.abs(self._numbers - spur.bin) < _NEAR_BINS
            left = weights @ np.sum(np.abs(rest[:, near]) ** 2, axis=1)
            if not spurs and left > (1 - _LEAST_EXPLAINED) * power[near].sum():
                break  # it is too wide: a resonance of the channel, or a modulated signal
            spurs.append(spur)
        return spurs

    def _first_guess(self, found: Real, rest: Complex, weights: Real) -> float:
        """Return a frequency within the tone's main lobe."""
        peak, size = self._numbers[found.argmax()], rest.shape[1]
        # At the band's edge the smooth fit takes in much of a tone, and moves its peak.
        reach = _EDGE_BINS if abs(abs(peak) - self._edge) <= _EDGE_BINS else 0
        bins = peak + np.arange(-reach - 0.25, reach + 0.3, 0.5)
        shapes = self._shapes(np.exp(2j * np.pi * np.outer(bins, np.arange(size)) / size))
        scores = weights @ np.abs(rest @ shapes.conj().T) ** 2 / np.sum(np.abs(shapes) ** 2, axis=1)
        return float(bins[scores.argmax()])

    def _shapes(self, rows: Complex) -> Complex:
        """Return what rows of samples would leave of themselves after the smooth fit."""
        spectra = demodulate(rows, slice(None), rows.shape[1], self._early)
        spectra[:, 0] = 0
        return self._fit.rest(spectra)

    def _refined(self, bin: float, rest: Complex, weights: Real) -> tuple[Spur, Complex]:
        """Fit a tone's frequency by Gauss-Newton steps, with a free amplitude in each symbol."""
        size = rest.shape[1]
        ramp = 2j * np.pi * np.arange(size) / size
        step = np.inf
        for _ in range(_NEWTON_STEPS):
            tone = np.exp(ramp * bin)
            shape, slope = self._shapes(np.array([tone, ramp * tone]))
            norm = np.vdot(shape, shape).real
            spur = Spur(bin, rest @ shape.conj() / norm)
            if abs(step) < _SETTLED_BINS:
                break
            slope -= shape * np.vdot(shape, slope) / norm
            pull = weights @ (spur.amplitudes.conj() * (rest @ slope.conj())).real
            stiffness = weights @ np.abs(spur.amplitudes) ** 2 * np.vdot(slope, slope).real
            step = float(np.clip(pull / stiffness, -0.5, 0.5))
            bin += step
        return spur, shape


def _floor(power: Real) -> Real:
    """Return at each bin the highest median of its block of bins and the two beside it."""
    size = min(_BLOCK_BINS, power.size)
    blocks = np.resize(power, (-(-power.size // size), size))
    # The upper part of one block, where that is all, since its guard bands may be empty.
    rank = size // 2 if len(blocks) > 2 else size * 2 // 3
    medians = np.partition(blocks, rank, axis=1)[:, rank]
    around = np.concatenate([medians[-1:], medians, medians[:1]])
    highest = np.maximum(np.maximum(around[:-2], around[2:]), medians)
    return np.asarray(np.repeat(highest, size)[: power.size])
