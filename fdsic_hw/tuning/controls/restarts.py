"""Where to start again after a descent has stalled."""

from collections.abc import Container, Sequence

import numpy as np

from fdsic_common.arrays import Mask
from fdsic_hw.tuning.controls.steps import relax
from fdsic_hw.tuning.controls.surrogate import Point, Surrogate, as_point

_FAR_DRAWS, _FAR_CONTROLS = 200, 5  # how many are compared, and how many controls each moves
_VALLEY_DRAWS, _VALLEY_CONTROLS = 12, 3
_CHANCE_AT_END = 0.6  # a control that is stuck at an end may do better a whole turn away
_CAUTION = 1e-3
_SAME_VALLEY = 0.2  # of each control's range


def unexplored(
    model: Surrogate, best: Point, free: Mask, rng: np.random.Generator, tried: Container[Point]
) -> Point:
    """Return the untried codes that could be quietest, given how little is known about them."""
    top = model.kernel.top
    moved = free & (rng.random((_FAR_DRAWS, top.size)) < min(_FAR_CONTROLS / free.sum(), 0.8))
    points = np.where(moved, rng.integers(0, top + 1, moved.shape), best)
    means, variances = model.predict(points)
    ranked = map(as_point, points[np.argsort(np.linalg.norm(means, axis=1) - np.sqrt(variances))])
    return next((point for point in ranked if point not in tried), best)


def other_valley(
    model: Surrogate,
    best: Point,
    free: Mask,
    rng: np.random.Generator,
    tried: Container[Point],
    stalls: Sequence[Point],
) -> Point:
    """Move a few controls at random, and keep the move whose valley is new and looks deepest."""
    top = model.kernel.top
    at_end = np.equal(best, 0) | np.equal(best, top)
    chances = np.where(at_end, _CHANCE_AT_END, min(_VALLEY_CONTROLS / free.sum(), _CHANCE_AT_END))
    draws = rng.random((_VALLEY_DRAWS, 2, top.size))
    moved = free & (draws[:, 0] < chances)
    starts, _ = relax(model, np.where(moved, draws[:, 1] * top, best), free & ~moved, _CAUTION)
    ends, costs = relax(model, starts, np.broadcast_to(free, moved.shape), _CAUTION)
    is_new = np.abs((ends[:, None] - stalls) / top).max(axis=2).min(axis=1) > _SAME_VALLEY
    points = [*map(as_point, np.where(is_new[:, None], ends, starts))]
    return min(zip((point in tried for point in points), ~is_new, costs, points, strict=True))[-1]
