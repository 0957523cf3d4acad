"""The default canceller, which picks its terms, memory and ridge on held-out training blocks."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from fdsic_common.arrays import Integers, Real
from fdsic_hw.digital.canceller import Canceller
from fdsic_hw.digital.samples import count
from fdsic_hw.digital.saturation import with_saturation
from fdsic_hw.digital.terms import Term
from fdsic_hw.digital.training import LEAST_RIDGE, Training, rms_and_limit

# Each term with the most memory that it may have, in the order in which they are tried.
LINEAR = Term(first=-48, last=64)
CANDIDATES = (
    LINEAR,
    Term(first=-8, last=8, source="u", drift=True),  # a warming PA, or sliding sample clocks
    Term(0),  # the transmitter's carrier leakage, which a carrier offset moves away from DC
    # The ringing of fractional delays. It comes early, or each filter grows long to imitate it
    *(Term(envelope=power, first=-1, last=2, tail=True) for power in (0, 2)),
    Term(envelope=2, first=-24, last=32),  # the PA
    Term(0, 1, first=-12, last=32),  # the IQ image
    Term(envelope=4, first=-8, last=32),
    # The ringing of the weaker terms
    Term(envelope=4, first=-1, last=2, tail=True),
    Term(0, 1, first=-1, last=2, tail=True),
    Term(envelope=2, first=-1, last=2, source="m", tail=True),
    # A PA works between the samples too, which shows when there is little oversampling
    Term(envelope=2, first=-8, last=12, source="m"),
    Term(envelope=4, first=-4, last=6, source="m"),
    Term(envelope=2, first=-2, last=2, source="u"),  # the receiver's compression
    Term(0, 1, first=-2, last=2, source="u"),  # the receiver's IQ image
    *(Term(envelope=power, first=-6, last=6) for power in (6, 1)),
    *(Term(envelope=power, first=-4, last=4) for power in (3, 8)),
    # The image through the PA, and the mixer's own third order
    *(Term(*powers, first=-6, last=6) for powers in ((3, 0, 0), (0, 1, 2))),
    Term(0, 3, first=-4, last=4),
    # Carrier leakage through the PA
    *(Term(*powers, first=-4, last=8) for powers in ((0, 0, 2), (2, 0, 0))),
    # The PA's memory
    *(Term(envelope=2, lag=lag, first=-4, last=4) for lag in (1, -1, 2, -2)),
    *(Term(envelope=2, lag=lag, first=-2, last=2) for lag in (4, -4)),
    # The rest of the receiver's distortion
    *(
        Term(*powers, first=-1, last=1, source="u")
        for powers in ((1, 0, 4), (1, 0, 1), (0, 0, 2), (2, 0, 0), (0, 2, 0), (0, 3, 0))
    ),
)
# What the curves of a saturating PA and receiver add
_SATURATED = (
    Term(first=-2, last=2, source="r"),
    Term(first=-48, last=64, source="p"),
    Term(first=-1, last=2, source="p", tail=True),
)
_MEMORIES = (0, 1, 2, 4, 6, 8, 12, 16, 24, 32, 48, 64)
_RIDGES = (*0.1 ** np.arange(1, 11), LEAST_RIDGE)
_HOLD_OUT_EVERY = 4
_PASSES = 2


class _Model(NamedTuple):
    """The delays of each candidate's taps, if it has any. The ridges are for x and for the rest."""

    delays: tuple[range, ...]
    linear_ridge: float = 1e-9
    ridge: float = 1e-7


