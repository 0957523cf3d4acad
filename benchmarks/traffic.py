"""Tuning and tracking under the user's own traffic, with a far end, in a room that moves."""

import tempfile
from statistics import median
from typing import NamedTuple
from unittest.mock import patch

from benchmarks.common import in_parallel, paragraphs, table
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


def _depth(depths_db: list[list[float]]) -> str:
    return f"{median(map(median, depths_db)):.1f} ({min(map(min, depths_db)):.1f})"


def measure() -> str:
    tuned_db, tuned_errors_db, tracked_db, untracked_db, errors_db = zip(
        *in_parallel(trial, SEEDS), strict=True
    )
    rows = [
        ("Tuning", _depth([[db] for db in tuned_db]), f"{max(tuned_errors_db):.1f}"),
        ("Tracking from an earlier run", _depth(tracked_db), f"{max(errors_db):.1f}"),
        ("That run's codes, without tracking", _depth(untracked_db), ""),
    ]
    return paragraphs(
        "## Under your own traffic",
        "Here fdsic only listens, while another program sends OFDM, a single carrier or bursts "
        f"through the standard board, on {len(SEEDS)} seeds. A far end arrives at "
        f"{ROOM['far_end_dbm']} dBm, and each reflection turns {ROOM['drift_deg']}° rms a capture. "
        f"Tracking runs for {CAPTURES} captures, at a gain where the parked board would clip the "
        "receiver. Every capture is scored, including trial moves.",
        table(("Case", "Depth, dB", "Largest error of the report, dB"), rows),
    )
