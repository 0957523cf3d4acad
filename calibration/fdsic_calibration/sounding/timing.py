"""Delays: a channel's profile, the delay between two soundings, and the slips of free timing.

A free-running radio starts each capture at a random sample. The sounder lines a capture up on
its own strongest path, which may be a few samples from where the last one was.
"""

import numpy as np

from fdsic_common.arrays import Complex, Real, delay_responses

_LEAST_SLIPS = 4
_FIT_REACH = 16  # in units of 1/bandwidth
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


def slip_ramps(freq_hz: Real, slip_s: float, span_s: float = 0.0) -> Complex:
    """Return a phase ramp for each slip worth trying, shape (n_slip, n_freq).

    Args:
        slip_s: One sample, or zero under fixed timing, which leaves the one flat ramp.
        span_s: How far apart the paths lie, since any of them may be the strongest.
    """
    most = _LEAST_SLIPS + int(span_s / slip_s) if slip_s else 0
    return np.asarray(delay_responses(freq_hz, np.arange(-most, most + 1) * slip_s).T)


def align_to(reference: Complex, response: Complex, ramps: Complex) -> Complex:
    """Return the response, slipped to match another sounding of the same state."""
    return np.asarray(response * ramps[np.abs(ramps @ (response * reference.conj())).argmax()])


def fit_delay(
    freq_hz: Real, response: Complex, reference: Complex, guess_s: float = 0.0
) -> tuple[complex, float]:
    """Return g and tau for which response is nearest g exp(-j 2 pi f tau) reference."""
    cross = response * reference.conj()
    reach = min(_FIT_REACH, max(freq_hz.size // 3, 1))
    grid_s = guess_s + np.arange(-reach, reach + 0.1, 0.25) / np.ptp(freq_hz)
    first, step = delay_responses(freq_hz, np.array([grid_s[0], grid_s[1] - grid_s[0]])).T.conj()
    scores = (cross * first) @ np.vander(step, grid_s.size, increasing=True)
    best = np.abs(scores).argmax()
    rest = cross * np.exp(2j * np.pi * freq_hz * grid_s[best]) / scores[best]
    slope = np.polyfit(freq_hz, np.angle(rest), 1, w=np.sqrt(np.abs(cross)))[0]
    delay_s = float(grid_s[best] - slope / (2 * np.pi))
    gain = cross @ np.exp(2j * np.pi * freq_hz * delay_s) / np.sum(np.abs(reference) ** 2)
    return complex(gain), delay_s


def circular_correlation(period: Complex, received: Complex, upsampling: int = 1) -> Complex:
    """Return the mean of y x* at each delay, for up to one period y of a repeating signal x.

    The delays are in steps of 1 / `upsampling` samples. The mean of y, a DC offset, is left out.
    """
    spectrum = np.fft.fft(received - received.mean(), period.size) * np.fft.fft(period).conj()
    padded = np.insert(spectrum, (period.size + 1) // 2, np.zeros((upsampling - 1) * period.size))
    return np.asarray(np.fft.ifft(padded) * upsampling / period.size)


def find_rotation(period: Complex, received: Complex) -> int:
    """Return d such that `received`, up to a period of a repeating signal, is roll(period, d)."""
    return int(np.abs(circular_correlation(period, received)).argmax())
