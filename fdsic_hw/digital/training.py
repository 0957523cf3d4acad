"""Aligned training samples, cut into blocks that bound a fit's time and memory."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from fdsic_common.arrays import Complex, Real, mean_power
from fdsic_common.errors import InputError
from fdsic_hw.digital.alignment import find_delay
from fdsic_hw.digital.canceller import Canceller
from fdsic_hw.digital.inputs import Inputs
from fdsic_hw.digital.least_squares import NormalEquations
from fdsic_hw.digital.sample_checks import MIN_TRAINING_SAMPLES, checked_samples
from fdsic_hw.digital.silence import count, heard_rows, steady_rows
from fdsic_hw.digital.terms import Term

_LIMIT_OVER_PEAK = 1.15
_CHANCE_MEAN = 0.25  # of the standard deviation
_MARGINS = (56, 72)  # the TX samples that a term may look ahead and behind, tails apart
_BLOCK_ROWS, _FEWEST_BLOCKS, _MOST_BLOCKS = 1024, 16, 96


@dataclass(frozen=True)
class Training:
    """Recordings, the delay between them, and the blocks of RX rows that a fit uses.

    Attributes:
        rx_mean: Taken from the target beforehand, so that a large offset costs no precision.
    """

    tx: Complex
    rx: Complex
    inputs: Inputs
    blocks: tuple[range, ...]
    rx_mean: complex
    rx_peak: float

    @classmethod
    def align(cls, tx: ArrayLike, rx: ArrayLike, delay: int | None = None) -> Self:
        """Check the recordings, and find the delay unless it is given."""
        tx, rx = checked_samples(tx, "TX"), checked_samples(rx, "RX")
        delay = find_delay(tx, rx) if delay is None else delay
        spans = heard_rows(tx, delay, range(rx.size))
        if count(spans) < MIN_TRAINING_SAMPLES:
            raise InputError(
                f"too few samples: at a delay of {delay}, TX and RX share {count(spans)} to fit "
                f"on, and {MIN_TRAINING_SAMPLES} are needed. Record for longer."
            )
        steady = steady_rows(tx, delay, range(rx.size), _MARGINS)
        # Short pulses are all edge, and must be fitted with their edges.
        blocks = _spread_blocks(steady if count(steady) >= count(spans) / 4 else spans)
        sent = np.concatenate([tx[b.start - delay : b.stop - delay] for b in blocks], dtype=complex)
        heard = np.concatenate([rx[b.start : b.stop] for b in blocks], dtype=complex)
        # A mean that is only chance stays, since taking it out would bend the PA's polynomial.
        offset = complex(sent.mean()) if abs(sent.mean()) > _CHANCE_MEAN * sent.std() else 0j
        scale, limit = rms_and_limit(sent - offset)
        ramp = blocks[0].start, blocks[-1].stop
        inputs = Inputs(delay, scale, (limit, limit), offset=offset, ramp=ramp)
        mean = complex(heard.mean())
        return cls(tx, rx, inputs, blocks, mean, float(np.abs(heard - mean).max()))

    @property
    def rows(self) -> int:
        return sum(map(len, self.blocks))

    def target(self, rows: range) -> Complex:
        return np.asarray(self.rx[rows.start : rows.stop].astype(complex) - self.rx_mean)

    def turned_back(self, rows: range) -> Complex:
        """Return the target without the carrier offset."""
        return self.target(rows) * self.inputs.carrier(rows).conj()

    def equations(
        self, terms: Sequence[Term], blocks: Sequence[range] = (), weights: Real | None = None
    ) -> NormalEquations:
        """Return the normal equations on these blocks, or on all, with a weight for each."""
        targets = ((rows, self.target(rows)) for rows in blocks or self.blocks)
        return NormalEquations.build(self.inputs, terms, self.tx, targets, weights)

    def canceller(self, terms: Sequence[Term], coefficients: Complex) -> Canceller:
        """Return the canceller that a solution of `equations` stands for."""
        centred = Canceller.from_coefficients(self.inputs, terms, coefficients, self.rx_peak)
        return replace(centred, dc=centred.dc + self.rx_mean)


def rms_and_limit(samples: Complex) -> tuple[float, float]:
    """Return a training signal's scale, and the limit on that scale for nonlinear terms."""
    rms = float(np.sqrt(mean_power(samples))) or 1.0
    return rms, _LIMIT_OVER_PEAK * max(float(np.abs(samples).max()) / rms, 1)


def _spread_blocks(spans: list[range]) -> tuple[range, ...]:
    """Cut the spans into blocks of about one size, and keep an even spread of them."""
    size = min(_BLOCK_ROWS, count(spans) // _FEWEST_BLOCKS)
    blocks = []
    for span in spans:
        edges = np.linspace(span.start, span.stop, -(-len(span) // size) + 1).astype(int)
        blocks += [range(*pair) for pair in pairwise(edges.tolist())]
    spread = np.linspace(0, len(blocks) - 1, min(len(blocks), _MOST_BLOCKS)).round().astype(int)
    return tuple(blocks[at] for at in spread)
