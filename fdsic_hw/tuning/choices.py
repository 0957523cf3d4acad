"""The codes that one tap offers a search."""

import numpy as np

from fdsic_common.arrays import Complex, Integers, Real
from fdsic_drivers.taps import TapTable

NO_CONTROL = -1
"""Fills an array of codes where a tap has fewer controls than another."""


class TapChoices:
    """A table, taken as exact. A code here is one array of states for each control."""

    def __init__(self, table: TapTable) -> None:
        self.table = table

    def near(self, targets: Complex, side: int) -> tuple[Integers, ...]:
        """Return about side^2 codes around each target, shape (n_target, n_code)."""
        if self.table.reach.is_fine:
            # A table has no mismatch between its controls, which here is worth many codes.
            first = self.table.near(targets, 1)
            weights = self.weight(*first)
            nearest = np.arange(targets.size), np.abs(weights - targets[:, None]).argmin(axis=1)
            targets = targets + (self.table.weight(*first) - weights)[nearest]
        return self.table.near(targets, side)

    def weight(self, *code: Integers) -> Complex:
        return self.table.weight(*code)

    def moment(self, weights: Complex, *code: Integers) -> Complex:
        """Return each weight times the delay that its state adds to the tap's own, in seconds."""
        return np.zeros_like(weights)

    def variance(self, weights: Complex, *code: Integers) -> Real:
        """Return the variance of each weight, as far as the search should add it to the cost."""
        return np.zeros(weights.shape)

    def state(self, *code: Integers) -> tuple[Complex, Complex]:
        weights = self.weight(*code)
        return weights, self.moment(weights, *code)
