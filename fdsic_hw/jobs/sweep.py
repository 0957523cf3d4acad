"""The sweep: tuning at each value of a bench key, by each method, several times."""

import itertools
import math
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

from fdsic_common.errors import FdsicError, InputError, StillTransmittingError
from fdsic_common.warnings import warn
from fdsic_hw.bench.loading import load_bench
from fdsic_hw.bench.model import Bench
from fdsic_hw.bench.safety import check_budget
from fdsic_hw.bench.varying import key_and_values, varied
from fdsic_hw.comparing.sweep_result import SWEEP_FILE, Sweep
from fdsic_hw.files.storage import write_atomically
from fdsic_hw.files.text import PathLike
from fdsic_hw.jobs.paper_curves import curves_of, measure_curves
from fdsic_hw.jobs.session import BenchOrRig, Progress, loaded
from fdsic_hw.jobs.tune import Tuning, tune
from fdsic_hw.plot.style import save_pictures, save_rows
from fdsic_hw.runs.experiment import Experiment, Point
from fdsic_hw.runs.recorder import Recorder, recording
from fdsic_hw.runs.results import TuneResult
from fdsic_hw.tuning.custom import Method

_DRAWS = 32
MAX_POINTS = 10_000
Methods: TypeAlias = Sequence[str | Method] | Mapping[str, str | Method]


def sweep(
    bench: BenchOrRig = None,
    *,
    vary: str | Mapping[str, Any] | None = None,
    methods: Methods = (),
    repeats: int | None = None,
    max_captures: int | None = None,
    phase_bits: Sequence[int] | None = None,
    steps_db: Sequence[float] | None = None,
    draws: int = _DRAWS,
    pa: bool = False,
    out: PathLike | None = "sweeps",
    note: str | None = None,
    progress: Progress = None,
) -> Experiment | Sweep:
    """Tune at each value of a bench key and by each method, or else measure the paper's curves.

    However it ends, the run folder keeps the points that were finished.

    Args:
        vary: One key and its values: {"radio.tx_gain_db": [-30, -20]}, or as `--vary` has them.
        methods: Those of `tune`, or {label: method}. Default: search.
        repeats: Tunes at each point. On the simulator, each has the next room and parts' errors.
        max_captures: For each tune.
        phase_bits: This and the next three are for the curves. Default: 3, 4 and 5 fewer than
            the board has.
        steps_db: Multiples of the board's step. Default: those of about 1, 2 and 4 dB that are
            8 of its steps or more.
        draws: Grid offsets for each point, at one capture each.
        pa: Also measure Theorem 2: solve from a channel that keeps the PA's distortion, against
            taps that do not.
        out: Where to make a run folder for the plot and its data. None writes nothing.
        note: A line of text to keep in the run.
    """
    source, bench = loaded(bench)
    if not methods and (vary, repeats, max_captures) == (None, None, None):
        curves = curves_of(bench, phase_bits, steps_db, pa)
        return measure_curves(source, curves, draws, out, note, progress)
    if (phase_bits, steps_db, draws, pa) != (None, None, _DRAWS, False):
        raise InputError(
            "--phase-bits, --step-db, --draws and --pa are only for the paper's curves."
        )
    if source is not bench:
        raise InputError("a sweep of tunes opens the bench for each. Give it one that is closed.")
    methods = [methods] if isinstance(methods, str) or callable(methods) else methods or ["search"]
    repeats = 1 if repeats is None else repeats
    key, values = (None, [None]) if vary is None else key_and_values(vary)
    if not 1 <= (total := repeats * len(values) * len(methods)) <= MAX_POINTS:
        raise InputError(f"a sweep cannot have {total} points. Give 1 to {MAX_POINTS:,}.")
    check_budget(bench)
    benches = [varied(bench, key, value) if key else bench for value in values]
    named, points = _named(methods, benches), list[Point]()
    # Repeats go outermost, so that a bench's drift falls on every point alike.
    plan = itertools.product(range(repeats), zip(values, benches, strict=True), named)
    with recording(bench, "sweep", ", ".join(named), out, progress, note) as recorder:
        recorder.keep(result := Experiment.of(key, points, total))
        try:
            for repeat, (value, each), name in plan:
                point = {"value": value, "method": name, "repeat": repeat}
                heading = f"Point {len(points) + 1} of {total}, {result.label(point)}"
                found = _tuned(
                    _repeated(each, repeat, key), named[name], max_captures, recorder, heading
                )
                points.append(point | found | point)
                recorder.keep(result := Experiment.of(key, points, total))
                if recorder.folder:
                    save_rows(recorder.folder / SWEEP_FILE, result.rows(), write_atomically)
                recorder.save()
        finally:
            for name in result.figure_names:
                recorder.attach(f"{name}.png", partial(_draw, recorder, name))
    return recorder.result(Experiment)


def _named(methods: Methods, benches: list[Bench]) -> dict[str, str | Method]:
    """Return the methods by their labels, or refuse one that cannot serve every bench."""
    listed = [*methods.values()] if isinstance(methods, Mapping) else methods
    for bench in benches:
        names = [Tuning(bench, method, None).method for method in listed]
    named = dict(zip(methods if isinstance(methods, Mapping) else names, listed, strict=True))
    if len(named) < len(listed):
        raise InputError("a method is named twice. In Python, {label: method} tells two apart.")
    return named


def _repeated(bench: Bench, repeat: int, key: str | None) -> Bench:
    """The simulator would repeat itself exactly, so it takes the next seeds that are not varied."""
    seeds = [name for name in ("seed", "board_seed") if bench.simulated and key != f"sim.{name}"]
    later = {name: getattr(bench.sim, name) + repeat for name in seeds}
    return load_bench(bench, sim=later) if later and repeat else bench


def _tuned(
    bench: Bench, method: str | Method, max_captures: int | None, recorder: Recorder, heading: str
) -> Point:
    """Return a tune's figures, as far as it got, and each capture that beat those before it."""
    point: Point = {}
    try:
        result: object = tune(
            bench,
            method=method,
            max_captures=max_captures,
            out=recorder.folder and recorder.folder / "points",
            progress=lambda text: recorder.progress(f"{heading}. {text}"),
            note=heading,
        )
    except StillTransmittingError:
        raise
    except FdsicError as error:
        warn("point_failed", f"{heading}: {error}")
        result = getattr(error, "result", None)
        point = {"failed": True, "error": str(error), "run_dir": getattr(error, "run_dir", None)}
    if not isinstance(result, TuneResult) or result.run is None:
        return point
    best = [(0, -math.inf)]
    for step in result.run.steps:
        if step["cancellation_db"] is not None and step["cancellation_db"] > best[-1][1]:
            best.append((step["capture"], step["cancellation_db"]))
    return result.figures() | {"best_so_far": best[1:]} | point


def _draw(recorder: Recorder, name: str, file: Path) -> None:
    save_pictures(recorder.result(Experiment).plot(name), file)
