"""`fdsic sweep`: the paper's curves, measured on a bench."""

from pathlib import Path
from typing import Annotated

import typer

from fdsic_common.units import numbers
from fdsic_hw.cli.bench_choice import chosen_bench
from fdsic_hw.cli.options import Note, OptionalBenchFile, RunsDir, Seed
from fdsic_hw.cli.output import finish, progress, say


def command(
    bench_file: OptionalBenchFile = None,
    phase_bits: Annotated[
        str | None,
        typer.Option(metavar="LIST", help="Such as 6,5,4. Default: 3, 4 and 5 under the board's."),
    ] = None,
    step_db: Annotated[
        str | None,
        typer.Option(
            metavar="LIST",
            help="Multiples of the board's step. Default: those of 1, 2 and 4 dB that are "
            "8 of its steps or more.",
        ),
    ] = None,
    draws: Annotated[
        int, typer.Option(metavar="N", help="Grid offsets for each point, at a capture each.")
    ] = 32,
    pa: Annotated[
        bool, typer.Option("--pa", help="Also measure Theorem 2: what the PA's distortion costs.")
    ] = False,
    seed: Seed = None,
    out: RunsDir = Path("sweeps"),
    note: Note = None,
) -> None:
    """Measure the paper's curves on a bench, and plot them over the theory.

    Fewer taps and every n-th code stand in for coarser boards. The board is left parked.
    """
    from fdsic_hw.jobs.sweep import sweep
    from fdsic_hw.runs.folder import load_run
    from fdsic_hw.runs.results import result_of

    bench = chosen_bench(bench_file, seed)
    with progress("Connecting") as report:
        result = sweep(
            bench,
            phase_bits=None if phase_bits is None else numbers("--phase-bits", phase_bits, int),
            steps_db=None if step_db is None else numbers("--step-db", step_db, float),
            draws=draws,
            pa=pa,
            out=out,
            note=note,
            progress=report,
        )
    stored = result_of(load_run(result))
    assert stored is not None
    finish(stored)
    say(result.verdict)
