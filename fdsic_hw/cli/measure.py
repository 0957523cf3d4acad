"""`fdsic measure`: the cancellation at given codes."""

from dataclasses import asdict
from typing import TYPE_CHECKING

from fdsic_hw.cli.options import AttenuationDb, BenchFile, CodesText, FromRun, PhaseDeg, Seed
from fdsic_hw.cli.output import emit, progress, say
from fdsic_hw.cli.tap_table import show_taps

if TYPE_CHECKING:
    from fdsic_hw.jobs.measure import Measurement, MeterReading


def command(
    bench_file: BenchFile,
    codes: CodesText = None,
    attenuation_db: AttenuationDb = None,
    phase_deg: PhaseDeg = None,
    from_run: FromRun = None,
    seed: Seed = None,
) -> None:
    """Measure the cancellation at given codes, with no tuning, and leave the board there."""
    from fdsic_hw.bench.loading import with_seed
    from fdsic_hw.jobs.measure import measure
    from fdsic_hw.jobs.set_codes import requested_codes

    bench = with_seed(bench_file, seed)
    wanted = requested_codes(
        bench, codes=codes, attenuation_db=attenuation_db, phase_deg=phase_deg, from_run=from_run
    )
    with progress("Measuring") as report:
        result = measure(bench, wanted, progress=report)
    show_taps(bench.layout, result.codes, result.dead_taps)
    say(f"Cancellation       {_depth(result)}{', simulated' * bench.simulated}")
    say(f"Passive isolation  about {result.isolation_db:.0f} dB, not counted above")
    if meter := result.spectrum_analyser:
        say(f"Spectrum analyser  {_depth(meter)}")
        say(
            f"  At the receiver  {meter.parked_dbm:.1f} dBm parked, {meter.residual_dbm:.1f} dBm "
            f"at these codes; its own noise is {meter.floor_dbm:.1f} dBm"
        )
        say(f"  0 dBFS           {meter.full_scale_dbm:.1f} dBm at RX gain {meter.rx_gain_db:g} dB")
    emit(asdict(result))


def _depth(reading: "Measurement | MeterReading") -> str:
    bound = " or more (lost in the noise)" * reading.noise_limited
    return f"{reading.cancellation_db:.1f} dB{bound}"
