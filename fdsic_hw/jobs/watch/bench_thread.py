"""The thread that owns a watched bench. It measures without pause, and runs the jobs asked for."""

import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from fdsic_calibration.sounding.sounder import NoSignalError
from fdsic_common.errors import FdsicError, HardwareError, InputError, StillTransmittingError
from fdsic_common.warnings import Notices, collecting, warn
from fdsic_drivers.interfaces import Codes
from fdsic_drivers.worker import CutOffError
from fdsic_hw.bench.loading import owns_transmitter
from fdsic_hw.bench.model import Bench
from fdsic_hw.bench.rig import Rig, connect_bench
from fdsic_hw.jobs.measure import measure
from fdsic_hw.jobs.off import off
from fdsic_hw.jobs.session import recorded_session
from fdsic_hw.jobs.track import Tracking
from fdsic_hw.jobs.tune import Tuning, TuningFailed
from fdsic_hw.jobs.watch.live_rig import LiveReading, LiveRig, Memory
from fdsic_hw.jobs.watch.panel import Activity, Panel
from fdsic_hw.signals import signals_deferred, signals_raise

PERIOD_S = 1 / 12
"""The least time between readings, unless a job runs. A change by hand is measured at once."""
_HISTORY = 720  # readings: a minute at full pace
_NO_READING: dict[str, Any] = {"reading": None, "history": ()}
_NANOVNA = "A NanoVNA cannot turn its source off."
_NOT_OURS = "fdsic does not own this transmitter, and cannot switch it off."


class Stopped(KeyboardInterrupt):
    """A job ends at this as it does at Ctrl-C."""


@contextmanager
def watching(bench: Bench, out: Path, period_s: float = PERIOD_S) -> Iterator[Panel]:
    """Watch a bench until the block ends. The transmitter is then off, and the codes stay.

    Args:
        out: Where the jobs make their run folders.
    """
    panel = Panel(bench)
    thread = _BenchThread(panel, out, period_s)
    thread.start()
    with signals_raise(may_suspend=bench.simulated):
        try:
            yield panel
        finally:
            with signals_deferred():
                panel.close()
                thread.join()
                if thread.alarm:
                    raise StillTransmittingError(thread.alarm)


