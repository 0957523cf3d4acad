"""Tuning and tracking a `controls` board, which has no model of its parts."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fdsic_calibration.metering.meter import CLOSING_CAPTURES
from fdsic_calibration.metering.reading import Reading
from fdsic_calibration.metering.stability import PHASE_CAPTURES, holds_phase, phase_steps_deg
from fdsic_calibration.procedures.rejoin import Move, rejoin, rejoin_by_power
from fdsic_calibration.procedures.roll_call import BoardChanged
from fdsic_common.arrays import Complex, mean_power
from fdsic_common.warnings import warn
from fdsic_drivers.interfaces import Codes
from fdsic_hw.tuning.controls.explorer import Explorer
from fdsic_hw.tuning.controls.search import STALL_DB, Search
from fdsic_hw.tuning.controls.surrogate import point_of
from fdsic_hw.tuning.tracking import JUMP_DB
from fdsic_hw.tuning.tuner import CLEAR_DB, LEAST_DB, Earlier, Follower, Tracker

_SUSPECT_DEG = 1.5  # a turn from one capture to the next that calls for a closer look
_LATE_DEG = 30.0  # on a radio that holds its phase, only a late capture turns so far
# Captures: so many, and so many more for each control.
_USUAL_CAPTURES, _RETUNE_CAPTURES = (50, 25), (24, 12)
_NEAR_STEPS = 6  # captures, within which the room has changed little

_CAUTIONS = (1.0, 0.1)
_WORTHWHILE = 0.15  # the share of the power that a step must promise to win
_LOST = 10.0  # times the last tune's residual
_LOST_HOLDS = 3  # for each control: how long the null may be lost before a retune


class ControlsTuner(Tracker):
    """Searches a Gaussian-process surrogate. A later tune starts from the codes last held."""

    _search: Search
    _held: Codes | None = None

    def tune(self, target_db: float | None) -> Reading:
        meter, users_limit, held = self.meter, self.meter.last_capture, self._held
        base, each = _RETUNE_CAPTURES if held else _USUAL_CAPTURES
        usual = base + each * meter.layout.taps
        if math.isinf(users_limit):
            meter.last_capture = meter.captures + usual
        self.announce("tuning")
        if held:
            meter.read_reference()
        else:
            meter.begin()
        with meter.within_limit(CLOSING_CAPTURES):
            self._search = Search(Explorer(meter), target_db)
            if not held:
                self._check_phase()
            self._search.run(point_of(held or meter.layout.parked))
        best = self._search.explorer.best
        final = meter.confirm(best if best.apparent_db >= CLEAR_DB else meter.parked)
        meter.last_capture, self._held = users_limit, final.codes
        self._name_dead()
        reached = target_db is not None and final.cancellation_db >= target_db
        self.is_cut_short = reached or (math.isfinite(users_limit) and not self._search.stalls)
        if self.is_cut_short and final.apparent_db < LEAST_DB:
            warn(
                "too_few_captures",
                f"{users_limit:g} captures are too few for this board. Allow about {usual}.",
            )
        elif self._search.is_stalled:
            warn(
                "stalled",
                f"the search stalled at {final.apparent_db:.1f} dB, and restarts from other "
                "codes found nothing deeper. Allow more captures or give other start codes. If "
                "the depth stays the same, it is the board's limit on this channel.",
            )
        return final

    def broken_promise(self, final: Reading) -> str | None:
        """With no model there is no promise. But without phase, a shallow null is the radio's."""
        if final.apparent_db < STALL_DB and not self.meter.is_coherent:
            return f"the search reached only {final.apparent_db:.1f} dB"
        return None

    def measure(self, codes: Codes) -> Reading:
        meter = self.meter
        self.announce("measuring")
        meter.begin()
        self._check_phase()
        first = meter.read(codes)
        if codes != meter.layout.parked and not meter.differ(meter.parked, first):
            Explorer(meter).begin(point_of(meter.layout.parked))  # fails if no control acts
        return meter.confirm(first)

    def follow(self, held: Reading) -> Follower:
        return _Follower(self, self._search.explorer, held)

    def take_up(self, earlier: Earlier) -> Reading:
        meter, every = self.meter, (earlier.parked, *earlier.responses)
        if not meter.sounder.abilities.phase:
            known = earlier.amplitudes(meter.layout.parked)
            return self._survey(rejoin_by_power(meter, earlier.codes, known))
        parked, *steps = (np.interp(meter.freq_hz, earlier.freq_hz, each) for each in every)
        moves = _moves_made(earlier.steps, steps)
        unit = mean_power(parked) ** 0.5
        null = rejoin(meter, earlier.codes, lambda _, share: moves(share * unit))
        meter.assume_parked(null.with_response(parked))
        meter.phase_tolerance_rad = 0.0  # or no move would have stood out
        return self._survey(meter.rate(null))

    def recover(self, held: Reading) -> Reading:
        held = self._survey(held)
        if self.meter.sounder.abilities.phase:
            return held
        self._search.descend(held)  # one survey's powers do not show the way
        return self._search.explorer.hold(self._search.explorer.best)

    def moves(self, codes: Codes, share: float) -> list[Move]:
        return self._search.explorer.moves(codes, share)

    def _survey(self, held: Reading) -> Reading:
        self._search = Search(explorer := Explorer(self.meter))
        explorer.begin(point_of(held.codes))
        return explorer.hold(explorer.best if explorer.best.power < held.power else held)

    def _check_phase(self) -> None:
        """Repeat the first capture, and see how well the radio's phase holds."""
        meter = self.meter

        def turn_deg(first: Reading) -> float:
            return float(abs(phase_steps_deg([first, meter.read_reference()], meter.ramps)[0]))

        if (seen_deg := turn_deg(meter.parked)) > _SUSPECT_DEG and meter.spare >= PHASE_CAPTURES:
            if not holds_phase(meter, meter.parked):
                return
            if seen_deg > _LATE_DEG:
                seen_deg = turn_deg(meter.read_reference())
        meter.phase_tolerance_rad = 2 * np.deg2rad(seen_deg)

    def _name_dead(self) -> None:
        self.dead_taps = self._search.dead
        for control in self.dead_taps:
            name = getattr(self.meter.layout.kinds[control], "name", "")
            warn(
                "dead_tap",
                f"control {control}{f' ({name})' if name else ''} has no measurable effect, so "
                "the others are tuned without it. Check its wiring.",
            )


