"""Splitting two recordings into a part to fit on and a part to test on."""

from contextlib import suppress

import numpy as np

from fdsic_calibration.sounding.timing import find_rotation
from fdsic_common.arrays import Complex
from fdsic_common.errors import InputError
from fdsic_hw.digital.alignment import UncorrelatedError, find_delay
from fdsic_hw.digital.carrier import with_carrier_offset
from fdsic_hw.digital.sample_checks import MIN_TRAINING_SAMPLES
from fdsic_hw.digital.silence import count, heard_rows, signal_level, within
from fdsic_hw.digital.training import Training

_UNEVEN = 0.25  # of the smaller part: by how much silence may shift the parts' shares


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
    if abs(before - train * total) <= _UNEVEN * min(train, 1 - train) * total:
        training = Training.align(_training_tx(tx, split, delay), rx[:split], delay)
    else:
        split = _row_after(heard, _checked_split(int(train * total)))
        training = Training.align(_training_tx(tx, split, delay), rx[:split])
    return with_carrier_offset(training)


def looped(period: Complex, rx: Complex, train: float) -> Complex:
    """Repeat one period of TX for as long as RX lasts, from the point where RX joins it."""
    try:
        rotation = find_delay(np.tile(period, 2), rx[: max(int(train * rx.size), 2)][: period.size])
    except UncorrelatedError:
        rotation = find_rotation(period, rx[: period.size])
    return np.resize(np.roll(period, rotation), rx.size)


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
