"""Tuning a bench, and then holding its null."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fdsic_calibration.metering.ranging import Blind
from fdsic_calibration.metering.reading import Reading
from fdsic_calibration.sounding.listening import ListeningSounder
from fdsic_calibration.sounding.sounder import Restarted
from fdsic_common.errors import HardwareError, InputError
from fdsic_common.warnings import warn
from fdsic_drivers.worker import DeadlineError
from fdsic_hw.bench.model import Bench
from fdsic_hw.bench.rig import Start
from fdsic_hw.files.text import PathLike
from fdsic_hw.jobs.session import BenchOrRig, Progress, Session, loaded, recorded_session
from fdsic_hw.jobs.set_codes import requested_codes
from fdsic_hw.jobs.tune import Tuning, TuningFailed
from fdsic_hw.runs.folder import ARRAYS_FILE, CALIBRATION_FILE, Run, RunSource, as_damage, load_run
from fdsic_hw.runs.results import TrackResult
from fdsic_hw.signals import signals_deferred
from fdsic_hw.tuning.tracking import TrackPoint, hold_null
from fdsic_hw.tuning.tuner import LEAST_DB, Earlier, Tracker, Tuner, is_far_short

_TAKE_UP_TRIES = 3
_STARTS_DB = (35, 20)  # depths to start a sensor at, where the null is in its noise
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
    if from_run is None:
        tuning, start, earlier = Tuning(described, "search", calibration), None, None
    else:
        tuning, start, earlier = _left_by(load_run(from_run), described, calibration)
    with recorded_session(source, "track", tuning.method, out, progress, note, start) as session:
        tracking = Tracking(session, tuning)
        if start and earlier:
            tracking.take_up(earlier, start.depth_db)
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


def _left_by(run: Run, bench: Bench, calibration: PathLike | None) -> tuple[Tuning, Start, Earlier]:
    """Return what a run left to go on with, or say why it will not serve this bench."""
    codes, spectra = requested_codes(bench, from_run=run), run.finished_spectra()
    if run.result.get("failed") or not run.saved:
        fault = "failed, so it left no null" if run.saved else "was not saved"
        raise InputError(f"{run.folder}: that run {fault}. Tune again.")
    if run.checked_bench.radio.center_hz != bench.radio.center_hz:
        raise InputError(f"{run.folder} was made at another carrier. Tune this bench.")
    by_power = bench.sensor == "detector" or spectra.freq_hz.size == 1
    if not (calibration or bench.layout.is_controls or by_power):
        calibration = run.folder / CALIBRATION_FILE
        if not calibration.is_file():
            raise InputError(f"{run.folder} holds no calibration. Name one with --calibration.")
    tuning = Tuning(bench, "search", calibration, any_waveform=True)
    near = [step for step in run.steps if (step["cancellation_db"] or 0) > _STARTS_DB[-1] - 5]
    louder = (min(near, key=lambda step: abs(step["cancellation_db"] - db)) for db in _STARTS_DB)
    tried = tuple(bench.layout.checked(step["codes"]) for step in louder) if near else ()
    start = Start(codes, run.result["cancellation_db"], louder=tried)
    if tuning.made_on.get("radio", {}).get("driver") == bench.radio.driver:
        start = start._replace(tx_gain_db=tuning.made_on["tx_gain_db"])
    with as_damage(run.folder), np.load(run.folder / ARRAYS_FILE) as arrays:
        steps = [bench.layout.checked(step["codes"]) for step in run.steps]
        return tuning, start, Earlier(codes, spectra.bare, steps, arrays["steps"], spectra.freq_hz)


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
        self._is_blind, self.loss = False, ""
        self.held: Reading

    def hold(self, is_over: Callable[[TrackPoint], bool]) -> None:
        """Hold the null that `tune` or `start_at` has set, and fail if it ends lost."""
        meter = self._session.meter
        with self:
            for point in hold_null(self.tuner, self.held, self.tune):
                self.add(point)
                if is_over(point):
                    break
            with suppress(Blind, Restarted):
                self.held = meter.settle(self.held)
                if self._is_lost() and not meter.is_live:  # so the reference has changed too
                    meter.read_reference()
                    self.held, self._reference = meter.against_parked(meter.settle(self.held))
        if self.loss:
            raise TuningFailed(f"tracking has failed: {self.loss}", self.result())

    def __enter__(self) -> "Tracking":
        meter = self._session.meter
        if isinstance(meter.sounder, ListeningSounder):
            meter.stay_near(self.held.codes, may_wait=False)
        self._first_capture = meter.captures
        self._session.recorder.save()
        self._session.recorder.keep_steps = False
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        meter, held, tuned_db = self._session.meter, self.held, self._tuned_db[-1]
        if isinstance(error, TuningFailed):  # a retune, which has left the board elsewhere
            return
        is_upset = meter.is_live and error is not None and not isinstance(error, DeadlineError)
        if is_upset or isinstance(error, KeyboardInterrupt):  # other codes may have been on trial
            with signals_deferred(), suppress(HardwareError):
                meter.apply(held.codes)
        meter.roam()
        if self._is_lost():
            self.loss = (
                f"the null is lost: it ended at {held.cancellation_db:.1f} dB, after a tune of "
                f"{tuned_db:.1f} dB. The channel has changed, or moves faster than the board "
                "follows. Tune again."
            )
            warn("null_lost", self.loss)
        elif (blind := meter.captures - held.capture) > _LONG_BLIND and self._is_blind:
            unseen = f"nothing could be seen in the last {blind} captures, so the figure is old."
            warn("cannot_see", f"{unseen} Check your program's traffic.")
            self.loss = unseen * (2 * blind > meter.captures - self._first_capture)
        self._session.recorder.keep(self.result())

    def tune(self) -> Reading:
        try:
            self.start_at(self._tuning.run(self._session, self.tuner))
        except TuningFailed as failed:
            if self._tuned_db:
                failed.args = (f"the null is lost, and {failed}",)
            raise
        return self.held

    def take_up(self, earlier: Earlier, depth_db: float) -> None:
        """Go on from a run's null, which was that deep. However this ends, the board is near it."""
        meter = self._session.meter
        if meter.sounder.abilities.phase and earlier.freq_hz.size == 1:
            raise InputError("a detector's run has no phase to go on from. Tune this bench.")
        meter.stay_near(earlier.codes, may_wait=True)
        self._session.recorder.begin("resuming")
        for tries_left in reversed(range(_TAKE_UP_TRIES)):
            try:
                self.start_at(self.tuner.take_up(earlier))
                break
            except BaseException as error:
                if not isinstance(error, DeadlineError):
                    with signals_deferred(), suppress(HardwareError):
                        meter.apply(earlier.codes)
                if not (tries_left and isinstance(error, Restarted)):
                    raise
        self._tuned, self._tuned_db = replace(self.held, apparent_db=depth_db), [depth_db]
        self._tuning.keep_calibration(self._session, self.tuner)
        self._session.recorder.keep(self.result())

    def start_at(self, null: Reading) -> None:
        """Begin from a null that the tuner has found."""
        self.held, self._tuned, self._reference = null, null, self._session.meter.reference
        self._tuned_db.append(null.cancellation_db)
        self._session.recorder.begin("tracking")

    def add(self, point: TrackPoint) -> None:
        recorder = self._session.recorder
        self._is_blind = point.action == "blind"
        if self._is_blind:
            recorder.progress("Tracking: holding the codes, since the channel cannot be seen")
            return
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

    def _is_lost(self) -> bool:
        is_short = is_far_short(self._session.meter, self.held, self._tuned.apparent_db)
        return is_short or self.held.cancellation_db < LEAST_DB
