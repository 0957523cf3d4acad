"""`fdsic paper`: the paper's figures, drawn again."""

from pathlib import Path
from typing import Annotated

import typer

from fdsic_hw.cli.options import OutDir
from fdsic_hw.cli.output import emit, progress, say


def command(
    out: OutDir = Path("paper"),
    only: Annotated[
        list[str] | None,
        typer.Option(
            metavar="GROUP",
            help="Draw just these: analog, methods, link, network. Put commas between several.",
        ),
    ] = None,
) -> None:
    """Draw the paper's figures as PNG and PDF, with their data as CSV.

    Lines are theory and markers are simulation.
    """
    from fdsic_hw.paper import GROUPS, draw_paper

    groups = [name.strip().lower() for names in only or GROUPS for name in names.split(",")]
    with progress("Drawing") as report:
        files = draw_paper(out, groups, report)
    pictures = [file for file in files if file.suffix == ".png"]
    say(f"Wrote {len(files)} files to {out}. The pictures:")
    for picture in pictures:
        say(f"  {picture}")
    emit({"files": files})
