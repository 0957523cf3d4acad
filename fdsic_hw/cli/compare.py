"""`fdsic compare`: a run beside what its board allows, and beside the theory."""

from pathlib import Path
from typing import Annotated

import typer

from fdsic_hw.cli.options import RunDir
from fdsic_hw.cli.output import emit, say, show_table


def command(
    run_dir: RunDir,
    out: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE", help="The picture as PNG, PDF or SVG, or its data as CSV. May repeat."
        ),
    ] = None,
) -> None:
    """Show what a run's delays and parts allow, and why the result falls short.

    It reads only the run folder, and sets the paper's theorems beside it where they apply.
    """
    from fdsic_hw.comparing.comparison import compare
    from fdsic_hw.runs.folder import load_run

    if out:
        from fdsic_hw.plot.style import check_figure_file

        for path in out:
            check_figure_file(path)
    run = load_run(run_dir)
    found = compare(run)
    if found.simulated:
        say("Simulated: no hardware was measured in this run.")
    lines = zip(found.lines, found.change_texts(), strict=True)
    rows = [(line.label, line.depth_text, change, line.note) for line, change in lines]
    show_table(["", "Cancellation", "Change (dB)", "Note"], rows, str(run.folder))
    warned = [f"The run warned: {warning.message}" for warning in found.warnings]
    say("\n".join([*found.sentences(), *warned]))
    for path in out or ():
        say(f"Wrote {found.save(path)}.")
    pictures = [path for path in out or () if path.suffix.lower() != ".csv"]
    emit(found.figures() | {"plot": pictures[-1] if pictures else None})
