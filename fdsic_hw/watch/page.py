"""The page as it is first served. Each frame fills its plots' named sources and ranges."""

from typing import Any

from bokeh.core.types import ID
from bokeh.embed import json_item
from bokeh.models import ColumnDataSource, HoverTool, Range1d
from bokeh.plotting import figure
from jinja2 import Environment, PackageLoader, StrictUndefined

from fdsic_hw.bench.model import Bench

# watch.css has the same colours.
_NOW, _BARE, _HELD, _NOISE, _TAP = "#4cc2ff", "#c3ccd6", "#f5b642", "#5d6b7c", "#5fd4a4"
_GRID, _CARD = "#232d39", "#151c25"
_TEXT = {"color": "#93a1b1", "font": "system-ui, sans-serif", "font_size": "12px"}
_COLOURS = {"noise": _NOISE, "bare": _BARE, "gained": _BARE, "held": _HELD, "now": _NOW}

_TEMPLATES = Environment(
    loader=PackageLoader("fdsic_hw.watch", "static"), autoescape=True, undefined=StrictUndefined
)
_TEMPLATES.policies["json.dumps_kwargs"] = {}  # sorted keys would put Bokeh's references first


def page_html(bench: Bench, token: str) -> str:
    spectrum = _plot("spectrum", "Offset from the carrier", "MHz", "Level", "noise bare held now")
    history = _plot("history", "Time", "s", "Depth", "gained now")
    profile = _plot("profile", "Delay", "ns", "Level", "bare held now")
    source = spectrum.renderers[0].data_source
    spectrum.varea("x", "now", "bare", source=source, color=_NOW, alpha=0.08)
    profile.vspan(x=list(bench.layout.delays_ns), color=_TAP, alpha=0.7)
    plots = {"spectrum": spectrum, "history": history, "profile": profile}
    items = [json_item(plot, ID(name)) for name, plot in plots.items()]
    return _TEMPLATES.get_template("watch.html.jinja").render(bench=bench, token=token, plots=items)


def _plot(name: str, x_label: str, x_unit: str, y_label: str, traces: str) -> Any:
    """Return an empty plot. The pointer reads out the last of its traces."""
    plot: Any = figure(
        x_range=Range1d(name=f"{name}-x"),
        y_range=Range1d(name=f"{name}-y"),
        x_axis_label=f"{x_label} ({x_unit})",
        y_axis_label=f"{y_label} (dB)",
        sizing_mode="stretch_both",
        tools="",
        toolbar_location=None,
    )
    plot.update(background_fill_color=_CARD, border_fill_color=_CARD, outline_line_color=_GRID)
    plot.update(min_border_left=56, min_border_right=14)
    plot.yaxis.ticker.desired_num_ticks = 4
    plot.grid.grid_line_color = _GRID
    for axis in plot.axis:
        axis.update(axis_line_color=None, major_tick_line_color=None, minor_tick_line_color=None)
        axis.update(major_tick_out=0, axis_label_text_font_style="normal")
        for text in ("axis_label_text", "major_label_text"):
            axis.update(**{f"{text}_{key}": value for key, value in _TEXT.items()})
    source = ColumnDataSource({column: [] for column in ("x", *traces.split())}, name=name)
    for trace in traces.split():
        dash, width = "dashed" if trace == "noise" else "solid", 2 if trace == "now" else 1.5
        line = plot.line("x", trace, source=source, color=_COLOURS[trace], width=width, dash=dash)
    readout = f'<span style="color: #1b2530">@now{{0.0}} dB at @x{{0.[000]}} {x_unit}</span>'
    plot.add_tools(HoverTool(renderers=[line], tooltips=readout, mode="vline"))
    return plot
