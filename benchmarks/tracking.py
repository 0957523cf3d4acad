"""Holding the null through drift, and finding it again after a sudden reflection."""

import copy
from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from statistics import median
from typing import NamedTuple

import numpy as np

from benchmarks.common import DOCS, Row, figure, figure_table, in_parallel
from benchmarks.pictures import tracking_figure
from benchmarks.trials import SEEDS, office, witnessed, world_of
from fdsic_drivers.interfaces import Codes
from fdsic_hw import open_bench, track, tune
from fdsic_hw.files.storage import write_atomically
from fdsic_hw.jobs.tune import TuningFailed
from fdsic_hw.plot.style import rendered
from fdsic_sim.channels import Channel

DRIFT_SEEDS = range(4)
DRIFT_CAPTURES = 2000
_CHECKPOINTS = range(400, DRIFT_CAPTURES + 1, 400)
_JUMP_AT_CAPTURE = 70  # later than any first tune of this board ends
_RECOVERY_CAPTURES = 15
_FOLLOWED_CAPTURES = 60
_NEAR_DB = 3
SPEEDS_M_PER_S = (0.03, 0.1, 0.3, 1, 3)
GAPS_S = (0.001, 0.01, 0.1)
ECHO_SEEDS = range(3)
_ECHO_DB, _ECHO_CAPTURES = -42, 120


class Moment(NamedTuple):
    """The truth after a step of tracking. `untracked_db` is at the first tune's codes."""

    capture: int
    tracked_db: float
    untracked_db: float
    channel: Channel


def measure() -> str:
    cases = product(GAPS_S, SPEEDS_M_PER_S, ECHO_SEEDS)
    held_db = np.reshape(in_parallel(_held_db, cases), (len(GAPS_S), len(SPEEDS_M_PER_S), -1))
    curves = dict(zip(GAPS_S, np.median(held_db, axis=2), strict=True))
    write_atomically(
        DOCS / "tracking.png", rendered(tracking_figure(SPEEDS_M_PER_S, curves), "png")
    )
    return "\n\n".join(
        [
            "## Tracking",
            "`fdsic track` on the 4-tap board, scored by the true depth of the codes that it holds "
            "between captures. A fresh tune starts from cold on a frozen copy of the channel. "
            f"Drift turns each reflection by 0.1° rms a capture for {DRIFT_CAPTURES:,} captures, "
            f"on {len(DRIFT_SEEDS)} seeds, and is scored every {_CHECKPOINTS.step} captures. "
            f"The jump is a new reflection at -55 dB, on {len(SEEDS)} seeds. A run that is not "
            f"back within {_FOLLOWED_CAPTURES} captures counts as never.",
            figure_table([*_drift_rows(), *_jump_rows()]),
            f"Below, one echo {-_ECHO_DB} dB under the channel moves steadily. Each point is the "
            f"median true depth over {_ECHO_CAPTURES} captures and {len(ECHO_SEEDS)} seeds. "
            "A run that fails counts with the captures that it took. "
            "At 3 m/s and 100 ms the echo turns five times between captures, and seems slow.",
            "![The depth that tracking holds, against an echo's speed](tracking.png)",
        ]
    )


def _held_db(case: tuple[float, float, int]) -> float:
    gap_s, speed, seed = case
    bench = office(seed, capture_gap_s=gap_s, echo_db=_ECHO_DB, echo_speed_m_per_s=speed)
    with open_bench(bench) as rig, suppress(TuningFailed):  # a fast echo loses the null
        depths_db = witnessed(rig)
        track(rig, captures=_ECHO_CAPTURES, out=None)
    return median(depths_db[-_ECHO_CAPTURES:])


def _drift_rows() -> Iterator[Row]:
    tracked_db, untracked_db, fresh_db = np.concatenate(in_parallel(_drift, DRIFT_SEEDS)).T
    yield figure("Drift: tracked, median", median(tracked_db), " dB")
    yield figure("Drift: untracked, median", median(untracked_db), " dB")
    behind_db = median(fresh_db - tracked_db)
    yield figure("Drift: tracked short of fresh, median", behind_db, " dB")


def _jump_rows() -> Iterator[Row]:
    captures, untracked_db, behind_db = zip(*in_parallel(_jump, SEEDS), strict=True)
    back = f"Jump: captures until within {_NEAR_DB} dB of fresh, median"
    after = f"Jump: short of fresh after {_RECOVERY_CAPTURES} captures"
    yield figure("Jump: untracked, median", median(untracked_db), " dB")
    yield figure(back, median(captures))
    yield figure(f"{after}, median", median(behind_db), " dB")
    yield figure(f"{after}, worst", max(behind_db), " dB")


def _drift(seed: int) -> list[tuple[float, float, float]]:
    moments = _tracked(seed, DRIFT_CAPTURES, drift_deg=0.1)
    checked = [_last_by(moments, moments[0].capture + count) for count in _CHECKPOINTS]
    return [(at.tracked_db, at.untracked_db, _fresh_db(seed, at.channel)) for at in checked]


def _jump(seed: int) -> tuple[float, float, float]:
    moments = _tracked(
        seed, _JUMP_AT_CAPTURE + _FOLLOWED_CAPTURES, jump_at_capture=_JUMP_AT_CAPTURE
    )
    if moments[0].capture > _JUMP_AT_CAPTURE:
        raise RuntimeError(f"seed {seed}: the jump came before tracking began")
    judged = _last_by(moments, _JUMP_AT_CAPTURE + _RECOVERY_CAPTURES)
    fresh_db = _fresh_db(seed, judged.channel)
    back = [
        at.capture - _JUMP_AT_CAPTURE
        for at in moments
        if 0 < at.capture - _JUMP_AT_CAPTURE <= _FOLLOWED_CAPTURES
        and at.tracked_db >= fresh_db - _NEAR_DB
    ]
    return min(back, default=np.inf), judged.untracked_db, fresh_db - judged.tracked_db


def _tracked(seed: int, captures: int, **sim: float) -> list[Moment]:
    moments: list[Moment] = []
    first_codes: Codes | None = None
    with open_bench(office(seed, **sim)) as rig:
        world = world_of(rig)

        def note(progress: str) -> None:
            nonlocal first_codes
            if progress.startswith("Tracking"):
                first_codes = first_codes or world.codes
                depths_db = world.cancellation_db(), world.cancellation_db(first_codes)
                moments.append(Moment(world.captures, *depths_db, copy.deepcopy(world.channel)))

        track(rig, captures=captures, out=None, progress=note)
    return moments


def _last_by(moments: list[Moment], capture: int) -> Moment:
    return next(at for at in reversed(moments) if at.capture <= capture)


def _fresh_db(seed: int, channel: Channel) -> float:
    with open_bench(office(seed, drift_deg=0)) as rig:
        world_of(rig).channel = channel
        tune(rig, out=None)
    return world_of(rig).cancellation_db()
