"""Checks of a board of taps: each tap, how they stand to each other, and what they can reach."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from fdsic_calibration.metering.meter import Meter
from fdsic_calibration.metering.reading import Reading
from fdsic_calibration.sounding.timing import fit_delay
from fdsic_common.arrays import Complex, Real, mean_power, to_db
from fdsic_drivers.interfaces import Code
from fdsic_drivers.layout import with_taps
from fdsic_drivers.taps import PolarTap, TapTable
from fdsic_hw.bench import drivers
from fdsic_hw.bench.model import Bench
from fdsic_hw.jobs.doctor.finding import Finding
from fdsic_hw.jobs.doctor.one_tap import DELAY_TOLERANCE_NS, TapUnderTest, allowed_delay_ns
from fdsic_hw.jobs.doctor.tap_tester import TapTest, TapTester

_SPI_BUSES = tuple(driver for driver in drivers.BOARDS if driver != "text")
_GAIN_TOLERANCE_DB = 6.0
_DEAD_DB = -25.0  # what still gets past an open connector


def check_taps(meter: Meter, bench: Bench, tables: Sequence[TapTable]) -> list[Finding]:
    tester = TapTester(meter)
    tester.begin()
    on_the_wire = bench.board.driver in _SPI_BUSES
    problems: dict[int, Finding] = {}
    responses: dict[int, Complex] = {}
    errors: dict[int, float] = {}
    silent, unturned = [], []
    for number, (kind, table) in enumerate(zip(bench.layout.kinds, tables, strict=True)):
        tap = TapUnderTest(number, kind, table, on_the_wire, meter.freq_hz)
        test, problem = _confirmed(tester, tap)
        if problem:
            problems[number] = problem
        if not problem or (problem.status == "warning" and problem.kind != "weak_tap"):
            responses[number], errors[number] = tap.response(test), test.error / test.swing
        silent += [number] * test.is_silent
        unturned += [number] * tap.has_still_shifter(test)
    if len(silent) == len(tables):
        detail = (
            "the board changes nothing: no tap responds to its codes. "
            "Check its supply, its SPI and latch wiring, and its RF cables."
        )
        return [Finding("taps", "fault", detail, kind="dead_board")]
    problems |= _crossed_parts(meter, unturned)
    together: list[Finding] = []
    if responses:
        differences = _Differences(bench, meter.freq_hz, responses, errors)
        problems = differences.by_tap() | problems
        together += differences.of_the_board()
        if len(responses) == len(tables):
            together.append(_reach(responses, tester.parked))
    return [*_each_thing_once(problems), *together]


def _confirmed(tester: TapTester, tap: TapUnderTest) -> tuple[TapTest, Finding | None]:
    """Test a tap until it passes, or shows one kind of problem twice."""
    kinds: set[str] = set()
    while problem := tap.judge(test := tester.test(tap.number, tap.codes)):
        if problem.kind in kinds:
            break
        kinds.add(problem.kind)
    return test, problem


def _each_thing_once(findings: Mapping[int, Finding]) -> Iterator[Finding]:
    first_with: dict[str, int] = {}
    for tap, finding in sorted(findings.items()):
        first = first_with.setdefault(finding.detail, tap)
        is_new = first == tap or finding.status == "ok"
        yield finding if is_new else replace(finding, detail=f"the same as tap {first}.")


def _crossed_parts(meter: Meter, unturned: Sequence[int]) -> dict[int, Finding]:
    """Find each attenuator that is in line with another tap's phase shifter."""
    layout = meter.layout
    turned = {
        tap: (kind.parked[0], kind.phase_shifter.state_at(180))
        for tap, kind in enumerate(layout.kinds)
        if tap in unturned and isinstance(kind, PolarTap)
    }
    found = {}
    for tap in turned if len(turned) > 1 else ():
        parked = meter.read(layout.parked)
        loud = meter.read(with_taps(layout.parked, {tap: layout.kinds[tap].reference}))
        least = meter.change(parked, loud) / 4
        for other in (other for other in turned if other != tap):
            change = _change_from(meter, loud, other, turned[other])
            # A shifter that acts as much with this tap parked is on a tap that is not quiet.
            if change > least and change > 2 * _change_from(meter, parked, other, turned[other]):
                detail = (
                    f"its attenuator is in line with the phase shifter of tap {other}. Two latch "
                    "lines or addresses look swapped: check their order in the bench file."
                )
                found[tap] = Finding(f"tap {tap}", "fault", detail, kind="crossed_wiring")
                break
    return found


def _change_from(meter: Meter, before: Reading, tap: int, code: Code) -> float:
    after = meter.read(with_taps(before.codes, {tap: code}))
    return meter.change(before, after)


