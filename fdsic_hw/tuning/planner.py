"""Choosing the next codes to try, from what is believed about the board."""

from typing import NamedTuple

import numpy as np

from fdsic_calibration.belief import Belief
from fdsic_drivers.arrays import Complex, Integers, Real, to_db
from fdsic_drivers.interfaces import Codes
from fdsic_hw.tuning.choices import TapChoices
from fdsic_hw.tuning.search import as_codes, rank_codes

_RIDGES = (1e-3, 1e-5, 1e-7)
_BEAM = 64
_SHORTLIST = 96
_REMEMBERED = 48


class Plan(NamedTuple):
    """Codes, the residual power that the tables predict, and what untried states may add."""

    codes: Codes
    power: float
    doubt: float


class Planner:
    """Searches a belief, and charges each code for the errors that no capture has shown yet."""

    def __init__(self, belief: Belief, parked: Codes) -> None:
        self._belief = belief
        self._anchor = np.array(parked)
        self._unseen = belief.doubts**2 * ~belief.is_bit
        self._visited: list[Codes] = []

    def visit(self, codes: Codes) -> None:
        """Note a capture near the null, which has shown those codes' errors."""
        self._anchor = np.array(codes)
        self._visited = [*self._visited[-_REMEMBERED:], codes]
        for tap, terms in self._belief.terms.items():
            self._unseen[terms.of_weight(*self._anchor[tap])] = 0

    def rank(self, caution: float, leave: float = 0.0) -> list[Plan]:
        """Return promising codes, best first.

        Args:
            caution: The share of the doubt that counts against a code. At 1 the first is the
                best on average. At 0 it is the best if the tables are right.
            leave: The share of the channel to leave uncancelled.
        """
        belief, live = self._belief, list(self._belief.taps)
        _, responses = belief.tap_states(self._anchor)
        visited = np.array(self._visited, int).reshape(-1, *self._anchor.shape)
        choices = [_LearntChoices(belief, i, caution * self._unseen, visited[:, i]) for i in live]
        found, _ = rank_codes(responses.T, (1 - leave) * belief.channel, choices, _RIDGES, _BEAM)
        codes = np.repeat(self._anchor[None], min(len(found), _SHORTLIST), axis=0)
        codes[:, live] = found[:_SHORTLIST]
        # The search held each tap's delay as it is now. The belief knows better.
        powers = np.sum(np.abs(belief.residual(codes) - leave * belief.channel) ** 2, axis=1)
        doubts = self._doubts(codes)
        order = np.argsort(powers + caution * doubts, kind="stable")
        return [Plan(as_codes(codes[i]), float(powers[i]), float(doubts[i])) for i in order]

    def power(self, codes: Codes) -> float:
        """Predict the part of the residual's power that taps can change."""
        return float(np.sum(np.abs(self._belief.residual(np.array(codes))) ** 2))

    def advantage_db(self, codes: Codes, over: Codes) -> float:
        return to_db(self.power(over)) - to_db(self.power(codes))

    def _doubts(self, codes: Integers) -> Real:
        weights, responses = self._belief.tap_states(codes)
        shares = [
            self._unseen[terms.of_weight(*codes[:, tap].T)].sum(axis=1)
            for tap, terms in self._belief.terms.items()
        ]
        powers = np.abs(weights) ** 2 * np.sum(np.abs(responses) ** 2, axis=-1)
        return np.asarray(np.sum(powers * np.transpose(shares), axis=1))


class _LearntChoices(TapChoices):
    def __init__(self, belief: Belief, tap: int, variances: Real, visited: Integers) -> None:
        super().__init__(belief.table(tap))
        self._terms, self._errors, self._variances = belief.terms[tap], belief.errors, variances
        self._visited = np.unique(visited, axis=0)
        self._a_variances = variances[self._terms.attenuator].sum(axis=1)
        self._p_variances = variances[self._terms.phase_shifter].sum(axis=1)

    def near(self, targets: Complex, side: int) -> tuple[Integers, Integers]:
        a, p = super().near(targets, side)
        if not self._visited.size:
            return a, p
        # A visited code is free of charge, so it may win from further away.
        known = self.table.weight(*self._visited.T)
        nearest = self._visited[np.abs(targets[:, None] - known).argmin(axis=1)]
        return np.column_stack([a, nearest[:, 0]]), np.column_stack([p, nearest[:, 1]])

    def weigh(self, a: Integers, p: Integers) -> tuple[Complex, Real]:
        region, pair = self._terms.mismatch(a, p)
        weights = self.table.weight(a, p) * np.exp(self._errors[region] + self._errors[pair])
        shares = self._a_variances[a] + self._p_variances[p]
        shares += self._variances[region] + self._variances[pair]
        return weights, shares * np.abs(weights) ** 2
