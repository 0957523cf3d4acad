"""A complex Gaussian over very many unknowns, of which each measurement touches a few."""

from typing import NamedTuple

import numpy as np

from fdsic_common.arrays import Complex, Integers, Mask, Real

_ROWS_AT_ONCE = 64  # of the covariance: few enough to stay in the processor's cache
_PENDING_ROWS = 80  # some 7 updates: a pass over a large covariance costs more than its arithmetic


class Sums(NamedTuple):
    """What a measurement depends on: z = [the first `core` unknowns, some sums of others].

    Attributes:
        terms, factors: Of each sum in turn. No unknown stands twice.
        splits: Where among them each sum but the first begins.
    """

    core: int
    terms: Integers
    factors: Real
    splits: Integers

    def of(self, values: Complex, places: Integers | None = None) -> Complex:
        """Return z along the last axis, where the terms stand at their own places or at these."""
        products = values[..., self.terms if places is None else places] * self.factors
        totals = np.add.reduceat(products, np.append(0, self.splits), axis=-1)
        return np.concatenate([values[..., : self.core], totals], axis=-1)


class Marginal(NamedTuple):
    """The covariance of z, and for the update, the sums' rows of B and z's columns of U."""

    covariance: Complex
    summed: Complex
    pending: Complex


class SparseGaussian:
    """Keeps the full covariance of the unknowns in recent use, and only a variance for the rest.

    Time and memory therefore stay flat however long it runs. The core of any `Sums` must be
    lasting, and be used first.

    Args:
        mean, variance: The prior of each unknown. They start independent.
        lasting: Which unknowns never lose their covariance once they have been used.
        capacity: How many of the others may keep theirs.
    """

    def __init__(self, mean: Complex, variance: Real, lasting: Mask, capacity: int) -> None:
        self.mean, self.capacity = mean.astype(complex), capacity
        self._variance, self._lasting = variance.astype(float), lasting
        self._last_used = np.zeros(mean.size, int)
        self._clock = 0
        self._held: Integers = np.zeros(0, int)
        self._row = np.full(mean.size, -1)
        # P = B - U* U, where B is the top left corner of the buffer, whose rest is zero, and U has
        # the rows of the updates that are pending.
        self._buffer: Complex = np.zeros((0, 0), complex)
        self._pending: Complex = np.zeros((0, 0), complex)

    @property
    def held(self) -> int:
        """How many unknowns have their full covariance."""
        return self._held.size

    def is_new(self, unknowns: Integers) -> Mask:
        return np.asarray(self._last_used[unknowns] == 0)

    def use(self, unknowns: Integers) -> None:
        """Bring distinct unknowns into the covariance, before another method names them."""
        self._clock += 1
        self._last_used[unknowns] = self._clock
        joining, passing = unknowns[self._row[unknowns] < 0], self._held[~self._lasting[self._held]]
        excess = passing.size + np.count_nonzero(~self._lasting[joining]) - self.capacity
        oldest = passing[np.argsort(self._last_used[passing], kind="stable")]
        oldest = oldest[: np.clip(excess, 0, joining.size)]
        freed = self._release(oldest[self._last_used[oldest] < self._clock])
        more = joining.size - freed.size
        rows = np.append(freed, self.held + np.arange(more))
        self._held = np.append(self._held, np.zeros(more, int))
        self._pending = np.hstack([self._pending, np.zeros((len(self._pending), more))])
        if self.held > len(self._buffer):
            old, self._buffer = self._buffer, np.zeros((self.held * 3 // 2 + 32,) * 2, complex)
            self._buffer[: len(old), : len(old)] = old
        self._row[joining], self._held[rows] = rows, joining
        self._buffer[rows, rows] = self._variance[joining]

    def marginal(self, sums: Sums) -> Marginal:
        """Return the covariance of a few sums, so that a filter need not handle all their terms."""
        core, rows, buffer = sums.core, self._row[sums.terms], self._buffer[:, : self.held]
        parts = zip(np.split(sums.factors, sums.splits), np.split(rows, sums.splits), strict=True)
        summed = np.array([factors @ buffer[own].view(float) for factors, own in parts]).view(
            complex
        )
        covariance = np.empty((core + len(summed),) * 2, complex)
        covariance[:core, :core], covariance[core:] = buffer[:core, :core], sums.of(summed, rows)
        covariance[:core, core:] = covariance[core:, :core].conj().T
        pending = sums.of(self._pending, rows)
        covariance -= pending.conj().T @ pending
        return Marginal(covariance, summed, pending)

    def add_noise(self, unknowns: Integers, covariance: Complex | Real) -> None:
        """Add process noise to distinct unknowns."""
        rows = self._row[unknowns]
        self._buffer[rows[:, None], rows] += covariance

    def update(
        self,
        marginal: Marginal,
        jacobian: Complex,
        innovation: Complex,
        innovation_covariance: Complex,
    ) -> None:
        """Make the Kalman update, with K = P H* S^-1: x += K innovation, and P -= K H P.

        The Jacobian is by the marginal's z. Since that was taken, only the core may have had noise.
        """
        whitener = np.linalg.inv(np.linalg.cholesky(innovation_covariance))
        white, pending = whitener @ jacobian, self._pending
        core = jacobian.shape[1] - len(marginal.summed)
        root = white[:, :core] @ self._buffer[:core, : self.held]
        root += white[:, core:] @ marginal.summed
        root -= white @ marginal.pending.conj().T @ pending
        self.mean[self._held] += root.conj().T @ (whitener @ innovation)
        self._pending = np.vstack([pending, root])
        if len(self._pending) >= _PENDING_ROWS:
            self._flush()

    def _flush(self) -> None:
        """Take the pending updates from B. It is Hermitian, so half of it is only mirrored."""
        adjoint, buffer = self._pending.conj().T, self._buffer
        for first in range(0, self.held, _ROWS_AT_ONCE):
            end = min(first + _ROWS_AT_ONCE, self.held)
            buffer[first:end, :end] -= adjoint[first:end] @ self._pending[:, :end]
            buffer[:first, first:end] = buffer[first:end, :first].conj().T
        self._pending = self._pending[:0]

    def _release(self, unknowns: Integers) -> Integers:
        """Keep only the variance of these unknowns, and return their rows, emptied."""
        rows, held = self._row[unknowns], self.held
        pending = np.sum(np.abs(self._pending[:, rows]) ** 2, axis=0)
        self._variance[unknowns] = np.abs(self._buffer[rows, rows] - pending)
        self._buffer[rows, :held] = self._buffer[:held, rows] = self._pending[:, rows] = 0
        self._row[unknowns] = -1
        return np.asarray(rows)
