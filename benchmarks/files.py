"""Time and memory of the file readers as files grow."""

import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import paragraphs, run_python, table
from fdsic_common.arrays import Complex, complex_normal, delay_responses
from fdsic_hw.files.text import MAX_SAMPLES, RESPONSE_LIMIT

_RESPONSE = "from fdsic_hw.files.responses import read_response as read"
_SAMPLES = "from fdsic_hw.files.samples import read_samples as read"
_TABLE = """
from fdsic_hw.files.part_tables import read_part_table
from fdsic_drivers.parts import PhaseShifter
read = lambda path: read_part_table(path, PhaseShifter(16), None)
"""
_REFUSED = """
import sys
from fdsic_common.errors import InputError
try:
    read(sys.argv[1])
except InputError as error:
    print(error)
"""


def _sweep(points: int) -> Complex:
    """Return rows of a frequency and a two-port's eight numbers."""
    freq_hz = np.linspace(2.4e9, 2.6e9, points)
    paths = delay_responses(freq_hz, [6e-9, 14e-9, 31e-9]) @ [1e-2, 8e-4j, -4e-4]
    return np.column_stack([freq_hz, *[paths.real, paths.imag] * 4])


def write_touchstone(path: Path, points: int) -> None:
    np.savetxt(path, _sweep(points), "%.9e", header="Hz S RI R 50")


def _write_vna_csv(path: Path, points: int) -> None:
    np.savetxt(path, _sweep(points)[:, :3], "%.9e", ",", header="freq_hz,s21_re,s21_im")


def _write_raw(path: Path, count: int) -> None:
    complex_normal(np.random.default_rng(0), count).astype(np.complex64).tofile(path)


def _write_iq_csv(path: Path, count: int) -> None:
    np.savetxt(path, np.random.default_rng(0).normal(size=(count, 2)), "%.7f", ",", header="I,Q")


def write_part(path: Path, states: int) -> None:
    chosen = np.linspace(0, 65535, states).round()
    rows = np.column_stack([chosen, chosen * 360 / 65536])
    np.savetxt(path, rows, ["%d", "%.4f"], ",", header="state,lag_deg")


_CASES: list[tuple[str, str, Callable[[Path, int], None], str, tuple[int, int]]] = [
    ("Two-port Touchstone, points", "a.s2p", write_touchstone, _RESPONSE, (100_001, 1_000_001)),
    ("VNA CSV, points", "a.csv", _write_vna_csv, _RESPONSE, (100_001, 1_000_001)),
    ("I/Q CSV, samples", "a.csv", _write_iq_csv, _SAMPLES, (200_000, 2_000_000)),
    ("Raw complex64, samples", "a.cf32", _write_raw, _SAMPLES, (1_000_000, 10_000_000)),
    ("Part table, states", "a.csv", write_part, _TABLE, (6_553, 65_536)),
]


def _growth(folder: Path) -> Iterator[list[str]]:
    for title, name, write, reader, sizes in _CASES:
        row = [title]
        for size in sizes:
            write(folder / name, size)
            script = f"{reader}\nimport sys\nread(sys.argv[1])"
            _, seconds, peak_mb = run_python("-c", script, folder / name)
            row += [f"{size:,}", f"{seconds:.2f} s, {peak_mb:.0f} MB"]
        yield row


def _timings(folder: Path) -> Iterator[list[str]]:
    path = folder / "b.s2p"
    path.write_text("1 0 0 0 0 0 0 0 0\n" * (RESPONSE_LIMIT.lines + 1))
    yield ["Refusing a file past the limit on lines", _refusal_time(path)]
    os.truncate(path, 2 * RESPONSE_LIMIT.megabytes * 10**6)
    yield ["Refusing a file past the limit on size", _refusal_time(path)]
    row, raw = folder / "row.csv", folder / "long.cf32"
    row.write_text("0.25," * 7_600_000)
    yield ["Refusing a row of 38 MB", _refusal_time(row, _SAMPLES, "characters")]
    raw.touch()
    os.truncate(raw, 8 * (MAX_SAMPLES + 1))
    yield ["Refusing too many raw samples", _refusal_time(raw, _SAMPLES)]


def _refusal_time(path: Path, reader: str = _RESPONSE, cause: str = "limit") -> str:
    message, seconds, _ = run_python("-c", reader + _REFUSED, path)
    return f"{seconds:.2f} s" if cause in message else "not refused"


def measure() -> str:
    with tempfile.TemporaryDirectory() as folder:
        timings, growth = list(_timings(Path(folder))), list(_growth(Path(folder)))
    return paragraphs(
        "## Reading files",
        "Each figure is the wall time and peak memory of a fresh Python, imports included.",
        table(["Case", "Time"], timings),
        table(["File", "Size", "Read in", "Ten times the size", "Read in"], growth),
    )
