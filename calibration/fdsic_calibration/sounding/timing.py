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
# How far a sounding may lie from the line, as a share of the loudest one.
_OFF_PLANE_STD = 0.005  # the delay that a state adds takes it out of the plane of parked and v
_OFF_LINE_STD = 0.1  # the radio's jitter moves it within that plane, by up to a few degrees
_BANDS = 16
_PHASE_STEPS = 5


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


def align_slips(parked: Complex, soundings: Complex, ramps: Complex, coherent: bool) -> Complex:
    """Return soundings, (n, n_freq), each times the one of the ramps that puts it on the line.

    With the other taps parked, each sounding of a tap is y_k = parked - c_k v, for its response v
    and some complex c_k. All therefore lie on one complex line through the parked channel.
    """
    if len(ramps) == 1:
        return soundings
    # A receiver that compresses puts ripple on each sounding, which would drown the test. So the
    # radio's latency is taken out, and neighbouring frequencies are added up.
    unturn, firsts = (
        np.exp(-1j * np.angle(parked)),
        np.arange(0, parked.size, parked.size // _BANDS + 1),
    )
    slipped = np.add.reduceat(soundings[:, None] * (ramps * unturn), firsts, axis=-1)
    parked, others = np.add.reduceat(parked * unturn, firsts), slipped[1:]
    changes = energies(others - parked)
    costs = []
    for first in slipped[0]:
        plane = np.linalg.qr(np.column_stack([first - parked, parked]))[0].conj()
        cost = (energies(others) - energies(others @ plane)) / _OFF_PLANE_STD**2
        if coherent:
            off_line = changes - np.abs((others - parked) @ plane[:, 0]) ** 2
            cost += off_line / _OFF_LINE_STD**2
        # A tap that does nothing fits any line, so the least change breaks the tie.
        costs.append(cost + (changes if coherent else 0))
    best = int(np.min(costs, axis=2).sum(axis=1).argmin())
    return np.asarray(soundings * ramps[[best, *costs[best].argmin(axis=1)]])


def align_phases(parked: Complex, soundings: Complex) -> Complex:
    """Turn three or more soundings, each of unknown phase, onto the line.

    Write y_k = a_k parked + b_k u, with u the one other shape that they share. On the line,
    a_k + kappa b_k = 1 for one complex kappa. Whatever the phases, |a_k + kappa b_k| = 1, which
    is a circle for each sounding. They meet in kappa, as in phase-shifting interferometry.
    """
    a = soundings @ parked.conj() / np.vdot(parked, parked)
    b = np.linalg.svd(soundings - np.outer(a, parked), full_matrices=False)[0][:, 0]
    # Squared out, the circles are linear in Re kappa, Im kappa and |kappa|^2.
    cross = 2 * a.conj() * b
    terms = np.column_stack([cross.real, -cross.imag, np.abs(b) ** 2])
    kappa = complex(*np.linalg.lstsq(terms, 1 - np.abs(a) ** 2, rcond=None)[0][:2])
    for _ in range(_PHASE_STEPS):  # Gauss-Newton, now with the third tied to the other two
        turns = np.exp(-1j * np.angle(a + kappa * b))
        slopes = np.column_stack([(turns * b).real, -(turns * b).imag])
        kappa += complex(*np.linalg.lstsq(slopes, 1 - np.abs(a + kappa * b), rcond=None)[0])
    return np.asarray(soundings * np.exp(-1j * np.angle(a + kappa * b))[:, None])


def off_line_share(parked: Complex, soundings: Complex) -> float:
    """Return the largest distance from the best line, over the size of the loudest sounding."""
    changes = soundings - parked
    line = np.linalg.svd(changes, full_matrices=False)[2][0]
    off_line = energies(changes - np.outer(changes @ line.conj(), line))
    return float(np.sqrt(off_line.max() / energies(np.vstack([parked, soundings])).max()))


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


def energies(rows: Complex) -> Real:
    """Return the sum of |x|^2 along the last axis."""
    parts = np.ascontiguousarray(rows).view(float)
    return np.asarray(np.einsum("...i,...i", parts, parts))
