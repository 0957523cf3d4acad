"""Finding the codes that the surrogate likes best: Gauss-Newton, then a search of the lattice."""

from collections.abc import Container

import numpy as np

from fdsic_common.arrays import Mask, Real
from fdsic_hw.tuning.controls.surrogate import Point, Surrogate, as_point

_DAMPINGS = np.array([1e-2, 0.1, 1, 10, 100])
_MOST_ITERATIONS = 8
_CONVERGED = 0.98  # of the last iteration's cost
_ROUNDINGS = 2
_LATTICE_DAMPING = 0.5
_BEAM = 48
_PINNED = 1e9


def relax(model: Surrogate, starts: Real, free: Mask, caution: float) -> tuple[Real, Real]:
    """From each start, return a local minimum of the cost between whole codes, and its cost.

    Args:
        starts, free: The codes, and which of them may move. Both have the shape (n, controls).
    """
    points, costs, going = starts.astype(float), np.zeros(len(starts)), np.arange(len(starts))
    for _ in range(_MOST_ITERATIONS):
        forms = model.quadratic(points[going], caution)
        trials = _damped_steps(model, forms, points[going], free[going])
        tried = model.cost(np.concatenate(trials), caution).reshape(going.size, -1)
        before, least = forms[:, 0, 0], tried.min(axis=1)
        is_better = least < before
        points[going[is_better]] = trials[is_better, tried.argmin(axis=1)[is_better]]
        costs[going] = np.minimum(least, before)
        if not (going := going[least < _CONVERGED * before]).size:
            break
    return points, costs


def plan(
    model: Surrogate, start: Point, free: Mask, caution: float, tried: Container[Point], goal: float
) -> Point | None:
    """Return untried codes downhill of `start` that cost less than the goal, if any are found.

    Args:
        free: Which controls may move.
    """
    (centre,), _ = relax(model, np.array([start]), free[None], caution)
    for _ in range(_ROUNDINGS):  # the slopes at the rounded codes are better ones
        points = _lattice_points(model, centre, free, caution)
        costs = model.cost(points, caution)
        for row in np.argsort(costs)[: np.count_nonzero(costs < goal)]:
            if (point := as_point(points[row])) not in tried:
                return point
        centre = points[costs.argmin()]
    return None


def _damped_steps(model: Surrogate, forms: Real, points: Real, free: Mask) -> Real:
    """Return where Levenberg-Marquardt steps end, within range: (n, dampings, controls)."""
    points, gradient, curvature = points[:, None], forms[:, :1, 1:], forms[:, None, 1:, 1:]
    damping = _DAMPINGS[:, None] * _damping(model, forms)[:, None]
    stiff = _PINNED * (curvature.diagonal(0, 2, 3) + damping)
    ends, pinned, identity = points, ~free[:, None], np.eye(free.shape[1])
    for _ in range(4):  # a control that passes its end is pinned there, and the rest make up for it
        matrices = curvature + (damping + pinned * stiff)[..., None] * identity
        pulls = pinned * stiff * (ends - points) - gradient
        wanted = points + np.linalg.solve(matrices, pulls[..., None])[..., 0]
        ends = np.where(pinned, ends, np.minimum(np.maximum(wanted, 0), model.kernel.top))
        if not (passed := ~pinned & (ends != wanted)).any():
            break
        pinned = pinned | passed
    return ends


def _lattice_points(model: Surrogate, centre: Real, free: Mask, caution: float) -> Real:
    """Round the coarsest control first, so that the finer ones make up for it. Keep a beam."""
    (form,) = model.quadratic(centre[None], caution)
    order = np.array([i for i in np.argsort(np.diag(form)[1:]) if free[i]], int)
    curvature = form[1:, 1:] + np.diag(_LATTICE_DAMPING * _damping(model, form))
    values, vectors = np.linalg.eigh(curvature[np.ix_(order, order)])
    # With the cost as |R d + z|^2 and R upper triangular, the last control is chosen first.
    root = np.linalg.qr(np.sqrt(np.abs(values))[:, None] * vectors.T).R
    misses = np.linalg.solve(root.T, form[0, 1:][order])[None]
    points: Real = centre[None].astype(float)
    costs: Real = np.zeros(1)
    for row, control in reversed(list(enumerate(order))):
        top = model.kernel.top[control]
        count = min(4, top + 1)
        wanted = centre[control] - misses[:, row] / root[row, row]
        lowest = np.minimum(np.maximum(np.floor(wanted) - 1, 0), top + 1 - count)
        codes = lowest[:, None] + np.arange(count)
        totals = costs[:, None] + (root[row, row] * (codes - wanted[:, None])) ** 2
        parents, choices = np.divmod(np.argsort(totals, axis=None)[:_BEAM], count)
        points, costs = points[parents], totals[parents, choices]
        points[:, control] = codes[parents, choices]
        misses = misses[parents] + (points[:, control, None] - centre[control]) * root[:, row]
    return points.astype(int)


def _damping(model: Surrogate, form: Real) -> Real:
    """Return the Levenberg-Marquardt damping: the present cost over each length scale squared."""
    return np.asarray((abs(form[..., 0, :1]) + 1e-14) / model.kernel.lengths**2)
