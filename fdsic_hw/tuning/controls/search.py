"""The search: steps downhill, and restarts from a stall."""

from itertools import count

import numpy as np

from fdsic_calibration.metering.reading import Reading
from fdsic_calibration.procedures.roll_call import BoardChanged
from fdsic_hw.tuning.controls.explorer import Explorer
from fdsic_hw.tuning.controls.restarts import other_valley, unexplored
from fdsic_hw.tuning.controls.surrogate import Point, point_of
from fdsic_hw.tuning.tuner import TARGET_MARGIN_DB

STALL_DB = 30.0
"""A search with no target goes on restarting for as long as it is shallower than this."""

_CAUTIONS = (0.1, 2e-3)
_PLATEAU_DB = 10.0  # short of this, the slopes say little about where a null lies
_RESURVEY_DB = 12.0  # this much deeper, a control that seemed to do nothing gets another try
_SENSITIVE_DB = 20.0  # a survey at this depth shows even a fine control
_HOLD_EVERY = (20, 3)  # captures between looks at known codes, in a still room and a moving one
# Shares of the residual's power:
_WORTHWHILE = 0.07  # what codes must promise to win, to be tried
_PROGRESS = 0.1  # what they must win, to renew the patience
_CATCHING_UP = 0.35  # the same for a restart that trails the best
_FRUITFUL = 0.2  # what restarts must win, to go on
# Captures without such a win, for each control:
_PATIENCE, _POWER_PATIENCE = 2, 4  # a power shows half of what a response does
_RESTART_PATIENCE = 15


class Search:
    """Looks for the quietest codes, which are then the explorer's `best`.

    Attributes:
        stalls: The codes at which each descent ran out of steps.
    """

    def __init__(self, explorer: Explorer, target_db: float | None = None) -> None:
        self.explorer, self.meter, self._target_db = explorer, explorer.meter, target_db
        self.stalls: list[Point] = []
        self._neighboured_power = np.inf
        self._rng = np.random.default_rng(0)

    @property
    def is_stalled(self) -> bool:
        """Whether a descent has ended short of the target, and no restart has done better."""
        wanted_db = STALL_DB if self._target_db is None else self._target_db
        is_short = self.explorer.best.apparent_db < wanted_db
        return bool(self.stalls) and is_short and not self._is_done

    @property
    def dead(self) -> tuple[int, ...]:
        """The controls that did nothing in two surveys or more, if the search went far enough."""
        explorer = self.explorer
        is_sure = bool(self.stalls) or explorer.surveyed_db >= _SENSITIVE_DB
        return tuple(np.flatnonzero(~explorer.free & (explorer.misses > 1) & is_sure).tolist())

    def run(self, origin: Point) -> None:
        """Search from some codes, until the target or the noise is reached or patience runs out.

        Raises:
            OutOfCaptures: With the best codes as they then stand.
        """
        while True:
            self.stalls, self._neighboured_power = [], np.inf
            self.explorer.begin(origin)
            try:
                return self._descend_and_restart()
            except BoardChanged:
                origin = point_of(self.explorer.best.codes)
                self.meter.read_reference()

    @property
    def _is_done(self) -> bool:
        target_db = np.inf if self._target_db is None else self._target_db + TARGET_MARGIN_DB
        return self.explorer.best.in_noise or self.explorer.best.cancellation_db >= target_db

    @property
    def _controls(self) -> int:
        return int(self.explorer.free.sum())

    @property
    def _may_wander(self) -> bool:
        """Whether there are more captures left than a last polish of the best may need."""
        return self.meter.spare > self._controls

    def _descend_and_restart(self) -> None:
        explorer = self.explorer
        self.descend(explorer.best)
        mark = explorer.best
        for turn in count():
            if self._is_done:
                return
            if self.meter.captures >= explorer.best.capture + self._controls:
                self._check_best()
            if explorer.best.power < (1 - _FRUITFUL) * mark.power:
                mark = explorer.best
            is_weary = self.meter.captures - mark.capture > _RESTART_PATIENCE * self._controls
            if (is_weary and not self.is_stalled) or not self._may_wander:
                break
            if (point := self._restart(far=turn % 2 == 1)) in explorer.tried:
                break  # a board with so few states has none left to try
            self.descend(explorer.attempt(point, explorer.best))
        self.descend(explorer.best)

    def descend(self, here: Reading) -> None:
        """Step downhill from some codes until that stalls."""
        explorer, mark, idle = self.explorer, here, 0
        patience = _PATIENCE if self.meter.sounder.abilities.phase else _POWER_PATIENCE
        while idle < patience * (self._controls + 2):
            leads = here.codes == explorer.best.codes
            if self._is_done or not (leads or self._may_wander):
                return
            is_deeper = here.apparent_db > explorer.surveyed_db + _RESURVEY_DB
            if leads and is_deeper and not explorer.free.all():
                explorer.survey(here)
            if not (points := self._next_points(here, leads)):
                break
            for point in points:
                if (reading := explorer.attempt(point, here)).power < here.power:
                    here = reading
            idle += len(points)
            if here.power < (1 - (_PROGRESS if leads else _CATCHING_UP)) * mark.power:
                mark, idle = here, 0
            if self.meter.captures >= explorer.held_at + _HOLD_EVERY[self.meter.room_moves]:
                here = self._check_best() if here is explorer.best else explorer.hold(here)
                mark = max(mark, here, key=lambda reading: reading.power)
        self.stalls.append(point_of(here.codes))

    def _next_points(self, here: Reading, leads: bool) -> list[Point]:
        """Return a step downhill. With none, the best codes get their slopes measured afresh."""
        share = _WORTHWHILE * np.clip(here.apparent_db / _PLATEAU_DB, 0.1, 1)
        if (point := self.explorer.propose(here, _CAUTIONS, share)) is not None:
            return [point]
        are_known = here.power >= self._neighboured_power / 2 and self.meter.sounder.abilities.phase
        if not leads or are_known:
            return []
        self._neighboured_power = here.power
        return list(self.explorer.neighbours(here))

    def _check_best(self) -> Reading:
        """Measure the best codes again, and look for the cause if they have lost depth."""
        explorer, earlier = self.explorer, self.explorer.best
        later = explorer.look_at_room(earlier, explorer.hold(earlier))
        is_sudden = later.power > 2 * earlier.power and not self.meter.room_moves
        if is_sudden and not explorer.respond(later, np.flatnonzero(explorer.free)):
            raise BoardChanged
        return explorer.best

    def _restart(self, far: bool) -> Point:
        explorer, best = self.explorer, self.explorer.best
        known = explorer.model, point_of(best.codes), explorer.free, self._rng, explorer.tried
        if not far and best.apparent_db >= _PLATEAU_DB:
            point = other_valley(*known, self.stalls)
            if point not in explorer.tried:
                return point
        return unexplored(*known)
