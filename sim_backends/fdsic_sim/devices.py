"""Sensors and a board that live in this process, with the faults that `[sim]` stages."""

import threading
from collections.abc import Sequence

import numpy as np

from fdsic_common.arrays import Complex, db_to_power, mean_power, to_db
from fdsic_common.errors import HardwareError
from fdsic_drivers.interfaces import Code
from fdsic_sim.settings import amplitude_of
from fdsic_sim.world import World

_HANG_S = 600
_RIPPLE_PERIOD_DB = 8.0  # one cycle for each gain stage of a log amplifier


class SimRadio:
    def __init__(self, world: World) -> None:
        self.world = world
        self.center_hz = world.point.center_hz
        self.sample_rate_hz = world.point.sample_rate_hz
        self.timing: str = world.sim.timing
        self.tx_gain_range_db = (world.point.tx_gain_db - 70, world.point.tx_gain_db + 20)
        self.rx_gain_range_db = (-10.0, 70.0)
        self._tx_gain_db = self.tx_gain_range_db[1]  # whatever the last user left
        self._rx_gain_db = self.rx_gain_range_db[1]
        self._waveform: Complex | None = None
        self._stopped = threading.Event()
        world.receiver.restart()

    def set_tx_gain(self, db: float) -> float:
        low_db, high_db = self.tx_gain_range_db
        self._tx_gain_db = float(np.clip(high_db + round((db - high_db) * 4) / 4, low_db, high_db))
        self.world.transmit(self._waveform, self._tx_gain_db)
        return self._tx_gain_db

    def set_rx_gain(self, db: float) -> float:
        self._rx_gain_db = float(np.clip(round(db), *self.rx_gain_range_db))
        return self._rx_gain_db

    def transmit(self, waveform: Complex) -> None:
        self._stopped.clear()
        self._waveform = np.array(waveform, complex)
        self.world.transmit(self._waveform, self._tx_gain_db)

    def capture(self, samples: int) -> Complex:
        fault = self.world.fault
        if fault == "unplugged":
            raise HardwareError("the simulated radio was unplugged")
        if fault == "timeout":
            self._stopped.wait(_HANG_S)
            raise HardwareError("the simulated radio sent no samples")
        received = self.world.receive(samples, self._rx_gain_db)
        return received[: samples // 2] if fault == "short_read" else received

    def stop(self) -> None:
        self._waveform = None
        self.world.transmit(None)
        self._stopped.set()

    def close(self) -> None:
        """Do nothing: like a Pluto, this radio would transmit on."""


class SimDetector:
    """A broadband log detector, with a source that is always on.

    Args:
        floor_dbm: By default, `detector_range_db` under what the parked board leaks.
    """

    def __init__(self, world: World, floor_dbm: float | None = None) -> None:
        self.world, sim = world, world.sim
        self._rng = np.random.default_rng([sim.seed, 24])
        self._slope = 1 + sim.detector_slope_error * self._rng.choice([-1, 1])
        self._ripple_rad = self._rng.uniform(0, 2 * np.pi)
        leakage_dbm = sim.tx_power_dbm - world.total_isolation_db(world.layout.parked)
        self._floor_dbm = leakage_dbm - sim.detector_range_db if floor_dbm is None else floor_dbm

    def power_dbm(self) -> float:
        world, sim = self.world, self.world.sim
        if world.fault in ("unplugged", "timeout"):
            raise HardwareError("the simulated detector does not answer")
        world.advance()
        residual_dbm = sim.tx_power_dbm - world.total_isolation_db()
        input_mw = db_to_power(residual_dbm) * (world.fault != "no_signal")
        input_mw += amplitude_of(sim.spur_dbm) ** 2 + db_to_power(self._floor_dbm)
        input_mw += 0 if world.far_end is None else mean_power(world.far_end)
        rise_db = to_db(input_mw) - self._floor_dbm
        ripple = np.sin(2 * np.pi * rise_db / _RIPPLE_PERIOD_DB + self._ripple_rad)
        error_db = sim.detector_ripple_db * ripple + self._rng.normal(0, sim.detector_noise_db)
        return float(self._floor_dbm + self._slope * rise_db + error_db)

    def close(self) -> None:
        """Do nothing."""


class SimBoard:
    def __init__(self, world: World) -> None:
        self.world = world

    def apply(self, codes: Sequence[Code]) -> None:
        self.world.apply(codes)

    def close(self) -> None:
        """Do nothing: the parts keep their codes."""
