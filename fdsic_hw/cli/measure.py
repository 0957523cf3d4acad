"""`fdsic measure`: the cancellation at given codes."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from fdsic_common.errors import InputError
from fdsic_hw.cli.bench_choice import chosen_bench
from fdsic_hw.cli.options import AttenuationDb, BenchFile, CodesText, FromRun, Note, PhaseDeg, Seed
from fdsic_hw.cli.output import depth_text, emit, isolation_text, progress, say
from fdsic_hw.cli.tap_table import show_taps


def command(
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
    from fdsic_hw.jobs.measure import measure
    from fdsic_hw.jobs.requested_codes import requested_codes
    from fdsic_hw.runs.folder import load_run

    if note is not None and out is None:
        raise InputError("--note goes into a run folder. Add --out.")
    bench = chosen_bench(bench_file, seed)
    wanted = requested_codes(
        bench, codes=codes, attenuation_db=attenuation_db, phase_deg=phase_deg, from_run=from_run
    )
    earlier_db = None if from_run is None else load_run(from_run).held["cancellation_db"]
    with progress("Measuring") as report:
        result = measure(bench, wanted, out=out, progress=report, note=note)
    show_taps(bench.layout, result.codes, result.dead_taps)
    say(f"Cancellation       {depth_text(result, bench)}")
    if earlier_db is not None:
        change_db = result.cancellation_db - earlier_db
        say(f"In that run        {earlier_db:.1f} dB, so the change is {change_db:+z.1f} dB")
    if result.isolation_db is not None:
        say(f"Passive isolation  {isolation_text(result.isolation_db, bench.layout.is_controls)}")
    if seen := result.spectrum_analyser:
        bound = " or more (lost in the noise)" * seen.noise_limited
        say(f"Spectrum analyser  {seen.cancellation_db:.1f} dB{bound}")
        say(
            f"  At the receiver  {seen.parked_dbm:.1f} dBm parked, {seen.residual_dbm:.1f} dBm "
            f"at these codes; its own noise is {seen.floor_dbm:.1f} dBm"
        )
        say(f"  0 dBFS           {seen.full_scale_dbm:.1f} dBm at RX gain {seen.rx_gain_db:g} dB")
    if result.run_dir is not None:
        say(f"Run folder         {result.run_dir}")
    emit(asdict(result) | {"earlier_db": earlier_db})
