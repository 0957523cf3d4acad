"""What a report says about one run."""

import json
import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

from fdsic_common.errors import InputError
from fdsic_common.wording import on_one_line
from fdsic_hw.comparing.comparison import Comparison, compare
from fdsic_hw.comparing.figures import budget_figure
from fdsic_hw.comparing.sweep_result import Sweep, read_sweep, sweep_rows
from fdsic_hw.runs.figures import Draw, figures_of
from fdsic_hw.runs.folder import Run
from fdsic_hw.runs.results import Depth, Result, SweepResult, Table, tap_table
from fdsic_hw.runs.stored_results import result_of
from fdsic_hw.runs.taps import Labels, Law, RunTap, learnt_laws, read_taps

_log = logging.getLogger(__name__)

_SECRET_KEY = re.compile(r"passw|secret|token|api_?key", re.IGNORECASE)
_LOOPBACK = re.compile(r"\b(127\.0\.0\.1|localhost)\b")


@dataclass(frozen=True)
class Summary:
    """A run, and what follows from it.

    Attributes:
        name: As much of its folder's path as tells it from the other runs.
        taps: Empty if the run ended before it knew them.
        comparison: None unless a tune has worked, and `no_theory` then says if it was refused.
        figures: What draws each of its figures, by name.
    """

    run: Run
    name: str
    result: Result | None
    taps: list[RunTap]
    comparison: Comparison | None
    no_theory: str
    sweep: Sweep | None
    figures: dict[str, Draw]

    @property
    def title(self) -> str:
        return on_one_line(self.run.note or "").strip() or self.name

    @property
    def started(self) -> datetime:
        return datetime.fromisoformat(self.run.started).astimezone(UTC)

    @property
    def maybe_emulated(self) -> bool:
        return bool(_LOOPBACK.search(str(self.run.checked_bench.radio.options)))

    @property
    def codes(self) -> Table | None:
        if not isinstance(self.result, Depth):
            return None
        dead_taps = self.run.result.get("dead_taps", ())
        return tap_table(self.run.checked_bench.layout, self.result.codes, dead_taps)

    @property
    def parts(self) -> dict[Labels, dict[int, Law]]:
        return learnt_laws(self.run, self.taps)

    @property
    def settings(self) -> dict[str, dict[str, str]]:
        """For each table of the bench, its keys and their values as text."""
        tables = self.run.bench.items()
        return {name: dict(_settings(keys)) for name, keys in tables if isinstance(keys, Mapping)}


def summarise(runs: Sequence[Run]) -> list[Summary]:
    return [*map(_summary, runs, _names(runs))]


def _summary(run: Run, name: str) -> Summary:
    figures, comparison, no_theory = dict(figures_of(run)), None, ""
    sweep = read_sweep(run) if run.command == "sweep" and run.saved else None
    result = result_of(run)
    if sweep:
        rows, gap_db = tuple(sweep_rows(sweep)), sweep.largest_gap_db
        # Before version 3, a sweep kept its points only in its table.
        result = result or SweepResult(
            points=rows, largest_gap_db=gap_db, captures=0, simulated=run.simulated
        )
        figures = {"sweep": sweep.plot} | figures
    if run.spectra and run.command in ("tune", "track", "link") and not run.result.get("failed"):
        try:
            comparison = compare(run)
        except InputError as error:
            no_theory = str(error)
            _log.warning("the report leaves out the theory: %s", error)
    if comparison and len(comparison.lines) > 1:
        figures["budget"] = partial(budget_figure, comparison, 18, notes=False)
    return Summary(run, name, result, read_taps(run), comparison, no_theory, sweep, figures)


def _names(runs: Sequence[Run]) -> list[str]:
    folders = [run.folder.resolve() for run in runs if run.saved]
    parents = [set(folder.parents) for folder in folders]
    shared = len(set.intersection(*parents)) if parents else 0
    paths = [
        Path(*run.folder.resolve().parts[shared:]) if run.saved else run.folder for run in runs
    ]
    return [on_one_line(str(path)) for path in paths]


def _settings(table: Mapping[str, Any], under: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if _SECRET_KEY.search(key):  # a report is made to be passed on
            yield under + key, "(hidden)"
        elif isinstance(value, Mapping):
            yield from _settings(value, f"{under}{key}.")
        elif isinstance(value, str):
            yield under + key, value
        elif isinstance(value, float):
            yield under + key, f"{value:_.12g}"
        elif value != []:
            yield under + key, json.dumps(value, ensure_ascii=False)
