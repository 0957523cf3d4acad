"""The commands that run one job on a bench, and print its result."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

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
    emit,
    finish,
    progress,
    say,
    say_aside,
    show_table,
    wait_for_signal,
)

if TYPE_CHECKING:
    from fdsic_hw.jobs.set_codes import Write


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


def set(
    bench_file: BenchFile,
    codes: CodesText = None,
    attenuation_db: AttenuationDb = None,
    phase_deg: PhaseDeg = None,
    from_run: FromRun = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Print what would be sent, and open nothing.")
    ] = False,
) -> None:
    """Put codes on the board, which keeps them. The radio is not opened."""
    from fdsic_hw.bench.drivers import SIMULATED
    from fdsic_hw.jobs.set_codes import planned_writes, requested_codes, set_codes
    from fdsic_hw.runs.results import tap_table

    bench = chosen_bench(bench_file, needs_addresses=False)  # the board's is checked as it opens
    wanted = requested_codes(
        bench, codes=codes, attenuation_db=attenuation_db, phase_deg=phase_deg, from_run=from_run
    )
    writes = planned_writes(bench, wanted)
    if not dry_run:
        set_codes(bench, wanted)
    show_table(*tap_table(bench.layout, wanted))
    if dry_run:
        _show_writes(writes)
    elif bench.board.driver == SIMULATED:
        say("Set on the simulated board, which ends with this command.")
    else:
        say("Sent. The parts are not read back: `fdsic measure` shows the effect.")
    emit({"codes": wanted, "applied": not dry_run, "writes": writes})


def _show_writes(writes: "list[Write]") -> None:
    if not writes:
        say("These parts have no serial word, so there are no bytes to show.")
    elif writes[0].text is not None:
        rows = [("\n".join(write.parts), write.text) for write in writes]
        show_table(("Part", "Command"), rows, "In sending order")
    elif writes[0].latch_pin is None:
        show_table(("Part", "Bytes"), [(write.parts[0], write.hex) for write in writes])
        say("This board is on no built-in bus, so these are the parts' own words, at address 0.")
    else:
        frames = [("\n".join(write.parts), write.hex, write.latch_pin) for write in writes]
        show_table(("Part", "Bytes", "Latch pin"), frames, "In sending order")
    say("Nothing was opened or sent.")


def hold(bench_file: BenchFile, from_run: FromRun = None, codes: CodesText = None) -> None:
    """Apply a run's codes and enable the PA until Ctrl-C, for your own radio program."""
    from fdsic_hw.bench.loading import switches_pa
    from fdsic_hw.jobs.set_codes import requested_codes

    if (codes is None) == (from_run is None):
        raise InputError("give one of --from-run and --codes.")
    bench = chosen_bench(bench_file, needs_addresses=False)
    typed = None if codes is None else requested_codes(bench, codes=codes)
    with fdsic_hw.hold(bench, typed, from_run=from_run) as held:
        pa_enabled, gain_db = switches_pa(bench.real), bench.radio.tx_gain_db
        pa = "the PA is enabled" if pa_enabled else "this bench has no PA-enable line to raise"
        say(f"The codes are set, and {pa}. The radio is free.")
        say(f"Keep its TX gain at {gain_db:g} dB or less, and its peaks within the preamble's.")
        say("Ctrl-C ends the hold. That does not stop your program's transmitter.")
        emit({"codes": held, "pa_enabled": pa_enabled, "tx_gain_db": gain_db})
        wait_for_signal()


def off(bench_file: BenchFile) -> None:
    """Silence a radio and PA that a killed process left on. The board keeps its codes."""
    from fdsic_hw.bench.loading import switches_pa

    bench = chosen_bench(bench_file)
    fdsic_hw.off(bench)
    pa_disabled = switches_pa(bench)
    also = ", and the PA is disabled" * pa_disabled
    say(f"The transmitter ({bench.radio.driver}) is off{also}. The board keeps its codes.")
    emit({"silenced": True, "pa_disabled": pa_disabled, "driver": bench.radio.driver})
