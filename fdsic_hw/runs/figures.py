"""A run's figures. Each function overlays any number of runs, given by their labels."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from fdsic_drivers.arrays import Real, mean_power, spectrum_db, to_db
from fdsic_hw.runs.folder import Spectra
from fdsic_hw.runs.plotting import COLOURS, GREY, add_axes, literal, new_figure

_MOST_POINTS = 200


def spectrum_figure(runs: Mapping[str, Spectra]) -> Figure:
    """Draw the bare channel, the residual and the noise under it."""
    figure = new_figure()
    axes = add_axes(
        figure, "Offset from the carrier (MHz)", "Gain from PA to receiver (dB)", "Before and after"
    )
    for index, (label, spectra) in enumerate(runs.items()):
        colour, prefix = COLOURS[index % len(COLOURS)], f"{literal(label)}: " * (len(runs) > 1)
        freq_mhz = _binned(spectra.freq_hz) / 1e6
        for name, power, style in (
            ("bare channel", np.abs(spectra.bare) ** 2, {"color": colour, "linestyle": "--"}),
            ("after tuning", np.abs(spectra.residual) ** 2, {"color": colour}),
        ):
            axes.plot(freq_mhz, spectrum_db(_binned(power) ** 0.5), label=prefix + name, **style)
        if len(runs) == 1:
            noise_db = to_db(float(spectra.noise.mean()))
            if noise_db > to_db(mean_power(spectra.residual)) - 40:
                axes.axhline(noise_db, color=GREY, linestyle=":", label="noise of the measurement")
    figure.legend(loc="outside lower center", ncols=3 if len(runs) == 1 else 2, frameon=False)
    return figure


def _binned(values: Real) -> Real:
    """Average neighbours, which keeps noise from blacking out the curve."""
    bins = np.array_split(values, min(values.size, _MOST_POINTS))
    return np.array([part.mean() for part in bins])
