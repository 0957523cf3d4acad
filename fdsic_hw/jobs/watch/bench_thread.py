"""The thread that owns a watched bench. It measures without pause, and runs the jobs asked for."""

import logging
import threading
import time
import traceback
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from fdsic_calibration.sounding.sounder import NoSignalError
from fdsic_common.errors import FdsicError, HardwareError, InputError, StillTransmittingError
from fdsic_common.warnings import Notices, collecting
from fdsic_drivers.worker import CutOffError
from fdsic_hw.bench.model import Bench
from fdsic_hw.bench.rig import Rig, connect_bench
from fdsic_hw.jobs.measure import measure
from fdsic_hw.jobs.off import off
from fdsic_hw.jobs.track import track
from fdsic_hw.jobs.tune import TuningFailed, tune
from fdsic_hw.jobs.watch.live_rig import LiveReading, LiveRig, Memory
from fdsic_hw.jobs.watch.panel import HistoryPoint, Job, Panel
from fdsic_hw.runs.folder import CALIBRATION_FILE
from fdsic_hw.signals import signals_deferred, signals_raise

_log = logging.getLogger(__name__)

PERIOD_S = 1 / 12
"""The least time between readings, unless a job runs. A change by hand is measured at once."""
_HISTORY = 720  # readings: a minute at full pace
_SILENCED = "The radio is silent now. The board was not reached, so a PA on it may be enabled."
_NANOVNA = "A NanoVNA cannot turn its source off. Switch it off before you open the RF path."


class Stopped(KeyboardInterrupt):
    """A job ends at this as it does at Ctrl-C."""

    def __init__(self) -> None:
        super().__init__("the transmitter was switched off")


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
                    raise HardwareError(thread.alarm)


