"""The commands that run one job on a bench, and print its result."""

from pathlib import Path
from typing import Annotated

import typer

import fdsic_hw
from fdsic_common.errors import InputError
from fdsic_common.units import numbers
from fdsic_hw.cli.bench_choice import chosen_bench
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
    decibels,
)
from fdsic_hw.cli.output import TARGET_MISSED, finish, progress, say, say_aside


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
    from fdsic_hw.jobs.set_codes import requested_codes

    if note is not None and out is None:
        raise InputError("--note goes into a run folder. Add --out.")
    bench = chosen_bench(bench_file, seed)
    wanted = requested_codes(
        bench, codes=codes, attenuation_db=attenuation_db, phase_deg=phase_deg, from_run=from_run
    )
    earlier_db = None if from_run is None else fdsic_hw.load_run(from_run).result["cancellation_db"]
    with progress("Measuring") as report:
        result = fdsic_hw.measure(
            bench, wanted, out=out, progress=report, note=note, earlier_db=earlier_db
        )
    finish(result)


def sweep(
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
    from fdsic_hw.runs.stored_results import result_of

    bench = chosen_bench(bench_file, seed)
    with progress("Connecting") as report:
        result = fdsic_hw.sweep(
            bench,
            phase_bits=None if phase_bits is None else numbers("--phase-bits", phase_bits, int),
            steps_db=None if step_db is None else numbers("--step-db", step_db, float),
            draws=draws,
            pa=pa,
            out=out,
            note=note,
            progress=report,
        )
    stored = result_of(fdsic_hw.load_run(result))
    assert stored is not None
    finish(stored)
    say(result.verdict)
