"""The commands that give results from files, with no device opened."""

from pathlib import Path
from typing import Annotated

import typer

import fdsic_hw
from fdsic_common.errors import InputError
from fdsic_hw.cli.options import BenchFile, Columns, Param
from fdsic_hw.cli.output import emit, finish, say, show_table


def runs(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder of runs.")] = Path("runs"),
) -> None:
    """List the runs in a folder, with their results and notes, the oldest first."""
    from fdsic_hw.runs.folder import runs_in
    from fdsic_hw.runs.stored_results import overview

    runs = runs_in(folder)
    if runs:
        rows = [(run.folder.name, run.command, *overview(run), run.note or "") for run in runs]
        show_table(
            ("Run", "Command", "Status", "Result", "Total isolation", "Remarks", "Note"), rows
        )
    else:
        say(f"{folder} holds no runs. `fdsic tune --out` names the folder that a run goes into.")
    keys = ("started", "command", "status", "simulated", "warnings", "note", "result")
    figures = ("cancellation_db", "noise_limited", "reference", "total_isolation_db")
    listed = [
        {"run_dir": run.folder}
        | {key: getattr(run, key) for key in keys}
        | {key: run.result.get(key) for key in figures}
        for run in runs
    ]
    emit({"runs": listed})


def report(
    run_dirs: Annotated[
        list[Path],
        typer.Argument(metavar="RUN_DIR", help="A run folder, or several to overlay."),
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE.html", help="Default: report.html in the first run's folder."),
    ] = None,
    figures: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Also write each figure there, as PDF and as CSV."),
    ] = None,
    width_in: Annotated[
        float | None, typer.Option(metavar="X", help="Their width in inches. Default: 3.5.")
    ] = None,
) -> None:
    """Write one HTML file about a run, which opens offline and can be sent on.

    It reads only the run folders. A folder of runs stands for the newest in it.
    """
    from fdsic_hw.plot.style import COLUMN_IN

    if width_in is not None and figures is None:
        raise InputError("--width-in is the width of exported figures. Add --figures.")
    path = fdsic_hw.report(
        *run_dirs, out=out, figures=figures, width_in=COLUMN_IN if width_in is None else width_in
    )
    say(f"Wrote {path}" + f", and its figures in {figures}" * bool(figures and figures.is_dir()))
    emit({"report": path})


def solve(
    bench_file: BenchFile,
    channel: Annotated[
        Path, typer.Argument(metavar="CHANNEL", help="A Touchstone file or a VNA's CSV export.")
    ],
    param: Param = None,
    columns: Columns = None,
    method: Annotated[str, typer.Option(metavar="NAME", help="search or wiener.")] = "search",
) -> None:
    """Find codes for a measured channel. No device is opened."""
    finish(fdsic_hw.solve(bench_file, channel, param=param, method=method.lower(), columns=columns))
