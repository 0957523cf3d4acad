"""Finding steady tones under the preamble, and subtracting them.

A tone between two bins leaks into all the others, so masking its nearest bins is not enough.
"""

from dataclasses import dataclass

import numpy as np

from fdsic_calibration.sounding.ofdm import demodulate
from fdsic_calibration.sounding.smooth_fit import SmoothFit
from fdsic_common.arrays import Complex, Real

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
