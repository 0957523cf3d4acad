"""A run's figures. Each takes runs by label, and overlays them if there are several."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fdsic_common.arrays import Real, mean_power, spectrum_db, to_db
from fdsic_hw.plot.style import COLOURS, GREY, Plot, add_axes, curve_style, literal, new_figure
from fdsic_hw.runs.folder import Run
from fdsic_hw.wording import BARE_CHANNEL, PARKED_BOARD, START_CODES

Records = Sequence[Mapping[str, Any]]

_MOST_POINTS = 200
_NOISE_IN_VIEW_DB = 40
_TIME_UNITS_S = {"h": 3600, "min": 60}
_RESIDUAL_LABELS = {"solve": "predicted", "measure": "at the codes", "calibrate": "parked"}


def reference_of(run: Run) -> str:
    """Return what the run's depths are against. A `controls` board has no bare channel."""
    usual = START_CODES if run.bench["board"].get("controls") else BARE_CHANNEL
    return PARKED_BOARD if run.result.get("reference") == PARKED_BOARD else usual


def residual_label(run: Run) -> str:
    return _RESIDUAL_LABELS.get(run.command, "after tuning")


def measured_steps(run: Run) -> Records:
    """Return the steps that were put in dB."""
    return [step for step in run.steps if step["cancellation_db"] is not None]


def spectrum_figure(runs: Mapping[str, Run]) -> Plot:
    """Draw the channel before and after. A single run also shows its noise and its depth."""
    figure, alone = new_figure(), len(runs) == 1
    drawn = [(*each, each[2].spectra) for each in _styled(runs) if each[2].spectra]
    # A radio does not know its own gain, and a `controls` board has no tap to judge it by.
    is_relative = any(run.result.get("isolation_db", 0) is None for _, _, run, _ in drawn)
    y_label = "Relative level (dB)" if is_relative else "Gain from PA to receiver (dB)"
    axes = add_axes(figure, "Offset from the carrier (MHz)", y_label, "Before and after")
    for label, style, run, spectra in drawn:
        freq_mhz = _binned(spectra.freq_hz) / 1e6
        zero_db = to_db(mean_power(spectra.bare)) * is_relative
        bare_db, residual_db = (
            spectrum_db(_binned(np.abs(response) ** 2) ** 0.5) - zero_db
            for response in (spectra.bare, spectra.residual)
        )
        if not alone:
            axes.plot(freq_mhz, bare_db, label=f"_{label}: before", linewidth=0.6, **style)
            axes.plot(freq_mhz, residual_db, label=label, **style)
            continue
        axes.plot(freq_mhz, bare_db, "--", color=GREY, label=reference_of(run))
        axes.plot(freq_mhz, residual_db, label=residual_label(run), **style)
        axes.fill_between(freq_mhz, residual_db, bare_db, color=COLOURS[0], alpha=0.07, linewidth=0)
        noise_db = to_db(spectra.noise.mean()) - zero_db
        if spectra.noise.any() and noise_db > residual_db.mean() - _NOISE_IN_VIEW_DB:
            axes.axhline(noise_db, color=GREY, linestyle=":", label="noise floor")
        if run.result:
            mean_db = to_db(mean_power(spectra.bare)) - zero_db
            _mark_depth(axes, float(np.median(freq_mhz)), mean_db, run.result)
    axes.margins(x=0)
    add_legend(figure, 3 if alone else 1)
    return figure


def convergence_figure(runs: Mapping[str, Run]) -> Plot:
    """Draw each measured step, and the best so far."""
    figure, alone = new_figure(), len(runs) == 1
    axes = add_axes(figure, "Capture", _depth_label(runs), "Convergence")
    for number, (label, style, run) in enumerate(_styled(runs)):
        if not (steps := measured_steps(run)):
            continue
        captures, depths_db = _column(steps, "capture"), _column(steps, "cancellation_db")
        stages = _column(steps, "stage")
        for stage in dict.fromkeys(stages.tolist()):
            is_survey = stage in ("calibrating", "resuming")
            colour = GREY if alone and is_survey else style["color"]
            dots: dict[str, Any] = curve_style(number) | {"linestyle": "", "color": colour}
            dots |= {"markersize": 3.5, "alpha": 0.6, "fillstyle": "none" if is_survey else "full"}
            name = stage if alone else f"_{label}: {stage}"
            axes.plot(captures[stages == stage], depths_db[stages == stage], label=name, **dots)
        best_db = np.maximum.accumulate(depths_db)
        axes.step(captures, best_db, where="post", label="best so far" if alone else label, **style)
    axes.set_xlim(left=0)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    add_legend(figure, 3 if alone else 1)
    return figure


