"""Measurement beside theory: a run's budget, a sweep's points, and a part's errors."""

import textwrap
from dataclasses import asdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.markers import CARETRIGHTBASE
from matplotlib.ticker import MaxNLocator

from fdsic_common.wording import BARE_CHANNEL
from fdsic_hw.comparing.causes import BudgetLine
from fdsic_hw.comparing.comparison import Comparison
from fdsic_hw.comparing.sweep_result import PANELS, Sweep, SweepPoint, sweep_rows
from fdsic_hw.files.part_states import step_of
from fdsic_hw.files.part_tables import Errors, PartTable
from fdsic_hw.plot.style import (
    COLOURS,
    GREY,
    Plot,
    add_axes,
    curve_style,
    literal,
    mark_simulated,
    new_figure,
)

_LEVEL, _COST, _GAIN, _CEILING = *COLOURS[:3], COLOURS[5]
_REFERENCE = "#BBBBBB"
_HEIGHT = 0.6
_MOST_VECTOR_MARKERS = 2048  # more make a PDF slow to write and to open
_NOTE_WIDTH = 100
_PANEL_IN = 3.6
_LETTERS_PER_IN = 14
_PA_LABELS = ("without (Theorem 1)", "with the PA's distortion (Theorem 2)")


def budget_figure(comparison: Comparison, label_width: int = 32, notes: bool = True) -> Plot:
    """Return a bar for each of the comparison's lines.

    Args:
        label_width: Longer labels are wrapped.
        notes: Whether to write each step's size, and underneath the causes and failed assumptions.
    """
    lines, spread_db = list(comparison.lines), comparison.spread_db
    if not comparison.is_waterfall and comparison.theory_known and comparison.theory_db is not None:
        label = "For reference: rounding once, by Theorem 1"
        lines.append(BudgetLine("rounding", label, None, comparison.theory_db))
    said = comparison.shares() + comparison.notes() if notes else []
    if any(line.key == "rounding" for line in lines):
        said.insert(0, "Black line: 90 % of single roundings.")
    if any(line.is_bound for line in lines):
        said.insert(0, "Arrows and hollow bars: lower bounds.")
    caption = [text for note in said for text in textwrap.wrap(note.replace("`", ""), _NOTE_WIDTH)]
    figure = new_figure(7.4, 1.3 + 0.42 * len(lines) + 0.16 * len(caption))
    spread = dict(zip(("low_db", "high_db"), spread_db or (None, None), strict=True))
    marks = dict.fromkeys(spread) | {"simulated": comparison.simulated}
    figure.rows = [asdict(x) | marks | (spread if x.key == "rounding" else {}) for x in lines]
    against = f" against the {comparison.reference}" * (comparison.reference != BARE_CHANNEL)
    axes = add_axes(figure, f"Cancellation{against} (dB)", "", comparison.verdict)
    shows_changes = notes and comparison.is_waterfall
    changes = comparison.change_texts() if shows_changes else [""] * len(lines)
    levels_db = [0, *(line.level_db for line in lines)]
    for row, (line, change) in enumerate(zip(lines, changes, strict=True)):
        before = lines[row - 1] if row else None
        right_db = _draw_bar(axes, row, line, before)
        text = f"{change}{' → ' * bool(change)}{'≥ ' * line.is_bound}{line.level_db:.1f}"
        if line.key == "pa" and line.change_db is None:
            text = "not known"
        if line.key == "rounding" and spread_db:
            axes.plot(spread_db, [row, row], "|-", color="black")
            right_db, levels_db = max(right_db, *spread_db), [*levels_db, *spread_db]
        if before and comparison.is_waterfall:
            axes.plot([before.level_db] * 2, [row - 1.3, row + 0.3], color=GREY, lw=0.7)
        axes.annotate(text, (right_db, row), (9, 0), textcoords="offset points", va="center")
    room = 0.55 if shows_changes else 0.3
    axes.set_xlim(min(levels_db), max(levels_db) + room * max(np.ptp(levels_db), 1))
    axes.set_yticks(range(len(lines)), [textwrap.fill(line.label, label_width) for line in lines])
    axes.set_ylim(len(lines) - 0.4, -0.6)
    axes.grid(False, axis="y")
    if caption:
        figure.supxlabel(literal("\n".join(caption)), x=0.01, ha="left", fontsize="small")
    return mark_simulated(figure, comparison.simulated)


