"""Checks of the board: each tap or control, and how they stand to each other."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fdsic_calibration.metering.meter import Meter
from fdsic_calibration.metering.reading import Reading
from fdsic_calibration.metering.stability import holds_phase
from fdsic_calibration.sounding.timing import fit_delay
from fdsic_common.arrays import mean_power, to_db
from fdsic_drivers.interfaces import Code, Codes
from fdsic_drivers.layout import with_taps
from fdsic_drivers.taps import TapTable
from fdsic_hw.bench import drivers
from fdsic_hw.bench.model import Bench
from fdsic_hw.jobs.doctor.bench import AMPLE_SNR_DB, snr_db
from fdsic_hw.jobs.doctor.findings import CHECK_LINES, Finding, Problem
from fdsic_hw.jobs.doctor.tap import (
    DELAY_TOLERANCE_NS,
    Baseline,
    TapTest,
    allowed_delay_ns,
    turned_while_parked,
)

_SPI_BUSES = tuple(driver for driver in drivers.BOARDS if driver != "text")
_GAIN_TOLERANCE_DB = 6.0
_DEAD_DB = -25.0  # what still gets past an open connector
_SUM_TOLERANCE = 0.4  # of the strongest tap: more than taps that load each other err by
_OTHER_STARTS = 3  # one control may hide another, as a closed attenuator hides its filter
_OVER_DRIFT = 3.0
_LEAST_LEVELS = 16  # for a lowest bit that is clearly the smallest
_REVERSED = 2.0  # how much more the lowest bit must do than the two highest
_DEAD_BOARD = (
    "the board changes nothing, whatever its codes. "
    "Check its supply, its SPI and latch wiring, and its RF cables."
)
_SHARED_REGISTER = (
    "Writing one part seems to reset another, as when a driver keeps no copy of a register "
    "that they share. Check the driver, the addresses and the latch lines."
)


def check_board(meter: Meter, bench: Bench, tables: Sequence[TapTable]) -> list[Finding]:
    if bench.layout.is_controls or not meter.sounder.abilities.phase:
        return _check_controls(meter)
    baseline, on_the_wire = Baseline(meter), bench.board.driver in _SPI_BUSES
    tests, problems = {}, {}
    for tap, table in enumerate(tables):
        kinds = set()  # it is tested until it passes, or shows one kind of problem twice
        while problem := (test := TapTest(baseline, tap, table, on_the_wire)).judge():
            if problem.kind in kinds:
                problems[tap] = problem
                break
            kinds.add(problem.kind)
        tests[tap] = test
    if all(test.is_silent for test in tests.values()):
        return [Finding("taps", "fault", _DEAD_BOARD, "dead_board")]
    problems |= _crossed_parts(meter, [tap for tap in tests if tests[tap].has_still_shifter])
    unusable = [tap for tap, p in problems.items() if p.status == "fault" or p.kind == "weak_tap"]
    usable = {tap: test for tap, test in tests.items() if tap not in unusable}
    as_stated, together = _against_the_file(meter, bench, usable) if usable else ({}, [])
    if len(usable) > 1:
        together.append(_sum(baseline, usable))
    if not unusable:
        together.append(_reach(meter, usable))
    findings, first_with = [], dict[str, int]()
    for tap, problem in sorted((as_stated | problems).items()):
        finding = Finding(f"tap {tap}", *problem)
        if (first := first_with.setdefault(problem.detail, tap)) != tap and problem.kind:
            finding = replace(finding, detail=f"the same as tap {first}.")
        findings.append(finding)
    return findings + together


def _crossed_parts(meter: Meter, unturned: Sequence[int]) -> dict[int, Problem]:
    """Find each attenuator that is in line with another tap's phase shifter."""
    layout, found = meter.layout, {}
    for tap in unturned if len(unturned) > 1 else ():
        parked = meter.read(layout.parked)
        loud = _read_with(meter, parked.codes, tap, layout.kinds[tap].reference)
        for other in (other for other in unturned if other != tap):
            (turned,) = turned_while_parked(layout.kinds[other])
            # A shifter that acts as much with this tap parked is on a tap that is not quiet.
            alone = meter.change(parked, _read_with(meter, parked.codes, other, turned))
            least = max(meter.change(parked, loud) / 4, 2 * alone)
            if meter.differ(loud, _read_with(meter, loud.codes, other, turned), least):
                detail = (
                    f"its attenuator is in line with the phase shifter of tap {other}. Two latch "
                    "lines or addresses look swapped: check their order in the bench file."
                )
                found[tap] = Problem("fault", detail, "crossed_wiring")
                break
    return found


