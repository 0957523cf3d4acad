"""Checking a bench from its file to its last control bit, and saying what to fix."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from fdsic_calibration.sounding.sounder import NoSignalError
from fdsic_common.errors import HardwareError
from fdsic_common.warnings import Notice, Notices, collecting
from fdsic_hw.bench.loading import BenchSource, load_bench
from fdsic_hw.bench.model import Bench
from fdsic_hw.bench.rig import Rig, connect_bench, open_spectrum_analyser
from fdsic_hw.bench.tables import tap_tables
from fdsic_hw.jobs.doctor import desk, levels
from fdsic_hw.jobs.doctor.controls import check_controls
from fdsic_hw.jobs.doctor.finding import Finding
from fdsic_hw.jobs.doctor.taps import check_taps
from fdsic_hw.jobs.session import recorded_session

_CUT_OFF_DB = 1000
_LISTED_FAULTS = ("dead_tap", "incoherent_radio")  # programs look for these among the warnings


@dataclass(frozen=True, repr=False)
class Checkup:
    """What `doctor` found.

    Attributes:
        level_db: What the receiver hears with the board parked, less its TX and RX gains, so
            that a wired bench can be set beside a terminated one. None after an early fault.
        warnings: As in every result. They include any dead tap.
    """

    findings: tuple[Finding, ...]
    level_db: float | None
    simulated: bool = False
    warnings: tuple[Notice, ...] = ()

    @property
    def faults(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.status == "fault"]

    def __repr__(self) -> str:
        faults = [fault.check for fault in self.faults]
        kinds = [*dict.fromkeys(warning.kind for warning in self.warnings)]
        return f"<Checkup faults={faults}, warnings={kinds}{', simulated=True' * self.simulated}>"


def doctor(
    bench: BenchSource = None,
    *,
    terminated: bool = False,
    report: Callable[[Finding], None] | None = None,
) -> Checkup:
    """Check a bench as far as its faults allow, and leave the board parked.

    A hardware fault becomes a finding, but a bad bench file raises InputError.

    Args:
        bench: A bench file or a loaded bench. None is the simulated default.
        terminated: The radio's ports are terminated: measure its own leakage, not the board.
        report: Called with each finding as it is made.
    """
    checked = load_bench(bench)
    with collecting(checked.warnings) as logged:
        visit = _Visit(_with_ports_terminated(checked) if terminated else checked, report, logged)
        visit.add(desk.check_bench(checked))
        if not visit.checkup().faults:
            visit.attempt(visit.check_spectrum_analyser)
            visit.attempt(visit.check_radio_alone if terminated else visit.check_wired_bench)
    return visit.checkup()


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


class _Visit:
    """Collects findings, and files an error or a warning under the check that was being made."""

    def __init__(
        self, bench: Bench, report: Callable[[Finding], None] | None, logged: Notices
    ) -> None:
        self._bench, self._report, self._logged = bench, report, logged
        self._tables = tap_tables(bench)
        self._findings: list[Finding] = []
        self._filed: set[Notice] = set()
        self._checked_kinds: set[str] = set()
        self._level_db: float | None = None
        self._checking = "bench file"

    def checkup(self) -> Checkup:
        warnings = Notices()
        for found in self._findings:
            if found.status == "warning" or found.kind in _LISTED_FAULTS:
                is_numbered = found.check[-1].isdigit()
                warnings.add(Notice(found.kind, f"{found.check}: " * is_numbered + found.detail))
        return Checkup(tuple(self._findings), self._level_db, self._bench.simulated, (*warnings,))

    def add(self, findings: Iterable[Finding] = ()) -> None:
        """Add findings, after any newly logged warnings that no check has given itself."""
        findings = list(findings)
        self._checked_kinds |= {finding.kind for finding in findings}
        # What is logged while the board is checked comes from the captures, not from the board.
        check = "radio" if self._checking in ("taps", "controls") else self._checking
        logged = [
            Finding(check, "warning", new.message, new.kind)
            for new in self._logged
            if new not in self._filed and new.kind not in self._checked_kinds
        ]
        self._filed |= set(self._logged)
        for finding in [*logged, *findings]:
            self._findings.append(finding)
            if self._report is not None:
                self._report(finding)

    def attempt(self, checks: Callable[[], None]) -> None:
        try:
            checks()
        except HardwareError as error:
            detail = " ".join([str(error), *getattr(error, "__notes__", [])])
            kind = next((said.kind for said in self._logged if said.message in detail), "")
            self.add([Finding(self._checking, "fault", detail, kind)])
        self.add()

    def check_spectrum_analyser(self) -> None:
        self._checking = "spectrum analyser"
        with open_spectrum_analyser(self._bench) as read_dbm:
            if read_dbm is not None:
                floor = f"its own noise is {read_dbm():.1f} dBm in the band."
                self.add([Finding(self._checking, "ok", floor)])

    def check_radio_alone(self) -> None:
        self._checking = "connections"
        with connect_bench(self._bench) as rig:
            self._add_connected()
            self._checking = "own leakage"
            with suppress(NoSignalError):
                rig.sounder.start()
            sounding = rig.sounder.measure()
            self._level_db = levels.level_db(rig, sounding)
            self.add([levels.check_own_leakage(rig, sounding)])
            self._checking = "switching off"

    def check_wired_bench(self) -> None:
        self._checking = "connections"
        with connect_bench(self._bench) as rig:
            self._add_connected()
            self._checking = "signal"
            rig.sounder.start()
            parked = rig.sounder.measure()
            self._level_db = levels.level_db(rig, parked)
            parked.require_one_clock()
            self.add(levels.check_signal(rig, parked))
            self._checking = "controls" if self._bench.layout.is_controls else "taps"
            self._check_board(rig)
            self._checking = "switching off"

    def _add_connected(self) -> None:
        radio, board = self._bench.radio.driver, self._bench.board.driver
        self.add([Finding("connections", "ok", f"the radio ({radio}) and board ({board}) open.")])

    def _check_board(self, rig: Rig) -> None:
        bench = self._bench
        with recorded_session(rig, "doctor", "none", None, None) as session:
            session.recorder.keep_steps = False
            meter, check = session.meter, partial(check_taps, bench=bench, tables=self._tables)
            check_board = check_controls if bench.layout.is_controls else check
            findings = check_board(meter)
            if meter.make_room(0):  # a tap clipped, so the levels before and after differ
                findings = check_board(meter)
            meter.apply(bench.layout.parked)
        self.add(findings)