def _moves_made(codes: list[Codes], responses: list[Complex]) -> Callable[[float], list[Move]]:
    """Return what ranks a run's own moves for an amplitude: of that size, and from a deep null."""
    made = [
        (Move(codes[start], codes[end], change), mean_power(change), mean_power(responses[start]))
        for start in range(len(codes))
        for end in range(max(start - _NEAR_STEPS, 0), min(start + _NEAR_STEPS, len(codes)))
        if codes[start] != codes[end] and (change := responses[end] - responses[start]).any()
    ]

    def ranked(size: float) -> list[Move]:
        costs = [abs(np.log(power / size**2)) + 4 * left / power for _, power, left in made]
        return [made[index][0] for index in np.argsort(costs)]

    return ranked


class _Follower(Follower):
    """Looks at the codes held between any two steps, since that is how it follows the room."""

    def __init__(self, tuner: ControlsTuner, explorer: Explorer, tuned: Reading) -> None:
        self._tuner, self._explorer, self._tuned = tuner, explorer, tuned
        self._controls = np.flatnonzero(explorer.free)
        self._has_held, self._lost_holds = False, 0

    def propose(self, held: Reading, has_decayed: bool) -> Codes | None:
        self._tuner._held = held.codes
        if self._lost_holds > _LOST_HOLDS * self._controls.size:
            raise BoardChanged
        if not self._has_held or not (has_decayed or self._lost_holds):
            return held.codes
        point = self._explorer.propose(held, _CAUTIONS, _WORTHWHILE)
        return None if point is None else tuple((code,) for code in point)

    def read(self, codes: Codes, held: Reading) -> Reading:
        self._has_held = codes == held.codes
        if not self._has_held:
            trial = self._explorer.attempt(point_of(codes), held)
            if trial.capture < self._tuner.meter.captures:  # other codes have been read since
                self._tuner.meter.apply(codes)
            return trial
        reading = self._explorer.hold(held)
        is_sudden = reading.apparent_db < held.apparent_db - JUMP_DB
        return replace(reading, misfit=math.inf if is_sudden else 0.0)

    def blames_room(self, reading: Reading, held: Reading) -> bool:
        return self._has_held

    def note(self, reading: Reading, action: str) -> None:
        if self._has_held:
            self._lost_holds = (self._lost_holds + 1) * (reading.power > _LOST * self._tuned.power)

    def check(self, held: Reading, every_tap: bool) -> Reading:
        self._controls = np.roll(self._controls, 1)
        if not self._explorer.respond(held, self._controls[: None if every_tap else 1]):
            raise BoardChanged
        self._tuner.meter.apply(held.codes)
        return held
