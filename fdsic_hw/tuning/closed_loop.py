"""Code search in closed loop: try the most promising codes, learn from them, and search again."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from fdsic_calibration.estimation.estimator import Estimator, Reading
from fdsic_calibration.procedures.nudges import require_response, roll_call
from fdsic_calibration.procedures.nulls import (
    NULL_PEAK_DBFS,
    auto_range,
    come_up,
    settle,
    spare_captures,
)
from fdsic_calibration.procedures.room import STILL_CAPTURES, drift_matters, has_moved, stand_still
from fdsic_common.warnings import warn
from fdsic_drivers.interfaces import Codes
from fdsic_hw.tuning.planner import Planner

Check = Callable[[Reading], None]

# The caution and thoroughness of each search. Safe steps come first. When none is left, codes with
# more untried states get their turn.
_SEARCHES = ((1.0, False), (0.3, False), (0.0, False), (0.0, True))
# Shares of the residual's power:
_WORTHWHILE = 0.05  # what codes must promise to win, to be tried
_PROGRESS = 0.05  # what they must win, to renew the patience
_UNMEASURABLE = 0.02  # with less than this in the taps' reach, the loop ends

_REFITS = (3, 8, 20, 45)  # after so many tries, all captures are gone over again
_MANY_TAPS = 16  # a refit's time grows as the cube of the taps, so beyond these one must do
_JUDGE_PARTS_AT = 8  # by then the tries tell the priors on the parts apart
_USUAL_TRIES = 100
_PATIENCE = 40  # tries in a row that may win nothing: each still shows some states' errors
_MOVED_DB = 0.5
_STUCK = 4  # tries in a row that win nothing, after which a surprise is looked into at once
_SPOILT = 10.0  # a final reading with this many times the best one's power sends the loop back
_ROOM_CHECKS = 3
_FRESH_TRIES, _CLEARLY_WORSE = 2, 2.0
_TARGET_MARGIN_DB = 1.0
_HALFWAY = 0.12  # of the channel: quiet enough for more gain, loud enough to measure the change
_HALFWAY_CAPTURES = 2
SURPRISING_MISFIT = 14.0  # healthy simulated boards stay under 8, and a death gives over 20
"""A capture whose error has this many times the expected power may show a tap that has died."""


@dataclass(frozen=True)
class StopRule:
    """When to stop, if promising codes have not run out before, nor the prober's captures.

    Attributes:
        is_quick: Whoever stores a calibration wants a quick retune.
    """

    target_db: float | None = None
    is_quick: bool = False

    def is_spent(self, estimator: Estimator, best: Reading, tries: int, idle: int) -> bool:
        """Judge a loop that has made so many tries, of which the last `idle` won nothing."""
        taps, most = len(estimator.filter.taps), math.inf
        if math.isinf(estimator.prober.last_capture):  # the user has set no limit
            is_quick = self.is_quick and not estimator.filter.part_prior.is_rough
            most = 3 * taps if is_quick else _USUAL_TRIES
        return (
            tries >= most
            or idle >= _PATIENCE
            or best.reachable_power < _UNMEASURABLE * best.power
            or self.has_cut_short(estimator, best, _TARGET_MARGIN_DB)
        )

    def has_cut_short(self, estimator: Estimator, best: Reading, margin_db: float = 0.0) -> bool:
        """Whether the user's target or limit ends the search."""
        reached = self.target_db is not None and best.cancellation_db >= self.target_db + margin_db
        return reached or spare_captures(estimator) <= 0


def close_loop(estimator: Estimator, planner: Planner, stop: StopRule, check: Check) -> Reading:
    """Return the final measurement, at the codes that the board then holds.

    Args:
        check: Sees the first two readings, which test the calibration on all taps at once.
    """
    estimator.refit()
    loop = _Loop(estimator, planner, stop)
    loop.start(check)
    with estimator.prober.held_to_limit():
        loop.run()
        tx_gain_db = estimator.prober.sounder.tx_gain_db
        loop.best = come_up(estimator, loop.best)
        if estimator.prober.sounder.tx_gain_db > tx_gain_db:  # the parts may compress up there
            loop.best = auto_range(estimator, loop.best)
            loop.run()
            loop.best = come_up(estimator, loop.best)
        return loop.close()
    estimator.prober.board.apply(loop.best.codes)  # spoilt captures took the last ones
    return loop.best


