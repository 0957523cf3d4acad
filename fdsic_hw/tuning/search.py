"""Code search: K-best decoding of the tap codes, as in a MIMO receiver.

Taps far closer than 1/bandwidth have nearly the same response, so weaker taps can absorb the
rounding error of stronger ones. The search keeps a beam of the best partial answers, and at each
level decides the tap whose error would be largest and hardest for the others to absorb.

That lets undecided taps follow anywhere in the complex plane. Bare attenuators and short shifters
cannot. Their weights are first found by bounded least squares along the directions that each tap
has, and then rounded by K-best decoding in real numbers, within those bounds.
"""

from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from fdsic_common.arrays import Complex, Integers, Real
from fdsic_drivers.interfaces import Code, Codes
from fdsic_drivers.taps import TapTable

# A ridge keeps the weights small, and so in range and finely spaced. The best size is not known
# beforehand, so each is tried and the true cost decides.
RIDGES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
_CLOSE_RIDGES = (1e-3, 3e-5)  # the square of how well a slope is known: 3 % and 0.5 %
BEAM = 128
_FIRST_SIDE = 20
_LATER_SIDE = 3
MANY_TAPS = 10  # beyond these, each target is offered only four codes, which fill the beam
_SAMPLE = 32  # of the survivors, to choose the next tap by
_LOADED_SIDE = 5  # each state's loading moves the target by a step or two
_OUT_OF_REACH = 0.05  # less than 1, since targets still move as other taps are decided
_NO_CONTROL = -1  # fills an array of codes where a tap has fewer controls than another

# Taps that cannot reach every phase.
_RELAXATIONS = 8
_SETTLED = 0.03  # of the strongest tap: a smaller move leaves the directions as they were
_STARTS = 2
_MOST_NODES = 40
_EXCESS = 0.03  # of the relaxed residual's power: what it costs to follow as far as a bound


class TapChoices:
    """The codes that one tap offers, its table taken as exact. A code is an array for each control.

    Attributes:
        loading: The share l by which each state of its first control scales the other taps, if
            any does. Near a null those add up to the channel less this tap, h - w v, so the tap
            takes w (1 - l) v + l h away, whatever their codes.
    """

    def __init__(self, table: TapTable, loading: Complex | None = None) -> None:
        self.table, self.loading = table, loading

    def near(self, targets: Complex, side: int, projection: complex = 0) -> tuple[Integers, ...]:
        """Return about side^2 codes around each target, shape (n_target, n_code).

        Args:
            projection: The channel's on this tap: the weight that a loading of 1 is worth.
        """
        if self.table.reach.is_fine:
            # A table has no mismatch between its controls, which here is worth many codes.
            first = self.table.near(targets, 1)
            weights = self.weight(*first)
            if self.loading is not None:
                weights = weights + self.loading[first[0]] * (projection - weights)
            nearest = np.arange(targets.size), np.abs(weights - targets[:, None]).argmin(axis=1)
            targets = targets + (self.table.weight(*first) - weights)[nearest]
        return self.table.near(targets, side if self.loading is None else max(side, _LOADED_SIDE))

    def weight(self, *code: Integers) -> Complex:
        return self.table.weight(*code)

    def moment(self, weights: Complex, *code: Integers) -> Complex:
        """Return each weight times the delay that its state adds to the tap's own, in seconds."""
        return np.zeros_like(weights)

    def variance(self, weights: Complex, *code: Integers) -> Real:
        """Return the variance of each weight, as far as the search should add it to the cost."""
        return np.zeros(weights.shape)


class _Problem(NamedTuple):
    """The channel, (n,), each tap's response and its slope by delay, (n, taps), and its codes."""

    responses: Complex
    slopes: Complex
    channel: Complex
    choices: Sequence[TapChoices]

    def blank_codes(self) -> Integers:
        controls = max(len(choice.table.gains) for choice in self.choices)
        return np.full((1, len(self.choices), controls), _NO_CONTROL)


def search_codes(responses: Complex, channel: Complex, tables: Sequence[TapTable]) -> Codes:
    """Return the codes whose weights w make |channel - responses @ w|^2 least.

    Args:
        responses: Each tap's response at weight 1, shape (n_freq, taps).
        channel: Shape (n_freq,).
        tables: Each tap's weights, nominal or measured.
    """
    codes, _ = rank_codes(responses, channel, [TapChoices(table) for table in tables])
    return as_codes(codes[0])


