"""What tuning, calibrating and tracking share: an open bench, a record, and a calibration."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from threadpoolctl import threadpool_limits

from fdsic_calibration.prober import Prober
from fdsic_calibration.self_calibration import Calibrator
from fdsic_drivers.errors import FdsicError
from fdsic_hw.bench.loading import BenchSource, bench_tables, load_bench
from fdsic_hw.bench.model import Bench
from fdsic_hw.bench.rig import Rig, open_bench
from fdsic_hw.bench.tables import tap_tables
from fdsic_hw.runs.recorder import Recorder
from fdsic_hw.signals import signals_deferred

_log = logging.getLogger(__name__)

BenchOrRig: TypeAlias = BenchSource | Rig
PathLike: TypeAlias = str | os.PathLike[str]
Progress: TypeAlias = Callable[[str], None] | None


@dataclass(frozen=True)
class Session:
    rig: Rig
    recorder: Recorder
    prober: Prober
    survey: Callable[[], Calibrator]
    """Start a calibration from cold."""


def bench_of(source: BenchOrRig) -> Bench:
    return source.bench if isinstance(source, Rig) else load_bench(source)


@contextmanager
def recorded_session(
    source: BenchOrRig, command: str, method: str, out: PathLike | None, progress: Progress
) -> Iterator[Session]:
    """Open the bench unless it is open, and write the run folder however the block ends."""
    bench = bench_of(source)
    tables = tap_tables(bench)
    about = {
        "command": command,
        "method": method,
        "seed": bench.sim.seed if bench.simulated else None,
        "bench": bench_tables(bench),
    }
    recorder = Recorder(None if out is None else Path(out), about, progress or (lambda text: None))
    try:
        recorder.begin("connecting")
        opened = nullcontext(source) if isinstance(source, Rig) else open_bench(bench)
        # The matrices are small, and BLAS threads only wait for each other on them.
        with threadpool_limits(1), opened as rig:
            prober = Prober(rig.sounder, rig.board, bench.layout)
            prober.listener, recorder.freq_hz = recorder.note_probe, rig.sounder.freq_hz

            def survey() -> Calibrator:
                recorder.begin("calibrating")
                return Calibrator(prober, tables, recorder.note_reading)

            yield Session(rig, recorder, prober, survey)
    except BaseException as error:
        with signals_deferred():
            _save_failure(recorder, error)
        raise
    recorder.save("done")


def _save_failure(recorder: Recorder, error: BaseException) -> None:
    status = "interrupted" if isinstance(error, KeyboardInterrupt) else "failed"
    try:
        recorder.save(status, "\n".join([str(error) or status, *getattr(error, "__notes__", [])]))
    except FdsicError as failure:
        _log.warning("%s", failure)
    else:
        if recorder.folder is not None:
            error.add_note(f"The run so far is in {recorder.folder}")
