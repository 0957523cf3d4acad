"""Runs as one HTML file, and their figures as files for a paper. The templates escape all text."""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from importlib.metadata import version
from itertools import accumulate, chain, count
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined, UndefinedError
from markupsafe import Markup, escape
from matplotlib.figure import Figure

from fdsic_common.errors import InputError
from fdsic_common.warnings import GENERAL, warn
from fdsic_common.wording import counted, on_one_line, sentence
from fdsic_hw.comparing.comparison import compare
from fdsic_hw.comparing.figures import budget_figure
from fdsic_hw.comparing.sweep_result import PANELS, read_sweep, sweep_rows
from fdsic_hw.files.storage import check_writable, clear_stale, write_derived
from fdsic_hw.files.text import PathLike
from fdsic_hw.plot.style import (
    COLOURS,
    COLUMN_IN,
    check_width,
    inline_svg,
    mark_simulated,
    remove_title,
    save_figure,
)
from fdsic_hw.runs.figures import (
    Draw,
    convergence_figure,
    figures_of,
    spectrum_figure,
    tracking_figure,
)
from fdsic_hw.runs.folder import SUMMARY_FILE, Run, RunSource, load_run
from fdsic_hw.runs.results import Depth, SweepResult
from fdsic_hw.runs.stored_results import overview, result_of
from fdsic_hw.runs.taps import learnt_laws, live_taps

REPORT_FILE = "report.html"
_OVERLAID = {
    "spectrum": spectrum_figure,
    "convergence": convergence_figure,
    "tracking": tracking_figure,
}
_LABEL_WIDTH = 40  # in ASCII letters; those of other scripts may be twice as wide
_WIDTH_IN = 4.6  # a point is then about a pixel on a phone, and half a laptop's page holds it
_HEIGHT_IN = 3.3
_LEGEND_ROW_IN = 0.21
_SECRET_KEY = re.compile(r"passw|secret|token|api_?key", re.IGNORECASE)
_LOOPBACK = re.compile(r"\b(127\.0\.0\.1|localhost)\b")


class Summary:
    """A run, and all that the templates show of it.

    Attributes:
        name: As much of its folder's path as tells it from the other runs.
        figures: What draws each of its figures, by name.
        comparison: None unless a tune has worked, and `no_theory` then says if it was refused.
        settings: For each table of the bench, its keys and their values as text.
    """

    def __init__(self, run: Run, name: str) -> None:
        self.run, self.name, self.title = run, name, on_one_line(run.note or "").strip() or name
        self.started = datetime.fromisoformat(run.started).astimezone(UTC)
        self.maybe_emulated = bool(_LOOPBACK.search(str(run.checked_bench.radio.options)))
        tables = ((table, keys) for table, keys in run.bench.items() if isinstance(keys, Mapping))
        self.settings = {table: dict(_settings(keys)) for table, keys in tables}
        self.figures, self.result, self.taps = dict(figures_of(run)), result_of(run), live_taps(run)
        self.parts = learnt_laws(run, self.taps)
        self.codes = Depth.tables(self.result)[0] if isinstance(self.result, Depth) else None

        has_curves = run.command == "sweep" and run.saved and "planned" not in run.result
        self.sweep = sweep = read_sweep(run) if has_curves else None
        if sweep:
            rows, gap_db = tuple(sweep_rows(sweep)), sweep.largest_gap_db
            # Before version 3, a sweep kept its points only in its table.
            self.result = self.result or SweepResult(
                points=rows, largest_gap_db=gap_db, captures=0, simulated=run.simulated
            )
            self.figures["sweep"] = sweep.plot

        self.comparison, self.no_theory = None, ""
        has_tuned = run.command in ("tune", "track", "link") and not run.result.get("failed")
        try:
            self.comparison = compare(run) if has_tuned and "spectrum" in self.figures else None
        except InputError as error:
            self.no_theory = str(error)
            warn(GENERAL, f"the report leaves out the theory: {error}")
        if self.comparison and len(self.comparison.lines) > 1:
            self.figures["budget"] = partial(budget_figure, self.comparison, 18, notes=False)

    @property
    def panels(self) -> list[Figure]:
        """The panels of a sweep, each as a figure that fits a phone."""
        sweep, empty = self.sweep, dict.fromkeys(PANELS, ())
        alone: list[dict[str, Any]] = [empty | {name: getattr(sweep, name)} for name in PANELS]
        return [replace(sweep, **each).plot() for each in alone if sweep and each != empty]


