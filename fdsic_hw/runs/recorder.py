"""Writing a run folder as the run goes."""

import json
import math
import platform
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, replace
from datetime import UTC, datetime
from importlib.metadata import version
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from fdsic_calibration.estimation.estimator import Reading
from fdsic_calibration.sounding.prober import Probe
from fdsic_common.arrays import Complex, Real
from fdsic_common.errors import InputError
from fdsic_common.warnings import Notice, Notices
from fdsic_drivers.taps import TapTable
from fdsic_hw.files.storage import write_atomically
from fdsic_hw.runs.arrays_file import write_arrays
from fdsic_hw.runs.folder import (
    ARRAYS_FILE,
    FORMAT,
    SUMMARY_FILE,
    TRACK_FILE,
    VERSION,
    Run,
    Spectra,
    run_from,
)
from fdsic_hw.runs.touchstone_files import write_touchstone_files


class Recorder:
    """Collects a run's steps, and keeps them in a new folder under `parent`, if one is given.

    Attributes:
        stage: What the run is doing, for the steps and the progress line.
        keep_steps: Whether probes are collected. Tracking logs its own, and stays flat in memory.
        warnings: Read anew at each save.
    """

    def __init__(
        self,
        parent: Path | None,
        about: Mapping[str, Any],
        progress: Callable[[str], None],
        warnings: Iterable[Notice] = (),
    ) -> None:
        self.warnings = warnings
        self.folder = None if parent is None else _new_folder(parent)
        self.stage, self.keep_steps = "connecting", True
        self.steps: dict[int, dict[str, Any]] = {}
        self.result: dict[str, Any] = {}
        self.spectra: Spectra | None = None
        self.tables: tuple[TapTable, ...] = ()
        self.freq_hz: Real = np.zeros(0)
        self._responses: dict[int, Complex] = {}
        self._progress = progress
        self._start_s = time.monotonic()
        self._summary: dict[str, Any] = {
            "format": FORMAT,
            "version": VERSION,
            "started": datetime.now(UTC).isoformat(timespec="seconds"),
            "versions": {
                "python": platform.python_version(),
                **{name: version(name) for name in ("fdsic-hw", "numpy", "scipy")},
            },
            **about,
        }
        self.save("running")

    def begin(self, stage: str) -> None:
        self.stage = stage
        self._progress(stage.capitalize())

    def note_probe(self, probe: Probe) -> None:
        """Keep a probe as it came, in case the run ends before it can be put in dB."""
        if self.keep_steps:
            self._keep(probe, probe.sounding.response, None)

    def note_reading(self, reading: Reading) -> None:
        if self.keep_steps:
            self._keep(reading, reading.sounding.response, round(reading.cancellation_db, 3))
        if self.stage != "tracking":
            depth = f", {reading.cancellation_db:.1f} dB" if self.stage == "tuning" else ""
            self._progress(f"{self.stage.capitalize()}: capture {reading.capture}{depth}")

    def log_tracking(self, reading: Reading, action: str) -> None:
        if self.folder is not None:
            line = {
                "time_s": round(time.monotonic() - self._start_s, 3),
                "capture": reading.capture,
                "codes": reading.codes,
                "cancellation_db": round(reading.cancellation_db, 2),
                "action": action,
            }
            with (self.folder / TRACK_FILE).open("a", encoding="utf-8") as log:
                log.write(json.dumps(line) + "\n")

    def save(self, status: str, error: str | None = None) -> None:
        """Write all that is known. The summary goes last, so it never promises a missing file."""
        warnings = [*map(asdict, self.warnings)]
        self._summary |= {
            "status": status,
            "error": error,
            "warnings": warnings,
            "result": self.result and self.result | {"warnings": warnings},
            "steps": [*self.steps.values()],
        }
        if self.folder is None:
            return
        if self._responses or self.spectra:
            steps = {"freq_hz": self.freq_hz, "steps": np.array([*self._responses.values()])}
            write_arrays(self.folder / ARRAYS_FILE, steps, self.spectra, self.tables)
        if self.result:
            write_touchstone_files(self.run)
        _write_summary(self.folder, self._summary)

    @property
    def run(self) -> Run:
        """The run as of the last save, without reading it back."""
        run = run_from(self.folder or Path("unsaved run"), plain(self._summary))
        return replace(run, spectra=self.spectra, tables=self.tables, saved=bool(self.folder))

    def _keep(self, step: Probe | Reading, response: Complex, depth_db: float | None) -> None:
        self._responses[step.capture] = response.astype(np.complex64)
        self.steps[step.capture] = {
            "capture": step.capture,
            "stage": self.stage,
            "codes": step.codes,
            "cancellation_db": depth_db,
        }


@contextmanager
def amending(folder: Path | None, warnings: Iterable[Notice]) -> Iterator[None]:
    """Add to a saved run the warnings and the outcome of work that goes on after it."""
    ending = {}
    try:
        yield
    except BaseException as error:
        status = "interrupted" if isinstance(error, KeyboardInterrupt) else "failed"
        ending = {"status": status, "error": str(error) or status}
        raise
    finally:
        if folder is not None:
            summary = json.loads((folder / SUMMARY_FILE).read_bytes())
            both = Notices([*(Notice(**stored) for stored in summary["warnings"]), *warnings])
            _write_summary(folder, summary | ending | {"warnings": [*map(asdict, both)]})


def _write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    write_atomically(folder / SUMMARY_FILE, json.dumps(plain(summary), indent=1) + "\n")


def plain(value: Any) -> Any:
    """Return a value that strict JSON can hold. Infinities, dates and paths become text."""
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    return value if value is None or isinstance(value, str | int) else str(value)


def _new_folder(parent: Path) -> Path:
    stamp = datetime.now(UTC).strftime("%Y%m%d-%H%M%S")
    try:
        parent.mkdir(parents=True, exist_ok=True)
        for attempt in count(1):
            folder = parent / (stamp if attempt == 1 else f"{stamp}-{attempt:03}")
            try:
                folder.mkdir()
            except FileExistsError:
                continue
            break
    except OSError as error:
        raise InputError(
            f"cannot make a run folder in {parent}: {error.strerror}. Choose another with --out."
        ) from error
    return folder.absolute()
