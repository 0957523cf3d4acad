"""A report's figures: those that its runs share, and all of them as files for a paper."""

from collections.abc import Sequence
from functools import partial
from itertools import accumulate, chain
from pathlib import Path

from fdsic_hw.files.storage import clear_stale
from fdsic_hw.reporting.summary import Summary
from fdsic_hw.runs.figures import convergence_figure, spectrum_figure, tracking_figure
from fdsic_hw.runs.named_figures import Draw, marked

_OVERLAID = {
    "spectrum": spectrum_figure,
    "convergence": convergence_figure,
    "tracking": tracking_figure,
}
_LABEL_WIDTH = 40  # in ASCII letters; those of other scripts may be twice as wide


def shared_figures(summaries: Sequence[Summary]) -> dict[str, Draw]:
    """Return each figure that overlays the runs, if any of them has something to draw in it."""
    labelled = {_label(number, each.title): each.run for number, each in enumerate(summaries, 1)}
    return {
        name: partial(draw, labelled)
        for name, draw in _OVERLAID.items()
        if any(name in each.figures for each in summaries)
    }


def write_figures(summaries: Sequence[Summary], folder: Path, width_in: float) -> list[Path]:
    """Write each figure as PDF, and its data as CSV. Of several runs, each one's are numbered."""
    any_simulated = any(each.run.simulated for each in summaries)
    figures = {name: (draw, any_simulated) for name, draw in shared_figures(summaries).items()}
    for number, each in enumerate(summaries, 1):
        prefix = f"{number}-" * (len(summaries) > 1)
        for name in each.figures.keys() - _OVERLAID:
            figures[prefix + name] = each.figures[name], each.run.simulated
    files = {name: [folder / f"{name}{suffix}" for suffix in (".pdf", ".csv")] for name in figures}
    clear_stale(folder, "report", chain(*files.values()))
    for name, (draw, simulated) in figures.items():
        figure = marked(draw(), simulated).for_paper(width_in)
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
