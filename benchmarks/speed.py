"""Time and memory: of the code search, of whole commands, and as the problem grows."""

import logging
import os
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import tomli_w
from scipy.optimize import Bounds, differential_evolution
from threadpoolctl import threadpool_limits

from benchmarks.common import Row, figure, figure_table, run_command, run_python, table
from benchmarks.trials import SEEDS, office, spread_taps
from fdsic_common.arrays import Complex, Real, mean_power, to_db
from fdsic_drivers.interfaces import Codes
from fdsic_drivers.taps import TapTable
from fdsic_hw import load_bench, open_bench, track, tune
from fdsic_hw.bench.loading import bench_tables
from fdsic_hw.bench.model import Bench
from fdsic_hw.bench.simulation import build_world
from fdsic_hw.bench.tables import tap_tables
from fdsic_hw.tuning.search import search_codes
from fdsic_sim.devices import SimBoard, SimRadio

TAPS = (4, 8, 16, 32)
SUBCARRIERS = (64, 1024, 16384)
_REPEATS = 5
_SEARCH_GROWTH_SEEDS = range(3)
_OWN_TIME_SEEDS = range(5)
_TRACKED_CAPTURES = 300
_DEVICE_CALLS = [(SimBoard, "apply"), *((SimRadio, name) for name in ("capture", "transmit"))]

Solver = Callable[[Complex, Complex, Sequence[TapTable]], Codes]


def measure() -> str:
    growth = ("Search", "Whole command", "Peak memory", "Captures", "Reported depth")
    with threadpool_limits(1), _bytecode_kept(), _no_warnings():
        by_taps = {taps: _growth(office(0, spread_taps(taps))) for taps in TAPS}
        by_width = {count: _growth(_wide(count)) for count in SUBCARRIERS}
        slower = by_taps[TAPS[-1]].command_s / by_taps[4].command_s
        rows = [
            *_own_time_rows(),
            *_command_rows(),
            figure(f"That command at {TAPS[-1]} taps, against 4 taps", slower, " times"),
            *_search_rows(),
        ]
        return "\n\n".join(
            [
                "## Time and memory",
                "All is on one core. Own time leaves out the simulated radio and board, and is "
                f"the median of {len(_OWN_TIME_SEEDS)} offices with 4 stepped taps. Commands run "
                f"in a fresh Python with its bytecode cached: medians of {_REPEATS}. The code "
                "search and SciPy's differential evolution, with integer codes and a vectorised "
                f"cost, solve the same {len(SEEDS)} offices for nominal parts.",
                figure_table(rows),
                "### Growth",
                "Each row is one `fdsic tune`, the simulator's own work included. Taps are spread "
                "over 5 to 40 ns. The FFT is twice the subcarriers.",
                table(("Taps", *growth), [(n, *one.cells()) for n, one in by_taps.items()]),
                table(("Subcarriers", *growth), [(n, *one.cells()) for n, one in by_width.items()]),
            ]
        )


@contextmanager
def _bytecode_kept() -> Iterator[None]:
    """Let commands cache their bytecode, as an installed package has it, and fill that cache."""
    with tempfile.TemporaryDirectory() as folder, patch.dict(os.environ):
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        os.environ["PYTHONPYCACHEPREFIX"] = folder
        run_command("tune")
        run_python("-m", "fdsic_hw", "--help")
        yield


@contextmanager
def _no_warnings() -> Iterator[None]:
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)


@contextmanager
def _own_clock() -> Iterator[Callable[[], float]]:
    """Yield a clock of processor time that stands still while a simulated device works."""
    devices_s = 0.0

    def untimed(call: Callable[..., Any]) -> Callable[..., Any]:
        def method(*arguments: Any) -> Any:
            nonlocal devices_s
            start_s = time.process_time()
            answer = call(*arguments)
            devices_s += time.process_time() - start_s
            return answer

        return method

    with ExitStack() as patches:
        for device, name in _DEVICE_CALLS:
            patches.enter_context(patch.object(device, name, untimed(getattr(device, name))))
        yield lambda: time.process_time() - devices_s


