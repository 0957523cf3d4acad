"""Splitting two recordings into training and test parts, and finding their carrier offset."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from fdsic_calibration.sounding.timing import find_rotation
from fdsic_common.arrays import Complex, Real
from fdsic_common.errors import InputError
from fdsic_hw.digital.alignment import UncorrelatedError, beat_frequency, find_delay
from fdsic_hw.digital.canceller import Canceller
from fdsic_hw.digital.samples import MIN_TRAINING_SAMPLES, count, heard_rows, signal_level, within
from fdsic_hw.digital.terms import Term
from fdsic_hw.digital.training import Training

_UNEVEN = 0.25  # of the smaller part: by how much silence may shift the parts' shares
_TERMS, _RIDGE = (Term(first=-12, last=20), Term(envelope=2, first=-4, last=8)), 1e-9
_COARSE_SAMPLES = 2**17
_ROUNDS = 3
_STANDARD_ERRORS = 6
_LEAST_TURN_RAD = 1e-4  # over the whole training: less would cost under -90 dB


def split_training(tx: Complex, rx: Complex, train: float) -> Training:
    """Return the first part of both recordings, aligned on that part alone.

    RX is cut at `train` of its length. If TX is idle or missing for so long that this would
    starve either part, it is cut at `train` of the samples in which TX arrives.
    """
    if not 0 < train < 1:
        raise InputError(f"the training share is {train:g}. Give one between 0 and 1, such as 0.9.")
    split = _checked_split(int(train * rx.size))
    delay = _first_delay(tx, rx, split)
    level = signal_level(_training_tx(tx, split, delay)) if delay < split else None
    heard = heard_rows(tx, delay, range(rx.size), level or None)
    total, before = count(heard), count(within(heard, range(split)))
    uneven = abs(before - train * total) > _UNEVEN * min(train, 1 - train) * total
    if uneven:
        split = _row_after(heard, _checked_split(int(train * total)))
    sent = _training_tx(tx, split, delay)
    return with_carrier_offset(Training.align(sent, rx[:split], None if uneven else delay))


def loop_delay(period: Complex, rx: Complex, train: float) -> int:
    """Return d such that RX is like `period` repeated from sample d, by its training part."""
    start = rx[: max(int(train * rx.size), 2)][: period.size]
    with suppress(UncorrelatedError):
        return find_delay(np.tile(period, 2), start) % period.size
    return find_rotation(period, start)


def _first_delay(tx: Complex, rx: Complex, split: int) -> int:
    """Look beyond the training part only if it holds no common signal."""
    with suppress(UncorrelatedError):
        return find_delay(tx[:split], rx[:split])
    with suppress(UncorrelatedError):
        return find_delay(tx, rx[:split])  # RX may begin late in a long transmission
    return find_delay(tx, rx)


def _row_after(spans: list[range], rows: int) -> int:
    """Return the row that has so many of the spans' rows before it."""
    ends = np.cumsum([len(span) for span in spans])
    at = int(np.searchsorted(ends, rows))
    return spans[at].stop - int(ends[at] - rows)


def _checked_split(split: int) -> int:
    if split < MIN_TRAINING_SAMPLES:
        raise InputError(
            f"too few samples to fit on: {split}, where {MIN_TRAINING_SAMPLES} are needed. "
            "Record for longer, or raise the training share."
        )
    return split


def _training_tx(tx: Complex, split: int, delay: int) -> Complex:
    """Cut TX no later than RX is cut. If it began far earlier, keep what the training RX heard."""
    return tx[: split if -split / 4 < delay < 0 else max(split - delay, 0)]


def with_carrier_offset(training: Training) -> Training:
    """Return the training with its carrier offset, or as it is if there is no steady one.

    The strongest line of rx conj(tx) gives the offset coarsely. Then a simple canceller is
    fitted, and a straight line through its phase error refines the offset.

    A false offset would turn the canceller further from the truth with every sample. So a phase
    that only wanders does not count: it must advance alike from each block to the next.
    """
    start, delay = training.blocks[0].start, training.inputs.delay
    blocks = tuple(rows for rows in training.blocks if rows.stop <= start + _COARSE_SAMPLES)
    stop = blocks[-1].stop
    cycles = beat_frequency(training.tx[start - delay : stop - delay], training.rx[start:stop])
    middles = np.array([(rows.start + rows.stop) / 2 for rows in training.blocks])
    for _ in range(_ROUNDS):
        trial = replace(training, blocks=blocks).with_inputs(carrier_cycles=cycles)
        turns = _phase_errors(training, trial.fit(_TERMS, _RIDGE), middles)
        rates = cycles + np.diff(turns) / np.diff(middles)
        cycles += float(np.polyfit(middles - middles.mean(), turns, 1)[0])
        blocks = training.blocks
    steady = abs(cycles) > _STANDARD_ERRORS * rates.std() / np.sqrt(rates.size)
    if not steady or 2 * np.pi * abs(cycles) * np.ptp(middles) < _LEAST_TURN_RAD:
        return training
    rivals = training, training.with_inputs(carrier_cycles=cycles)
    return min(rivals, key=lambda rival: rival.errors(rival.fit(_TERMS, _RIDGE)).sum())


def _phase_errors(training: Training, canceller: Canceller, middles: Real) -> Real:
    """Return by how many turns RX leads the canceller in each block, unwrapped."""
    halves = np.zeros((len(training.blocks), 2), complex)
    for at, rows in enumerate(training.blocks):
        beat = (training.rx[rows.start : rows.stop] - canceller.dc) * (
            canceller.predict(training.tx, rows).conj()
        )
        halves[at] = [half.sum() for half in np.array_split(beat, 2)]
    # Blocks may lie far apart, so the rate within them says how many whole turns lie between.
    half_block = count(training.blocks) / len(training.blocks) / 2
    expected = np.angle(np.vdot(*halves.T)) / half_block * (middles - middles[0])
    rest = np.unwrap(np.angle(halves.sum(axis=1)) - expected)
    return np.asarray((expected + rest) / (2 * np.pi))
