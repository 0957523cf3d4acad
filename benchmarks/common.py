"""What the benchmarks share: folders, Markdown tables, ensembles and timing a command."""

import compileall
import json
import logging
import math
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from joblib import Parallel, delayed
from rich.progress import track

from tests import public_data

ROOT = Path(__file__).resolve().parent.parent
DATA = public_data.folder()
DOCS = ROOT / "docs"
SOURCES = ("fdsic_hw", "calibration", "common", "drivers", "sim_backends")

Row = tuple[str, str]
_Case = TypeVar("_Case")
_Outcome = TypeVar("_Outcome")

# A child's peak memory starts from its parent's, so a small process stands between.
_STOPWATCH = """
import resource, subprocess, sys, time
start = time.perf_counter()
code = subprocess.run(sys.argv[1:]).returncode
peak_kb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(time.perf_counter() - start, peak_kb / 1024, file=sys.stderr)
sys.exit(code)
"""


def paragraphs(*texts: str) -> str:
    return "\n\n".join(texts)


def table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    head, *body = (f"| {' | '.join(map(str, line))} |" for line in [columns, *rows])
    return "\n".join([head, "|---" * len(columns) + "|", *body])


def figure_table(rows: Iterable[Row]) -> str:
    return table(("Figure", "Measured"), rows)


def figure(name: str, value: float, unit: str = "", digits: int = 1) -> Row:
    """Format a figure. A count keeps the half that a median can have."""
    if math.isinf(value):
        return name, "never"
    return name, f"{value:z.{digits}f}{unit}" if unit else f"{value:g}"


def in_parallel(trial: Callable[[_Case], _Outcome], cases: Iterable[_Case]) -> list[_Outcome]:
    """Run an ensemble on two cores, without its warnings. Never time anything inside one."""
    jobs = [delayed(_quietly)(trial, case) for case in cases]
    # One at a time, since a trial can take a hundred times as long as the one before.
    done = Parallel(n_jobs=2, batch_size=1, return_as="generator")(jobs)
    return list(track(done, total=len(jobs), transient=True, disable=not sys.stdout.isatty()))


def _quietly(trial: Callable[[_Case], _Outcome], case: _Case) -> _Outcome:
    logging.disable(logging.WARNING)
    return trial(case)


@cache
def compile_sources(tree: Path) -> None:
    """Cache a tree's bytecode, as an installed package has it."""
    for name in SOURCES:
        if (tree / name).is_dir():
            compileall.compile_dir(tree / name, quiet=1)


def run_python(*arguments: object) -> tuple[str, float, float]:
    """Run a fresh Python in an empty folder. Return its stdout, seconds and peak memory in MB."""
    compile_sources(ROOT)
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