def report(
    *run_dirs: RunSource,
    out: PathLike | None = None,
    figures: PathLike | None = None,
    width_in: float = COLUMN_IN,
    progress: Callable[[str], None] | None = None,
) -> Path:
    """Write a report that opens offline, and return its path. No device is opened.

    Args:
        run_dirs: Results, runs or run folders, whose plots are overlaid. A folder of runs stands
            for its newest.
        out: The .html file to write. By default it is report.html in the first run's folder, or
            here if that run has none. A file in the way is kept, unless it is an older report.
        figures: A folder in which to write each figure as PDF, with its data as CSV.
        width_in: The width of those figures. The default is a column of an IEEE paper.
        progress: Called with a line on what is being drawn.
    """
    if not run_dirs:
        raise InputError("a report needs a run folder. Name one that `fdsic tune` printed.")
    check_width(width_in)
    progress = progress or (lambda text: None)
    runs = [load_run(run_dir) for run_dir in run_dirs]
    path = Path(runs[0].folder if runs[0].saved else "", REPORT_FILE) if out is None else Path(out)
    check_writable(path)
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"cannot write {path}: a report is HTML. Name a file that ends in .html.")
    try:
        summaries = [*map(Summary, runs, _names(runs))]
        page = _page(summaries, progress)
    except InputError:
        raise
    except (AttributeError, LookupError, TypeError, UndefinedError, ValueError) as error:
        folders = " or ".join(str(run.folder) for run in runs)
        raise InputError(
            f"{folders} is damaged ({type(error).__name__}: {error}). "
            f"Restore its {SUMMARY_FILE} and the files beside it, or tune again."
        ) from error
    if figures is not None and not _write_figures(summaries, Path(figures), width_in, progress):
        warn(GENERAL, f"there is no figure to write in {figures}: no run has a measurement.")
    write_derived(path, page.encode(errors="replace"))  # a file name need not be Unicode
    return path.absolute()


def _names(runs: Sequence[Run]) -> list[str]:
    folders = [run.folder.resolve() for run in runs if run.saved]
    shared = len(set.intersection(*(set(folder.parents) for folder in folders))) if folders else 0
    paths = (Path(*r.folder.resolve().parts[shared:]) if r.saved else r.folder for r in runs)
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


def _page(summaries: Sequence[Summary], progress: Callable[[str], None]) -> str:
    numbers = count(1)

    def plot(figure: Figure, description: str, height_in: float = _HEIGHT_IN) -> Markup:
        progress(f"Drawing the report: figure {(number := next(numbers))}")
        figure.set_size_inches(_WIDTH_IN, height_in)
        # The page has its own headings, and says at its top what is simulated.
        remove_title(figure)
        for text in figure.texts:
            text.set_visible(False)
        return inline_svg(figure, f"plot{number}", description)

    environment = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(fixed=_fixed, commands=_commands, counted=counted, sentence=sentence)
    environment.globals |= {"plot": plot, "overview": overview}
    return environment.get_template("report.html.jinja").render(
        summaries=summaries,
        shared=_shared_figures(summaries),
        shared_height_in=_HEIGHT_IN + _LEGEND_ROW_IN * (len(summaries) - 1),
        colours=COLOURS,
        version=version("fdsic-hw"),
    )


def _shared_figures(summaries: Sequence[Summary]) -> dict[str, Draw]:
    """Return each figure that overlays the runs, if any of them has something to draw in it."""
    labelled = {_label(number, each.title): each.run for number, each in enumerate(summaries, 1)}
    return {
        name: partial(draw, labelled)
        for name, draw in _OVERLAID.items()
        if any(name in each.figures for each in summaries)
    }


def _write_figures(
    summaries: Sequence[Summary], folder: Path, width_in: float, progress: Callable[[str], None]
) -> bool:
    """Write each figure as PDF, and its data as CSV. Of several runs, each one's are numbered."""
    any_simulated = any(each.run.simulated for each in summaries)
    figures = {name: (draw, any_simulated) for name, draw in _shared_figures(summaries).items()}
    for number, each in enumerate(summaries, 1):
        prefix = f"{number}-" * (len(summaries) > 1)
        for name in each.figures.keys() - _OVERLAID:
            figures[prefix + name] = each.figures[name], each.run.simulated
    files = {name: [folder / f"{name}{suffix}" for suffix in (".pdf", ".csv")] for name in figures}
    clear_stale(folder, "report", chain(*files.values()))
    for name, (draw, simulated) in figures.items():
        progress(f"Writing the figures: {name}")
        save_figure(mark_simulated(draw(), simulated).for_paper(width_in), *files[name])
    return bool(figures)


def _label(number: int, title: str) -> str:
    """Shorten a long title in its middle, as runs differ most at the ends of their names."""
    widths = [1 + (not letter.isascii()) for letter in title]
    if sum(widths) > _LABEL_WIDTH:
        head, tail = (
            sum(width < _LABEL_WIDTH // 2 for width in accumulate(widths[::way])) for way in (1, -1)
        )
        title = f"{title[:head]}…{title[-tail:]}"
    return f"{number}: {title}"


def _fixed(value: float, decimals: int = 1, sign: str = "") -> str:
    return f"{value:{sign}z.{decimals}f}".replace("-", "−")


def _commands(text: str) -> Markup:
    """Set flags, and what stands between backticks, as code, and keep units with their numbers."""
    pattern = r"`([^`]+)`|(?<!\S)(--[a-z][\w-]*)"
    escaped = re.sub(r"(?<=\d) (?=%|dB)", "&nbsp;", str(escape(text)))
    return Markup(re.sub(pattern, r"<code>\1\2</code>", escaped))
