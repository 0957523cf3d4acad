"""Tuning a bench."""

import math
from contextlib import suppress

from fdsic_common.errors import HardwareError, InputError
from fdsic_common.warnings import warn
from fdsic_drivers.layout import BoardLayout
from fdsic_drivers.worker import DeadlineError
from fdsic_hw.files.text import PathLike
from fdsic_hw.jobs.calibrate import Stored, calibration_for
from fdsic_hw.jobs.controls import tune_controls
from fdsic_hw.jobs.failed_tunes import TuningFailed
from fdsic_hw.jobs.session import BenchOrRig, Progress, Session, bench_of, loaded, recorded_session
from fdsic_hw.jobs.tune_taps import tune_taps
from fdsic_hw.jobs.tuned import Tuned
from fdsic_hw.runs.results import TuneResult

METHODS = ("search", "wiener", "iterative")


def tune(
    bench: BenchOrRig = None,
    *,
    method: str = "search",
    calibration: PathLike | None = None,
    target_db: float | None = None,
    max_captures: int | None = None,
    out: PathLike | None = "runs",
    progress: Progress = None,
    note: str | None = None,
) -> TuneResult:
    """Calibrate, find codes, measure the cancellation, and leave the board at those codes.

    Args:
        bench: A bench file, a loaded bench or an open one. None is the simulated default.
        method: "search", the paper's "wiener", or "iterative", which repeats that.
        calibration: A file from `calibrate`, which spares most captures.
        target_db: Stop as soon as this depth is safely reached.
        max_captures: End by then, if that leaves enough to learn the board and try it once.
        out: Where to make the run folder. None writes nothing.
        progress: Called with a line about each step.
        note: A line of text to keep with the run.

    Raises:
        HardwareError: Also if the board does not cancel. That error has the `result`.
    """
    if target_db is not None and not math.isfinite(target_db):
        raise InputError(f"a target of {target_db} dB cannot be met. Give a number.")
    bench = loaded(bench)
    require_method(bench_of(bench).layout, method)
    stored = None if calibration is None else calibration_for(bench_of(bench), calibration)
    with recorded_session(bench, "tune", method, out, progress, note) as session:
        tune_session(session, method, stored, target_db, max_captures)
    return session.recorder.result(TuneResult)


def require_method(layout: BoardLayout, method: str) -> None:
    """Refuse a method that cannot serve this kind of board."""
    if method not in METHODS:
        raise InputError(f"{method!r} is not a method. Use {', '.join(METHODS)}.")
    if method == "search":
        return
    if layout.is_controls:
        raise InputError(
            f"{method} needs a model of the taps, and a `controls` board has none. Use search."
        )
    if any(kind.nominal.is_real for kind in layout.kinds):
        raise InputError(
            f"{method} solves for complex weights, and a tap with no phase shifter cannot take "
            "one. Use search."
        )


def tune_session(
    session: Session,
    method: str,
    stored: Stored | None,
    target_db: float | None = None,
    max_captures: int | None = None,
) -> Tuned:
    """Tune an open bench, whatever its kind of board."""
    session.limit_captures(max_captures)
    try:
        if session.rig.bench.layout.is_controls:
            tuned = tune_controls(session, target_db, max_captures)
        else:
            tuned = tune_taps(session, method, stored, target_db)
    except HardwareError as error:
        # Trial codes may be louder than the parked board. A device that hangs is left alone.
        if not isinstance(error, TuningFailed | DeadlineError):
            with suppress(HardwareError):
                session.rig.board.apply(session.rig.bench.layout.parked)
        raise
    if session.prober.captures_left < 0:
        warn(
            "too_few_captures",
            f"the tune took {session.rig.sounder.captures} captures, not {max_captures}. Learning "
            "the board, one try and following up a fault are never cut short.",
        )
    session.limit_captures(None)
    session.recorder.keep(tuned.result)
    return tuned
