"""The pictures of the performance page.

`depths_db` holds each method's depths, shape (seeds, captures), with ours first.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from fdsic_common.arrays import Real
from fdsic_hw.plot.style import COLOURS, GREY, add_axes, curve_style, mark_simulated, new_figure

_DEPTH_LABELS = ("Captures", "True cancellation (dB)")
_LABEL_SPACING_DB = 3.6


def methods_figure(depths_db: Mapping[str, Real], limit_db: float) -> Figure:
    figure = new_figure(8, 4.2)
    axes = add_axes(figure, *_DEPTH_LABELS, "Best state so far: medians and quartiles")
    _draw_race(axes, depths_db, limit_db)
    for runs, colour in zip(depths_db.values(), COLOURS, strict=False):
        quartiles = np.percentile(runs, [25, 75], axis=0)
        axes.fill_between(_captures(runs), *quartiles, color=colour, alpha=0.12, linewidth=0)
    axes.set_xscale("log")
    axes.set_xticks([5, 10, 25, 50, 100, 200])
    axes.xaxis.set_major_formatter(ScalarFormatter())
    axes.set_xlim(left=5)
    mark_simulated(figure)
    return figure


def tracking_figure(speeds_m_per_s: Sequence[float], held_db: Mapping[float, Real]) -> Figure:
    """`held_db` has a depth for each speed, by the seconds between captures."""
    figure = new_figure(7, 3.8)
    axes = add_axes(figure, "Speed of the echo (m/s)", _DEPTH_LABELS[1], "What tracking holds")
    for number, (gap_s, depths_db) in enumerate(held_db.items()):
        axes.semilogx(speeds_m_per_s, depths_db, label=f"{1e3 * gap_s:g} ms", **curve_style(number))
    axes.set_xticks(speeds_m_per_s, [f"{speed:g}" for speed in speeds_m_per_s])
    axes.legend(title="Between captures", frameon=False)
    mark_simulated(figure)
    return figure


def _draw_race(axes: Axes, depths_db: Mapping[str, Real], limit_db: float) -> None:
    ends = []
    for index, (name, runs) in enumerate(depths_db.items()):
        median_db, ours = np.median(runs, axis=0), index == 0
        width, layer = (2.6, 3) if ours else (1.4, 2)
        axes.plot(
            _captures(runs),
            median_db,
            color=COLOURS[index],
            ls=curve_style(index)["linestyle"],
            lw=width,
            zorder=layer,
        )
        ends.append((median_db[-1], name, COLOURS[index], "bold" if ours else "normal"))
    # Names stand at the curves' ends, each pushed down until it clears the one above.
    at_db, beside = np.inf, axes.get_yaxis_transform()
    for end_db, name, colour, weight in sorted(ends, reverse=True):
        at_db = min(end_db, at_db - _LABEL_SPACING_DB)
        axes.text(1.02, at_db, name, transform=beside, color=colour, weight=weight, va="center")
    axes.axhline(limit_db, color=GREY, linestyle="--", linewidth=1)
    axes.text(0.02, limit_db + 1, "limit of the board", transform=beside, color=GREY)
    axes.set_ylim(0, limit_db + 6)
    axes.margins(x=0)


def _captures(runs: Real) -> Real:
    return np.arange(1, runs.shape[1] + 1)
