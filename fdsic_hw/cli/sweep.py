"""`fdsic sweep`: the paper's curves, measured on a bench."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fdsic_hw.cli.bench_choice import chosen_bench
from fdsic_hw.cli.number_lists import numbers
from fdsic_hw.cli.options import Note, OptionalBenchFile, RunsDir, Seed
from fdsic_hw.cli.output import emit, progress, say, show_table

if TYPE_CHECKING:
    from fdsic_hw.comparing.sweep_result import SweepPoint


def command(
    bench_file: OptionalBenchFile = None,
    phase_bits: Annotated[
        str | None,
        typer.Option(metavar="LIST", help="Such as 6,5,4. Default: 3, 4 and 5 under the board's."),
    ] = None,
    step_db: Annotated[
        str | None,
        typer.Option(
            metavar="LIST",
            help="Multiples of the board's step. Default: those of 1, 2 and 4 dB that are "
            "8 of its steps or more.",
        ),
    ] = None,
    draws: Annotated[
        int, typer.Option(metavar="N", help="Grid offsets for each point, at a capture each.")
    ] = 32,
    pa: Annotated[
        bool, typer.Option("--pa", help="Also measure Theorem 2: what the PA's distortion costs.")
    ] = False,
    seed: Seed = None,
    out: RunsDir = Path("sweeps"),
    note: Note = None,
) -> None:
    """Measure the paper's curves on a bench, and plot them over the theory.

    Fewer taps and every n-th code stand in for coarser boards. The board is left parked.
    """
    from fdsic_hw.comparing.sweep_result import sweep_rows
    from fdsic_hw.jobs.sweep import sweep

    bench = chosen_bench(bench_file, seed)
    with progress("Connecting") as report:
        result = sweep(
            bench,
            phase_bits=None if phase_bits is None else numbers("--phase-bits", phase_bits, int),
            steps_db=None if step_db is None else numbers("--step-db", step_db, float),
            draws=draws,
            pa=pa,
            out=out,
            note=note,
            progress=report,
        )
    source = "Simulated" if result.simulated else "Measured"
    show_table(
        ["Taps", "Parts", "Theory (dB)", "90 % range", f"{source} (dB)", "Note"],
        [_row(point, dithered=False) for point in result.by_phase_bits + result.by_step]
        + [_row(point, dithered=True) for point in result.by_pa],
    )
    say(result.verdict)
    say(f"Took {result.captures} captures. The plot and its data are in {result.run_dir}")
    emit(
        {
            "points": sweep_rows(result),
            "largest_gap_db": result.largest_gap_db,
            "captures": result.captures,
            "run_dir": result.run_dir,
        }
    )


def _row(point: "SweepPoint", dithered: bool) -> list[object]:
    margin = "" if point.single_draw else f" ± {max(point.measured.margin_db, 0.1):.1f}"
    notes = {
        f"Theorem {point.theorem}, dithered": dithered,
        "one rounding": point.single_draw,
        "a weight is out of range": not point.in_range,
    }
    return [
        len(point.taps),
        point.parts,
        f"{point.theory_db:.1f}",
        "" if dithered else "{:.1f} to {:.1f}".format(*point.theory_range_db),
        f"{point.measured.cancellation_db:.1f}{' or more' if point.noise_limited else margin}",
        "; ".join(note for note, applies in notes.items() if applies),
    ]
