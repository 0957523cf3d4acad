"""Many points of the model as a table, a CSV file and a plot."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from fdsic_hw.theory.monte_carlo import Estimate, simulate_all
from fdsic_hw.theory.prediction import predict_db
from fdsic_hw.theory.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Cell = float | bool | None

_AXIS_LABELS = {
    "taps": "Taps",
    "phase_bits": "Phase shifter bits",
    "step_db": "Attenuator step, dB",
    "noise_db": "Estimation noise, dB",
}


@dataclass(frozen=True)
class Point:
    scenario: Scenario
    theory_db: float
    simulated: Estimate | None

    def row(self) -> dict[str, Cell]:
        """Return the settings and results. An ideal part, and no noise, are None."""
        scenario = self.scenario
        row: dict[str, Cell] = {
            "taps": scenario.tap_count,
            "phase_bits": scenario.phase_bits,
            "step_db": scenario.step_db,
            "noise_db": scenario.noise_db if scenario.noise else None,
            "pa": scenario.amplifier is not None,
            "cancellation_db": self.theory_db,
        }
        if self.simulated:
            row["simulated_db"] = self.simulated.cancellation_db
            row["simulated_low_db"] = self.simulated.low_db
            row["simulated_high_db"] = self.simulated.high_db
        return row


def evaluate(scenarios: Sequence[Scenario], trials: int | None = None) -> list[Point]:
    """Return the closed form of each, and a Monte Carlo run if trials are asked for."""
    runs = {} if trials is None else simulate_all(scenarios, trials)
    return [Point(scenario, predict_db(scenario), runs.get(scenario)) for scenario in scenarios]


def describe(key: str, value: Cell) -> str:
    """Put one setting of a row into words."""
    words = {
        "taps": ("", "{:g} taps"),
        "phase_bits": ("ideal phase", "{:g} bits"),
        "step_db": ("ideal attenuator", "{:g} dB steps"),
        "noise_db": ("no noise", "noise {:g} dB"),
        "pa": ("", "practical PA" if value else "linear PA"),
    }
    return words[key][value is not None].format(value)


def save_points(points: Sequence[Point], path: Path) -> Path:
    from fdsic_hw.runs.plotting import save_csv

    rows = [point.row() for point in points]
    columns = list(dict.fromkeys(key for row in rows for key in row))
    return save_csv(path, columns, [[row.get(key) for key in columns] for row in rows])


def plot_points(points: Sequence[Point], title: str) -> "Figure":
    """Draw the first setting that varies along x, and one curve for each mix of the others."""
    from matplotlib.ticker import MaxNLocator

    from fdsic_hw.runs.plotting import add_axes, new_figure

    rows = [point.row() for point in points]
    varying = [key for key in (*_AXIS_LABELS, "pa") if len({row[key] for row in rows}) > 1]
    along, *others = varying or ["taps"]
    curves: dict[str, list[Point]] = {}
    for point, row in zip(points, rows, strict=True):
        curves.setdefault(", ".join(describe(key, row[key]) for key in others), []).append(point)

    figure = new_figure()
    axes = add_axes(figure, _AXIS_LABELS[along], "Cancellation, dB", title)
    for label, curve in curves.items():
        placed = {x: point for point in curve if (x := point.row()[along]) is not None}
        xs = sorted(placed)
        marker = "" if points[0].simulated else "."
        (line,) = axes.plot(xs, [placed[x].theory_db for x in xs], marker=marker, label=label)
        for point in curve:
            x, run, colour = point.row()[along], point.simulated, line.get_color()
            if x is None:  # an ideal part has no place on the axis
                axes.axhline(point.theory_db, color=colour, linestyle=":")
            elif run:
                axes.errorbar(x, run.cancellation_db, run.margin_db, fmt="o", c=colour, mfc="none")
    if along == "step_db":
        axes.set_xscale("log")
    else:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if others:
        axes.legend(frameon=False, fontsize="small", ncols=1 + len(curves) // 12)
    return figure
