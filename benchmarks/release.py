"""Whole commands, timed in turns with those of an earlier release.

`python -m benchmarks.release CASE --seeds N` prints a part of the table, and writes no page.
"""

import argparse
import csv
import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import tomli_w

from benchmarks.common import ROOT, SOURCES, compile_sources, run_command, table

RELEASE, COMMIT = "1.1.0", "e10f948"

# Written out, so that both versions get the same benches whatever their defaults are.
_DEFAULT_BENCH: dict[str, Any] = {
    "radio": {"driver": "sim", "center_hz": 2.52e9, "sample_rate_hz": 30.72e6, "tx_gain_db": -20},
    "board": {
        "driver": "sim",
        "delays_ns": [5, 16.667, 28.333, 40],
        "tap_gain_db": -34,
        "attenuator": {"step_db": 0.1, "range_db": 40},
        "phase_shifter": {"bits": 8},
    },
    "pa": {"input_dbm": -7, "coefficients": [-0.062413]},
}
_SIXTEEN_TAPS = _DEFAULT_BENCH | {
    "board": _DEFAULT_BENCH["board"] | {"delays_ns": np.linspace(5, 40, 16).tolist()}
}
_CAPACITORS: dict[str, Any] = {
    "radio": {"driver": "sim", "center_hz": 915e6, "sample_rate_hz": 3.84e6, "tx_gain_db": -40},
    "waveform": {"used_subcarriers": 96},
    "board": {"driver": "sim", "controls": [{"levels": 32, "start": 16}] * 8},
    "sim": {"tx_power_dbm": 8},
}


class Case(NamedTuple):
    title: str
    command: str
    seeds: int
    bench: dict[str, Any] | None = None


CASES = {
    "4-taps": Case("`tune`, 4 taps", "tune", 5, _DEFAULT_BENCH),
    "16-taps": Case("`tune`, 16 taps", "tune", 20, _SIXTEEN_TAPS),  # its depth varies widely
    "controls": Case("`tune`, 8 capacitors", "tune", 5, _CAPACITORS),
    "link": Case("`link`", "link", 3, _DEFAULT_BENCH),
    "network": Case("`network`", "network", 3),
    "paper": Case("`paper`", "paper", 1),
}


def compared(cases: Iterable[Case]) -> str:
    """Return a table of medians. A ratio is this version's time over the release's."""
    rows = []
    with _release() as release:
        for tree in (ROOT, release):
            compile_sources(tree)
        for case in cases:
            runs = [[_run(tree, case, n) for tree in (ROOT, release)] for n in range(case.seeds)]
            (now_s, now_cpu_s, now), (then_s, then_cpu_s, then) = np.median(runs, axis=0)
            form = "{:.2f}" if case.command == "network" else "{:.1f} dB"
            times = f"{now_s:.1f} s", f"{then_s:.1f} s", f"{now_s / then_s:.2f}"
            results = map(form.format, (now, then))
            rows.append((case.title, *times, f"{now_cpu_s / then_cpu_s:.2f}", *results))
    columns = ("Command", "Time", f"In {RELEASE}", "Ratio", "CPU ratio", "Result", f"In {RELEASE}")
    return table(columns, rows)


@contextmanager
def _release() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "release.tar")
        subprocess.run(["git", "archive", "--output", archive, COMMIT], cwd=ROOT, check=True)
        shutil.unpack_archive(archive, folder)
        yield Path(folder)


def _run(tree: Path, case: Case, seed: int) -> tuple[float, float, float]:
    """Return the seconds, the CPU seconds and the result of a command, on this tree's code."""
    path = os.pathsep.join(str(tree / name) for name in (".", *SOURCES[1:]))
    with (
        tempfile.TemporaryDirectory() as out,
        patch.dict(os.environ, PYTHONPATH=path, OPENBLAS_NUM_THREADS="1"),
    ):
        arguments: list[object] = ["--seed", seed] if case.command == "network" else []
        if case.bench:
            sim = case.bench.get("sim", {}) | {"seed": seed, "board_seed": seed}
            arguments = [file := Path(out, "bench.toml")]
            file.write_text(tomli_w.dumps({"version": 1, **case.bench, "sim": sim}), "utf-8")
        start_cpu_s = _children_cpu_s()
        result, seconds, _ = run_command(case.command, *arguments, "--out", out)
        return seconds, _children_cpu_s() - start_cpu_s, _headline(case.command, result, Path(out))


def _children_cpu_s() -> float:
    return os.times().children_user + os.times().children_system


def _headline(command: str, result: dict[str, Any], out: Path) -> float:
    if command == "paper":
        rows = csv.DictReader((out / "link_level.csv").read_text("utf-8-sig").splitlines())
        return next(float(r["analog_db"]) for r in rows if r["scenario"] == "practical_search")
    if command == "network":
        return result["managed"]["gain"]["practical_search"]
    return result["total_db" if command == "link" else "cancellation_db"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.release", description=__doc__)
    parser.add_argument("cases", nargs="+", choices=CASES)
    parser.add_argument("--seeds", type=int, default=3)
    given = parser.parse_args()
    print(compared(CASES[name]._replace(seeds=given.seeds) for name in given.cases))