class _BenchThread(threading.Thread):
    """`alarm` says why the transmitter may still be on, until the bench is reached again."""

    def __init__(self, panel: Panel, out: Path, period_s: float) -> None:
        super().__init__(name="the watched bench", daemon=True)
        self._panel, self._out, self._period_s = panel, out, period_s
        self._memory, self._notices, self._shown_s = Memory(), Notices(), 0.0
        self._rig: Rig | None = None
        self.alarm, self._is_ours = "", owns_transmitter(panel.bench)
        # This thread may be computing, or waiting for a slow capture, so another cuts the RF.
        panel.cut_off = lambda: threading.Thread(target=self._cut_off, daemon=True).start()

    def run(self) -> None:
        with threadpool_limits(1):
            while self._await_start():
                try:
                    with collecting() as self._notices, connect_bench(self._panel.bench) as rig:
                        self._serve(rig)
                except BaseException as error:
                    self._note_end(error)

    def _await_start(self) -> bool:
        panel = self._panel
        while True:
            with panel.changed:
                if panel.is_closed:
                    return False
                is_off_pending, panel.is_off_pending = panel.is_off_pending, False
                if not is_off_pending:
                    if panel.is_switched_on and panel.viewers:
                        panel.is_stopping = False
                        panel.update(activity="starting", problem="", warnings=(), **_NO_READING)
                        return True
                    panel.changed.wait()
                    continue
            try:
                if self.alarm:
                    off(panel.bench)  # the cable may be back in
                self.alarm = ""
            except Exception as error:
                self.alarm = _explained(error)
            self._show_stopped(self.alarm)

    def _serve(self, rig: Rig) -> None:
        """Run an open bench. Only an exception ends this."""
        try:
            self._rig, self.alarm = rig, ""
            self._is_ours = rig.sounder.abilities.own_signal
            self._publish()
            live = LiveRig(rig, self._memory)
            self._show(live.read(self._panel.status.codes))
            self._publish(activity="watching")
            opening = tuple(self._notices)
            self._follow_hand(live)
            while True:
                with collecting(opening) as self._notices:  # a job's warnings replace the last's
                    self._do_job(live)
                    self._follow_hand(live)
        except (Stopped, CutOffError, NoSignalError):
            with suppress(HardwareError):  # closing the bench tries again, and reports a failure
                rig.cut_off()
                rig.board.apply(self._panel.status.codes)  # it may be parked, or in a job's hands
            raise
        finally:
            self._rig = None

    def _note_end(self, error: BaseException) -> None:
        panel, problem = self._panel, ""
        if isinstance(error, StillTransmittingError):
            self.alarm = _explained(error)
        elif not panel.is_stopping:
            problem = _explained(error)
        with panel.changed:
            if problem := "\n".join(filter(None, (problem, self.alarm))):
                warn("bench_fault", problem)
                panel.is_switched_on = False
                panel.update(**_NO_READING)  # the last captures may have been of the fault
            self._show_stopped(problem)

    def _show_stopped(self, problem: str = "") -> None:
        caveat = _NANOVNA * (self._panel.bench.radio.driver == "nanovna")
        caveat += _NOT_OURS * (not self._is_ours)
        activity = "unconfirmed" if self.alarm or caveat else "off"
        self._panel.update(activity=activity, problem=problem or caveat)

    def _cut_off(self) -> None:
        with suppress(HardwareError):  # closing the bench tries again, and reports a failure
            if (rig := self._rig) and self._panel.is_stopping:
                rig.cut_off()
                with self._panel.changed:
                    if self._rig is rig:
                        self._show_stopped()

    def _publish(self, during: Activity | None = None, **changes: Any) -> bool:
        """Change the status, unless a request has ended that activity. Say whether it changed."""
        with self._panel.changed:
            if self._panel.is_stopping:
                raise Stopped("the transmitter was switched off")
            if is_current := during in (None, self._panel.status.activity):
                self._panel.update(**changes)
            return is_current

    def _show(self, reading: LiveReading) -> None:
        """Publish a reading, and wait until the next is due."""
        panel, now_s, shown = self._panel, time.monotonic(), self._panel.status
        point = now_s, reading.cancellation_db, reading.isolation_gained_db
        history = (*shown.history[1 - _HISTORY :], point)
        self._publish(reading=reading, history=history, warnings=tuple(self._notices))
        pace_s = self._period_s
        if shown.activity != "watching":  # a real room moves, so only a simulated job may wait
            pace_s = min(pace_s, PERIOD_S) * panel.bench.simulated

        def is_urgent() -> bool:
            turned = shown.activity == "watching" and panel.status.codes != reading.codes
            return turned or panel.status.activity != shown.activity

        with panel.changed:
            panel.changed.wait_for(is_urgent, self._shown_s + pace_s - now_s)
        self._shown_s = time.monotonic()

    def _follow_hand(self, live: LiveRig) -> None:
        """Measure at the panel's codes until a job is asked for."""
        while self._publish("watching"):
            self._show(live.read(self._panel.status.codes))

    def _do_job(self, live: LiveRig) -> None:
        status, then = self._panel.status, "watching"
        job, codes = status.activity, status.codes
        if job == "tracking" and not live.tuned and self._publish(job, activity="tuning"):
            job, then = "tuning", "tracking"
        if job == "watching" or not self._publish(job, outcome="done", run_dir=None):
            return  # it was called off before it began
        try:
            self._publish(run_dir=self._run(live, job, codes))
            if job == "tracking":
                return  # the request that ended it has set the activity
            codes = live.rig.board.codes or codes
        except BaseException as error:
            outcome = "interrupted" if isinstance(error, Stopped | CutOffError) else "failed"
            self._panel.update(outcome=outcome, run_dir=getattr(error, "run_dir", None))
            if isinstance(error, TuningFailed):  # the board may yet be mended by hand
                live.memory.tuned, codes = None, live.rig.board.codes or codes
            elif not isinstance(error, InputError | OSError):  # a full disk leaves the bench sound
                raise
            self._publish(problem=_explained(error))
            then = "watching"
        self._publish(job, activity=then, codes=codes)

    def _run(self, live: LiveRig, job: Activity, codes: Codes) -> Path | None:
        """Run a job to its end, and return its folder."""
        tuned = live.tuned if job == "tracking" else None
        if job == "tuning":
            live.memory.tuned = None
            live.restart()
        rig = replace(live.lend(self._show, tuned), warnings=tuple(self._notices))
        if job == "saving":
            return measure(rig, codes, out=self._out).run_dir
        tuning = Tuning(rig.bench, "search", None)
        with recorded_session(rig, "track" if tuned else "tune", "search", self._out, None) as run:
            if tuned:
                tracking = Tracking(run, tuning, tuned.tuner)
                tracking.start_at(tuned.null)
                tracking.hold(lambda _: not self._publish(job, codes=tracking.held.codes))
                live.keep(tuned.tuner, tracking.held)
            else:
                tuner = tuning.tuner(run)
                live.keep(tuner, tuning.run(run, tuner))
        return run.recorder.folder


def _explained(error: BaseException) -> str:
    message = str(error)
    if not isinstance(error, FdsicError | OSError | Stopped):
        traceback.print_exception(error)
        message = f"{type(error).__name__}: {error}. That is a bug in fdsic; see the terminal."
    return "\n".join([message, *getattr(error, "__notes__", [])])
