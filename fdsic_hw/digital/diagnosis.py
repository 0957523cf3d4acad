"""Saying when a canceller does poorly, and the likely cause."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from fdsic_common.arrays import Complex, mean_power, to_db
from fdsic_common.warnings import warn
from fdsic_hw.digital.alignment import UncorrelatedError, find_delay
from fdsic_hw.digital.canceller import Canceller
from fdsic_hw.digital.samples import gathered, spread_blocks

_USEFUL_DB = 15.0  # a linear filter alone goes deeper on any PA that works
_DEEP_DB = 50.0  # no fault matters at this depth
_NOTABLE_DB = 6.0  # a cause is worth a warning if it costs this much
_NEAR_FLOOR_DB, _HARMFUL_DB = 3.0, 0.1
_BAND_EDGE = 0.48  # cycles a sample
_BLOCK, _MOST_BLOCKS = 256, 128
_SLIP_REACH, _SLIP_TRIES = 2**15, 3
_CLIPPED_SHARE, _RAIL = 1e-3, 0.9999
_UNHEARD_SHARE = 0.05


@dataclass(frozen=True)
class _Block:
    """Some RX samples and the canceller's prediction of them, both without the DC offset."""

    rows: range
    received: Complex
    predicted: Complex

    @property
    def mse(self) -> float:
        return mean_power(self.received - self.predicted)

    @property
    def mse_at_best_gain(self) -> float:
        """What would be left if the canceller followed the gain and the phase."""
        energy = np.vdot(self.predicted, self.predicted) or 1
        gain = np.vdot(self.predicted, self.received) / energy
        return mean_power(self.received - gain * self.predicted)


def warn_if_poor(
    canceller: Canceller,
    tx: Complex,
    rx: Complex,
    trained: Sequence[range],
    tested: Sequence[range],
    above_floor_db: float | None,
) -> None:
    """Warn if the canceller removes little, or if a fault of the recordings costs it much.

    Args:
        trained: The RX rows that it was fitted on. None, if it comes from other recordings.
    """
    _warn_if_tx_ends_early(canceller, tx, rx)
    training, test = (_blocks(canceller, tx, rx, rows) for rows in (trained, tested))
    depth_db = _depth_db(test)
    if depth_db > _DEEP_DB:
        return
    fault = None
    if above_floor_db is not None and above_floor_db < _NEAR_FLOOR_DB:
        cause = "RX is little above its noise, so there is no more to remove."
    elif fault := _fault(canceller, tx, rx, training, test):
        cause = fault
    elif not trained:
        cause = "it does not suit these recordings. Fit anew."
    else:
        cause = (
            "most of RX is noise or another signal, or it echoes far from its strongest path. "
            "A recording with the transmitter off (--noise) tells which."
            if above_floor_db is None
            else "RX holds another signal, or echoes far from its strongest path."
        )
    if depth_db < -_HARMFUL_DB:
        warn("poor_cancellation", f"the canceller adds {-depth_db:.1f} dB of interference: {cause}")
    elif fault or depth_db < _USEFUL_DB:
        verdict = "the cancellation is limited" if fault else "the canceller removes little"
        warn("poor_cancellation", f"{verdict}: {cause}")


