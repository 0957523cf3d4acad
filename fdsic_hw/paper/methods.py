"""A figure that the paper lacks: rounding, the iterative method and code search, side by side."""

import itertools
import logging
from collections.abc import Callable
from typing import Any

import numpy as np

from fdsic_common import warnings
from fdsic_common.arrays import Real, to_db
from fdsic_hw.bench.loading import load_bench
from fdsic_hw.bench.model import Bench
from fdsic_hw.jobs.tune import tune
from fdsic_hw.plot.style import GREY, Plot, add_axes, curve_style, mark_simulated, new_figure
from fdsic_hw.theory.closed_forms import Covariance, quantised_residual
from fdsic_hw.theory.figures import Pictures
from fdsic_hw.theory.moments import rounding_moments
from fdsic_sim.channels import office_channel
from fdsic_sim.settings import SimSettings

TAPS = (2, 3, 4, 5)
ROOMS = 3

_THEORY_ROOMS = 500
# By their names in the table: a label, a method, and what is changed in the simulator.
_CURVES: dict[str, tuple[str, str, dict[str, float]]] = {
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


def pictures(progress: Callable[[str], None]) -> Pictures:
    rows: list[tuple[Any, ...]] = []
    logger = logging.getLogger(warnings.__name__)
    for name, taps, room in itertools.product(_CURVES, TAPS, range(ROOMS)):
        _, method, sim = _CURVES[name]
        progress(f"Tuning simulated boards by {method}: {taps} taps, room {room + 1} of {ROOMS}")
        # Wiener weights that are out of range are what the figure shows, and no news to warn of.
        logger.addFilter(_is_news)
        try:
            result = tune(_bench(taps, room, sim), method=method, out=None)
        finally:
            logger.removeFilter(_is_news)
        rows.append((name, taps, room, result.cancellation_db, result.captures))
    depths_db = np.reshape([row[-2] for row in rows], (len(_CURVES), len(TAPS), ROOMS))
    theory_db = _theorem_db([_bench(taps, 0, {}) for taps in TAPS])
    rows += [("theorem 1", taps, None, db, None) for taps, db in zip(TAPS, theory_db, strict=True)]
    columns = ("method", "taps", "room", "cancellation_db", "captures", "simulated")
    figure = _plot(depths_db, theory_db)
    figure.rows = [dict(zip(columns, (*row, True), strict=True)) for row in rows]
    yield "methods", figure


def _bench(taps: int, room: int, sim: dict[str, float]) -> Bench:
    return load_bench(
        waveform=_WAVEFORM,
        board={"delays_ns": np.linspace(5, 40, taps).tolist()},
        sim={"seed": room, "board_seed": room, **sim},
    )


def _theorem_db(benches: list[Bench]) -> list[float]:
    """Return Theorem 1 for each board with exact parts, over many office rooms."""
    layout, rng = benches[0].layout, np.random.default_rng(0)
    freq_hz = np.linspace(-0.5, 0.5, 64) * benches[0].bandwidth_hz
    rooms = np.array([office_channel(rng).response(freq_hz) for _ in range(_THEORY_ROOMS)])
    channel = Covariance.of_channels(rooms)
    rounding = rounding_moments(layout.phase_shifter.bits, layout.attenuator.step_db)
    left = [quantised_residual(b.layout.responses(freq_hz), channel, 0, rounding) for b in benches]
    return [to_db(channel.power / power) for power in left]


def _is_news(record: logging.LogRecord) -> bool:
    return getattr(record, "kind", None) != "out_of_range"


def _plot(depths_db: Real, theory_db: list[float]) -> Plot:
    figure = new_figure(7.0, 4.8)
    title = "Three methods on parts with errors (0.1 dB, 8 bits)"
    axes = add_axes(figure, "Taps over 5 to 40 ns", "Cancellation (dB)", title)
    for number, ((label, _, _), rooms_db) in enumerate(
        zip(_CURVES.values(), depths_db, strict=True)
    ):
        style = curve_style(number)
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
    mark_simulated(figure)
    return figure
