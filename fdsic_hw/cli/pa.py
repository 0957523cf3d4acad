"""`fdsic pa`: fitting a power amplifier's polynomial."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from fdsic_common.errors import InputError
from fdsic_hw.cli.options import (
    OptionalBenchFile,
    OutDir,
    RawFormat,
    RecordingColumns,
    Seed,
    Variable,
    chosen_bench,
)
from fdsic_hw.cli.output import emit, progress, say, verdict


def command(
    bench_file: OptionalBenchFile = None,
    pa_input: Annotated[
        Path | None, typer.Option("--input", metavar="FILE", help="A recording of the PA's input.")
    ] = None,
    pa_output: Annotated[
        Path | None, typer.Option("--output", metavar="FILE", help="A recording of its output.")
    ] = None,
    input_var: Variable = None,
    output_var: Variable = None,
    columns: RecordingColumns = None,
    raw_format: RawFormat = None,
    order: Annotated[int, typer.Option(metavar="N", help="The highest odd power.")] = 5,
    input_dbm: Annotated[
        float | None,
        typer.Option(metavar="X", help="The PA's mean input power. Default: the bench's, or 0."),
    ] = None,
    seed: Seed = None,
    out: OutDir = Path("pa"),
) -> None:
    """Fit a PA's polynomial, from two recordings or on a bench, and give its [pa] table.

    On a bench the board stays parked, and no more is sent than in tuning.
    """
    from fdsic_hw.digital.amplifier import fit_amplifier
    from fdsic_hw.files.samples import read_pair
    from fdsic_hw.files.storage import check_outputs, mark_measured, write_derived, write_file
    from fdsic_hw.jobs.measure_amplifier import measure_amplifier
    from fdsic_hw.plot.style import save_pictures

    table, picture = out / "pa.toml", out / "pa.png"
    outputs = [table, *(picture.with_suffix(suffix) for suffix in (".png", ".pdf", ".csv"))]
    check_outputs(outputs, [bench_file, pa_input, pa_output])
    current = verdict.get()
    if pa_input and pa_output and not (bench_file or current.simulate):
        if seed is not None:
            raise InputError("--seed is for a simulated bench, and cannot act on recordings.")
        with progress("Fitting"):
            pair = read_pair(
                pa_input, pa_output, input_var, output_var, columns=columns, raw_format=raw_format
            )
            fit = fit_amplifier(pair.tx, pair.rx, order, input_dbm or 0.0)
        fit, current.simulated = replace(fit, simulated=pair.simulated), pair.simulated
    elif pa_input or pa_output or input_var or output_var or columns or raw_format:
        raise InputError(
            "give either a bench file, or both --input and --output. --simulate is for a bench."
        )
    else:
        bench = chosen_bench(bench_file, seed)
        with progress("Measuring"):
            fit = measure_amplifier(bench, order, input_dbm)
    (write_derived if fit.simulated else write_file)(table, fit.toml())
    *_, points = save_pictures(fit.plot(), picture, with_data=True)
    if not fit.simulated:
        mark_measured(points)
    say(fit.toml())
    say(f"Error (NMSE)     {fit.nmse_db:.1f} dB, against {fit.linear_nmse_db:.1f} dB if linear")
    say(f"This table       {table}")
    say(f"AM/AM and AM/PM  {picture}")
    errors = {"nmse_db": fit.nmse_db, "linear_nmse_db": fit.linear_nmse_db}
    emit({"pa": fit.table, **errors, "table": table, "plot": picture})
