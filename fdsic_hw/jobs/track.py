"""Tuning a bench, and then holding its null."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fdsic_calibration.estimation.estimator import Reading
from fdsic_common.errors import HardwareError
from fdsic_common.warnings import warn
from fdsic_drivers.interfaces import Codes
from fdsic_hw.files.text import PathLike
from fdsic_hw.jobs.calibrate import calibration_for
from fdsic_hw.jobs.failed_tunes import POOR_DB, TuningFailed
from fdsic_hw.jobs.result import BenchResult
from fdsic_hw.jobs.session import BenchOrRig, Progress, Session, bench_of, loaded, recorded_session
from fdsic_hw.jobs.tune import draw_spectrum, tune_session
from fdsic_hw.jobs.tuned import Tuned
from fdsic_hw.runs.folder import TRACK_PICTURE, load_run
from fdsic_hw.runs.recorder import plain
from fdsic_hw.signals import signals_deferred
from fdsic_hw.wording import BARE_CHANNEL

_LOST_DB = 6.0  # more than a held null wanders
_MOST_DRAWN = 100_000  # readings. A longer log is left to `fdsic report`, so that Ctrl-C is quick


@dataclass(frozen=True, repr=False)
class TrackResult(BenchResult):
    """The outcome of tracking.

    Attributes:
        cancellation_db: The last measurement at `codes`, which the board holds.
        noise_limited: As in a TuneResult, for that measurement.
        median_db, worst_db: Over every reading while tracking, failed steps included.
        steps, undone, jumps: Moves that stayed, moves taken back, and sudden changes.
    """

    codes: Codes
    cancellation_db: float
    noise_limited: bool
    median_db: float
    worst_db: float
    steps: int
    undone: int
    jumps: int
    captures: int
    dead_taps: tuple[int, ...]
    run_dir: Path | None
    reference: str = BARE_CHANNEL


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
    """
    bench = loaded(bench)
    stored = None if calibration is None else calibration_for(bench_of(bench), calibration)
    tally = None
    try:
        with recorded_session(bench, "track", "search", out, progress, note) as session:
            tally = _Tally(session, tune_session(session, "search", stored))
            recorder, sounder = session.recorder, session.rig.sounder
            recorder.save("running")
            draw_spectrum(session)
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
    except TuningFailed as failed:
        failed.result = session.stamped(failed.result)
        draw_spectrum(session)
        raise
    except KeyboardInterrupt as interruption:
        if tally is not None:
            interruption.result = tally.result()  # type: ignore[attr-defined]
            tally.draw()
        raise
    tally.draw()
    return tally.result()


class _Tally:
    """Counts readings by their depth to 0.1 dB, so that hours of them take no more memory."""

    def __init__(self, session: Session, tuned: Tuned) -> None:
        self.tuned, self._session, self._held = tuned, session, tuned.final
        self._depths_db: Counter[float] = Counter()
        self._actions: Counter[str] = Counter()

    def add(self, reading: Reading, action: str) -> None:
        self._session.recorder.log_tracking(reading, action)
        self._depths_db[round(reading.cancellation_db, 1)] += 1
        self._actions[action] += 1
        if reading.codes == self._session.rig.board.codes:
            self._held = reading

    @contextmanager
    def ending_at_held_codes(self) -> Iterator[None]:
        """Take back the codes that were on trial when a signal came."""
        try:
            yield
        except KeyboardInterrupt:
            with signals_deferred(), suppress(HardwareError):
                self._session.rig.board.apply(self._held.codes)
            raise
        finally:
            self._warn_if_lost()

    def _warn_if_lost(self) -> None:
        tuned_db, held_db = self.tuned.final.cancellation_db, self._held.cancellation_db
        if held_db < min(tuned_db - _LOST_DB, POOR_DB):
            warn(
                "null_lost",
                f"tracking ended at {held_db:.1f} dB, after a tune of {tuned_db:.1f} dB. The "
                "channel has changed, or moves faster than the board follows. Tune again.",
            )

    def draw(self) -> None:
        """Put a picture of the log in the run folder. Call it once the transmitter is off."""
        folder = self._session.recorder.folder
        if folder is not None and 0 < self._actions.total() <= _MOST_DRAWN:
            load_run(folder).plot("tracking").save(folder / TRACK_PICTURE)

    def __str__(self) -> str:
        moves = f"moves kept: {self._actions['step']}, undone: {self._actions['undo']}"
        return f"{self._held.cancellation_db:.1f} dB; {moves}"

    def result(self) -> TrackResult:
        session, held = self._session, self._held
        tallied = self._depths_db or {round(held.cancellation_db, 1): 1}
        depths_db, counts = zip(*sorted(tallied.items()), strict=True)
        result = session.stamped(
            TrackResult(
                codes=held.codes,
                cancellation_db=held.cancellation_db,
                noise_limited=held.is_bound,
                median_db=depths_db[np.searchsorted(np.cumsum(counts), sum(counts) / 2)],
                worst_db=depths_db[0],
                steps=self._actions["step"],
                undone=self._actions["undo"],
                jumps=self._actions["jump"],
                captures=session.rig.sounder.captures,
                dead_taps=self.tuned.dead_taps(),
                run_dir=session.recorder.folder,
                reference=self.tuned.result.reference,
            )
        )
        # The folder keeps the tune that tracking began with. The result's arrays are the latest.
        run = result.run
        latest = replace(result.spectra, residual=held.sounding.response, noise=held.sounding.noise)
        figures = {
            key: getattr(result, key) for key in ("codes", "cancellation_db", "noise_limited")
        }
        return result.with_run(replace(run, spectra=latest, result=run.result | plain(figures)))
