"""A link's level after each stage, from TX power down to the noise floor."""

from matplotlib.axes import Axes

from fdsic_hw.plot.style import COLOURS, Plot, add_axes, new_figure
from fdsic_hw.runs.link_budget import LinkBudget

_ROOM_DB = 12


def link_budget_figure(budget: LinkBudget) -> Plot:
    figure = new_figure()
    draw_budget(add_axes(figure, "", f"Power in band ({budget.unit})", "Link budget"), budget)
    return figure


def draw_budget(axes: Axes, budget: LinkBudget) -> None:
    foot = min(budget.noise_dbm, budget.residual_dbm) - _ROOM_DB
    names, levels, _ = zip(*budget.stages(), strict=True)
    ticks, heights = [name.replace(" ", "\n") for name in names], [db - foot for db in levels]
    bars = axes.bar(ticks, heights, 0.6, foot, color=COLOURS[0], label="_level after the stage")
    texts = [
        f"{level:.1f}" + ("" if taken is None else f"\n({-taken:+.1f} dB)")
        for _, level, taken in budget.stages()
    ]
    axes.bar_label(bars, [text.replace("-", "−") for text in texts], padding=2)
    axes.axhline(budget.noise_dbm, color="black", linestyle="--", linewidth=1, label="noise floor")
    axes.set_ylim(foot, budget.tx_power_dbm + _ROOM_DB)
    axes.grid(False, axis="x")
    axes.legend(frameon=False)
