"""`fdsic calibrate`: learn the board once, and store it."""

from pathlib import Path
from typing import Annotated

import typer

from fdsic_hw.cli.bench_choice import chosen_bench
from fdsic_hw.cli.options import OptionalBenchFile, Seed
from fdsic_hw.cli.output import finish, progress, say


def command(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The calibration file to write.")],
    bench_file: OptionalBenchFile = None,
    full: Annotated[
        bool, typer.Option("--full", help="Measure every state, not only each bit.")
    ] = False,
    seed: Seed = None,
) -> None:
    """Learn the board once, so that later tunes take few captures."""
    from fdsic_hw.jobs.calibrate import calibrate

    bench = chosen_bench(bench_file, seed)
    with progress("Calibrating") as report:
        result = calibrate(bench, out, full=full, progress=report)
    finish(result)
    say("The board is parked. Give that file to `fdsic tune` or `fdsic track` with --calibration.")
