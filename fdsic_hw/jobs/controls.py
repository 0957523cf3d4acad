"""Tuning a `controls` board, which has no model, and judging the outcome."""

from collections.abc import Iterator

import numpy as np

from fdsic_calibration.estimation.estimator import Reading
from fdsic_common.warnings import warn
from fdsic_drivers.interfaces import Codes
from fdsic_hw.jobs.failed_tunes import LEAST_DB, failure
from fdsic_hw.jobs.session import Session
from fdsic_hw.jobs.tuned import Tuned, tune_result
from fdsic_hw.runs.arrays_file import Spectra
from fdsic_hw.tuning.controls.explorer import Explorer
from fdsic_hw.tuning.controls.meter import Meter, start_meter
from fdsic_hw.tuning.controls.points import point_of
from fdsic_hw.tuning.controls.search import STALL_DB, Search
from fdsic_hw.tuning.controls.tracking import track
from fdsic_hw.tuning.controls.tuner import final_reading, find_null
from fdsic_hw.tuning.tracking import TrackPoint

_USUAL_CAPTURES, _CAPTURES_A_CONTROL = 50, 25


def tune_controls(session: Session, target_db: float | None, max_captures: int | None) -> Tuned:
    """Search for the quietest codes, measure them, and leave the board there."""
    usual = _USUAL_CAPTURES + _CAPTURES_A_CONTROL * session.rig.bench.layout.taps
    last_capture = max_captures or session.rig.sounder.captures + usual

    def attempt() -> tuple[Search, Reading]:
        meter = start_meter(session.prober, session.record)
        search = Search(Explorer(meter), target_db)
        return search, find_null(search, meter.start, last_capture)

    session.recorder.begin("tuning")
    search, final = session.unclipped(attempt)
    _warn_of_dead(search, search.dead)
    spectra = _spectra(search.meter, final)
    reached = target_db is not None and final.cancellation_db >= max(target_db, 1)
    cut_short = reached or (max_captures is not None and not search.stalls)
    result = tune_result(
        session,
        final,
        spectra,
        "search",
        dead_taps=search.dead,
        cut_short=cut_short,
        target_db=target_db,
    )
    if not reached and (problem := _problem(search, final)):
        if cut_short and final.cancellation_db < LEAST_DB:
            warn(
                "too_few_captures",
                f"{max_captures} captures are too few for this board. Allow about {usual}.",
            )
        raise failure(session, problem, final, result)
    if search.is_stalled:
        warn(
            "stalled",
            f"the search stalled at {final.cancellation_db:.1f} dB, and restarts from other codes "
            "found nothing deeper. Allow more captures or give other start codes. If the depth "
            "stays the same, it is the board's limit on this channel.",
        )
    return Tuned(final, result, lambda: _tracked(search, final), lambda: search.dead, [result])


def measure_controls(session: Session, codes: Codes) -> tuple[Reading, Spectra]:
    """Measure some codes against the start codes, and leave the board at them."""

    def attempt() -> tuple[Reading, Spectra]:
        meter = start_meter(session.prober, session.record)
        meter.check_phase()
        first = meter.read(point_of(codes))
        if codes != meter.reference.codes and not meter.differ(meter.reference, first):
            Explorer(meter).begin(meter.start)  # which fails if no control does anything
        meter.read_start()  # which shows that a null is not a lost signal
        final = final_reading(meter, meter.measure(codes))
        return final, _spectra(meter, final)

    return session.unclipped(attempt)


def _problem(search: Search, final: Reading) -> str | None:
    depth_db = final.cancellation_db
    if depth_db < LEAST_DB:
        return f"the best codes found cancel only {depth_db:z.1f} dB more than the start codes"
    if depth_db < STALL_DB and not (search.meter.coherent or final.is_bound):
        return f"the search reached only {depth_db:.1f} dB"
    return None


def _tracked(search: Search, final: Reading) -> Iterator[TrackPoint]:
    named = set(search.dead)
    for point in track(search, final):
        if point.action == "jump":
            _warn_of_dead(search, tuple(sorted(set(search.dead) - named)))
            named.update(search.dead)
        yield point


def _warn_of_dead(search: Search, controls: tuple[int, ...]) -> None:
    for control in controls:
        name = getattr(search.meter.prober.layout.kinds[control], "name", "")
        warn(
            "dead_tap",
            f"control {control}{f' ({name})' if name else ''} has no measurable effect, so "
            "the others are tuned without it. Check its wiring.",
        )


def _spectra(meter: Meter, final: Reading) -> Spectra:
    start = meter.reference.sounding
    return Spectra(
        freq_hz=meter.prober.sounder.freq_hz,
        bare=start.response,
        residual=final.sounding.response,
        noise=final.sounding.noise,
        bare_noise=start.noise,
        tap_responses=np.zeros((start.response.size, 0), complex),
    )
