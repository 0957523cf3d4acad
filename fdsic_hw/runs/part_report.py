"""A measured part's errors: as figures of merit, as a plot, and as a table that reads back."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from matplotlib.figure import Figure

from fdsic_calibration.files.part_csv import TITLE, VERSION
from fdsic_calibration.files.part_states import step_of
from fdsic_calibration.files.part_tables import PartTable
from fdsic_drivers.arrays import Complex, Real, spectrum_db
from fdsic_hw.runs.plotting import COLOURS, GREY, add_axes, new_figure, save_csv


@dataclass(frozen=True, eq=False)
class Errors:
    """How far gains lie from those expected. Positive is more gain, and less lag."""

    gain_db: Real
    phase_deg: Real
    relative: Real

    @classmethod
    def between(cls, gains: Complex, expected: Complex) -> Self:
        ratio = gains / expected
        errors = (spectrum_db(ratio), np.angle(ratio, deg=True), np.abs(ratio - 1))
        return cls(*(np.round(error, 9) + 0.0 for error in errors))  # or rounding fills a flat plot

    def summary(self) -> dict[str, float]:
        errors = {"db": self.gain_db, "deg": self.phase_deg, "percent": 100 * self.relative}
        return {
            **{f"rms_{unit}": float(np.sqrt(np.mean(e**2))) for unit, e in errors.items()},
            **{f"worst_{unit}": float(e[np.argmax(np.abs(e))]) for unit, e in errors.items()},
        }


def nominal_errors(table: PartTable) -> Errors:
    """Return the measured states against the data sheet. State 0, the reference, is left out."""
    states = table.measured[1:]
    return Errors.between(table.gains[states], table.nominal[states])


def per_bit_errors(table: PartTable) -> tuple[list[int], Errors]:
    """Return the measured states of several bits, and each against the product of its bits."""
    unmeasured_bits = sum(state for state in table.filled if state.bit_count() == 1)
    states = [s for s in table.measured.tolist() if s.bit_count() > 1 and not s & unmeasured_bits]
    return states, Errors.between(table.gains[states], table.from_single_bits()[states])


def errors_figure(table: PartTable, title: str) -> Figure:
    """Draw each state's gain and phase error against the data sheet."""
    step, unit = step_of(table.part)
    settings = step * np.arange(table.part.levels)
    errors = Errors.between(table.gains, table.nominal)
    model = Errors.between(table.from_single_bits(), table.nominal)
    panels = (
        ("Gain error (dB)", errors.gain_db, model.gain_db),
        ("Phase error (deg)", errors.phase_deg, model.phase_deg),
    )
    figure = new_figure(height_in=5.4)
    measured, filled = table.measured, list(table.filled)
    for row, (label, error, modelled) in enumerate(panels, 1):
        x_label, heading = ("", title) if row == 1 else (f"Setting ({unit})", "")
        axes = add_axes(figure, x_label, label, heading, at=(2, 1, row))
        axes.plot(settings, modelled, color=GREY, linewidth=0.8, label="product of single bits")
        if filled:
            axes.plot(settings[filled], error[filled], ".", ms=3, color=COLOURS[1], label="filled")
        size = 5 if measured.size <= 64 else 2.5
        axes.plot(
            settings[measured], error[measured], "o", ms=size, color=COLOURS[0], label="measured"
        )
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    return figure


def save_table(table: PartTable, path: Path) -> Path:
    """Write every state as CSV. Reading it back fills the filled states afresh."""
    columns = {
        "state": np.arange(table.part.levels),
        "s21_db": spectrum_db(table.gains),
        "s21_deg": np.angle(table.gains, deg=True),
        "filled": np.isin(np.arange(table.part.levels), table.filled).astype(int),
    }
    if table.freq_hz:
        columns["freq_hz"] = np.full(table.part.levels, table.freq_hz)
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return save_csv(path, [f"{TITLE} {VERSION}"], [list(columns), *rows])
