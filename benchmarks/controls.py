"""`controls` boards: the search, beside annealing and coordinate descent at equal captures."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from benchmarks.baselines import Rival, baseline_depths_db, noiseless_depth_db
from benchmarks.common import in_parallel, table
from examples.tuners.rivals import annealing, coordinate_descent
from fdsic_hw import load_bench, open_bench, tune
from fdsic_hw.bench.model import Bench
from fdsic_hw.bench.simulation import build_world

SEEDS = 20


class Board(NamedTuple):
    name: str
    controls: list[tuple[int, int]]  # levels and start
    sample_rate_hz: float
    used_subcarriers: int
    tx_power_dbm: float
    captures: int
    good_db: float


BOARDS = (
    Board(
        "2 band-pass taps, 8 controls, 18 MHz",
        [(128, 127), (256, 128), (16, 8), (32, 16)] * 2,
        sample_rate_hz=30.72e6,
        used_subcarriers=150,
        tx_power_dbm=23,
        captures=250,
        good_db=35,
    ),
    Board(
        "Eight 5-bit capacitors in two stages, 180 kHz",
        [(32, 16)] * 8,
        sample_rate_hz=0.48e6,
        used_subcarriers=96,
        tx_power_dbm=0,
        captures=150,
        good_db=50,
    ),
)

PEERS: dict[str, list[Rival]] = {
    "Annealing": [
        partial(annealing, reach=reach, heat_db=heat_db)
        for reach in (0.15, 0.3, 0.6)
        for heat_db in (0.1, 0.5)
    ],
    "Coordinate descent": [
        partial(coordinate_descent, reach=reach, growth=growth)
        for reach in (0.03, 0.06, 0.15)
        for growth in (1.0, 1.6)
    ],
}


def measure(seeds: int = SEEDS) -> str:
    rows, worst_db = [], 0.0
    for board in BOARDS:
        depths_db, errors_db = np.transpose(in_parallel(partial(_search, board), range(seeds)))
        worst_db = max(worst_db, np.abs(errors_db).max())
        rows.append(_row(board, "fdsic", depths_db))
        for name, settings in PEERS.items():
            tried = in_parallel(partial(_noiseless, board, settings), range(seeds))
            best = settings[np.median(tried, axis=0).argmax()]
            curves = in_parallel(
                partial(baseline_depths_db, best, captures=board.captures),
                [bench_of(board, seed) for seed in range(seeds)],
            )
            rows.append(_row(board, name, np.array(curves)[:, -1]))
    rows = [row if row[2] == "fdsic" else ["", "", *row[2:]] for row in rows]
    columns = ("Board", "Captures", "Method", "Median", "Worst", "Runs that reach")
    return (
        "## Boards with no model\n\n"
        f"These are true depths against the start codes, over {seeds} rooms and boards at 915 MHz. "
        f"The depth that fdsic reported was within {worst_db:.1f} dB of the truth in every run. "
        "The other methods steer by power, through the same radio. They read no codes twice, and "
        "are given the best state that they tried, with the best of six settings.\n\n"
        + table(columns, rows)
    )


def bench_of(board: Board, seed: int) -> Bench:
    tables: dict[str, Any] = {
        "radio": {
            "driver": "sim",
            "center_hz": 915e6,
            "sample_rate_hz": board.sample_rate_hz,
            "tx_gain_db": -20,
        },
        "waveform": {"fft_size": 256, "cp_length": 64, "used_subcarriers": board.used_subcarriers},
        "board": {
            "driver": "sim",
            "controls": [{"levels": levels, "start": start} for levels, start in board.controls],
        },
        "sim": {"seed": seed, "board_seed": seed, "tx_power_dbm": board.tx_power_dbm},
    }
    return load_bench(tables)


def _search(board: Board, seed: int) -> tuple[float, float]:
    with open_bench(bench_of(board, seed)) as rig:
        result = tune(rig, max_captures=board.captures, out=None)
        assert rig.world is not None and result.captures <= board.captures
        true_db = rig.world.cancellation_db()
    return true_db, result.cancellation_db - true_db


def _noiseless(board: Board, settings: list[Rival], seed: int) -> list[float]:
    world = build_world(bench_of(board, seed))
    return [noiseless_depth_db(method, world, board.captures) for method in settings]


def _row(board: Board, method: str, depths_db: Any) -> tuple[object, ...]:
    good = f"{board.good_db:g} dB: {np.sum(depths_db > board.good_db)} of {len(depths_db)}"
    figures = (f"{db:.1f} dB" for db in (np.median(depths_db), depths_db.min()))
    return board.name, board.captures, method, *figures, good