class _Loop:
    """The tries so far.

    Attributes:
        best: The best codes, as last measured.
    """

    def __init__(self, estimator: Estimator, planner: Planner, stop: StopRule) -> None:
        self._estimator, self._planner, self._stop = estimator, planner, stop
        self.best = self._deepest = estimator.first
        self._tried: set[Codes] = set()
        self._surprised = self._has_called_roll = self._has_reopened = False
        self._room_checks = _ROOM_CHECKS

    def start(self, check: Check) -> None:
        """Go most of the way, where the RX gain can rise, and then make the first try."""
        estimator, planner = self._estimator, self._planner
        if spare_captures(estimator) > _HALFWAY_CAPTURES:
            check(self._measure(planner.best(leave=_HALFWAY).codes))
            estimator.prober.raise_gain(NULL_PEAK_DBFS)
        check(first := self._measure(planner.best().codes))
        self.best, self._tried = auto_range(estimator, first), {first.codes}

    def run(self) -> None:
        estimator, idle = self._estimator, 0
        while not (
            estimator.prober.room_moves
            or self._stop.is_spent(estimator, self.best, len(self._tried), idle)
        ):
            if (codes := promising(self._planner, self._tried, self.best)) is None:
                return
            reading, idle = self._measure(codes), idle + 1
            self._tried.add(codes)
            if (
                len(self._tried)
                in _REFITS[: 1 if len(estimator.filter.taps) > _MANY_TAPS else None]
            ):
                estimator.refit(every_prior=len(self._tried) == _JUDGE_PARTS_AT)
            moved = self._planner.advantage_db(codes, self.best.codes) > _MOVED_DB
            if moved and not better(reading, self.best) and spare_captures(estimator) > 0:
                # The filter holds that the room has moved since the best was measured. Look.
                before, self.best = self.best, self._measure(self.best.codes)
                if has_moved(estimator, before, self.best):
                    self._look_at_room()
            if better(reading, self.best):
                idle = 0 if better(reading, self.best, _PROGRESS) else idle
                self.best = auto_range(estimator, reading)
            if idle >= _STUCK and not self._has_called_roll:
                self._call_roll()

    def close(self) -> Reading:
        """Check the board and the room, and return the final reading."""
        estimator, planner = self._estimator, self._planner
        self._call_roll()
        if self._surprised:
            warn(
                "too_few_captures",
                "the board or the room changed during the tune, and too few captures were left to "
                "look for a dead tap. Allow more captures, or run `fdsic doctor`.",
            )
        if drift_matters(estimator, self._deepest) and not estimator.prober.room_moves:
            self._look_at_room()
        if not estimator.prober.room_moves:
            final = settle(estimator, self.best)
            if final.power < _SPOILT * self.best.power or self._has_reopened:
                return final
            # The board or the room has changed at the last moment.
            self.best, self._surprised, self._has_reopened = final, True, True
            self._call_roll()
            self._tried.clear()
            self.run()
            return self.close()
        # Every capture ages the null, so the checks come first and the freshest codes last.
        require_response(estimator, self.best)
        fresh = [planner.measure(planner.best().codes) for _ in range(_FRESH_TRIES)]
        deepest, self.best = min(self.best, *fresh, key=lambda each: each.power), fresh[-1]
        if self.best.power > _CLEARLY_WORSE * deepest.power and estimator.prober.captures_left > 0:
            self.best = planner.measure(deepest.codes)
        if self.best.in_noise:  # the signal may have gone just now
            require_response(estimator, self.best)
        return self.best

    def _call_roll(self) -> None:
        """After a surprise, see whether a tap has died."""
        estimator = self._estimator
        if self._surprised and spare_captures(estimator) > 2 * len(estimator.filter.taps):
            self._surprised, self._has_called_roll = False, True
            roll_call(estimator, self.best.codes)

    def _measure(self, codes: Codes) -> Reading:
        reading = self._planner.measure(codes)
        self._deepest = min(self._deepest, reading, key=lambda each: each.power)
        self._surprised |= reading.misfit > SURPRISING_MISFIT
        return reading

    def _look_at_room(self) -> None:
        """Stand still, if that can be afforded, to see whether the room moves."""
        if self._room_checks and spare_captures(self._estimator) > STILL_CAPTURES:
            self._room_checks -= 1
            null = replace(self._deepest, codes=self.best.codes)
            self.best = stand_still(self._estimator, null) or self.best


def better(reading: Reading, best: Reading, by: float = 0.0) -> bool:
    """Whether a reading beats another by that share of its power."""
    return reading.reachable_power < best.reachable_power - by * best.power


def promising(planner: Planner, tried: set[Codes], best: Reading) -> Codes | None:
    """Return untried codes that may beat the best by a worthwhile share, if there are any."""
    to_beat = max(planner.power(best.codes), best.reachable_power) - _WORTHWHILE * best.power
    for caution, thorough in _SEARCHES:
        candidate = planner.best(caution, avoid=tried, thorough=thorough)
        if candidate.cost < to_beat and candidate.codes not in tried:
            return candidate.codes
    return None