def _sum(baseline: Baseline, tests: Mapping[int, TapTest]) -> Finding:
    """Open one tap after another, and compare each reading with the sum of the single taps."""
    meter = baseline.meter
    least = max(_SUM_TOLERANCE * test.swing + test.error for test in tests.values())
    for _ in range(2):
        due = baseline.read()
        noise = np.sqrt(2 * len(tests) * due.raw.noise.mean())
        for tap, test in tests.items():
            # Of the tap's loud codes, take the one that leaves least, so that nothing clips.
            loud = (c for c, move in test.moves.items() if abs(move) > test.swing / 2)
            opened = [c for c in loud if c[0] != due.codes[tap][0]] or test.moves
            left = {code: due.response - test.changes[code] for code in opened}
            code = min(left, key=lambda code: mean_power(left[code]))
            seen = _read_with(meter, due.codes, tap, code)
            due = seen.with_response(left[code])
            if meter.differ(due, seen, least + noise):
                break
        else:
            return Finding("together", "ok", "the taps add up when they are set together.")
    detail = f"the taps work alone, but do not add up once tap {tap} is set too. {_SHARED_REGISTER}"
    return Finding("together", "fault", detail, "taps_interact")


def _reach(meter: Meter, tests: Mapping[int, TapTest]) -> Finding:
    together = sum(np.sqrt(mean_power(test.response)) for test in tests.values())
    if (margin_db := to_db(together**2 / meter.parked.power)) >= 0:
        return Finding("reach", "ok", f"the taps add up to {margin_db:.1f} dB over the leakage.")
    detail = (
        f"the taps add up to {-margin_db:.1f} dB less than the leakage, so they cannot cancel it. "
        "Couple more power into the board, or isolate the antennas better."
    )
    return Finding("reach", "warning", detail, "out_of_reach")


def _against_the_file(
    meter: Meter, bench: Bench, tests: Mapping[int, TapTest]
) -> tuple[dict[int, Problem], list[Finding]]:
    """Judge each tap's gain and delay, and then their order.

    A radio's own gain and delay are unknown, so what all taps share is left out.
    """
    taps, errors = np.array([*tests]), [test.error / test.swing for test in tests.values()]
    responses = [test.response for test in tests.values()]
    clearest = responses[int(np.argmin(errors))]
    found_ns = np.array([1e9 * fit_delay(meter.freq_hz, each, clearest)[1] for each in responses])
    stated_ns = np.array(bench.layout.delays_ns)[taps]
    allowed_ns = np.array([allowed_delay_ns(meter.freq_hz, error) for error in errors])
    gains_db = np.array([to_db(mean_power(each)) for each in responses])
    gains_db -= np.array(bench.layout.tap_gains_db)[taps]
    shared_db, places = np.median(gains_db), np.argsort(stated_ns)[np.argsort(np.argsort(found_ns))]
    delays_ns, reordered_ns = (found_ns - stated_ns[order] for order in (slice(None), places))
    delays_ns -= np.median(delays_ns)
    is_off = np.abs(delays_ns) > allowed_ns
    is_moved = np.abs(stated_ns - stated_ns[places]) > DELAY_TOLERANCE_NS / 2
    is_moved &= is_off.any() and all(np.abs(reordered_ns - np.median(reordered_ns)) <= allowed_ns)

    each = {}
    for tap, gain_db, delay_ns, off in zip(
        tests, gains_db - shared_db, delays_ns, is_off, strict=True
    ):
        detail = (
            f"it follows its codes. Against the other taps, it is {gain_db:+z.1f} dB and "
            f"{delay_ns:+z.1f} ns from the bench file."
        )
        if gain_db < _DEAD_DB:
            detail = f"it is {-gain_db:.0f} dB weaker than the other taps. Check its RF cables."
            each[tap] = Problem("fault", detail, "dead_tap")
        elif taps.size == 1 or is_moved.any():
            each[tap] = Problem("ok", "it follows its codes.", "")
        elif off:
            cure = "Check its cable, or correct delays_ns."
            each[tap] = Problem("warning", f"{detail} {cure}", "tap_delay")
        elif abs(gain_db) > _GAIN_TOLERANCE_DB:
            cure = "Check its connectors, or give tap_gain_db a value for each tap."
            each[tap] = Problem("warning", f"{detail} {cure}", "tap_gain")
        else:
            each[tap] = Problem("ok", detail, "")

    moved = zip(taps[is_moved], taps[places][is_moved], strict=True)
    listed = ", ".join(f"tap {tap} has the delay of tap {other}" for tap, other in moved)
    swapped = (
        f"the taps look swapped: {listed}. Tuning bears that, but each tap's stated gain and "
        "table then belong to another. Put the pins or delays_ns in order."
    )
    shared = (
        f"as S21, the taps are {shared_db:+z.1f} dB from tap_gain_db. That includes whatever "
        "else lies between the analyser's ports."
        if bench.has_analyser
        else "a radio can only compare the taps with each other, so it cannot check "
        "tap_gain_db. The power budget and the passive isolation rest on that figure."
    )
    order = [Finding("tap order", "warning", swapped, "taps_swapped")] if listed else []
    return each, [*order, Finding("tap gain", "note", shared)]


