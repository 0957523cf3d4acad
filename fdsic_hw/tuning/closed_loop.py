"""Code search in closed loop: try the most promising codes, learn from them, and search again."""

from collections.abc import Callable
from dataclasses import dataclass

from fdsic_calibration.liveness import nudge, require_response
from fdsic_calibration.observer import Observer, Reading
from fdsic_drivers.interfaces import Codes
from fdsic_hw.tuning.planner import Planner

# Safe steps come first. When none is left, codes with more untried states get their turn.
_SEARCHES = ((1.0, False), (0.3, False), (0.0, False), (0.1, True), (0.0, True))
_WORTHWHILE = 0.1  # of the residual's power
_PROGRESS_DB = 0.2
_MOVED_DB = 0.5
_ZOOM_CAPTURES = 3
_TARGET_MARGIN_DB = 1.0
_CLOSING_CAPTURES = 3
_HALFWAY = 0.12  # of the channel: quiet enough for more gain, loud enough to measure the change
_ZOOMED_PEAK_DBFS = -10.0
_TOO_QUIET_DBFS = -54.0


@dataclass(frozen=True)
class Budget:
    """When to stop, if promising codes have not run out before.

    Attributes:
        captures: The most that the run may take, from its very first.
        patience: How many tries in a row may bring no progress.
    """

    captures: int
    patience: int
    target_db: float | None = None

    def is_spent(self, observer: Observer, best: Reading) -> bool:
        reached = (
            self.target_db is not None
            and best.cancellation_db >= self.target_db + _TARGET_MARGIN_DB
        )
        return reached or best.in_noise or self.left(observer) <= 0

    def left(self, observer: Observer) -> int:
        return self.captures - observer.prober.sounder.captures - _CLOSING_CAPTURES


def close_loop(
    observer: Observer,
    planner: Planner,
    budget: Budget,
    check: Callable[[Reading], None] = lambda reading: None,
) -> Reading:
    """Return the final measurement, at the codes that the board then holds.

    Args:
        check: Sees the first two readings, which test the calibration on all taps at once.
    """
    check(planner.measure(planner.best(leave=_HALFWAY).codes))
    observer.prober.zoom(_ZOOMED_PEAK_DBFS)
    best = planner.measure(planner.best().codes)
    check(best)
    best = listen_closer(observer, best)
    tried, idle = {best.codes}, 0
    while idle < budget.patience and not budget.is_spent(observer, best):
        if (codes := _promising(planner, tried, best)) is None:
            break
        reading = planner.measure(codes)
        tried.add(codes)
        idle += 1
        if best.power < reading.power and planner.advantage_db(codes, best.codes) > _MOVED_DB:
            # The belief holds that the room has moved since the best was measured. Look.
            best = planner.measure(best.codes)
        if reading.power < best.power:
            idle *= reading.cancellation_db < best.cancellation_db + _PROGRESS_DB
            best = reading
            if budget.left(observer) >= _ZOOM_CAPTURES:
                best = listen_closer(observer, best)
    return settle(observer, best)


def listen_closer(observer: Observer, null: Reading) -> Reading:
    """If the last reading was sinking into the ADC's lowest bits, take it again with more gain."""
    prober = observer.prober
    if prober.swing_dbfs > _TOO_QUIET_DBFS or not prober.can_zoom:
        return null
    # The change of gain is measured on a louder state, which the ADC's steps do not distort.
    observer.measure(nudge(observer, null, 8.0)[0])
    prober.zoom(_ZOOMED_PEAK_DBFS)
    return observer.measure(null.codes)


def settle(observer: Observer, best: Reading) -> Reading:
    """Check that the null is real, then measure it and leave the board there."""
    require_response(observer, best)
    final = observer.measure(best.codes)
    if final.in_noise or final.power < best.power / 4:  # or the signal has gone just now
        require_response(observer, final)
        observer.prober.board.apply(final.codes)
    return final


def _promising(planner: Planner, tried: set[Codes], best: Reading) -> Codes | None:
    to_beat = planner.power(best.codes) - _WORTHWHILE * best.power
    for caution, thorough in _SEARCHES:
        plan = planner.best(caution, avoid=tried, thorough=thorough)
        if plan.cost < to_beat and plan.codes not in tried:
            return plan.codes
    return None
