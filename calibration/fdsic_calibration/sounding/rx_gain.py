"""Finding the RX gain at which a signal fills the ADC as far as is wanted."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fdsic_calibration.sounding.sounder import CLIP_LEVEL
from fdsic_common.arrays import Complex, to_db
from fdsic_drivers.interfaces import Radio

BACK_OFF_DB = 12.0
"""How far a gain that clips is lowered. A clipped capture does not say by how much it clips."""
_TOLERANCE_DB = 5.0  # under one bit of the ADC
_LARGEST_STEP_DB = 35.0  # a signal that seems weaker is in the ADC's last bits, and ill measured
_TRIES = 8


@dataclass(frozen=True)
class Capture:
    """Samples at full scale 1, and the RX gain that they were taken at."""

    samples: Complex
    rx_gain_db: float

    @property
    def peak(self) -> float:
        """The largest I or Q sample."""
        return float(np.abs(self.samples.view(float)).max())

    @property
    def swing(self) -> float:
        """The same without the DC offset: what more RX gain would enlarge."""
        return float(np.abs((self.samples - self.samples.mean()).view(float)).max())

    @property
    def clipped(self) -> bool:
        return self.peak >= CLIP_LEVEL


def gain_step_db(swing_dbfs: float, wanted_dbfs: float) -> float:
    return min(wanted_dbfs - swing_dbfs, _LARGEST_STEP_DB)


def range_rx_gain(
    radio: Radio, capture: Callable[[], Complex], wanted_dbfs: float, first_db: float
) -> Capture:
    """Move the RX gain from `first_db` until the signal peaks near a level, or its range ends.

    Return the last capture, at the gain that stays set.
    """
    low_db, high_db = radio.rx_gain_range_db
    request_db = float(np.clip(round(first_db), low_db, high_db))
    for _ in range(_TRIES):
        gain_db = radio.set_rx_gain(request_db)
        taken = Capture(capture(), gain_db)
        step_db = gain_step_db(to_db(taken.swing**2), wanted_dbfs)
        if taken.clipped:
            step_db, high_db = min(step_db, -BACK_OFF_DB), max(gain_db - BACK_OFF_DB, low_db)
        last_db, request_db = request_db, float(np.clip(round(gain_db + step_db), low_db, high_db))
        if abs(step_db) < _TOLERANCE_DB or request_db == last_db:
            break
    return taken
