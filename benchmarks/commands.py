"""The time of each command and its Python function, on a small input and a ten times larger one.

`watch`, `hold` and `emulate` run until they are stopped, and the `network` area times `trace`.
"""

import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import tomli_w

from benchmarks.common import paragraphs, run_python, table
from benchmarks.files import write_part, write_touchstone
from benchmarks.trials import spread_taps
from fdsic_common.arrays import complex_normal
from fdsic_hw import load_bench, track
from fdsic_hw.bench.loading import bench_tables

SCALES = (1, 10)
_BENCH = "1,200 subcarriers"
# The small input, the command's arguments and the function's call. `{n}` is the scale, so that
# `{n}00` is 100 or 1000. `_write_inputs` makes the files.
CASES = [
    ("3 taps", "tune taps.toml", "tune('taps.toml')"),
    (_BENCH, "tune bench.toml", "tune('bench.toml')"),
    (_BENCH, "doctor bench.toml", "doctor('bench.toml')"),
    (_BENCH, "calibrate bench.toml --out a.npz", "calibrate('bench.toml', 'b.npz')"),
    (_BENCH, "measure bench.toml --attenuation-db 20", "measure('bench.toml', [(80, 9)] * 4)"),
    (_BENCH, "link bench.toml", "digital.run_link('bench.toml')"),
    (_BENCH, "pa bench.toml", "digital.measure_amplifier('bench.toml')"),
    ("3 taps", "set taps.toml --attenuation-db 20", "set_codes('taps.toml', [(80, 9)] * 3 * {n})"),
    ("3 taps", "off taps.toml", "off('taps.toml')"),
    ("100 captures", "track --captures {n}00", "track(captures={n}00)"),
    ("100 captures", "report tracked", "report('tracked')"),
    ("100 captures", "compare tracked", "compare('tracked')"),
    ("10 runs", "runs copies", None),
    ("1 tune", "sweep --repeats {n}", "sweep(repeats={n})"),
    ("10,000 points", "solve bench.toml a.s2p", "solve('bench.toml', 'a.s2p')"),
    ("10,000 points", "design a.s2p --center-hz 2.5e9", "design_board('a.s2p', center_hz=2.5e9)"),
    ("6,553 states", "parts part.csv --phase-bits 16", None),
    ("a million samples", "digital --tx tx.npy --rx rx.npy", "digital.compare_cancellers(*iq())"),
    ("a million samples", "pa --input tx.npy --output rx.npy", "digital.fit_amplifier(*iq())"),
    (
        "10,000 trials",
        "theory --taps 4 --phase-bits 8 --step-db 0.25 --trials {n}0000",
        "theory.simulate(theory.Scenario(4, 8, 0.25), {n}0000)",
    ),
    ("10,000 draws", "network --draws {n}0000", "network.study_network(draws={n}0000)"),
    (None, "paper", "draw_paper('paper')"),
    (None, "init new.toml", None),
    (None, "--help", None),
]
_IN_FOLDER = "import os, runpy, sys; os.chdir(sys.argv.pop(1)); "
_COMMAND = _IN_FOLDER + "runpy.run_module('fdsic_hw', run_name='__main__')"
_CALL = f"""{_IN_FOLDER}import time, numpy
from fdsic_hw import *
from fdsic_hw import digital, network, theory
iq = lambda: (numpy.load("tx.npy"), numpy.load("rx.npy"))
start_s = time.perf_counter()
eval(sys.argv[1])
print(time.perf_counter() - start_s)
"""


def measure() -> str:
    rows = [[f"`{command.split()[0]}`", size or ""] for size, command, _ in CASES]
    for scale in SCALES:
        with tempfile.TemporaryDirectory() as folder:
            with chdir(folder):
                _write_inputs(scale)
            for row, (size, command, call) in zip(rows, CASES, strict=True):
                row += _times(folder, scale, command, call) if size or scale == 1 else ["", ""]
    columns = ("Command", "Small input", "Command", "Function", "Ten times: command", "Function")
    return paragraphs(
        "## Every command",
        "Each is one run in a fresh Python. A command's time includes its imports.",
        table(columns, rows),
    )


def _times(folder: str, scale: int, command: str, call: str | None) -> list[str]:
    _, seconds, peak_mb = run_python("-c", _COMMAND, folder, *command.format(n=scale).split())
    printed = call and run_python("-c", _CALL, folder, call.format(n=scale))[0]
    return [f"{seconds:.2f} s, {peak_mb:.0f} MB", f"{float(printed):.2f} s" if printed else ""]


def _write_inputs(scale: int) -> None:
    waveform = {"fft_size": 2048, "cp_length": 512, "used_subcarriers": 1200}
    benches = {
        "bench.toml": load_bench(waveform={key: scale * size for key, size in waveform.items()}),
        "taps.toml": load_bench(board=spread_taps(3 * scale)),
    }
    for name, bench in benches.items():
        Path(name).write_text(tomli_w.dumps(bench_tables(bench)), "utf-8")
    track(captures=100 * scale).run_dir.rename("tracked")
    for copy in range(10 * scale):
        shutil.copytree("tracked", f"copies/{copy}")
    write_touchstone(Path("a.s2p"), 10_000 * scale)
    write_part(Path("part.csv"), 6553 * scale)
    tx, noise = complex_normal(np.random.default_rng(0), (2, 10**6 * scale))
    sent = tx - 0.02 * tx * np.abs(tx) ** 2
    np.save("tx.npy", tx)
    np.save("rx.npy", np.convolve(sent, [0, 0, 0.1j, 1, 0.2])[: tx.size] + 0.003 * noise)
