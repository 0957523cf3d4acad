"""What a bad day does to the room and to a capture. Each trouble draws from a stream of its own."""

import numpy as np

from fdsic_common.arrays import Complex, Real, complex_normal, delay_responses, mean_power
from fdsic_sim.settings import SimSettings, amplitude_of

_LIGHT_M_PER_S = 299_792_458
_ECHO_NS = (15, 60)  # something from 2 to 9 m away
_LONG_ECHO_NS = (100, 600)  # the walls of a hall
_LONG_ECHOES = 6
_WANDER_S = 0.01  # the time for which `echo_wander_deg` is quoted: the usual gap between captures
_BURST_S = (30e-6, 2e-3)  # Wi-Fi frames, from an acknowledgement to an aggregate
_BURST_WIDTH_HZ = 16.6e6
_DROPPED_SAMPLES = (1, 4096)  # from a slipped sample to a lost USB transfer
_LOOP_WIDTH_HZ = 100e3  # of a synthesiser's PLL, beyond which its phase noise falls
_FIRST_STREAM = 30


class Echoes:
    """One echo that moves at a steady speed or at random, and long ones that stand still.

    Their levels are against `channel`, the room's own response across the band.
    """

    def __init__(self, sim: SimSettings, center_hz: float, channel: Complex) -> None:
        rng = np.random.default_rng([sim.seed, _FIRST_STREAM])
        delays_ns = np.append(rng.uniform(*_ECHO_NS), rng.uniform(*_LONG_ECHO_NS, _LONG_ECHOES))
        long = amplitude_of(sim.long_echo_db) / np.sqrt(_LONG_ECHOES)
        sizes = np.array([amplitude_of(sim.echo_db), *[long] * _LONG_ECHOES])
        gains = sizes * np.sqrt(mean_power(channel)) * np.exp(2j * np.pi * rng.random(sizes.size))
        doppler_hz = np.zeros(sizes.size)
        doppler_hz[0] = 2 * sim.echo_speed_m_per_s * center_hz / _LIGHT_M_PER_S
        self._rng, self._is_moving = rng, sim.echo_db is not None
        self._wander_rad = np.deg2rad(sim.echo_wander_deg)
        on = sizes > 0
        self._delays_s, self._gains, self._doppler_hz = (
            delays_ns[on] * 1e-9,
            gains[on],
            doppler_hz[on],
        )

    def wander(self, seconds: float) -> None:
        """Take the moving echo's phase on a random walk."""
        if self._is_moving and self._wander_rad:
            turn_rad = self._wander_rad * np.sqrt(seconds / _WANDER_S) * self._rng.standard_normal()
            self._gains[0] *= np.exp(1j * turn_rad)

    def response(self, freq_hz: Real, time_s: float) -> Complex | float:
        if not self._gains.size:
            return 0.0
        gains = self._gains * np.exp(2j * np.pi * self._doppler_hz * time_s)
        return np.asarray(delay_responses(freq_hz, self._delays_s) @ gains)


class CaptureTroubles:
    """Other signals, the oscillators' wander, and lost samples."""

    def __init__(self, sim: SimSettings) -> None:
        self._sim = sim
        self._drops, self._bursts, self._oscillator, self._starts = (
            np.random.default_rng([sim.seed, _FIRST_STREAM + stream]) for stream in (1, 2, 3, 4)
        )
        self._spur_rad = self._oscillator.uniform(0, 2 * np.pi)

    def late_samples(self, capture: int) -> int:
        """Return how long after its time this capture starts. The first is number 0."""
        sim = self._sim
        is_staged = sim.fault == "late_capture" and capture == sim.fault_at_capture
        return sim.late_samples if self._starts.random() < sim.late_rate or is_staged else 0

    def dropped(self, samples: int) -> slice:
        """Return which samples of the stream the next capture loses. Later ones move up."""
        rng = self._drops
        if rng.random() >= self._sim.drop_rate:
            return slice(0, 0)
        first = int(rng.integers(samples))
        return slice(first, first + round(_log_uniform(rng, *_DROPPED_SAMPLES)))

    def impair(self, signal: Complex, tick: int, rate_hz: float) -> Complex:
        """Return the transmitter's signal as received from sample `tick` of the radio's clock."""
        sim, samples = self._sim, signal.size
        if sim.carrier_offset_hz:
            signal = signal * _tone(sim.carrier_offset_hz / rate_hz, tick, samples)
        if sim.phase_noise_deg:
            shape = 1 / (1 + 1j * np.fft.fftfreq(samples, 1 / rate_hz) / _LOOP_WIDTH_HZ)
            wander_deg = sim.phase_noise_deg * np.sqrt(2) * _noise(self._oscillator, shape).real
            signal = signal * np.exp(1j * np.deg2rad(wander_deg))
        if (spur := amplitude_of(sim.spur_dbm)) and abs(sim.spur_hz) < rate_hz / 2:
            tone = _tone(sim.spur_hz / rate_hz, tick, samples)
            signal = signal + spur * np.exp(1j * self._spur_rad) * tone
        if (burst := amplitude_of(sim.burst_dbm)) and self._bursts.random() < sim.burst_rate:
            signal = signal + burst * self._burst(samples, rate_hz)
        return signal

    def _burst(self, samples: int, rate_hz: float) -> Complex:
        """Return a frame of unit power that overlaps the capture."""
        rng = self._bursts
        length = max(round(_log_uniform(rng, *_BURST_S) * rate_hz), 1)
        into_frame = np.arange(samples) - rng.integers(1 - length, samples)
        band = np.abs(np.fft.fftfreq(samples, 1 / rate_hz)) <= _BURST_WIDTH_HZ / 2
        return np.asarray(_noise(rng, band) * ((into_frame >= 0) & (into_frame < length)))


def _tone(cycles_per_sample: float, tick: int, samples: int) -> Complex:
    cycles = cycles_per_sample * tick % 1 + cycles_per_sample * np.arange(samples)
    return np.asarray(np.exp(2j * np.pi * cycles))


def _noise(rng: np.random.Generator, shape: Complex) -> Complex:
    """Return Gaussian samples of unit power whose spectrum has this shape."""
    spectrum = shape * complex_normal(rng, shape.size)
    return np.asarray(np.fft.ifft(spectrum, norm="ortho") / np.sqrt(mean_power(shape)))


def _log_uniform(rng: np.random.Generator, least: float, most: float) -> float:
    return float(np.exp(rng.uniform(np.log(least), np.log(most))))
