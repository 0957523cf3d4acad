"""A run's taps: where they were set, and how far calibration found them from nominal."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from fdsic_calibration.tables import TapTable
from fdsic_drivers.arrays import Complex, Real, mean_power, to_db
from fdsic_drivers.interfaces import Codes
from fdsic_drivers.layout import BoardLayout
from fdsic_hw.runs.figures import add_legend, show_at_least
from fdsic_hw.runs.folder import Spectra
from fdsic_hw.runs.part_report import Errors
from fdsic_hw.runs.plotting import COLOURS, GREY, add_axes, new_figure

_MOST_STATES = 512
_MOST_NUMBERED = 16
_CLEAR = {"facecolor": "white", "linewidth": 0, "pad": 0.5}


@dataclass(frozen=True)
class Found:
    """What the run measured of a live tap.

    Attributes:
        level_db: What it adds at the final code, against the bare channel.
        gain_error_db, delay_error_ns: At code (0, 0), against the bench file. The radio's own
            gain and delay are unknown, so what all taps share is left out.
    """

    level_db: float
    gain_error_db: float
    delay_error_ns: float
    attenuator: Errors
    phase_shifter: Errors


@dataclass(frozen=True)
class Tap:
    """A tap's nominal setting. `found` is None if it is dead."""

    number: int
    delay_ns: float
    code: tuple[int, int]
    attenuation_db: float
    lag_deg: float
    found: Found | None


def read_taps(layout: BoardLayout, codes: Codes, spectra: Spectra) -> list[Tap]:
    found = _live_taps(layout, codes, spectra)
    step_db, step_deg = layout.attenuator.step_db, layout.phase_shifter.step_deg
    return [
        Tap(tap, delay_ns, (a, p), a * step_db, p * step_deg, found.get(tap))
        for tap, (delay_ns, (a, p)) in enumerate(zip(layout.delays_ns, codes, strict=True))
    ]


def _live_taps(layout: BoardLayout, codes: Codes, spectra: Spectra) -> dict[int, Found]:
    live = np.flatnonzero(spectra.tap_responses.any(axis=0)).tolist()
    ratios = (spectra.tap_responses / layout.responses(spectra.freq_hz))[:, live]
    gains_db = np.array([to_db(mean_power(ratio)) for ratio in ratios.T])
    delays_ns = np.array([_delay_ns(spectra.freq_hz, ratio) for ratio in ratios.T])
    nominal = TapTable.nominal(layout.attenuator, layout.phase_shifter)
    found = {}
    for tap, gain_db, delay_ns in zip(live, gains_db, delays_ns, strict=True):
        table = TapTable(spectra.attenuators[tap], spectra.phase_shifters[tap])
        added = spectra.tap_responses[:, tap] * table.weight(*codes[tap])
        found[tap] = Found(
            to_db(mean_power(added) / mean_power(spectra.bare)),
            gain_db - gains_db.mean(),
            delay_ns - delays_ns.mean(),
            Errors.between(table.attenuator, nominal.attenuator),
            Errors.between(table.phase_shifter, nominal.phase_shifter),
        )
    return found


def _delay_ns(freq_hz: Real, response: Complex) -> float:
    slope = np.polyfit(freq_hz / 1e9, np.unwrap(np.angle(response)), 1)[0]
    return float(-slope / (2 * np.pi))


def taps_figure(taps: Sequence[Tap]) -> Figure:
    """Draw what each tap adds, at its delay."""
    figure = new_figure()
    axes = add_axes(figure, "Nominal delay (ns)", "Level over bare channel (dB)", "Taps")
    levels_db = {tap.number: tap.found.level_db for tap in taps if tap.found}
    foot_db = min(0, *levels_db.values()) - 8
    axes.axhline(0, color=GREY, linestyle="--", linewidth=1)
    for tap in taps:
        at = (tap.delay_ns, levels_db.get(tap.number, foot_db))
        axes.plot([tap.delay_ns] * 2, [foot_db, at[1]], color=COLOURS[0])
        if tap.found:
            axes.plot(*at, "o", color=COLOURS[0])
        else:
            axes.plot(*at, "X", color=COLOURS[1], markersize=9, clip_on=False, zorder=3)
        if len(taps) <= _MOST_NUMBERED:
            name = f"{tap.number}" if tap.found else f"{tap.number}: dead"
            axes.annotate(name, at, (0, 7), textcoords="offset points", ha="center", bbox=_CLEAR)
    axes.margins(x=0.08, y=0.12)
    axes.set_ylim(bottom=foot_db)
    return figure


def part_errors_figure(errors: dict[int, Errors], step: float, x_label: str) -> Figure:
    """Draw one kind of part's errors against its setting, with a line for each tap."""
    figure = new_figure()
    gain_axes = add_axes(figure, "", "Gain error (dB)", at=(2, 1, 1))
    phase_axes = add_axes(figure, x_label, "Phase error (deg)", at=(2, 1, 2))
    for tap, error in errors.items():
        states = np.arange(0, error.gain_db.size, 1 + (error.gain_db.size - 1) // _MOST_STATES)
        colour, dashes = COLOURS[tap % len(COLOURS)], "-" if tap < len(COLOURS) else ":"
        for axes, values in ((gain_axes, error.gain_db), (phase_axes, error.phase_deg)):
            axes.plot(step * states, values[states], dashes, color=colour, linewidth=1)
        gain_axes.lines[-1].set_label(f"tap {tap}")
    show_at_least(gain_axes, 0.2)
    show_at_least(phase_axes, 1.0)
    figure.align_ylabels()
    if max(errors) < 2 * len(COLOURS):  # beyond that, lines look alike
        add_legend(figure, 4)
    return figure
