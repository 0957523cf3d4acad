"""`fdsic trace`: ray-trace a floor plan."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from fdsic_hw.cli.output import emit, progress, say


def command(
    plan_file: Annotated[
        Path | None,
        typer.Argument(metavar="PLAN", help="The floor plan. Default: the shipped office."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="The trace to write. Default: the plan's name with .npz."
        ),
    ] = None,
) -> None:
    """Ray-trace a floor plan for `fdsic network`. Needs the raytrace extra."""
    from fdsic_hw.files.storage import check_outputs
    from fdsic_hw.network.floor import OFFICE_PLAN, load_plan
    from fdsic_hw.network.tracing import trace_plan

    plan_file = plan_file or OFFICE_PLAN
    plan = load_plan(plan_file)
    out = out or Path(f"{plan_file.stem}.npz")
    check_outputs([out], [plan_file, Path(plan.antenna.pattern)])
    with progress("Tracing") as report:
        trace = trace_plan(plan, report)
    trace.save(out)
    stations, users = len(plan.stations), plan.users.count
    say(f"Traced {stations} stations and {users} user positions into {out}.")
    say(f"Then run: fdsic network {shlex.quote(str(out))}")
    emit({"trace": out, "stations": stations, "users": users})
