"""Whether the radio holds its phase from one capture to the next."""

from collections.abc import Sequence

import numpy as np

from fdsic_calibration.sounding.prober import Probe, Prober
from fdsic_calibration.sounding.timing import align_to
from fdsic_common.arrays import Complex, Real
from fdsic_common.warnings import warn

SUSPECT_DEG = 6.0
"""A turn of the parked channel over one survey that calls for a closer look."""
_REPEATS = 4
_MOST_JITTER_DEG = 12.0  # a step's rms: twice what the filter's worst phase noise gives
_MOST_SLOPE_DEG = 1.5  # a steady step, which no random walk of the filter's follows
_STEADY = 2.0  # a step is steady if its mean is this many times its scatter


def phase_steps_deg(probes: Sequence[Probe], ramps: Complex) -> Real:
    """Return how far each probe is turned from the last one. All are of one state."""
    first = probes[0].sounding.response
    overlaps = [np.vdot(first, align_to(first, probe.sounding.response, ramps)) for probe in probes]
    return np.asarray(np.rad2deg(np.diff(np.unwrap(np.angle(overlaps)))))


def holds_phase(prober: Prober, latest: Probe) -> bool:
    """Repeat the latest probe a few times, and warn if its phase does not hold."""
    probes = [latest, *(prober.measure(latest.codes) for _ in range(_REPEATS))]
    steps_deg = phase_steps_deg(probes, prober.ramps)
    rms_deg = float(np.sqrt(np.mean(steps_deg**2)))
    sliding = abs(steps_deg.mean()) > max(_MOST_SLOPE_DEG, _STEADY * steps_deg.std())
    if rms_deg < _MOST_JITTER_DEG and not sliding:
        return True
    warn(
        "incoherent_radio",
        f"the phase from TX to RX moves by {rms_deg:.0f} degrees from one capture to the next, so "
        "the two carriers differ. Each capture's phase is estimated, which can cost depth. Give "
        "TX and RX one reference clock and one frequency.",
    )
    return False
