"""Code search for taps that cannot reach every phase: bare attenuators, and short shifters.

`search` lets undecided taps follow anywhere in the complex plane. These cannot. So the weights are
first found by bounded least squares along the directions that each tap has, and then rounded by
K-best decoding in real numbers, in which a tap follows only as far as its bounds allow.
"""

from collections.abc import Sequence
from itertools import count

import numpy as np

from fdsic_common.arrays import Complex, Integers, Real
from fdsic_drivers.interfaces import Code
from fdsic_drivers.taps import TapTable
from fdsic_hw.tuning.choices import NO_CONTROL, TapChoices

_RELAXATIONS = 8
_SETTLED = 0.03  # of the strongest tap: a smaller move leaves the directions as they were
_STARTS = 2
_MOST_NODES = 40
_SIDE = 3
_EXCESS = 0.03  # of the relaxed residual's power: what it costs to follow as far as a bound


def sector_starts(
    responses: Complex, channel: Complex, tables: Sequence[TapTable], ridge: float
) -> list[Complex]:
    """Return a few good sets of weights that lie within every tap's span, the best first.

    A span over half a turn is not convex, so this is branch and bound: a tap whose weight falls
    in its gap is tried in each of its convex sectors.
    """
    sizes = np.linalg.norm(responses, axis=0)
    stacked = np.vstack([responses, np.diag(np.sqrt(ridge) * sizes)]) / sizes.max()
    wanted = _real(np.concatenate([channel, np.zeros(sizes.size)])) / sizes.max()
    most = np.array([table.reach.most for table in tables])

    def solved(sectors: dict[int, tuple[complex, ...]]) -> tuple[float, Complex]:
        edges = [(tap, edge) for tap in range(len(tables)) for edge in sectors.get(tap, (1, 1j))]
        owners, directions = map(np.array, zip(*edges, strict=True))
        moves = (np.arange(len(tables))[:, None] == owners) * directions
        lows = np.where(np.isin(owners, list(sectors)), 0, -most[owners])
        amounts = _bounded_fit(system := _real(stacked @ moves), wanted, lows, most[owners])
        return float(np.sum((system @ amounts - wanted) ** 2)), moves @ amounts

    rays = {tap: t.sectors(t.reach.most / 4)[0] for tap, t in enumerate(tables) if t.is_real}
    nodes = [(*solved(rays), rays)]
    found: list[Complex] = []
    for visits in count():
        if not nodes or len(found) == _STARTS:
            break
        # Best first, and when that has gone on for long, deepest first.
        nodes.sort(key=lambda node: (-len(node[2]) * (visits > _MOST_NODES), node[0]))
        _, weights, sectors = nodes.pop(0)
        free = [tap for tap in range(len(tables)) if tap not in sectors]
        outside = [tap for tap in free if _in_gap(tables[tap], weights[tap])]
        if not outside:
            found.append(weights)
            continue
        tap = max(outside, key=lambda tap: abs(weights[tap]) * sizes[tap])
        for sector in tables[tap].sectors(abs(weights[tap])):
            nodes.append((*solved(sectors | {tap: sector}), sectors | {tap: sector}))
    return found


def _in_gap(table: TapTable, weight: complex) -> bool:
    def holds(first: complex, last: complex) -> bool:
        return (weight / first).imag >= 0 >= (weight / last).imag

    return not (table.reaches_every_phase or any(holds(*s) for s in table.sectors(abs(weight))))


