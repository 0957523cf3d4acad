"""Tuning a board of taps: calibrate or resume, close the loop, and judge the outcome."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from fdsic_calibration.estimation.estimator import Estimator
from fdsic_calibration.procedures.nudges import TapDied
from fdsic_calibration.procedures.resume import StaleCalibration, require_fit
from fdsic_common.warnings import warn
from fdsic_hw.jobs.calibrate import Stored, describe
from fdsic_hw.jobs.failed_tunes import best_or_parked, failure, short_of_promise, worse_than_parked
from fdsic_hw.jobs.learnt import dead_taps_of, learnt_spectra, parked_depth_db
from fdsic_hw.jobs.session import Session
from fdsic_hw.jobs.tuned import Tuned, tune_result
from fdsic_hw.runs.calibration_file import save_calibration
from fdsic_hw.runs.folder import CALIBRATION_FILE
from fdsic_hw.tuning.closed_loop import StopRule, close_loop
from fdsic_hw.tuning.planner import Planner
from fdsic_hw.tuning.rounding_loop import iterate_wiener
from fdsic_hw.tuning.tracking import TrackPoint, track
from fdsic_hw.wording import PARKED_BOARD


def tune_taps(
    session: Session, method: str, stored: Stored | None, target_db: float | None
) -> Tuned:
    """Tune, and start again from cold whenever the board proves to have changed."""
    latest = _with_restarts(session, method, stored, target_db)
    tunes = latest.tunes

    def follow() -> Iterator[TrackPoint]:
        nonlocal latest
        while True:
            try:
                yield from latest.track()
            except TapDied:
                latest = _with_restarts(session, method, None, None)
                tunes.append(latest.result)
                session.recorder.begin("tracking")
                yield TrackPoint(latest.final, "jump")

    return replace(latest, track=follow, dead_taps=lambda: latest.dead_taps())


def _with_restarts(
    session: Session, method: str, stored: Stored | None, target_db: float | None
) -> Tuned:
    try:
        return _once(session, method, stored, target_db)
    except StaleCalibration as reason:
        warn(
            "stale_calibration",
            f"the stored calibration no longer fits the board: {reason}. "
            "Calibrating afresh; run `fdsic calibrate` to replace the file.",
        )
    except TapDied:
        pass  # the new survey names it
    return _once(session, method, None, target_db)


def _once(session: Session, method: str, stored: Stored | None, target_db: float | None) -> Tuned:
    estimator = _calibrated(session, method, stored)
    session.recorder.begin("tuning")
    planner, stop = Planner(estimator), StopRule(target_db, is_quick=stored is not None)
    check = require_fit if stored else lambda reading: None
    if method == "search":
        final = close_loop(estimator, planner, stop, check)
        spectra = learnt_spectra(estimator, final)
    else:
        # `compare` needs what the paper's methods solved from, which is known before they run.
        spectra = learnt_spectra(estimator, estimator.first)
        final = iterate_wiener(estimator, stop if method == "iterative" else None, check)
    made, tables = stored or Stored(estimator.calibration, describe(session.rig)), spectra.tables
    session.recorder.attach(CALIBRATION_FILE, lambda file: save_calibration(file, *made, tables))

    parked_db = parked_depth_db(estimator)
    problem = worse_than_parked(final, parked_db)
    cut_short = stop.has_cut_short(estimator, final)
    if method == "search" and not (problem or cut_short):
        problem = short_of_promise(session, final, parked_db, spectra, tables)
    if problem:
        # The model is wrong, and so are the leaks that it puts back. The parked board stands in.
        final, parked_db = best_or_parked(session, estimator.first), 0.0
        spectra = replace(spectra, bare=estimator.first.sounding.response)
    spectra = replace(spectra, residual=final.sounding.response, noise=final.sounding.noise)
    dead_taps, reused = dead_taps_of(estimator), stored is not None
    result = tune_result(
        session, final, spectra, method, parked_db, dead_taps, reused, cut_short, target_db
    )
    if problem:
        raise failure(session, problem, final, replace(result, reference=PARKED_BOARD))
    return Tuned(
        final,
        result,
        partial(track, estimator, planner, final),
        partial(dead_taps_of, estimator),
        [result],
    )


def _calibrated(session: Session, method: str, stored: Stored | None) -> Estimator:
    if stored is not None:
        estimator = session.resume(stored.calibration)
        for tap in stored.calibration.dead_taps:
            warn("dead_tap", f"tap {tap} was dead when the calibration was made, and stays parked.")
        return estimator
    calibrator = session.survey()
    if method != "search":
        calibrator.learn_leaks()
    elif not all(table.reaches_every_phase for table in calibrator.estimator.filter.taps.values()):
        # A search learns the parts as it goes. But where phases are out of reach, the best codes
        # depend on how each state turns the phase, and may lie far from the first good ones.
        calibrator.learn_laws()
    return calibrator.estimator
