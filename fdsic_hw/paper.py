"""The paper's figures, made again."""

import itertools
import logging
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fdsic_calibration.sounding.preamble import make_preamble
from fdsic_common import warnings
from fdsic_common.arrays import db_to_amplitude, mean_power, spectrum_db, to_db
from fdsic_common.errors import InputError
from fdsic_drivers.amplifier import PAPER_AMPLIFIER, Amplifier
from fdsic_hw.bench.loading import load_bench
from fdsic_hw.bench.model import Bench
from fdsic_hw.files.storage import check_writable
from fdsic_hw.files.text import PathLike
from fdsic_hw.jobs.tune import tune
from fdsic_hw.network.figures import pictures as network_pictures
from fdsic_hw.network.link_model import (
    LABELS,
    NOISE_FLOOR_DBM,
    SAMPLE_RATE_HZ,
    SCENARIOS,
    Outcome,
    run_scenarios,
)
from fdsic_hw.network.study import study_network
from fdsic_hw.parallel import in_parallel
from fdsic_hw.plot.style import (
    COLOURS,
    GREY,
    Drawings,
    Plot,
    add_axes,
    curve_style,
    mark_simulated,
    new_figure,
    save_all,
)
from fdsic_hw.theory.closed_forms import Covariance, quantised_residual, rounding_moments
from fdsic_hw.theory.figures import SIMULATION_KEY, plot_points
from fdsic_hw.theory.scenario import Scenario, simulate_all, table_row
from fdsic_sim.channels import office_channel
from fdsic_sim.settings import SimSettings

Progress = Callable[[str], None]

TRIALS = 10_000
_PATHS = 12
_PSI_1 = 35.89
_SURFACE_BITS = range(4, 13)
_SURFACE_STEPS_DB = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)

LINK_ROOMS = 20
PAPER_RESIDUAL_DBM = {"ideal_linear": -82.0, "practical_linear": -73.0}
"""As the paper reports them. For the nonlinear cases it says only that they are near the floor."""
_SUBCARRIERS_A_POINT = 20
Rooms = Sequence[Mapping[str, Outcome]]

TAPS, ROOMS = (2, 3, 4, 5), 3  # of the figure on methods
_THEORY_ROOMS = 500
# By their names in the table: a label, a method, and what is changed in the simulator.
_METHODS: dict[str, tuple[str, str, dict[str, float]]] = {
    "search": ("code search", "search", {}),
    "iterative": ("iterative", "iterative", {}),
    "wiener, no turn": (
        "rounding once, if attenuators kept their phase",
        "wiener",
        {"attenuator_turn_deg_per_db": 0},
    ),
    "wiener": ("rounding once", "wiener", {}),
}
# The default bench's 18 MHz, on an eighth of its subcarriers so that it simulates quickly.
_WAVEFORM = {"fft_size": 256, "used_subcarriers": 150, "cp_length": 64, "averages": 8}


def _analog(_: Progress) -> Drawings:
    """Figs. 2 to 5. Lines are theory and markers are simulation."""
    return {
        "taps_by_phase_bits": lambda: _plot_curves(
            "Fig. 2(a): phase shifter resolution, with 0.01 dB steps",
            [(bits, 0.01, None) for bits in (None, 10, 8, 6)],
        ),
        "taps_by_attenuator_step": lambda: _plot_curves(
            "Fig. 2(b): attenuator resolution, with 10 bits of phase",
            [(10, step_db, None) for step_db in (None, 0.01, 0.1, 0.5)],
        ),
        "taps_by_pa": lambda: _plot_curves(
            "Fig. 4: ideal against practical PA",
            [(None, None, None), (10, 0.01, None), (10, 0.01, PAPER_AMPLIFIER)],
        ),
        "floor_ideal_pa": lambda: _plot_surface(
            "Fig. 5(a): the floor with an ideal PA (Corollary 2)", None
        ),
        "floor_practical_pa": lambda: _plot_surface(
            "Fig. 5(b): the floor with the practical PA (Corollary 3)", PAPER_AMPLIFIER
        ),
        "pa_curve": _plot_pa,
    }


