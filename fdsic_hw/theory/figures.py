"""The closed forms' curves, and the table behind them."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from fdsic_hw.plot.style import Plot, add_axes, curve_style, new_figure

SIMULATION_KEY = "Lines: the closed forms. Markers: Monte Carlo simulation."

# For each setting: an axis's label, and a curve's label with and without a value.
_LABELS = {
    "taps": ("Taps", "{:g} taps", ""),
    "phase_bits": ("Phase shifter bits", "{:g} bits", "ideal phase"),
    "step_db": ("Attenuator step (dB)", "{:g} dB steps", "ideal attenuator"),
    "noise_db": ("Estimation noise (dB)", "noise {:g} dB", "no noise"),
    "pa": ("", "practical PA", "linear PA"),
}


def plot_points(rows: Sequence[Mapping[str, Any]], title: str) -> Plot:
    """Draw the first setting that varies along x, and one curve for each mix of the others."""
    varying = [key for key in _LABELS if len({row[key] for row in rows}) > 1]
    along, *others = varying or ["taps"]
    curves: dict[str, list[Mapping[str, Any]]] = {}
    for row in rows:
        is_ideal = {key: row[key] is None or row[key] is False for key in others}
        label = ", ".join(_LABELS[key][1 + is_ideal[key]].format(row[key]) for key in others)
        curves.setdefault(label, []).append(row)

    figure = new_figure()
    figure.rows = rows
    axes = add_axes(figure, _LABELS[along][0], "Cancellation (dB)", title)
    keys, simulated = [], "simulated_db" in rows[0]
    for number, (label, curve) in enumerate(curves.items()):
        style = curve_style(number)
        keys.append(Line2D([], [], label=label, markerfacecolor="none", **style))
        placed = [row for row in curve if row[along] is not None]
        placed.sort(key=lambda row: row[along])
        x, line = [row[along] for row in placed], style | {"marker": ""} if simulated else style
        axes.plot(x, [row["cancellation_db"] for row in placed], mfc="none", **line)
        if simulated:
            runs_db = [row["simulated_db"] for row in placed]
            margins_db = [row["simulated_high_db"] - row["simulated_db"] for row in placed]
            axes.errorbar(x, runs_db, margins_db, mfc="none", fmt=style["marker"], c=style["color"])
        for row in curve:
            if row[along] is None:  # an ideal part has no place on the axis
                axes.axhline(row["cancellation_db"], color=style["color"], linewidth=0.7)
    if along == "step_db":
        axes.set_xscale("log")
    else:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if others:
        axes.legend(
            handles=keys, frameon=False, fontsize="small", ncols=1 + len(keys) // 12, handlelength=3
        )
    caption = SIMULATION_KEY if simulated else "The closed forms."
    if any(row[along] is None for row in rows):
        caption += " Thin level lines: that part is ideal, or there is no noise."
    figure.supxlabel(caption, fontsize="small")
    return figure
