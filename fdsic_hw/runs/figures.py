"""A run's figures by name. Those that take runs by label overlay them if there are several."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fdsic_common.arrays import Real, mean_power, spectrum_db, to_db
from fdsic_common.errors import InputError
from fdsic_common.wording import BARE_CHANNEL
from fdsic_hw.plot.style import (
    COLOURS,
    GREY,
    Plot,
    add_axes,
    add_legend,
    curve_style,
    literal,
    mark_simulated,
    new_figure,
    show_at_least,
)
from fdsic_hw.runs.experiment import Experiment
from fdsic_hw.runs.folder import Run
from fdsic_hw.runs.link_budget import LinkBudget
from fdsic_hw.runs.stored_results import LinkFigures, result_of

Records = Sequence[Mapping[str, Any]]
Draw = Callable[[], Plot]

_MOST_POINTS = 200
_NOISE_IN_VIEW_DB = 40
_TIME_UNITS_S = {"h": 3600, "min": 60}
_RESIDUAL_LABELS = {"solve": "predicted", "measure": "at the codes", "track": "at the end"}
_BUDGET_MARGIN_DB = 12
_LEGEND_ROW_IN = 0.27  # which leaves a row of 8-point text in a figure for a paper


def run_figure(run: Run, name: str | None = None) -> Plot:
    """Return one of `figures_of`, by default the first."""
    names = []
    for known, draw in figures_of(run):
        if name in (None, known):
            return mark_simulated(draw(), run.simulated)
        names.append(known)
    if not names:
        raise InputError(f"this run has nothing to plot: its status is {run.status}.")
    raise InputError(f"this run has no figure {name!r}. It has {', '.join(names)}.")


def figures_of(run: Run) -> Iterator[tuple[str, Draw]]:
    """Yield each figure's name and what draws it, that of the command's own result first.

    Every tune draws its spectrum, so what the others need is imported only once it is reached.
    """
    alone, has_depth = {run.command: run}, "cancellation_db" in run.result
    if run.command == "link" and isinstance(link := result_of(run), LinkFigures):
        yield "link_budget", partial(_link_budget_figure, link.budget)
    if run.command == "sweep" and isinstance(tunes := result_of(run), Experiment):
        from fdsic_hw.runs.experiment_figures import FIGURES

        yield from ((name, partial(FIGURES[name], tunes)) for name in tunes.figure_names)
    if run.tracking:
        yield "tracking", partial(tracking_figure, alone)
    has_spectrum = run.spectra is not None and run.spectra.freq_hz.size > 1  # a detector has none
    if has_spectrum and has_depth:
        yield "spectrum", partial(spectrum_figure, alone)
    if _measured_steps(run) and run.command != "measure":
        yield "convergence", partial(convergence_figure, alone)
    if has_spectrum:
        from fdsic_hw.runs.taps import delay_profile_figure, law_figure, learnt_laws, live_taps

        taps, residual = live_taps(run), _residual_label(run) if has_depth else None
        profile = [("delay_profile", partial(delay_profile_figure, run, taps, residual))]
        laws = [
            (labels.name, partial(law_figure, labels, gathered))
            for labels, gathered in learnt_laws(run, taps).items()
        ]
        yield from profile + laws if has_depth else laws + profile


def _measured_steps(run: Run) -> Records:
    """Return the steps that were put in dB."""
    return [step for step in run.steps if step["cancellation_db"] is not None]


def spectrum_figure(runs: Mapping[str, Run]) -> Plot:
    """Draw the channel before and after. A single run also shows its noise and its depth."""
    figure, alone = new_figure(), len(runs) == 1
    drawn = [(*each, each[2].spectra) for each in _styled(runs) if each[2].spectra]
    is_relative = any(run.at_spectra["isolation_db"] is None for _, _, run, _ in drawn)
    is_narrow = all(np.ptp(spectra.freq_hz) < 1e6 for *_, spectra in drawn)
    unit, unit_hz = ("kHz", 1e3) if is_narrow else ("MHz", 1e6)
    y_label = "Relative level (dB)" if is_relative else "Gain from PA to receiver (dB)"
    axes = add_axes(figure, f"Offset from the carrier ({unit})", y_label, "Before and after")
    for label, style, run, spectra in drawn:
        offsets = _binned(spectra.freq_hz) / unit_hz
        zero_db = to_db(mean_power(spectra.bare)) * is_relative
        bare_db, residual_db = (
            spectrum_db(_binned(np.abs(response) ** 2) ** 0.5) - zero_db
            for response in (spectra.bare, spectra.residual)
        )
        if not alone:
            axes.plot(offsets, bare_db, label=f"_{label}: before", linewidth=0.6, **style)
            axes.plot(offsets, residual_db, label=label, **style)
            continue
        axes.plot(offsets, bare_db, "--", color=GREY, label=run.result["reference"])
        axes.plot(offsets, residual_db, label=_residual_label(run), **style)
        axes.fill_between(offsets, residual_db, bare_db, color=COLOURS[0], alpha=0.07, linewidth=0)
        noise_db = to_db(spectra.noise.mean()) - zero_db
        if spectra.noise.any() and noise_db > residual_db.mean() - _NOISE_IN_VIEW_DB:
            axes.axhline(noise_db, color=GREY, linestyle=":", label="noise floor")
        mean_db = to_db(mean_power(spectra.bare)) - zero_db
        _mark_depth(axes, float(np.median(offsets)), mean_db, run.at_spectra)
    if not alone:
        axes.plot([], [], color=GREY, linewidth=0.6, label="thin: before tuning")
    axes.margins(x=0)
    _add_legend(figure, runs)
    return figure


def convergence_figure(runs: Mapping[str, Run]) -> Plot:
    """Draw each measured step, and the best so far."""
    figure, alone = new_figure(), len(runs) == 1
    axes = add_axes(figure, "Capture", _depth_label(runs), "Convergence")
    for number, (label, style, run) in enumerate(_styled(runs)):
        if not (steps := _measured_steps(run)):
            continue
        captures, depths_db = _column(steps, "capture"), _column(steps, "cancellation_db")
        stages = _column(steps, "stage")
        for stage in dict.fromkeys(stages.tolist()):
            is_survey = stage in ("calibrating", "resuming")
            colour = GREY if alone and is_survey else style["color"]
            dots: dict[str, Any] = curve_style(number) | {"linestyle": "", "color": colour}
            dots |= {"markersize": 3.5, "alpha": 0.6, "fillstyle": "none" if is_survey else "full"}
            name = stage if alone else f"_{label}: {stage}"
            axes.plot(captures[stages == stage], depths_db[stages == stage], label=name, **dots)
        best_db = np.maximum.accumulate(depths_db)
        name = "best so far" if alone else label
        if not run.result:  # a lost signal also looks like a null
            name, style = f"{name} (unconfirmed)", style | {"alpha": 0.35}
        axes.step(captures, best_db, where="post", label=name, **style)
    axes.set_xlim(left=0)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    _add_legend(figure, runs)
    return figure


def tracking_figure(runs: Mapping[str, Run]) -> Plot:
    """Draw depth against time. A long log is drawn as the median and range of each stretch."""
    figure, alone = new_figure(), len(runs) == 1
    logs = [(label, style, run.tracking) for label, style, run in _styled(runs) if run.tracking]
    longest_s = max(log[-1]["time_s"] - log[0]["time_s"] for _, _, log in logs)
    unit = next((unit for unit, size in _TIME_UNITS_S.items() if longest_s > 3 * size), "s")
    axes = add_axes(figure, f"Time since tuning ({unit})", _depth_label(runs), "Tracking")
    for label, style, log in logs:
        times = _binned(_column(log, "time_s") - log[0]["time_s"]) / _TIME_UNITS_S.get(unit, 1)
        worst_db, median_db, best_db = np.transpose(
            [np.quantile(part, [0, 0.5, 1]) for part in _split(_column(log, "cancellation_db"))]
        )
        is_long, hidden = len(log) > _MOST_POINTS, "" if alone else f"_{label}: "
        name = "median" if is_long else "each reading"
        style["marker"] = "o" if len(log) == 1 else ""
        axes.plot(times, median_db, label=name if alone else label, **style)
        if is_long:
            band: dict[str, Any] = {"color": style["color"], "alpha": 0.25, "linewidth": 0}
            axes.fill_between(times, worst_db, best_db, label=f"{hidden}worst to best", **band)
            for edge, edge_db in (("worst", worst_db), ("best", best_db)):  # for the CSV
                axes.plot(times, edge_db, label=f"_{hidden[1:]}{edge}", visible=False)
        mark: dict[str, Any] = {"color": COLOURS[1] if alone else style["color"], "ms": 5}
        for action, shape, name in (("trial", "x", "trial move"), ("jump", "v", "sudden change")):
            acted = _split(_column(log, "action") == action)
            depths = zip(times, _split(_column(log, "cancellation_db")), acted, strict=True)
            if marked := [(time, part[at].min()) for time, part, at in depths if at.any()]:
                axes.plot(*np.transpose(marked), shape, label=hidden + name, **mark)
    show_at_least(axes, 6.0)
    _add_legend(figure, runs)
    return figure


def _link_budget_figure(budget: LinkBudget) -> Plot:
    figure = new_figure()
    draw_budget(add_axes(figure, "", f"Power in band ({budget.unit})", "Link budget"), budget)
    return figure


def draw_budget(axes: Axes, budget: LinkBudget) -> None:
    foot = min(budget.noise_dbm, budget.residual_dbm) - _BUDGET_MARGIN_DB
    names, levels, _ = zip(*budget.stages(), strict=True)
    ticks, heights = [name.replace(" ", "\n") for name in names], [db - foot for db in levels]
    bars = axes.bar(ticks, heights, 0.6, foot, color=COLOURS[0], label="_level after the stage")
    texts = [
        f"{level:.1f}" + ("" if taken is None else f"\n({-taken:+.1f} dB)")
        for _, level, taken in budget.stages()
    ]
    axes.bar_label(bars, [text.replace("-", "−") for text in texts], padding=2)
    axes.axhline(budget.noise_dbm, color="black", linestyle="--", linewidth=1, label="noise floor")
    axes.set_ylim(foot, budget.tx_power_dbm + _BUDGET_MARGIN_DB)
    axes.grid(False, axis="x")
    axes.legend(frameon=False)


def _add_legend(figure: Figure, runs: Mapping[str, Run]) -> None:
    figure.set_figheight(figure.get_figheight() + _LEGEND_ROW_IN * (len(runs) - 1))
    add_legend(figure, 3 if len(runs) == 1 else 1)


def _residual_label(run: Run) -> str:
    return _RESIDUAL_LABELS.get("tune" if "tuning" in run.result else run.command, "after tuning")


def _mark_depth(axes: Axes, offset: float, bare_db: float, result: Mapping[str, Any]) -> None:
    depth_db = result["cancellation_db"]
    arrow = {"arrowstyle": "<->", "lw": 0.9, "shrinkA": 0, "shrinkB": 0}
    axes.update_datalim([(offset, bare_db - depth_db)])
    axes.annotate("", (offset, bare_db - depth_db), (offset, bare_db), arrowprops=arrow)
    axes.annotate(
        "≥ " * result["noise_limited"] + f"{depth_db:z.1f} dB\nover the band".replace("-", "−"),
        (offset, bare_db - depth_db / 2),
        (5, 0),
        textcoords="offset points",
        va="center",
    )


def _depth_label(runs: Mapping[str, Run]) -> str:
    references = {run.result["reference"] for run in runs.values() if run.result}
    if len(references) == 1 and references != {BARE_CHANNEL}:
        return f"Depth against {references.pop()} (dB)"
    return "Cancellation (dB)"


def _styled(runs: Mapping[str, Run]) -> Iterator[tuple[str, dict[str, Any], Run]]:
    """Give each run the colour and dashes that it keeps from figure to figure."""
    for number, (label, run) in enumerate(runs.items()):
        yield literal(label), curve_style(number) | {"marker": ""}, run


def _column(records: Records, key: str) -> Real:
    return np.array([record[key] for record in records])


def _split(values: Real) -> list[Real]:
    return np.array_split(values, min(values.size, _MOST_POINTS))


def _binned(values: Real) -> Real:
    """Average neighbours, which keeps noise from blacking out the curve."""
    return np.array([part.mean() for part in _split(values)])
