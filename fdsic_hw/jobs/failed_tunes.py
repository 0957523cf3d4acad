"""Telling a tune that has failed from one that has worked."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fdsic_calibration.estimation.estimator import Reading
from fdsic_common.arrays import power_ratio_db, to_db
from fdsic_common.errors import HardwareError
from fdsic_common.warnings import likely_cause, warn
from fdsic_drivers.taps import TapTable, weights_at
from fdsic_hw.jobs.session import Session
from fdsic_hw.runs.folder import Spectra
from fdsic_hw.runs.results import BenchResult
from fdsic_hw.tuning.search import search_codes

_CLEAR_DB = 1.0  # beyond a reading's error
LEAST_DB = 3.0  # a board that cannot halve the power does not cancel
POOR_DB = 15.0  # published boards reach 20 dB or more
_FAIR_DB, _GROSSLY_SHORT_DB = 30.0, 25.0  # a board with wrong parts still finds some 20 dB
_GOOD_DB = 40.0  # a null this deep is not worth a search to find fault with
_FAR_SHORT_DB = 15.0  # a healthy bench ends within about 5 dB of what its calibration promises


class TuningFailed(HardwareError):
    """A tune ran to its end, and the board does not cancel.

    Attributes:
        result: What was measured at the codes that the board was left at.
    """

    result: BenchResult


def worse_than_parked(final: Reading, parked_db: float) -> str | None:
    if final.cancellation_db > parked_db - _CLEAR_DB:
        return None
    excess_db = parked_db - final.cancellation_db
    return f"the tuned board let {excess_db:.1f} dB more through than the parked one"


def short_of_promise(
    session: Session, final: Reading, parked_db: float, spectra: Spectra, tables: Sequence[TapTable]
) -> str | None:
    """Say how a search that ran freely has failed, if it has. A lesser shortfall is warned of."""
    depth_db = final.cancellation_db
    if depth_db < parked_db + _CLEAR_DB:
        return "no codes cancel more than the parked board does"
    if depth_db < LEAST_DB and not final.is_bound:
        return f"the best codes give only {depth_db:z.1f} dB, so the taps cannot match the leakage"
    if final.is_bound or depth_db >= _GOOD_DB:
        return None
    promised_db = _promised_db(spectra, tables)
    if promised_db < depth_db + _FAR_SHORT_DB:
        if depth_db < POOR_DB:
            warn(
                "shallow_null",
                f"the null is only {depth_db:.1f} dB deep, and these taps allow little more on "
                "this channel. `fdsic doctor` and `fdsic compare` look for the cause.",
            )
        return None
    gap = f"it reached {depth_db:.1f} dB, where its calibration predicted {promised_db:.0f} dB"
    room_moves = any(notice.kind == "room_moving" for notice in session.warnings)
    is_gross = depth_db < _FAIR_DB and promised_db > depth_db + _GROSSLY_SHORT_DB
    if depth_db < POOR_DB or (is_gross and not room_moves):
        return gap
    if not room_moves:
        warn("shallow_null", f"the null is shallow: {gap}. `fdsic doctor` looks for the cause.")
    return None


def best_or_parked(session: Session, parked: Reading) -> Reading:
    """Put the board at the best codes that were measured. Return that reading, against `parked`."""
    best = session.best or parked
    depth_db = to_db(parked.power / best.power)
    if depth_db < _CLEAR_DB:
        best, depth_db = parked, 0.0
    best = replace(best, cancellation_db=depth_db)
    session.rig.board.apply(best.codes)
    return best


def failure(session: Session, problem: str, held: Reading, result: BenchResult) -> TuningFailed:
    """Return the error to raise, which names the likeliest cause."""
    layout = session.rig.bench.layout
    if known := likely_cause(session.warnings):
        cause = f"The likely cause: {known.message}"
    else:
        parts = {control.part.name: None for kind in layout.kinds for control in kind.controls}
        names = " and ".join(filter(None, parts)) or "those in the bench file"
        cause = f"Check that the parts are {names}, and run `fdsic doctor`, which tests each one."
    left = "parked"
    if held.codes != layout.parked:
        left = f"at the best codes measured, which gave {held.cancellation_db:.1f} dB"
    error = TuningFailed(f"tuning has failed: {problem}. {cause} The board is left {left}.")
    error.result = result
    return error


def _promised_db(spectra: Spectra, tables: Sequence[TapTable]) -> float:
    live = np.flatnonzero(spectra.tap_responses.any(axis=0)).tolist()
    responses, usable = spectra.tap_responses[:, live], [tables[tap] for tap in live]
    codes = search_codes(responses, spectra.bare, usable)
    weights = weights_at(codes, usable)
    return power_ratio_db(spectra.bare, spectra.bare - responses @ weights)
