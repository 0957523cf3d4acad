"""Whether the radio holds its phase and the room stands still, found by repeating a reading."""

from collections.abc import Sequence

import numpy as np

from fdsic_calibration.metering.meter import Meter
from fdsic_calibration.metering.reading import Reading
from fdsic_calibration.sounding.timing import align_to
from fdsic_common.arrays import Complex, Real, to_db
from fdsic_common.warnings import warn

PHASE_CAPTURES = 4
_MOST_JITTER_DEG = 12.0  # a step's rms: twice what the filter's worst phase noise gives
_MOST_SLOPE_DEG = 1.5  # a steady step, which no random walk of the filter's follows
_STEADY = 2.0  # a step is steady if its mean is this many times its scatter
_LATE_LIKENESS = 0.8  # a sample's delay leaves 0.5 in the default band

HORIZON = 8
"""Captures. A null that loses 3 dB sooner than this does not outlast its own measurement."""
_STILL_CAPTURES = 6
_FIRST_LOOK = 2  # of those. In a still room the rest are spared
_APART = 3
_TRACKING_LAG = 4  # steps' worth of change that tracking is behind by, as found on the simulator


def phase_steps_deg(readings: Sequence[Reading], ramps: Complex) -> Real:
    """Return how far each reading is turned from the one before. All are of one state."""
    first = readings[0].response
    overlaps = [np.vdot(first, align_to(first, each.response, ramps)) for each in readings]
    return np.asarray(np.rad2deg(np.diff(np.unwrap(np.angle(overlaps)))))


def holds_phase(meter: Meter, latest: Reading) -> bool:
    """Repeat the latest reading a few times, and warn if its phase does not hold."""
    readings = [latest, *(meter.read(latest.codes) for _ in range(PHASE_CAPTURES))]
    steps_deg = phase_steps_deg(_without_late(readings, meter.ramps), meter.ramps)
    rms_deg = float(np.sqrt(np.mean(steps_deg**2)))
    sliding = abs(steps_deg.mean()) > max(_MOST_SLOPE_DEG, _STEADY * steps_deg.std())
    if rms_deg < _MOST_JITTER_DEG and not sliding:
        return True
    offsets_hz = np.array([abs(reading.raw.carrier_offset_hz) for reading in readings])
    by = f" by {offsets_hz.mean():.0f} Hz" * bool(offsets_hz.mean() > _STEADY * offsets_hz.std())
    warn(
        "incoherent_radio",
        f"the phase from TX to RX moves by {rms_deg:.0f} degrees from one capture to the next, so "
        f"the two carriers differ{by}. Each capture's phase is estimated, which can cost depth. "
        "Give TX and RX one reference clock and one frequency.",
    )
    return False


def _without_late(readings: Sequence[Reading], ramps: Complex) -> list[Reading]:
    """Leave out the one reading whose shape differs from the others', if there is one."""
    responses = np.array([align_to(readings[0].response, r.response, ramps) for r in readings])
    likeness = np.median(np.abs(responses @ responses.conj().T), axis=1)
    late = likeness.argmin() if likeness.min() < _LATE_LIKENESS * np.median(likeness) else None
    return [reading for index, reading in enumerate(readings) if index != late]


def has_moved(meter: Meter, earlier: Reading, later: Reading, share: float = 1.0) -> bool:
    """Whether two readings at the same codes differ by over that share of the deeper one."""
    return meter.change(earlier, later) ** 2 > share * min(earlier.power, later.power)


def measure_drift(meter: Meter, null: Reading, share: float = 1.0) -> Reading | None:
    """Hold a null's codes, if captures can be spared, and warn if the room moves.

    Return the last reading, if there is any.

    Args:
        share: How much of the null's power the room must soon add, in order to count.
    """
    if meter.room_moves or meter.spare <= _STILL_CAPTURES:
        return None
    readings = [meter.read(null.codes) for _ in range(_FIRST_LOOK)]
    if HORIZON**2 * _changes(meter, readings, 1) < share * min(null.power, readings[-1].power):
        return readings[-1]
    readings += [meter.read(null.codes) for _ in range(_STILL_CAPTURES - _FIRST_LOOK)]
    floor = min(reading.power for reading in [null, *readings])
    if not (across := _changes(meter, readings, _APART)):
        return readings[-1]
    # Over n captures the change has step n^order: order 1 is a random walk, and 2 a steady turn.
    step = max(_changes(meter, readings, 1), across / _APART**2)
    order = max(np.log(across / step) / np.log(_APART), 1)
    if step * HORIZON**order >= share * floor:
        reference_db = to_db(meter.reference.power)
        meter.trackable_db = reference_db - to_db(floor + _TRACKING_LAG * step)
        lasts = max(round((floor / step) ** (1 / order)), 1)
        warn(
            "room_moving",
            "the room is moving: with the codes held still, the channel changes by "
            f"{to_db(step) - reference_db:.0f} dB at each capture. A null of "
            f"{reference_db - to_db(floor):.0f} dB loses 3 dB in about {lasts} "
            f"capture{'s' * (lasts > 1)}, and tracking can hold about {meter.trackable_db:.0f} dB. "
            "Keep people and fans away from the antennas, or use `fdsic track`.",
        )
    return readings[-1]


def _changes(meter: Meter, readings: Sequence[Reading], apart: int) -> float:
    """Return the median power of the change over so many captures, which one jump leaves alone."""
    pairs = zip(readings, readings[apart:], strict=False)
    return float(np.median([meter.change(*pair) ** 2 for pair in pairs]))
