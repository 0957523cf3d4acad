"""Reading a run folder. It opens no device, and imports no driver."""

import json
import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from fdsic_common.errors import InputError
from fdsic_common.warnings import Notice
from fdsic_drivers.taps import TapTable
from fdsic_hw.files.storage import check_format
from fdsic_hw.files.text import PathLike
from fdsic_hw.runs.arrays_file import Spectra as Spectra
from fdsic_hw.runs.arrays_file import read_arrays

if TYPE_CHECKING:
    from fdsic_hw.plot.style import Plot

_log = logging.getLogger(__name__)

FORMAT = "fdsic run"
VERSION = 2
SUMMARY_FILE = "run.json"
ARRAYS_FILE = "responses.npz"
CALIBRATION_FILE = "calibration.npz"
SPECTRUM_FILE = "spectrum.png"
TRACK_FILE = "track.jsonl"
TRACK_PICTURE = "track.png"
BARE_FILE = "bare.s2p"
RESIDUAL_FILE = "residual.s2p"

RunSource: TypeAlias = "Run | PathLike | Any"
"""A run, its folder, a folder of runs, or the result of a job."""


@dataclass(frozen=True, repr=False)
class Run:
    """A run folder's content.

    Attributes:
        status: "done", "failed", "interrupted", or "running", which a killed run also keeps.
        bench: The bench file's tables, with defaults filled in.
        steps: For each probe: capture, stage, codes, and cancellation_db or None.
        result: The keys of `fdsic tune --json`. Empty unless tuning finished.
        spectra: None unless tuning finished.
        tracking: For each line of `fdsic track`: time_s, capture, codes, cancellation_db, action.
        warnings: What the run warned of. The earliest runs kept none.
        tables: Each tap's weight at every code, as learnt. A tap takes
            `spectra.tap_responses[:, tap] * tables[tap].weight(*code)` from the channel.
        note: The user's own line of text.
        saved: False for the run of a result that wrote no folder. `folder` is then only a label.
    """

    folder: Path
    command: str
    method: str
    status: str
    error: str | None
    started: str
    seed: int | None
    versions: dict[str, str]
    bench: dict[str, Any]
    steps: list[dict[str, Any]]
    result: dict[str, Any]
    spectra: Spectra | None = None
    tracking: list[dict[str, Any]] = field(default_factory=list)
    warnings: tuple[Notice, ...] = ()
    tables: tuple[TapTable, ...] = ()
    note: str | None = None
    saved: bool = True

    def __repr__(self) -> str:
        facts = [self.command, self.status, *["simulated"] * self.simulated]
        if isinstance(depth_db := self.result.get("cancellation_db"), float):
            facts.append(f"{depth_db:.1f} dB")
        return f"<Run {self.folder.name}: {', '.join(facts)}>"

    @property
    def simulated(self) -> bool:
        """Whether the radio was the built-in simulator."""
        return bool(self.bench.get("radio", {}).get("driver") == "sim")

    @property
    def held(self) -> dict[str, Any]:
        """The last line of tracking that was not undone, or else the result.

        It has the `codes` that a finished run left on its board, and their `cancellation_db`.
        """
        kept = (line for line in reversed(self.tracking) if line["action"] != "undo")
        return next(kept, self.result)

    def plot(self, name: str | None = None) -> "Plot":
        """Return a Matplotlib figure of this run, as a result's `plot` does."""
        from fdsic_hw.runs.named_figures import result_figure

        return result_figure(self, name)

    def finished_spectra(self) -> Spectra:
        """Return the spectra, or say why this run has none."""
        if self.command == "sweep":
            raise InputError(f"{self.folder} is a sweep. Name a folder that `fdsic tune` printed.")
        if self.command in ("solve", "calibrate"):
            raise InputError(f"`{self.command}` measures no null. Give the result of a tune.")
        if self.spectra is None or not self.result:
            reason = f" ({self.error})" if self.error else ""
            raise InputError(
                f"{self.folder} has no result: its status is {self.status}{reason}. Tune again."
            )
        return self.spectra


def load_run(path: RunSource) -> Run:
    """Read a run folder, or the newest in a folder of runs. A result gives its own run."""
    if isinstance(path, Run):
        return path
    if not isinstance(path, str | os.PathLike):
        return _run_of(path)
    run = _summary_of(run_folder(Path(path)))
    with _as_damage(run.folder):
        spectra, tables = read_arrays(run.folder / ARRAYS_FILE) if run.result else (None, ())
        return replace(run, spectra=spectra, tables=tables, tracking=read_tracking(run.folder))


def runs_in(folder: Path) -> list[Run]:
    """Return a folder's runs without their arrays, the oldest first. Damaged ones are left out."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Name the one that holds your runs.")
    runs = []
    for file in [*folder.glob(SUMMARY_FILE)] or folder.glob(f"*/{SUMMARY_FILE}"):
        try:
            runs.append(_summary_of(file.parent))
        except InputError as error:
            _log.warning("%s That run is passed over.", error)
    return sorted(runs, key=lambda run: (str(run.started), run.folder.name))


def _run_of(result: object) -> Run:
    result = getattr(result, "tuning", result)  # a link's run is that of its tune
    folder = getattr(result, "run_dir", None)
    if folder is not None and (folder / SUMMARY_FILE).is_file():
        return load_run(folder)
    if isinstance(run := getattr(result, "run", None), Run):
        return replace(run, saved=False)
    raise InputError(f"a {type(result).__name__} has no run. Give a result or a run folder.")


def _summary_of(folder: Path) -> Run:
    file = folder / SUMMARY_FILE
    with _as_damage(folder):
        summary = json.loads(file.read_bytes())
        check_format(file, summary, FORMAT, VERSION)
        return run_from(folder, summary)


def run_from(folder: Path, summary: Mapping[str, Any]) -> Run:
    """Return the run that the content of a summary file describes."""
    keys = ("command", "method", "status", "error", "started", "seed", "versions")
    return Run(
        folder,
        **{key: summary[key] for key in keys},
        bench=dict(summary["bench"]),
        steps=list(summary["steps"]),
        result=dict(summary["result"]),
        warnings=tuple(Notice(**warning) for warning in summary.get("warnings", ())),
        note=summary.get("note"),
    )


@contextmanager
def _as_damage(folder: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{folder} is damaged: {type(error).__name__}: {error}.") from error


def run_folder(path: Path) -> Path:
    """Return the folder of the run that a path stands for."""
    if path.name == SUMMARY_FILE and path.is_file():
        return path.parent
    if (path / SUMMARY_FILE).is_file():
        return path
    if inside := list(path.glob(f"*/{SUMMARY_FILE}")):
        return max(inside, key=lambda file: (_started(file), file.parent.name)).parent
    raise InputError(
        f"{path} is not a run folder: it has no {SUMMARY_FILE}. Name one that `fdsic tune` printed."
    )


def _started(file: Path) -> str:
    """Return when a run began, which its folder's name may no longer say."""
    try:
        return str(json.loads(file.read_bytes())["started"])
    except (OSError, KeyError, TypeError, ValueError):
        _log.warning("%s is damaged, so that run is passed over.", file)
        return ""


def read_tracking(folder: Path) -> list[dict[str, Any]]:
    file = folder / TRACK_FILE
    if not file.exists():
        return []
    with file.open(encoding="utf-8") as lines:
        # A killed run may leave half of its last line.
        return [json.loads(line) for line in lines if line.rstrip().endswith("}")]
