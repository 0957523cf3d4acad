"""Holding the null while the channel moves."""

from collections.abc import Iterator
from itertools import count
from typing import Literal, NamedTuple

from fdsic_calibration.nulls import listen_closer, require_response
from fdsic_calibration.observer import Observer, Reading
from fdsic_drivers.interfaces import Codes
from fdsic_hw.tuning.planner import Planner

Action = Literal["hold", "step", "undo", "jump"]

_WORTHWHILE = 0.12  # of the residual's power
_BOLD_CAUTION = 0.25
_BOLD_WORTHWHILE = 0.3
_BOLD_EVERY = 8
_JUMP_DB = 6.0
_RETUNE_CAPTURES = 12
_PLAN_EVERY = 4
_CHECK_EVERY = 500
_CHECK_AFTER_UNDOS = 12


class TrackPoint(NamedTuple):
    """A reading, and what it meant.

    "step": new codes, which were better and stay. "undo": new codes, which were worse and have
    been taken back. "jump": the channel changed suddenly, and a retune begins.
    """

    reading: Reading
    action: Action


def track(observer: Observer, planner: Planner, held: Reading) -> Iterator[TrackPoint]:
    """Follow the channel from a tuned state, a reading at a time, for as long as asked.

    Untried states are charged in proportion to their tap's power, so small moves of weak taps
    come first. Between readings the board always holds the best codes known.
    """
    retuning, undos = 0, 0
    for turn in count(1):
        codes = None
        if retuning or turn % _PLAN_EVERY == 0:
            codes = _better_codes(planner, held, bold=retuning > 0 or turn % _BOLD_EVERY == 0)
        reading = planner.measure(codes or held.codes)
        action: Action = "hold"
        if (
            observer.belief.drift.last_jump
            and held.cancellation_db - reading.cancellation_db > _JUMP_DB
        ):
            action, retuning = "jump", _RETUNE_CAPTURES + 1
        if codes and planner.advantage_db(codes, over=held.codes) < 0:
            observer.prober.board.apply(held.codes)
            action, undos = "undo" if action == "hold" else action, undos + 1
        else:
            if codes:
                action, undos = "step" if action == "hold" else action, 0
            vanished = reading.in_noise and not held.in_noise
            held = reading
            if vanished or turn % _CHECK_EVERY == 0 or undos >= _CHECK_AFTER_UNDOS:
                require_response(observer, held)
                undos = 0
            else:
                held = listen_closer(observer, held)
        retuning = max(retuning - 1, 0)
        yield TrackPoint(reading, action)


def _better_codes(planner: Planner, held: Reading, bold: bool) -> Codes | None:
    now = planner.power(held.codes)
    total = max(now, held.power)
    trials = [(1.0, _WORTHWHILE), (_BOLD_CAUTION, _BOLD_WORTHWHILE)]
    for caution, worthwhile in trials if bold else trials[:1]:
        plan = planner.best(caution)
        if plan.cost < now - worthwhile * total:
            return plan.codes
    return None
