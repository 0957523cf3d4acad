"""What a network analyser sees between the PA's output and the receiver's input."""

import numpy as np

from fdsic_common.arrays import Complex, Real, complex_normal, db_to_amplitude
from fdsic_sim.emulators.clock import Clock
from fdsic_sim.world import World

_CABLE_DELAY_S = 12e-9
_CABLE_LOSS_DB = 1.2
_TRACE_NOISE = 3e-4  # about 0.002 dB and 0.01 degrees rms
_DRIFT_DEG_PER_SWEEP = 0.005
_RANDOM_STREAM = 21


class S21Receiver:
    """Two uncalibrated cables and a receiver, with trace noise and a phase that drifts.

    Args:
        crosstalk_db: What leaks from port 1 to port 2 inside the analyser.
    """

    def __init__(self, world: World, crosstalk_db: float) -> None:
        self._world, self._clock = world, Clock(world)
        self._rng = np.random.default_rng([world.sim.seed, _RANDOM_STREAM])
        self._phase_rad = self._rng.uniform(0, 2 * np.pi)
        self._crosstalk = db_to_amplitude(crosstalk_db) * np.exp(2j * np.pi * self._rng.random())

    def sweep(
        self, freq_hz: Real, floor_db: float, sweep_s: float, source_on: bool = True
    ) -> Complex:
        """Return S21 at absolute frequencies, with noise of `floor_db` in each point."""
        world, rng = self._world, self._rng
        self._clock.catch_up()
        world.advance()
        self._phase_rad += np.deg2rad(_DRIFT_DEG_PER_SWEEP) * rng.standard_normal()
        offsets_hz = freq_hz - world.point.center_hz
        lag_rad = 2 * np.pi * offsets_hz * _CABLE_DELAY_S + self._phase_rad
        world.wait(sweep_s)
        s21 = world.response(offsets_hz) * db_to_amplitude(-_CABLE_LOSS_DB) * np.exp(-1j * lag_rad)
        s21 = source_on * (s21 * (world.fault != "no_signal") + self._crosstalk)
        s21 *= 1 + _TRACE_NOISE * complex_normal(rng, s21.size)
        return np.asarray(s21 + db_to_amplitude(floor_db) * complex_normal(rng, s21.size))