def rank_codes(
    responses: Complex,
    channel: Complex,
    choices: Sequence[TapChoices],
    slopes: Complex | None = None,
    ridges: Sequence[float] = RIDGES,
    beam: int = BEAM,
    present: Sequence[Code] = (),
) -> tuple[Integers, Real]:
    """Return candidates, best first, shape (n, taps, controls), and their costs.

    Args:
        slopes: How each response changes with a second of delay, for parts whose states add some.
        present: Codes that the search should also try to stay close to.
    """
    slopes = np.zeros_like(responses) if slopes is None else slopes
    # One QR takes the frequency axis out of the problem.
    triangle = np.linalg.qr(np.column_stack([responses, slopes, channel]), mode="r")
    responses, slopes, left = np.split(triangle, [len(choices), -1], axis=1)
    problem = _Problem(responses, slopes, left[:, 0], choices)
    tables = [choice.table for choice in choices]
    found = []
    if not all(table.is_real for table in tables):
        found += [_k_best(problem, ridge, beam, np.zeros(len(tables))) for ridge in ridges]
        if present:
            centres = np.array([t.weight(*code) for t, code in zip(tables, present, strict=True)])
            close = _CLOSE_RIDGES[len(tables) > MANY_TAPS :]  # many taps gain nothing by the first
            found += [_k_best(problem, ridge, beam, centres) for ridge in close]
    if not all(table.reaches_every_phase for table in tables):
        for ridge in ridges[1::2]:
            for weights in _sector_starts(responses, left[:, 0], tables, ridge):
                start = [table.nearest(w) for table, w in zip(tables, weights, strict=True)]
                found.append(_bounded_codes(problem, start, ridge, beam))
        if present:
            found.append(_bounded_codes(problem, present, _CLOSE_RIDGES[-1], beam, stay=True))
    codes, costs = (np.concatenate(parts) for parts in zip(*found, strict=True))
    order = np.argsort(costs, kind="stable")
    return codes[order], costs[order]


def as_codes(rows: Integers) -> Codes:
    return tuple(tuple(state for state in row if state != _NO_CONTROL) for row in rows.tolist())


