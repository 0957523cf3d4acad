"""What a measured sweep found: as values, as a table and as a picture."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fdsic_hw.runs.plotting import add_axes, new_figure, save_csv, save_pictures
from fdsic_hw.theory.monte_carlo import Estimate


@dataclass(frozen=True)
class SweepPoint:
    """One stand-in board.

    Attributes:
        taps: The board's taps that were in use. The others stayed parked.
        theory_db: Theorem 1, on the measured channel and taps.
        measured: The mean over the grid offsets.
        in_range: Whether the attenuators reach every weight, as the theorem assumes.
    """

    taps: tuple[int, ...]
    phase_bits: int
    step_db: float
    theory_db: float
    measured: Estimate
    in_range: bool

    @property
    def parts(self) -> str:
        return f"{self.phase_bits} bits, {self.step_db:g} dB"


@dataclass(frozen=True)
class Sweep:
    """Points with coarser phase at the board's own step, and with coarser steps at its own bits."""

    by_phase_bits: tuple[SweepPoint, ...]
    by_step: tuple[SweepPoint, ...]
    captures: int
    run_dir: Path | None

    @property
    def points(self) -> tuple[SweepPoint, ...]:
        return self.by_phase_bits + self.by_step

    @property
    def largest_gap_db(self) -> float | None:
        """How far the measurement strays from the theory, over the points that are in range."""
        gaps_db = [p.measured.cancellation_db - p.theory_db for p in self.points if p.in_range]
        return max(map(abs, gaps_db), default=None)


def sweep_rows(sweep: Sweep) -> list[dict[str, Any]]:
    return [
        {
            "taps": len(point.taps),
            "phase_bits": point.phase_bits,
            "step_db": point.step_db,
            "theory_db": point.theory_db,
            "measured_db": point.measured.cancellation_db,
            "measured_low_db": point.measured.low_db,
            "measured_high_db": point.measured.high_db,
            "in_range": point.in_range,
            "taps_used": " ".join(map(str, point.taps)),
        }
        for point in sweep.points
    ]


def save_sweep(sweep: Sweep, folder: Path) -> None:
    rows = sweep_rows(sweep)
    save_csv(folder / "sweep.csv", list(rows[0]), [list(row.values()) for row in rows])
    save_pictures(sweep_figure(sweep), folder / "sweep")


def sweep_figure(sweep: Sweep) -> Figure:
    """Return the measured points over the theory's curves, with a panel for each part."""
    figure = new_figure(9.6, 4.4)
    panels = {"Coarser phase shifters": sweep.by_phase_bits, "Coarser attenuators": sweep.by_step}
    for column, (title, points) in enumerate(panels.items(), 1):
        _draw_panel(add_axes(figure, "Taps", "Cancellation, dB", title, (1, 2, column)), points)
    figure.axes[1].sharey(figure.axes[0])
    figure.axes[0].autoscale()
    caption = "Lines: Theorem 1. Circles: measured, with 95 % intervals."
    if not all(point.in_range for point in sweep.points):
        caption += " Crosses: a weight is out of range, so the theorem does not hold."
    figure.supxlabel(caption, fontsize="small")
    return figure


def _draw_panel(axes: Axes, points: Sequence[SweepPoint]) -> None:
    curves: dict[str, list[SweepPoint]] = {}
    for point in points:
        curves.setdefault(point.parts, []).append(point)
    for label, curve in curves.items():
        counts = [len(point.taps) for point in curve]
        (line,) = axes.plot(counts, [point.theory_db for point in curve], "_-", label=label)
        for count, point in zip(counts, curve, strict=True):
            mean, marker = point.measured, "o" if point.in_range else "x"
            colour = line.get_color()
            axes.errorbar(count, mean.cancellation_db, mean.margin_db, fmt=marker, c=colour, ms=5)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if curves:
        axes.legend(frameon=False, fontsize="small")