def _plot_curves(
    title: str, parts: list[tuple[int | None, float | None, Amplifier | None]]
) -> Plot:
    boards = itertools.product(parts, range(1, _PATHS + 1))
    points = [Scenario(taps, bits, step_db, amplifier=pa) for (bits, step_db, pa), taps in boards]
    return plot_points([table_row(*run) for run in simulate_all(points, TRIALS).items()], title)


def _plot_surface(title: str, pa: Amplifier | None) -> Plot:
    def grid(stride: int) -> list[Scenario]:
        parts = itertools.product(_SURFACE_BITS[::stride], _SURFACE_STEPS_DB[::stride])
        # With a tap on every path and no noise, the theorems become the corollaries.
        return [Scenario(_PATHS, bits, step_db, -np.inf, pa) for bits, step_db in parts]

    figure, runs = new_figure(6.4, 5.0), simulate_all(grid(2), TRIALS)
    figure.rows = rows = [table_row(point, runs.get(point)) for point in grid(1)]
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


def run_rooms(progress: Progress = lambda text: None) -> Rooms:
    """Run every scenario in the offices of seeds 0, 1 and so on, with the paper's tap delays."""

    def run(seed: int) -> dict[str, Outcome]:
        room = office_channel(np.random.default_rng(seed))
        return run_scenarios(room.delays_s, room.gains, seed, names=SCENARIOS)

    return in_parallel([partial(run, seed) for seed in range(LINK_ROOMS)], "Link level", progress)


def link_summary(rooms: Rooms) -> list[dict[str, object]]:
    """Return a row for each scenario: medians over the rooms, and the paper's figure."""
    rows: list[dict[str, object]] = []
    for name in SCENARIOS:
        residuals = _each(rooms, name, "residual_dbm")
        medians = {
            key: round(float(np.median(_each(rooms, name, key))), 1)
            for key in ("leakage_dbm", "analog_db", "digital_db", "residual_dbm")
        }
        spread = {"least_dbm": round(min(residuals), 1), "most_dbm": round(max(residuals), 1)}
        marks = {"paper_dbm": PAPER_RESIDUAL_DBM.get(name, ""), "simulated": True}
        rows.append({"scenario": name, **medians, **spread, **marks})
    return rows


def _each(rooms: Rooms, scenario: str, key: str) -> list[float]:
    return [getattr(room[scenario], key) for room in rooms]


def _plot_link(rooms: Rooms) -> Plot:
    """Draw the residual of each scenario beside the paper's."""
    figure = new_figure(11, 4.6)
    figure.rows = link_summary(rooms)
    title = f"After Fig. 6(c), in {len(rooms)} model offices"
    _draw_residuals(add_axes(figure, "Power in band (dBm)", "", title, (1, 2, 1)), rooms)
    labels = "Offset from the carrier (MHz)", "Power (dBm/MHz)", "Median spectra"
    _draw_spectra(add_axes(figure, *labels, (1, 2, 2)), rooms)
    return mark_simulated(figure)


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
    axes.set_yticks(range(len(SCENARIOS)), [LABELS[key].replace(", ", ",\n") for key in SCENARIOS])
    axes.set_ylim(len(SCENARIOS) - 0.5, -0.6)
    axes.legend(frameon=False, loc="lower right")


def _draw_spectra(axes: Axes, rooms: Rooms) -> None:
    preamble = make_preamble()
    spacing_mhz = SAMPLE_RATE_HZ / preamble.fft_size / 1e6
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


def _methods(progress: Progress) -> Drawings:
    """What the paper lacks: rounding, iterating and code search, side by side."""

    def tuned(name: str, taps: int, room: int) -> dict[str, Any]:
        _, method, sim = _METHODS[name]
        result = tune(_bench(taps, room, sim), method=method, out=None)
        found = {"cancellation_db": result.cancellation_db, "captures": result.captures}
        return {"method": name, "taps": taps, "room": room, **found, "simulated": True}

    def is_news(record: logging.LogRecord) -> bool:
        """Wiener weights that are out of range are what the figure shows."""
        return getattr(record, "kind", None) != "out_of_range"

    tunes = [partial(tuned, *case) for case in itertools.product(_METHODS, TAPS, range(ROOMS))]
    logger = logging.getLogger(warnings.__name__)
    logger.addFilter(is_news)
    try:
        rows = in_parallel(tunes, "Tuning simulated boards", progress)
    finally:
        logger.removeFilter(is_news)
    return {"methods": partial(_plot_methods, rows)}