def _own_times_s(bench: Bench) -> tuple[float, float]:
    """Return the own time of a tune, and the mean for a tracking capture."""
    with _own_clock() as clock:
        with open_bench(bench) as rig:
            start_s = clock()
            tune(rig, out=None)
            tune_s = clock() - start_s
        with open_bench(bench) as rig:
            marks: list[tuple[float, int]] = []
            track(
                rig,
                captures=_TRACKED_CAPTURES,
                out=None,
                on_reading=lambda _: marks.append((clock(), rig.sounder.captures)),
            )
    seconds, captures = np.subtract(marks[-1], marks[0])
    return tune_s, float(seconds / captures)


def _own_time_rows() -> Iterator[Row]:
    tunes_s, captures_s = zip(*(_own_times_s(office(n)) for n in _OWN_TIME_SEEDS), strict=True)
    yield figure("Own time for a tracking capture", 1e3 * median(captures_s), " ms")
    yield figure("Own time for a whole tune", median(tunes_s), " s", 2)


def evolve_codes(responses: Complex, channel: Complex, tables: Sequence[TapTable]) -> Codes:
    """Do the code search's job by differential evolution, for taps that share one table."""
    triangle = np.asarray(np.linalg.qr(np.column_stack([responses, channel]), mode="r"))
    responses, channel, parts = triangle[:, :-1], triangle[:, -1], tables[0]

    def cost(flat: Real) -> Any:
        codes = flat.astype(int)
        residuals = (responses @ parts.weight(codes[::2], codes[1::2])).T - channel
        return np.sum(np.abs(residuals) ** 2, axis=-1)

    highest = np.tile([gains.size - 1 for gains in parts.gains], len(tables))
    found = differential_evolution(
        cost,
        Bounds(0 * highest, highest),
        integrality=[True] * len(highest),
        vectorized=True,
        updating="deferred",
        polish=False,
        seed=0,
    )
    return tuple((int(a), int(p)) for a, p in found.x.reshape(-1, 2))


def _solved(solver: Solver, benches: Sequence[Bench]) -> tuple[float, float]:
    """Return the median milliseconds and depth."""
    times_ms, depths_db = [], []
    for bench in benches:
        freq_hz = np.linspace(-0.5, 0.5, bench.waveform.used_subcarriers) * bench.bandwidth_hz
        channel, tables = build_world(bench).bare_response(freq_hz), tap_tables(bench)
        responses = bench.layout.responses(freq_hz)
        start_s = time.perf_counter()
        codes = solver(responses, channel, tables)
        times_ms.append(1e3 * (time.perf_counter() - start_s))
        residual = channel - responses @ tables[0].weight(*np.transpose(codes))
        depths_db.append(to_db(mean_power(channel) / mean_power(residual)))
    return median(times_ms), median(depths_db)


def _search_rows() -> Iterator[Row]:
    benches = [office(seed, {}) for seed in SEEDS]
    for name, solver in (("Code search", search_codes), ("Differential evolution", evolve_codes)):
        ms, depth_db = _solved(solver, benches)
        yield f"{name}, 4 taps", f"{ms:.0f} ms, to {depth_db:.1f} dB"


def _command_rows() -> Iterator[Row]:
    help_s = median(run_python("-m", "fdsic_hw", "--help")[1] for _ in range(_REPEATS))
    yield figure("`fdsic --help`", help_s, " s", 2)
    _, seconds, peaks_mb = zip(*(run_command("tune") for _ in range(_REPEATS)), strict=True)
    yield "`fdsic tune`, the whole command", f"{median(seconds):.1f} s, {median(peaks_mb):.0f} MB"


def _wide(subcarriers: int) -> Bench:
    sizes = {"fft_size": 2 * subcarriers, "cp_length": subcarriers // 2}
    return load_bench(waveform=sizes | {"used_subcarriers": subcarriers})


class _Growth(NamedTuple):
    search_ms: float
    command_s: float
    peak_mb: float
    captures: int
    depth_db: float

    def cells(self) -> list[str]:
        forms = ("{:.0f} ms", "{:.1f} s", "{:.0f} MB", "{}", "{:.1f} dB")
        return [form.format(value) for form, value in zip(forms, self, strict=True)]


def _growth(bench: Bench) -> _Growth:
    rooms = [load_bench(bench, sim={"seed": seed}) for seed in _SEARCH_GROWTH_SEEDS]
    search_ms, _ = _solved(search_codes, rooms)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "bench.toml")
        file.write_text(tomli_w.dumps(bench_tables(bench)), "utf-8")
        result, seconds, peak_mb = run_command("tune", file)
    return _Growth(search_ms, seconds, peak_mb, result["captures"], result["cancellation_db"])
