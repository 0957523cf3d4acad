"""The first look at a board: which taps respond, with what shape, and by roughly what law."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fdsic_calibration.procedures.coherence import SUSPECT_DEG, holds_phase, phase_steps_deg
from fdsic_calibration.procedures.first_laws import first_table, survey_codes
from fdsic_calibration.sounding.alignment import align_phases, align_slips, off_line_share
from fdsic_calibration.sounding.prober import Probe, Prober
from fdsic_calibration.sounding.sounder import Sounding
from fdsic_calibration.sounding.timing import align_to
from fdsic_common.arrays import Complex, db_to_amplitude, mean_power
from fdsic_common.errors import HardwareError
from fdsic_common.warnings import warn
from fdsic_drivers.interfaces import Code, Codes
from fdsic_drivers.taps import TapTable

_LEAST_CHANGE = 0.004  # of the parked channel: more than a room drifts in a few captures
_MOST_CHANGE = 0.15  # of the parked channel over a survey: the loop takes up less than this
_NOISE_STDS = 8.0  # of a change's power, over the band
_LEAST_SHARE = 0.03  # of what the other taps lead one to expect
_ALONG_PARKED = 0.2  # jitter moves a sounding along the parked channel, so that part counts less
_SUSPECT_OFF_LINE = 0.05  # three degrees of phase
_INTERFEROMETRY_CODES = 3


@dataclass(frozen=True)
class Survey:
    """What the survey found, in the sounder's own scale.

    Attributes:
        probes: The parked board first. All are lined up with it, in time and in phase.
        responses: What each live tap takes from the channel at weight 1.
        tables: Each live tap's first table.
        coherent: Whether the radio holds its phase.
    """

    probes: list[Probe]
    responses: dict[int, Complex]
    tables: dict[int, TapTable]
    dead_taps: tuple[int, ...]
    coherent: bool


def with_taps(codes: Codes, changes: dict[int, Code]) -> Codes:
    return tuple(changes.get(tap, code) for tap, code in enumerate(codes))


def survey(prober: Prober, tables: Sequence[TapTable]) -> Survey:
    """Park the board, try each tap alone at a few codes, and park it again."""
    layout, again = prober.layout, prober.measure(prober.layout.parked)
    again.sounding.require_signal()
    again.sounding.require_one_clock()
    for _ in range(2):  # all is judged against the parked board, so that must have held
        parked = again
        raw = [sound_tap(prober, tap, survey_codes(kind)) for tap, kind in enumerate(layout.kinds)]
        again = prober.measure(layout.parked)
        moved = change_between(parked.sounding, again.sounding, prober.ramps)
        if moved**2 < _MOST_CHANGE**2 * mean_power(parked.sounding.response):
            break
    lined = [line_up(parked, probes, prober.ramps) for probes in raw]
    coherent = _seems_coherent(prober, parked, again, lined) or holds_phase(prober, again)
    if not coherent:
        raw = [sound_for_phase(prober, tap, tables[tap], probes) for tap, probes in enumerate(raw)]
        lined = [line_up(parked, probes, prober.ramps, coherent=False) for probes in raw]

    gains = db_to_amplitude(np.array(layout.tap_gains_db))
    swings = np.array([_swing(parked, probes) for probes in lined])
    least = _LEAST_SHARE * (swings / gains).max() * gains
    kept, responses, found, dead = [parked], {}, {}, {}
    for tap, probes in enumerate(lined):
        table = _fitted(prober, tap, tables[tap], parked, probes, least[tap])
        if isinstance(table, str):  # a tap is blamed only when a repeat agrees
            repeated = sound_tap(prober, tap, [probe.codes[tap] for probe in probes])
            probes = line_up(parked, repeated, prober.ramps, coherent)
            table = _fitted(prober, tap, tables[tap], parked, probes, least[tap])
        if isinstance(table, str):
            dead[tap] = table
            continue
        change = table.weight(*probes[0].codes[tap]) - table.weight(*parked.codes[tap])
        responses[tap] = (parked.sounding.response - probes[0].sounding.response) / change
        found[tap] = table
        kept += probes
    if not found:
        raise HardwareError(
            "the board changes nothing: no tap responds to its codes. "
            "Check its supply, its wiring, its RF cables and the parts that the bench file names. "
            "`fdsic doctor` tests each one."
        )
    for tap, reason in dead.items():
        warn("dead_tap", f"tap {tap} is dead: it {reason}. Check its wiring. It stays parked.")
    last = align_to(parked.sounding.response, again.sounding.response, prober.ramps)
    return Survey([*kept, _with_response(again, last)], responses, found, tuple(dead), coherent)


def sound_tap(prober: Prober, tap: int, codes: Sequence[Code]) -> list[Probe]:
    """Measure one tap at these codes, with the others parked."""
    probes = [prober.measure(with_taps(prober.layout.parked, {tap: code})) for code in codes]
    if probes and not any(probe.sounding.has_signal for probe in probes):
        probes[0].sounding.require_signal()
    return probes


def sound_for_phase(prober: Prober, tap: int, table: TapTable, probes: list[Probe]) -> list[Probe]:
    """Add to a tap's probes what `line_up` needs where the radio is not coherent."""
    if len(probes) >= _INTERFEROMETRY_CODES:
        return probes
    opposite = table.nearest(0.25 if table.is_real else -1)
    return probes + sound_tap(prober, tap, [opposite])


