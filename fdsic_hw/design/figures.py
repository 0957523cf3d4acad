"""A design: its taps on the channel's delay profile, and its depth for each number of taps."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fdsic_calibration.sounding.timing import delay_profile
from fdsic_common.arrays import delay_responses, spectrum_db
from fdsic_hw.design.proposal import Design
from fdsic_hw.plot.style import COLOURS, GREY, Plot, add_axes, mark_simulated, new_figure

_MARGIN = 2.0  # of the profile on each side of the taps, in units of 1/bandwidth
_POINTS = 241
_RANGE_DB = 45
_CLOSE = 0.03  # of the axis: taps this close share a label


def design_figure(design: Design) -> Plot:
    figure = new_figure(9.6, 4.2)
    _draw_taps(add_axes(figure, "Delay (ns)", "Level (dB)", design.parts, (1, 2, 1)), design)
    _draw_depths(add_axes(figure, "Taps", "Cancellation (dB)", "Predicted", (1, 2, 2)), design)
    return mark_simulated(figure, design.simulated)


def _draw_taps(axes: Axes, design: Design) -> None:
    taps_ns, gains_db = design.bench.layout.delays_ns, design.bench.layout.tap_gains_db
    freq_hz, margin_ns = design.evidence.freq_hz, _MARGIN * 1e9 / np.ptp(design.evidence.freq_hz)
    delay_ns = np.linspace(min(taps_ns) - margin_ns, max(taps_ns) + margin_ns, _POINTS)
    # Centred on the taps, since a coarse sweep's profile repeats within a long cable's delay.
    middle_s = delay_ns.mean() * 1e-9
    centred = design.evidence.channels / delay_responses(freq_hz, [middle_s]).T
    powers = [np.interp(delay_ns * 1e-9 - middle_s, *delay_profile(freq_hz, h)) for h in centred]
    level_db = spectrum_db(np.sqrt(np.mean(powers, axis=0)))
    bottom_db = min(level_db.max() - _RANGE_DB, min(gains_db) - 5)
    band = f"{np.ptp(freq_hz) / 1e6:.3g} MHz"
    axes.plot(delay_ns, level_db, color=COLOURS[0], label=f"the channel, as {band} resolves it")
    axes.vlines(taps_ns, bottom_db, gains_db, color=COLOURS[1], linewidth=1)
    axes.plot(taps_ns, gains_db, "s", color=COLOURS[1], ms=5, label="each tap's fixed gain")
    apart = np.flatnonzero(np.diff(taps_ns) > _CLOSE * np.ptp(delay_ns)) + 1
    for group in np.split(np.column_stack([taps_ns, gains_db]), apart):
        text, (right_ns, top_db) = ", ".join(f"{ns:g}" for ns in group[:, 0]), group.max(axis=0)
        label = axes.text(right_ns, top_db + 1.5, text, size="x-small", rotation=60)
        label.set(rotation_mode="anchor", bbox={"fc": "white", "ec": "none", "pad": 0.5})
    axes.set_ylim(bottom_db, max(level_db.max(), *gains_db) + 18)
    axes.legend(frameon=False, fontsize="small", loc="upper right")


def _draw_depths(axes: Axes, design: Design) -> None:
    axes.plot(*zip(*design.by_taps_db.items(), strict=True), "o-", label="code search, median")
    trials = "rooms" if design.evidence.trace is None else "simulated builds"
    label = f"this design, over {len(design.ranking[0].depths_db)} {trials}"
    count = design.bench.layout.taps
    axes.plot([count, count], design.spread_db, "_-", color=COLOURS[1], ms=10, label=label)
    if design.target_db is not None:
        axes.axhline(design.target_db, color=GREY, linestyle="--", label="target")
    if design.measured_db is not None:
        axes.axhline(design.measured_db, color=COLOURS[2], linestyle=":", label="the run's board")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.legend(frameon=False, fontsize="small", loc="lower right")
