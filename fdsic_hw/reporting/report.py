"""Writing one HTML file about one or more runs."""

import logging
from pathlib import Path

from fdsic_common.errors import InputError
from fdsic_hw.files.storage import check_writable, write_atomically
from fdsic_hw.files.text import PathLike
from fdsic_hw.runs.folder import SUMMARY_FILE, RunSource, load_run

_log = logging.getLogger(__name__)

REPORT_FILE = "report.html"
_MARK = b'<meta name="generator" content="fdsic '


def report(
    *run_dirs: RunSource,
    out: PathLike | None = None,
    figures: PathLike | None = None,
    width_in: float = 3.5,
) -> Path:
    """Write a report that opens offline, and return its path. No device is opened.

    Args:
        run_dirs: Results, runs or run folders, whose plots are overlaid. A folder of runs stands
            for its newest.
        out: The .html file to write. By default it is report.html in the first run's folder, or
            here if that run has none. It replaces an older report, and no other kind of file.
        figures: A folder in which to write each figure as PDF, with its data as CSV.
        width_in: The width of those figures. The default is a column of an IEEE paper.
    """
    from jinja2 import UndefinedError

    from fdsic_hw.plot.style import check_width
    from fdsic_hw.reporting.page import render_page, write_figures
    from fdsic_hw.reporting.summary import summarise

    if not run_dirs:
        raise InputError("a report needs a run folder. Name one that `fdsic tune` printed.")
    check_width(width_in)
    runs = [load_run(run_dir) for run_dir in run_dirs]
    path = Path(runs[0].folder if runs[0].saved else "", REPORT_FILE) if out is None else Path(out)
    _check_place(path)
    try:
        summaries = summarise(runs)
        page = render_page(summaries)
    except InputError:
        raise
    except (AttributeError, LookupError, TypeError, UndefinedError, ValueError) as error:
        folders = " or ".join(str(run.folder) for run in runs)
        raise InputError(
            f"{folders} is damaged ({type(error).__name__}: {error}). "
            f"Restore its {SUMMARY_FILE} and the files beside it, or tune again."
        ) from error
    if figures is not None and not write_figures(summaries, Path(figures), width_in):
        _log.warning("there is no figure to write in %s: no run has a measurement.", figures)
    write_atomically(path, page.encode(errors="replace"))  # a file name need not be Unicode
    return path.absolute()


def _check_place(path: Path) -> None:
    check_writable(path)
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"cannot write {path}: a report is HTML. Name a file that ends in .html.")
    if path.exists():
        try:
            with path.open("rb") as file:
                start = file.read(1024)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}. Name another file.") from error
        if start and _MARK not in start:
            raise InputError(f"{path} exists and is not a report, so it stays. Name another file.")
