"""Lining up the soundings of one tap with the parked board's, before there is any model.

With the other taps parked, each sounding is y_k = parked - c_k v, for the tap's response v and
some complex c_k. All therefore lie on one complex line through the parked channel. That fixes
each one's slip under free timing, and its phase when the radio does not hold one.
"""

import numpy as np

from fdsic_common.arrays import Complex, Real

# How far a sounding may lie from the line, as a share of the loudest one.
_OFF_PLANE_STD = 0.005  # the delay that a state adds takes it out of the plane of parked and v
_OFF_LINE_STD = 0.1  # the radio's jitter moves it within that plane, by up to a few degrees
_BANDS = 16
_PHASE_STEPS = 5


def align_slips(parked: Complex, soundings: Complex, ramps: Complex, coherent: bool) -> Complex:
    """Return soundings, (n, n_freq), each times the one of the ramps that puts it on the line."""
    if len(ramps) == 1:
        return soundings
    # A receiver that compresses puts ripple on each sounding, which would drown the test. So the
    # radio's latency is taken out, and neighbouring frequencies are added up.
    unturn, firsts = (
        np.exp(-1j * np.angle(parked)),
        np.arange(0, parked.size, parked.size // _BANDS + 1),
    )
    slipped = np.add.reduceat(soundings[:, None] * (ramps * unturn), firsts, axis=-1)
    parked, others = np.add.reduceat(parked * unturn, firsts), slipped[1:]
    changes = _powers(others - parked)
    costs = []
    for first in slipped[0]:
        plane = np.linalg.qr(np.column_stack([first - parked, parked]))[0].conj()
        cost = (_powers(others) - _powers(others @ plane)) / _OFF_PLANE_STD**2
        if coherent:
            off_line = changes - np.abs((others - parked) @ plane[:, 0]) ** 2
            cost += off_line / _OFF_LINE_STD**2
        # A tap that does nothing fits any line, so the least change breaks the tie.
        costs.append(cost + (changes if coherent else 0))
    best = int(np.min(costs, axis=2).sum(axis=1).argmin())
    return np.asarray(soundings * ramps[[best, *costs[best].argmin(axis=1)]])


def align_phases(parked: Complex, soundings: Complex) -> Complex:
    """Turn three or more soundings, each of unknown phase, onto the line.

    Write y_k = a_k parked + b_k u, with u the one other shape that they share. On the line,
    a_k + kappa b_k = 1 for one complex kappa. Whatever the phases, |a_k + kappa b_k| = 1, which
    is a circle for each sounding. They meet in kappa, as in phase-shifting interferometry.
    """
    a = soundings @ parked.conj() / np.vdot(parked, parked)
    b = np.linalg.svd(soundings - np.outer(a, parked), full_matrices=False)[0][:, 0]
    # Squared out, the circles are linear in Re kappa, Im kappa and |kappa|^2.
    cross = 2 * a.conj() * b
    terms = np.column_stack([cross.real, -cross.imag, np.abs(b) ** 2])
    kappa = complex(*np.linalg.lstsq(terms, 1 - np.abs(a) ** 2, rcond=None)[0][:2])
    for _ in range(_PHASE_STEPS):  # Gauss-Newton, now with the third tied to the other two
        turns = np.exp(-1j * np.angle(a + kappa * b))
        slopes = np.column_stack([(turns * b).real, -(turns * b).imag])
        kappa += complex(*np.linalg.lstsq(slopes, 1 - np.abs(a + kappa * b), rcond=None)[0])
    return np.asarray(soundings * np.exp(-1j * np.angle(a + kappa * b))[:, None])


def off_line_share(parked: Complex, soundings: Complex) -> float:
    """Return the largest distance from the best line, over the size of the loudest sounding."""
    changes = soundings - parked
    line = np.linalg.svd(changes, full_matrices=False)[2][0]
    off_line = _powers(changes - np.outer(changes @ line.conj(), line))
    return float(np.sqrt(off_line.max() / _powers(np.vstack([parked, soundings])).max()))


def _powers(rows: Complex) -> Real:
    return np.asarray(np.sum(np.abs(rows) ** 2, axis=-1))
