"""`fdsic measure`: the cancellation at given codes."""

from pathlib import Path
from typing import Annotated

import typer

from fdsic_common.errors import InputError
from fdsic_hw.cli.bench_choice import chosen_bench
from fdsic_hw.cli.options import AttenuationDb, BenchFile, CodesText, FromRun, Note, PhaseDeg, Seed
from fdsic_hw.cli.output import finish, progress


def command(
    bench_file: BenchFile,
    codes: CodesText = None,
    attenuation_db: AttenuationDb = None,
    phase_deg: PhaseDeg = None,
    from_run: FromRun = None,
    seed: Seed = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep a run folder in here. Default: none.")
    ] = None,
    note: Note = None,
) -> None:
    """Measure the cancellation at given codes, with no tuning, and leave the board there."""
    from fdsic_hw.jobs.measure import measure
    from fdsic_hw.jobs.requested_codes import requested_codes
    from fdsic_hw.runs.folder import load_run

    if note is not None and out is None:
        raise InputError("--note goes into a run folder. Add --out.")
    bench = chosen_bench(bench_file, seed)
    wanted = requested_codes(
        bench, codes=codes, attenuation_db=attenuation_db, phase_deg=phase_deg, from_run=from_run
    )
    earlier_db = None if from_run is None else load_run(from_run).result["cancellation_db"]
    with progress("Measuring") as report:
        result = measure(bench, wanted, out=out, progress=report, note=note, earlier_db=earlier_db)
    finish(result)