def bounded_codes(
    responses: Complex,
    slopes: Complex,
    channel: Complex,
    choices: Sequence[TapChoices],
    codes: Sequence[Code],
    ridge: float,
    beam: int,
    stay: bool = False,
) -> tuple[Integers, Real]:
    """Return codes, (n, taps, controls), and their costs.

    Args:
        codes: Where to start.
        stay: Let the ridge pull toward those codes, in one step. Otherwise it pulls toward zero,
            since large weights round worst.
    """
    sizes = np.linalg.norm(responses, axis=0)
    for _ in range(_RELAXATIONS):
        states = [
            choice.state(*map(np.array, code)) for choice, code in zip(choices, codes, strict=True)
        ]
        weights, moments = np.array(states).T
        axes = [
            (tap, *axis)
            for tap, code in enumerate(codes)
            for axis in choices[tap].table.slack(code)
        ]
        owners, directions, lows, highs = (np.array(column) for column in zip(*axes, strict=True))
        moves = (np.arange(len(codes))[:, None] == owners) * directions  # (taps, axes)
        penalty = np.sqrt(ridge) * sizes
        left = channel - responses @ weights - slopes @ moments
        system = _real(np.vstack([responses @ moves, penalty[:, None] * moves])) / sizes.max()
        wanted = _real(np.concatenate([left, -penalty * weights * (not stay)])) / sizes.max()
        step = _bounded_fit(system, wanted, lows, highs)
        change = moves @ step
        centres, left = weights + change, left - responses @ change
        if stay or np.abs(change * sizes).max() < _SETTLED * np.abs(centres * sizes).max():
            break
        codes = [choice.table.nearest(w) for choice, w in zip(choices, centres, strict=True)]
    reaches = moves * np.maximum(np.minimum(step - lows, highs - step), 0)
    return _k_best(responses, slopes, left, choices, centres, moments, reaches, beam)


def _k_best(
    responses: Complex,
    slopes: Complex,
    left: Complex,
    choices: Sequence[TapChoices],
    centres: Complex,
    moments: Complex,
    reaches: Complex,
    beam: int,
) -> tuple[Integers, Real]:
    """Round the relaxed weights, `centres`, which leave `left`. `reaches` is (taps, axes)."""
    powers = np.sum(np.abs(responses) ** 2, axis=0)
    variance = _EXCESS * float(np.vdot(left, left).real) + 1e-12 * powers.max()
    grids = [choice.table.reach for choice in choices]
    relative, absolute = np.array([(grid.relative_error, grid.absolute_error) for grid in grids]).T
    rounding = (np.abs(relative * centres) ** 2 + absolute**2) * powers
    width = max(len(choice.table.gains) for choice in choices)
    codes = np.full((1, len(choices), width), NO_CONTROL)
    residuals, penalties = left[None], np.zeros(1)

    def followed() -> tuple[Real, Real]:
        """Return what the undecided taps can do, and the metric of what they must leave."""
        columns = _real(responses @ reaches)
        return columns, np.linalg.inv(np.eye(len(columns)) + columns @ columns.T / variance)

    columns, metric = followed()
    for tap in np.argsort(-rounding):
        follow = _real(residuals.T).T @ metric @ columns / variance
        code = choices[tap].near(centres[tap] + follow @ reaches[tap], _SIDE)
        weights, new_moments = choices[tap].state(*code)
        offered = (
            residuals[:, None]
            - (weights - centres[tap])[..., None] * responses[:, tap]
            - (new_moments - moments[tap])[..., None] * slopes[:, tap]
        ).reshape(weights.size, -1)
        charged = (penalties[:, None] + choices[tap].variance(weights, *code) * powers[tap]).ravel()
        reaches = reaches * (np.arange(len(choices)) != tap)[:, None]
        columns, metric = followed()
        parts = _real(offered.T)
        costs = np.sum(parts * (metric @ parts), axis=0) + charged
        kept = np.argpartition(costs, min(beam, costs.size) - 1)[:beam]
        codes, residuals, penalties = codes[kept // weights.shape[1]], offered[kept], charged[kept]
        codes[:, tap, : len(code)] = np.column_stack([states.flat[kept] for states in code])
    return codes, costs[kept]


def _bounded_fit(system: Real, wanted: Real, lows: Real, highs: Real) -> Real:
    from scipy.optimize import lsq_linear  # slow to import, and few boards need it

    bounds = lows, highs + 1e-12
    return np.asarray(lsq_linear(system, wanted, bounds, "bvls", 1e-14, max_iter=10 * lows.size).x)


def _real(values: Complex) -> Real:
    return np.concatenate([values.real, values.imag])
