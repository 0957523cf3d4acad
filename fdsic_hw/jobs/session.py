"""What the jobs share: an open bench, its meter, and the record of what is done with it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from threadpoolctl import threadpool_limits

from fdsic_calibration.metering.meter import Meter
from fdsic_calibration.metering.reading import Reading, Reference
from fdsic_calibration.sounding.sounder import NoSignalError
from fdsic_common.errors import HardwareError
from fdsic_common.warnings import warn
from fdsic_common.wording import BARE_CHANNEL
from fdsic_drivers.interfaces import Codes
from fdsic_drivers.worker import DeadlineError
from fdsic_hw.bench.doubts import doubts_about
from fdsic_hw.bench.loading import BenchSource, load_bench
from fdsic_hw.bench.model import Bench
from fdsic_hw.bench.rig import Rig, Start, open_bench
from fdsic_hw.files.text import PathLike
from fdsic_hw.runs.folder import Spectra
from fdsic_hw.runs.recorder import Recorder, recording
from fdsic_hw.signals import signals_deferred
from fdsic_hw.tuning.tuner import Tuner

BenchOrRig: TypeAlias = BenchSource | Rig
Progress: TypeAlias = Callable[[str], None] | None


@dataclass(frozen=True)
class Session:
    rig: Rig
    recorder: Recorder
    meter: Meter

    def fall_back(self, codes: Codes, error: BaseException) -> None:
        """Take trial codes off the board after an error. A device that hangs is left alone."""
        if not isinstance(error, DeadlineError):
            with signals_deferred(), suppress(HardwareError):
                self.meter.apply(codes)

    def fields(self, tuner: Tuner, final: Reading, reference: Reference) -> dict[str, Any]:
        """Return the fields that every result of a bench has."""
        meter, learnt = self.meter, tuner.learnt
        is_bare = reference.name == BARE_CHANNEL
        spectra = Spectra(
            freq_hz=meter.freq_hz,
            bare=learnt.bare if learnt and is_bare else meter.parked.response,
            residual=final.response,
            noise=final.sounding.noise,
            bare_noise=meter.parked.sounding.noise,
            tap_responses=learnt.responses
            if learnt
            else np.zeros((meter.freq_hz.size, 0), complex),
            tables=learnt.tables if learnt else (),
        )
        facts = {"reference": reference.name, "captures": meter.captures, "arrays": spectra}
        return facts | {"dead_taps": tuner.dead_taps}

    def depth(
        self, tuner: Tuner, final: Reading, reference: Reference | None = None
    ) -> dict[str, Any]:
        """Return those fields, and the ones of a depth."""
        reference = reference or self.meter.reference
        return self.fields(tuner, final, reference) | {
            "codes": final.codes,
            "cancellation_db": final.cancellation_db,
            "noise_limited": final.is_bound,
            "isolation_db": reference.isolation_db,
        }


def loaded(source: BenchOrRig) -> tuple[Bench | Rig, Bench]:
    """Read a bench file once. Return what to open, and the bench that it describes."""
    source = source if isinstance(source, Rig) else load_bench(source)
    return source, source.bench if isinstance(source, Rig) else source


@contextmanager
def recorded_session(
    source: Bench | Rig,
    command: str,
    method: str,
    out: PathLike | None,
    progress: Progress,
    note: str | None = None,
    start: Start | None = None,
) -> Iterator[Session]:
    """Open the bench unless it is open, and write the run folder however the block ends."""
    with (
        recording(
            loaded(source)[1], command, method, out, progress, note, source.warnings
        ) as record,
        open_session(source, record, start) as session,
    ):
        yield session


@contextmanager
def open_session(
    source: Bench | Rig, recorder: Recorder, start: Start | None = None
) -> Iterator[Session]:
    """Open the bench unless it is open, within a run that is being recorded."""
    bench = loaded(source)[1]
    for doubt in doubts_about(bench):
        warn(doubt.kind, doubt.message)
    recorder.progress("Connecting to the simulator" if bench.simulated else "Connecting")
    opened = nullcontext(source) if isinstance(source, Rig) else open_bench(bench, start)
    # The matrices are small, and BLAS threads only wait for each other on them.
    with threadpool_limits(1), opened as rig:
        meter = rig.meter or Meter(rig.sounder, rig.board, bench.layout)
        recorder.freq_hz = meter.freq_hz
        meter.listeners.insert(0, recorder.note)
        meter.listeners += [rig.budget.note] if rig.budget else []
        try:
            yield Session(rig, recorder, meter)
        except NoSignalError:
            recorder.drop_depths(meter.heard_at + 1)
            raise
        finally:
            rig.sounder.captures = 0  # the next job on this rig counts its own
