"""A channel's power against delay."""

import numpy as np

from fdsic_common.arrays import Complex, Real

_OVERSAMPLING = 16  # smooth enough to draw, and to find a peak between its points
_KAISER_BETA = 5.0  # sidelobes 37 dB down, for a main lobe 1.3 / bandwidth wide at -3 dB


def delay_profile(freq_hz: Real, response: Complex) -> tuple[Real, Real]:
    """Return rising delays in seconds, and |h(tau)|^2, in which a lone path peaks at its power.

    Args:
        freq_hz: Rising frequencies. Gaps, as at the carrier, are filled by interpolation.
    """
    points = round(float(np.ptp(freq_hz) / np.median(np.diff(freq_hz)))) + 1
    even_hz, step_hz = np.linspace(freq_hz[0], freq_hz[-1], points, retstep=True)
    window = np.kaiser(points, _KAISER_BETA)
    size = 1 << (_OVERSAMPLING * points - 1).bit_length()
    tapered = np.interp(even_hz, freq_hz, response) * window / window.sum()
    power = np.abs(np.fft.ifft(tapered, size, norm="forward")) ** 2
    return np.fft.fftshift(np.fft.fftfreq(size, step_hz)), np.fft.fftshift(power)


def peak_delay_s(freq_hz: Real, response: Complex) -> float:
    """Return the delay at which the profile peaks, from a parabola through its top."""
    delay_s, power = delay_profile(freq_hz, response)
    top = int(power.argmax())
    before, peak, after = power.take([top - 1, top, top + 1], mode="wrap")
    bend = 2 * peak - before - after
    return float(delay_s[top] + (delay_s[1] - delay_s[0]) * (after - before) / (2 * bend or 1))
