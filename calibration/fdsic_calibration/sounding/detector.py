"""Sounding with a power detector: the response is one value, the root of the power in mW."""

import math
from collections.abc import Callable

import numpy as np

from fdsic_calibration.sounding.sounder import Abilities, NoSignalError, Sounding
from fdsic_common.arrays import db_to_amplitude, db_to_power

_REPEATS, _NOISY_REPEATS = 3, 6
_NOISY_DB = 0.15  # more than this is worth knowing well
_LEAST_NOISE_DB = 0.03  # a few readings may agree by chance, or share one step of an ADC
_LEAST_OVER_FLOOR_DB = 3.0


class DetectorSounder:
    """A Sounder made of any function that reads a power in dBm. The source is the user's.

    The floor is never subtracted. It only adds to a reading, so it cannot flatter a depth.

    Args:
        floor_dbm: What it reads with the source off, if that is known. Otherwise the floor may be
            as high as the least reading so far.
    """

    abilities = Abilities(phase=False, gain=False, own_signal=False)
    slip_s = tx_gain_db = tx_ceiling_db = rx_gain_db = 0.0
    rx_gain_range_db = (0.0, 0.0)

    def __init__(
        self, power_dbm: Callable[[], float], bandwidth_hz: float, floor_dbm: float | None = None
    ) -> None:
        self._power_dbm, self._noise_db = power_dbm, _LEAST_NOISE_DB
        self._floor_dbm = self._stated_dbm = math.inf if floor_dbm is None else floor_dbm
        self.freq_hz, self.bandwidth_hz = np.zeros(1), bandwidth_hz
        self.captures = 0

    def start(self) -> None:
        """Find the noise from repeats."""
        stated_dbm, levels_dbm = self._stated_dbm, [self._read() for _ in range(_REPEATS)]
        if np.std(levels_dbm, ddof=1) > _NOISY_DB:
            levels_dbm += [self._read() for _ in range(_NOISY_REPEATS - _REPEATS)]
        self._noise_db = max(float(np.std(levels_dbm, ddof=1)), _LEAST_NOISE_DB)
        if max(levels_dbm) < stated_dbm + _LEAST_OVER_FLOOR_DB < math.inf:
            raise NoSignalError(
                f"no signal at the detector: it reads {max(levels_dbm):.1f} dBm, and its floor is "
                f"{stated_dbm:g} dBm. Switch your source on, and check the RF cables."
            )

    def set_tx_gain(self, db: float) -> float:
        return 0.0

    def set_rx_gain(self, db: float) -> float:
        return 0.0

    def measure(self, most_captures: float = math.inf) -> Sounding:
        amplitude = np.full(1, db_to_amplitude(self._read()))
        noise = (amplitude * self._noise_db * math.log(10) / 20) ** 2
        return Sounding(amplitude.astype(complex), noise, floor=db_to_power(self._floor_dbm))

    def _read(self) -> float:
        self.captures += 1
        level_dbm = self._power_dbm()
        self._floor_dbm = min(self._floor_dbm, level_dbm)
        return level_dbm
