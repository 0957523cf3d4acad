"""Checks of a `controls` board. It has no model, so each control need only show that it acts."""

from collections.abc import Iterator

import numpy as np

from fdsic_calibration.metering.meter import Meter
from fdsic_calibration.metering.stability import holds_phase
from fdsic_common.arrays import mean_power
from fdsic_drivers.interfaces import Codes
from fdsic_drivers.layout import with_taps
from fdsic_hw.jobs.doctor.finding import CHECK_LINES, Finding
from fdsic_hw.jobs.doctor.levels import AMPLE_SNR_DB, snr_db

_OTHER_STARTS = 3  # one control may hide another, as a closed attenuator hides its filter
_OVER_DRIFT = 3.0
_LEAST_LEVELS = 16  # for a lowest bit that is clearly the smallest
_REVERSED = 2.0  # how much more the lowest bit must do than the two highest


def check_controls(meter: Meter) -> list[Finding]:
    start = meter.begin()
    holds_phase(meter, start)
    is_clear = snr_db(start.sounding) >= AMPLE_SNR_DB
    findings = [_check_control(meter, number, is_clear) for number in range(meter.layout.taps)]
    if all(finding.kind in ("dead_tap", "weak_tap") for finding in findings):
        detail = (
            "the board changes nothing: no control moves the response. "
            "Check its supply, its SPI and latch wiring, and its RF cables."
        )
        return [Finding("controls", "fault", detail, kind="dead_board")]
    return findings


def _check_control(meter: Meter, number: int, is_clear: bool) -> Finding:
    control, check = meter.layout.kinds[number].controls[0], f"control {number}"
    it = "it" if control.name == "control" else f'"{control.name}"'
    for codes in _starts(meter):
        changes, level = _changes(meter, codes, number)
        if not max(changes):
            continue
        is_suspect = control.levels >= _LEAST_LEVELS and _looks_reversed(changes)
        if is_suspect and _looks_reversed(_changes(meter, codes, number)[0]):
            detail = (
                f"the bit order looks reversed: {it} does more with its lowest bit than with "
                "its highest. Check the part's name, or its word."
            )
            return Finding(check, "fault", detail, kind="wrong_part")
        if codes != meter.layout.parked:
            return Finding(check, "ok", f"{it} acts, though not at the start codes.")
        percent = 100 * max(changes) / np.sqrt(level)
        return Finding(check, "ok", f"{it} changes the response by {percent:.1f} %.")
    if not is_clear:
        detail = f"{it} changes nothing that stands out of the noise. Try again with more signal."
        return Finding(check, "warning", detail, kind="weak_tap")
    return Finding(check, "fault", f"{it} changes nothing. {CHECK_LINES}", kind="dead_tap")


def _starts(meter: Meter) -> Iterator[Codes]:
    layout, rng = meter.layout, np.random.default_rng(0)
    yield layout.parked
    for _ in range(_OTHER_STARTS):
        yield tuple((int(rng.integers(kind.controls[0].levels)),) for kind in layout.kinds)


def _changes(meter: Meter, codes: Codes, number: int) -> tuple[list[float], float]:
    """Return what one code, a quarter and a half of the range change, and the power before.

    A change that does not stand out of the drift counts as none.
    """
    levels, state = meter.layout.kinds[number].controls[0].levels, codes[number][0]
    flipped = (state ^ bit for bit in (1, max(levels // 4, 1), levels // 2))
    if levels & (levels - 1):  # it has no bits to flip
        flipped = (state + step for step in (1, max(levels // 4, 1), levels // 2))
    before = meter.read(codes)
    moved = [meter.read(with_taps(codes, {number: (n % levels,)})) for n in flipped]
    after = meter.read(codes)
    drift, *changes = (meter.change(before, each) for each in (after, *moved))
    clear = [change * (change > _OVER_DRIFT * drift) for change in changes]
    return clear, mean_power(before.response)


def _looks_reversed(changes: list[float]) -> bool:
    lowest, *highest = changes
    return lowest > _REVERSED * max(highest)
