"""Our tuner beside the baselines, on the same boards and with the same captures."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from benchmarks.baseline_settings import SEEDS as SETTING_SEEDS
from benchmarks.baselines import BASELINES, Rival, baseline_depths_db, best_so_far
from benchmarks.common import DOCS, in_parallel, paragraphs, table
from benchmarks.pictures import methods_figure
from benchmarks.trials import SEEDS, office, run_with_limit
from fdsic_common.arrays import Real
from fdsic_hw.bench.model import Bench
from fdsic_hw.plot.style import rendered

BUDGETS = (18, 25, 100, 200)


def measure() -> str:
    depths_db, limit_db = race([*map(office, SEEDS)], BASELINES, BUDGETS[-1])
    (DOCS / "methods.png").write_bytes(rendered(methods_figure(depths_db, limit_db), "png"))
    return paragraphs(
        "## Against other methods",
        f"Every method tunes the standard board through the same radio, on {len(SEEDS)} seeds. "
        "The table gives the depth in dB of the best codes tried so far. The board's limit, "
        f"{limit_db:.1f} dB, comes from a wide search that knows the channel and every part "
        "exactly.",
        "![True depth against captures, for each method](methods.png)",
        race_table(depths_db, BUDGETS),
        "The [other methods](../examples/tuners/rivals.py) are stronger than their textbook forms. "
        "Each first measures the taps and starts from the Wiener solution, and its settings were "
        f"optimised on {len(SETTING_SEEDS)} other seeds.",
    )


def race(
    benches: Sequence[Bench], rivals: Mapping[str, Rival], captures: int
) -> tuple[dict[str, Real], float]:
    """Return each method's best depths so far, shape (benches, captures), and the median limit."""
    ours = in_parallel(run_with_limit, benches)
    depths_db = {"fdsic tune": np.array([best_so_far(trial.depths_db, captures) for trial in ours])}
    for name, rival in rivals.items():
        trial = partial(baseline_depths_db, rival, captures=captures)
        depths_db[name] = np.array(in_parallel(trial, benches))
    return depths_db, float(np.median([trial.limit_db for trial in ours]))


def race_table(depths_db: Mapping[str, Real], budgets: Sequence[int]) -> str:
    rows = [
        (
            name,
            *(f"{np.median(runs[:, budget - 1]):z.1f}" for budget in budgets),
            f"{np.sum(runs[:, -1] >= 50)} of {len(runs)}",
        )
        for name, runs in depths_db.items()
    ]
    return table(("Method", *(f"{budget} captures" for budget in budgets), "Reach 50 dB"), rows)