class _BenchThread(threading.Thread):
    """`alarm` says why the transmitter may still be on, until the bench is reached again."""

    def __init__(self, panel: Panel, out: Path, period_s: float) -> None:
        super().__init__(name="the watched bench", daemon=True)
        self._panel, self._out, self._period_s = panel, out, period_s
        self._memory = Memory()
        self._history: deque[HistoryPoint] = deque(maxlen=_HISTORY)
        self._notices, self._shown_s = Notices(), 0.0
        self._rig: Rig | None = None
        self._calibration: Path | None = None
        self.alarm = ""
        panel.cut_off = self._start_cutting_off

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

        def is_wanted() -> bool:
            return panel.is_switched_on and panel.viewers > 0

        while True:
            with panel.changed:
                panel.changed.wait_for(
                    lambda: panel.is_closed or panel.is_off_pending or is_wanted()
                )
                if panel.is_closed:
                    return False
                panel.is_off_pending = False
                if is_wanted():
                    panel.is_stopping = False
                    panel.update(activity="starting", transmitter="on", problem="", warnings=())
                    return True
            if self.alarm:
                self._silence_again()

    def _silence_again(self) -> None:
        """Do as `fdsic off` does, since the cable may be back in."""
        try:
            off(self._panel.bench)
        except Exception as error:
            self._show_stopped(f"{_explained(error)}\n\nEarlier: {self.alarm}")
        else:
            self.alarm = ""
            self._show_stopped(_SILENCED)

    def _serve(self, rig: Rig) -> None:
        """Run an open bench. Only an exception ends this."""
        try:
            self._rig, self.alarm = rig, ""
            self._publish()
            live = LiveRig(rig, self._memory)
            live.read(rig.bench.layout.parked)
            self._history.clear()
            self._publish(activity="watching")
            opening = tuple(self._notices)
            job = self._follow_hand(live)
            while True:
                with collecting(opening) as self._notices:  # a job's warnings replace the last's
                    self._do_job(live, job)
                    job = self._follow_hand(live)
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
        if problem := "\n".join(filter(None, (problem, self.alarm))):
            _log.warning("%s", problem, extra={"kind": "bench_fault"})
        with panel.changed:
            panel.is_switched_on &= not problem
            self._show_stopped(problem)

    def _show_stopped(self, problem: str = "") -> None:
        caveat = _NANOVNA * (self._panel.bench.radio.driver == "nanovna")
        transmitter = "unknown" if self.alarm or caveat else "off"
        problem = f"{problem}\n{caveat}".strip()
        self._panel.update(activity="off", job=None, transmitter=transmitter, problem=problem)

    def _start_cutting_off(self) -> None:
        """This thread may be computing, or waiting for a slow capture, so another cuts the RF."""
        if (rig := self._rig) is not None:
            threading.Thread(target=self._cut_off, args=(rig,), daemon=True).start()

    def _cut_off(self, rig: Rig) -> None:
        with suppress(HardwareError):  # closing the bench tries again, and reports a failure
            rig.cut_off()
            with self._panel.changed:
                if self._rig is rig:
                    self._show_stopped()

    def _publish(self, **changes: Any) -> None:
        with self._panel.changed:
            if self._panel.is_stopping:
                raise Stopped
            self._panel.update(**changes)

    def _show(self, reading: LiveReading) -> None:
        """Publish a reading, and wait until the next is due."""
        panel, now_s, job = self._panel, time.monotonic(), self._panel.status.job
        self._history.append(
            HistoryPoint(now_s, reading.cancellation_db, reading.isolation_gained_db)
        )
        self._publish(reading=reading, history=tuple(self._history), warnings=tuple(self._notices))

        def is_urgent() -> bool:
            turned = panel.status.activity == "watching" and panel.status.codes != reading.codes
            return panel.is_stopping or turned or panel.status.job != job

        with panel.changed:
            panel.changed.wait_for(is_urgent, self._shown_s + self._pace_s() - now_s)
        self._shown_s = time.monotonic()

    def _pace_s(self) -> float:
        """A real room moves, so its jobs never wait. The simulator's would be too quick to see."""
        if self._panel.status.job is None:
            return self._period_s
        return min(self._period_s, PERIOD_S) if self._panel.bench.simulated else 0.0

    def _follow_hand(self, live: LiveRig) -> Job:
        """Measure at the panel's codes until a job is asked for."""
        while (status := self._panel.status).job is None:
            self._show(live.read(status.codes))
        return status.job

    def _do_job(self, live: LiveRig, job: Job) -> None:
        problem = ""
        try:
            if job == "track":
                self._track(live)
                return  # the request that ended it has set the status
            if job == "tune":
                self._tune(live)
            else:
                self._save(live)
        except TuningFailed as failed:  # which may yet be mended by hand
            self._publish(codes=live.codes)
            problem = _explained(failed)
        except (InputError, OSError) as error:  # such as a full disk, which leaves the bench sound
            problem = _explained(error)
        self._publish(activity="watching", job=None, problem=problem)

    def _lent(self, live: LiveRig) -> Rig:
        return replace(live.lend(self._show), warnings=tuple(self._notices))

    def _tune(self, live: LiveRig) -> None:
        result = tune(self._lent(live), out=self._out)
        assert result.run_dir is not None
        self._publish(codes=result.codes, run_dir=result.run_dir)
        live.note_tune(result)
        if (file := result.run_dir / CALIBRATION_FILE).is_file():
            self._calibration = file

    def _track(self, live: LiveRig) -> None:
        panel, has_begun = self._panel, False
        if not panel.bench.layout.is_controls and not (
            self._calibration and self._calibration.is_file()
        ):
            self._tune(live)
        rig = self._lent(live)

        def is_called_off() -> bool:
            nonlocal has_begun
            with panel.changed:
                if has_begun and panel.status.activity != "tracking":
                    return True
                self._publish(activity="tracking", codes=rig.board.codes)
                has_begun = True
                return False

        result = track(rig, calibration=self._calibration, out=self._out, until=is_called_off)
        self._publish(run_dir=result.run_dir)

    def _save(self, live: LiveRig) -> None:
        result = measure(self._lent(live), self._panel.status.codes, out=self._out)
        self._publish(run_dir=result.run_dir)


def _explained(error: BaseException) -> str:
    message = str(error)
    if not isinstance(error, FdsicError | OSError | Stopped):
        traceback.print_exception(error)
        message = f"{type(error).__name__}: {error}. That is a bug in fdsic; see the terminal."
    return "\n".join([message, *getattr(error, "__notes__", [])])