def _fault(
    canceller: Canceller, tx: Complex, rx: Complex, training: list[_Block], test: list[_Block]
) -> str | None:
    """Return the first fault that the recordings show. Each could mimic those after it."""
    depth_db, blocks = _depth_db(test), training + test
    worst = sorted(blocks, key=lambda b: -b.mse_at_best_gain / (mean_power(b.received) or np.inf))
    slips = (_slip(canceller.without_drift(), tx, block) for block in worst[:_SLIP_TRIES])
    if slipped := next(filter(None, slips), None):
        row, slip = slipped
        where = f"near RX sample {row:,} the delay is {canceller.delay + slip:,}"
        if not training:
            return f"the canceller does not suit these recordings: {where}. Fit anew."
        return (
            f"{where}, and elsewhere {canceller.delay:,}. A radio dropped samples, or the two do "
            "not share a sample clock."
        )
    if share := _clipped_share(gathered(rx, [b.rows for b in blocks])):
        return f"RX clips in {100 * share:.2g} % of its samples. Lower the RX gain."
    followed_db = to_db(sum(b.mse for b in test) / sum(b.mse_at_best_gain for b in test))
    if followed_db > _NOTABLE_DB and depth_db + followed_db > _USEFUL_DB:
        if not training:
            return "the canceller does not suit these recordings' gain or phase. Fit anew."
        return (
            f"the gain or phase from TX to RX moves, which costs about {followed_db:.0f} dB. "
            "Give both one oscillator, and turn the AGC off."
        )
    if training and (trained_db := _depth_db(training)) > depth_db + 2 * _NOTABLE_DB:
        return (
            f"it is {trained_db:.0f} dB on the training samples. After them the channel or the "
            "signal changed, or another transmitter came on."
        )
    left = [np.abs(np.fft.fft(b.received - b.predicted, _BLOCK)) ** 2 for b in test]
    inside = np.abs(np.fft.fftfreq(_BLOCK)) < _BAND_EDGE
    if (edge_db := -to_db(np.sum(left, axis=0)[inside].sum() / np.sum(left))) > _NOTABLE_DB:
        return (
            "what is left lies at the edges of the sampled band, where no filter can follow a "
            f"fractional delay. The rest is {edge_db:.0f} dB deeper. Leave 5 % of the band empty."
        )
    return None


def _blocks(canceller: Canceller, tx: Complex, rx: Complex, spans: Sequence[range]) -> list[_Block]:
    return [
        _Block(b, rx[b.start : b.stop].astype(complex) - canceller.dc, canceller.predict(tx, b))
        for b in spread_blocks(spans, _BLOCK, _MOST_BLOCKS)
    ]


def _depth_db(blocks: list[_Block]) -> float:
    return to_db(sum(mean_power(b.received) for b in blocks)) - to_db(sum(b.mse for b in blocks))


def _slip(canceller: Canceller, tx: Complex, worst: _Block) -> tuple[int, int] | None:
    """Return the block's row and by how much its delay is longer, if that fits far better."""
    near = range(worst.rows.start - _SLIP_REACH, worst.rows.stop + _SLIP_REACH)
    sent = range(canceller.delay, canceller.delay + tx.size)
    rows = range(max(near.start, sent.start), min(near.stop, sent.stop))
    if worst.mse_at_best_gain < 0.01 * mean_power(worst.received) or len(rows) < len(worst.rows):
        return None
    predicted = canceller.predict(tx, rows)
    predicted[np.abs(predicted) > canceller.peak] = 0  # sudden edges ring
    with suppress(UncorrelatedError):
        at = -find_delay(predicted, worst.received)
        if 0 <= at <= predicted.size - worst.received.size:
            moved = _Block(worst.rows, worst.received, predicted[at:][: worst.received.size])
            slip = worst.rows.start - rows.start - at
            gained_db = to_db(worst.mse_at_best_gain) - to_db(moved.mse_at_best_gain)
            if slip and gained_db > _NOTABLE_DB:
                return worst.rows.start, slip
    return None


def _clipped_share(samples: Complex) -> float:
    """Return the share of samples whose I or Q lies at a rail, or 0 if nothing piles up there."""
    parts = np.abs(np.stack([samples.real, samples.imag])).max(axis=0)
    at_rail = np.count_nonzero(parts >= _RAIL * parts.max())
    # A coarse ADC, or a signal of constant envelope, has as many just under its largest value.
    under_rail = np.count_nonzero(parts >= 0.95 * parts.max()) - at_rail
    piled_up = at_rail > max(_CLIPPED_SHARE * parts.size, under_rail, 4)
    return float(at_rail / parts.size) if piled_up and np.unique(parts).size > 64 else 0.0


def _warn_if_tx_ends_early(canceller: Canceller, tx: Complex, rx: Complex) -> None:
    end = canceller.delay + tx.size
    rest = rx[max(end + canceller.reach[1], 0) :]
    if rest.size > _UNHEARD_SHARE * rx.size and not canceller.is_silent(rest[:_SLIP_REACH]):
        warn(
            "short_recording",
            f"the TX recording ends at RX sample {end:,} of {rx.size:,}, so the rest is neither "
            "cancelled nor scored. If TX was sent in a loop, repeat it to cover RX (--loop-tx).",
        )
