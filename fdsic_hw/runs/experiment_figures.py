"""A sweep of tunes: depth against the varied key, and against captures."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from fdsic_common.units import HERTZ, hertz_text
from fdsic_hw.plot.style import Plot, add_axes, curve_style, literal, new_figure, show_at_least
from fdsic_hw.runs.experiment import Experiment, Point

_AXIS_NAMES = {
    "radio.tx_gain_db": "TX gain (dB)",
    "radio.center_hz": "Carrier",
    "radio.bandwidth_hz": "Bandwidth",
    "board.attenuator.step_db": "Attenuator step (dB)",
    "board.phase_shifter.bits": "Phase shifter bits",
}
_LOG_RATIO = 20  # values that span more than this get a logarithmic axis


def sweep_figure(result: Experiment) -> Plot:
    """Draw each method's median and range at each value. With no key, methods go side by side."""
    figure, axes = _depth_axes(result, "")
    figure.rows = result.rows()
    places = _places(result, axes)
    for number, (method, groups) in enumerate(_by_method(result).items()):
        groups.sort(key=lambda group: places[result.label(group[0])])
        style = curve_style(number)
        at = [places[result.label(group[0])] for group in groups]
        depths_db = [np.percentile([*map(result.depth_db, g)], [0, 50, 100]) for g in groups]
        low, middle, high = np.transpose(depths_db)
        label = literal(method) if result.key else None
        axes.errorbar(
            at, middle, [middle - low, high - middle], capsize=3, ms=5, label=label, **style
        )
    marks = {"failed": ("x", "failed"), "noise_limited": (r"$\uparrow$", "lower bound")}
    for key, (marker, name) in marks.items():
        if marked := [p for p in result.points if p.get(key) and "cancellation_db" in p]:
            at = [places[result.label(point)] for point in marked]
            marked_db = [*map(result.depth_db, marked)]
            axes.plot(at, marked_db, "k", ls="", marker=marker, ms=9, label=name, zorder=3)
    show_at_least(axes, 10)
    _explain(figure, result)
    return figure


def captures_figure(result: Experiment) -> Plot:
    """Draw each method's best reading so far. A marker shows where its median tune ended."""
    figure, axes = _depth_axes(result, "Captures")
    curves = {name: group for name, (group,) in _by_method(result).items()}
    first = max(point["best_so_far"][0][0] for group in curves.values() for point in group)
    captures = np.arange(first, max(point.get("captures", 0) for point in result.points) + 1)
    for number, (method, group) in enumerate(curves.items()):
        runs_db = []
        for point in group:
            at, best_db = np.transpose(point["best_so_far"])
            best_db += result.depth_db(point) - point["cancellation_db"]
            runs_db.append(best_db[np.searchsorted(at, captures, "right") - 1])
        low, middle, high = np.percentile(runs_db, [0, 50, 100], axis=0)
        end = max(int(np.median([point["captures"] for point in group])) - first, 0)
        style = curve_style(number)
        axes.plot(captures, middle, label=literal(method), markevery=[end], ms=5, **style)
        axes.fill_between(captures, low, high, color=style["color"], alpha=0.15, lw=0)
    axes.set(xscale="log", xticks=[n * 10**power for power in range(5) for n in (1, 2, 5)])
    axes.set_xlim(first, 1.05 * captures[-1])
    axes.tick_params("x", which="minor", labelbottom=False)
    axes.xaxis.set_major_formatter(ScalarFormatter())
    _explain(figure, result, "Best so far. ")
    return figure


FIGURES = {"sweep": sweep_figure, "captures": captures_figure}


def _depth_axes(result: Experiment, x_label: str) -> tuple[Plot, Axes]:
    figure = new_figure(6.4, 4.8)
    return figure, add_axes(figure, x_label, f"Cancellation against\nthe {result.reference} (dB)")


def _by_method(result: Experiment) -> dict[str, list[list[Point]]]:
    """Return each method's groups of repeats, without the points that measured nothing."""
    methods: dict[str, list[list[Point]]] = {}
    for group in result.groups():
        if measured := [point for point in group if "cancellation_db" in point]:
            methods.setdefault(group[0]["method"], []).append(measured)
    return methods


def _places(result: Experiment, axes: Axes) -> dict[str, float]:
    """Label the x axis, and return each point's place on it by its label."""
    key, labels = result.key or "", [*map(result.label, result.points)]
    values: list[Any] = [point["value" if key else "method"] for point in result.points]
    name = _AXIS_NAMES.get(key, literal(key))
    if all(type(value) in (int, float) for value in values):
        if key.endswith("_hz"):
            unit = hertz_text(max(values)).split()[1]
            name, values = f"{name} ({unit})", [value / HERTZ[unit.lower()] for value in values]
        if 0 < _LOG_RATIO * min(values) < max(values):
            axes.set_xscale("log")
            axes.set_xticks(values, [f"{value:g}" for value in values])
        elif all(type(value) is int for value in values):
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    else:
        texts = [*dict.fromkeys(map(str, values))]
        values = [texts.index(str(value)) for value in values]
        axes.set_xticks(range(len(texts)), map(literal, texts), rotation=20, ha="right")
        axes.set_xlim(-0.5, len(texts) - 0.5)
    axes.set_xlabel(name)
    return dict(zip(labels, values, strict=True))


def _explain(figure: Plot, result: Experiment, lead: str = "") -> None:
    repeats = max(map(len, result.groups()))
    title = lead + (f"Median and range of {repeats} tunes" if repeats > 1 else "One tune each")
    if lost := sum("cancellation_db" not in point for point in result.points):
        title += f"\n{lost} failed with no depth"
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, title=title, loc="outside lower center", ncols=2, frameon=False)
