"""Whether the room moves enough to spoil a null, found by standing still."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from fdsic_calibration.estimation.estimator import Estimator, Reading
from fdsic_calibration.procedures.survey import change_between
from fdsic_calibration.sounding.prober import Prober
from fdsic_common.arrays import to_db
from fdsic_common.warnings import warn
from fdsic_drivers.interfaces import Codes

STILL_CAPTURES = 6
_FIRST_LOOK = 2  # of those. In a still room the rest are spared
_LAG = 4  # steps' worth of change that tracking is behind by, as found on the simulator
_APART = 3
_HORIZON = 8  # captures: a null that loses 3 dB sooner than that does not outlast its own closing


class Meter(Protocol):
    prober: Prober

    def measure(self, codes: Codes) -> Reading: ...


def drift_matters(estimator: Estimator, null: Reading) -> bool:
    """Whether the drift that the filter assumes would soon spoil this null."""
    return _HORIZON * float(estimator.filter.drift.covariance.trace().real) > null.power


def has_moved(meter: Meter, earlier: Reading, later: Reading, share: float = 1.0) -> bool:
    """Whether two readings at the same codes differ by over that share of the deeper one."""
    return _changes(meter, [earlier, later], 1)[0] > share * min(earlier.power, later.power)


def stand_still(meter: Meter, best: Reading, share: float = 1.0) -> Reading | None:
    """Hold the best reading's codes. If the room moves, warn, and return the last reading.

    Args:
        share: How much of the null's power the room must soon add, in order to count.
    """
    readings = [meter.measure(best.codes) for _ in range(_FIRST_LOOK)]
    if _HORIZON**2 * _changes(meter, readings, 1)[0] < share * min(best.power, readings[-1].power):
        return None
    readings += [meter.measure(best.codes) for _ in range(STILL_CAPTURES - _FIRST_LOOK)]
    floor = min(reading.power for reading in [best, *readings])
    # The median, since one sudden change leaves a room as still as it was.
    step = float(np.median(_changes(meter, readings, 1)))
    across = float(np.median(_changes(meter, readings, _APART)))
    if not across:
        return None
    # Over n captures the change has step n^order: order 1 is a random walk, and 2 a steady turn.
    step = max(step, across / _APART**2)
    order = max(np.log(across / step) / np.log(_APART), 1)
    if step * _HORIZON**order < share * floor:
        return None
    meter.prober.room_moves = True
    bare_db = best.cancellation_db + to_db(best.power)
    lasts = max(round((floor / step) ** (1 / order)), 1)
    warn(
        "room_moving",
        "the room is moving: with the codes held still, the channel changes by "
        f"{to_db(step) - bare_db:.0f} dB at each capture. A null of {bare_db - to_db(floor):.0f} "
        f"dB loses 3 dB in about {lasts} capture{'s' * (lasts > 1)}, and tracking can hold about "
        f"{bare_db - to_db(floor + _LAG * step):.0f} dB. Keep people and fans away from the "
        "antennas, or use `fdsic track`.",
    )
    return readings[-1]


def _changes(meter: Meter, readings: Sequence[Reading], apart: int) -> list[float]:
    """Return the power of the change between each two readings that are so far apart."""
    pairs = zip(readings, readings[apart:], strict=False)
    return [change_between(a.sounding, b.sounding, meter.prober.ramps) ** 2 for a, b in pairs]
