"""Trying codes on a board and learning from them: what searching and tracking are made of."""

from collections.abc import Iterable, Iterator

import numpy as np

from fdsic_calibration.metering.meter import Meter
from fdsic_calibration.metering.reading import Reading
from fdsic_calibration.metering.stability import HORIZON, has_moved, measure_drift
from fdsic_calibration.procedures.rejoin import SMALL_MOVE, Move
from fdsic_common.arrays import Integers, Mask, mean_power, to_db
from fdsic_common.errors import HardwareError
from fdsic_drivers.interfaces import Codes
from fdsic_hw.tuning.controls.history import History
from fdsic_hw.tuning.controls.steps import plan
from fdsic_hw.tuning.controls.surrogate import Point, Surrogate, as_point, point_of

_SURVEY_STEP, _FAR_STEP = 1 / 8, 0.9  # of a control's range, and of the way to its farther end
_SURVEY_ADAPTATIONS = 20
_SMALL_STEP = 3.0  # times the residual's amplitude
_MOVING = 0.2  # a moving room soon changes this share of the null
_OUTLIER_SCORE, _WARIER = 30.0, 5.0  # a leave-one-out score that calls for a repeat
_RANKED = 3
_LOOK_EVERY = 30  # the fewest captures between two tests of whether the room moves


