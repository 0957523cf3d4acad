"""The paper's figures on analog cancellation. Lines are theory and markers are simulation."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from fdsic_calibration.sounding.preamble import make_preamble
from fdsic_common.arrays import db_to_amplitude, mean_power, spectrum_db
from fdsic_drivers.amplifier import PAPER_AMPLIFIER, Amplifier
from fdsic_hw.plot.style import COLOURS, GREY, Plot, add_axes, new_figure
from fdsic_hw.theory.figures import SIMULATION_KEY, Pictures, plot_points
from fdsic_hw.theory.monte_carlo import simulate_all, tabulate
from fdsic_hw.theory.scenario import Scenario

TRIALS = 10_000

_PATHS = 12
_PSI_1 = 35.89
_Parts = tuple[int | None, float | None, Amplifier | None]
_CURVES: dict[str, tuple[str, list[_Parts]]] = {
    "taps_by_phase_bits": (
        "Fig. 2(a): phase shifter resolution, with 0.01 dB steps",
        [(bits, 0.01, None) for bits in (None, 10, 8, 6)],
    ),
    "taps_by_attenuator_step": (
        "Fig. 2(b): attenuator resolution, with 10 bits of phase",
        [(10, step_db, None) for step_db in (None, 0.01, 0.1, 0.5)],
    ),
    "taps_by_pa": (
        "Fig. 4: ideal against practical PA",
        [(None, None, None), (10, 0.01, None), (10, 0.01, PAPER_AMPLIFIER)],
    ),
}
_SURFACES = {
    "floor_ideal_pa": ("Fig. 5(a): the floor with an ideal PA (Corollary 2)", None),
    "floor_practical_pa": (
        "Fig. 5(b): the floor with the practical PA (Corollary 3)",
        PAPER_AMPLIFIER,
    ),
}
_SURFACE_BITS = range(4, 13)
_SURFACE_STEPS_DB = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)


def pictures(progress: Callable[[str], None]) -> Pictures:
    curves = {
        name: [
            Scenario(taps, bits, step_db, amplifier=pa)
            for bits, step_db, pa in parts
            for taps in range(1, _PATHS + 1)
        ]
        for name, (_, parts) in _CURVES.items()
    }
    progress("Simulating Figs. 2 and 4")
    runs = simulate_all(itertools.chain(*curves.values()), TRIALS)
    for name, (title, _) in _CURVES.items():
        progress(f"Drawing {title}")
        yield name, plot_points(tabulate(curves[name], runs), title)
    for name, (title, pa) in _SURFACES.items():
        progress(f"Drawing {title}")
        # With a tap on every path and no noise, the theorems become the corollaries.
        rows = tabulate(_grid(pa, stride=1), simulate_all(_grid(pa, stride=2), TRIALS))
        yield name, _plot_surface(rows, title)
    yield "pa_curve", _plot_pa()


def _grid(pa: Amplifier | None, stride: int) -> list[Scenario]:
    parts = itertools.product(_SURFACE_BITS[::stride], _SURFACE_STEPS_DB[::stride])
    return [Scenario(_PATHS, bits, step_db, -np.inf, pa) for bits, step_db in parts]


def _plot_surface(rows: list[dict[str, Any]], title: str) -> Plot:
    figure = new_figure(6.4, 5.0)
    figure.rows = rows
    figure.suptitle(title, fontsize="medium", fontweight="bold")
    axes: Any = figure.add_subplot(projection="3d", computed_zorder=False, elev=22, azim=140)
    log_steps, bits = np.meshgrid(np.log10(_SURFACE_STEPS_DB), _SURFACE_BITS)
    depths_db = np.reshape([row["cancellation_db"] for row in rows], bits.shape)
    axes.plot_surface(bits, log_steps, depths_db, cmap="viridis", edgecolor="white", linewidth=0.4)
    simulated_db = [row.get("simulated_db", np.nan) for row in rows]
    axes.plot(bits.ravel(), log_steps.ravel(), simulated_db, "o", color="black", mfc="white", ms=5)
    axes.set(xlabel="Phase shifter bits", ylabel="Attenuator step (dB)", zlabel="Cancellation (dB)")
    axes.set_xticks(_SURFACE_BITS[::2])
    axes.set_yticks([-2, -1, 0], ["0.01", "0.1", "1"])
    axes.set_box_aspect(None, zoom=0.92)
    figure.supxlabel(SIMULATION_KEY.replace("Lines", "Surface"), fontsize="small")
    return figure


def _plot_pa() -> Plot:
    """Draw the polynomial, and on it some samples of an OFDM symbol at the operating point."""
    amplifier = PAPER_AMPLIFIER
    psi_3 = _PSI_1 * amplifier.coefficients[0].real
    input_dbm = np.linspace(-20, 7, 55)
    amplitude = db_to_amplitude(input_dbm)
    output_dbm = spectrum_db(_PSI_1 * amplitude + psi_3 * amplitude**3)
    symbol = make_preamble(64, 64, 0).waveform
    drive = symbol / np.sqrt(mean_power(symbol))
    drive = drive[spectrum_db(drive) + amplifier.input_dbm >= input_dbm[0]]
    sent_dbm = spectrum_db(drive) + amplifier.input_dbm
    amplified_dbm = spectrum_db(_PSI_1 * amplifier.polynomial(drive)) + amplifier.input_dbm

    figure = new_figure()
    axes = add_axes(figure, "Input (dBm)", "Output (dBm)", "Fig. 3: the practical PA")
    axes.plot(input_dbm, spectrum_db(_PSI_1 * amplitude), "--", color=GREY, label="linear")
    axes.plot(input_dbm, output_dbm, label=f"${_PSI_1} x {psi_3:+.2f} |x|^2 x$")
    label = f"simulated samples of an OFDM symbol at {amplifier.input_dbm:g} dBm"
    axes.plot(sent_dbm, amplified_dbm, "o", color=COLOURS[1], mfc="none", label=label)
    axes.legend(frameon=False)
    rows = [("theory", *pair) for pair in zip(input_dbm, output_dbm, strict=True)]
    rows += [("simulation", *pair) for pair in zip(sent_dbm, amplified_dbm, strict=True)]
    figure.rows = [{"source": each, "input_dbm": x, "output_dbm": y} for each, x, y in rows]
    return figure
