"""The first look at a board: which taps respond, with what shape, and by roughly what law."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from fdsic_calibration.estimation.state_space import largest_norm
from fdsic_calibration.metering.meter import Meter
from fdsic_calibration.metering.reading import Reading
from fdsic_calibration.metering.stability import holds_phase, phase_steps_deg
from fdsic_calibration.procedures.first_laws import first_table, separable_groups, survey_codes
from fdsic_calibration.sounding.timing import (
    align_phases,
    align_slips,
    align_to,
    fit_delay,
    off_line_share,
)
from fdsic_common.arrays import Complex, db_to_amplitude
from fdsic_common.errors import HardwareError
from fdsic_common.warnings import warn
from fdsic_drivers.interfaces import Code
from fdsic_drivers.layout import with_taps
from fdsic_drivers.taps import TapTable

_MOST_CHANGE = 0.15  # of the parked channel over a survey: the loop takes up less than this
_LEAST_SHARE = 0.03  # of what the other taps lead one to expect
_ALONG_PARKED = 0.2  # jitter moves a sounding along the parked channel, so that part counts less
_SUSPECT_DEG = 6.0  # a turn of the parked channel over one survey
_SUSPECT_OFF_LINE = 0.05  # three degrees of phase
_REPEATABLE = 0.9  # of that, in the mean of two passes. Noise would leave 0.7
_CLEAR_SHARE = 0.3  # of a tap's largest change: enough to show its delay
_OWN_DELAY_NS = 2.5  # three times what a varactor shifter's delay changes by
_INTERFEROMETRY_CODES = 3
_ALONE_CODES = 2  # they show a tap's response. The rest of an analog law is sampled in groups
_APART_NS = 8.0  # in a group: a shifter's delay moves by 0.4 ns, and must not pass for a neighbour


@dataclass(frozen=True)
class Survey:
    """What the survey found, in the sounder's own scale.

    Attributes:
        readings: The parked board first. All are lined up with it, in time and in phase.
        responses: What each live tap takes from the channel at weight 1.
        tables: Each live tap's first table.
        coherent: Whether the radio holds its phase.
    """

    readings: list[Reading]
    responses: dict[int, Complex]
    tables: dict[int, TapTable]
    dead_taps: tuple[int, ...]
    coherent: bool


def survey(meter: Meter, tables: Sequence[TapTable]) -> Survey:
    """Park the board, try each tap alone, park it again, and sample any analog laws."""
    layout, again, has_repeated = meter.layout, meter.begin(), False
    codes = [survey_codes(kind) for kind in layout.kinds]
    while True:  # all is judged against the parked board, so that must have held
        parked = again
        raw = [sound_tap(meter, tap, each[:_ALONE_CODES]) for tap, each in enumerate(codes)]
        if meter.make_room(0):  # a tap has clipped, and the PA distorts less at the new gain
            again = meter.begin()
            continue
        for _ in range(2):
            again = meter.read(layout.parked)
            if has_held := meter.change(parked, again) ** 2 < _MOST_CHANGE**2 * parked.power:
                break
        if has_held or has_repeated:
            break
        has_repeated = True
    lined = [line_up(parked, readings, meter.ramps) for readings in raw]
    # The phase may come back to its start by chance, so each tap's readings must agree too.
    suspects = [
        tap for tap, each in enumerate(lined) if _off_line(parked, each) > _SUSPECT_OFF_LINE
    ]
    has_turned = abs(phase_steps_deg([parked, again], meter.ramps)[0]) > _SUSPECT_DEG
    coherent = not (suspects or has_turned) or holds_phase(meter, again)
    for tap in suspects * coherent:  # a capture may have come late, or a latch been missed
        repeated = sound_tap(meter, tap, codes[tap][:_ALONE_CODES])
        passes = lined[tap], line_up(parked, repeated, meter.ramps)
        first, second = (_off_line(parked, each) for each in passes)
        lined[tap] = passes[second < first]
        if _off_line(parked, *passes) > _REPEATABLE * max(first, second):
            _require_one_path(meter, tap, _responses(lined[tap]) - parked.response)
    if not coherent:
        for tap, readings in enumerate(raw):
            readings += sound_tap(meter, tap, codes[tap][_ALONE_CODES:])
            raw[tap] = sound_for_phase(meter, tap, tables[tap], readings)
        lined = [line_up(parked, readings, meter.ramps, coherent=False) for readings in raw]

    gains = db_to_amplitude(np.array(layout.tap_gains_db))
    swings = np.array([_swing(meter, parked, readings) for readings in lined])
    least = _LEAST_SHARE * (swings / gains).max() * gains
    firsts = {tap: readings[0] for tap, readings in enumerate(lined) if swings[tap] > least[tap]}
    rest = {tap: each for tap in firsts if (each := codes[tap][len(lined[tap]) :])}
    together, shares = _sound_together(meter, parked, firsts, rest)
    if meter.make_room(0):  # they have clipped together
        return survey(meter, tables)
    kept, responses, found, dead = [parked], {}, {}, {}
    for tap, readings in enumerate(lined):
        table = _fitted(meter, tap, tables[tap], parked, readings + shares[tap], least[tap])
        if isinstance(table, str):  # a tap is blamed only when a repeat agrees
            together = [each for each in together if each.codes[tap] == parked.codes[tap]]
            tried = [reading.codes[tap] for reading in readings]
            repeated = sound_tap(meter, tap, tried + codes[tap][len(tried) :])
            readings = line_up(parked, repeated, meter.ramps, coherent)
            table = _fitted(meter, tap, tables[tap], parked, readings, least[tap])
        if isinstance(table, str):
            dead[tap] = table
            continue
        change = table.weight(*readings[0].codes[tap]) - table.weight(*parked.codes[tap])
        responses[tap] = (parked.response - readings[0].response) / change
        found[tap] = table
        kept += readings
    if not found:
        raise HardwareError(
            "the board changes nothing: no tap responds to its codes. "
            "Check its supply, its wiring, its RF cables and the parts that the bench file names. "
            "`fdsic doctor` tests each one."
        )
    for tap, reason in dead.items():
        warn(
            "dead_tap",
            f"tap {tap} is dead: it {reason}. Check its wiring. It may be stuck at any code, so "
            "depths are against the parked board.",
        )
    last = align_to(parked.response, again.response, meter.ramps)
    kept += [again.with_response(last), *together]
    return Survey(kept, responses, found, tuple(dead), coherent)


def sound_tap(meter: Meter, tap: int, codes: Sequence[Code]) -> list[Reading]:
    """Measure one tap at these codes, with the others parked."""
    return [meter.read(with_taps(meter.layout.parked, {tap: code})) for code in codes]


def _sound_together(
    meter: Meter, parked: Reading, firsts: dict[int, Reading], codes: dict[int, list[Code]]
) -> tuple[list[Reading], list[list[Reading]]]:
    """Try these codes on several taps in each capture, and separate them by least squares.

    Return the readings, lined up, and for each tap what it would have read alone.

    Args:
        firsts: A reading of each tap alone, which shows its response.
    """
    base, layout, readings = parked.response, meter.layout, []
    shares: list[list[Reading]] = [[] for _ in layout.kinds]
    changes = {tap: firsts[tap].response - base for tap in codes}
    noise = float(parked.sounding.noise.mean())
    for group in separable_groups(changes, layout.delays_ns, noise, _APART_NS):
        for row in zip_longest(*(codes[tap] for tap in group)):
            moved = {tap: code for tap, code in zip(group, row, strict=True) if code}
            shapes = np.array([changes[tap] for tap in moved])
            for _ in range(2):  # again, if it has come late and so lies outside their span
                reading = meter.read(with_taps(layout.parked, moved))
                slipped = np.atleast_2d(reading.response * meter.ramps)
                amounts = np.linalg.lstsq(shapes.T, (slipped - base).T, rcond=None)[0].T
                misses = np.linalg.norm(slipped - base - amounts @ shapes, axis=1)
                if misses[slip := misses.argmin()] < _SUSPECT_OFF_LINE * largest_norm(
                    base, slipped
                ):
                    break
            readings.append(reading.with_response(slipped[slip]))
            for tap, change in zip(moved, amounts[slip, :, None] * shapes, strict=True):
                shares[tap].append(reading.with_response(base + change))
    return readings, shares


def sound_for_phase(
    meter: Meter, tap: int, table: TapTable, readings: list[Reading]
) -> list[Reading]:
    """Add to a tap's readings what `line_up` needs where the radio is not coherent."""
    if len(readings) >= _INTERFEROMETRY_CODES:
        return readings
    opposite = table.nearest(0.25 if table.is_real else -1)
    return readings + sound_tap(meter, tap, [opposite])


