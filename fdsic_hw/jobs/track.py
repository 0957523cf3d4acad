"""Tuning a bench, and then holding its null."""

import math
import time
from collections.abc import Callable
from contextlib import suppress

from fdsic_calibration.metering.reading import Reading
from fdsic_common.errors import HardwareError
from fdsic_common.warnings import warn
from fdsic_hw.files.text import PathLike
from fdsic_hw.jobs.session import BenchOrRig, Progress, Session, loaded, recorded_session
from fdsic_hw.jobs.tune import Tuning, TuningFailed
from fdsic_hw.runs.results import TrackResult
from fdsic_hw.signals import signals_deferred
from fdsic_hw.tuning.tracking import TrackPoint, hold_null
from fdsic_hw.tuning.tuner import LEAST_DB, Tracker, Tuner, is_far_short


def track(
    bench: BenchOrRig = None,
    *,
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

    Raises:
        HardwareError: Also if tracking ends without its null. That error has the `result`.
    """
    source, described = loaded(bench)
    tuning = Tuning(described, "search", calibration)
    with recorded_session(source, "track", tuning.method, out, progress, note) as session:
        tracking = Tracking(session, tuning)
        tracking.tune()
        last_capture = math.inf if captures is None else session.meter.captures + captures
        end_s = math.inf if duration_s is None else time.monotonic() + duration_s

        def is_over(point: TrackPoint) -> bool:
            if on_reading is not None:
                on_reading(point.reading.cancellation_db)
            is_spent = session.meter.captures >= last_capture or time.monotonic() >= end_s
            if is_spent or (until is not None and until()):
                return True
            time.sleep(pause_s := min(interval_s, max(end_s - time.monotonic(), 0)))
            if session.rig.world is not None:
                session.rig.world.wait(pause_s)
            return False

        tracking.hold(is_over)
    return session.recorder.result(TrackResult)


class Tracking:
    """A block of tracking. However it ends, the run gets its result and the board its best codes.

    Attributes:
        held: The latest reading at the codes that stand.
        loss: How the null has been lost at the end, if it has.
    """

    def __init__(self, session: Session, tuning: Tuning, tuner: Tuner | None = None) -> None:
        tuner = tuner or tuning.tuner(session)
        assert isinstance(tuner, Tracker)
        tuner.announce = session.recorder.begin
        self._session, self._tuning, self.tuner = session, tuning, tuner
        self._tuned_db: list[float] = []
        self.loss = ""
        self.held: Reading

    def hold(self, is_over: Callable[[TrackPoint], bool]) -> None:
        """Hold the null that `tune` or `start_at` has set, and fail if it ends lost."""
        with self:
            for point in hold_null(self.tuner, self.held, self.tune):
                self.add(point)
                if is_over(point):
                    break
            self.held = self._session.meter.settle(self.held)
        if self.loss:
            raise TuningFailed(f"tracking has failed: {self.loss}", self.result())

    def __enter__(self) -> "Tracking":
        self._session.recorder.save()
        self._session.recorder.keep_steps = False
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        meter, held, tuned_db = self._session.meter, self.held, self._tuned_db[-1]
        if isinstance(error, TuningFailed):  # a retune, which has left the board elsewhere
            return
        if isinstance(error, KeyboardInterrupt):  # other codes may have been on trial
            with signals_deferred(), suppress(HardwareError):
                meter.apply(held.codes)
        if held.cancellation_db < LEAST_DB or is_far_short(meter, held, self._tuned.apparent_db):
            self.loss = (
                f"the null is lost: it ended at {held.cancellation_db:.1f} dB, after a tune of "
                f"{tuned_db:.1f} dB. The channel has changed, or moves faster than the board "
                "follows. Tune again."
            )
            warn("null_lost", self.loss)
        self._session.recorder.keep(self.result())

    def tune(self) -> Reading:
        try:
            self.start_at(self._tuning.run(self._session, self.tuner))
        except TuningFailed as failed:
            if self._tuned_db:
                failed.args = (f"the null is lost, and {failed}",)
            raise
        return self.held

    def start_at(self, null: Reading) -> None:
        """Begin from a null that the tuner has found."""
        self.held, self._tuned, self._reference = null, null, self._session.meter.reference
        self._tuned_db.append(null.cancellation_db)
        self._session.recorder.begin("tracking")

    def add(self, point: TrackPoint) -> None:
        recorder = self._session.recorder
        recorder.log_tracking(*point)
        if point.action != "undo":
            self.held, self._reference = point.reading, self._session.meter.reference
        moves = recorder.tally.actions
        recorder.progress(
            f"Tracking: {self.held.cancellation_db:.1f} dB; "
            f"moves kept: {moves['step']}, undone: {moves['undo']}"
        )

    def result(self) -> TrackResult:
        return TrackResult(
            **self._session.depth(self.tuner, self.held, self._reference),
            **self._session.recorder.tally.figures(self.held.cancellation_db),
            tuned_db=tuple(self._tuned_db),
        )
