"""A run's taps: where they were set and how far from nominal, and the figures of both."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fdsic_calibration.sounding.timing import delay_profile, fit_delay, peak_delay_s
from fdsic_common.arrays import Complex, Real, mean_power, spectrum_db, to_db
from fdsic_common.errors import InputError
from fdsic_drivers.parts import Attenuator, PhaseShifter, VectorModulator
from fdsic_drivers.taps import Control
from fdsic_hw.files.part_tables import Errors
from fdsic_hw.plot.style import (
    COLOURS,
    GREY,
    Plot,
    add_axes,
    add_legend,
    curve_style,
    new_figure,
    show_at_least,
)
from fdsic_hw.runs.folder import Run

_MOST_STATES = 256
_MOST_IN_LEGEND = 8
_POINTS = 241
_MARGINS = (2.0, 3.5)  # before the first tap and after the last, in units of 1/bandwidth
_ECHO = 1e-3  # of the strongest path's power: above the window's sidelobes
_MOST_RANGE_DB = 110


class Labels(NamedTuple):
    """What a law is drawn as: its title, and the labels of its setting and of its two curves."""

    title: str
    setting: str
    gain: str
    phase: str

    @property
    def name(self) -> str:
        return self.title.lower().replace(" ", "_")


class Law(NamedTuple):
    """One control as it was learnt, with a value for each state. It was left in `state`."""

    labels: Labels
    state: int
    setting: Real
    gain: Real
    phase: Real


class Found(NamedTuple):
    """What the run measured of a live tap.

    Attributes:
        level_db: What it adds at its code, against the bare channel.
        gain_error_db, delay_error_ns: At its most gain, against the bench file. The radio's own
            gain and delay are unknown, so what all taps share is left out.
    """

    level_db: float
    gain_error_db: float
    delay_error_ns: float
    laws: tuple[Law, ...]


def live_taps(run: Run) -> dict[int, Found]:
    """Return each tap that responded, by its number, as in the run's spectra.

    A run with no model of its taps has none. A calibration's are parked.
    """
    if (spectra := run.spectra) is None:
        return {}
    layout = run.checked_bench.layout
    try:
        codes = layout.checked(run.at_spectra.get("codes", layout.parked))
    except InputError as error:
        raise InputError(f"{run.folder} is damaged: {error}.") from error
    if not spectra.tables:
        return {}
    live = np.flatnonzero(spectra.tap_responses.any(axis=0)).tolist()
    ratios = (spectra.tap_responses / layout.responses(spectra.freq_hz))[:, live]
    gains_db = np.array([to_db(mean_power(ratio)) for ratio in ratios.T])
    delays_ns = 1e9 * np.array(
        [fit_delay(spectra.freq_hz, r, np.ones_like(r))[1] for r in ratios.T]
    )
    found = {}
    for tap, gain_db, delay_ns in zip(live, gains_db, delays_ns, strict=True):
        table = run.tables[tap]
        added = spectra.tap_responses[:, tap] * table.weight(*codes[tap])
        found[tap] = Found(
            to_db(mean_power(added) / mean_power(spectra.bare)),
            gain_db - gains_db.mean(),
            delay_ns - delays_ns.mean(),
            tuple(map(_law, layout.kinds[tap].controls, table.gains, codes[tap])),
        )
    return found


def _law(control: Control, gains: Complex, state: int) -> Law:
    """Give a stepped part's errors, an analog part's whole law, or a modulator axis's errors."""
    part, states = control.part, np.arange(control.levels, dtype=float)
    if isinstance(part, VectorModulator):
        moved = gains - gains[part.null]
        # Q may lead I or lag it, so the axis is the quarter turn that lies nearest.
        axis = 1j ** round(float(np.angle(moved[-1] - moved[0])) / (np.pi / 2))
        error = 100 * (moved / axis - part.gains)
        title, setting = f"{control.name} inputs", f"{control.name} set (of full scale)"
        labels = Labels(title, setting, "Error along (%)", "Error across (%)")
        return Law(labels, state, part.gains.real, error.real.round(9), error.imag.round(9))
    assert isinstance(part, Attenuator | PhaseShifter)
    if part.is_analog:
        labels = Labels(f"Analog {control.name}s", "DAC code", "Gain (dB)", "Phase (deg)")
        return Law(
            labels, state, states, spectrum_db(gains), np.degrees(np.unwrap(np.angle(gains)))
        )
    if isinstance(part, Attenuator):
        step, setting = part.step_db, "Attenuation set (dB)"
    else:
        step, setting = part.step_deg, "Phase lag set (deg)"
    labels = Labels(
        f"{control.name.capitalize()}s", setting, "Gain error (dB)", "Phase error (deg)"
    )
    errors = Errors.between(gains, part.gains)
    return Law(labels, state, step * states, errors.gain_db, errors.phase_deg)


def learnt_laws(run: Run, taps: Mapping[int, Found]) -> dict[Labels, dict[int, Law]]:
    """Gather the laws that share a figure, each under its tap's number.

    Only a search or a calibration learns more than the data sheets say.
    """
    is_searched = run.method == "search" and run.command != "solve"
    if not (is_searched or run.at_spectra.get("calibration_reused")):
        return {}
    gathered: dict[Labels, dict[int, Law]] = {}
    for tap, found in taps.items():
        for law in found.laws:
            gathered.setdefault(law.labels, {})[tap] = law
    return gathered


