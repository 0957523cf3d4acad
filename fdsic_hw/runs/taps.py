"""A run's taps: where they were set, and how far the tuner found them from nominal."""

from dataclasses import dataclass
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from fdsic_calibration.sounding.timing import fit_delay
from fdsic_common.arrays import Complex, Real, mean_power, spectrum_db, to_db
from fdsic_common.errors import InputError
from fdsic_drivers.interfaces import Codes
from fdsic_drivers.layout import BoardLayout
from fdsic_drivers.parts import Attenuator, PhaseShifter, VectorModulator
from fdsic_drivers.taps import Control
from fdsic_hw.files.part_tables import Errors
from fdsic_hw.runs.arrays_file import Spectra
from fdsic_hw.runs.folder import Run


class Labels(NamedTuple):
    """What a law is drawn as: its title, and the labels of its setting and of its two curves."""

    title: str
    setting: str
    gain: str
    phase: str

    @property
    def name(self) -> str:
        return self.title.lower().replace(" ", "_")


@dataclass(frozen=True, eq=False)
class Law:
    """One control as it was learnt, with a value for each state. It was left in `state`."""

    labels: Labels
    state: int
    setting: Real
    gain: Real
    phase: Real


@dataclass(frozen=True)
class Found:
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


@dataclass(frozen=True)
class RunTap:
    """A tap, or one control of a `controls` board, which has no delay and nothing `found`."""

    number: int
    delay_ns: float | None
    is_dead: bool
    found: Found | None


def read_taps(run: Run) -> list[RunTap]:
    """Return the taps as in the run's spectra. A calibration's are parked."""
    if run.spectra is None:
        return []
    layout = run.checked_bench.layout
    try:
        codes = layout.checked(run.at_spectra.get("codes", layout.parked))
    except InputError as error:
        raise InputError(f"{run.folder} is damaged: {error}.") from error
    found = _live_taps(layout, codes, run, run.spectra) if run.tables else {}
    dead = run.result.get("dead_taps", ())
    return [
        RunTap(tap, delay_ns, tap in dead or bool(run.tables and tap not in found), found.get(tap))
        for tap, delay_ns in zip_longest(range(layout.taps), layout.delays_ns)
    ]


def _live_taps(layout: BoardLayout, codes: Codes, run: Run, spectra: Spectra) -> dict[int, Found]:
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


def learnt_laws(run: Run, taps: list[RunTap]) -> dict[Labels, dict[int, Law]]:
    """Gather the laws that share a figure, each under its tap's number.

    Only a search or a calibration learns more than the data sheets say.
    """
    is_searched = run.method == "search" and run.command != "solve"
    if not (is_searched or run.at_spectra.get("calibration_reused")):
        return {}
    gathered: dict[Labels, dict[int, Law]] = {}
    for tap in taps:
        for law in tap.found.laws if tap.found else ():
            gathered.setdefault(law.labels, {})[tap.number] = law
    return gathered
