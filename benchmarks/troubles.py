"""Tuning through every trouble, and on the quiet bench that they are added to."""

from benchmarks.bad_days import MILD_TROUBLES, TROUBLES, day, each_alone
from benchmarks.common import in_parallel, paragraphs
from benchmarks.trials import MODULATORS, PLUTO_LIKE, SEEDS, office, run_with_limit, summary


def measure() -> str:
    benches = {
        "Phase states that are 2.7 % off": (office(n, phase_state_error=0.027) for n in SEEDS),
        "Modulators with a Pluto's timing": (office(n, MODULATORS, **PLUTO_LIKE) for n in SEEDS),
    }
    trials = day("Quiet bench") | each_alone(TROUBLES | MILD_TROUBLES)
    trials |= {name: in_parallel(run_with_limit, each) for name, each in benches.items()}
    return paragraphs("## Every trouble", summary("Bench", trials))