def line_up(
    parked: Reading, readings: Sequence[Reading], ramps: Complex, coherent: bool = True
) -> list[Reading]:
    """Put one tap's readings in line with the parked board's."""
    base = parked.response
    responses = align_slips(base, _responses(readings), ramps, coherent)
    if not coherent:
        responses = align_phases(base, responses)
    return list(map(Reading.with_response, readings, responses))


def _off_line(parked: Reading, *passes: Sequence[Reading]) -> float:
    """Return how far a tap's readings lie from one line, as the mean of some passes."""
    return off_line_share(parked.response, np.mean([*map(_responses, passes)], axis=0))


def _require_one_path(meter: Meter, tap: int, changes: Complex) -> None:
    """Fail if what a tap's controls change, (n, n_freq), differs in delay as other taps do."""
    sizes = np.linalg.norm(changes, axis=1)
    clear = changes[sizes > _CLEAR_SHARE * sizes.max()]
    spread_ns = 1e9 * np.ptp([fit_delay(meter.freq_hz, each, clear[0])[1] for each in clear])
    spacing_ns = np.diff(np.sort(meter.layout.delays_ns)).min(initial=np.inf)
    if spread_ns > max(spacing_ns / 2, _OWN_DELAY_NS):
        raise HardwareError(
            f"the controls of tap {tap} act on paths that are {spread_ns:.0f} ns apart, so one of "
            "its lines seems crossed with another tap's. Check the wiring, or run `fdsic doctor`."
        )


def _swing(meter: Meter, parked: Reading, readings: Sequence[Reading]) -> float:
    return max(meter.change(parked, reading) for reading in readings)


def _fitted(
    meter: Meter,
    tap: int,
    table: TapTable,
    parked: Reading,
    readings: Sequence[Reading],
    least: float,
) -> TapTable | str:
    """Return a tap's first table, or what is wrong with the tap."""
    if _swing(meter, parked, readings) <= least:
        return "does not respond"
    base = parked.response
    changes = _responses(readings) - base
    along = changes @ base.conj() / np.vdot(base, base)
    changes -= (1 - _ALONG_PARKED) * np.outer(along, base)
    ratios = changes @ changes[0].conj() / (np.vdot(changes[0], changes[0]) + np.finfo(float).tiny)
    kind, leak = meter.layout.kinds[tap], table.weight(*parked.codes[tap])
    weights = leak + ratios * (table.weight(*kind.reference) - leak)
    seen = {reading.codes[tap]: weight for reading, weight in zip(readings, weights, strict=True)}
    names = " or ".join(control.name for control in kind.controls)
    return first_table(kind, table, seen) or f"responds, but its {names} is stuck"


def _responses(readings: Sequence[Reading]) -> Complex:
    return np.array([reading.response for reading in readings])
