"""The commands that run one job on a bench, and print its result."""

import math
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

import fdsic_hw
from fdsic_common.errors import InputError
from fdsic_common.units import numbers
from fdsic_hw.cli.options import (
    AttenuationDb,
    BenchFile,
    CalibrationFile,
    CodesText,
    FromRun,
    Note,
    OptionalBenchFile,
    PhaseDeg,
    RunsDir,
    Seed,
    TuningMethod,
    chosen_bench,
    decibels,
)
from fdsic_hw.cli.output import (
    TARGET_MISSED,
    finish,
    progress,
    say,
    say_aside,
)

_ROWS = 6
_ROW_HEIGHTS_DB = (1, 2, 5, 10, 20, 50)
_WIDTH = 64  # with its labels, it fits 80 columns
_EIGHTHS = " ▁▂▃▄▅▆▇█"


def tune(
    bench_file: OptionalBenchFile = None,
    method: TuningMethod = "search",
    calibration: CalibrationFile = None,
    target_db: Annotated[
        float | None,
        typer.Option(
            metavar="X", parser=decibels, help="Stop at this depth. Exit 4 if it is missed."
        ),
    ] = None,
    max_captures: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Stop searching by this many captures.")
    ] = None,
    seed: Seed = None,
    out: RunsDir = Path("runs"),
    note: Note = None,
) -> None:
    """Calibrate the board, tune it in closed loop, and measure the cancellation."""
    bench = chosen_bench(bench_file, seed)
    with progress("Tuning") as report:
        result = fdsic_hw.tune(
            bench,
            method=method,
            calibration=calibration,
            target_db=target_db,
            max_captures=max_captures,
            out=out,
            progress=report,
            note=note,
        )
    finish(result)
    if result.target_missed:
        say_aside("The target was missed. `fdsic compare` on the run folder says what limits it.")
        raise typer.Exit(TARGET_MISSED)


def track(
    bench_file: OptionalBenchFile = None,
    calibration: CalibrationFile = None,
    from_run: FromRun = None,
    captures: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Stop after this many captures.")
    ] = None,
    duration_s: Annotated[
        float | None, typer.Option(min=0, metavar="S", help="Stop after this many seconds.")
    ] = None,
    interval_s: Annotated[
        float, typer.Option(min=0, max=3600, metavar="S", help="Pause between captures.")
    ] = 0.0,
    seed: Seed = None,
    out: RunsDir = Path("runs"),
    note: Note = None,
) -> None:
    """Tune or take up a run, then hold the null while the channel moves, until Ctrl-C."""
    bench = chosen_bench(bench_file, seed)
    depths_db: deque[float] = deque(maxlen=_WIDTH)
    try:
        with progress("Tracking", below=lambda: _chart([*depths_db])) as report:
            result = fdsic_hw.track(
                bench,
                calibration=calibration,
                from_run=from_run,
                captures=captures,
                duration_s=duration_s,
                interval_s=interval_s,
                out=out,
                progress=report,
                note=note,
                on_reading=depths_db.append,
            )
    finally:
        with suppress(OSError):  # after a hang-up there is no terminal
            if depths_db:
                say(_chart([*depths_db]))
    finish(result)


def _chart(depths_db: list[float]) -> str:
    """Draw a bar for each capture, on the finest scale that fits. Each row's middle is round."""
    if not depths_db:
        return ""
    for row_db in _ROW_HEIGHTS_DB:
        top_db = (math.floor(max(depths_db) / row_db + 0.5) + 0.5) * row_db
        if top_db - _ROWS * row_db <= min(depths_db):
            break
    lines = []
    for row in range(_ROWS):
        floor_db = top_db - (row + 1) * row_db
        least = int(row == _ROWS - 1)  # no bar is empty
        eighths = (round(8 * (depth_db - floor_db) / row_db) for depth_db in depths_db)
        bars = "".join(_EIGHTHS[min(max(count, least), 8)] for count in eighths)
        lines.append(f"{floor_db + row_db / 2:6g} dB ┤{bars}".rstrip())
    return "\n".join([*lines, f"{'':10}└ the last {len(depths_db)} captures"])


