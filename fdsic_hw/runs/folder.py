"""A run folder: its arrays, and reading one of any version. It imports no driver."""

import json
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import accumulate
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np

from fdsic_common.arrays import Complex, Real
from fdsic_common.errors import InputError
from fdsic_common.warnings import GENERAL, Notice, warn
from fdsic_common.wording import BARE_CHANNEL, PARKED_BOARD
from fdsic_drivers.taps import (
    AnalogPolarTable,
    AttenuatorTable,
    ModulatorTable,
    PolarTable,
    TapTable,
)
from fdsic_hw.bench.model import Bench
from fdsic_hw.files.storage import check_format, read_archive, write_archive, write_atomically
from fdsic_hw.files.text import PathLike
from fdsic_hw.files.toml import validated
from fdsic_hw.runs.link_budget import load_budget

# Stored files hold these names, so they never change.
TABLE_NAMES: dict[type[TapTable], str] = {
    PolarTable: "polar",
    AnalogPolarTable: "analog polar",
    AttenuatorTable: "attenuator",
    ModulatorTable: "modulator",
}
TABLES = {name: table for table, name in TABLE_NAMES.items()}
_RESPONSES = ("freq_hz", "bare", "residual", "noise", "bare_noise", "tap_responses")


_ARRAYS_FORMAT, _ARRAYS_VERSION = "fdsic run arrays", 2
FORMAT = "fdsic run"
VERSION = 3
SUMMARY_FILE = "run.json"
ARRAYS_FILE = "responses.npz"
CALIBRATION_FILE = "calibration.npz"
BARE_FILE = "bare.s2p"
TRACK_FILE = "track.jsonl"
_CLEARLY_WORSE_DB = 1.0  # beyond a reading's error

RunSource: TypeAlias = "Run | PathLike | Any"
"""A run, its folder, a folder of runs, or the result of a job."""


@dataclass(frozen=True, repr=False)
class Spectra:
    """What a run measured, from PA output to RX input if the taps are nominal on average.

    Attributes:
        freq_hz: Offsets from the carrier.
        bare: The response of the result's reference.
        residual: The last measurement, at the final codes.
        noise: The variance of each of its values.
        bare_noise: The same for the measurement of the parked board.
        tap_responses: What each tap takes away at weight 1: (n_freq, taps), zero if dead.
            It has no columns where there is no model of the taps.
        tables: Each tap's weight at every code, as learnt. A tap takes
            `tap_responses[:, tap] * tables[tap].weight(*code)` from the channel.
    """

    freq_hz: Real
    bare: Complex
    residual: Complex
    noise: Real
    bare_noise: Real
    tap_responses: Complex
    tables: tuple[TapTable, ...] = ()

    def __repr__(self) -> str:
        return f"<Spectra at {self.freq_hz.size} frequencies: {', '.join(vars(self))}>"


def part_arrays(tables: Sequence[TapTable]) -> dict[str, Complex]:
    """Stack the tables as `attenuators` and `phase_shifters`: (taps, levels).

    Both are empty unless all taps have the same stepped parts.
    """
    kinds = {(type(table), *map(len, table.gains)) for table in tables}
    stepped = len(kinds) == 1 and type(tables[0]) is PolarTable
    columns = zip(*(table.gains for table in tables), strict=True) if stepped else ((), ())
    attenuators, phase_shifters = (np.array(column, complex, ndmin=2) for column in columns)
    return {"attenuators": attenuators, "phase_shifters": phase_shifters}


def write_arrays(path: Path, steps: Mapping[str, Complex], spectra: Spectra | None) -> None:
    """Write the file. Each table's arrays are named as `tap0_attenuator` is."""
    arrays, kinds = dict(steps), []
    if spectra:
        arrays |= {key: getattr(spectra, key) for key in _RESPONSES} | part_arrays(spectra.tables)
        for tap, table in enumerate(spectra.tables):
            kinds.append(TABLE_NAMES[type(table)])
            arrays |= {key: getattr(table, name) for key, name in _keys(tap, kinds[-1]).items()}
    write_archive(
        path, _ARRAYS_FORMAT, _ARRAYS_VERSION, {"tables": kinds}, arrays, write_atomically
    )


