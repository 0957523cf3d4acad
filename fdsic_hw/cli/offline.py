"""The commands that give results from files, with no device opened."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import fdsic_hw
from fdsic_common.errors import InputError
from fdsic_hw.cli.options import BenchFile, Columns, Param, RunDir, decibels
from fdsic_hw.cli.output import TARGET_MISSED, emit, finish, progress, say, show_table

if TYPE_CHECKING:
    from fdsic_hw.design.proposal import Design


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
    width_in = COLUMN_IN if width_in is None else width_in
    with progress("Reading the runs") as shown:
        path = fdsic_hw.report(
            *run_dirs, out=out, figures=figures, width_in=width_in, progress=shown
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
    with progress("Solving"):
        result = fdsic_hw.solve(
            bench_file, channel, param=param, method=method.lower(), columns=columns
        )
    finish(result)


def compare(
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
    for path in out or ():
        from fdsic_hw.plot.style import check_figure_file

        check_figure_file(path)
    with progress("Comparing"):
        found = fdsic_hw.compare(run := fdsic_hw.load_run(run_dir))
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


def design(
    channel: Annotated[
        str,
        typer.Argument(
            metavar="CHANNEL",
            help="A run folder, a Touchstone or VNA CSV file, or a model: office or paper.",
        ),
    ],
    target_db: Annotated[
        float | None,
        typer.Option(
            metavar="X",
            parser=decibels,
            help="The cancellation to reach. Default: the most, and for a run with its own parts "
            "and number of taps.",
        ),
    ] = None,
    center_hz: Annotated[
        str | None,
        typer.Option(metavar="F", help="The carrier, such as 2.45e9 or 2.45GHz. A file needs it."),
    ] = None,
    sample_rate_hz: Annotated[
        str | None,
        typer.Option(metavar="F", help="The band is 1200/2048 of it. Default: 30.72e6, 18 MHz."),
    ] = None,
    param: Param = None,
    columns: Columns = None,
    max_taps: Annotated[
        int | None, typer.Option(metavar="M", help="The most taps to try. Default: 8.")
    ] = None,
    parts: Annotated[
        list[str] | None,
        typer.Option(
            metavar="LIST",
            help="Use only these: catalogue names, `modulator` (on 12-bit DACs), `modulator-BITS`, "
            "or a bench file for its parts.",
        ),
    ] = None,
    table: Annotated[
        list[str] | None,
        typer.Option(metavar="PART=PATH", help="A catalogue part's measured states. May repeat."),
    ] = None,
    table_columns: Annotated[
        str | None, typer.Option(metavar="NAMES", help="Names in place of those tables' headers.")
    ] = None,
    velocity_factor: Annotated[
        float, typer.Option(metavar="V", help="Of your cable. The default is for solid PTFE.")
    ] = 0.695,
    plot: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="The picture as PNG, PDF or SVG, or its data as CSV. May repeat. "
            "Default: a PNG beside the bench file.",
        ),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The bench file to write.")] = Path(
        "designed.toml"
    ),
    force: Annotated[bool, typer.Option("--force", help="Replace that file.")] = False,
) -> None:
    """Propose taps, delays, gain and parts for a channel, and write a bench file.

    If no board meets the target, the best one is written and the exit code is 4.
    """
    from fdsic_hw.design.proposal import bench_text, design_board
    from fdsic_hw.files.storage import check_outputs, write_atomically
    from fdsic_hw.plot.style import check_figure_file

    plot = plot or [out.parent / f"{out.stem}.png"]
    check_outputs([out, *plot], [Path(channel)])
    for path in plot:
        check_figure_file(path)
    if out.exists() and not force:
        raise InputError(f"{out} exists, so it stays. Name another with --out, or give --force.")
    with progress("Designing") as report:
        design = design_board(
            channel,
            target_db,
            center_hz=center_hz,
            sample_rate_hz=sample_rate_hz,
            param=param,
            columns=columns,
            max_taps=max_taps,
            parts=[name for names in parts or () for name in names.split(",")],
            tables=dict(map(_named_path, table or [])),
            table_columns=table_columns,
            velocity_factor=velocity_factor,
            progress=report,
        )
    write_atomically(out, bench_text(design))
    _show_design(design)
    say(f"Wrote {out}. `fdsic tune` runs it on the simulator, with the errors of real parts.")
    written = [design.save(path) for path in plot]
    say(f"Wrote {' and '.join(map(str, written))}.")
    emit(design.figures() | {"bench": out, "plots": written})
    if not design.meets_target:
        raise typer.Exit(TARGET_MISSED)


def _named_path(text: str) -> tuple[str, Path]:
    name, _, path = text.partition("=")
    if not path:
        raise InputError(f"--table is {text!r}. Give a part and a path, as in pe43711=folder.")
    return name.strip(), Path(path).expanduser()


def _show_design(design: "Design") -> None:
    depths = [(taps, f"{depth_db:.1f}") for taps, depth_db in design.by_taps_db.items()]
    show_table(["Taps", "Code search (dB)"], depths, "Predicted cancellation")
    ranking = [
        (c.parts.label, f"{c.rounding_db:.1f}", f"{c.search_db:.1f}") for c in design.ranking
    ]
    show_table(["Parts", "Rounding once (dB)", "Code search (dB)"], ranking)
    choices = (choice for each in design.ranking for choice in each.parts.choices.values())
    for first, *others in dict.fromkeys(choice.names for choice in choices):
        if others:
            say(f"With the same steps as {first}: {', '.join(others)}.")
    say()
    layout = design.bench.layout
    taps = enumerate(zip(layout.delays_ns, layout.tap_gains_db, design.cables_m, strict=True))
    rows = [(tap, f"{ns:g}", f"{db:g}", f"{1e3 * m:.0f}") for tap, (ns, db, m) in taps]
    show_table(["Tap", "Delay (ns)", "Fixed gain (dB)", "Cable (mm)"], rows, "The board")
    say("\n".join(design.sentences()))