def _check_controls(meter: Meter) -> list[Finding]:
    """With no model of the board, or no phase, each control need only act, and keep its code."""
    holds_phase(meter, meter.parked)
    noun = "control" if meter.layout.is_controls else "tap"
    findings = [
        Finding(f"{noun} {tap}", *_judge_control(meter, tap, index))
        for tap, kind in enumerate(meter.layout.kinds)
        for index in range(len(kind.controls))
    ]
    if all(finding.kind in ("dead_tap", "weak_tap") for finding in findings):
        return [Finding(f"{noun}s", "fault", _DEAD_BOARD, "dead_board")]
    if all(_order_matters(meter) for _ in range(2)):
        detail = f"the same codes read differently when set in another order. {_SHARED_REGISTER}"
        findings.append(Finding("together", "fault", detail, "taps_interact"))
    return findings


def _judge_control(meter: Meter, tap: int, index: int) -> Problem:
    control = meter.layout.kinds[tap].controls[index]
    it = "it" if control.name == "control" else f'"{control.name}"'
    for codes in _starts(meter):
        if not max(changes := _changes(meter, codes, tap, index)):
            continue
        can_tell = control.levels >= _LEAST_LEVELS and meter.sounder.abilities.phase
        if (
            can_tell
            and _looks_reversed(changes)
            and _looks_reversed(_changes(meter, codes, tap, index))
        ):
            detail = (
                f"the bit order looks reversed: {it} does more with its lowest bit than with "
                "its highest. Check the part's name, or its word."
            )
            return Problem("fault", detail, "wrong_part")
        if codes != meter.layout.parked:
            return Problem("ok", f"{it} acts, though not at the start codes.", "")
        percent = 100 * max(changes) / np.sqrt(meter.parked.power)
        return Problem("ok", f"{it} changes the response by {percent:.1f} %.", "")
    if snr_db(meter.parked) < AMPLE_SNR_DB or meter.differ(meter.read(codes), meter.read(codes)):
        detail = f"{it} is lost in noise or drift. Try again with more signal, in a still room."
        return Problem("warning", detail, "weak_tap")
    return Problem("fault", f"{it} changes nothing. {CHECK_LINES}", "dead_tap")


def _starts(meter: Meter) -> list[Codes]:
    """Return the parked codes, and some drawn at random."""
    layout, rng = meter.layout, np.random.default_rng(0)
    levels = [[control.levels for control in kind.controls] for kind in layout.kinds]
    drawn = ([rng.integers(each).tolist() for each in levels] for _ in range(_OTHER_STARTS))
    return [layout.parked, *map(layout.checked, drawn)]


def _changes(meter: Meter, codes: Codes, tap: int, index: int) -> list[float]:
    """Return what one code, a quarter and a half of the range change, or zero if drift could."""
    levels, code = meter.layout.kinds[tap].controls[index].levels, list(codes[tap])
    before, state, changes = meter.read(codes), code[index], []
    for step in (1, max(levels // 4, 1), levels // 2):
        code[index] = (state + step if levels & (levels - 1) else state ^ step) % levels
        changes.append(meter.change(before, _read_with(meter, codes, tap, tuple(code))))
    drift = meter.change(before, meter.read(codes))
    return [change * (change > _OVER_DRIFT * drift) for change in changes]


def _looks_reversed(changes: list[float]) -> bool:
    return changes[0] > _REVERSED * max(changes[1:])


def _order_matters(meter: Meter) -> bool:
    """Reach the same codes three times, a control at a time: backward, and twice forward."""
    (parked, *_, wanted), ends = _starts(meter), []
    for way in (-1, 1, 1):
        meter.apply(codes := parked)
        for number in range(len(wanted))[::way]:
            meter.apply(codes := with_taps(codes, {number: wanted[number]}))
        ends.append(meter.read(codes))
    return meter.differ(ends[0], ends[1], _OVER_DRIFT * meter.change(ends[1], ends[2]))


def _read_with(meter: Meter, codes: Codes, tap: int, code: Code) -> Reading:
    return meter.read(with_taps(codes, {tap: code}))
