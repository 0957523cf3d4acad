"""Choose the baselines' settings, on other seeds than those reported.

Run `python -m benchmarks.baseline_settings`, and copy what it prints into `rivals.py`.
"""

from collections.abc import Mapping
from functools import cache, partial
from typing import Any

import numpy as np

from benchmarks.baselines import BASELINES, MODULATOR_BASELINES, Rival, noiseless_depth_db
from benchmarks.common import in_parallel
from benchmarks.trials import FOUR_TAPS, MODULATORS, office
from examples.tuners.rivals import MODULATOR_SETTINGS, SETTINGS
from fdsic_hw.bench.simulation import build_world

SEEDS = range(1000, 1024)
_CAPTURES = 96  # of 100, the radio's start and its gain ranging take about four
_MODULATOR_CAPTURES = 56  # of 60
_CHOICES: dict[str, tuple[float, ...]] = {
    "start_ridge": (0, 1e-4, 1e-3, 3e-3, 1e-2, 3e-2, 0.1, 0.3),
    "ridge": (0, 1e-3, 1e-2, 3e-2, 0.1, 0.3, 1, 3, 10),
    "rate": (0.15, 0.3, 0.5, 0.7, 1, 1.2, 1.5),
    "memory": (0, 0.5, 0.8, 0.9, 1),
    "probe": (0.12, 0.25, 0.35, 0.5, 0.7, 1, 1.4, 2),
    "population": (5, 6, 8, 12, 20),
    "generations": (1, 2, 3, 5, 10, 20),
    "mutation": (0.5, 0.75, 1, 1.25, 1.5),
}


def best_settings(
    board: Mapping[str, Any], captures: int, starts: Mapping[str, Any], baseline: Rival
) -> tuple[dict[str, float], float]:
    """Vary one setting at a time until none improves the mean depth. Return that depth too."""
    worlds = [build_world(office(seed, board)) for seed in SEEDS]

    @cache
    def depth_db(**settings: float) -> float:
        trial = partial(noiseless_depth_db, partial(baseline, **settings), captures=captures)
        return float(np.mean([*map(trial, worlds)]))

    before, best = None, starts[baseline.__name__]
    while best != before:
        before = best
        for name in before:
            trials = [best | {name: value} for value in _CHOICES[name]]
            best = max(trials, key=lambda settings: depth_db(**settings))
    return best, depth_db(**best)


if __name__ == "__main__":
    for board, captures, starts, baselines in (
        (MODULATORS, _MODULATOR_CAPTURES, MODULATOR_SETTINGS, MODULATOR_BASELINES),
        (FOUR_TAPS, _CAPTURES, SETTINGS, BASELINES),
    ):
        found = in_parallel(partial(best_settings, board, captures, starts), baselines.values())
        for label, (chosen, mean_db) in zip(baselines, found, strict=True):
            print(f"{label}: {chosen}, {mean_db:.1f} dB", flush=True)
