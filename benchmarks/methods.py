"""Our tuner beside the baselines, on the same boards and with the same captures."""

import numpy as np

from benchmarks.baseline_settings import SEEDS as SETTING_SEEDS
from benchmarks.baselines import BASELINES, baseline_depths_db, best_so_far
from benchmarks.common import DOCS, in_parallel, table
from benchmarks.pictures import methods_figure
from benchmarks.trials import SEEDS, office, run_trial
from fdsic_common.arrays import Real
from fdsic_hw.files.storage import write_atomically
from fdsic_hw.plot.style import rendered

OURS = "fdsic tune"
BUDGETS = (18, 25, 50, 100, 200)


def measure() -> str:
    *curves, limits_db = map(np.array, zip(*in_parallel(_race, SEEDS), strict=True))
    depths_db = dict(zip([OURS, *BASELINES], curves, strict=True))
    limit_db = float(np.median(limits_db))
    write_atomically(DOCS / "methods.png", rendered(methods_figure(depths_db, limit_db), "png"))
    return "\n\n".join(
        [
            "## Against other methods",
            f"Four taps of 0.25 dB and 8 bits, with real-part errors, in {len(SEEDS)} offices. "
            "Every method meets the same boards through the same sounder, with RX gain control, "
            "and pays for every capture. A figure is the median true depth of the best state "
            f"tried so far. The limit, {limit_db:.1f} dB, is a wide code search on the "
            "simulator's true tables.",
            "![True depth against captures, for each method](methods.png)",
            _depth_table(depths_db),
            f"`fdsic tune` is ahead of them all from capture {_ahead_from(depths_db)} on. The "
            "others are in [rivals.py](../examples/tuners/rivals.py), and run as a user's own do. "
            "They are stronger than their textbook forms. Each measures the taps' responses and "
            "starts from the rounded Wiener codes. The iterative one is damped, and those that "
            "steer by power move in whitened coordinates. `python -m benchmarks.baseline_settings` "
            f"chose their settings on {len(SETTING_SEEDS)} other offices.",
        ]
    )


def _race(seed: int) -> tuple[Real | float, ...]:
    bench, captures = office(seed), BUDGETS[-1]
    ours = run_trial(bench)
    others = [baseline_depths_db(baseline, bench, captures) for baseline in BASELINES.values()]
    return best_so_far(ours.depths_db, captures), *others, ours.limit_db


def _depth_table(depths_db: dict[str, Real]) -> str:
    rows = [
        (
            name,
            *(f"{np.median(runs[:, budget - 1]):z.1f} dB" for budget in BUDGETS),
            f"{np.sum(runs[:, -1] >= 50)} of {len(runs)}",
        )
        for name, runs in depths_db.items()
    ]
    return table(("Method", *(f"{budget} captures" for budget in BUDGETS), "Reach 50 dB"), rows)


def _ahead_from(depths_db: dict[str, Real]) -> int:
    """Return the capture from which our median is never again behind any other."""
    ours, *others = (np.median(runs, axis=0) for runs in depths_db.values())
    return int(np.flatnonzero(ours <= np.max(others, axis=0))[-1]) + 2
