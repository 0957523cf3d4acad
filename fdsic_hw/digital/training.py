"""Least squares on aligned samples, in blocks that bound a fit's time and memory.

It goes through the normal equations, so that any subset of columns is quick to try.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fdsic_common.arrays import Complex, Integers, Real, mean_power
from fdsic_common.errors import InputError
from fdsic_hw.digital.alignment import find_delay
from fdsic_hw.digital.canceller import Canceller
from fdsic_hw.digital.samples import (
    MIN_TRAINING_SAMPLES,
    checked_samples,
    count,
    gathered,
    heard_rows,
    spread_blocks,
)
from fdsic_hw.digital.terms import Inputs, Source, Term

LEAST_RIDGE, _TINY = 1e-12, np.finfo(float).tiny
_LIMIT_OVER_PEAK = 1.15
_CHANCE_MEAN = 0.25  # of the standard deviation
_MARGINS = (56, 72)  # the TX samples that a term may look ahead and behind, tails apart
_BLOCK_ROWS, _FEWEST_BLOCKS, _MOST_BLOCKS = 1024, 16, 96


@dataclass(frozen=True)
class NormalEquations:
    """M^H M for M = [each term's columns, a column of ones, the target]."""

    gram: Complex

    def __add__(self, other: Self) -> Self:
        return type(self)(self.gram + other.gram)

    @property
    def rows(self) -> float:
        return float(self.gram[-2, -2].real)

    def mixed(self, mixing: Complex) -> Self:
        """Return the equations whose columns are these ones times a matrix."""
        full = np.pad(mixing, (0, 2))
        full[-2:, -2:] = np.eye(2)
        return type(self)(full.conj().T @ self.gram @ full)

    def solve(self, columns: Integers, ridge: Real | float = LEAST_RIDGE) -> Complex:
        """Return these columns' coefficients, and last the constant.

        The ridge is a share of each column's own energy. The constant bears next to none.
        """
        matrix = self._part(columns)
        matrix, target = matrix[:-1, :-1], matrix[:-1, -1]
        ridges = np.full(target.size, LEAST_RIDGE)
        ridges[:-1] = ridge
        np.fill_diagonal(matrix, np.maximum(matrix.diagonal().real, _TINY) * (1 + ridges))
        return np.linalg.solve(matrix, target)

    def error(self, columns: Integers, coefficients: Complex) -> float:
        """Return the mean squared error, on these rows, of what `solve` gave."""
        weights = np.concatenate([coefficients, [-1]])
        return abs(complex(weights.conj() @ self._part(columns) @ weights)) / self.rows

    def _part(self, columns: Integers) -> Complex:
        size = len(self.gram)
        chosen = np.concatenate([columns, [size - 2, size - 1]])
        return np.asarray(self.gram.take(size * chosen[:, None] + chosen))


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
        spans = heard_rows(tx, delay, range(rx.size), None)
        if count(spans) < MIN_TRAINING_SAMPLES:
            raise InputError(
                f"too few samples: at a delay of {delay}, TX and RX share {count(spans)} to fit "
                f"on, and {MIN_TRAINING_SAMPLES} are needed. Record for longer."
            )
        spans = heard_rows(tx, delay, range(rx.size), None, _MARGINS) or spans
        size = min(_BLOCK_ROWS, count(spans) // _FEWEST_BLOCKS or 1)
        blocks = spread_blocks(spans, size, _MOST_BLOCKS)
        sent = np.concatenate([tx[b.start - delay : b.stop - delay] for b in blocks], dtype=complex)
        heard = gathered(rx, blocks).astype(complex)
        # A mean that is only chance stays, since taking it out would bend the PA's polynomial.
        offset = complex(sent.mean()) if abs(sent.mean()) > _CHANCE_MEAN * sent.std() else 0j
        scale, limit = rms_and_limit(sent - offset)
        ramp = blocks[0].start, blocks[-1].stop
        inputs = Inputs(delay, scale, (limit, limit), offset=offset, ramp=ramp)
        mean = complex(heard.mean())
        return cls(tx, rx, inputs, blocks, mean, float(np.abs(heard - mean).max()))

    def with_inputs(self, **changes: Any) -> Self:
        return replace(self, inputs=replace(self.inputs, **changes))

    def signal(self, source: Source) -> Complex:
        """Return that signal on all the blocks, joined."""
        return np.concatenate([self.inputs.signal(self.tx, source, rows) for rows in self.blocks])

    def target(self, rows: range) -> Complex:
        return np.asarray(self.rx[rows.start : rows.stop].astype(complex) - self.rx_mean)

    def derotated(self, rows: range) -> Complex:
        """Return the target without the carrier offset."""
        return self.target(rows) * self.inputs.carrier(rows).conj()

    def equations(
        self, terms: Sequence[Term], blocks: Sequence[range] = (), weights: Real | None = None
    ) -> NormalEquations:
        """Return the normal equations on these blocks, or on all, with a weight for each.

        Most columns are the one before, a sample later: m_k[n] = t_k m_(k-1)[n - 1], where t_k is
        the carrier's turn. So only the others, the heads, are multiplied out, and for the rest
        G[k, l] = conj(t_k) t_l (G[k-1, l-1] - the blocks' last rows) + the blocks' first rows.
        """
        turn, taps = np.exp(2j * np.pi * self.inputs.carrier_cycles), [t.taps for t in terms]
        turns = np.repeat([*(1 if t.source in "ur" else turn for t in terms), 1], [*taps, 2])
        is_head = np.repeat([*(term.drift for term in terms), True], [*taps, 2])
        is_head[np.cumsum([0, *taps])] = True
        heads, ends = np.zeros((is_head.sum(), turns.size), complex), []
        for number, rows in enumerate(blocks or self.blocks):
            columns = self.inputs.columns(terms, self.tx, rows)
            matrix = np.vstack([*columns, np.ones(len(rows)), self.target(rows)])
            weight = 1.0 if weights is None else weights[number]
            heads += weight * (matrix[is_head].conj() @ matrix.T)
            ends.append(np.sqrt(weight) * matrix[:, [0, -1]])
        first, last = (each.conj() @ each.T for each in np.transpose(ends).copy())
        gram = np.zeros_like(first)
        gram[is_head] = heads
        for k in np.flatnonzero(~is_head):
            gram[k, 1:] = turns[k].conj() * turns[1:] * (gram[k - 1] - last[k - 1])[:-1]
            gram[k] = np.where(is_head, gram[:, k].conj(), gram[k] + first[k])
        return NormalEquations(gram)

    def canceller(self, terms: Sequence[Term], coefficients: Complex) -> Canceller:
        """Return the canceller that a solution of `equations` stands for."""
        centred = Canceller.from_coefficients(self.inputs, terms, coefficients, self.rx_peak)
        return replace(centred, dc=centred.dc + self.rx_mean)

    def fit(
        self, terms: Sequence[Term], ridge: Real | float, weights: Real | None = None
    ) -> Canceller:
        """Return the least-squares canceller of those terms."""
        columns = np.arange(sum(term.taps for term in terms))
        return self.canceller(terms, self.equations(terms, (), weights).solve(columns, ridge))

    def errors(self, canceller: Canceller) -> Real:
        """Return the mean squared error that a canceller leaves in each block."""
        left = (self.rx[b.start : b.stop] - canceller.predict(self.tx, b) for b in self.blocks)
        return np.array([mean_power(block - canceller.dc) for block in left])


def rms_and_limit(samples: Complex) -> tuple[float, float]:
    """Return a training signal's scale, and the limit on that scale for nonlinear terms."""
    rms = float(np.sqrt(mean_power(samples))) or 1.0
    return rms, _LIMIT_OVER_PEAK * max(float(np.abs(samples).max()) / rms, 1)