class Explorer:
    """A meter, and all that its readings have shown.

    Attributes:
        tried: The codes that have been measured since the room last changed.
        free: Which controls have shown an effect. The others are left where they are.
        misses: In how many surveys each control has shown none.
        surveyed_db: The depth of the deepest survey.
        held_at: The capture at which known codes were last measured again.
    """

    def __init__(self, meter: Meter) -> None:
        self.meter, self._start = meter, point_of(meter.layout.parked)
        self._next_look, self._outlier_score, self._mishaps = 0, _OUTLIER_SCORE, 0
        self._quietest: list[Reading]
        self.surveyed_db = 0.0
        self._forget()

    @property
    def best(self) -> Reading:
        """The quietest codes, as they last read."""
        return self._quietest[0]

    @property
    def model(self) -> Surrogate:
        return self._history.model

    def begin(self, origin: Point) -> None:
        """Forget all but the meter's reference, and find each control's slope around some codes."""
        self._forget()
        if origin != self._start:
            self._measure(origin, origin)
        moved = self.survey(self.best)
        # One control may hide another, as an attenuator at its most loss hides a phase shifter.
        if self.free.any() and not self.free.all():
            self.survey(self.attempt(moved, self.best))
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
        self.surveyed_db = max(centre.apparent_db, self.surveyed_db)
        for control in np.flatnonzero(~self.free).tolist():
            quietest = self._quietest
            if (code := self._code_with_effect(centre, control)) is None:
                self.misses[control], self._quietest = self.misses[control] + 1, quietest
            else:
                self.free[control], moved[control] = True, code
        self._history.adapt(_SURVEY_ADAPTATIONS)
        return tuple(moved)

    def propose(self, here: Reading, cautions: tuple[float, ...], share: float) -> Point | None:
        """Return untried codes that promise to win that share of the power, the safest first."""
        model, point = self.model, point_of(here.codes)
        goal = model.cost(np.array([point]), 0)[0] - share * here.power / self._history.unit
        plans = (plan(model, point, self.free, each, self.tried, goal) for each in cautions)
        return next(filter(None, plans), None)

    def attempt(self, point: Point, centre: Reading) -> Reading:
        """Measure codes and learn from them.

        A missed latch or a late capture would mislead the surrogate for good, so a capture that
        the others contradict is taken again.
        """
        origin = point_of(centre.codes)
        reading = self._measure(point, origin)
        outlier, score = self._history.outlier()
        if score > self._outlier_score and not self.meter.room_moves:
            again = self._read(outlier)
            # A board that is merely rough must not have all its captures doubled.
            is_mishap = self._history.contradicts(again)
            self._outlier_score = _OUTLIER_SCORE if is_mishap else _WARIER * self._outlier_score
            self._keep(again, origin)
            reading = again if outlier == point else reading
            self._mishaps += is_mishap
            if is_mishap and self._mishaps > 1 and self._has_measured_drift(self.best):
                self.hold(self.best)
        self._history.adapt()
        return reading

    def hold(self, known: Reading) -> Reading:
        """Measure known codes again, to follow the room."""
        reading = self.meter.read_again(known)
        self.held_at = reading.capture
        if self._history.follow(reading):
            self.tried, self._quietest = {point_of(known.codes)}, self._quietest[:1]
        self._rank(reading)
        return reading

    def look_at_room(self, earlier: Reading, later: Reading) -> Reading:
        """Stand still if two readings of a null differ, and warn if the room is moving.

        Return the latest reading at those codes.
        """
        meter, share = self.meter, _MOVING * min((later.capture - earlier.capture) / HORIZON, 1)
        is_moving = has_moved(meter, earlier, later, share) and self._has_measured_drift(earlier)
        return self.hold(later) if is_moving else later

    def respond(self, here: Reading, controls: Iterable[int]) -> bool:
        """Say whether each of these controls still has an effect."""
        steps = self._small_steps(here)
        return all(self._code_with_effect(here, n, steps[n]) is not None for n in controls)

    def moves(self, codes: Codes, share: float) -> list[Move]:
        """Step each control either way, by about that share. The best known steps come first."""
        centre, kernel, ranked = point_of(codes), self._history.kernel, []
        for step in np.diag(np.ceil(share / kernel.slopes))[self.free]:
            for way in (1, -1):
                point = as_point(np.clip(centre + way * step, 0, kernel.top))
                change, variance = self._history.change(centre, point)
                if size := mean_power(change) / self._history.unit:
                    move = Move(codes, tuple((code,) for code in point), change)
                    ranked.append((variance / size + abs(np.log(size / share**2)), move))
        return [move for _, move in sorted(ranked, key=lambda each: each[0])]

    def neighbours(self, here: Reading) -> Iterator[Point]:
        """Step each control a little, to the side that is less well known."""
        centre = np.array(point_of(here.codes))
        for step in np.diag(self._small_steps(here))[self.free]:
            pair = np.clip([centre + step, centre - step], 0, self.model.kernel.top)
            point = as_point(pair[self.model.predict(pair)[1].argmax()])
            if point not in self.tried:
                yield point

    def _forget(self) -> None:
        self._history, self.tried = History(self.meter), {self._start}
        self._quietest = [self.meter.parked]
        self.free: Mask = np.zeros(len(self._start), bool)
        self.misses: Integers = np.zeros(self.free.size, int)
        self.surveyed_db, self.held_at = 0.0, self.meter.captures

    def _small_steps(self, here: Reading) -> Integers:
        """Return the step of each control that is enough to show its slope against the residual."""
        kernel = self._history.kernel
        wanted = _SMALL_STEP * (here.power / self._history.unit) ** 0.5 / kernel.slopes
        return np.asarray(np.ceil(np.minimum(wanted, _SURVEY_STEP * kernel.top)), int)

    def _code_with_effect(self, centre: Reading, control: int, *small: int) -> int | None:
        """Move one control farther and farther, and return the first code at which that shows."""
        origin = point_of(centre.codes)
        code, top = origin[control], self.model.kernel.top[control]
        way = top - code if 2 * code <= top else -code
        # The longest step falls short of the end, which may be a whole turn away.
        sizes = (*small, _SURVEY_STEP * top, _FAR_STEP * abs(way))
        least = self.meter.is_live * SMALL_MOVE / 2 * self.meter.parked.power**0.5
        if least:  # a board that is in use takes the smallest step that will do
            sizes = tuple(2.0 ** np.arange(int(abs(way)).bit_length()))
        for step in sorted({max(round(size), 1) for size in sizes}):
            moved = (*origin[:control], int(code + np.sign(way) * step), *origin[control + 1 :])
            if self.meter.differ(centre, self._measure(moved, origin), least):
                return moved[control]
        return None

    def _measure(self, point: Point, centre: Point) -> Reading:
        self.tried.add(point)
        return self._keep(self._read(point), centre)

    def _read(self, point: Point) -> Reading:
        (mean,), (variance,) = self.model.predict(np.array([point], float))
        most = (np.linalg.norm(mean) + 1.5 * variance**0.5) ** 2
        return self.meter.read(tuple((code,) for code in point), -to_db(most))

    def _keep(self, reading: Reading, centre: Point) -> Reading:
        self._history.add(reading, centre)
        self._rank(reading)
        return reading

    def _rank(self, reading: Reading) -> None:
        """Keep the runners-up too, since the best may prove to be a mishap."""
        others = (each for each in self._quietest if each.codes != reading.codes)
        self._quietest = sorted([reading, *others], key=lambda each: each.power)[:_RANKED]

    def _has_measured_drift(self, null: Reading) -> bool:
        if self.meter.captures < self._next_look:
            return False
        self._next_look = self.meter.captures + _LOOK_EVERY
        return measure_drift(self.meter, null, _MOVING) is not None
