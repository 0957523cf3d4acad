"""Code search: K-best decoding of the tap codes, as in a MIMO receiver.

Taps far closer than 1/bandwidth have nearly the same response, so weaker taps can absorb the
rounding error of stronger ones. The search decides the strongest tap first, since its grid is
the coarsest, and keeps a beam of the best partial answers.
"""

from collections.abc import Sequence

import numpy as np

from fdsic_calibration.tables import TapTable
from fdsic_drivers.arrays import Complex, Integers, Real
from fdsic_drivers.interfaces import Codes
from fdsic_hw.tuning.choices import TapChoices

# A ridge keeps the weights small, and so in range and finely spaced. The best size is not known
# beforehand, so each is tried and the true cost decides.
RIDGES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
BEAM = 128
_FIRST_SIDE = 20
_LATER_SIDE = 3


def search_codes(responses: Complex, channel: Complex, tables: Sequence[TapTable]) -> Codes:
    """Return the codes whose weights w make |channel - responses @ w|^2 least.

    Args:
        responses: Each tap's response at code (0, 0), shape (n_freq, taps).
        channel: Shape (n_freq,).
        tables: Each tap's weights, nominal or measured.
    """
    codes, _ = rank_codes(responses, channel, [TapChoices(table) for table in tables])
    return as_codes(codes[0])


def rank_codes(
    responses: Complex,
    channel: Complex,
    choices: Sequence[TapChoices],
    ridges: Sequence[float] = RIDGES,
    beam: int = BEAM,
) -> tuple[Integers, Real]:
    """Return candidates, best first, shape (n, taps, 2), and each one's cost with its charges."""
    # One QR takes the frequency axis out of the problem. The last column is the channel.
    triangle = np.linalg.qr(np.column_stack([responses, channel]), mode="r")
    reduced, wanted = triangle[:, :-1], triangle[:, -1]
    found = [_k_best(reduced, wanted, choices, ridge, beam) for ridge in ridges]
    codes, weights, charges = (np.concatenate(parts) for parts in zip(*found, strict=True))
    costs = np.sum(np.abs(wanted - weights @ reduced.T) ** 2, axis=1) + charges
    order = np.argsort(costs, kind="stable")
    return codes[order], costs[order]


def as_codes(pairs: Integers) -> Codes:
    return tuple((int(a), int(p)) for a, p in pairs)


def _k_best(
    responses: Complex, channel: Complex, choices: Sequence[TapChoices], ridge: float, beam: int
) -> tuple[Integers, Complex, Real]:
    """Return the survivors' codes, weights and charges."""
    taps = len(choices)
    norms = np.linalg.norm(responses, axis=0)
    stacked = np.vstack([responses, np.diag(np.sqrt(ridge) * norms)])
    padded = np.concatenate([channel, np.zeros(taps)])
    centre = np.linalg.lstsq(stacked, padded, rcond=None)[0]
    order = np.argsort(np.abs(centre) * norms)
    triangle = np.linalg.qr(stacked[:, order], mode="r")

    codes = np.zeros((1, taps, 2), int)
    weights = np.tile(centre, (1, 1))
    costs, charges = np.zeros(1), np.zeros(1)
    for level in reversed(range(taps)):
        tap, pivot = order[level], triangle[level, level]
        # Undecided taps still sit at the centre, so only the decided ones pull on this one.
        targets = centre[tap] - (weights - centre)[:, order] @ triangle[level] / pivot
        a, p = choices[tap].near(targets, _FIRST_SIDE if level == taps - 1 else _LATER_SIDE)
        offered, variances = choices[tap].weigh(a, p)
        charged = np.broadcast_to(variances * norms[tap] ** 2, a.shape)
        totals = costs[:, None] + np.abs(pivot * (offered - targets[:, None])) ** 2 + charged
        kept = np.argpartition(totals, min(beam, totals.size) - 1, axis=None)[:beam]
        parents = kept // a.shape[1]
        codes, weights = codes[parents], weights[parents]
        codes[:, tap, 0], codes[:, tap, 1] = a.flat[kept], p.flat[kept]
        weights[:, tap] = offered.flat[kept]
        costs, charges = totals.flat[kept], charges[parents] + charged.flat[kept]
    return codes, weights, charges
