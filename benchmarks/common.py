"""What the benchmarks share: the data folder, Markdown tables and timing a command."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
DATA = (ROOT / os.environ.get("FDSIC_DATA", "../shared/data")).resolve()

# A child's peak memory starts from its parent's, so a small process stands between.
_STOPWATCH = """
import resource, subprocess, sys, time
start = time.perf_counter()
code = subprocess.run(sys.argv[1:]).returncode
peak_kb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(time.perf_counter() - start, peak_kb / 1024, file=sys.stderr)
sys.exit(code)
"""


def table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [columns, ["---"] * len(columns), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def run_python(*arguments: object) -> tuple[str, float, float]:
    """Run a fresh Python in an empty folder. Return its stdout, seconds and peak memory in MB."""
    command = [sys.executable, "-c", _STOPWATCH, sys.executable, *map(str, arguments)]
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"{arguments} failed:\n{done.stderr}")
    seconds, peak_mb = map(float, done.stderr.split()[-2:])
    return done.stdout, seconds, peak_mb


def run_command(*arguments: object) -> tuple[dict[str, Any], float, float]:
    """Run `fdsic` with --json. Return its result, seconds and peak memory in MB."""
    stdout, seconds, peak_mb = run_python("-m", "fdsic_hw", *arguments, "--json")
    return json.loads(stdout), seconds, peak_mb
