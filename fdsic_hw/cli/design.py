"""`fdsic design`: a board for a channel and a target."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fdsic_common.errors import InputError
from fdsic_hw.cli.options import Columns, Param, decibels
from fdsic_hw.cli.output import TARGET_MISSED, emit, progress, say, show_table

if TYPE_CHECKING:
    from fdsic_hw.design.proposal import Design


def command(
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
    _show(design)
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


def _show(design: "Design") -> None:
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
