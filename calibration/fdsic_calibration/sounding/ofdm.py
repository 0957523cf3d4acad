"""OFDM modulation and demodulation."""

import numpy as np

from fdsic_common.arrays import Complex, Integers

PEAK_DRAWS = 16
"""How many random symbols a low-peaked one is chosen from. Stored calibrations rest on it."""


def modulate(values: Complex, subcarriers: Integers, fft_size: int, cp_length: int) -> Complex:
    """Turn values, (symbols, subcarriers), into samples, (symbols, cp_length + fft_size)."""
    spectra = np.zeros((len(values), fft_size), complex)
    spectra[:, subcarriers] = values
    bodies = np.fft.ifft(spectra)
    return np.hstack([bodies[:, fft_size - cp_length :], bodies])


def demodulate(
    symbols: Complex, subcarriers: Integers | slice, fft_size: int, early: int
) -> Complex:
    """Return the values, (symbols, subcarriers), of rows of samples.

    Args:
        symbols: Each row starts `early` samples before the end of its cyclic prefix, so that
            paths before the strongest one fit in the window too.
    """
    return np.fft.fft(np.roll(symbols[:, :fft_size], -early, axis=1))[:, subcarriers]


def least_peaked(symbols: Complex) -> Complex:
    """Return the row of samples with the lowest peak."""
    return np.asarray(symbols[np.abs(symbols).max(axis=1).argmin()])
