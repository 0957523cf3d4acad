"""Faults of a radio that would pass for faults of the board: its carrier, I and Q, and AGC."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fdsic_calibration.sounding.sounder import RadioError, Sounding
from fdsic_common.arrays import Complex, mean_power, to_db

_MOST_WHOLE_TURNS = 6  # a period that are undone: 78 kHz by default, or 30 ppm at 2.45 GHz
_FAR_CANDIDATES = 8
_LEAST_SCORE = 20.0  # noise passes this at one delay and offset in 5e8
_LEAST_FOLLOWED = 0.3  # of a gain step. A PA must be driven 10 dB past saturation to pass less
_BANDS = 4


class Carrier(NamedTuple):
    """A carrier offset in turns a period, and its correlation's power over that of noise."""

    score: float
    turns: float


def find_carrier(received: Complex, waveform: Complex) -> Carrier:
    """Return the offset at which a capture of whole periods best matches the waveform, if any does.

    The turn from one period to the next gives the fraction. Each whole turn moves a period's
    spectrum Y by one bin, which Y[k] Y*[k - 1] shows whatever the delay. Only Y's phase is used,
    so a spur counts no more than any other bin.
    """
    size, steady = waveform.size, received - received.mean()
    fraction = np.angle(np.vdot(steady[:-size], steady[size:])) / (2 * np.pi)
    steady *= np.exp(-2j * np.pi * fraction / size * np.arange(steady.size))
    heard = np.exp(1j * np.angle(np.fft.fft(steady.reshape(-1, size).mean(axis=0))))
    sent = np.fft.fft(waveform)
    lagged = [np.fft.fft(each * np.roll(each, 1).conj()) for each in (heard, sent)]
    far = np.abs(np.fft.ifft(lagged[0] * lagged[1].conj())).argsort()[-_FAR_CANDIDATES:]
    wholes = (np.r_[-_MOST_WHOLE_TURNS : _MOST_WHOLE_TURNS + 1, far] + size // 2) % size - size // 2
    cross = np.fft.fftshift([np.roll(heard, -whole) * sent.conj() for whole in wholes], axes=1)
    scores = np.abs(np.fft.fft(cross, 2 * size)).max(axis=1) ** 2 / (size * mean_power(sent))
    if scores.max() < _LEAST_SCORE:
        return Carrier(0.0, 0.0)
    return Carrier(float(scores.max()), float(wholes[scores.argmax()] + fraction))


def carrier_fault(
    received: Complex, waveform: Complex, rate_hz: float, found: Carrier
) -> RadioError | None:
    """Return what is wrong if the waveform comes mirrored, or too far off to be undone."""
    # A signal of a few ADC steps may be all in I, and then matches its mirror image as well.
    if find_carrier(received.conj(), waveform).score > 2 * found.score:
        return RadioError(
            "mirrored_spectrum",
            "the spectrum is mirrored: Q has the wrong sign, or I and Q are exchanged, in the "
            "transmitter or the receiver. Correct the driver, or the mixer's sideband.",
        )
    if abs(found.turns) <= _MOST_WHOLE_TURNS + 0.5:
        return None
    offset_hz = found.turns * rate_hz / waveform.size
    return RadioError(
        "carrier_offset",
        f"the carriers of TX and RX are {abs(offset_hz) / 1e6:.3f} MHz apart: the signal arrives "
        f"that far {'above' if offset_hz > 0 else 'below'} the receiver's frequency. Give both "
        "one frequency and one reference clock.",
    )


def holds_gain(
    sound: Callable[[], Sounding],
    set_gain: Callable[[float], float],
    now_db: float,
    next_db: float,
    most_creep_db: float,
) -> bool:
    """Step a gain and put it back. Say whether the level followed the step, and then stayed."""
    before = sound()
    step_db = set_gain(next_db) - now_db
    first, second, last = sound(), sound(), sound()
    set_gain(now_db)
    creep_db = gain_change_db(first, last)
    is_creeping = abs(creep_db) > most_creep_db and gain_change_db(first, second) * creep_db >= 0
    return not is_creeping and (level_db(last) - level_db(before)) / step_db > _LEAST_FOLLOWED


def level_db(sounding: Sounding) -> float:
    return to_db(mean_power(sounding.response))


def gain_change_db(first: Sounding, second: Sounding) -> float:
    """Return the change of level if the whole band shares it, as it does not when a room moves."""
    bands = (np.array_split(each.response, _BANDS) for each in (first, second))
    changes_db = [
        to_db(mean_power(b)) - to_db(mean_power(a)) for a, b in zip(*bands, strict=True) if a.size
    ]
    mean_db = float(np.mean(changes_db))
    return mean_db if np.ptp(changes_db) < abs(mean_db) / 4 else 0.0
