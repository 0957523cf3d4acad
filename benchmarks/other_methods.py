"""fdsic beside what labs use on modulators, on `controls` boards and with a detector."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from statistics import median
from typing import Any

import numpy as np
from scipy.optimize import Bounds, differential_evolution, minimize

from benchmarks.baselines import MODULATOR_BASELINES, Rival, baseline_depths_db, noiseless_depth_db
from benchmarks.boards import CONTROLS_BOARDS, ControlsBoard
from benchmarks.common import Row, figure_table, in_parallel, paragraphs, table
from benchmarks.methods import race, race_table
from benchmarks.sensors import DETECTORS, DetectorBench
from benchmarks.trials import MODULATORS, SEEDS, office
from examples.tuners.rivals import annealing, coordinate_descent
from fdsic_common.arrays import Complex, Real, mean_power, to_db
from fdsic_drivers.interfaces import Codes
from fdsic_drivers.taps import TapTable
from fdsic_hw.bench.simulation import build_world
from fdsic_hw.bench.tables import tap_tables
from fdsic_hw.tuning.search import search_codes

BUDGETS = (18, 25, 60)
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
SETTING_SEEDS = range(100, 103)  # on which the settings of SciPy's methods are chosen
_SETTINGS = [{"step": step, "in_db": in_db} for step in (0.1, 0.2, 0.4) for in_db in (False, True)]


def measure() -> str:
    modulators, _ = race([office(n, MODULATORS) for n in SEEDS], MODULATOR_BASELINES, BUDGETS[-1])
    controls = [
        [name, _spread([trial.true_db for trial in in_parallel(board.trial, SEEDS)])]
        + [_spread(_peer_depths_db(board, settings)) for settings in PEERS.values()]
        for name, board in CONTROLS_BOARDS.items()
    ]
    detectors = [
        [name, _spread(_detected_db(bench, "search", SEEDS))]
        + [_spread(_scipy_depths_db(bench, method)) for method in ("COBYQA", "Nelder-Mead")]
        for name, bench in DETECTORS.items()
    ]
    return paragraphs(
        "## Other methods on other benches",
        f"True depths in dB on {len(SEEDS)} seeds. First, the best so far on four modulators:",
        race_table(modulators, BUDGETS),
        "Below are the median, the worst, and how many passed 50 dB. All methods have the same "
        "captures. The others read no codes twice, and use the best of six settings.",
        table(("Board", "fdsic", *PEERS), controls),
        table(("Bench", "fdsic", "COBYQA", "Nelder-Mead"), detectors),
        "The search for the codes of four nominal taps, with the channel known:",
        figure_table([_solved("fdsic", search_codes), _solved("Differential evolution", _evolve)]),
    )


def _spread(depths_db: Sequence[float]) -> str:
    return f"{median(depths_db):.1f} ({min(depths_db):.1f}; {sum(db > 50 for db in depths_db)})"


def _peer_depths_db(board: ControlsBoard, settings: list[Rival]) -> list[float]:
    best = settings[np.median(in_parallel(partial(_noiseless, board, settings), SEEDS), 0).argmax()]
    trial = partial(baseline_depths_db, best, captures=board.captures)
    return [curve[-1] for curve in in_parallel(trial, map(board.bench, SEEDS))]


def _noiseless(board: ControlsBoard, settings: list[Rival], seed: int) -> list[float]:
    world = build_world(board.bench(seed))
    return [noiseless_depth_db(method, world, board.captures) for method in settings]


def _detected_db(bench: DetectorBench, method: Any, seeds: range) -> list[float]:
    return [trial.true_db for trial in in_parallel(partial(bench.trial, method=method), seeds)]


def _scipy_depths_db(bench: DetectorBench, name: str) -> list[float]:
    methods = [partial(_scipy_tuner, name=name, **settings) for settings in _SETTINGS]
    best = max(methods, key=lambda method: sum(_detected_db(bench, method, SETTING_SEEDS)))
    return _detected_db(bench, best, SEEDS)


def _scipy_tuner(meter: Any, name: str, step: float, in_db: bool) -> None:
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


def _evolve(responses: Complex, channel: Complex, tables: Sequence[TapTable]) -> Codes:
    """Do the code search's job by differential evolution, for taps that share one table."""
    triangle = np.asarray(np.linalg.qr(np.column_stack([responses, channel]), mode="r"))
    responses, channel, parts = triangle[:, :-1], triangle[:, -1], tables[0]

    def cost(flat: Real) -> Any:
        codes = flat.astype(int)
        residuals = (responses @ parts.weight(codes[::2], codes[1::2])).T - channel
        return np.sum(np.abs(residuals) ** 2, axis=-1)

    highest = np.tile([gains.size - 1 for gains in parts.gains], len(tables))
    found = differential_evolution(
        cost,
        Bounds(0 * highest, highest),
        integrality=[True] * len(highest),
        vectorized=True,
        updating="deferred",
        polish=False,
        seed=0,
    )
    return tuple((int(a), int(p)) for a, p in found.x.reshape(-1, 2))


def _solved(name: str, solver: Callable[..., Codes]) -> Row:
    times_ms, depths_db = [], []
    for bench in (office(seed, {}) for seed in SEEDS):
        freq_hz = np.linspace(-0.5, 0.5, bench.waveform.used_subcarriers) * bench.bandwidth_hz
        channel, tables = build_world(bench).bare_response(freq_hz), tap_tables(bench)
        responses = bench.layout.responses(freq_hz)
        start_s = time.perf_counter()
        codes = solver(responses, channel, tables)
        times_ms.append(1e3 * (time.perf_counter() - start_s))
        residual = channel - responses @ tables[0].weight(*np.transpose(codes))
        depths_db.append(to_db(mean_power(channel) / mean_power(residual)))
    return name, f"{median(times_ms):.0f} ms, to {median(depths_db):.1f} dB"