def read_arrays(path: Path) -> Spectra | None:
    header, arrays = read_archive(path, _ARRAYS_FORMAT, _ARRAYS_VERSION)
    if "bare" not in arrays:
        return None
    tables: list[TapTable]
    if header["version"] == 1:  # which knew only step attenuators and stepped shifters
        tables = [*map(PolarTable, arrays["attenuators"], arrays["phase_shifters"])]
    else:
        kinds = enumerate(header["tables"])
        tables = [TABLES[kind](*(arrays[key] for key in _keys(tap, kind))) for tap, kind in kinds]
    return Spectra(**{key: arrays[key] for key in _RESPONSES}, tables=tuple(tables))


def _keys(tap: int, kind: str) -> dict[str, str]:
    return {f"tap{tap}_{field.name}": field.name for field in fields(TABLES[kind])}


@dataclass(frozen=True, repr=False)
class Run:
    """A run folder's content.

    Attributes:
        status: "done", "failed", "interrupted", or "running", which a killed run also keeps.
        bench: The bench file's tables, with defaults filled in.
        steps: For each capture that was kept: capture, stage, codes, and cancellation_db or None.
        result: What the command's `--json` gave. Empty if it ended before it had a result.
        tracking: For each line of `fdsic track`: time_s, capture, codes, cancellation_db, action.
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
    note: str | None = None
    saved: bool = True

    def __repr__(self) -> str:
        facts = [self.command, self.status, *["simulated"] * self.simulated]
        return f"<Run {self.folder.name}: {', '.join(facts)}>"

    @cached_property
    def checked_bench(self) -> Bench:
        return validated(Bench, self.bench, self.folder)

    @property
    def simulated(self) -> bool:
        """Whether the radio was the built-in simulator."""
        return bool(self.bench.get("radio", {}).get("driver") == "sim")

    @property
    def tables(self) -> tuple[TapTable, ...]:
        return self.spectra.tables if self.spectra else ()

    @property
    def at_spectra(self) -> dict[str, Any]:
        """The figures that `spectra` belong to: the result, or else the tune within it."""
        return dict(self.result.get("tuning", self.result))

    def with_log(self) -> Self:
        """Return it with `tracking`, which a job does not hold in memory."""
        return replace(self, tracking=_read_log(self.folder)) if self.saved else self

    def finished_spectra(self) -> Spectra:
        """Return the spectra, or say why this run has none."""
        if self.command == "sweep":
            raise InputError(f"{self.folder} is a sweep. Name a folder that `fdsic tune` printed.")
        if self.command in ("solve", "calibrate"):
            raise InputError(f"`{self.command}` measures no null. Give the result of a tune.")
        if self.spectra is None and self.status == "done":
            raise InputError(f"{self.folder} has no frequency response: its sensor gives none.")
        if self.spectra is None:
            reason = f" ({self.error})" if self.error else ""
            raise InputError(
                f"{self.folder} has no result: its status is {self.status}{reason}. Tune again."
            )
        return self.spectra


class Tally:
    """A tracking log's figures. Depths are counted to 0.1 dB, so that hours take no more memory."""

    def __init__(self, lines: Iterable[Mapping[str, Any]] = ()) -> None:
        self.actions: Counter[str] = Counter()
        self._depths_db: Counter[float] = Counter()
        self._first_s = self._last_s = 0.0
        for line in lines:
            self.add(line)

    def add(self, line: Mapping[str, Any]) -> None:
        self._last_s = line["time_s"]
        if not self.actions:
            self._first_s = self._last_s
        self._depths_db[round(line["cancellation_db"], 1)] += 1
        self.actions[line["action"]] += 1

    def figures(self, held_db: float) -> dict[str, Any]:
        """Return the fields of a TrackResult that it knows. `held_db` stands in for no readings."""
        depths_db, counts = zip(*sorted((self._depths_db or {held_db: 1}).items()), strict=True)
        below_middle = sum(2 * count < sum(counts) for count in accumulate(counts))
        return {
            "median_db": depths_db[below_middle],
            "worst_db": depths_db[0],
            "steps": self.actions["step"],
            "undone": self.actions["undo"],
            "jumps": self.actions["jump"],
            "readings": self.actions.total(),
            "duration_s": round(self._last_s - self._first_s, 3),
        }


