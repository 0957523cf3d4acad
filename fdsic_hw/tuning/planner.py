"""Choosing the next codes to try, from the filter's estimate of the board."""

from collections import deque
from collections.abc import Container, Sequence
from typing import NamedTuple

import numpy as np

from fdsic_calibration.estimation.estimator import Estimator
from fdsic_calibration.estimation.kalman import BoardFilter
from fdsic_calibration.metering.reading import Reading
from fdsic_common.arrays import Complex, Integers, Real, to_db
from fdsic_drivers.interfaces import Codes
from fdsic_drivers.layout import with_taps
from fdsic_hw.tuning.search import BEAM, MANY_TAPS, RIDGES, TapChoices, as_codes, rank_codes

_RIDGES = (1e-3, 1e-6)  # enough between tries. A thorough search takes them all
_WIDEST = 8  # times the usual beam. With few taps a wide one finds nothing more
_REMEMBERED = 48  # codes: about as many as the filter keeps the covariance of


class Candidate(NamedTuple):
    """Codes, and their predicted residual power plus the penalty for untried states."""

    codes: Codes
    cost: float


class Planner:
    """Searches the filter's tables, with a penalty for errors that no capture has shown yet."""

    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        self._visited: deque[Codes] = deque(maxlen=_REMEMBERED)
        self._choices: list[_LearntChoices] = []
        self._choices_for: tuple[BoardFilter, float] | None = None

    def measure(self, codes: Codes) -> Reading:
        """Take a reading near the null, which shows those codes' errors."""
        reading = self._estimator.meter.read(codes)
        if codes not in self._visited:
            self._visited.append(codes)
        return reading

    def best(
        self,
        caution: float = 1.0,
        leave: float = 0.0,
        avoid: Container[Codes] = (),
        thorough: bool = False,
    ) -> Candidate:
        """Return the most promising codes.

        Args:
            caution: The share of the penalty that counts. At 1 the codes are the best on
                average. At 0 they are the best if the tables are right.
            leave: The share of the channel to leave uncancelled.
            avoid: Codes to pass over, as far as there are others.
            thorough: Search several times as widely.
        """
        best, parked = self._estimator.filter, self._estimator.meter.layout.parked
        if self._choices_for != (now := (best, best.negative_log_likelihood)):  # it has learnt
            self._choices = [_LearntChoices(best, tap, self._visited) for tap in best.taps]
            self._choices_for = now
        for choice in (choices := self._choices):
            choice.caution = caution
        wanted = (1 - leave) * best.channel
        ridges: Sequence[float]
        ridges, beam = (RIDGES, BEAM * min(len(choices), _WIDEST)) if thorough else (_RIDGES, BEAM)
        # Stepped parts have no slopes to trust: any other state is as new as a far one. But among
        # many taps a far jump meets more new bits than its capture can show, so those stay close.
        errors = best.space.errors.values()
        is_large = len(errors) > MANY_TAPS and all(tap.table.reaches_every_phase for tap in errors)
        stays_close = is_large or any(tap.is_smooth or tap.table.is_real for tap in errors)
        present = (
            [self._visited[-1][tap] for tap in best.taps] if stays_close and self._visited else []
        )
        if is_large and present:
            ridges = RIDGES[-2:] if thorough else ()
        loadings = np.array([choice.last_loading for choice in choices])
        scales = np.exp(loadings.sum() - loadings)
        ranked, costs = rank_codes(
            best.responses.T * scales, wanted, choices, best.slopes.T, ridges, beam, present
        )
        for found, cost in zip(ranked, costs, strict=True):
            codes = with_taps(parked, dict(zip(best.taps, as_codes(found), strict=True)))
            if (candidate := Candidate(codes, float(cost))).codes not in avoid:
                break
        return candidate

    def power(self, codes: Codes) -> float:
        """Predict the part of the residual's power that taps can change."""
        return float(np.sum(np.abs(self._estimator.filter.residual(codes)) ** 2))

    def advantage_db(self, codes: Codes, over: Codes) -> float:
        return to_db(self.power(over)) - to_db(self.power(codes))


class _LearntChoices(TapChoices):
    """A tap as the filter has it. Its `loading` is counted from that of the last codes."""

    def __init__(self, best: BoardFilter, tap: int, history: Sequence[Codes]) -> None:
        super().__init__(best.table(tap))
        self._errors, prior = best.space.errors[tap], best.part_prior
        self._mismatch = self._errors.mismatch(best.state)
        self._delays_s = [picks.total(best.state) for picks in self._errors.delays]
        visited = np.array(sorted({codes[tap] for codes in history}), int)
        self._visited = visited = visited.reshape(-1, len(self.table.gains))
        self._visited_weights = self.table.weight(*visited.T)
        self._own, self._joint = self._errors.unexplored(prior, visited)
        picks = self._errors.loading
        loading = picks.total(best.state) if prior.loading else np.zeros(len(picks.terms))
        self.last_loading = loading[history[-1][tap][0]] if history else loading.mean()
        self.loading = loading - self.last_loading if prior.loading else None
        # An untried state's loading errs by a share of the whole channel, however weak the tap.
        ratio = np.linalg.norm(best.channel) / np.linalg.norm(
            best.space.guess.responses_by_tap[tap]
        )
        self._unseen = np.full(loading.size, (prior.state_loading * ratio) ** 2)
        self._unseen[visited[:, 0]], self.caution = 0, 1.0

    def near(self, targets: Complex, side: int, projection: complex = 0) -> tuple[Integers, ...]:
        code = super().near(targets, side, projection)
        if not self._visited.size:
            return code
        # A visited code has no penalty, so it may win from further away.
        known = self._visited[np.abs(targets[:, None] - self._visited_weights).argmin(axis=1)]
        return tuple(np.column_stack(pair) for pair in zip(code, known.T, strict=True))

    def weight(self, *code: Integers) -> Complex:
        return self._errors.corrected(self.table.weight(*code), self._mismatch.at(*code))

    def moment(self, weights: Complex, *code: Integers) -> Complex:
        delays_s = sum(map(np.take, self._delays_s, code))
        return np.asarray(delays_s if self.table.is_additive else weights * delays_s)

    def variance(self, weights: Complex, *code: Integers) -> Real:
        if not self.caution:
            return super().variance(weights, *code)
        variances = sum(map(np.take, self._own, code), self._joint.at(*code))
        sizes = 1 if self.table.is_additive else np.abs(weights) ** 2
        return np.asarray(self.caution * (variances * sizes + self._unseen[code[0]]))
