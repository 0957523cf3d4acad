"""A radio and a board that live in this process, with the faults that `[sim]` stages."""

import threading
from collections.abc import Sequence

import numpy as np

from fdsic_common.arrays import Complex
from fdsic_common.errors import HardwareError
from fdsic_drivers.interfaces import Code
from fdsic_sim.world import World

_HANG_S = 600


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


class SimBoard:
    def __init__(self, world: World) -> None:
        self.world = world

    def apply(self, codes: Sequence[Code]) -> None:
        self.world.apply(codes)

    def close(self) -> None:
        """Do nothing: the parts keep their codes."""