class _Search:
    """Coordinate descent on the validation error: one term's memory, or one ridge, at a time."""

    def __init__(self, training: Training, candidates: Sequence[Term]) -> None:
        self._training, self._candidates = training, candidates
        held_out = training.blocks[_HOLD_OUT_EVERY - 1 :: _HOLD_OUT_EVERY]
        fitted_on = [rows for rows in training.blocks if rows not in held_out]
        self._fitting = training.equations(candidates, fitted_on)
        self._validation = training.equations(candidates, held_out)
        ends = zip(accumulate(term.taps for term in candidates), candidates, strict=True)
        self._origins = [end - 1 - term.last for end, term in ends]  # the columns of delay 0
        self._scores: dict[_Model, float] = {}

    def best(self, first: Term) -> Canceller:
        """Start from the first candidate alone, with that memory. Refit the winner on all rows."""
        model = _Model(
            (range(first.first, first.last + 1), *[range(0)] * len(self._candidates[1:]))
        )
        for _ in range(_PASSES):
            for at in range(len(self._candidates)):
                model = self._with_best_memory(model, at)
            model = min((model._replace(linear_ridge=r) for r in _RIDGES), key=self._score)
            model = min((model._replace(ridge=r) for r in _RIDGES), key=self._score)
        chosen = zip(self._candidates, model.delays, strict=True)
        terms = [replace(term, first=taps[0], last=taps[-1]) for term, taps in chosen if taps]
        columns, ridges = self._columns(model)
        solution = (self._fitting + self._validation).solve(columns, ridges)
        # A radio that is still settling, or a burst of interference, must not bend the whole
        # fit. So each block that is noisier than most is weighted down by its error.
        errors = self._training.errors(self._training.canceller(terms, solution))
        typical = max(float(np.median(errors)), np.finfo(float).tiny)
        return self._training.fit(terms, ridges, typical / np.maximum(errors, typical))

    def _with_best_memory(self, model: _Model, at: int) -> _Model:
        """Try the term with each even window, or not at all. Then move each end on its own."""
        widest, before, after = self._candidates[at], model.delays[:at], model.delays[at + 1 :]
        starts = [max(-memory, widest.first) for memory in _MEMORIES]
        stops = [min(memory, widest.last) + 1 for memory in _MEMORIES]

        def best(windows: list[range]) -> _Model:
            rivals = (model._replace(delays=(*before, taps, *after)) for taps in windows)
            return min([model, *rivals], key=self._score)

        model = best([range(0), *map(range, starts, stops)])
        if model.delays[at]:
            model = best([range(model.delays[at].start, stop) for stop in stops])
            model = best([range(start, model.delays[at].stop) for start in starts])
        return model

    def _score(self, model: _Model) -> float:
        if model not in self._scores:
            columns, ridges = self._columns(model)
            share = columns.size / self._fitting.rows
            if not model.delays[0] or share > 0.5:
                return np.inf
            error = self._validation.error(columns, self._fitting.solve(columns, ridges))
            # Of many terms tried, some help by chance. Each must earn the error that it adds.
            self._scores[model] = error * (1 + share)
        return self._scores[model]

    def _columns(self, model: _Model) -> tuple[Integers, Real]:
        """Return the model's columns among those of all the candidates, and the ridge of each."""
        spans = zip(self._origins, model.delays, strict=True)
        columns = np.array([origin + delay for origin, taps in spans for delay in taps], int)
        is_linear = columns < self._candidates[0].taps
        return columns, np.where(is_linear, model.linear_ridge, model.ridge)


def auto_canceller(training: Training) -> Canceller:
    """Fit a linear filter, and then every term, those in that filter's output included.

    If saturation is left, fit its curves and search again.
    """
    # NumPy's and SciPy's BLAS threads would compete, and make the many small solves slower.
    with threadpool_limits(1):
        linear = _Search(training, [LINEAR]).best(Term())
        training = _with_prediction(training, linear)
        best = _Search(training, CANDIDATES).best(linear.terms[0])
        if (saturated := with_saturation(training, best)) is None:
            return best
        rival = _Search(saturated, (*_SATURATED, *CANDIDATES)).best(Term(source="r"))
    # The curves were fitted on these rows too, which flatters them.
    flattery = 1 + 2 * rival.coefficients / count(training.blocks)
    return rival if flattery * saturated.errors(rival).sum() < training.errors(best).sum() else best


def _with_prediction(training: Training, linear: Canceller) -> Training:
    """Make u the linear canceller's output, at unit power."""
    training = training.with_inputs(channel=linear.filters[0], channel_first=linear.terms[0].first)
    rms, limit = rms_and_limit(training.signal("u"))
    limits = (training.inputs.limits[0], limit)
    return training.with_inputs(channel=linear.filters[0] / rms, limits=limits)
