"""The paper's link-level experiment, on simulated offices."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fdsic_calibration.sounding.preamble import make_preamble
from fdsic_common.arrays import to_db
from fdsic_hw.network import link_model
from fdsic_hw.network.link_model import LABELS, NOISE_FLOOR_DBM, SCENARIOS, Outcome
from fdsic_hw.plot.style import GREY, add_axes, curve_style, mark_simulated, new_figure
from fdsic_hw.theory.figures import Pictures
from fdsic_sim.channels import office_channel

ROOMS = 20
PAPER_RESIDUAL_DBM = {"ideal_linear": -82.0, "practical_linear": -73.0}
"""As the paper reports them. For the nonlinear cases it says only that they are near the floor."""

_SUBCARRIERS_A_POINT = 20
Rooms = Sequence[Mapping[str, Outcome]]


def run_rooms(progress: Callable[[str], None] = lambda text: None) -> Rooms:
    """Run every scenario in the offices of seeds 0, 1 and so on, with the paper's tap delays."""
    rooms = []
    for seed in range(ROOMS):
        progress(f"Link level: room {seed + 1} of {ROOMS}")
        room = office_channel(np.random.default_rng(seed))
        rooms.append(link_model.run_scenarios(room.delays_s, room.gains, seed))
    return rooms


def summary(rooms: Rooms) -> list[dict[str, object]]:
    """Return a row for each scenario: medians over the rooms, and the paper's figure."""
    rows: list[dict[str, object]] = []
    for name in SCENARIOS:
        residuals = _each(rooms, name, "residual_dbm")
        medians = {
            key: round(float(np.median(_each(rooms, name, key))), 1)
            for key in ("leakage_dbm", "analog_db", "digital_db", "residual_dbm")
        }
        spread = {"least_dbm": round(min(residuals), 1), "most_dbm": round(max(residuals), 1)}
        paper_dbm = PAPER_RESIDUAL_DBM.get(name, "")
        rows.append(
            {"scenario": name, **medians, **spread, "paper_dbm": paper_dbm, "simulated": True}
        )
    return rows


def _each(rooms: Rooms, scenario: str, key: str) -> list[float]:
    return [getattr(room[scenario], key) for room in rooms]


def pictures(progress: Callable[[str], None]) -> Pictures:
    """Draw the residual of each scenario beside the paper's."""
    rooms, figure = run_rooms(progress), new_figure(11, 4.6)
    figure.rows = summary(rooms)
    title = f"After Fig. 6(c), in {len(rooms)} model offices"
    _draw_residuals(add_axes(figure, "Power in band (dBm)", "", title, (1, 2, 1)), rooms)
    labels = "Offset from the carrier (MHz)", "Power (dBm/MHz)", "Median spectra"
    _draw_spectra(add_axes(figure, *labels, (1, 2, 2)), rooms)
    mark_simulated(figure)
    yield "link_level", figure


def _draw_residuals(axes: Axes, rooms: Rooms) -> None:
    for row, name in enumerate(SCENARIOS):
        style: dict[str, Any] = curve_style(row) | {"linestyle": "none"}
        residuals = _each(rooms, name, "residual_dbm")
        axes.plot(residuals, np.full(len(rooms), row), alpha=0.35, **style)
        median = float(np.median(residuals))
        axes.annotate(f"{median:.1f}", (median, row), (4, 9), textcoords="offset points")
    reported = [SCENARIOS.index(name) for name in PAPER_RESIDUAL_DBM]
    axes.plot([*PAPER_RESIDUAL_DBM.values()], reported, "kx", ms=9, label="The paper's figure")
    axes.axvline(NOISE_FLOOR_DBM, color=GREY, linestyle=":", label="Noise floor")
    axes.set_yticks(
        range(len(SCENARIOS)), [LABELS[name].replace(", ", ",\n", 1) for name in SCENARIOS]
    )
    axes.set_ylim(len(SCENARIOS) - 0.5, -0.6)
    axes.legend(frameon=False, loc="lower right")


def _draw_spectra(axes: Axes, rooms: Rooms) -> None:
    preamble = make_preamble()
    spacing_mhz = link_model.SAMPLE_RATE_HZ / preamble.fft_size / 1e6
    freq_mhz = (preamble.subcarriers * spacing_mhz).reshape(-1, _SUBCARRIERS_A_POINT).mean(axis=1)
    for row, name in enumerate(SCENARIOS):
        for key, dashes in (("analog_spectrum_mw", "--"), ("residual_spectrum_mw", "-")):
            spectra_mw = np.reshape(_each(rooms, name, key), (len(rooms), freq_mhz.size, -1))
            density = np.median(spectra_mw.mean(axis=2), axis=0) / spacing_mhz
            style = curve_style(row)
            style.update(linestyle=dashes, markevery=(2 * row, 12))
            axes.plot(freq_mhz, 10 * np.log10(density), linewidth=1.1, markersize=4, **style)
    band_db = to_db(preamble.subcarriers.size * spacing_mhz)
    leakage_dbm = float(np.median(_each(rooms, SCENARIOS[0], "leakage_dbm")))
    axes.axhline(leakage_dbm - band_db, color="black", ls="-.", label="Before the board (mean)")
    for dashes, label in (("--", "After the board"), ("-", "After the digital canceller")):
        axes.plot([], [], dashes, color=GREY, label=label)
    axes.axhline(NOISE_FLOOR_DBM - band_db, color=GREY, linestyle=":", label="Noise floor")
    axes.legend(frameon=False, loc="upper right", bbox_to_anchor=(1, 0.94), fontsize="small")
