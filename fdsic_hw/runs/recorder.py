"""Writing a run folder as the run goes, and however it ends."""

import json
import platform
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime
from importlib.metadata import version
from itertools import count
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from fdsic_calibration.metering.reading import Reading
from fdsic_common.arrays import Complex, Real
from fdsic_common.errors import HardwareError, InputError
from fdsic_common.warnings import Notice, collecting
from fdsic_common.wording import plain, sentence
from fdsic_drivers.worker import CutOffError
from fdsic_hw.bench.loading import bench_tables
from fdsic_hw.bench.model import Bench
from fdsic_hw.files.storage import write_atomically, writing
from fdsic_hw.files.text import PathLike
from fdsic_hw.files.touchstone import save_s21
from fdsic_hw.runs.folder import (
    ARRAYS_FILE,
    BARE_FILE,
    FORMAT,
    SUMMARY_FILE,
    TRACK_FILE,
    VERSION,
    Run,
    Tally,
    run_from,
    write_arrays,
)
from fdsic_hw.runs.results import BenchResult, Depth, Result
from fdsic_hw.signals import signals_deferred

_MOST_DRAWN = 100_000  # readings. A longer log is left to `fdsic report`, so that Ctrl-C is quick
_RESERVE_BYTES = 4096  # kept free in a running summary: room for a result and an error

Kind = TypeVar("Kind", bound=Result)


class Recorder:
    """Collects a run's steps and its result, and keeps them in `folder`, if there is one.

    Attributes:
        stage: What the run is doing, for the steps and the progress line.
        keep_steps: Whether readings are collected. Tracking logs its own, and stays flat in memory.
        freq_hz: Those of the readings' responses.
        warnings: Every warning of the job so far.
    """

    def __init__(
        self,
        folder: Path | None,
        about: dict[str, Any],
        progress: Callable[[str], None],
        warnings: Iterable[Notice],
    ) -> None:
        self.folder, self.progress, self.warnings = folder, progress, warnings
        self.stage, self.keep_steps, self.tally = "connecting", True, Tally()
        self.freq_hz: Real = np.zeros(0)
        self._summary, self._start_s = about, time.monotonic()
        self._steps: dict[int, dict[str, Any]] = {}
        self._responses: dict[int, Complex] = {}
        self._result: Result | None = None
        self._unwritten: dict[str, Callable[[Path], object]] = {}

    def begin(self, stage: str) -> None:
        self.stage = stage
        self.progress(stage.capitalize())

    def note(self, reading: Reading) -> None:
        """Keep a reading as a step. A capture that is given again replaces itself."""
        if self.keep_steps:
            if reading.response is not None:
                self._responses[reading.capture] = reading.response.astype(np.complex64)
            self._steps[reading.capture] = {
                "capture": reading.capture,
                "stage": self.stage,
                "codes": reading.codes,
                "cancellation_db": round(reading.cancellation_db, 3),
            }
        if self.stage != "tracking":
            depth = f", {reading.cancellation_db:.1f} dB" * (self.stage == "tuning")
            self.progress(f"{self.stage.capitalize()}: capture {reading.capture}{depth}")

    def drop_depths(self, from_capture: int) -> None:
        """Take back the depths of the steps from that capture on: a lost signal is no null."""
        for capture, step in self._steps.items():
            if capture >= from_capture:
                step["cancellation_db"] = None

    def log_tracking(self, reading: Reading, action: str) -> None:
        """Add a reading to the tracking log and to `tally`."""
        line = {
            "time_s": round(time.monotonic() - self._start_s, 3),
            "capture": reading.capture,
            "codes": reading.codes,
            "cancellation_db": round(reading.cancellation_db, 2),
            "action": action,
        }
        self.tally.add(line)
        if self.folder is not None:
            with writing(file := self.folder / TRACK_FILE), file.open("a") as log:
                log.write(json.dumps(line) + "\n")

    def keep(self, result: Result) -> None:
        """Make this the run's result, in place of any earlier one."""
        self._result = result

    def attach(self, name: str, write: Callable[[Path], object]) -> None:
        """Have a file written at the next save, so that a full disk cannot cost the result."""
        self._unwritten[name] = write

    def result(self, kind: type[Kind]) -> Kind:
        """Return the result with all that the run adds to it. Call it after `recording` ends."""
        result, run = self._stamped(), self._run()
        assert isinstance(result, kind)
        return replace(result, run=run)

    def save(self, status: str = "running") -> None:
        """Write all that is known. The summary goes last, so it never promises a missing file."""
        self._summary["status"] = status
        with signals_deferred():
            self._write_files()
            self._write_summary()

    def _write_files(self) -> None:
        arrays = self._result.arrays if self._result else None
        if arrays:
            self.attach(BARE_FILE, lambda file: _write_touchstone(file, self._run()))
        if self._responses or arrays or isinstance(self._result, Depth):
            steps = {"freq_hz": self.freq_hz, "steps": np.array([*self._responses.values()])}
            self.attach(ARRAYS_FILE, lambda file: write_arrays(file, steps, arrays))
        while self.folder and self._unwritten:
            name, write = self._unwritten.popitem()
            with writing(self.folder / name):
                write(self.folder / name)

    def _write_summary(self) -> None:
        if self.folder is None:
            return
        file, content = self.folder / SUMMARY_FILE, self._content()
        reserve = " " * _RESERVE_BYTES * (content["status"] == "running")
        try:
            write_atomically(file, f"{json.dumps(content, indent=1)}{reserve}\n")
        except InputError:
            if content["error"] is None:
                raise
            # On a full disk, write over the last summary. The steps go if they do not fit its room.
            with suppress(OSError), file.open("r+") as stream:
                fits = len(text := json.dumps(content)) <= file.stat().st_size
                stream.write(text if fits else json.dumps(content | {"steps": []}))
                stream.truncate()

    def _draw(self) -> None:
        """Put the result's pictures in the folder. That is slow, so it waits for the run's end."""
        if self.folder is None or not isinstance(self._result, Depth):
            return
        has_log = 0 < self.tally.actions.total() <= _MOST_DRAWN
        has_band = (arrays := self._result.arrays) and arrays.freq_hz.size > 1
        pictures = {"spectrum": "spectrum.png"} if has_band else {}
        for figure, name in (pictures | ({"tracking": "track.png"} if has_log else {})).items():
            from fdsic_hw.runs.figures import run_figure

            with writing(self.folder / name):
                run = self._run().with_log() if figure == "tracking" else self._run()
                run_figure(run, figure).save(self.folder / name)

    def _fail(self, error: BaseException) -> None:
        """Store why the run ended, and give the error the result so far."""
        if isinstance(verdict := getattr(error, "result", None), BenchResult):
            self.keep(replace(verdict, failed=isinstance(error, HardwareError)))
        status = "interrupted" if isinstance(error, KeyboardInterrupt | CutOffError) else "failed"
        cause = "the memory ran out" if isinstance(error, MemoryError) else str(error) or status
        cause = "\n".join([cause, *getattr(error, "__notes__", [])])
        self._summary |= {"status": status, "error": cause}
        with signals_deferred():
            try:
                self._write_files()
            except InputError as unwritten:
                if not isinstance(error, InputError):  # which has said as much
                    error.add_note(sentence(str(unwritten)))
            self._write_summary()
        with suppress(InputError):
            self._draw()
        error.run_dir = self.folder  # type: ignore[attr-defined]
        if self._result is not None:
            error.result = self.result(Result)  # type: ignore[attr-defined]
        elif self.folder is not None:
            error.add_note(f"The run so far is in {self.folder}")

    def _stamped(self) -> Result | None:
        result = self._result and replace(self._result, warnings=tuple(self.warnings))
        if isinstance(result, BenchResult):
            return replace(result, simulated=self._summary["simulated"], run_dir=self.folder)
        return result

    def _content(self) -> dict[str, Any]:
        result = self._stamped()
        content = self._summary | {
            "warnings": [*self.warnings],
            "result": result.figures() if result else {},
            "steps": [*self._steps.values()],
        }
        return dict(plain(content))

    def _run(self) -> Run:
        run = run_from(self.folder or Path("unsaved run"), self._content())
        arrays = self._result.arrays if self._result else None
        return replace(run, spectra=arrays, saved=self.folder is not None)


