"""OFDM data in the preamble's numerology: our own, and that of a simulated far end."""

from typing import NamedTuple

import numpy as np

from fdsic_calibration.sounding.preamble import (
    PEAK_DRAWS,
    Preamble,
    constellation,
    demodulate,
    least_peaked,
    modulate,
)
from fdsic_calibration.sounding.timing import find_rotation
from fdsic_common.arrays import Complex, mean_power, to_db
from fdsic_hw.digital.canceller import Canceller


def random_burst(
    preamble: Preamble, count: int, rng: np.random.Generator, modulation: str = "64qam"
) -> Complex:
    """Return the samples of `count` random symbols at the preamble's mean power."""
    points = constellation(modulation) * np.sqrt(mean_power(preamble.symbols))
    symbols = rng.choice(points, (count, preamble.subcarriers.size))
    return modulate(symbols, preamble.subcarriers, preamble.fft_size, preamble.cp_length).ravel()


def low_peak_waveform(
    preamble: Preamble, count: int, rng: np.random.Generator, modulation: str
) -> Complex:
    """Draw data with the preamble's power and no higher a peak, as the power limits rest on both.

    Each symbol is the least peaked of several, which leaves only a few samples to be clipped.
    """
    drawn = (random_burst(preamble, PEAK_DRAWS, rng, modulation) for _ in range(count))
    waveform = np.concatenate([least_peaked(each.reshape(PEAK_DRAWS, -1)) for each in drawn])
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


class Reception(NamedTuple):
    """The far end's symbols as received, at unit power, and their error vector magnitude."""

    points: Complex
    evm_db: float


def receive_burst(preamble: Preamble, burst: Complex, samples: Complex) -> Reception:
    """Synchronise to one period of a known burst that repeats, and demodulate it."""
    aligned = np.roll(samples - samples.mean(), -find_rotation(burst, samples))
    sent, received = read_burst(preamble, burst), read_burst(preamble, aligned)
    sent /= np.sqrt(mean_power(sent))
    points = received * np.vdot(sent, sent) / np.vdot(sent, received)  # one complex gain
    return Reception(points, to_db(mean_power(points - sent)))


def cancel_again(canceller: Canceller, tx: Complex, samples: Complex) -> Complex:
    """Cancel a later capture of the same period, whose start and common phase may be new."""
    # What drifted within the first capture says nothing of a later one.
    predicted = canceller.without_drift().predict(np.tile(tx, 3), range(tx.size, 2 * tx.size))
    predicted = np.roll(predicted - predicted.mean(), find_rotation(predicted, samples))
    turn = np.exp(1j * np.angle(np.vdot(predicted, samples)))
    return np.asarray(samples - turn * predicted)
