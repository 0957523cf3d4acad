"""The closed forms' curves, and the table behind them."""

from collections.abc import Sequence
from typing import Any

from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from fdsic_hw.plot.style import Plot, add_axes, curve_style, new_figure
from fdsic_hw.theory.curves import Point, describe

SIMULATION_KEY = "Lines: the closed forms. Markers: Monte Carlo simulation."

_AXIS_LABELS = {
    "taps": "Taps",
    "phase_bits": "Phase shifter bits",
    "step_db": "Attenuator step (dB)",
    "noise_db": "Estimation noise (dB)",
}


def plot_points(points: Sequence[Point], title: str) -> Plot:
    """Draw the first setting that varies along x, and one curve for each mix of the others."""
    rows = [point.row() for point in points]
    varying = [key for key in (*_AXIS_LABELS, "pa") if len({row[key] for row in rows}) > 1]
    along, *others = varying or ["taps"]
    curves: dict[str, list[Point]] = {}
    for point, row in zip(points, rows, strict=True):
        curves.setdefault(", ".join(describe(key, row[key]) for key in others), []).append(point)

    figure = new_figure()
    figure.rows = rows
    axes = add_axes(figure, _AXIS_LABELS[along], "Cancellation (dB)", title)
    keys = []
    for number, (label, curve) in enumerate(curves.items()):
        style = curve_style(number)
        keys.append(Line2D([], [], label=label, markerfacecolor="none", **style))
        placed = {x: point for point in curve if (x := point.row()[along]) is not None}
        xs = sorted(placed)
        line: dict[str, Any] = style | {"marker": ""} if points[0].simulated else style
        axes.plot(xs, [placed[x].theory_db for x in xs], mfc="none", **line)
        for point in curve:
            x, run = point.row()[along], point.simulated
            if x is None:  # an ideal part has no place on the axis
                axes.axhline(point.theory_db, color=style["color"], linewidth=0.7)
            elif run:
                marks: dict[str, Any] = style | {"linestyle": "none", "markerfacecolor": "none"}
                axes.errorbar(x, run.cancellation_db, run.margin_db, **marks)
    if along == "step_db":
        axes.set_xscale("log")
    else:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if others:
        axes.legend(
            handles=keys, frameon=False, fontsize="small", ncols=1 + len(keys) // 12, handlelength=3
        )
    caption = SIMULATION_KEY if points[0].simulated else "The closed forms."
    if any(row[along] is None for row in rows):
        caption += " Thin level lines: that part is ideal, or there is no noise."
    figure.supxlabel(caption, fontsize="small")
    return figure