@contextmanager
def recording(
    bench: Bench,
    command: str,
    method: str,
    out: PathLike | None = None,
    progress: Callable[[str], None] | None = None,
    note: str | None = None,
    warnings: Iterable[Notice] = (),
) -> Iterator[Recorder]:
    """Collect a job's warnings after `warnings`, and write its run under `out`, however it ends.

    An error leaves the block with the kept result as its `result`. A HardwareError that comes with
    a `result` of its own is a verdict on the board: that result is kept, and marked `failed`.
    """
    versions = {name: version(name) for name in ("fdsic-hw", "numpy", "scipy")}
    about = {
        "format": FORMAT,
        "version": VERSION,
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": {"python": platform.python_version(), **versions},
        "status": "running",
        "error": None,
        "command": command,
        "method": method,
        "note": note,
        "simulated": bench.simulated,
        "seed": bench.sim.seed if bench.simulated else None,
        "bench": bench_tables(bench),
    }
    folder = None if out is None else _new_folder(Path(out))
    with collecting([*bench.warnings, *warnings]) as collected:
        recorder = Recorder(folder, about, progress or (lambda text: None), collected)
        recorder.save()
        try:
            yield recorder
            recorder.save("done")
            recorder._draw()
        except BaseException as error:
            recorder._fail(error)
            raise


def _write_touchstone(bare_file: Path, run: Run) -> None:
    """Write the reference and the residual as S21, for other tools and for `design`."""
    assert run.spectra is not None
    freq_hz = run.bench["radio"]["center_hz"] + run.spectra.freq_hz
    remarks = ["Simulated: no hardware was measured."] * run.simulated
    if run.at_spectra["isolation_db"] is None:
        remarks.append("A radio's own gain and delay are in these values.")
    elif run.tables:
        remarks.append("The level and the delay rest on the taps' values in the bench file.")
    for name, what in (
        ("bare", f"the {run.result['reference']}, from PA output to RX input"),
        ("residual", "what the board leaves at its final codes"),
    ):
        comments = [f"fdsic: S21 is {what}.", *remarks]
        save_s21(bare_file.with_stem(name), freq_hz, getattr(run.spectra, name), comments)


def _new_folder(parent: Path) -> Path:
    stamp = datetime.now(UTC).strftime("%Y%m%d-%H%M%S")
    names = (stamp if attempt == 1 else f"{stamp}-{attempt:03}" for attempt in count(1))
    try:
        parent.mkdir(parents=True, exist_ok=True)
        while True:
            with suppress(FileExistsError):
                (folder := parent / next(names)).mkdir()
                return folder.absolute()
    except OSError as error:
        raise InputError(
            f"cannot make a run folder in {parent}: {error.strerror}. Choose another with --out."
        ) from error
