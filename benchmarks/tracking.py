"""Holding the null through drift, and finding it again after a sudden reflection."""

import copy
from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from statistics import median
from typing import NamedTuple

import numpy as np

from benchmarks.common import DOCS, Row, figure, figure_table, in_parallel, paragraphs
from benchmarks.pictures import tracking_figure
from benchmarks.trials import SEEDS, office, witnessed, world_of
from fdsic_drivers.interfaces import Codes
from fdsic_hw import HardwareError, open_bench, track, tune
from fdsic_hw.plot.style import rendered
from fdsic_sim.channels import Channel

DRIFT_SEEDS = range(4)
DRIFT_CAPTURES, _DRIFT_DEG = 2000, 0.1
_JUMP_DB = -55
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
    (DOCS / "tracking.png").write_bytes(rendered(tracking_figure(SPEEDS_M_PER_S, curves), "png"))
    return paragraphs(
        "## Tracking",
        "`fdsic track` holds the standard board, and is compared with a fresh tune of the same "
        f"channel. Drift turns each reflection by {_DRIFT_DEG}° rms a capture, for "
        f"{DRIFT_CAPTURES:,} captures on {len(DRIFT_SEEDS)} seeds. The jump is a new reflection "
        f"at {_JUMP_DB} dB, on {len(SEEDS)} seeds.",
        figure_table([*_drift_rows(), *_jump_rows()]),
        f"In the picture, one echo {-_ECHO_DB} dB under the channel moves steadily, for "
        f"{_ECHO_CAPTURES} captures on {len(ECHO_SEEDS)} seeds. At the highest speed and the "
        "longest gap, the echo aliases and seems slow.",
        "![The depth that tracking holds, against an echo's speed](tracking.png)",
    )


def _held_db(case: tuple[float, float, int]) -> float:
    gap_s, speed, seed = case
    bench = office(seed, capture_gap_s=gap_s, echo_db=_ECHO_DB, echo_speed_m_per_s=speed)
    with open_bench(bench) as rig, suppress(HardwareError):  # a fast echo loses the null
        depths_db = witnessed(rig)
        track(rig, captures=_ECHO_CAPTURES, out=None)
    return median(depths_db[-_ECHO_CAPTURES:])


def _drift_rows() -> Iterator[Row]:
    tracked_db, untracked_db, fresh_db = np.concatenate(in_parallel(_drift, DRIFT_SEEDS)).T
    yield figure("Drift: depth with tracking", median(tracked_db), " dB")
    yield figure("Drift: depth without tracking", median(untracked_db), " dB")
    yield figure("Drift: short of a fresh tune", median(fresh_db - tracked_db), " dB")


def _jump_rows() -> Iterator[Row]:
    captures, untracked_db, behind_db = zip(*in_parallel(_jump, SEEDS), strict=True)
    yield figure("Jump: depth without tracking", median(untracked_db), " dB")
    yield figure(f"Jump: captures until within {_NEAR_DB} dB of a fresh tune", median(captures))
    behind = f"{median(behind_db):z.1f} dB ({max(behind_db):z.1f})"
    yield f"Jump: short of a fresh tune after {_RECOVERY_CAPTURES} captures", behind


def _drift(seed: int) -> list[tuple[float, float, float]]:
    moments = _tracked(seed, DRIFT_CAPTURES, drift_deg=_DRIFT_DEG)
    checked = [_last_by(moments, moments[0].capture + count) for count in _CHECKPOINTS]
    return [(at.tracked_db, at.untracked_db, _fresh_db(seed, at.channel)) for at in checked]


def _jump(seed: int) -> tuple[float, float, float]:
    captures = _JUMP_AT_CAPTURE + _FOLLOWED_CAPTURES
    moments = _tracked(seed, captures, jump_at_capture=_JUMP_AT_CAPTURE, jump_db=_JUMP_DB)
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
