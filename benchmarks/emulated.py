"""`fdsic tune` through the Pluto and serial emulators."""

import tempfile
from pathlib import Path
from statistics import median

from benchmarks.common import run_command, table
from fdsic_hw.jobs.emulate import emulate_pluto

SEEDS = 8


def measure() -> str:
    true_db, errors_db, captures, seconds = zip(*map(_tune, range(SEEDS)), strict=True)
    rows = [
        ("True cancellation, dB", "50 or more", f"{median(true_db):.1f}", f"{min(true_db):.1f}"),
        ("Whole command, s", "30 or less", f"{median(seconds):.1f}", f"{max(seconds):.1f}"),
        ("Captures", "", f"{median(captures):.0f}", max(captures)),
        ("Error of the reported dB", "", f"{median(errors_db):.1f}", f"{max(errors_db):.1f}"),
    ]
    return (
        "## Tuning through the emulators\n\n"
        f"`fdsic tune` on the bench of `fdsic emulate pluto`, in {SEEDS} rooms, through the real "
        "pyadi-iio and pyserial. The true figure is the simulator's, at the final codes.\n\n"
        + table(("Figure", "Target", "Median", "Worst"), rows)
    )


def _tune(seed: int) -> tuple[float, float, int, float]:
    with tempfile.TemporaryDirectory() as folder:
        with emulate_pluto(Path(folder, "bench.toml"), seed) as bench:
            result, seconds, _ = run_command("tune", bench.path)
        true_db = bench.world.cancellation_db()
    return true_db, abs(result["cancellation_db"] - true_db), result["captures"], seconds
