"""Code search: K-best decoding of the tap codes, as in a MIMO receiver.

Taps far closer than 1/bandwidth have nearly the same response, so weaker taps can absorb the
rounding error of stronger ones. The search keeps a beam of the best partial answers, and at each
level decides the tap whose error would be largest and hardest for the others to absorb.
"""

from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from fdsic_common.arrays import Complex, Integers, Real
from fdsic_drivers.interfaces import Code, Codes
from fdsic_drivers.taps import TapTable
from fdsic_hw.tuning.bounded_search import bounded_codes, sector_starts
from fdsic_hw.tuning.choices import NO_CONTROL, TapChoices

# A ridge keeps the weights small, and so in range and finely spaced. The best size is not known
# beforehand, so each is tried and the true cost decides.
RIDGES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
_CLOSE_RIDGES = (1e-3, 3e-5)  # the square of how well a slope is known: 3 % and 0.5 %
BEAM = 128
_SIZES = attrgetter("least", "most", "relative_error", "absolute_error")
_FIRST_SIDE = 20
_LATER_SIDE = 3
_OUT_OF_REACH = 0.05  # less than 1, since targets still move as other taps are decided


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
    problem = (responses, slopes, left[:, 0], choices)
    tables = [choice.table for choice in choices]
    found = []
    if not all(table.is_real for table in tables):
        found += [_k_best(*problem, ridge, beam, np.zeros(len(tables))) for ridge in ridges]
        if present:
            centres = np.array([t.weight(*code) for t, code in zip(tables, present, strict=True)])
            found += [_k_best(*problem, ridge, beam, centres) for ridge in _CLOSE_RIDGES]
    if not all(table.reaches_every_phase for table in tables):
        for ridge in ridges[1::2]:
            for weights in sector_starts(responses, left[:, 0], tables, ridge):
                start = [table.nearest(w) for table, w in zip(tables, weights, strict=True)]
                found.append(bounded_codes(*problem, start, ridge, beam))
        if present:
            found.append(bounded_codes(*problem, present, _CLOSE_RIDGES[-1], beam, stay=True))
    return _ranked(found)


def as_codes(rows: Integers) -> Codes:
    return tuple(tuple(state for state in row if state != NO_CONTROL) for row in rows.tolist())


def _ranked(found: Sequence[tuple[Integers, Real]]) -> tuple[Integers, Real]:
    codes, costs = (np.concatenate(parts) for parts in zip(*found, strict=True))
    order = np.argsort(costs, kind="stable")
    return codes[order], costs[order]


def _k_best(
    responses: Complex,
    slopes: Complex,
    channel: Complex,
    choices: Sequence[TapChoices],
    ridge: float,
    beam: int,
    centres: Complex,
) -> tuple[Integers, Real]:
    """Return the survivors' codes and true costs. The ridge pulls the weights toward `centres`."""
    powers = np.sum(np.abs(responses) ** 2, axis=0)
    adjoint = responses.conj().T
    # The inverse Gram matrix: entry (i, i) is how far tap i can move for a unit of cost, while
    # the undecided taps follow. Deciding a tap takes its Schur complement.
    inverse = np.linalg.inv(adjoint @ responses + np.diag(ridge * powers))
    targets = (centres + inverse @ adjoint @ (channel - responses @ centres))[None]
    width = max(len(choice.table.gains) for choice in choices)
    codes, residuals = np.full((1, len(choices), width), NO_CONTROL), channel[None]
    costs, penalties = np.zeros(1), np.zeros(1)
    reach = np.array([_SIZES(choice.table.reach) for choice in choices]).T
    undecided = list(range(len(choices)))
    while undecided:
        errors = _rounding_errors(targets, reach) * powers
        tap = max(undecided, key=lambda i: errors[i] / abs(inverse[i, i]) ** 0.5)
        choice, wanted = choices[tap], targets[:, tap]
        code = choice.near(wanted, _FIRST_SIDE if wanted.size == 1 else _LATER_SIDE)
        offered = choice.weight(*code)
        penalty, misses = choice.variance(offered, *code) * powers[tap], offered - wanted[:, None]
        totals = costs[:, None] + np.abs(misses) ** 2 / abs(inverse[tap, tap]) + penalty
        kept = np.argpartition(totals, min(beam, totals.size) - 1, axis=None)[:beam]
        parents, weights = kept // offered.shape[1], offered.flat[kept]
        code, codes = tuple(states.flat[kept] for states in code), codes[parents]
        codes[:, tap, : len(code)] = np.transpose(code)
        costs, penalties = totals.flat[kept], penalties[parents] + penalty.flat[kept]

        follow = inverse[:, tap] / inverse[tap, tap]
        inverse = inverse - follow[:, None] * inverse[tap]
        moments = choice.moment(weights, *code)[:, None]
        targets = targets[parents] + misses.flat[kept][:, None] * follow
        targets -= moments * (inverse @ (adjoint @ slopes[:, tap]))
        residuals = residuals[parents] - weights[:, None] * responses[:, tap]
        residuals -= moments * slopes[:, tap]
        undecided.remove(tap)
    return codes, np.sum(np.abs(residuals) ** 2, axis=1) + penalties


def _rounding_errors(targets: Complex, reach: Real) -> Real:
    """Return the mean squared error to expect of each tap, from its grid and its range."""
    least, most, relative, absolute = reach
    sizes = np.abs(targets)
    reached = np.minimum(np.maximum(sizes, least), most)
    errors = (relative * reached) ** 2 + absolute**2 + _OUT_OF_REACH * (sizes - reached) ** 2
    return np.asarray(errors.sum(axis=0) / len(errors))
