"""Checking a bench from its file to its last control bit, and saying what to fix."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress

from threadpoolctl import threadpool_limits

from fdsic_calibration.metering.meter import Meter
from fdsic_calibration.sounding.sounder import NoSignalError, RadioError
from fdsic_common.errors import HardwareError
from fdsic_common.warnings import Notice, Notices, collecting
from fdsic_hw.bench.loading import BenchSource, load_bench
from fdsic_hw.bench.model import Bench
from fdsic_hw.bench.rig import connect_bench, open_spectrum_analyser
from fdsic_hw.bench.tables import tap_tables
from fdsic_hw.jobs.doctor.bench import check_file, check_own_leakage, check_power, check_signal
from fdsic_hw.jobs.doctor.board import check_board
from fdsic_hw.jobs.doctor.findings import Checkup, Finding
from fdsic_hw.jobs.session import Progress

_CUT_OFF_DB = 1000


def doctor(
    bench: BenchSource = None,
    *,
    terminated: bool = False,
    report: Callable[[Finding], None] | None = None,
    progress: Progress = None,
) -> Checkup:
    """Check a bench as far as its faults allow, and leave the board parked.

    A hardware fault becomes a finding, but a bad bench file raises InputError.

    Args:
        bench: A bench file or a loaded bench. None is the simulated default.
        terminated: The radio's ports are terminated: measure its own leakage, not the board.
        report: Called with each finding as it is made.
        progress: Called with a line about each capture.
    """
    bench = load_bench(bench)
    with collecting(bench.warnings) as logged, threadpool_limits(1):
        visit = _Visit(report, logged)
        visit.add(check_file(bench))
        visit.checking = "power budget"
        visit.add(check_power(bench))
        if not any(finding.status == "fault" for finding in visit.findings):
            bench = _with_ports_terminated(bench) if terminated else bench
            with visit.trying("spectrum analyser"), open_spectrum_analyser(bench) as read_dbm:
                if read_dbm is not None:
                    visit.passed(f"its own noise is {read_dbm():.1f} dBm in the band.")
            with visit.trying("connections"):
                _check_devices(visit, bench, terminated, progress)
    warnings = Notices(
        Notice(found.kind, f"{found.check}: " * found.check[-1].isdigit() + found.detail)
        for found in visit.findings
        if found.kind and found.status != "note"
    )
    return Checkup(
        findings=tuple(visit.findings),
        level_db=visit.level_db,
        simulated=bench.simulated,
        warnings=tuple(warnings),
    )


class _Visit:
    """Collects findings, and files an error or a warning under the check that is being made."""

    def __init__(self, report: Callable[[Finding], None] | None, logged: Notices) -> None:
        self._report, self._logged, self._filed = report, logged, 0
        self.findings: list[Finding] = []
        self.level_db: float | None = None
        self.checking = "bench file"

    def add(self, findings: Iterable[Finding] = ()) -> None:
        """Add findings, after any newly logged warnings that they do not give themselves."""
        findings = list(findings)
        kinds = {finding.kind for finding in findings}
        logged, self._filed = [*self._logged][self._filed :], len(self._logged)
        warned = [Finding(self.checking, "warning", new.message, new.kind) for new in logged]
        for finding in [*(each for each in warned if each.kind not in kinds), *findings]:
            self.findings.append(finding)
            if self._report is not None:
                self._report(finding)

    def passed(self, detail: str) -> None:
        self.add([Finding(self.checking, "ok", detail)])

    @contextmanager
    def trying(self, check: str) -> Iterator[None]:
        self.checking = check
        try:
            yield
        except HardwareError as error:
            detail = " ".join([str(error), *getattr(error, "__notes__", [])])
            kind = error.kind if isinstance(error, RadioError) else ""
            self.add([Finding(self.checking, "fault", detail, kind)])
        self.add()


def _check_devices(visit: _Visit, bench: Bench, terminated: bool, progress: Progress) -> None:
    tables = tap_tables(bench)
    with connect_bench(bench) as rig:
        visit.passed(f"the radio ({bench.radio.driver}) and board ({bench.board.driver}) open.")
        visit.checking = "own leakage" if terminated else "signal"
        with suppress(NoSignalError) if terminated else nullcontext():
            rig.sounder.start()
        meter = Meter(rig.sounder, rig.board, bench.layout)
        if progress:
            meter.listeners.append(lambda reading: progress(f"Checking: capture {reading.capture}"))
        visit.level_db = meter.level_db(meter.begin(may_be_silent=terminated))
        visit.add([check_own_leakage(meter, bench)] if terminated else check_signal(meter, bench))
        if not terminated:
            visit.checking = "radio"  # what is logged now comes from the captures
            findings = check_board(meter, bench, tables)
            if meter.make_room(0):  # a tap clipped, so the levels before and after differ
                meter.begin()
                findings = check_board(meter, bench, tables)
            visit.add(findings)
        meter.apply(bench.layout.parked)
        visit.checking = "switching off"


def _with_ports_terminated(bench: Bench) -> Bench:
    """Do to a simulated bench what the user has done to a real one: leave it only the radio."""
    if not bench.simulated:
        return bench
    sim = bench.sim.model_dump(exclude_unset=True, exclude_none=True)
    miswired = ("stuck_bit", "stuck_tap", "miswiring")
    for key in (*miswired, "attenuator_table", "phase_shifter_table", "analog_tap_grids"):
        sim.pop(key, None)
    sim |= {"channel": "office", "isolation_db": _CUT_OFF_DB, "circuit": "auto"}
    sim |= {"dead_taps": [0], "dead_at_capture": 0}
    tables = bench.model_dump(include={"radio", "waveform", "pa"}, exclude_none=True)
    board = {"driver": "sim", "delays_ns": [0], "tap_gain_db": -200, "phase_shifter": "none"}
    return load_bench(tables, board=board | {"attenuator": "pe43711"}, sim=sim)
