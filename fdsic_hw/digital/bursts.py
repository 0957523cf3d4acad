"""OFDM symbols of random data, in the preamble's numerology."""

from dataclasses import dataclass

import numpy as np

from fdsic_calibration.sounding.ofdm import PEAK_DRAWS, demodulate, least_peaked, modulate
from fdsic_calibration.sounding.preamble import Preamble, constellation
from fdsic_common.arrays import Complex, mean_power, to_db


@dataclass(frozen=True)
class OfdmBurst:
    """Some symbols and their samples.

    Attributes:
        symbols: Shape (symbols, subcarriers), scaled as `read_burst` gives them back.
    """

    symbols: Complex
    waveform: Complex


def random_burst(
    preamble: Preamble, count: int, rng: np.random.Generator, modulation: str = "64qam"
) -> OfdmBurst:
    """Draw `count` symbols at the preamble's mean power."""
    points = constellation(modulation) * np.sqrt(mean_power(preamble.symbols))
    symbols = rng.choice(points, (count, preamble.subcarriers.size))
    samples = modulate(symbols, preamble.subcarriers, preamble.fft_size, preamble.cp_length)
    return OfdmBurst(symbols, samples.ravel())


def low_peak_waveform(
    preamble: Preamble, count: int, rng: np.random.Generator, modulation: str
) -> Complex:
    """Draw data with the preamble's power and no higher a peak, as the power limits rest on both.

    Each symbol is the least peaked of several, which leaves only a few samples to be clipped.
    """
    kept = []
    for _ in range(count):
        drawn = random_burst(preamble, PEAK_DRAWS, rng, modulation).waveform
        kept.append(least_peaked(drawn.reshape(PEAK_DRAWS, -1)))
    waveform = np.concatenate(kept)
    waveform *= np.sqrt(mean_power(preamble.waveform[preamble.cp_length :]) / mean_power(waveform))
    limit = min(float(np.abs(preamble.waveform).max()), 1.0)
    return np.asarray(waveform / np.maximum(np.abs(waveform) / limit, 1))


def read_burst(preamble: Preamble, samples: Complex) -> Complex:
    """Return each whole symbol's subcarriers, shape (symbols, subcarriers)."""
    period, early = preamble.waveform.size, preamble.cp_length // 2
    # The window opens in the middle of the prefix, clear of both neighbours.
    start = preamble.cp_length - early
    symbols = samples[: samples.size // period * period].reshape(-1, period)
    return demodulate(symbols[:, start:], preamble.subcarriers, preamble.fft_size, early)


def equalise(sent: Complex, received: Complex) -> tuple[Complex, float]:
    """Divide out one complex gain. Return the points, at unit power, and their EVM in dB."""
    rms = np.sqrt(mean_power(sent))
    points = received * np.vdot(sent, sent) / np.vdot(sent, received) / rms
    return points, to_db(mean_power(points - sent / rms))
