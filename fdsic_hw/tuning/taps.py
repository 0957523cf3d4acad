"""What the tuners of a board of taps share: a calibration to start from, and when to stop."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from fdsic_calibration.estimation.calibration import Calibration
from fdsic_calibration.estimation.estimator import Estimator
from fdsic_calibration.metering.meter import Meter
from fdsic_calibration.metering.reading import Reading
from fdsic_calibration.procedures.resume import StaleCalibration, require_fit, resume
from fdsic_calibration.procedures.roll_call import BoardChanged
from fdsic_calibration.procedures.self_calibration import SelfCalibration, start_calibration
from fdsic_common.errors import InputError
from fdsic_common.warnings import warn
from fdsic_drivers.taps import TapTable
from fdsic_hw.tuning.tuner import TARGET_MARGIN_DB, Learnt, Tuner

_USUAL_TRIES = 100
_PATIENCE = 40  # tries in a row that may win nothing: each still shows some states' errors
_MANY_SURPRISES, _SURPRISING_SHARE = 6, 0.15  # a jump or a missed latch gives one to three
_UNMEASURABLE = 0.02  # with less than this share of the residual in the taps' reach, a loop ends


class TapTuner(Tuner):
    """Calibrates or resumes, and starts again from cold whenever the board proves to have changed.

    Args:
        tables: Each tap's, by the data sheets or the user's measurements.
        stored: A calibration to resume. It serves the first tune only.
    """

    def __init__(
        self,
        meter: Meter,
        announce: Callable[[str], None],
        tables: Sequence[TapTable],
        stored: Calibration | None = None,
    ) -> None:
        if not meter.sounder.abilities.phase:
            raise InputError(
                "a detector gives no phase, which a calibration and the paper's methods need. "
                "Tune with the search method and no calibration, or sense with a radio."
            )
        super().__init__(meter, announce)
        self._tables, self._stored = tables, stored
        self._target_db: float | None = None
        self.estimator: Estimator

    def tune(self, target_db: float | None) -> Reading:
        self._target_db = target_db
        try:
            return self._tune_once()
        except StaleCalibration as reason:
            warn(
                "stale_calibration",
                f"the stored calibration no longer fits the board: {reason}. "
                "Calibrating afresh; run `fdsic calibrate` to replace the file.",
            )
        except BoardChanged:
            pass  # the new survey names the tap
        finally:
            self._stored = None
        return self._tune_once()

    def survey(self) -> SelfCalibration:
        """Start a calibration from cold."""
        self.announce("calibrating")
        calibrator = start_calibration(self.meter, self._tables)
        self.estimator, self.dead_taps = calibrator.estimator, calibrator.calibration.dead_taps
        return calibrator

    def broken_promise(self, final: Reading) -> str | None:
        """A shallow null is a fault on a board that is not as its bench file describes it."""
        contradicted = sum(contradictions := self.estimator.contradictions())
        many = max(_MANY_SURPRISES, _SURPRISING_SHARE * len(contradictions))
        if contradicted < many or self.meter.room_moves:
            return None
        reached = f"it reached {final.cancellation_db:.1f} dB"
        return f"{reached}, and {contradicted} captures contradicted its model of the parts"

    def keep_learnt(self) -> None:
        """Set `learnt` to what is known by now."""
        known = self.estimator
        calibration, is_reused = self._stored or known.calibration, self._stored is not None
        self.learnt = Learnt(known.bare, known.tap_responses, known.tables, calibration, is_reused)

    def read_first(self, reading: Reading) -> Reading:
        """Pass on an early reading, which tests a stored calibration on all taps at once."""
        if self._stored:
            require_fit(reading)
        return reading

    def is_spent(self, best: Reading, tries: int, idle: int) -> bool:
        """Judge a loop that has made so many tries, of which the last `idle` won nothing."""
        known, most = self.estimator.filter, math.inf
        if math.isinf(self.meter.last_capture):  # whoever stores a calibration wants a quick retune
            is_quick = self._stored and not known.part_prior.is_rough
            most = 3 * len(known.taps) if is_quick else _USUAL_TRIES
        is_out_of_reach = (best.subspace_power or np.inf) < _UNMEASURABLE * best.power
        has_enough = self._has_enough(best, TARGET_MARGIN_DB)
        return tries >= most or idle >= _PATIENCE or is_out_of_reach or has_enough

    @abstractmethod
    def _prepare(self, calibrator: SelfCalibration) -> None:
        """Measure what this method needs beyond the survey."""

    @abstractmethod
    def _search(self) -> Reading:
        """Return the confirmed reading at the best codes, and see to `keep_learnt`."""

    def _tune_once(self) -> Reading:
        if self._stored is None:
            self._prepare(self.survey())
        else:
            self.announce("resuming")
            self.estimator, self.dead_taps = (
                resume(self.meter, self._stored),
                self._stored.dead_taps,
            )
            for tap in self.dead_taps:
                warn(
                    "dead_tap",
                    f"tap {tap} was dead when the calibration was made, and is unused. "
                    "Once it is mended, run `fdsic calibrate` again.",
                )
        self.announce("tuning")
        final = self._search()
        self.is_cut_short = self._has_enough(final, 0.0)
        return final

    def _has_enough(self, best: Reading, margin_db: float) -> bool:
        target_db = math.inf if self._target_db is None else self._target_db + margin_db
        return best.cancellation_db >= target_db or self.meter.spare <= 0