def line_up(
    parked: Probe, probes: Sequence[Probe], ramps: Complex, coherent: bool = True
) -> list[Probe]:
    """Put one tap's probes in line with the parked board's."""
    base = parked.sounding.response
    responses = align_slips(base, _responses(probes), ramps, coherent)
    if not coherent:
        responses = align_phases(base, responses)
    return list(map(_with_response, probes, responses))


def change_between(before: Sounding, after: Sounding, ramps: Complex | float = 1.0) -> float:
    """Return the rms change between soundings, apart from noise, common phase and slips."""
    shared = np.abs(np.mean(after.response * before.response.conj() * ramps, axis=-1)).max()
    noise = np.mean(before.noise + after.noise)
    change = mean_power(before.response) + mean_power(after.response) - 2 * shared - noise
    least = _LEAST_CHANGE**2 * mean_power(before.response)
    least += _NOISE_STDS * noise / before.noise.size**0.5
    return float(np.sqrt(change)) if change > least else 0.0


def _seems_coherent(
    prober: Prober, parked: Probe, again: Probe, lined: Sequence[Sequence[Probe]]
) -> bool:
    """The phase may come back to its start by chance, so each tap's probes must agree too."""
    turn_deg = abs(phase_steps_deg([parked, again], prober.ramps)[0])
    off_line = max(off_line_share(parked.sounding.response, _responses(each)) for each in lined)
    return bool(turn_deg < SUSPECT_DEG and off_line < _SUSPECT_OFF_LINE)


def _swing(parked: Probe, probes: Sequence[Probe]) -> float:
    return max(change_between(parked.sounding, probe.sounding) for probe in probes)


def _fitted(
    prober: Prober, tap: int, table: TapTable, parked: Probe, probes: Sequence[Probe], least: float
) -> TapTable | str:
    """Return a tap's first table, or what is wrong with the tap."""
    if _swing(parked, probes) <= least:
        return "does not respond"
    base = parked.sounding.response
    changes = _responses(probes) - base
    along = changes @ base.conj() / np.vdot(base, base)
    changes -= (1 - _ALONG_PARKED) * np.outer(along, base)
    ratios = changes @ changes[0].conj() / (np.vdot(changes[0], changes[0]) + np.finfo(float).tiny)
    kind, leak = prober.layout.kinds[tap], table.weight(*parked.codes[tap])
    weights = leak + ratios * (table.weight(*kind.reference) - leak)
    seen = {probe.codes[tap]: weight for probe, weight in zip(probes, weights, strict=True)}
    names = " or ".join(control.name for control in kind.controls)
    return first_table(kind, table, seen) or f"responds, but its {names} is stuck"


def _responses(probes: Sequence[Probe]) -> Complex:
    return np.array([probe.sounding.response for probe in probes])


def _with_response(probe: Probe, response: Complex) -> Probe:
    return replace(probe, sounding=replace(probe.sounding, response=response))
