"""`fdsic link`: the whole chain on a bench, from TX power down to the noise floor."""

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
)
from fdsic_hw.cli.output import finish, progress


def command(
    bench_file: OptionalBenchFile = None,
    method: TuningMethod = "search",
    calibration: CalibrationFile = None,
    far_end_snr_db: Annotated[
        float | None,
        typer.Option(metavar="X", help="The simulated far end, above the noise. Default: 30."),
    ] = None,
    seed: Seed = None,
    out: RunsDir = Path("runs"),
    note: Note = None,
) -> None:
    """Tune the board, cancel the rest digitally, and show the budget down to the noise floor."""
    from fdsic_hw.jobs.link import run_link

    bench = chosen_bench(bench_file, seed)
    with progress("Tuning") as report:
        result = run_link(
            bench,
            method=method,
            calibration=calibration,
            far_end_snr_db=far_end_snr_db,
            out=out,
            progress=report,
            note=note,
        )
    finish(result)
