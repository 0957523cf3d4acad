"""Tuning a bench by any method, and failing if the board does not cancel."""

import math

from fdsic_calibration.metering.reading import Reading, Reference
from fdsic_common.errors import HardwareError, InputError
from fdsic_common.warnings import likely_cause, warn
from fdsic_hw.bench import drivers
from fdsic_hw.bench.model import Bench
from fdsic_hw.bench.tables import tap_tables
from fdsic_hw.files.text import PathLike
from fdsic_hw.jobs.calibrate import calibration_for, describe
from fdsic_hw.jobs.session import BenchOrRig, Progress, Session, loaded, recorded_session
from fdsic_hw.runs.calibration_file import save_calibration
from fdsic_hw.runs.folder import CALIBRATION_FILE
from fdsic_hw.runs.results import BenchResult, TuneResult
from fdsic_hw.tuning.custom import Method
from fdsic_hw.tuning.methods import tuner_for
from fdsic_hw.tuning.tuner import CLEAR_DB, Learnt, Tuner


class TuningFailed(HardwareError):
    """A job ran to its end, and the board does not cancel. `result` is what it measured."""

    def __init__(self, message: str, result: BenchResult) -> None:
        super().__init__(message)
        self.result = result


def tune(
    bench: BenchOrRig = None,
    *,
    method: str | Method = "search",
    calibration: PathLike | None = None,
    target_db: float | None = None,
    max_captures: int | None = None,
    out: PathLike | None = "runs",
    progress: Progress = None,
    note: str | None = None,
) -> TuneResult:
    """Calibrate, find codes, measure the cancellation, and leave the board at those codes.

    Args:
        bench: A bench file, a loaded bench or an open one. None is the simulated default.
        method: "search", the paper's "wiener", "iterative", which repeats that, or your own
            function of a meter, which "module:function" can name.
        calibration: A file from `calibrate`, which spares most captures.
        target_db: Stop as soon as this depth is safely reached.
        max_captures: End by then, if that leaves enough to learn the board and try it once.
        out: Where to make the run folder. None writes nothing.
        progress: Called with a line about each step.
        note: A line of text to keep with the run.

    Raises:
        HardwareError: Also if the board does not cancel. That error has the `result`.
    """
    if target_db is not None and not math.isfinite(target_db):
        raise InputError(f"a target of {target_db} dB cannot be met. Give a number.")
    source, described = loaded(bench)
    tuning = Tuning(described, method, calibration)
    with recorded_session(source, "tune", tuning.method, out, progress, note) as session:
        tuning.run(session, tuning.tuner(session), target_db, max_captures)
    return session.recorder.result(TuneResult)


class Tuning:
    """A method and a stored calibration, which are refused before any device opens.

    Attributes:
        method: Its name, as a run records it.
    """

    def __init__(
        self,
        bench: Bench,
        method: str | Method,
        calibration: PathLike | None,
        any_waveform: bool = False,
    ) -> None:
        if isinstance(method, str):
            self.method = method
            if drivers.is_plugin(method):
                method = drivers.plugin_factory(method, bench.path, "method")
        else:
            named = getattr(method, "func", method)  # which a partial has
            self.method = f"{named.__module__}:{getattr(named, '__name__', type(named).__name__)}"
        stored, self.made_on = (
            calibration_for(bench, calibration, any_waveform) if calibration else (None, {})
        )
        self._make = tuner_for(method, bench.layout, tap_tables(bench), stored)

    def tuner(self, session: Session) -> Tuner:
        return self._make(session.meter, session.recorder.begin)

    def run(
        self,
        session: Session,
        tuner: Tuner,
        target_db: float | None = None,
        max_captures: int | None = None,
    ) -> Reading:
        """Tune, keep the result in the run, and return the final reading."""
        meter, recorder, reference = session.meter, session.recorder, None
        meter.last_capture = max_captures or math.inf
        try:
            final = tuner.tune(target_db)
            if fault := tuner.fault(final, target_db):
                final, reference = _best_or_parked(session, final)
        except (HardwareError, InputError) as error:
            session.fall_back(meter.layout.parked, error)
            raise
        if meter.captures > meter.last_capture:
            warn(
                "too_few_captures",
                f"the tune took {meter.captures} captures, not {max_captures}. Learning the "
                "board, one try and following up a fault are never cut short. Allow more, or "
                "use a stored calibration.",
            )
        meter.last_capture = math.inf
        learnt = self.keep_calibration(session, tuner)
        result = TuneResult(
            **session.depth(tuner, final, reference),
            method=self.method,
            tx_gain_db=final.gains.tx_db,
            rx_gain_db=final.gains.rx_db,
            parked_db=0.0 if fault else meter.parked_db,
            calibration_reused=bool(learnt and learnt.is_reused),
            cut_short=tuner.is_cut_short,
            target_db=target_db,
        )
        if fault:
            left = f"at the best codes measured, which gave {final.cancellation_db:.1f} dB"
            left = "parked" if final.codes == meter.layout.parked else left
            cause = _cause(session, final)
            message = f"tuning has failed: {fault}. {cause} The board is left {left}."
            raise TuningFailed(message, result)
        recorder.keep(result)
        return final

    def keep_calibration(self, session: Session, tuner: Tuner) -> Learnt | None:
        if learnt := tuner.learnt:
            made = learnt.calibration, self.made_on if learnt.is_reused else describe(session.rig)
            session.recorder.attach(
                CALIBRATION_FILE, lambda to: save_calibration(to, *made, learnt.tables)
            )
        return learnt


def _best_or_parked(session: Session, final: Reading) -> tuple[Reading, Reference]:
    """Leave the board at the best codes that were read, and measure them with no model.

    The model has failed, and so may the leaks that it puts back. The parked board stands in.
    """
    meter = session.meter
    if meter.best.codes != final.codes and meter.best.beats(final, by=0.2):
        final = meter.confirm(meter.best)
    if meter.against_parked(final)[0].cancellation_db < CLEAR_DB:
        final = meter.conclude(meter.parked)
    return meter.against_parked(final)


def _cause(session: Session, final: Reading) -> str:
    if final.near_crosstalk:
        return "Measure its crosstalk_db with `fdsic doctor --terminated`, or use a radio."
    if cause := likely_cause(session.recorder.warnings):
        return f"The likely cause: {cause.message}"
    names = dict.fromkeys(part.name for part in session.meter.layout.parts.values() if part.name)
    parts = " and ".join(names) or "those in the bench file"
    return f"Check that the parts are {parts}, and run `fdsic doctor`, which tests each one."
