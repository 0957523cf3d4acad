"""Tuning the other kinds of tap, and modulators beside what labs use on them."""

from collections.abc import Callable, Sequence
from functools import partial
from statistics import median

import numpy as np

from benchmarks.baselines import MODULATOR_BASELINES, baseline_depths_db, best_so_far
from benchmarks.common import DATA, in_parallel, table
from benchmarks.methods import OURS
from benchmarks.trials import (
    MODULATORS,
    PLUTO_LIKE,
    SEEDS,
    SUMMARY_COLUMNS,
    Trial,
    office,
    run_trial,
    spread_taps,
    summary,
)
from fdsic_hw import load_bench
from fdsic_hw.bench.model import Bench

BUDGETS = (18, 25, 60)
_PARTS = DATA / "parts"


def _measured_analog(seed: int) -> Bench:
    """The bench file's figures are rough on purpose: the taps span 41 dB and 515 degrees."""
    board = {
        "attenuator": {"dac_bits": 10, "range_db": 40},
        "phase_shifter": {"dac_bits": 10, "span_deg": 450},
    }
    return office(seed, board, analog_tap_grids=str(_PARTS / "analog_taps"))


def _varactor(span_deg: float, seed: int, **sim: str) -> Bench:
    shifter = {"dac_bits": 12, "span_deg": span_deg}
    return office(seed, {"attenuator": "pe43711", "phase_shifter": shifter}, **sim)


def _measured_varactor(seed: int) -> Bench:
    bench = _varactor(270, seed, phase_shifter_table=str(_PARTS / "varactor_shifter"))
    return load_bench(bench, radio={"center_hz": 5.8e9})


_MODULATOR_ROW = "4 vector modulators of 12 bits"
BOARDS: dict[str, Callable[[int], Bench]] = {
    _MODULATOR_ROW: lambda seed: office(seed, MODULATORS),
    "The same with free timing": lambda seed: office(seed, MODULATORS, **PLUTO_LIKE),
    "4 measured analog taps of 10 bits": _measured_analog,
    "4 step attenuators with simulated varactor shifters of 400°": partial(_varactor, 400),
    "The same with a measured varactor shifter of 264°": _measured_varactor,
    "16 step attenuators alone": lambda seed: office(
        seed, spread_taps(16) | {"attenuator": "pe43711", "phase_shifter": "none"}
    ),
}


def measure() -> str:
    trials = {name: in_parallel(run_trial, map(bench, SEEDS)) for name, bench in BOARDS.items()}
    modulators = trials[_MODULATOR_ROW]
    error_db = max(
        abs(each.result.cancellation_db - each.result.parked_db - (each.true_db - each.parked_db))
        for each in modulators
    )
    return "\n\n".join(
        [
            "## Other kinds of tap",
            f"The method is the same, on {len(SEEDS)} seeds. The tuner has only the bench file's "
            "rough figures. A tap's line has a random phase, so where taps cannot turn a full "
            "circle, the limit itself varies widely from board to board.",
            table(("Board", *SUMMARY_COLUMNS), [[name, *summary(t)] for name, t in trials.items()]),
            "The last column is against the bare channel. Modulators, and some boards of "
            "attenuators alone, name "
            "the [parked board](tuning.md#what-the-figure-means) instead, and against that the "
            f"modulators' figure is within {error_db:.1f} dB. On the same modulators, "
            "these are the median depths so far of the methods that labs use, "
            "with their settings tuned:",
            table(("Method", *(f"{budget} captures" for budget in BUDGETS)), _race(modulators)),
        ]
    )


def _race(ours: Sequence[Trial]) -> list[list[str]]:
    benches, most = [*map(BOARDS[_MODULATOR_ROW], SEEDS)], BUDGETS[-1]
    curves = {OURS: [best_so_far(trial.depths_db, most) for trial in ours]}
    for name, baseline in MODULATOR_BASELINES.items():
        curves[name] = in_parallel(partial(baseline_depths_db, baseline, captures=most), benches)
    return [
        [name, *(f"{median(np.array(runs)[:, budget - 1]):.1f} dB" for budget in BUDGETS)]
        for name, runs in curves.items()
    ]
