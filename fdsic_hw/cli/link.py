"""`fdsic link`: the whole chain on a bench, from TX power down to the noise floor."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fdsic_hw.cli.bench_choice import chosen_bench
from fdsic_hw.cli.options import (
    CalibrationFile,
    Method,
    Note,
    OptionalBenchFile,
    RunsDir,
    Seed,
    TuningMethod,
)
from fdsic_hw.cli.output import emit, progress, say, show_table

if TYPE_CHECKING:
    from fdsic_hw.jobs.link import LinkResult

_AT_FLOOR_DB = 0.5


def command(
    bench_file: OptionalBenchFile = None,
    method: TuningMethod = Method.search,
    calibration: CalibrationFile = None,
    far_end_snr_db: Annotated[
        float, typer.Option(metavar="X", help="The simulated far end, above the noise.")
    ] = 30.0,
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
            method=method.value,
            calibration=calibration,
            far_end_snr_db=far_end_snr_db,
            out=out,
            progress=report,
            note=note,
        )
    say(f"All powers are those in the occupied {bench.bandwidth_hz / 1e6:g} MHz.")
    _show_stages(result)
    _show_cancellers(result, bench.bandwidth_hz / result.sample_rate_hz)
    if result.far_end:
        _show_far_end(result)
    _show_summary(result)
    emit(result.figures() | {"run_dir": result.tuning.run_dir})


def _show_stages(result: "LinkResult") -> None:
    budget = result.budget
    rows = [
        (name, "" if taken is None else f"{taken:.1f}", f"{level:.1f}")
        for name, level, taken in budget.stages()
    ]
    rows.append(("Noise floor", "", f"{budget.noise_dbm:.1f}"))
    show_table(["Stage", "Cancellation, dB", f"Level after it, {budget.unit}"], rows)


def _show_cancellers(result: "LinkResult", band_cycles: float) -> None:
    from fdsic_common.arrays import to_db

    before = result.comparison.before.in_band(band_cycles)
    rows = [
        (
            name + ", as above" * (name == "auto"),
            score.canceller.coefficients,
            f"{to_db(before / score.spectrum.in_band(band_cycles)):z.1f}",
        )
        for name, score in result.comparison.scores.items()
    ]
    show_table(["Digital canceller", "Coefficients", "Cancellation, dB"], rows)


def _show_far_end(result: "LinkResult") -> None:
    from fdsic_common.arrays import db_to_amplitude
    from fdsic_hw.digital.bursts import FAR_END_LABELS

    rows = [
        (FAR_END_LABELS[name], f"{heard.evm_db:.1f}", f"{100 * db_to_amplitude(heard.evm_db):.1f}")
        for name, heard in result.far_end.items()
    ]
    show_table(["Far-end 64QAM", "EVM, dB", "EVM, %"], rows)


def _show_summary(result: "LinkResult") -> None:
    budget = result.budget
    ending = f"which ends {budget.above_floor_db:.1f} dB above the noise floor"
    if budget.above_floor_db < _AT_FLOOR_DB:
        ending = "which reaches the noise floor"
    against = "" if budget.knows_isolation else f" against the {budget.reference}"
    total = f"{budget.total_db:.1f} dB{against}{', simulated' * result.simulated}"
    say(f"Total         {total}, {ending}")
    say(f"ADC headroom  {budget.adc_headroom_db:.1f} dB at RX gain {budget.rx_gain_db:g} dB")
    if budget.parked_headroom_db < 0:
        overdrive_db = -budget.parked_headroom_db
        say(f"{'':14}With the board parked, that gain would overdrive it by {overdrive_db:.0f} dB.")
    if not budget.knows_isolation:
        say("Levels        relative, since a radio cannot know what a `controls` board passes")
    elif budget.relative:
        say("Levels        relative to TX; for dBm, state pa_output_dbm under [safety]")
    elif not result.simulated:
        say("Levels        right only if safety.pa_output_dbm and tap_gain_db are")
    say(f"Run folder    {result.tuning.run_dir}")
