"""Synthetic captures with a known noise floor, made without the code under test."""

import numpy as np

from fdsic_common.arrays import complex_normal, delay_responses, mean_power, to_db

_SPARE = 8192


def band_limited(rng, samples, oversampling):
    keep = np.abs(np.fft.fftfreq(samples)) <= 0.5 / oversampling
    signal = np.fft.ifft(complex_normal(rng, samples) * keep)
    return signal / signal.std()


def through_paths(signal, delays, gains):
    response = delay_responses(np.fft.fftfreq(signal.size), delays) @ np.asarray(gains)
    return np.fft.ifft(np.fft.fft(signal) * response)


def capture(
    samples=3000,
    *,
    oversampling=4,
    delay=7.3,
    echo=4.6,
    snr_db=55,
    pa=-0.02 + 0.01j,
    image=0.004,
    receiver=0.0,
    seed=0,
):
    """Return TX and RX, each of about unit power. Neither wraps round at its ends."""
    rng = np.random.default_rng(seed)
    tx = band_limited(rng, samples + 2 * _SPARE, oversampling)
    drive = tx + image * tx.conj()
    rx = through_paths(drive + pa * drive * np.abs(drive) ** 2, [delay, delay + echo], [1j, 0.3])
    rx /= rx.std()
    rx += receiver * rx * np.abs(rx) ** 2 + 10 ** (-snr_db / 20) * complex_normal(rng, rx.size)
    return tx[_SPARE:-_SPARE], rx[_SPARE:-_SPARE]


def depth_db(rx, residual):
    return to_db(np.var(rx) / mean_power(residual))
