"""Least squares through the normal equations, so that any subset of columns is quick to try."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import blas, cho_factor, cho_solve

from fdsic_drivers.arrays import Complex, Integers, Real
from fdsic_hw.digital.canceller import Inputs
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
    ) -> Self:
        """Sum over blocks, each of which is some RX rows and the target on them."""
        edges = np.cumsum([0, *(term.taps for term in terms)])
        upper = np.zeros((edges[-1] + 2,) * 2, complex)
        for rows, target in blocks:
            matrix = np.empty((len(rows), edges[-1] + 2), complex, order="F")
            for positions, basis in inputs.bases(terms, tx, rows):
                for at, columns in zip(positions, basis.columns(), strict=True):
                    matrix[:, edges[at] : edges[at + 1]] = columns
            matrix[:, -2], matrix[:, -1] = 1, target
            upper += blas.zherk(1.0, matrix, trans=2)
        return cls(upper + np.triu(upper, 1).conj().T)

    def __add__(self, other: Self) -> Self:
        return type(self)(self.gram + other.gram)

    @property
    def rows(self) -> float:
        return float(self.gram[-2, -2].real)

    def solve(self, columns: Integers, ridge: Real | float = LEAST_RIDGE) -> Complex:
        """Return these columns' coefficients, and last the constant.

        The ridge is a share of each column's own energy. The constant bears next to none.
        """
        chosen = np.append(columns, -2)
        matrix = self.gram[np.ix_(chosen, chosen)]
        norms = np.sqrt(np.maximum(matrix.diagonal().real, np.finfo(float).tiny))
        ridges = np.append(np.broadcast_to(ridge, columns.shape), LEAST_RIDGE)
        matrix = matrix / np.outer(norms, norms) + np.diag(ridges)
        factor = cho_factor(matrix, overwrite_a=True, check_finite=False)
        return np.asarray(cho_solve(factor, self.gram[chosen, -1] / norms) / norms)

    def error(self, columns: Integers, coefficients: Complex) -> float:
        """Return the mean squared error, on these rows, of what `solve` gave."""
        weights = np.zeros(len(self.gram), complex)
        weights[np.append(columns, -2)], weights[-1] = coefficients, -1
        return float(abs(weights.conj() @ self.gram @ weights) / self.rows)
