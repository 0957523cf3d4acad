"""Holding the null of a `controls` board while the channel moves."""

from collections.abc import Generator, Iterator

import numpy as np

from fdsic_calibration.estimation.estimator import Reading
from fdsic_common.errors import HardwareError
from fdsic_hw.tuning.controls.explorer import Explorer
from fdsic_hw.tuning.controls.points import Point, point_of
from fdsic_hw.tuning.controls.search import Search
from fdsic_hw.tuning.controls.tuner import find_null
from fdsic_hw.tuning.tracking import TrackPoint

_CAUTIONS = (1.0, 0.1)
_WORTHWHILE = 0.15  # the share of the power that a move must promise to win
_DECAYED = 1.12  # a move is looked for once the residual has grown by this: half a dB
_LEAST_DB = 3.0  # as for a first tune
_JUMP_DB = 6.0
_LOST = 10.0  # times the last tune's residual
_CHECK_EVERY = 200  # turns between checks that one of the controls still responds
# For each control:
_LOST_TURNS = 3  # how long the null may be lost before a retune
_RETUNE_CAPTURES = 12


def track(search: Search, held: Reading) -> Iterator[TrackPoint]:
    """Follow the channel from a tuned state, a reading at a time, for as long as asked.

    Between readings the board always holds the best codes known.
    """
    meter = search.meter
    while True:
        held = yield from _follow(search.explorer, held)
        meter.read_start()
        meter.require_change(held)
        last_capture = meter.captures + _RETUNE_CAPTURES * (meter.levels.size + 2)
        held = find_null(search, point_of(held.codes), last_capture)
        if held.cancellation_db < _LEAST_DB:
            raise HardwareError(
                "the null is lost, and tuning again found no codes that cancel. "
                "Check the antenna and the RF cables, and run `fdsic doctor`."
            )
        yield TrackPoint(held, "jump")


def _follow(explorer: Explorer, tuned: Reading) -> Generator[TrackPoint, None, Reading]:
    """Take turns of one look at the codes held and at most one move, until a retune is due."""
    held = searched = tuned  # `searched` is the deepest reading since a move was looked for in vain
    controls = np.flatnonzero(explorer.free)
    turn = lost_turns = 0
    while lost_turns <= _LOST_TURNS * controls.size:
        before, held, turn = held, explorer.hold(held), turn + 1
        held = explorer.look_at_room(before, held)
        has_jumped = held.cancellation_db < before.cancellation_db - _JUMP_DB
        yield TrackPoint(held, "jump" if has_jumped else "hold")

        in_doubt = controls[:0]
        if has_jumped and not explorer.meter.prober.room_moves:
            in_doubt = controls
        elif turn % _CHECK_EVERY == 0 or (held.in_noise and not before.in_noise):
            in_doubt = controls[[turn // _CHECK_EVERY % controls.size]]
        if in_doubt.size:
            if not explorer.respond(held, in_doubt):
                break
            explorer.meter.prober.board.apply(held.codes)

        lost_turns = lost_turns + 1 if held.power > _LOST * tuned.power else 0
        searched = min(searched, held, key=lambda reading: reading.power)
        if lost_turns or held.power > _DECAYED * searched.power:
            if (point := explorer.propose(held, _CAUTIONS, _WORTHWHILE)) is None:
                searched = held
            else:
                held = yield from _try(explorer, point, held)
    return held


def _try(explorer: Explorer, point: Point, held: Reading) -> Generator[TrackPoint, None, Reading]:
    """Keep a move if it is better, and take it back if not. Return the reading that stands."""
    trial = explorer.attempt(point, held)
    if trial and trial.power < held.power:
        yield TrackPoint(trial, "step")
        return trial
    explorer.meter.prober.board.apply(held.codes)
    if trial:
        yield TrackPoint(trial, "undo")
    return held