def load_run(path: RunSource) -> Run:
    """Read a run folder, or the newest in a folder of runs. A result gives its own run."""
    if isinstance(path, Run):
        return path
    if not isinstance(path, str | os.PathLike):
        if isinstance(run := getattr(path, "run", None), Run):
            return replace(run, saved=run.saved and run.folder.is_dir()).with_log()
        if (folder := getattr(path, "run_dir", None)) is None:
            raise InputError(f"a {type(path).__name__} has no run. Give a result or a run folder.")
        path = folder
    run = _summary_of(run_folder(Path(path)))
    arrays = run.folder / ARRAYS_FILE
    with as_damage(run.folder):  # a full disk may have kept the arrays from being written
        has_arrays = "codes" in run.result and (run.status == "done" or arrays.exists())
        return replace(run, spectra=read_arrays(arrays) if has_arrays else None).with_log()


def runs_in(folder: Path) -> list[Run]:
    """Return a folder's runs without their arrays, the oldest first. Damaged ones are left out."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Name the one that holds your runs.")
    runs = []
    for file in [*folder.glob(SUMMARY_FILE)] or folder.glob(f"*/{SUMMARY_FILE}"):
        try:
            runs.append(_summary_of(file.parent))
        except InputError as error:
            warn(GENERAL, f"{error} That run is passed over.")
    return sorted(runs, key=lambda run: (str(run.started), run.folder.name))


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
def as_damage(folder: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{folder} is damaged: {type(error).__name__}: {error}.") from error


def _summary_of(folder: Path) -> Run:
    file = folder / SUMMARY_FILE
    with as_damage(folder):
        summary = json.loads(file.read_bytes())
        check_format(file, summary, FORMAT, VERSION)
        run = run_from(folder, summary)
        if summary["version"] < 3 and run.result:
            run = _from_version_2(run)
        # Earlier versions stored only a track's tune, as a track that is killed still does.
        has_only_its_tune = run.command == "track" and "parked_db" in run.result
        return _ended_by_its_log(run) if has_only_its_tune else run


def _from_version_2(run: Run) -> Run:
    """Versions 1 and 2 stored a tune's result for any command, and no verdict but in words."""
    tune: dict[str, Any] = {"reference": BARE_CHANNEL, "simulated": run.simulated} | run.result
    if (run.error or "").startswith("tuning has failed"):
        tune["failed"] = True
        if tune["reference"] == BARE_CHANNEL:
            tune["reference"] = PARKED_BOARD
    elif run.command != "measure":  # version 1 called even this done
        tune["failed"] = tune["cancellation_db"] < tune["parked_db"] - _CLEARLY_WORSE_DB
    isolation_db = tune["isolation_db"]
    total_db = None if isolation_db is None else isolation_db + tune["cancellation_db"]
    tune["total_isolation_db"] = total_db
    if run.command == "tune" and (budget := load_budget(run.folder)):
        return replace(run, command="link", result=tune | budget.figures() | {"tuning": tune})
    return replace(run, result=tune)


def _ended_by_its_log(run: Run) -> Run:
    """Give a track its own result. Its arrays stay those of its latest tune."""
    if not (log := _read_log(run.folder)):
        return run
    tune = run.result
    held = next((line for line in reversed(log) if line["action"] not in ("undo", "trial")), tune)
    ended = {key: held[key] for key in ("codes", "cancellation_db")}
    if tune["isolation_db"] is not None:
        ended["total_isolation_db"] = tune["isolation_db"] + held["cancellation_db"]
    ended |= Tally(log).figures(held["cancellation_db"])
    return replace(run, result=tune | ended | {"captures": log[-1]["capture"], "tuning": tune})


def _started(file: Path) -> str:
    """Return when a run began, which its folder's name may no longer say."""
    try:
        return str(json.loads(file.read_bytes())["started"])
    except (OSError, KeyError, TypeError, ValueError):
        warn(GENERAL, f"{file} is damaged, so that run is passed over.")
        return ""


def _read_log(folder: Path) -> list[dict[str, Any]]:
    file = folder / TRACK_FILE
    if not file.exists():
        return []
    with file.open(encoding="utf-8") as lines:
        # A killed run may leave half of its last line.
        return [json.loads(line) for line in lines if line.rstrip().endswith("}")]
