"""`fdsic runs`: list a folder of runs."""

from pathlib import Path
from typing import Annotated

import typer

from fdsic_hw.cli.output import emit, say, show_table


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder of runs.")] = Path("runs"),
) -> None:
    """List the runs in a folder, with their results and notes, the oldest first."""
    from fdsic_hw.runs.folder import runs_in
    from fdsic_hw.runs.results import overview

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
