"""`fdsic report`: runs as one HTML file."""

from pathlib import Path
from typing import Annotated

import typer

from fdsic_common.errors import InputError
from fdsic_hw.cli.output import emit, say


def command(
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
    from fdsic_hw.reporting.report import report

    if width_in is not None and figures is None:
        raise InputError("--width-in is the width of exported figures. Add --figures.")
    path = report(
        *run_dirs, out=out, figures=figures, width_in=COLUMN_IN if width_in is None else width_in
    )
    say(f"Wrote {path}" + f", and its figures in {figures}" * bool(figures and figures.is_dir()))
    emit({"report": path})
