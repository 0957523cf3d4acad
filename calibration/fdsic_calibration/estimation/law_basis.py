"""Basis functions of one control's state, of which only a few are non-zero in any state."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np

from fdsic_common.arrays import Integers, Real
from fdsic_drivers.parts.model import state_bits


@dataclass(frozen=True, eq=False)
class LawBasis:
    """A law is sum_k coefficient[indices[state, k]] * values[state, k].

    Attributes:
        size: How many functions there are.
        indices, values: Shape (levels, k).
        spacing: The states between a spline's knots. Zero for a basis that is not smooth.
    """

    size: int
    indices: Integers
    values: Real
    spacing: float = 0.0

    def times(self, envelope: Real) -> Self:
        return replace(self, values=self.values * envelope[:, None])

    def unexplored(self, visited: Integers) -> Real:
        """Return for each state the share of its variance that visiting these states leaves."""
        levels = len(self.indices)
        if not self.spacing:
            visits = np.bincount(self.indices[visited, 0], minlength=self.size)
            return np.asarray(visits[self.indices[:, 0]] == 0, float)
        marks = np.concatenate([[-np.inf], np.sort(visited), [np.inf]])
        above = np.searchsorted(marks, states := np.arange(levels))
        distance = np.minimum(marks[above] - states, states - marks[above - 1])
        return np.asarray(np.minimum(distance / self.spacing, 1) ** 2)


@cache
def top_bits(levels: int, count: int) -> LawBasis:
    """One function for each of the largest control bits: 1 where that bit is set."""
    bits = state_bits(levels)[:, -count:]
    return LawBasis(
        bits.shape[1], np.broadcast_to(np.arange(bits.shape[1]), bits.shape), 1.0 * bits
    )


@cache
def sectors(levels: int, count: int) -> LawBasis:
    """One function for each run of neighbouring states. With `levels` runs, one for each state."""
    return LawBasis(count, np.arange(levels)[:, None] * count // levels, np.ones((levels, 1)))


@cache
def residues(levels: int, period: int) -> LawBasis:
    """One function for each state, shared by those a period apart, which are seldom both used."""
    return LawBasis(period, np.arange(levels)[:, None] % period, np.ones((levels, 1)))


@cache
def splines(levels: int, intervals: int) -> LawBasis:
    """Quadratic B-splines on evenly spaced knots."""
    position = np.arange(levels) * intervals / levels
    first, t = position.astype(int), position % 1
    values = np.column_stack([(1 - t) ** 2 / 2, 0.5 + t * (1 - t), t**2 / 2])
    return LawBasis(intervals + 2, first[:, None] + np.arange(3), values, levels / intervals)
