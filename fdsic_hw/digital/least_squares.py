"""Least squares through the normal equations, so that any subset of columns is quick to try."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import blas, block_diag, cho_factor, cho_solve

from fdsic_common.arrays import Complex, Integers, Real
from fdsic_hw.digital.inputs import Inputs
from fdsic_hw.digital.terms import Term

LEAST_RIDGE = 1e-12


@dataclass(frozen=True)
class NormalEquations:
    """M^H M for M = [each term's columns, a column of ones, the target]."""

    gram: Complex

    @classmethod
    def build(
        cls,
        inputs: Inputs,
        terms: Sequence[Term],
        tx: Complex,
        blocks: Iterable[tuple[range, Complex]],
        weights: Real | None = None,
    ) -> Self:
        """Sum over blocks, each of which is some RX rows and the target on them."""
        edges = np.cumsum([0, *(term.taps for term in terms)])
        upper = np.zeros((edges[-1] + 2,) * 2, complex)
        for number, (rows, target) in enumerate(blocks):
            matrix = np.empty((len(rows), edges[-1] + 2), complex, order="F")
            for at, columns in inputs.columns(terms, tx, rows):
                matrix[:, edges[at] : edges[at + 1]] = columns
            matrix[:, -2], matrix[:, -1] = 1, target
            upper += blas.zherk(1.0 if weights is None else weights[number], matrix, trans=2)
        return cls(upper + np.triu(upper, 1).conj().T)

    def __add__(self, other: Self) -> Self:
        return type(self)(self.gram + other.gram)

    @property
    def rows(self) -> float:
        return float(self.gram[-2, -2].real)

    def mixed(self, mixing: Complex) -> Self:
        """Return the equations whose columns are these ones times a matrix."""
        full = block_diag(mixing, np.eye(2))
        return type(self)(full.conj().T @ self.gram @ full)

    def solve(self, columns: Integers, ridge: Real | float = LEAST_RIDGE) -> Complex:
        """Return these columns' coefficients, and last the constant.

        The ridge is a share of each column's own energy. The constant bears next to none.
        """
        chosen = np.append(columns, -2)
        matrix = self._part(chosen)
        energies = np.maximum(matrix.diagonal().real, np.finfo(float).tiny)
        ridges = np.append(np.broadcast_to(ridge, columns.shape), LEAST_RIDGE)
        np.fill_diagonal(matrix, energies * (1 + ridges))
        factor = cho_factor(matrix, check_finite=False)
        return np.asarray(cho_solve(factor, self.gram[chosen, -1], check_finite=False))

    def error(self, columns: Integers, coefficients: Complex) -> float:
        """Return the mean squared error, on these rows, of what `solve` gave."""
        chosen, weights = np.append(columns, [-2, -1]), np.append(coefficients, -1)
        return float(abs(weights.conj() @ self._part(chosen) @ weights) / self.rows)

    def _part(self, chosen: Integers) -> Complex:
        return np.asarray(self.gram.take(chosen, axis=0).take(chosen, axis=1))