def _bench(taps: int, room: int, sim: dict[str, float]) -> Bench:
    return load_bench(
        waveform=_WAVEFORM,
        board={"delays_ns": np.linspace(5, 40, taps).tolist()},
        sim={"seed": room, "board_seed": room, **sim},
    )


def _theorem_db(benches: list[Bench]) -> list[float]:
    """Return Theorem 1 for each board with exact parts, over many office rooms."""
    tap, rng = benches[0].layout.stepped_tap, np.random.default_rng(0)
    freq_hz = np.linspace(-0.5, 0.5, 64) * benches[0].bandwidth_hz
    rooms = np.array([office_channel(rng).response(freq_hz) for _ in range(_THEORY_ROOMS)])
    channel = Covariance.of_channels(rooms)
    assert tap is not None
    rounding = rounding_moments(tap.phase_shifter.bits, tap.attenuator.step_db)
    left = [quantised_residual(b.layout.responses(freq_hz), channel, 0, rounding) for b in benches]
    return [to_db(channel.power / power) for power in left]


def _plot_methods(rows: list[dict[str, Any]]) -> Plot:
    depths_db = np.reshape([row["cancellation_db"] for row in rows], (-1, len(TAPS), ROOMS))
    theory_db = _theorem_db([_bench(taps, 0, {}) for taps in TAPS])
    figure = new_figure(7.0, 4.8)
    figure.rows = rows + [
        {"method": "theorem 1", "taps": taps, "cancellation_db": db, "simulated": True}
        for taps, db in zip(TAPS, theory_db, strict=True)
    ]
    title = "Three methods on parts with errors (0.1 dB, 8 bits)"
    axes = add_axes(figure, "Taps over 5 to 40 ns", "Cancellation (dB)", title)
    for number, (label, _, _) in enumerate(_METHODS.values()):
        style, rooms_db = curve_style(number), depths_db[number]
        axes.plot(TAPS, np.median(rooms_db, axis=1), label=label, **style)
        low_db, high_db = rooms_db.min(axis=1), rooms_db.max(axis=1)
        axes.fill_between(TAPS, low_db, high_db, color=style["color"], alpha=0.15, linewidth=0)
    axes.plot(TAPS, theory_db, color=GREY, label="Theorem 1: rounding once, on exact parts")
    axes.set_xticks(TAPS)
    axes.legend(frameon=False, fontsize="small", handlelength=3)
    turn = SimSettings().attenuator_turn_deg_per_db
    figure.supxlabel(
        f"Markers and bands: median and range of {ROOMS} office rooms. The simulated attenuators "
        f"turn the phase\nby {turn:g}° for each dB, which rounding once ignores. The paper's "
        "model has no such turn.",
        size="small",
    )
    return mark_simulated(figure)


GROUPS: dict[str, Callable[[Progress], Drawings]] = {
    "analog": _analog,
    "methods": _methods,
    "link": lambda progress: {"link_level": partial(_plot_link, run_rooms(progress))},
    "network": lambda progress: network_pictures(study_network(progress=progress)),
}


def draw_paper(
    folder: PathLike, groups: Sequence[str] = tuple(GROUPS), progress: Progress = lambda _: None
) -> list[Path]:
    """Write each figure as PNG and PDF, with its data as CSV. Return the files."""
    for group in groups:
        if group not in GROUPS:
            raise InputError(f"{group!r} is not a group of figures. Use {', '.join(GROUPS)}.")
    check_writable(Path(folder) / "figure.png")
    drawings = (GROUPS[group](progress).items() for group in dict.fromkeys(groups))
    return save_all(dict(itertools.chain(*drawings)), Path(folder), progress)
