"""The closed forms, the Monte Carlo run, `sweep`, `compare` and `design`."""

from functools import partial
from typing import Any

import numpy as np

from benchmarks.common import Row, figure, figure_table, in_parallel, paragraphs, table
from benchmarks.trials import run_trial
from fdsic_hw import compare, design_board, load_bench, sweep, tune
from fdsic_hw.bench.model import Bench
from fdsic_hw.theory import predict_db
from fdsic_hw.theory.scenario import simulate_all
from tests.hw.comparing.benches import IMPAIRMENTS, SMALL_WAVEFORM, ideal_bench, impaired_bench
from tests.hw.theory.reference import REFERENCE_DB

TRIALS = 20_000
ROOMS = 3
TUNED_ROOMS = 6
DESIGNS = (("paper", 50), ("paper", 60), ("office", 50))


def measure() -> str:
    return paragraphs(
        "## Theory and design",
        f"The reference values are {len(REFERENCE_DB)} points at the paper's settings, and the "
        f"Monte Carlo run draws {TRIALS} channels. `sweep` and `compare` run on a simulated "
        f"bench with 150 subcarriers, in {ROOMS} rooms. Each gap is the worst one.",
        figure_table([*_accuracy(), *_sweeps(), *map(_naming, ("wiener", "search"))]),
        f"Each board from `fdsic design` was then tuned in {TUNED_ROOMS} new rooms, with the "
        "errors of real parts.",
        table(("Design", "Taps", "Predicted (dB)", "Tuned (dB)"), map(_design, DESIGNS)),
    )


def _accuracy() -> list[Row]:
    theory_db = {scenario: predict_db(scenario) for scenario in REFERENCE_DB}
    runs = simulate_all(REFERENCE_DB, TRIALS)
    error_db = max(abs(theory_db[each] - value_db) for each, value_db in REFERENCE_DB.items())
    gap_db = max(abs(theory_db[each] - run.cancellation_db) for each, run in runs.items())
    return [
        figure("Closed forms against the reference values", error_db, " dB", 3),
        figure("Monte Carlo against the closed forms", gap_db, " dB", 2),
    ]


def _sweeps() -> list[Row]:
    rooms = [{"seed": room, "timing": ("fixed", "free")[room % 2]} for room in range(ROOMS)]
    ideal = [ideal_bench(sim=sim | {"nonlinear_pa": True}) for sim in rooms]
    real = [load_bench(waveform=SMALL_WAVEFORM, sim=sim) for sim in rooms]
    return [
        _gap("Theorem 1, ideal parts", ideal),
        _gap("Theorem 1, parts with errors", real),
        _gap("Theorem 2, ideal parts", ideal, phase_bits=[], steps_db=[], pa=True),
    ]


def _gap(case: str, benches: list[Bench], **options: Any) -> Row:
    sweeps = in_parallel(partial(sweep, out=None, **options), benches)
    gap_db = max(each.largest_gap_db for each in sweeps if each.largest_gap_db is not None)
    return figure(f"`sweep` against {case}", gap_db, " dB")


def _naming(method: str) -> Row:
    cases = [(method, limit, room) for room in range(ROOMS) for limit in IMPAIRMENTS]
    named = sum(in_parallel(_is_named, cases))
    return f"`compare` finds a planted fault after `{method}`", f"{named} of {len(cases)} runs"


def _is_named(case: tuple[str, str, int]) -> bool:
    method, limit, room = case
    return compare(tune(impaired_bench(limit, room), method=method, out=None)).binding.key == limit


def _design(case: tuple[str, int]) -> tuple[object, ...]:
    channel, target_db = case
    design = design_board(channel, target_db)
    benches = [
        load_bench(design.bench, waveform=SMALL_WAVEFORM, sim={"seed": room, "board_seed": room})
        for room in range(1, TUNED_ROOMS + 1)
    ]
    depths_db = design.ranking[0].depths_db, [t.true_db for t in in_parallel(run_trial, benches)]
    spreads = (f"{np.median(each):.1f} ({min(each):.0f} to {max(each):.0f})" for each in depths_db)
    return f"`{channel} --target-db {target_db}`", design.bench.layout.taps, *spreads