def _k_best(problem: _Problem, ridge: float, beam: int, centres: Complex) -> tuple[Integers, Real]:
    """Return the survivors' codes and true costs. The ridge pulls the weights toward `centres`."""
    responses, slopes, channel, choices = problem
    powers = np.sum(np.abs(responses) ** 2, axis=0)
    adjoint = responses.conj().T
    # The inverse Gram matrix: entry (i, i) is how far tap i can move for a unit of cost, while
    # the undecided taps follow. Deciding a tap takes its Schur complement.
    inverse = np.linalg.inv(adjoint @ responses + np.diag(ridge * powers))
    targets = (centres + inverse @ adjoint @ (channel - responses @ centres))[None]
    codes, residuals = problem.blank_codes(), channel[None]
    costs, penalties = np.zeros(1), np.zeros(1)
    reach = np.array([choice.table.reach[:4] for choice in choices]).T
    undecided = np.ones(len(choices), bool)
    side, matched = _LATER_SIDE - (len(choices) > MANY_TAPS), adjoint @ channel
    while undecided.any():
        errors = _rounding_errors(targets[:: len(targets) // _SAMPLE + 1], reach) * powers
        variances = np.abs(inverse.diagonal())
        tap = np.flatnonzero(undecided)[(errors[undecided] / variances[undecided] ** 0.5).argmax()]
        choice, wanted = choices[tap], targets[:, tap]
        projection = inverse @ matched
        code = choice.near(wanted, _FIRST_SIDE if wanted.size == 1 else side, projection[tap])
        offered = choice.weight(*code)
        penalty = choice.variance(offered, *code) * powers[tap]
        totals, misses = costs[:, None] + penalty, offered - wanted[:, None]
        if choice.loading is not None:
            # Of l h, the undecided taps take up its projection. The rest adds to what they leave.
            loading, rest = choice.loading[code[0]], channel - responses @ projection
            left = residuals - (targets * undecided) @ responses.T
            totals += np.abs(loading) ** 2 * np.vdot(channel, rest).real
            totals -= 2 * (loading * (left.conj() @ channel)[:, None]).real
            misses += loading * (projection[tap] - offered)
        totals += np.abs(misses) ** 2 / variances[tap]
        kept = np.argpartition(totals, min(beam, totals.size) - 1, axis=None)[:beam]
        parents, weights = kept // offered.shape[1], offered.flat[kept]
        code, codes = tuple(states.flat[kept] for states in code), codes[parents]
        codes[:, tap, : len(code)] = np.transpose(code)
        costs, penalties = totals.flat[kept], penalties[parents] + penalty.flat[kept]

        follow = inverse[:, tap] / inverse[tap, tap]
        inverse = inverse - follow[:, None] * inverse[tap]
        loading = 0 * weights if choice.loading is None else choice.loading[code[0]]
        taken = np.column_stack([weights * (1 - loading), choice.moment(weights, *code), loading])
        shapes = np.array([responses[:, tap], slopes[:, tap], channel])
        moves = np.array([follow, -inverse @ (adjoint @ slopes[:, tap]), -projection])
        residuals = residuals[parents] - taken @ shapes
        taken[:, 0] = misses.flat[kept]
        targets = targets[parents] + taken @ moves
        undecided[tap] = False
    return codes, np.sum(np.abs(residuals) ** 2, axis=1) + penalties


def _rounding_errors(targets: Complex, reach: Real) -> Real:
    """Return the mean squared error to expect of each tap, from its grid and its range."""
    least, most, relative, absolute = reach
    sizes = np.abs(targets)
    reached = np.minimum(np.maximum(sizes, least), most)
    errors = (relative * reached) ** 2 + absolute**2 + _OUT_OF_REACH * (sizes - reached) ** 2
    return np.asarray(errors.sum(axis=0) / len(errors))


def _sector_starts(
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


def _bounded_codes(
    problem: _Problem, codes: Sequence[Code], ridge: float, beam: int, stay: bool = False
) -> tuple[Integers, Real]:
    """Return codes, (n, taps, controls), and their costs.

    Args:
        codes: Where to start.
        stay: Let the ridge pull toward those codes, in one step. Otherwise it pulls toward zero,
            since large weights round worst.
    """
    responses, slopes, channel, choices = problem
    sizes = np.linalg.norm(responses, axis=0)
    for _ in range(_RELAXATIONS):
        pairs = [(choice, np.array(code)) for choice, code in zip(choices, codes, strict=True)]
        states = [(w := choice.weight(*code), choice.moment(w, *code)) for choice, code in pairs]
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
    return _bounded_k_best(problem, left, centres, moments, reaches, beam)


def _bounded_k_best(
    problem: _Problem,
    left: Complex,
    centres: Complex,
    moments: Complex,
    reaches: Complex,
    beam: int,
) -> tuple[Integers, Real]:
    """Round the relaxed weights, `centres`, which leave `left`. `reaches` is (taps, axes)."""
    responses, slopes, channel, choices = problem
    powers = np.sum(np.abs(responses) ** 2, axis=0)
    variance = _EXCESS * float(np.vdot(left, left).real) + 1e-12 * powers.max()
    grids = [choice.table.reach for choice in choices]
    relative, absolute = np.array([(grid.relative_error, grid.absolute_error) for grid in grids]).T
    rounding = (np.abs(relative * centres) ** 2 + absolute**2) * powers
    codes, residuals, penalties = problem.blank_codes(), left[None], np.zeros(1)

    def followed() -> tuple[Real, Real]:
        """Return what the undecided taps can do, and the metric of what they must leave."""
        columns = _real(responses @ reaches)
        return columns, np.linalg.inv(np.eye(len(columns)) + columns @ columns.T / variance)

    columns, metric = followed()
    for tap in np.argsort(-rounding):
        follow = _real(residuals.T).T @ metric @ columns / variance
        code = choices[tap].near(centres[tap] + follow @ reaches[tap], _LATER_SIDE)
        weights, loading = choices[tap].weight(*code), choices[tap].loading
        loading = 0 * weights if loading is None else loading[code[0]]
        moved = choices[tap].moment(weights, *code) - moments[tap]
        taken = np.stack([weights * (1 - loading) - centres[tap], moved, loading], axis=-1)
        shapes = np.array([responses[:, tap], slopes[:, tap], channel])
        offered = (residuals[:, None] - taken @ shapes).reshape(weights.size, -1)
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
