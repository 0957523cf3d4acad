"""Estimating the offset between the TX and RX carriers, from the training samples alone.

The model is rx[n] = exp(j 2 pi f n) g(tx)[n] + dc. The strongest line of rx conj(tx) gives f
coarsely. Then g is fitted, and a straight line through the phase that it misses refines f.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fdsic_common.arrays import Real
from fdsic_hw.digital.alignment import strongest_beat
from fdsic_hw.digital.terms import Term
from fdsic_hw.digital.training import Training

_TERMS = (Term(first=-12, last=20), Term(envelope=2, first=-4, last=8))
_TAPS = np.arange(sum(term.taps for term in _TERMS))
_RIDGE = 1e-9
_COARSE_SAMPLES = 2**17
_ROUNDS = 3
_STANDARD_ERRORS = 6
_LEAST_TURN_RAD = 1e-4  # over the whole training: less would cost under -90 dB


def with_carrier_offset(training: Training) -> Training:
    """Return the training with its carrier offset, or as it is if there is no steady one.

    A false offset would turn the canceller further from the truth with every sample. So a phase
    that only wanders does not count: it must advance alike from each block to the next.
    """
    start, delay = training.blocks[0].start, training.inputs.delay
    blocks = [rows for rows in training.blocks if rows.stop <= start + _COARSE_SAMPLES]
    stop = blocks[-1].stop
    cycles = strongest_beat(training.tx[start - delay : stop - delay], training.rx[start:stop])
    middles = np.array([(rows.start + rows.stop) / 2 for rows in training.blocks])
    for _ in range(_ROUNDS):
        turns = _missed_turns(_turned(training, cycles), blocks, middles)
        rates = cycles + np.diff(turns) / np.diff(middles)
        cycles += float(np.polyfit(middles - middles.mean(), turns, 1)[0])
        blocks = list(training.blocks)
    steady = abs(cycles) > _STANDARD_ERRORS * rates.std() / np.sqrt(rates.size)
    if not steady or 2 * np.pi * abs(cycles) * np.ptp(middles) < _LEAST_TURN_RAD:
        return training
    return min(training, _turned(training, cycles), key=_error)


def _turned(training: Training, cycles: float) -> Training:
    return replace(training, inputs=replace(training.inputs, carrier_cycles=cycles))


def _missed_turns(training: Training, fitted_on: Sequence[range], middles: Real) -> Real:
    """Return by how many turns RX leads a simple canceller in each block, unwrapped."""
    solution = training.equations(_TERMS, fitted_on).solve(_TAPS, _RIDGE)
    canceller = training.canceller(_TERMS, solution)
    halves = np.zeros((len(training.blocks), 2), complex)
    for at, rows in enumerate(training.blocks):
        beat = (training.rx[rows.start : rows.stop] - canceller.dc) * (
            canceller.predict(training.tx, rows).conj()
        )
        halves[at] = [half.sum() for half in np.array_split(beat, 2)]
    # Blocks may lie far apart, so the rate within them says how many whole turns lie between.
    half_block = training.rows / len(training.blocks) / 2
    expected = np.angle(np.vdot(*halves.T)) / half_block * (middles - middles[0])
    rest = np.unwrap(np.angle(halves.sum(axis=1)) - expected)
    return np.asarray((expected + rest) / (2 * np.pi))


def _error(training: Training) -> float:
    equations = training.equations(_TERMS)
    return equations.error(_TAPS, equations.solve(_TAPS, _RIDGE))
