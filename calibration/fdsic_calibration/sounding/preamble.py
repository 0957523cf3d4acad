"""OFDM modulation, and the preamble that sounds the channel."""

from dataclasses import dataclass

import numpy as np

from fdsic_common.arrays import Complex, Integers, mean_power, to_db
from fdsic_common.errors import InputError

POINTS_PER_AXIS = {"qpsk": 2, "16qam": 4, "64qam": 8}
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


def constellation(modulation: str) -> Complex:
    """Return the points of a square QAM, with unit mean power."""
    side = POINTS_PER_AXIS[modulation]
    axis = np.arange(1 - side, side, 2)
    points = (axis[:, None] + 1j * axis).ravel()
    return np.asarray(points / np.sqrt(mean_power(points)))


def subcarrier_numbers(fft_size: int, used: int) -> Integers:
    """Return the signed numbers of the used subcarriers. DC stays empty unless all are used."""
    if used == fft_size:
        return np.arange(used) - used // 2
    return np.concatenate([np.arange(-(used // 2), 0), np.arange(1, used - used // 2 + 1)])


@dataclass(frozen=True)
class Preamble:
    """One OFDM symbol behind its cyclic prefix, sent over and over.

    Attributes:
        subcarriers: Signed subcarrier numbers, rising.
        symbols: What each carries, scaled as the FFT of `waveform` gives it back.
        waveform: One period, prefix first.
    """

    fft_size: int
    subcarriers: Integers
    symbols: Complex
    waveform: Complex

    @property
    def cp_length(self) -> int:
        return self.waveform.size - self.fft_size

    @property
    def papr_db(self) -> float:
        return to_db(np.abs(self.waveform).max() ** 2 / mean_power(self.waveform))


def make_preamble(
    fft_size: int = 2048,
    used_subcarriers: int = 1200,
    cp_length: int = 512,
    modulation: str = "64qam",
    rms: float = 0.2,
) -> Preamble:
    """Return the preamble for these settings: always the same one, with a low peak.

    PA distortion and the IQ image then scale every sounding alike and drop out of their ratios.
    """
    subcarriers = subcarrier_numbers(fft_size, used_subcarriers)
    points = constellation(modulation)
    # RandomState's stream is frozen for good, so stored calibrations keep their preamble.
    draws = np.random.RandomState(0).randint(points.size, size=(PEAK_DRAWS, used_subcarriers))
    bodies = modulate(points[draws], subcarriers, fft_size, cp_length=0)
    bodies *= rms / np.sqrt(np.mean(np.abs(bodies) ** 2, axis=1, keepdims=True))
    body = least_peaked(bodies)
    peak = float(np.abs(body.view(float)).max())
    if peak > 1:
        raise InputError(
            f"at rms = {rms} the preamble peaks at {peak:.2f} of full scale and would clip. "
            f"Use {np.floor(100 * rms / peak) / 100} or less."
        )
    waveform = np.concatenate([body[fft_size - cp_length :], body])
    return Preamble(fft_size, subcarriers, np.fft.fft(body)[subcarriers], waveform)
