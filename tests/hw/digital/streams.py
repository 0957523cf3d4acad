"""Streams with a known truth, made without the code under test. The noise has unit power."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from fdsic_common.arrays import complex_normal, db_to_amplitude, mean_power, to_db

TRAFFIC = ("ofdm", "single carrier", "bursts")


def traffic(rng, kind, samples):
    """Return a signal that has unit power while it is on."""
    if kind == "single carrier":  # QPSK at two samples a symbol, root raised cosine of 0.35
        pulses = np.zeros(samples, complex)
        pulses[::2] = 1j ** rng.integers(4, size=pulses[::2].size)
        edge = np.clip((np.abs(fft.fftfreq(samples)) * 2 - 0.325) / 0.35, 0, 1)
        signal = fft.ifft(fft.fft(pulses) * np.cos(np.pi / 2 * edge))
        return signal / signal.std()
    # 16QAM on 52 of 64 subcarriers, with a prefix of 16, behind a radio's interpolation filter
    points = rng.choice([-3.0, -1, 1, 3], (samples // 80 + 1, 128)).view(complex)
    symbols = fft.ifft(points * np.isin(np.abs(fft.fftfreq(64, 1 / 64)), range(1, 27)))
    signal = np.hstack([symbols[:, -16:], symbols]).ravel()[:samples]
    signal /= signal.std()
    if kind == "bursts":
        lengths = rng.integers(2000, 20_000, samples // 2000 + 1)
        signal *= np.repeat(np.arange(lengths.size) % 2 == 0, lengths)[:samples]
    edge = np.clip((np.abs(fft.fftfreq(samples)) - 0.42) / 0.06, 0, 1)
    return fft.ifft(fft.fft(signal) * np.cos(np.pi / 2 * edge) ** 2)


@dataclass(frozen=True)
class Stream:
    tx: np.ndarray
    rx: np.ndarray
    far_end: np.ndarray
    pa_output: np.ndarray
    lag: float

    def floor_rise_db(self, clean, start):
        """Return what is left beside the far end, over the noise, while TX arrives."""
        on = np.roll(np.abs(self.tx) > 0.01, round(self.lag))[start:]
        return to_db(mean_power((clean - self.far_end)[start:][on]))

    def least_rise_db(self):
        """Return the same for the best 64 taps at the end, given the PA's output and no far end."""
        n = np.flatnonzero(np.roll(np.abs(self.tx) > 0.01, round(self.lag)))[-16384:]
        sent = self.pa_output.take(n[:, None] - round(self.lag) - np.arange(-24, 40), mode="wrap")
        heard = (self.rx - self.far_end)[n]
        taps = np.linalg.solve(sent.conj().T @ sent, sent.conj().T @ heard)
        return to_db(mean_power(heard - sent @ taps))


def stream(
    seed, kind="ofdm", samples=2**18, *, lag=None, far_end_db=20, turn_deg=0, change_at=None
):
    """Return leakage 45 dB over the noise, through a PA with its noise at -50 dBc.

    Args:
        turn_deg: How far each of the four paths turns in a million samples, either way.
        change_at: Where a path is added, 20 dB under the leakage.
    """
    rng, n = np.random.default_rng(seed), np.arange(samples)
    lag = rng.uniform(32, 4096) if lag is None else lag
    tx = traffic(rng, kind, samples)
    drive = tx + 0.01j * tx.conj()
    sent = drive * (1 - (0.02 - 0.01j) * np.abs(drive) ** 2 + 0.0005 * np.abs(drive) ** 4)
    spectrum = fft.fft(sent + db_to_amplitude(-50) * complex_normal(rng, samples))

    def path(later):
        delay = np.exp(-2j * np.pi * (fft.fftfreq(samples) * (lag + later) + rng.random()))
        return fft.ifft(spectrum * delay)

    turn = np.deg2rad(turn_deg) * 1e-6 * n
    leakage = sum(
        gain * path(later) * np.exp(1j * rng.choice([-1, 1]) * turn)
        for gain, later in zip([1, 0.6, 0.3, 0.1], [0, *rng.uniform(0.5, 10, 3)], strict=True)
    )
    leakage /= np.sqrt(mean_power(leakage) / mean_power(tx))
    if change_at is not None:
        leakage += 0.1 * path(rng.uniform(0, 10)) * (n >= change_at)
    far_end = db_to_amplitude(far_end_db) * traffic(rng, kind.replace("bursts", "ofdm"), samples)
    rx = db_to_amplitude(45) * leakage + far_end + complex_normal(rng, samples)
    return Stream(tx.astype(np.complex64), rx.astype(np.complex64), far_end, sent, lag)


def in_blocks(canceller, tx, rx, size=32768):
    blocks = range(0, rx.size, size)
    return np.concatenate([canceller.cancel(tx[n : n + size], rx[n : n + size]) for n in blocks])
