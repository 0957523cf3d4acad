"""Which bench a command opens, and saying so when it is the simulator."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from fdsic_common.warnings import Notice, warn
from fdsic_hw.cli.output import say, verdict

if TYPE_CHECKING:
    from fdsic_hw.bench.model import Bench

_USUAL_FILE = Path("bench.toml")


def chosen_bench(
    bench_file: Path | None,
    seed: int | None = None,
    announce: Callable[[str], None] = say,
    needs_addresses: bool = True,
) -> "Bench":
    """Load the bench that the command line asks for. Call this before printing anything.

    A command whose module imports this gets the flags --simulate and --strict, and the keys
    `simulated` and `warnings` in its JSON.
    """
    from fdsic_hw.bench.loading import check_options, load_bench, load_offline

    current = verdict.get()
    assert current is not None
    bench = load_offline(bench_file, sim={} if seed is None else {"seed": seed})
    if current.simulate:
        bench = load_bench(bench, simulate=True)
    check_options(bench, needs_addresses)
    current.simulated = bench.simulated
    if bench_file is None:
        hint = f" To use {_USUAL_FILE} here, name it." * _USUAL_FILE.is_file()
        announce(f"Simulated: no bench file was given, so this runs on the simulator.{hint}")
    elif bench.simulated:
        announce(f"Simulated: {bench_file} runs on the simulator, and no device is opened.")
    elif seed is not None:
        ignored = "--seed does nothing on a real bench. To simulate, add --simulate."
        warn("seed_ignored", ignored)
        bench._warnings += (Notice("seed_ignored", ignored),)
    return bench