def _reach(responses: Mapping[int, Complex], parked: Complex) -> Finding:
    together = sum(np.sqrt(mean_power(response)) for response in responses.values())
    margin_db = to_db(together**2 / mean_power(parked))
    if margin_db >= 0:
        return Finding("reach", "ok", f"the taps add up to {margin_db:.1f} dB over the leakage.")
    return Finding(
        "reach",
        "warning",
        f"the taps add up to {-margin_db:.1f} dB less than the leakage, so they cannot cancel it. "
        "Couple more power into the board, or isolate the antennas better.",
        kind="out_of_reach",
    )


class _Differences:
    """Each tap's gain and delay less the bench file's, and less what all taps share.

    A radio's own gain and delay are unknown, so the shared part says nothing of the board.
    """

    def __init__(
        self,
        bench: Bench,
        freq_hz: Real,
        responses: Mapping[int, Complex],
        errors: Mapping[int, float],
    ) -> None:
        self._bench, self._taps = bench, np.array([*responses])
        self._stated_ns = np.array(bench.layout.delays_ns)[self._taps]
        stated_db = np.array(bench.layout.tap_gains_db)[self._taps]
        clearest = responses[min(errors, key=lambda tap: errors[tap])]
        delays_s = [fit_delay(freq_hz, each, clearest)[1] for each in responses.values()]
        self._found_ns = 1e9 * np.array(delays_s)
        gains_db = np.array([to_db(mean_power(each)) for each in responses.values()]) - stated_db
        self._shared_db = float(np.median(gains_db))
        self._gains_db = gains_db - self._shared_db
        self._delays_ns = _less_median(self._found_ns - self._stated_ns)
        self._allowed_ns = np.array([allowed_delay_ns(freq_hz, e) for e in errors.values()])

    def by_tap(self) -> dict[int, Finding]:
        places = self._places()
        return {int(tap): self._finding(index, places) for index, tap in enumerate(self._taps)}

    def of_the_board(self) -> Iterator[Finding]:
        places, bench = self._places(), self._bench
        if moved := {tap: place for tap, place in places.items() if tap != place}:
            listed = ", ".join(f"tap {tap} has the delay of tap {to}" for tap, to in moved.items())
            detail = (
                f"the taps look swapped: {listed}. Tuning bears that, but each tap's stated gain "
                "and table then belong to another. Put the pins or delays_ns in order."
            )
            yield Finding("tap order", "warning", detail, kind="taps_swapped")
        if bench.has_analyser:
            detail = (
                f"as S21, the taps are {self._shared_db:+z.1f} dB from tap_gain_db. That includes "
                "whatever else lies between the analyser's ports."
            )
        else:
            detail = (
                "a radio can only compare the taps with each other, so it cannot check "
                "tap_gain_db. The power budget and the passive isolation rest on that figure."
            )
        yield Finding("tap gain", "note", detail)

    def _places(self) -> dict[int, int]:
        """Return whose delay each tap has, if some are off and another order would mend that."""
        found, stated = np.argsort(self._found_ns), np.argsort(self._stated_ns)
        misfit_ns = _less_median(self._found_ns[found] - self._stated_ns[stated])
        is_off = np.abs(self._delays_ns) > self._allowed_ns
        if not is_off.any() or (np.abs(misfit_ns) > self._allowed_ns[found]).any():
            return {}
        places = {
            int(self._taps[tap]): int(self._taps[place])
            for tap, place in zip(found, stated, strict=True)
            if abs(self._stated_ns[tap] - self._stated_ns[place]) > DELAY_TOLERANCE_NS / 2
        }
        return dict(sorted(places.items()))

    def _finding(self, index: int, places: Mapping[int, int]) -> Finding:
        check = f"tap {self._taps[index]}"
        gain_db, delay_ns = self._gains_db[index], self._delays_ns[index]
        if gain_db < _DEAD_DB:
            detail = f"it is {-gain_db:.0f} dB weaker than the other taps. Check its RF cables."
            return Finding(check, "fault", detail, kind="dead_tap")
        if self._taps.size == 1 or places:
            return Finding(check, "ok", "it follows its codes.")
        detail = (
            f"it follows its codes. Against the other taps, it is {gain_db:+z.1f} dB and "
            f"{delay_ns:+z.1f} ns from the bench file."
        )
        if abs(delay_ns) > self._allowed_ns[index]:
            cure = "Check its cable, or correct delays_ns."
            return Finding(check, "warning", f"{detail} {cure}", kind="tap_delay")
        if abs(gain_db) > _GAIN_TOLERANCE_DB:
            cure = "Check its connectors, or give tap_gain_db a value for each tap."
            return Finding(check, "warning", f"{detail} {cure}", kind="tap_gain")
        return Finding(check, "ok", detail)


def _less_median(values: Real) -> Real:
    return np.asarray(values - np.median(values))
