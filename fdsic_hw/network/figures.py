"""The study's pictures, each with the table of what it shows."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from fdsic_common.arrays import spectrum_db
from fdsic_hw.network.link_model import TX_POWER_DBM
from fdsic_hw.network.study import CURVE_CANCELLATION_DB, NetworkStudy
from fdsic_hw.network.throughput import serving_stations
from fdsic_hw.plot.style import (
    COLOURS,
    GREY,
    Drawings,
    Plot,
    add_axes,
    curve_style,
    literal,
    mark_simulated,
    new_figure,
    save_all,
)

_THROUGHPUT = "Throughput of the floor (Mbit/s)"
_OPERATIONS = {
    "random": "Random pairing",
    "without_user_interference": "If users did not hear each other",
    "managed": "Managed",
}
_CURVE_DASHES = ("-", ":", "--")
_WALL_COLOURS = {
    "brick": "#A5452B",
    "concrete": "#222222",
    "glass": "#7FC8E8",
    "metal": "#6A4C93",
    "plasterboard": "#AAAAAA",
}
_OTHER_WALLS = "#B59A30"
_PROFILE_RANGE_DB = 90


def write_figures(
    study: NetworkStudy,
    folder: str | os.PathLike[str],
    progress: Callable[[str], None] = lambda _: None,
) -> list[Path]:
    """Write each picture as PNG and PDF, and its data as CSV."""
    return save_all(pictures(study), Path(folder), progress)


def pictures(study: NetworkStudy) -> Drawings:
    # The slowest come first, so that the cores finish together.
    drawers = directions, throughput_cdf, throughput_bars, floor_plan, gain_curve, delay_profile
    return {f"network_{draw.__name__}": partial(marked, draw, study) for draw in drawers}


def marked(draw: Callable[[NetworkStudy], Plot], study: NetworkStudy) -> Plot:
    figure = draw(study)
    figure.rows = [{**row, "simulated": int(study.simulated)} for row in figure.rows]
    return mark_simulated(figure, study.simulated)


def floor_plan(study: NetworkStudy) -> Plot:
    plan, users_m = study.trace.plan, study.trace.users_m
    figure = new_figure(8, 5.2)
    lines = ("Stations, and the user positions that each serves", study.caveat)
    axes = add_axes(figure, "x (m)", "y (m)", "\n".join(filter(None, lines)))
    axes.set_aspect("equal")
    axes.grid(False)
    axes.fill(*np.transpose(plan.building.outline_m), color="#F6F6F6")
    for material in dict.fromkeys(wall.material for wall in plan.all_walls):
        segments = [(w.from_m, w.to_m) for w in plan.all_walls if w.material == material]
        colour = _WALL_COLOURS.get(material, _OTHER_WALLS)
        axes.add_collection(LineCollection(segments, color=colour, linewidth=2, label=material))
    serving = serving_stations(study.trace)
    rows: list[Sequence[object]] = []
    for index, station in enumerate(plan.stations):
        colour, spots_m = COLOURS[index % len(COLOURS)], users_m[serving == index]
        place = station.position_m[:2]
        axes.plot(*spots_m.T[:2], curve_style(index)["marker"], color=colour, markersize=3.5)
        axes.plot(*place, "*", color=colour, markersize=15, markeredgecolor="black")
        axes.annotate(
            literal(station.name),
            place,
            xytext=(0, 10),
            textcoords="offset points",
            ha="center",
            fontweight="bold",
        )
        rows.append(("station", station.name, *station.position_m))
        rows += [("user", station.name, *spot_m) for spot_m in spots_m]
    axes.plot(*users_m[serving < 0].T[:2], "x", color=GREY)
    rows += [("user", "", *spot_m) for spot_m in users_m[serving < 0]]
    if plan.all_walls:
        _legend_below(figure)
    return _with_table(figure, ("kind", "station", "x_m", "y_m", "z_m"), rows)


def delay_profile(study: NetworkStudy) -> Plot:
    """Draw the first station's paths. The table holds every station's."""
    stations, isolation_db = study.trace.plan.stations, study.settings["isolation_db"]
    paths = [study.trace.self_interference(i, isolation_db) for i in range(len(stations))]
    profiles = [(delays_s * 1e9, spectrum_db(gains)) for delays_s, gains in paths]
    delays_ns, gains_db = profiles[0]
    bottom_db = gains_db.max() - _PROFILE_RANGE_DB
    echoes = 1 + np.flatnonzero(gains_db[1:] > bottom_db)
    figure = new_figure()
    title = f"Power delay profile of {stations[0].name}'s self-interference"
    axes = add_axes(figure, "Delay (ns)", "Path gain (dB)", title)
    for label, shown, colour in (("Antenna leakage", [0], 1), ("Traced echoes", echoes, 0)):
        axes.vlines(delays_ns[shown], bottom_db, gains_db[shown], COLOURS[colour], linewidth=0.8)
        style: dict[str, Any] = curve_style(colour) | {"linestyle": "none"}
        axes.plot(delays_ns[shown], gains_db[shown], label=label, ms=3 + 3 * colour, **style)
    axes.set(xlim=(0, None), ylim=(bottom_db, None))
    axes.legend(frameon=False)
    rows = [
        (station.name, *path)
        for station, profile in zip(stations, profiles, strict=True)
        for path in zip(*profile, strict=True)
    ]
    return _with_table(figure, ("station", "delay_ns", "gain_db"), rows)


def throughput_cdf(study: NetworkStudy) -> Plot:
    figure = new_figure(11.5, 4.6)
    shares = np.arange(1, 500) / 500
    table = {"share_below": shares}
    for at, (name, title) in enumerate(_OPERATIONS.items(), start=1):
        heading = title + ", as in the paper's Fig. 7" * (at == 1)
        axes = add_axes(
            figure, _THROUGHPUT, "Share of draws below" * (at == 1), heading, (1, 3, at)
        )
        for number, (key, rates) in enumerate(study.operations[name].rates.items()):
            quantiles = np.quantile(rates.total_mbps, shares)
            table[f"{key}{f'_{name}' * (name != 'random')}_mbps"] = quantiles
            label = _label(study, key) if at == 1 else None
            marks: dict[str, Any] = {"markevery": (12 * number, 100), "markersize": 4}
            axes.plot(quantiles, shares, label=label, **marks, **_style(study, key))
        axes.set_ylim(0, 1)
    _legend_below(figure)
    return _with_table(figure, table, zip(*table.values(), strict=True))


def throughput_bars(study: NetworkStudy) -> Plot:
    words = {"random": "with", "without_user_interference": "without"}
    found = {name: study.operations[name].rates for name in words}
    figure = new_figure(11.5, 4.6)
    titles = {
        "mean": "Mean, as in the paper's Fig. 8",
        "median": "Median",
        "p5": "5th percentile of the draws",
    }
    for at, (statistic, title) in enumerate(titles.items(), start=1):
        axes = add_axes(figure, _THROUGHPUT, "", title, (1, 3, at))
        series = {
            _OPERATIONS[name]: [rates.statistics[statistic] for rates in found[name].values()]
            for name in words
        }
        _draw_paired_bars(axes, study, series, first=at == 1)
    _legend_below(figure)
    rows = [
        (key, word, *found[name][key].statistics.values())
        for key in found["random"]
        for name, word in words.items()
    ]
    columns = ("scenario", "user_interference", "mean_mbps", "median_mbps", "p5_mbps")
    return _with_table(figure, columns, rows)


def directions(study: NetworkStudy) -> Plot:
    """Draw downlink and uplink apart, for the whole floor and for its worst users."""
    figure = new_figure(10, 8)
    rows: list[Sequence[object]] = []
    for row, name in enumerate(("random", "managed")):
        found = {key: rates.directions for key, rates in study.operations[name].rates.items()}
        rows += [(name, key, *each.values()) for key, each in found.items()]
        down, up, worst_down, worst_up = zip(*map(dict.values, found.values()), strict=True)
        panels = (
            ("all users", _THROUGHPUT, down, up),
            ("the worst users", "5th percentile of users' rates (Mbit/s)", worst_down, worst_up),
        )
        for column, (whose, x_label, *mbps) in enumerate(panels):
            title = f"{_OPERATIONS[name]}: {whose}"
            axes = add_axes(figure, x_label, "", title, (2, 2, 2 * row + column + 1))
            series = dict(zip(("Downlink", "Uplink"), mbps, strict=True))
            _draw_paired_bars(axes, study, series, first=not column)
    _legend_below(figure)
    return _with_table(figure, ("network", "scenario", *found["half_duplex"]), rows)


def gain_curve(study: NetworkStudy) -> Plot:
    figure = new_figure(8, 5.4)
    x_label = "Total cancellation by antenna, board and digital stage (dB)"
    axes = add_axes(figure, x_label, "Full duplex over half duplex", "What cancellation buys")
    axes.axhline(1, color="black", linewidth=0.8)
    curves = {name: study.operations[name].curve for name in _OPERATIONS}
    for (name, curve), dashes in zip(curves.items(), _CURVE_DASHES, strict=True):
        axes.plot(CURVE_CANCELLATION_DB, curve, dashes, color=GREY, label=_OPERATIONS[name])
    if (break_even_db := study.operations["random"].break_even_db) is not None:
        text, arrow = f"Breaks even at {break_even_db:.1f} dB", {"arrowstyle": "-"}
        axes.annotate(
            text, (break_even_db, 1), (20, -30), textcoords="offset points", arrowprops=arrow
        )
    for key, scenario in study.scenarios.items():
        gains = [study.operations[name].gains[key] for name in ("random", "managed")]
        style: dict[str, Any] = _style(study, key) | {"linestyle": "none"}
        total_db = TX_POWER_DBM - scenario.power_dbm.mean()
        axes.errorbar([total_db] * 2, *np.transpose(gains), label=scenario.label, **style)
    _legend_below(figure)
    columns = ("total_cancellation_db", "gain", "gain_without_user_interference", "gain_managed")
    return _with_table(figure, columns, zip(CURVE_CANCELLATION_DB, *curves.values(), strict=True))


def _with_table(figure: Plot, columns: Iterable[str], rows: Iterable[Sequence[object]]) -> Plot:
    figure.rows = [dict(zip(columns, row, strict=True)) for row in rows]
    return figure


def _label(study: NetworkStudy, key: str) -> str:
    return study.scenarios[key].label if key in study.scenarios else "Half duplex"


def _style(study: NetworkStudy, key: str) -> dict[str, Any]:
    if key not in study.scenarios:
        return {"color": GREY, "linewidth": 3}
    return curve_style(list(study.scenarios).index(key))


def _draw_paired_bars(
    axes: Axes, study: NetworkStudy, series: Mapping[str, Sequence[float]], first: bool
) -> None:
    """Draw two bars for half duplex and each scenario. A row's first panel names them."""
    keys = ["half_duplex", *study.scenarios]
    places = np.arange(len(keys))
    for number, (label, mbps) in enumerate(series.items()):
        bars = axes.barh(
            places + 0.4 * number - 0.2,
            mbps,
            0.38,
            color="white" if number else COLOURS[0],
            edgecolor=COLOURS[number],
            hatch="////" * number,
            label=label if axes is axes.figure.axes[0] else None,
        )
        for text in axes.bar_label(bars, fmt="%.0f", padding=2, fontsize="x-small"):
            text.set_in_layout(False)  # the margin has room, and measuring them is slow
    axes.set_yticks(places, [_label(study, key) * first for key in keys])
    axes.invert_yaxis()
    axes.margins(x=0.1, y=0.02)
    axes.grid(False, axis="y")


def _legend_below(figure: Figure) -> None:
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize="small")
