"""What a report says about one run."""

import json
import logging
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fdsic_common.errors import InputError
from fdsic_hw.bench.loading import stored_bench
from fdsic_hw.bench.model import Bench
from fdsic_hw.comparing.comparison import Comparison, compare
from fdsic_hw.comparing.figures import budget_figure
from fdsic_hw.comparing.sweep_result import Sweep, read_sweep
from fdsic_hw.runs.figures import Records, measured_steps, reference_of
from fdsic_hw.runs.folder import Run
from fdsic_hw.runs.link_budget import LinkBudget, load_budget
from fdsic_hw.runs.named_figures import Draw, figures_of, has_learnt_parts
from fdsic_hw.runs.taps import Labels, Law, RunTap, laws_by_part, read_taps
from fdsic_hw.wording import lost_in, on_one_line

_log = logging.getLogger(__name__)

_SECRET_KEY = re.compile(r"passw|secret|token|api_?key", re.IGNORECASE)
_LOOPBACK = re.compile(r"\b(127\.0\.0\.1|localhost)\b")
_CLEARLY_WORSE_DB = 1.0  # beyond a reading's error


@dataclass(frozen=True)
class Tracked:
    """A tracking log's figures, over every reading, failed steps included."""

    readings: int
    duration_s: float
    median_db: float
    worst_db: float
    actions: Counter[str]


@dataclass(frozen=True)
class Summary:
    """A run, and what follows from it.

    Attributes:
        name: As much of its folder's path as tells it from the other runs.
        steps: Those that were put in dB.
        taps: At the last codes. Empty if the run ended before it knew them.
        comparison: None unless a tune has worked, and `no_theory` then says if it was refused.
        link, sweep, tracked: The result of those commands.
        figures: What draws each of its figures, by name.
        settings: For each table of the bench, its keys and their values as text.
    """

    run: Run
    name: str
    started: datetime
    bench: Bench
    steps: Records
    taps: list[RunTap]
    comparison: Comparison | None
    no_theory: str
    link: LinkBudget | None
    sweep: Sweep | None
    tracked: Tracked | None
    figures: dict[str, Draw]
    settings: dict[str, dict[str, str]]

    @property
    def title(self) -> str:
        return on_one_line(self.run.note or "").strip() or self.name

    @property
    def command(self) -> str:
        return "link" if self.link else self.run.command

    @property
    def reference(self) -> str:
        return reference_of(self.run)

    @property
    def lost_in(self) -> str:
        return lost_in(self.bench.radio.options)

    @property
    def maybe_emulated(self) -> bool:
        return bool(_LOOPBACK.search(str(self.bench.radio.options)))

    @property
    def tuning_failed(self) -> bool:
        return _tuning_failed(self.run)

    @property
    def parts(self) -> dict[Labels, dict[int, Law]]:
        """The parts' laws, if the run learnt them."""
        return laws_by_part(self.taps) if has_learnt_parts(self.run) else {}


def summarise(runs: Sequence[Run]) -> list[Summary]:
    return [*map(_summary, runs, _names(runs))]


def _summary(run: Run, name: str) -> Summary:
    figures, comparison, no_theory = dict(figures_of(run)), None, ""
    sweep = read_sweep(run) if run.command == "sweep" and run.saved else None
    if sweep and sweep.points:
        figures = {"sweep": sweep.plot} | figures
    if run.result and run.command not in ("measure", "solve") and not _tuning_failed(run):
        try:
            comparison = compare(run)
        except InputError as error:
            no_theory = str(error)
            _log.warning("the report leaves out the theory: %s", error)
    if comparison and len(comparison.lines) > 1:
        figures["budget"] = partial(budget_figure, comparison, 18, notes=False)
    return Summary(
        run=run,
        name=name,
        started=datetime.fromisoformat(run.started).astimezone(UTC),
        bench=stored_bench(run.bench, run.folder),
        steps=measured_steps(run),
        taps=read_taps(run),
        comparison=comparison,
        no_theory=no_theory,
        link=load_budget(run.folder) if "link_budget" in figures else None,
        sweep=sweep if "sweep" in figures else None,
        tracked=_tracked(run.tracking) if run.tracking else None,
        figures=figures,
        settings={
            table: dict(_settings(keys))
            for table, keys in run.bench.items()
            if isinstance(keys, Mapping)
        },
    )


def _tuning_failed(run: Run) -> bool:
    """Whether it ended on codes that do not cancel. The first release called some of those done."""
    if not run.result or run.tracking or run.command in ("measure", "solve"):
        return False
    is_worse = run.result["cancellation_db"] < run.result["parked_db"] - _CLEARLY_WORSE_DB
    return is_worse or (run.error or "").startswith("tuning has failed")


def _names(runs: Sequence[Run]) -> list[str]:
    folders = [run.folder.resolve() for run in runs if run.saved]
    parents = [set(folder.parents) for folder in folders]
    shared = len(set.intersection(*parents)) if parents else 0
    paths = [
        Path(*run.folder.resolve().parts[shared:]) if run.saved else run.folder for run in runs
    ]
    return [on_one_line(str(path)) for path in paths]


def _tracked(log: list[dict[str, Any]]) -> Tracked:
    depths_db = np.array([line["cancellation_db"] for line in log], dtype=float)
    return Tracked(
        readings=len(log),
        duration_s=log[-1]["time_s"] - log[0]["time_s"],
        median_db=float(np.median(depths_db)),
        worst_db=float(depths_db.min()),
        actions=Counter(line["action"] for line in log),
    )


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
