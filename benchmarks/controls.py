"""`controls` boards: the search, beside annealing and coordinate descent at equal captures."""

from collections.abc import Callable, Generator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from benchmarks.common import in_parallel, table
from fdsic_common.arrays import Integers, mean_power, to_db
from fdsic_hw import load_bench, open_bench, tune
from fdsic_hw.bench.model import Bench
from fdsic_hw.bench.simulation import build_world

SEEDS = 20

Steps = Generator[Integers, float, None]
"""A method that steers by power alone. It yields codes, and is sent their power in dB."""
Method = Callable[[Integers, Integers, np.random.Generator], Steps]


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


def annealing(
    start: Integers, top: Integers, rng: np.random.Generator, reach: float, heat_db: float
) -> Steps:
    """Move two controls at random, by less as the null deepens, and now and then accept a loss."""
    codes, start_db = start, (yield start)
    level_db = start_db
    while True:
        sizes = np.maximum(reach * top * 10 ** ((level_db - start_db) / 40), 1)
        moves = np.rint(sizes * rng.standard_normal(top.size)) * (rng.permutation(top.size) < 2)
        trial = np.clip(codes + moves.astype(int), 0, top)
        trial_db = yield trial
        if trial_db - level_db < heat_db * rng.exponential():
            codes, level_db = trial, trial_db
        heat_db *= 0.98


def coordinate_descent(
    start: Integers, top: Integers, rng: np.random.Generator, reach: float, growth: float
) -> Steps:
    """Step each control in turn. A step that wins grows, and one that loses turns and shrinks."""
    codes, level_db = start, (yield start)
    first_steps = reach * top * np.where(2 * start <= top, 1, -1)
    steps, losses = first_steps.copy(), 0
    while True:
        for control in range(top.size):
            trial = codes.copy()
            trial[control] += np.sign(steps[control]) * max(round(abs(steps[control])), 1)
            trial = np.clip(trial, 0, top)
            if (trial_db := (yield trial)) < level_db:
                codes, level_db, losses = trial, trial_db, 0
                steps[control] *= growth
            else:
                steps[control] *= -(0.5**0.5)
                losses += 1
        if losses > 4 * top.size:  # it has stalled, so it starts again elsewhere
            codes, steps, losses = rng.integers(0, top + 1), first_steps.copy(), 0
            level_db = yield codes


PEERS: dict[str, list[Method]] = {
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
            tried = np.transpose(in_parallel(partial(_peers, board, settings), range(seeds)))
            rows.append(_row(board, name, max(tried, key=np.median)))
    rows = [row if row[2] == "fdsic" else ["", "", *row[2:]] for row in rows]
    columns = ("Board", "Captures", "Method", "Median", "Worst", "Runs that reach")
    return (
        "## Boards with no model\n\n"
        f"These are true depths against the start codes, over {seeds} rooms and boards at 915 MHz. "
        f"The depth that fdsic reported was within {worst_db:.1f} dB of the truth in every run. "
        "The other methods steer by power. They read it free of noise, pay nothing for a repeat, "
        "and use the best of six settings.\n\n" + table(columns, rows)
    )


def peer_depth_db(bench: Bench, method: Method, captures: int) -> float:
    """Return the true depth at the best codes that a method reads in so many captures."""
    world, kinds = build_world(bench), bench.layout.kinds
    freq_hz = (np.arange(12) - 5.5) / 12 * bench.bandwidth_hz
    top = np.array([kind.controls[0].levels - 1 for kind in kinds])
    steps = method(np.ravel(bench.layout.parked), top, np.random.default_rng(bench.sim.seed))
    read: dict[tuple[tuple[int], ...], float] = {}
    trial = next(steps)
    for _ in range(20 * captures):  # a method may go on repeating itself
        if (codes := tuple((code,) for code in trial.tolist())) not in read:
            if len(read) == captures:
                break
            read[codes] = to_db(mean_power(world.response(freq_hz, codes)))
        trial = steps.send(read[codes])
    return world.cancellation_db(min(read, key=read.__getitem__))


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


def _peers(board: Board, settings: list[Method], seed: int) -> list[float]:
    bench = bench_of(board, seed)
    return [peer_depth_db(bench, method, board.captures) for method in settings]


def _row(board: Board, method: str, depths_db: Any) -> tuple[object, ...]:
    good = f"{board.good_db:g} dB: {np.sum(depths_db > board.good_db)} of {len(depths_db)}"
    figures = (f"{db:.1f} dB" for db in (np.median(depths_db), depths_db.min()))
    return board.name, board.captures, method, *figures, good