def _draw_bar(axes: Axes, row: int, line: BudgetLine, before: BudgetLine | None) -> float:
    """Return where the bar ends on the right. One that ends at a bound is hollow."""
    if line.is_bound:
        axes.plot(line.level_db, row, marker=CARETRIGHTBASE, color="black", markersize=6)
    if before is None or (line.change_db is None and line.key != "pa"):
        start_db, is_open = 0.0, line.is_bound
        colour = {"measured": _LEVEL, "rounding": _REFERENCE}.get(line.key, _CEILING)
    else:
        start_db, is_open = before.level_db, before.is_bound
        colour = _COST if line.level_db < start_db else _GAIN
    fill = "none" if is_open else colour
    axes.barh(row, line.level_db - start_db, _HEIGHT, start_db, facecolor=fill, edgecolor=colour)
    return max(line.level_db, start_db)


def sweep_figure(sweep: Sweep) -> Plot:
    """Return a panel for each part that was made coarser, and one for the PA."""
    panels = [name for name in PANELS if getattr(sweep, name)]
    figure = new_figure(2.0 + _PANEL_IN * len(panels), 4.6)
    figure.rows, depth = sweep_rows(sweep), f"Cancellation against the {sweep.reference} (dB)"
    for column, name in enumerate(panels, 1):
        at = 1, len(panels), column
        axes = add_axes(figure, "Taps", depth * (column == 1), PANELS[name], at)
        if column > 1:
            axes.sharey(figure.axes[0])
        curves: dict[str, list[SweepPoint]] = {}
        for point in getattr(sweep, name):
            label = _PA_LABELS[point.theorem == 2] if name == "by_pa" else point.parts
            curves.setdefault(label, []).append(point)
        keys = [_draw_curve(axes, *curve, curve_style(n)) for n, curve in enumerate(curves.items())]
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.legend(handles=keys, frameon=False, fontsize=9.5, handlelength=3)
    source, points = "simulated" if sweep.simulated else "measured", sweep.points
    said = [f"Lines: theory. Bands: its 90 % range. Markers: {source}, with 95 % intervals."]
    if any(point.single_draw for point in points):
        said.append("Hollow: one rounding, with no interval.")
    if any(point.noise_limited for point in points):
        said.append("Arrows: too deep to measure, so a lower bound.")
    if not all(point.in_range for point in points):
        said.append("Crosses: a weight is out of range, so the theory does not hold.")
    width = round(_LETTERS_PER_IN * figure.get_figwidth())
    figure.supxlabel(textwrap.fill(" ".join(said), width), fontsize="small")
    return mark_simulated(figure, sweep.simulated)


def _draw_curve(axes: Axes, label: str, points: list[SweepPoint], style: dict[str, Any]) -> Line2D:
    """Draw the theory and the measured points, and return one key that stands for both."""
    counts, colour = [len(point.taps) for point in points], style["color"]
    axes.plot(counts, [point.theory_db for point in points], **dict[str, Any](style, marker="_"))
    lows_db, highs_db = zip(*(point.theory_range_db for point in points), strict=True)
    axes.fill_between(counts, lows_db, highs_db, color=colour, alpha=0.15, lw=0)
    for count, point in zip(counts, points, strict=True):
        margin_db = None if point.single_draw else point.measured.margin_db
        axes.errorbar(
            count,
            point.measured.cancellation_db,
            1.5 if point.noise_limited else margin_db,
            lolims=point.noise_limited,
            fmt=style["marker"] if point.in_range else "x",
            color=colour,
            markerfacecolor="white" if point.single_draw else colour,
            markersize=5,
        )
    return Line2D([], [], label=label, markersize=5, **style)


def errors_figure(table: PartTable, title: str) -> Plot:
    """Draw each state's gain and phase error against the data sheet."""
    step, unit = step_of(table.part)
    settings = step * np.arange(table.part.levels)
    errors = Errors.between(table.gains, table.nominal)
    model = Errors.between(table.from_single_bits(), table.nominal)
    figure, measured, filled = new_figure(height_in=5.4), table.measured, list(table.filled)
    top = add_axes(figure, "", "Gain error (dB)", title, (2, 1, 1))
    foot = add_axes(figure, f"Setting ({unit})", "Phase error (deg)", "", (2, 1, 2))
    for axes, name in ((top, "gain_db"), (foot, "phase_deg")):
        error, size = getattr(errors, name), 5 if measured.size <= 64 else 2.5
        axes.plot(settings, getattr(model, name), c=GREY, lw=0.8, label="product of single bits")
        if filled:
            axes.plot(settings[filled], error[filled], ".", ms=3, c=COLOURS[1], label="filled")
        axes.plot(settings[measured], error[measured], "o", ms=size, c=COLOURS[0], label="measured")
        for line in axes.lines:
            line.set_rasterized(settings.size > _MOST_VECTOR_MARKERS)
    figure.legend(handles=top.lines, loc="outside lower center", ncols=3, frameon=False)
    return figure
