"""Tuning a bench, and then holding its null."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from fdsic_calibration.estimation.estimator import Reading
from fdsic_common.errors import HardwareError, InputError
from fdsic_common.warnings import warn
from fdsic_hw.files.text import PathLike
from fdsic_hw.jobs.calibrate import calibration_for
from fdsic_hw.jobs.failed_tunes import POOR_DB
from fdsic_hw.jobs.session import BenchOrRig, Progress, Session, bench_of, loaded, recorded_session
from fdsic_hw.jobs.tune import require_method, tune_session
from fdsic_hw.jobs.tuned import Tuned
from fdsic_hw.runs.recorder import Step
from fdsic_hw.runs.results import TrackResult
from fdsic_hw.signals import signals_deferred

_LOST_DB = 6.0  # more than a held null wanders


def track(
    bench: BenchOrRig = None,
    *,
    method: str = "search",
    calibration: PathLike | None = None,
    captures: int | None = None,
    duration_s: float | None = None,
    interval_s: float = 0.0,
    out: PathLike | None = "runs",
    progress: Progress = None,
    note: str | None = None,
    until: Callable[[], bool] | None = None,
    on_reading: Callable[[float], None] | None = None,
) -> TrackResult:
    """Tune, then follow the channel until a limit is reached, or until interrupted.

    Args:
        captures: How many to take after the first tune.
        duration_s: For how long to track.
        interval_s: The pause after each capture.
        until: Asked after each capture. Tracking ends when it returns True.
        on_reading: Called with the depth in dB that each capture shows.

    The other arguments are as for `tune`. A KeyboardInterrupt that ends the tracking has the
    `result` so far.
    """
    bench = loaded(bench)
    require_method(bench_of(bench).layout, method)
    stored = None if calibration is None else calibration_for(bench_of(bench), calibration)
    with recorded_session(bench, "track", method, out, progress, note) as session:
        tally = _Tally(session, tune_session(session, method, stored))
        recorder, sounder = session.recorder, session.rig.sounder
        recorder.save()
        recorder.keep_steps = False
        recorder.begin("tracking")
        last_capture = np.inf if captures is None else sounder.captures + captures
        end_s = np.inf if duration_s is None else time.monotonic() + duration_s
        with tally.ending_at_held_codes():
            for reading, action in tally.tuned.track():
                tally.add(reading, action)
                if on_reading is not None:
                    on_reading(reading.cancellation_db)
                if progress is not None:
                    progress(f"Tracking: {tally}")
                spent = sounder.captures >= last_capture or time.monotonic() >= end_s
                if spent or (until is not None and until()):
                    break
                pause_s = min(interval_s, max(end_s - time.monotonic(), 0))
                time.sleep(pause_s)
                if session.rig.world is not None:
                    session.rig.world.wait(pause_s)
    return recorder.result(TrackResult)


class _Tally:
    """The codes that tracking holds, and its result so far."""

    def __init__(self, session: Session, tuned: Tuned) -> None:
        self.tuned, self._session, self._held = tuned, session, tuned.final

    def add(self, reading: Reading, action: str) -> None:
        step = Step(reading.capture, reading.codes, None, reading.cancellation_db)
        self._session.recorder.log_tracking(step, action)
        if reading.codes == self._session.rig.board.codes:
            self._held = reading

    @contextmanager
    def ending_at_held_codes(self) -> Iterator[None]:
        """Take back the codes that were on trial when a signal came, or the disk filled."""
        try:
            yield
        except (KeyboardInterrupt, InputError):
            with signals_deferred(), suppress(HardwareError):
                self._session.rig.board.apply(self._held.codes)
            raise
        finally:
            self._warn_if_lost()
            self._session.recorder.keep(self.result())

    def _warn_if_lost(self) -> None:
        tuned_db, held_db = self.tuned.final.cancellation_db, self._held.cancellation_db
        if held_db < min(tuned_db - _LOST_DB, POOR_DB):
            warn(
                "null_lost",
                f"tracking ended at {held_db:.1f} dB, after a tune of {tuned_db:.1f} dB. The "
                "channel has changed, or moves faster than the board follows. Tune again.",
            )

    def __str__(self) -> str:
        actions = self._session.recorder.tally.actions
        moves = f"moves kept: {actions['step']}, undone: {actions['undo']}"
        return f"{self._held.cancellation_db:.1f} dB; {moves}"

    def result(self) -> TrackResult:
        session, held, tune = self._session, self._held, self.tuned.tunes[-1]
        assert tune.arrays is not None
        return TrackResult(
            codes=held.codes,
            cancellation_db=held.cancellation_db,
            noise_limited=held.is_bound,
            isolation_db=tune.isolation_db,
            captures=session.rig.sounder.captures,
            dead_taps=self.tuned.dead_taps(),
            reference=tune.reference,
            tuned_db=tuple(each.cancellation_db for each in self.tuned.tunes),
            arrays=replace(tune.arrays, residual=held.sounding.response, noise=held.sounding.noise),
            **session.recorder.tally.figures(held.cancellation_db),
        )