def delay_profile_figure(run: Run, taps: Mapping[int, Found], residual_label: str | None) -> Plot:
    """Draw the channel's power against delay, and what each tap adds at its own.

    With no `residual_label`, as for a calibration, no residual is drawn.
    """
    assert run.spectra is not None
    spectra, reference = run.spectra, run.result["reference"]
    taps_ns = np.array(run.checked_bench.layout.delays_ns)
    taps_s = 1e-9 * taps_ns
    # With no tap of known delay, the radio's own cannot be told from the channel's.
    zero_s = 0.0 if taps_s.size else peak_delay_s(spectra.freq_hz, spectra.bare)
    middle_s = taps_s.mean() if taps_s.size else zero_s
    # A coarse sweep's profile repeats within a long cable's delay, so it is centred first.
    centring = np.exp(2j * np.pi * spectra.freq_hz * middle_s) / mean_power(spectra.bare) ** 0.5
    late_s = _delays_in_view_s(spectra.freq_hz, spectra.bare * centring, taps_s - middle_s)
    delay_ns = 1e9 * (late_s + middle_s - zero_s)

    def level_db(response: Complex) -> Real:
        power = np.interp(late_s, *delay_profile(spectra.freq_hz, response * centring))
        return spectrum_db(np.sqrt(power))

    figure = new_figure()
    x_label = "Delay (ns)" if taps_s.size else "Delay from the strongest path (ns)"
    axes = add_axes(figure, x_label, f"Level against {reference} (dB)", "Delay profile")
    axes.plot(delay_ns, level_db(spectra.bare), "--", color=GREY, label=reference)
    lowest_db = -40.0
    if residual_label:
        residual_db = level_db(spectra.residual)
        axes.plot(delay_ns, residual_db, color=COLOURS[0], label=residual_label)
        lowest_db = max(min(lowest_db, residual_db.max() - 25), -_MOST_RANGE_DB)
    levels_db = [found.level_db * bool(residual_label) for found in taps.values()]
    if taps:
        axes.vlines(taps_ns[[*taps]], lowest_db, levels_db, color=COLOURS[2], linewidth=0.8)
        axes.plot(taps_ns[[*taps]], levels_db, "o", color=COLOURS[2], markersize=4, label="taps")
    dead = {*run.result.get("dead_taps", ()), *(set(range(len(run.tables))) - set(taps))}
    if dead_ns := [tap_ns for tap, tap_ns in enumerate(taps_ns) if tap in dead]:
        feet_db = [lowest_db] * len(dead_ns)
        axes.plot(dead_ns, feet_db, "X", color=COLOURS[1], clip_on=False, zorder=3, label="dead")
    axes.margins(x=0)
    axes.set_ylim(lowest_db, max([0, *(found.level_db for found in taps.values())]) + 6)
    add_legend(figure, 2 if dead_ns else 3)
    return figure


def law_figure(labels: Labels, laws: Mapping[int, Law]) -> Plot:
    """Draw one kind of part against its setting: a line for each tap, and a dot at its code."""
    figure = new_figure()
    gain_axes = add_axes(figure, "", labels.gain, labels.title, at=(2, 1, 1))
    phase_axes = add_axes(figure, labels.setting, labels.phase, at=(2, 1, 2))
    for tap, law in laws.items():
        shown = slice(None, None, 1 + (law.setting.size - 1) // _MOST_STATES)
        style: dict[str, Any] = curve_style(tap) | {"marker": "", "linewidth": 0.9}
        dot: dict[str, Any] = {"color": style["color"], "mec": "black", "ms": 5, "zorder": 3}
        for axes, values, hidden in ((gain_axes, law.gain, ""), (phase_axes, law.phase, "_")):
            axes.plot(law.setting[shown], values[shown], label=f"{hidden}tap {tap}", **style)
            at = law.setting[law.state], values[law.state]
            axes.plot(*at, "o", label=f"_tap {tap} at its code", **dot)
            axes.locator_params(axis="x", nbins=6)
    show_at_least(gain_axes, 0.2)
    show_at_least(phase_axes, 1.0)
    figure.align_ylabels()
    if len(laws) <= _MOST_IN_LEGEND:
        add_legend(figure, 4)
    return figure


def _delays_in_view_s(freq_hz: Real, bare: Complex, taps_s: Real) -> Real:
    """Return delays that span the taps and every clear echo, but no repeat of the profile."""
    delay_s, power = delay_profile(freq_hz, bare)
    before_s, after_s = np.array(_MARGINS) / np.ptp(freq_hz)
    echoes_s = delay_s[power > _ECHO * power.max()]
    first_s = min(taps_s.min(initial=0) - before_s, echoes_s[0])
    last_s = max(taps_s.max(initial=0) + after_s, echoes_s[-1])
    return np.linspace(max(first_s, delay_s[0]), min(last_s, delay_s[-1]), _POINTS)
