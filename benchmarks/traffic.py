"""Tuning and tracking under the user's own traffic, with a far end, in a room that moves."""

import tempfile
from statistics import median
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from benchmarks.common import in_parallel, table
from fdsic_hw import load_bench, track, tune
from fdsic_sim.traffic import SimListener
from tests.hw.jobs.boards import SMALL, STEPPED

SEEDS, CAPTURES = range(20), 200
TRAFFIC = ("ofdm", "single_carrier", "bursts")
ROOM = {"sensor": "listening", "far_end_dbm": -65, "drift_deg": 0.3}


class Outcome(NamedTuple):
    """True depths, and the errors of the figures. A bound that holds has no error."""

    tuned_db: float
    tuned_error_db: float
    tracked_db: list[float]
    untracked_db: list[float]
    tracked_error_db: float


def trial(seed: int) -> Outcome:
    seeds = {"seed": seed, "board_seed": seed}
    sim = seeds | ROOM | {"traffic": TRAFFIC[seed % len(TRAFFIC)]}
    worlds, tracked_db, untracked_db, listen = [], [], [], SimListener.listen

    def scored(radio: SimListener, samples: int):
        heard = listen(radio, samples)
        worlds.append(radio.world)
        tracked_db.append(radio.world.cancellation_db())
        untracked_db.append(radio.world.cancellation_db(run.codes))
        return heard

    def error_db(result) -> float:
        error = result.cancellation_db - worlds[-1].cancellation_db(reference=result.reference)
        return max(error, 0) if result.noise_limited else abs(error)

    with tempfile.TemporaryDirectory() as out, patch.object(SimListener, "listen", scored):
        run = tune(load_bench(board=STEPPED, waveform=SMALL, sim=seeds), out=out)
        cold_error_db = error_db(tune(load_bench(board=STEPPED, sim=sim), out=None))
        cold_db, first = worlds[-1].cancellation_db(), len(tracked_db)
        clipping = load_bench(board=STEPPED, sim=sim | {"leakage_dbfs": 16})
        result = track(clipping, from_run=run.run_dir, captures=CAPTURES, out=None)
    depths_db = tracked_db[first:], untracked_db[first:]
    return Outcome(cold_db, cold_error_db, *depths_db, error_db(result))


def row(name: str, depths_db: list[list[float]], errors_db: list[float]) -> tuple[str, ...]:
    middle_db, worst_db = median(map(median, depths_db)), min(map(np.min, depths_db))
    return name, f"{middle_db:.1f}", f"{worst_db:.1f}", f"{max(errors_db):.1f}" if errors_db else ""


def measure() -> str:
    runs = in_parallel(trial, SEEDS)
    rows = [
        row(
            "Tracking from a run", [r.tracked_db for r in runs], [r.tracked_error_db for r in runs]
        ),
        row("The run's codes, untracked", [r.untracked_db for r in runs], []),
        row("Tuning from cold", [[r.tuned_db] for r in runs], [r.tuned_error_db for r in runs]),
    ]
    return "\n\n".join(
        [
            "## Under your own traffic",
            f"Four stepped taps on {len(SEEDS)} seeds, which take OFDM, a single carrier and "
            "bursts in turn. A far end is at -65 dBm, and each reflection turns 0.3° rms a "
            f"capture. Tracking lasts {CAPTURES} captures, at a gain where the parked board would "
            "clip by about 25 dB. It is scored at every capture, trial moves included.",
            table(("Case", "Median, dB", "Worst, dB", "Largest error of the result, dB"), rows),
        ]
    )
