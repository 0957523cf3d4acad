"""Pictures of spectra, of a PA's curves and of a link budget."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fdsic_drivers.arrays import Complex, Real, spectrum_db
from fdsic_hw.digital.budget import FAR_END_LABELS, LinkBudget
from fdsic_hw.digital.comparison import Comparison
from fdsic_hw.digital.spectra import Spectrum
from fdsic_hw.runs.plotting import COLOURS, GREY, add_axes, new_figure

if TYPE_CHECKING:  # these would bring in the bench, which a plot of recordings has no use for
    from fdsic_hw.digital.amplifier import AmplifierFit
    from fdsic_hw.digital.far_end import Reception

_STAGE_LABELS = {
    "tx": "TX, before the PA's distortion",
    "parked": "Board parked",
    "analog": "Board tuned",
    "residual": "After the digital canceller",
}
_MOST_POINTS = 6000
_FAINT = 0.1  # of the peak: under this, noise swamps a sample's gain and phase


def comparison_figure(comparison: Comparison, sample_rate_hz: float | None = None) -> Figure:
    """Draw the test samples' spectrum, before and after each canceller."""
    spectra = {"Received": comparison.before}
    for name, score in comparison.scores.items():
        spectra[f"After {name}: {score.cancellation_db:.1f} dB"] = score.spectrum
    reference = 1 / comparison.before.power.max()
    figure = new_figure()
    x_label = "Offset from the carrier, " + ("MHz" if sample_rate_hz else "cycles a sample")
    axes = add_axes(figure, x_label, "dB from the strongest bin", "Spectra of the test samples")
    _draw_spectra(axes, spectra, comparison.noise, reference, (sample_rate_hz or 1e6) / 1e6)
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize="small")
    return figure


def link_figure(
    budget: LinkBudget,
    spectra: Mapping[str, Spectrum],
    far_end: Mapping[str, "Reception"],
    sample_rate_hz: float,
) -> Figure:
    """Draw the budget, the spectrum at each stage, and the far end's symbols if there are any."""
    rows = 2 if far_end else 1
    figure = new_figure(11, 4.2 * rows)
    _draw_budget(
        add_axes(figure, "", f"Power in band, {budget.unit}", "Budget", (rows, 2, 1)), budget
    )
    axes = add_axes(
        figure, "Offset from the carrier, MHz", f"{budget.unit}/MHz", "Spectra", (rows, 2, 2)
    )
    rate_mhz = sample_rate_hz / 1e6
    stages = {label: spectra[name] for name, label in _STAGE_LABELS.items()}
    _draw_spectra(axes, stages, spectra["noise"], spectra["tx"].power.size / rate_mhz, rate_mhz)
    axes.legend(
        loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=3, frameon=False, fontsize="small"
    )
    for at, (name, heard) in enumerate(far_end.items(), start=len(far_end) + 1):
        title = f"{FAR_END_LABELS[name]}: EVM {heard.evm_db:.1f} dB"
        axes = add_axes(figure, "I", "Q", title, (2, len(far_end), at))
        points = heard.points.ravel()[:_MOST_POINTS]
        axes.plot(points.real, points.imag, ".", markersize=1.2)
        axes.set(xlim=(-1.5, 1.5), ylim=(-1.5, 1.5), aspect="equal")
    return figure


def amplifier_figure(fit: "AmplifierFit") -> Figure:
    """Draw AM/AM, gain and AM/PM against input power: the samples, and the fitted curve."""
    peak = np.abs(fit.drive).max()
    # The loudest samples are few and matter most, so all of those are shown.
    order = np.argsort(-np.abs(fit.drive))[: np.count_nonzero(np.abs(fit.drive) > _FAINT * peak)]
    shown = order[np.unique(np.geomspace(1, order.size, _MOST_POINTS).astype(int)) - 1]
    drive, output = fit.drive[shown], fit.output[shown]
    curve = np.linspace(_FAINT * peak, peak, 200) + 0j
    level_dbm = fit.amplifier.input_dbm
    panels: dict[tuple[str, str], Callable[[Complex, Complex], Real]] = {
        ("AM/AM", "Output less the linear gain, dBm"): lambda x, y: level_dbm + spectrum_db(y),
        ("Compression", "Gain over the linear gain, dB"): lambda x, y: spectrum_db(y / x),
        ("AM/PM", "Phase, degrees"): lambda x, y: np.angle(y / x, deg=True),
    }
    figure = new_figure(11, 3.8)
    for at, ((title, y_label), value) in enumerate(panels.items(), start=1):
        axes = add_axes(figure, "Input, dBm", y_label, title, (1, len(panels), at))
        axes.plot(
            level_dbm + spectrum_db(drive),
            value(drive, output),
            ".",
            markersize=1.5,
            alpha=0.4,
            label="Samples, equalised",
        )
        axes.plot(
            level_dbm + spectrum_db(curve),
            value(curve, fit.amplifier.polynomial(curve)),
            label="Fit",
        )
        axes.axvline(level_dbm, color=GREY, linestyle=":", label="Operating point")
    figure.axes[0].legend(frameon=False, fontsize="small", markerscale=4)
    return figure


def _draw_budget(axes: Axes, budget: LinkBudget) -> None:
    base = min(budget.noise_dbm, budget.residual_dbm) - 12
    for (name, level, taken), colour in zip(budget.stages(), COLOURS, strict=False):
        bar = axes.bar(name.replace(" ", "\n"), level - base, bottom=base, color=colour, width=0.6)
        axes.bar_label(
            bar, [f"{level:.1f}" + ("" if taken is None else f"\n({-taken:+.1f} dB)")], padding=2
        )
    axes.axhline(
        budget.noise_dbm,
        color="black",
        linestyle="--",
        label=f"Noise floor, {budget.noise_dbm:.1f}",
    )
    axes.set_ylim(base, budget.tx_power_dbm + 12)
    axes.legend(frameon=False)


def _draw_spectra(
    axes: Axes, spectra: Mapping[str, Spectrum], noise: Spectrum | None, gain: float, rate: float
) -> None:
    def draw(label: str, spectrum: Spectrum, colour: str | None = None) -> None:
        levels_db = spectrum_db(np.sqrt(gain * spectrum.power))
        axes.plot(spectrum.cycles * rate, levels_db, label=label, color=colour, linewidth=1.1)

    for label, spectrum in spectra.items():
        draw(label, spectrum)
    if noise is not None:
        draw("Noise, transmitter off", noise, GREY)
    axes.margins(x=0)
