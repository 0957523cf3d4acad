"""Tuning by power alone, beside SciPy's optimisers at equal readings."""

import time
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from benchmarks.common import in_parallel, table
from benchmarks.trials import FOUR_TAPS, MODULATORS, world_of
from fdsic_common.arrays import Real
from fdsic_hw import HardwareError, load_bench, open_bench, tune
from fdsic_hw.tuning.custom import UsersMeter

SEEDS = 20
_TRIAL_SEEDS = range(100, 103)  # on which the peers' settings are chosen
_SETTINGS = [{"step": step, "in_db": in_db} for step in (0.1, 0.2, 0.4) for in_db in (False, True)]
_FOUR = {"delays_ns": np.linspace(5, 40, 4).tolist(), "tap_gain_db": -34}


class Board(NamedTuple):
    name: str
    table: dict[str, Any]
    center_hz: float
    bandwidth_hz: float
    readings: int


BOARDS = (
    Board("One modulator, a carrier", _FOUR | MODULATORS | {"delays_ns": [5]}, 2.52e9, 0, 20),
    Board("4 modulators, 18 MHz", _FOUR | MODULATORS, 2.52e9, 18e6, 160),
    Board("4 stepped taps, 18 MHz", _FOUR | FOUR_TAPS, 2.52e9, 18e6, 200),
    Board(
        "Eight capacitors, a carrier",
        {"controls": [{"levels": 32, "start": 16}] * 8},
        915e6,
        0,
        250,
    ),
)


def scipy_tuner(meter: UsersMeter, name: str, step: float, in_db: bool) -> None:
    """Minimise over each tap's nominal weight, or over each control of a `controls` board.

    A repeat is free. A search that ends early starts again from the best point.
    """
    layout, powers, rng = meter.layout, {}, np.random.default_rng(0)
    tables = [] if layout.is_controls else [kind.nominal for kind in layout.kinds]
    tops = np.ravel(meter.levels) - 1
    best = (
        2 * np.ravel(meter.parked) / tops - 1 if layout.is_controls else np.zeros(2 * layout.taps)
    )
    unit = least = meter.read(meter.parked).power

    def cost(point: Real) -> float:
        nonlocal best, least
        if layout.is_controls:
            codes = tuple((int(n),) for n in np.rint((np.clip(point, -1, 1) + 1) / 2 * tops))
        else:
            codes = tuple(
                t.nearest(complex(*w)) for t, w in zip(tables, point.reshape(-1, 2), strict=True)
            )
        if codes not in powers:
            powers[codes] = meter.read(codes).power
        if powers[codes] < least:
            best, least = point.copy(), powers[codes]
        return float(np.log(powers[codes] / unit) if in_db else powers[codes] / unit)

    size = 2 * step
    for _ in range(200):
        simplex = best + size * np.vstack([0 * best, np.diag(rng.choice([-1, 1], best.size))])
        cobyqa = {"initial_tr_radius": size, "final_tr_radius": 0.25 / tops.max()}
        nelder_mead = {"initial_simplex": simplex, "adaptive": True, "xatol": 1 / tops.max()}
        minimize(cost, best, method=name, options=cobyqa if name == "COBYQA" else nelder_mead)
        size = max(2 * step * 10 ** rng.uniform(-1, 0.5), 2 / tops.max())


def trial(board: Board, method: Any, seed: int) -> tuple[float, float, float]:
    """Return the true depth, how far the figure passed it, and CPU seconds for each reading."""
    radio = {"driver": "sim", "center_hz": board.center_hz, "bandwidth_hz": board.bandwidth_hz}
    sim = {"sensor": "detector", "seed": seed, "board_seed": seed}
    bench = load_bench({"radio": radio, "board": {"driver": "sim", **board.table}, "sim": sim})
    claimed_db, start_s = 0.0, time.process_time()
    with open_bench(bench) as rig, suppress(HardwareError):  # a method may fail to cancel
        claimed_db = tune(rig, method=method, max_captures=board.readings, out=None).cancellation_db
    world = world_of(rig)
    true_db = world.cancellation_db(reference="parked board")
    return true_db, claimed_db - true_db, (time.process_time() - start_s) / world.captures


def peer_depths_db(board: Board, name: str, seeds: range) -> Real:
    def depths_db(settings: dict[str, Any], seeds: range) -> Real:
        method = partial(scipy_tuner, name=name, **settings)
        return np.array(in_parallel(partial(trial, board, method), seeds))[:, 0]

    return depths_db(max(_SETTINGS, key=lambda each: depths_db(each, _TRIAL_SEEDS).mean()), seeds)


def measure(seeds: int = SEEDS) -> str:
    rows, worst_db = [], 0.0
    for board in BOARDS:
        ours = in_parallel(partial(trial, board, "search"), range(seeds))
        depths_db, excess_db, times_s = np.transpose(ours)
        worst_db = max(worst_db, excess_db.max())
        peers = (peer_depths_db(board, name, range(seeds)) for name in ("COBYQA", "Nelder-Mead"))
        cells = [
            f"{np.median(db):.1f} ({db.min():.1f}; {np.sum(db > 50)})" for db in (depths_db, *peers)
        ]
        rows.append([board.name, board.readings, *cells, f"{1e3 * times_s.mean():.0f} ms"])
    columns = ("Board", "Readings", "fdsic", "COBYQA", "Nelder-Mead", "fdsic's CPU a reading")
    return (
        "## Power alone\n\n"
        f"These are true depths in dB against the parked board, over {seeds} rooms and boards: "
        "the median, and then the worst and how many passed 50 dB. The simulated detector's floor "
        f"is 68 dB down. fdsic's figure was at most {worst_db:.1f} dB over the truth, through the "
        "detector's slope and ripple. SciPy's methods read the same detector, start again when "
        "they stall, and use the best of six settings on other seeds.\n\n" + table(columns, rows)
    )
