"""Tuning a bench, and then holding its null."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from fdsic_calibration.metering.ranging import Blind
from fdsic_calibration.metering.reading import Reading
from fdsic_calibration.sounding.listening import ListeningSounder
from fdsic_calibration.sounding.sounder import Restarted
from fdsic_common.warnings import warn
from fdsic_hw.files.text import PathLike
from fdsic_hw.jobs.resume import Resuming
from fdsic_hw.jobs.session import BenchOrRig, Progress, Session, loaded, recorded_session
from fdsic_hw.jobs.tune import Tuning, TuningFailed
from fdsic_hw.runs.folder import RunSource, load_run
from fdsic_hw.runs.results import TrackResult
from fdsic_hw.tuning.tracking import TrackPoint, hold_null
from fdsic_hw.tuning.tuner import LEAST_DB, Tracker, Tuner, is_far_short

_LONG_BLIND = 12  # captures. Bursty traffic leaves shorter gaps


def track(
    bench: BenchOrRig = None,
    *,
    calibration: PathLike | None = None,
    from_run: RunSource = None,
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
        from_run: A run to go on from, with its codes, calibration and reference. There is then no
            tune, and the board is never parked. It may have been made with another `[radio]`.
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
    resuming = None if from_run is None else Resuming(load_run(from_run), described, calibration)
    tuning = resuming or Tuning(described, "search", calibration)
    start = resuming.start if resuming else None
    with recorded_session(source, "track", tuning.method, out, progress, note, start) as session:
        tracking = Tracking(session, tuning)
        if resuming:
            tracking.take_up(resuming)
        else:
            tracking.tune()
        last_capture = math.inf if captures is None else session.meter.captures + captures
        end_s = math.inf if duration_s is None else time.monotonic() + duration_s

        def is_over(point: TrackPoint) -> bool:
            if on_reading is not None and point.action != "blind":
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
    """

    def __init__(self, session: Session, tuning: Tuning, tuner: Tuner | None = None) -> None:
        tuner = tuner or tuning.tuner(session)
        assert isinstance(tuner, Tracker)
        tuner.announce = session.recorder.begin
        self._session, self._tuning, self._tuner = session, tuning, tuner
        self._tuned_db: list[float] = []
        self._is_blind = False
        self.held: Reading

    def tune(self) -> Reading:
        try:
            self.start_at(self._tuning.run(self._session, self._tuner))
        except TuningFailed as failed:
            if self._tuned_db:
                failed.args = (f"the null is lost, and {failed}",)
            raise
        return self.held

    def take_up(self, run: Resuming) -> None:
        """Go on from a run's null, and hold it to the depth that the run had."""
        self.start_at(run.take_up(self._session, self._tuner))
        self._promised_db = self._tuned_db[0] = run.start.depth_db
        self._log_trial(self.held)
        self._session.recorder.keep(self._result())

    def start_at(self, null: Reading) -> None:
        """Begin from a null that the tuner has found."""
        self.held, self._reference = null, self._session.meter.reference
        self._promised_db = null.apparent_db
        self._tuned_db.append(null.cancellation_db)
        self._session.recorder.begin("tracking")

    def hold(self, is_over: Callable[[TrackPoint], bool]) -> None:
        """Hold the null that has been set, and fail if it ends lost."""
        meter, recorder = self._session.meter, self._session.recorder
        if isinstance(meter.sounder, ListeningSounder):
            meter.stay_near(self.held.codes, may_wait=False)
        first_capture, meter.loudest = meter.captures, None
        recorder.save()
        recorder.keep_steps = False
        try:
            for point in hold_null(self._tuner, self.held, self.tune):
                self._add(point)
                if is_over(point):
                    break
            with suppress(Blind, Restarted):
                self.held = meter.settle(self.held)
                if self._is_lost() and not meter.is_live:  # so the reference has changed too
                    meter.read_reference()
                    self.held, self._reference = meter.against_parked(meter.settle(self.held))
        except TuningFailed:  # a retune, which has its own result and has left the board elsewhere
            raise
        except BaseException as error:
            if meter.is_live or isinstance(error, KeyboardInterrupt):
                self._session.fall_back(self.held.codes, error)
            self._end(first_capture)
            raise
        if loss := self._end(first_capture):
            raise TuningFailed(f"tracking has failed: {loss}", self._result())

    def _end(self, first_capture: int) -> str:
        """Keep the result. Return how the null has been lost, if it has."""
        meter, held, loss = self._session.meter, self.held, ""
        meter.roam()
        if self._is_lost():
            loss = (
                f"the null is lost: it ended at {held.cancellation_db:.1f} dB, after a tune of "
                f"{self._tuned_db[-1]:.1f} dB. The channel has changed, or moves faster than the "
                "board follows. Tune again."
            )
            warn("null_lost", loss)
        elif (blind := meter.captures - held.capture) > _LONG_BLIND and self._is_blind:
            unseen = f"nothing could be seen in the last {blind} captures, so the figure is old."
            warn("cannot_see", f"{unseen} Check your program's traffic.")
            loss = unseen * (2 * blind > meter.captures - first_capture)
        self._session.recorder.keep(self._result())
        return loss

    def _add(self, point: TrackPoint) -> None:
        recorder = self._session.recorder
        self._is_blind = point.action == "blind"
        if self._is_blind:
            recorder.progress("Tracking: holding the codes, since the channel cannot be seen")
            return
        self._log_trial(point.reading)
        recorder.log_tracking(*point)
        if point.action != "undo":
            self.held, self._reference = point.reading, self._session.meter.reference
        moves = recorder.tally.actions
        recorder.progress(
            f"Tracking: {self.held.cancellation_db:.1f} dB; "
            f"moves kept: {moves['step']}, undone: {moves['undo']}"
        )

    def _log_trial(self, reading: Reading) -> None:
        """Log the loudest move that led up to a reading, since the user's traffic suffered it."""
        meter = self._session.meter
        trial, meter.loudest = meter.loudest, None
        if trial and trial.codes != reading.codes:
            depth_db = meter.against_parked(trial)[0].cancellation_db + meter.parked_db
            self._session.recorder.log_tracking(replace(trial, cancellation_db=depth_db), "trial")

    def _result(self) -> TrackResult:
        return TrackResult(
            **self._session.depth(self._tuner, self.held, self._reference),
            **self._session.recorder.tally.figures(self.held.cancellation_db),
            tuned_db=tuple(self._tuned_db),
        )

    def _is_lost(self) -> bool:
        is_short = is_far_short(self._session.meter, self.held, self._promised_db)
        return is_short or self.held.cancellation_db < LEAST_DB
