"""A user's own radio program over the simulated board, with a far end, as fdsic hears it."""

import numpy as np

from fdsic_common.arrays import Complex, db_to_amplitude, mean_power, to_db
from fdsic_common.errors import HardwareError
from fdsic_sim.world import World

_FFT_SIZE, _CP_LENGTH = 512, 36
_SAMPLES_A_SYMBOL, _ROLL_OFF = 1.05, 0.22  # the first in 1/bandwidth; the second is UMTS's
_BURST_SAMPLES = (1000, 8000)  # of a packet, and of a gap
_MOST_LAG = 3900  # the receiver's own latency comes on top
_GAIN_SPREAD_DB = 3.0
_STREAM = 40


class SimListener:
    def __init__(self, world: World) -> None:
        self.world = world
        self.center_hz, self.sample_rate_hz = world.point.center_hz, world.point.sample_rate_hz
        self._rng = np.random.default_rng([world.sim.seed, _STREAM])
        self.restart()

    def restart(self) -> None:
        """Start the program anew, with another gain, LO phase and lag."""
        sim, band_hz = self.world.sim, np.linspace(-0.5, 0.5) * self.world.point.bandwidth_hz
        bare_dbm = sim.tx_power_dbm + to_db(mean_power(self.world.bare_response(band_hz)))
        self.gain_db = sim.full_scale_dbm + sim.leakage_dbfs - bare_dbm
        self.gain_db -= self._rng.uniform(0, _GAIN_SPREAD_DB)
        self.lag = int(self._rng.integers(_MOST_LAG))
        self.world.receiver.restart()

    def listen(self, samples: int) -> tuple[Complex, Complex]:
        world, sim = self.world, self.world.sim
        if world.fault == "unplugged":
            raise HardwareError("the simulated radio was unplugged")
        if world.captures == sim.restart_at_capture:
            self.restart()
        is_idle = world.captures in range(*sim.idle_captures)
        sent = self._traffic(samples) * world.point.rms * (not is_idle)
        if sim.far_end_dbm is not None:
            world.far_end = self._traffic(samples) * db_to_amplitude(sim.far_end_dbm)
        world.transmit(np.roll(sent, self.lag), world.point.tx_gain_db)
        return sent, world.receive(samples, self.gain_db, start=0)

    def close(self) -> None:
        """Do nothing: the program runs on."""

    def _traffic(self, samples: int) -> Complex:
        """Return 16-QAM across the bench's band, of power 1 while it is on."""
        rng, kind = self._rng, self.world.sim.traffic
        band = self.world.point.bandwidth_hz / self.sample_rate_hz

        def symbols(*shape: int) -> Complex:
            return np.asarray((2 * rng.integers(4, size=(*shape, 2)) - 3) @ [1, 1j])

        if kind == "single_carrier":  # with root-raised-cosine pulses
            count = round(samples * band / _SAMPLES_A_SYMBOL)
            bins = np.rint(np.fft.fftfreq(samples) * samples).astype(int)
            edge = np.clip((np.abs(bins) / count - 0.5) / _ROLL_OFF + 0.5, 0, 1)
            signal = np.fft.ifft(
                np.fft.fft(symbols(count))[bins % count] * np.cos(np.pi / 2 * edge)
            )
        else:
            used = np.abs(np.fft.fftfreq(_FFT_SIZE)) <= band / 2
            bodies = np.fft.ifft(symbols(samples // _FFT_SIZE + 1, _FFT_SIZE) * used)
            signal = np.hstack([bodies[:, -_CP_LENGTH:], bodies]).ravel()[:samples]
        signal /= mean_power(signal) ** 0.5
        if kind == "bursts":
            lengths = rng.integers(*_BURST_SAMPLES, samples // _BURST_SAMPLES[0] + 1)
            signal *= np.repeat((np.arange(lengths.size) + rng.integers(2)) % 2, lengths)[:samples]
        return np.asarray(signal)
