"""A sweep's points over the theory's curves."""

import textwrap
from collections.abc import Callable, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from fdsic_hw.comparing.sweep_result import Sweep, SweepPoint
from fdsic_hw.comparing.sweep_table import sweep_rows
from fdsic_hw.plot.style import Plot, add_axes, curve_style, mark_simulated, new_figure

_PANEL_IN = 3.6
_LETTERS_PER_IN = 14


def sweep_figure(sweep: Sweep) -> Plot:
    """Return a panel for each part that was made coarser, and one for the PA."""
    panels: list[tuple[str, Sequence[SweepPoint], Callable[[SweepPoint], str]]] = [
        ("Coarser phase shifters", sweep.by_phase_bits, lambda point: point.parts),
        ("Coarser attenuators", sweep.by_step, lambda point: point.parts),
        ("Own parts, with dither", sweep.by_pa, _pa_label),
    ]
    panels = [panel for panel in panels if panel[1]]
    figure = new_figure(2.0 + _PANEL_IN * len(panels), 4.6)
    figure.rows = sweep_rows(sweep)
    for column, (title, points, label) in enumerate(panels, 1):
        axes = add_axes(figure, "Taps", "Cancellation (dB)", title, (1, len(panels), column))
        if column > 1:
            axes.sharey(figure.axes[0])
        _draw_panel(axes, points, label)
    width = round(_LETTERS_PER_IN * figure.get_figwidth())
    figure.supxlabel(textwrap.fill(_caption(sweep), width), fontsize="small")
    if sweep.simulated:
        mark_simulated(figure)
    return figure


def _pa_label(point: SweepPoint) -> str:
    return "with the PA's distortion (Theorem 2)" if point.theorem == 2 else "without (Theorem 1)"


def _caption(sweep: Sweep) -> str:
    source = "simulated" if sweep.simulated else "measured"
    keys = {
        "Lines: theory. Bands: its 90 % range.": True,
        f"Markers: {source}, with 95 % intervals.": True,
        "Hollow: one rounding, with no interval.": any(p.single_draw for p in sweep.points),
        "Arrows: too deep to measure, so a lower bound.": any(
            p.noise_limited for p in sweep.points
        ),
        "Crosses: a weight is out of range, so the theory does not hold.": not all(
            p.in_range for p in sweep.points
        ),
    }
    return " ".join(key for key, needed in keys.items() if needed)


def _draw_panel(
    axes: Axes, points: Sequence[SweepPoint], label: Callable[[SweepPoint], str]
) -> None:
    curves: dict[str, list[SweepPoint]] = {}
    for point in points:
        curves.setdefault(label(point), []).append(point)
    keys = []
    for number, (name, curve) in enumerate(curves.items()):
        style, counts = curve_style(number), [len(point.taps) for point in curve]
        keys.append(Line2D([], [], label=name, markersize=5, **style))
        line: dict[str, Any] = style | {"marker": "_"}
        axes.plot(counts, [point.theory_db for point in curve], **line)
        lows_db, highs_db = zip(*(point.theory_range_db for point in curve), strict=True)
        axes.fill_between(counts, lows_db, highs_db, color=style["color"], alpha=0.15, lw=0)
        for point in curve:
            _draw_point(axes, point, style["color"], style["marker"])
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.legend(handles=keys, frameon=False, fontsize="small", handlelength=3)


def _draw_point(axes: Axes, point: SweepPoint, colour: str, marker: str) -> None:
    margin_db = None if point.single_draw else point.measured.margin_db
    axes.errorbar(
        len(point.taps),
        point.measured.cancellation_db,
        1.5 if point.noise_limited else margin_db,
        lolims=point.noise_limited,
        fmt=marker if point.in_range else "x",
        color=colour,
        markerfacecolor="white" if point.single_draw else colour,
        markersize=5,
    )