def calibrate(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The calibration file to write.")],
    bench_file: OptionalBenchFile = None,
    full: Annotated[
        bool, typer.Option("--full", help="Measure every state, not only each bit.")
    ] = False,
    seed: Seed = None,
) -> None:
    """Learn the board once, so that later tunes take few captures."""
    bench = chosen_bench(bench_file, seed)
    with progress("Calibrating") as report:
        result = fdsic_hw.calibrate(bench, out, full=full, progress=report)
    finish(result)
    say("The board is parked. Give that file to `fdsic tune` or `fdsic track` with --calibration.")


def link(
    bench_file: OptionalBenchFile = None,
    method: TuningMethod = "search",
    calibration: CalibrationFile = None,
    far_end_snr_db: Annotated[
        float | None,
        typer.Option(metavar="X", help="The simulated far end, above the noise. Default: 30."),
    ] = None,
    seed: Seed = None,
    out: RunsDir = Path("runs"),
    note: Note = None,
    figures: Annotated[
        bool, typer.Option("--figures", help="Also write PDFs, and the far end's constellation.")
    ] = False,
) -> None:
    """Tune the board, cancel the rest digitally, and show the budget down to the noise floor."""
    from fdsic_hw.jobs.link import run_link

    bench = chosen_bench(bench_file, seed)
    with progress("Tuning") as report:
        result = run_link(
            bench,
            method=method,
            calibration=calibration,
            far_end_snr_db=far_end_snr_db,
            figures=figures,
            out=out,
            progress=report,
            note=note,
        )
    finish(result)


def measure(
    bench_file: BenchFile,
    codes: CodesText = None,
    attenuation_db: AttenuationDb = None,
    phase_deg: PhaseDeg = None,
    from_run: FromRun = None,
    seed: Seed = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep a run folder in here. Default: none.")
    ] = None,
    note: Note = None,
) -> None:
    """Measure the cancellation at given codes, with no tuning, and leave the board there."""
    from fdsic_hw.jobs.set_codes import typed_codes

    if note is not None and out is None:
        raise InputError("--note goes into a run folder. Add --out.")
    bench = chosen_bench(bench_file, seed)
    typed = typed_codes(bench, codes, attenuation_db, phase_deg, from_run)
    with progress("Measuring") as report:
        result = fdsic_hw.measure(
            bench, typed, from_run=from_run, out=out, progress=report, note=note
        )
    finish(result)


def sweep(
    bench_file: OptionalBenchFile = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=V1,V2", help="Such as radio.bandwidth_hz=5MHz,10MHz."),
    ] = None,
    method: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="As for `fdsic tune`. Give it once for each method."),
    ] = None,
    repeats: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Tunes at each point. Simulated: the next seeds."),
    ] = None,
    max_captures: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="For each tune.")
    ] = None,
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
    """Tune at each value of a key, or by each method. Or measure the paper's curves.

    With --vary, --method or --repeats it tunes, and exits with 3 if any point failed. Otherwise the
    board stands in for coarser ones, which are plotted over the theory, and it is left parked.
    """
    from fdsic_hw.runs.experiment import Experiment
    from fdsic_hw.runs.stored_results import result_of

    if vary and vary[1:]:
        raise InputError("a sweep varies one key. Give --vary once.")
    bench = chosen_bench(bench_file, seed)
    with progress("Connecting") as report:
        result = fdsic_hw.sweep(
            bench,
            vary=vary[0] if vary else None,
            methods=[name if ":" in name else name.lower() for name in method or ()],
            repeats=repeats,
            max_captures=max_captures,
            phase_bits=None if phase_bits is None else numbers("--phase-bits", phase_bits, int),
            steps_db=None if step_db is None else numbers("--step-db", step_db, float),
            draws=draws,
            pa=pa,
            out=out,
            note=note,
            progress=report,
        )
    if isinstance(result, Experiment):
        if result.failed:
            from fdsic_hw.jobs.tune import TuningFailed

            raise TuningFailed("some points failed. The warnings above say why.", result)
        finish(result)
        return
    stored = result_of(fdsic_hw.load_run(result))
    assert stored is not None
    finish(stored)
    say(result.verdict)
