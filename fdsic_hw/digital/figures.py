"""Pictures of spectra, of a PA's curves and of a link budget."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fdsic_common.arrays import Complex, mean_power, spectrum_db
from fdsic_common.wording import FAR_END_LABELS
from fdsic_hw.digital.amplifier import AmplifierFit
from fdsic_hw.digital.bursts import Reception
from fdsic_hw.digital.comparison import CancellerComparison, Spectrum
from fdsic_hw.plot.style import GREY, Plot, add_axes, curve_style, mark_simulated, new_figure
from fdsic_hw.runs.figures import draw_budget
from fdsic_hw.runs.link_budget import LinkBudget

_STAGE_LABELS = {
    "tx": "TX, undistorted",
    "parked": "Board parked",
    "analog": "Board tuned",
    "residual": "Digitally cancelled",
}
_AMPLIFIER_PANELS = {
    "AM/AM": "Output less the linear gain (dBm)",
    "Compression": "Gain over the linear gain (dB)",
    "AM/PM": "Phase (degrees)",
}
_MOST_POINTS = 3000
_FAINT = 0.1  # of the peak: under this, noise swamps a sample's gain and phase


def comparison_figure(comparison: CancellerComparison, sample_rate_hz: float | None = None) -> Plot:
    """Draw the test samples' spectrum, before and after each canceller."""
    spectra = {"Received": comparison.before}
    for name, score in comparison.scores.items():
        spectra[f"After {name}: {score.cancellation_db:.1f} dB"] = score.spectrum
    rate = sample_rate_hz / 1e6 if sample_rate_hz else 1.0
    figure = new_figure()
    x_label = f"Offset from the carrier ({'MHz' if sample_rate_hz else 'cycles a sample'})"
    axes = add_axes(
        figure, x_label, "Power density (dB from the peak)", "Spectra of the test samples"
    )
    _draw_spectra(axes, spectra, comparison.noise, rate, rate / comparison.before.density.max())
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize="small")
    return figure


def link_figure(
    budget: LinkBudget, spectra: Mapping[str, Spectrum], sample_rate_hz: float, simulated: bool
) -> Plot:
    """Draw the budget, and the spectrum at each stage."""
    figure = new_figure(11.5, 4.4)
    draw_budget(add_axes(figure, "", f"Power in band ({budget.unit})", "Budget", (1, 2, 1)), budget)
    y_label = f"Power in 1 MHz ({budget.unit})"
    axes = add_axes(figure, "Offset from the carrier (MHz)", y_label, "Spectra", (1, 2, 2))
    stages = {label: spectra[name] for name, label in _STAGE_LABELS.items()}
    _draw_spectra(axes, stages, spectra["noise"], sample_rate_hz / 1e6, gain=1)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    return mark_simulated(figure, simulated)


def far_end_figure(receptions: Mapping[str, Reception]) -> Plot:
    """Draw the far end's symbols as each capture gives them."""
    figure = new_figure(11.5, 4)
    for at, (name, heard) in enumerate(receptions.items(), start=1):
        title = f"{FAR_END_LABELS[name]}: EVM {heard.evm_db:.1f} dB"
        axes = add_axes(figure, "I", "Q", title, (1, len(receptions), at))
        points = heard.points.ravel()[:_MOST_POINTS]
        axes.plot(points.real, points.imag, ".", markersize=1.2, label=FAR_END_LABELS[name])
        edge = 1.5 * np.sqrt(mean_power(points))
        axes.set(xlim=(-edge, edge), ylim=(-edge, edge), aspect="equal")
    return mark_simulated(figure)  # only the simulator has a far end


def amplifier_figure(fit: AmplifierFit) -> Plot:
    """Draw AM/AM, gain and AM/PM against input power: the samples, and the fitted curve."""
    drive, level_dbm = np.abs(fit.drive), fit.amplifier.input_dbm
    # The loudest samples are few and matter most, so all of those are shown.
    order = np.argsort(-drive)[: np.count_nonzero(drive > _FAINT * drive.max())]
    shown = order[np.unique(np.geomspace(1, order.size, _MOST_POINTS).astype(int)) - 1]
    curve = np.linspace(_FAINT, 1, 200) * drive.max() + 0j
    dots = {"linestyle": "", "marker": ".", "ms": 1.5, "alpha": 0.4, "label": "Samples, equalised"}
    series: list[tuple[Complex, Complex, dict[str, Any]]] = [
        (fit.drive[shown], fit.output[shown], dots),
        (curve, fit.amplifier.polynomial(curve), {"label": "Fit"}),
    ]
    figure = new_figure(11, 3.8)
    for at, (title, y_label) in enumerate(_AMPLIFIER_PANELS.items()):
        axes = add_axes(figure, "Input (dBm)", y_label, title, (1, 3, at + 1))
        for x, y, style in series:
            values = level_dbm + spectrum_db(y), spectrum_db(y / x), np.angle(y / x, deg=True)
            axes.plot(level_dbm + spectrum_db(x), values[at], **style)
        axes.axvline(level_dbm, color=GREY, linestyle=":", label="Operating point")
    figure.axes[0].legend(frameon=False, fontsize="small", markerscale=4)
    return mark_simulated(figure, fit.simulated)


def _draw_spectra(
    axes: Axes, spectra: Mapping[str, Spectrum], noise: Spectrum | None, rate: float, gain: float
) -> None:
    """Draw `gain` times the power in each unit of frequency, of which `rate` are sampled."""

    def draw(label: str, spectrum: Spectrum, **style: Any) -> None:
        levels_db = spectrum_db(np.sqrt(gain * spectrum.density / rate))
        axes.plot(spectrum.cycles * rate, levels_db, label=label, **style)

    for number, (label, spectrum) in enumerate(spectra.items()):
        marks = {"markevery": (8 * number, 32), "markersize": 4}
        draw(label, spectrum, linewidth=1.1, **marks, **curve_style(number))
    if noise is not None:
        draw("Noise, transmitter off", noise, color=GREY, linewidth=2.5, alpha=0.6, zorder=1)
    axes.margins(x=0)
