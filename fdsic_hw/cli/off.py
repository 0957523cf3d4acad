"""`fdsic off`: silence a transmitter that was left on."""

from fdsic_hw.cli.bench_choice import chosen_bench
from fdsic_hw.cli.options import BenchFile
from fdsic_hw.cli.output import emit, say


def command(bench_file: BenchFile) -> None:
    """Silence a radio and PA that a killed process left on. The board keeps its codes."""
    from fdsic_hw.bench.loading import switches_pa
    from fdsic_hw.jobs.off import off

    bench = chosen_bench(bench_file)
    off(bench)
    pa_disabled = switches_pa(bench)
    also = ", and the PA is disabled" * pa_disabled
    say(f"The transmitter ({bench.radio.driver}) is off{also}. The board keeps its codes.")
    emit({"silenced": True, "pa_disabled": pa_disabled, "driver": bench.radio.driver})
