"""Trying codes on a board and learning from them: what searching and tracking are made of."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np

from fdsic_calibration.estimation.estimator import Reading
from fdsic_calibration.procedures.room import STILL_CAPTURES, has_moved, stand_still
from fdsic_calibration.sounding.prober import OverloadError
from fdsic_common.arrays import Integers
from fdsic_common.errors import HardwareError
from fdsic_hw.tuning.controls.history import History
from fdsic_hw.tuning.controls.meter import Meter
from fdsic_hw.tuning.controls.points import Point, as_point, point_of
from fdsic_hw.tuning.controls.steps import plan
from fdsic_hw.tuning.controls.surrogate import Surrogate

_SURVEY_STEP, _FAR_STEP = 1 / 8, 0.9  # of a control's range, and of the way to its farther end
_SURVEY_ADAPTATIONS = 20
_SMALL_STEP = 3.0  # times the residual's amplitude
_MOVING, _HORIZON = 0.2, 8  # a moving room changes this share of the null in so many captures
_LOOK_EVERY = 30  # the fewest captures between two tests of whether the room moves


class Explorer:
    """A meter, and all that its readings have shown.

    Attributes:
        best: The quietest reading so far.
        tried: The codes that have been measured since the room last changed.
        free: Which controls have shown an effect. The others are left where they are.
        misses: In how many surveys each control has shown none.
        surveyed_db: The depth of the deepest survey.
        held_at: The capture at which known codes were last measured again.
    """

    def __init__(self, meter: Meter) -> None:
        self.meter = meter
        self._next_look = 0
        self.best: Reading = meter.reference
        self.surveyed_db = 0.0
        self._forget()

    @property
    def model(self) -> Surrogate:
        return self._history.model

    def begin(self, origin: Point) -> None:
        """Forget all but the meter's reference, and find each control's slope around some codes."""
        self._forget()
        if origin != self.meter.start:
            self._measure(origin, origin)
        moved = self.survey(self.best)
        # One control may hide another, as an attenuator at its most loss hides a phase shifter.
        if self.free.any() and not self.free.all() and (there := self.attempt(moved, self.best)):
            self.survey(there)
        if not self.free.any():
            raise HardwareError(
                "the board does not respond: no control changes anything at the receiver. "
                "Check its supply, its control wiring and the RF cables."
            )

    def survey(self, centre: Reading) -> Point:
        """Move each control that has shown no effect yet.

        Return the codes with all the moves that had an effect.
        """
        moved = list(point_of(centre.codes))
        self.surveyed_db = max(centre.cancellation_db, self.surveyed_db)
        for control in np.flatnonzero(~self.free).tolist():
            if (code := self._code_with_effect(centre, control)) is None:
                self.misses[control] += 1
            else:
                self.free[control], moved[control] = True, code
        self._history.adapt(_SURVEY_ADAPTATIONS)
        return tuple(moved)

    def propose(self, here: Reading, cautions: tuple[float, ...], share: float) -> Point | None:
        """Return untried codes that promise to win that share of the power, the safest first."""
        model, point = self.model, point_of(here.codes)
        now = model.cost(np.array([point], float), 0)[0]
        for caution in cautions:
            found = plan(model, point, self.free, caution, self.tried)
            if found.cost < now - share * here.power / self._history.unit:
                return found.point
        return None

    def attempt(self, point: Point, centre: Reading) -> Reading | None:
        """Measure codes and learn from them. Return None if they are too loud to measure."""
        with suppress(OverloadError):
            reading = self._measure(point, point_of(centre.codes))
            self._history.adapt()
            return reading
        return None

    def hold(self, known: Reading) -> Reading:
        """Measure known codes again, to follow the room."""
        reading = self.meter.measure(known.codes)
        if reading.power > 2 * known.power:  # only a repeat shows that it was no mishap
            reading = self.meter.measure(known.codes)
        self.held_at = reading.capture
        if self._history.follow(reading):
            self.tried = {point_of(known.codes)}
        if known.codes == self.best.codes:
            self.best = reading
        return reading

    def look_at_room(self, earlier: Reading, later: Reading) -> Reading:
        """Stand still if two readings of a null differ, and warn if the room is moving.

        Return the latest reading at those codes.
        """
        meter, share = self.meter, _MOVING * min((later.capture - earlier.capture) / _HORIZON, 1)
        may_look = meter.captures >= self._next_look and meter.left > STILL_CAPTURES
        if meter.prober.room_moves or not may_look or not has_moved(meter, earlier, later, share):
            return later
        self._next_look = meter.captures + _LOOK_EVERY
        stand_still(meter, earlier, _MOVING)
        return self.hold(later)

    def respond(self, here: Reading, controls: Iterable[int]) -> bool:
        """Say whether each of these controls still has an effect."""
        steps = self._small_steps(here)
        return all(self._code_with_effect(here, n, steps[n]) is not None for n in controls)

    def neighbours(self, here: Reading) -> Iterator[Point]:
        """Step each control a little, to the side that is less well known."""
        centre = np.array(point_of(here.codes))
        for step in np.diag(self._small_steps(here))[self.free]:
            pair = np.clip([centre + step, centre - step], 0, self.meter.levels - 1)
            point = as_point(pair[self.model.predict(pair)[1].argmax()])
            if point not in self.tried:
                yield point

    def _forget(self) -> None:
        self._history, self.tried = History(self.meter), {self.meter.start}
        self.best = self.meter.reference
        self.free = np.zeros(self.meter.levels.size, bool)
        self.misses = np.zeros(self.free.size, int)
        self.surveyed_db, self.held_at = 0.0, self.meter.captures

    def _small_steps(self, here: Reading) -> Integers:
        """Return the step of each control that is enough to show its slope against the residual."""
        kernel = self._history.kernel
        wanted = _SMALL_STEP * (here.power / self._history.unit) ** 0.5 / kernel.slopes
        return np.asarray(np.ceil(np.minimum(wanted, _SURVEY_STEP * kernel.top)), int)

    def _code_with_effect(self, centre: Reading, control: int, *small: int) -> int | None:
        """Move one control farther and farther, and return the first code at which that shows."""
        origin = point_of(centre.codes)
        code, top = origin[control], self.meter.levels[control] - 1
        way = top - code if 2 * code <= top else -code
        # The longest step falls short of the end, which may be a whole turn away.
        sizes = (*small, _SURVEY_STEP * top, _FAR_STEP * abs(way))
        for step in sorted({max(round(size), 1) for size in sizes}):
            moved = self._measure_toward(origin, control, int(code + np.sign(way) * step))
            if self.meter.differ(centre, moved):
                return point_of(moved.codes)[control]
        return None

    def _measure_toward(self, origin: Point, control: int, code: int) -> Reading:
        """Measure with one control moved to a code, or as far toward it as does not overload."""
        while True:
            point = (*origin[:control], code, *origin[control + 1 :])
            try:
                return self._measure(point, origin)
            except OverloadError:
                if abs(code - origin[control]) <= 1:
                    raise
                code = origin[control] + int((code - origin[control]) / 2)

    def _measure(self, point: Point, centre: Point) -> Reading:
        self.tried.add(point)
        (mean,), (variance,) = self.model.predict(np.array([point], float))
        most = (np.linalg.norm(mean) + 1.5 * variance**0.5) ** 2
        reading = self.meter.read(point, most * self._history.unit)
        self._history.add(reading, centre)
        if reading.power < self.best.power:
            self.best = reading
        return reading
