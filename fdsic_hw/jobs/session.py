"""What tuning, calibrating and tracking share: an open bench, a record, and a calibration."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import TypeAlias, TypeVar

from threadpoolctl import threadpool_limits

from fdsic_calibration.estimation.calibration import Calibration
from fdsic_calibration.estimation.estimator import Estimator, Reading
from fdsic_calibration.procedures.resume import resume
from fdsic_calibration.procedures.self_calibration import SelfCalibration, start_calibration
from fdsic_calibration.sounding.prober import OverloadError, Probe, Prober
from fdsic_common.warnings import Notice, warn
from fdsic_drivers.taps import TapTable
from fdsic_hw.bench.doubts import doubts_about
from fdsic_hw.bench.loading import BenchSource, load_bench
from fdsic_hw.bench.model import Bench
from fdsic_hw.bench.rig import Rig, open_bench
from fdsic_hw.bench.tables import tap_tables
from fdsic_hw.files.text import PathLike as PathLike
from fdsic_hw.runs.recorder import Recorder, Step, recording

Begun = TypeVar("Begun")
BenchOrRig: TypeAlias = BenchSource | Rig
Progress: TypeAlias = Callable[[str], None] | None


_TX_CUT_DB = 8.0


class Session:
    """An open bench, and the record of what is done with it.

    Attributes:
        best: The deepest reading since the last survey or resumption.
    """

    def __init__(self, rig: Rig, recorder: Recorder, tables: list[TapTable]) -> None:
        self.rig, self.recorder, self._tables = rig, recorder, tables
        recorder.freq_hz = rig.sounder.freq_hz
        self._last_capture = math.inf
        self.prober = self._new_prober()
        self.best: Reading | None = None

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """Every warning so far. Read after the session's block, it has those of closing too."""
        return tuple(self.recorder.warnings)

    def limit_captures(self, last_capture: int | None) -> None:
        """Leave out whatever can be spared, so as to end by that capture. None lifts the limit."""
        self.prober.last_capture = self._last_capture = last_capture or math.inf

    def survey(self) -> SelfCalibration:
        """Start a calibration from cold."""
        self.recorder.begin("calibrating")
        self.prober.lower_gain()
        self.prober = self._new_prober()
        return self.unclipped(lambda: start_calibration(self.prober, self._tables, self._note))

    def resume(self, calibration: Calibration) -> Estimator:
        self.recorder.begin("resuming")
        return self.unclipped(lambda: resume(self.prober, calibration, self._note))

    def unclipped(self, begin: Callable[[], Begun]) -> Begun:
        """Begin again at less TX gain, for as long as the taps overload the receiver."""
        gain_db = self.rig.sounder.tx_gain_db
        try:
            while True:
                self.best = None
                try:
                    return begin()
                except OverloadError:
                    if not _restart_lower(self.rig):
                        raise
                    self.prober = self._new_prober()
        finally:
            if self.rig.sounder.tx_gain_db < gain_db:
                _warn_of_cut(self.rig)

    def _note(self, reading: Reading) -> None:
        if self.best is None or reading.power < self.best.power:
            self.best = reading
        self.record(reading)

    def record(self, seen: Reading | Probe) -> None:
        depth_db = getattr(seen, "cancellation_db", None)
        self.recorder.note(Step(seen.capture, seen.codes, seen.sounding.response, depth_db))

    def _new_prober(self) -> Prober:
        prober = Prober(self.rig.sounder, self.rig.board, self.rig.bench.layout)
        prober.listener, prober.last_capture = self.record, self._last_capture
        return prober


def lower_tx_gain(rig: Rig) -> bool:
    """Park the board and start again at less TX gain. Say whether the radio has less."""
    if lowered := _restart_lower(rig):
        _warn_of_cut(rig)
    return lowered


def _restart_lower(rig: Rig) -> bool:
    rig.board.apply(rig.bench.layout.parked)
    return rig.sounder.restart_lower(_TX_CUT_DB)


def _warn_of_cut(rig: Rig) -> None:
    gain_db = rig.sounder.tx_gain_db
    warn("tx_gain_cut", f"the taps would clip the receiver, so TX gain starts at {gain_db:g} dB.")


def loaded(source: BenchOrRig) -> Bench | Rig:
    """Read a bench file once, for a job that looks at the bench before it opens it."""
    return source if isinstance(source, Rig) else load_bench(source)


def bench_of(source: BenchOrRig) -> Bench:
    return source.bench if isinstance(source, Rig) else load_bench(source)


@contextmanager
def recorded_session(
    source: BenchOrRig,
    command: str,
    method: str,
    out: PathLike | None,
    progress: Progress,
    note: str | None = None,
) -> Iterator[Session]:
    """Open the bench unless it is open, and write the run folder however the block ends."""
    bench, earlier = bench_of(source), getattr(source, "warnings", ())
    tables = tap_tables(bench)
    with (
        recording(bench, command, method, out, progress, note, earlier) as recorder,
        open_session(source, recorder, tables) as session,
    ):
        yield session


@contextmanager
def open_session(
    source: BenchOrRig, recorder: Recorder, tables: list[TapTable]
) -> Iterator[Session]:
    """Open the bench unless it is open, within a run that is being recorded."""
    bench = bench_of(source)
    for doubt in doubts_about(bench):
        warn(doubt.kind, doubt.message)
    recorder.progress("Connecting to the simulator" if bench.simulated else "Connecting")
    opened = nullcontext(source) if isinstance(source, Rig) else open_bench(bench)
    # The matrices are small, and BLAS threads only wait for each other on them.
    with threadpool_limits(1), opened as rig:
        yield Session(rig, recorder, tables)
