"""The loop that holds a null while the channel moves, on any board."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import count
from typing import Literal, NamedTuple

from fdsic_calibration.estimation.estimator import SURPRISING_MISFIT
from fdsic_calibration.metering.ranging import Blind
from fdsic_calibration.metering.reading import Reading
from fdsic_calibration.metering.stability import HORIZON, has_moved, measure_drift
from fdsic_calibration.procedures.rejoin import rejoin
from fdsic_calibration.procedures.roll_call import BoardChanged
from fdsic_calibration.sounding.sounder import Restarted
from fdsic_common.warnings import warn
from fdsic_drivers.guards import OverBudget
from fdsic_hw.tuning.tuner import Follower, Tracker

Action = Literal["hold", "step", "undo", "jump", "blind"]

_DECAYED = 1.12  # a step is looked for once the residual has grown by this: half a dB
JUMP_DB = 6.0
"""A jump is this much worse than the reading before."""
# Readings between checks that cost captures: of one tap, of every tap, and of the room.
_CHECK_EVERY, _ROLL_CALL_EVERY, _ROOM_EVERY = 200, 50, 500
_CHECK_AFTER_UNDOS = 12
_FLOOR_CHECK_EVERY, _SUNK = 25, 0.2  # at a detector's floor, a lost source looks like a null


class TrackPoint(NamedTuple):
    """A reading, and what it meant.

    "step": new codes, which were better and stay. "undo": new codes, which were worse and have
    been taken back. "jump": the channel or the board changed suddenly, and a retune follows.
    "blind": nothing could be read, so the codes stand and the reading is an old one.
    """

    reading: Reading
    action: Action


def hold_null(tuner: Tracker, held: Reading, retune: Callable[[], Reading]) -> Iterator[TrackPoint]:
    """Follow the channel from a tuned state, a reading at a time, for as long as asked.

    Between readings the board always holds the best codes known.

    Args:
        retune: Tunes afresh, when what has been learnt no longer holds.
    """
    meter, follower = tuner.meter, tuner.follow(held)
    schedules = count(1), _Schedule(_ROLL_CALL_EVERY), _Schedule(_ROOM_EVERY)
    upset: type[Exception] | None = None  # what must be seen to before any other move
    while True:
        try:
            if upset in (BoardChanged, Restarted):
                if meter.is_live and meter.sounder.abilities.phase:
                    held = meter.rate(rejoin(meter, held.codes, tuner.moves))
                elif meter.is_live:
                    meter.require_signal(held := meter.read(held.codes))
                if upset is BoardChanged:
                    held = tuner.recover(held) if meter.is_live else retune()
                follower, upset = tuner.follow(held), None
                yield TrackPoint(held, "jump")
            elif upset:
                held, upset = follower.read(held.codes, held), None
                yield TrackPoint(held, "hold")
            for point in _follow(tuner, follower, held, *schedules):
                held = held if point.action == "undo" else point.reading
                yield point
        except BoardChanged:
            upset = BoardChanged
        except (Blind, Restarted, OverBudget) as error:
            upset = upset if upset in (BoardChanged, Restarted) else type(error)
            meter.apply(held.codes)
            if isinstance(error, OverBudget):
                untried = "some codes were not tried, as they could pass rx_limit_dbm."
                warn("power_budget", f"{untried} Lower your program's power.")
            yield TrackPoint(held, "blind")


def _follow(
    tuner: Tracker,
    follower: Follower,
    held: Reading,
    turns: Iterator[int],
    roll_calls: "_Schedule",
    room_checks: "_Schedule",
) -> Iterator[TrackPoint]:
    meter = tuner.meter
    rejoins = meter.is_live and meter.sounder.abilities.phase
    least_power, undos = held.power, 0  # since a search found nothing, and in a row
    for turn in turns:
        least_power = min(least_power, held.power)
        has_decayed = held.power > _DECAYED * least_power
        if (codes := follower.propose(held, has_decayed)) is None and has_decayed:
            least_power = held.power
        before, reading = held, follower.read(codes or held.codes, held)
        follower.note(reading, action := _judge(follower, reading, held))
        undos = {"undo": undos + 1, "step": 0}.get(action, undos)
        surprised = reading.misfit > SURPRISING_MISFIT and reading.power > _DECAYED * held.power
        roll_calls.is_wanted |= surprised or undos >= _CHECK_AFTER_UNDOS
        if action == "undo":
            meter.apply(held.codes)
            least_power = math.inf  # wait until the null has decayed some more
        else:
            held = reading
            has_sunk = held.near_floor and held.beats(before, by=_SUNK)
            is_due = turn % (_FLOOR_CHECK_EVERY if held.near_floor else _CHECK_EVERY) == 0
            if (held.in_noise and not before.in_noise) or has_sunk or is_due:
                if rejoins:
                    roll_calls.is_wanted = True
                elif meter.is_live:
                    meter.require_signal(held)
                else:
                    follower.check(held, every_tap=False)
        # A roll call's moves would drown the user's link. Any surprise may be a new chain.
        if rejoins and (roll_calls.is_due(turn) or reading.misfit > SURPRISING_MISFIT):
            held, undos = meter.rate(rejoin(meter, held.codes, tuner.moves, is_check=True)), 0
            reading = reading if action == "undo" else held
        yield TrackPoint(reading, action)
        if not rejoins and roll_calls.is_due(turn):
            held, undos = follower.check(held, every_tap=True), 0
        elif action == "hold" and not meter.room_moves:
            room_checks.is_wanted = has_moved(meter, before, held, 1 / HORIZON)
            if room_checks.is_due(turn):
                held = measure_drift(meter, held) or held


def _judge(follower: Follower, reading: Reading, held: Reading) -> Action:
    is_much_worse = reading.apparent_db < held.apparent_db - JUMP_DB
    if is_much_worse and follower.blames_room(reading, held):
        return "jump"
    if reading.codes == held.codes:
        return "hold"
    return "step" if reading.beats(held) else "undo"


@dataclass
class _Schedule:
    """Keeps a check that costs captures from being made too often."""

    every: int
    is_wanted: bool = False
    _next_turn: int = 0

    def is_due(self, turn: int) -> bool:
        if due := self.is_wanted and turn >= self._next_turn:
            self.is_wanted, self._next_turn = False, turn + self.every
        return due
