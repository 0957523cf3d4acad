"""The figures that a run has, by name."""

from collections.abc import Callable, Iterator
from functools import partial

from fdsic_common.errors import InputError
from fdsic_hw.plot.style import Plot, mark_simulated
from fdsic_hw.runs.figures import (
    convergence_figure,
    measured_steps,
    spectrum_figure,
    tracking_figure,
)
from fdsic_hw.runs.folder import Run
from fdsic_hw.runs.link_budget import load_budget
from fdsic_hw.runs.link_figure import link_budget_figure

Draw = Callable[[], Plot]


def result_figure(run: Run, name: str | None = None) -> Plot:
    """Return one of `figures_of`, by default the first."""
    names = []
    for known, draw in figures_of(run):
        if name in (None, known):
            return marked(draw(), run.simulated)
        names.append(known)
    if not names:
        raise InputError(f"this run has nothing to plot: its status is {run.status}.")
    raise InputError(f"this run has no figure {name!r}. It has {', '.join(names)}.")


def marked(figure: Plot, simulated: bool) -> Plot:
    if simulated:
        mark_simulated(figure)
    return figure


def figures_of(run: Run) -> Iterator[tuple[str, Draw]]:
    """Yield each figure's name and what draws it, that of the command's own result first.

    Every tune draws its spectrum, so what the others need is imported only once it is reached.
    """
    alone = {run.command: run}
    if run.saved and (budget := load_budget(run.folder)):
        yield "link_budget", partial(link_budget_figure, budget)
    if run.tracking:
        yield "tracking", partial(tracking_figure, alone)
    if run.spectra and run.result:
        yield "spectrum", partial(spectrum_figure, alone)
    if measured_steps(run) and run.command != "measure":
        yield "convergence", partial(convergence_figure, alone)
    if run.spectra:
        yield from _tap_figures(run)


def _tap_figures(run: Run) -> Iterator[tuple[str, Draw]]:
    from fdsic_hw.runs.tap_figures import delay_profile_figure, law_figure
    from fdsic_hw.runs.taps import laws_by_part, read_taps

    taps = read_taps(run)
    profile = [("delay_profile", partial(delay_profile_figure, run, taps))]
    laws = [
        (labels.name, partial(law_figure, labels, gathered))
        for labels, gathered in laws_by_part(taps).items()
        if has_learnt_parts(run)
    ]
    yield from laws + profile if run.command == "calibrate" else profile + laws


def has_learnt_parts(run: Run) -> bool:
    """Whether its tables say more than the data sheets. Only a search or a calibration learns."""
    is_searched = run.method == "search" and run.command != "solve"
    return is_searched or bool(run.result.get("calibration_reused"))
