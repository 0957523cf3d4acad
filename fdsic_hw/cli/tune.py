"""`fdsic tune`: find and measure the best codes on a bench."""

from pathlib import Path
from typing import Annotated

import typer

from fdsic_hw.cli.bench_choice import chosen_bench
from fdsic_hw.cli.options import (
    CalibrationFile,
    Note,
    OptionalBenchFile,
    RunsDir,
    Seed,
    TuningMethod,
    decibels,
)
from fdsic_hw.cli.output import TARGET_MISSED, finish, progress, say_aside


def command(
    bench_file: OptionalBenchFile = None,
    method: TuningMethod = "search",
    calibration: CalibrationFile = None,
    target_db: Annotated[
        float | None,
        typer.Option(
            metavar="X", parser=decibels, help="Stop at this depth. Exit 4 if it is missed."
        ),
    ] = None,
    max_captures: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Stop searching by this many captures.")
    ] = None,
    seed: Seed = None,
    out: RunsDir = Path("runs"),
    note: Note = None,
) -> None:
    """Calibrate the board, tune it in closed loop, and measure the cancellation."""
    from fdsic_hw.jobs.tune import tune

    bench = chosen_bench(bench_file, seed)
    with progress("Tuning") as report:
        result = tune(
            bench,
            method=method,
            calibration=calibration,
            target_db=target_db,
            max_captures=max_captures,
            out=out,
            progress=report,
            note=note,
        )
    finish(result)
    if result.target_missed:
        say_aside("The target was missed. `fdsic compare` on the run folder says what limits it.")
        raise typer.Exit(TARGET_MISSED)
