"""Runs as one HTML file, and their figures as files for a paper. The templates escape all text."""

import logging
import re
from collections.abc import Sequence
from functools import partial
from importlib.metadata import version
from itertools import accumulate, chain, count
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined, UndefinedError
from markupsafe import Markup, escape
from matplotlib.figure import Figure

from fdsic_common.errors import InputError
from fdsic_common.wording import counted, sentence
from fdsic_hw.files.storage import check_writable, clear_stale, write_derived
from fdsic_hw.files.text import PathLike
from fdsic_hw.plot.style import (
    COLOURS,
    COLUMN_IN,
    check_width,
    inline_svg,
    mark_simulated,
    remove_title,
)
from fdsic_hw.reporting.summary import Summary, summarise
from fdsic_hw.runs.figures import Draw, convergence_figure, spectrum_figure, tracking_figure
from fdsic_hw.runs.folder import SUMMARY_FILE, RunSource, load_run
from fdsic_hw.runs.stored_results import overview

_log = logging.getLogger(__name__)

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


def report(
    *run_dirs: RunSource,
    out: PathLike | None = None,
    figures: PathLike | None = None,
    width_in: float = COLUMN_IN,
) -> Path:
    """Write a report that opens offline, and return its path. No device is opened.

    Args:
        run_dirs: Results, runs or run folders, whose plots are overlaid. A folder of runs stands
            for its newest.
        out: The .html file to write. By default it is report.html in the first run's folder, or
            here if that run has none. A file in the way is kept, unless it is an older report.
        figures: A folder in which to write each figure as PDF, with its data as CSV.
        width_in: The width of those figures. The default is a column of an IEEE paper.
    """
    if not run_dirs:
        raise InputError("a report needs a run folder. Name one that `fdsic tune` printed.")
    check_width(width_in)
    runs = [load_run(run_dir) for run_dir in run_dirs]
    path = Path(runs[0].folder if runs[0].saved else "", REPORT_FILE) if out is None else Path(out)
    check_writable(path)
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"cannot write {path}: a report is HTML. Name a file that ends in .html.")
    try:
        summaries = summarise(runs)
        page = _page(summaries)
    except InputError:
        raise
    except (AttributeError, LookupError, TypeError, UndefinedError, ValueError) as error:
        folders = " or ".join(str(run.folder) for run in runs)
        raise InputError(
            f"{folders} is damaged ({type(error).__name__}: {error}). "
            f"Restore its {SUMMARY_FILE} and the files beside it, or tune again."
        ) from error
    if figures is not None and not _write_figures(summaries, Path(figures), width_in):
        _log.warning("there is no figure to write in %s: no run has a measurement.", figures)
    write_derived(path, page.encode(errors="replace"))  # a file name need not be Unicode
    return path.absolute()


def _page(summaries: Sequence[Summary]) -> str:
    numbers = count(1)

    def plot(figure: Figure, description: str, height_in: float | None = _HEIGHT_IN) -> Markup:
        """With no height, the figure keeps its own size."""
        if height_in is not None:
            figure.set_size_inches(_WIDTH_IN, height_in)
        # The page has its own headings, and says at its top what is simulated.
        remove_title(figure)
        if figure.get_suptitle():
            figure.suptitle("")
        return inline_svg(figure, f"plot{next(numbers)}", description)

    environment = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "fixed": _fixed,
        "commands": _commands,
        "counted": counted,
        "sentence": sentence,
    }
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


def _write_figures(summaries: Sequence[Summary], folder: Path, width_in: float) -> list[Path]:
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
        figure = mark_simulated(draw(), simulated).for_paper(width_in)
        for file in files[name]:
            figure.save(file)
    return [*chain(*files.values())]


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
