"""A measured part's errors against its data sheet."""

import numpy as np
from matplotlib.figure import Figure

from fdsic_hw.files.part_states import step_of
from fdsic_hw.files.part_tables import Errors, PartTable
from fdsic_hw.plot.style import COLOURS, GREY, add_axes, new_figure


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