def tracking_figure(runs: Mapping[str, Run]) -> Plot:
    """Draw depth against time. A long log is drawn as the median and range of each stretch."""
    figure, alone = new_figure(), len(runs) == 1
    logs = [(label, style, run.tracking) for label, style, run in _styled(runs) if run.tracking]
    longest_s = max(log[-1]["time_s"] - log[0]["time_s"] for _, _, log in logs)
    unit = next((unit for unit, size in _TIME_UNITS_S.items() if longest_s > 3 * size), "s")
    axes = add_axes(figure, f"Time since tuning ({unit})", _depth_label(runs), "Tracking")
    for label, style, log in logs:
        times = _binned(_column(log, "time_s") - log[0]["time_s"]) / _TIME_UNITS_S.get(unit, 1)
        worst_db, median_db, best_db = np.transpose(
            [np.quantile(part, [0, 0.5, 1]) for part in _split(_column(log, "cancellation_db"))]
        )
        is_long, hidden = len(log) > _MOST_POINTS, "" if alone else f"_{label}: "
        name = "median" if is_long else "each reading"
        style["marker"] = "o" if len(log) == 1 else ""
        axes.plot(times, median_db, label=name if alone else label, **style)
        if is_long:
            band: dict[str, Any] = {"color": style["color"], "alpha": 0.25, "linewidth": 0}
            axes.fill_between(times, worst_db, best_db, label=f"{hidden}worst to best", **band)
            for edge, edge_db in (("worst", worst_db), ("best", best_db)):  # for the CSV
                axes.plot(times, edge_db, label=f"_{hidden[1:]}{edge}", visible=False)
        if (jumped := _binned(_column(log, "action") == "jump") > 0).any():
            mark: dict[str, Any] = {"color": COLOURS[1] if alone else style["color"], "ms": 5}
            axes.plot(times[jumped], worst_db[jumped], "v", label=f"{hidden}sudden change", **mark)
    show_at_least(axes, 6.0)
    add_legend(figure, 3 if alone else 1)
    return figure


def add_legend(figure: Figure, columns: int) -> None:
    figure.legend(
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        columnspacing=1.2,
        handlelength=1.6 if columns > 1 else 3,
        handletextpad=0.5,
    )


def show_at_least(axes: Axes, span: float) -> None:
    """Widen the y axis to this span, so that a steady curve does not look wild."""
    low, high = axes.get_ylim()
    margin = max(span - (high - low), 0) / 2
    axes.set_ylim(low - margin, high + margin)


def _mark_depth(axes: Axes, at_mhz: float, bare_db: float, result: Mapping[str, Any]) -> None:
    depth_db = result["cancellation_db"]
    arrow = {"arrowstyle": "<->", "lw": 0.9, "shrinkA": 0, "shrinkB": 0}
    axes.update_datalim([(at_mhz, bare_db - depth_db)])
    axes.annotate("", (at_mhz, bare_db - depth_db), (at_mhz, bare_db), arrowprops=arrow)
    axes.annotate(
        "≥ " * result["noise_limited"] + f"{depth_db:z.1f} dB\nover the band".replace("-", "−"),
        (at_mhz, bare_db - depth_db / 2),
        (5, 0),
        textcoords="offset points",
        va="center",
    )


def _depth_label(runs: Mapping[str, Run]) -> str:
    if all(reference_of(run) == START_CODES for run in runs.values()):
        return "Depth against start codes (dB)"
    return "Cancellation (dB)"


def _styled(runs: Mapping[str, Run]) -> Iterator[tuple[str, dict[str, Any], Run]]:
    """Give each run the colour and dashes that it keeps from figure to figure."""
    for number, (label, run) in enumerate(runs.items()):
        yield literal(label), curve_style(number) | {"marker": ""}, run


def _column(records: Records, key: str) -> Real:
    return np.array([record[key] for record in records])


def _split(values: Real) -> list[Real]:
    return np.array_split(values, min(values.size, _MOST_POINTS))


def _binned(values: Real) -> Real:
    """Average neighbours, which keeps noise from blacking out the curve."""
    return np.array([part.mean() for part in _split(values)])
