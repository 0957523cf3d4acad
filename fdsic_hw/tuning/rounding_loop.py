"""The paper's method on a live bench, and repeating it on the measured residual."""

import numpy as np

from fdsic_calibration.estimation.estimator import Estimator, Reading
from fdsic_calibration.procedures.nulls import auto_range, settle
from fdsic_calibration.procedures.survey import with_taps
from fdsic_common.arrays import Complex
from fdsic_common.warnings import warn
from fdsic_drivers.interfaces import Codes
from fdsic_drivers.taps import TapTable
from fdsic_hw.tuning.closed_loop import Check, StopRule, better
from fdsic_hw.tuning.wiener import range_problems, wiener_weights

_PROGRESS = 0.02  # of the residual's power


def iterate_wiener(estimator: Estimator, stop: StopRule | None, check: Check) -> Reading:
    """Correct the weights by the Wiener solution of each residual, and keep the best codes.

    Args:
        stop: None ends after the first rounding, which is the paper's method.
        check: Sees the first reading, which tests the calibration on all taps at once.
    """
    live, kinds = list(estimator.filter.taps), estimator.prober.layout.kinds
    responses = estimator.tap_responses[:, live]
    weights = wiener_weights(responses, estimator.bare)
    first = estimator.measure(_rounded(estimator, weights))
    check(first)
    for index, problem in range_problems(weights, [kinds[tap] for tap in live]).items():
        warn(
            "out_of_range",
            f"tap {live[index]}'s weight is out of range: it {problem}. "
            "The search method stays in range.",
        )
    best = reading = auto_range(estimator, first)
    tries = idle = 0
    with estimator.prober.held_to_limit():
        while stop and not stop.is_spent(estimator, best, tries := tries + 1, idle):
            weights = np.array([_table(estimator, tap).weight(*reading.codes[tap]) for tap in live])
            weights += wiener_weights(responses, reading.sounding.response)
            reading = auto_range(estimator, estimator.measure(_rounded(estimator, weights)))
            best, idle = (reading, 0) if better(reading, best, _PROGRESS) else (best, idle + 1)
        return settle(estimator, best)
    estimator.prober.board.apply(best.codes)  # spoilt captures took the last ones
    return best


def _rounded(estimator: Estimator, weights: Complex) -> Codes:
    layout, codes = estimator.prober.layout, {}
    for tap, weight in zip(estimator.filter.taps, weights, strict=True):
        analog = estimator.filter.space.errors[tap].is_smooth
        codes[tap] = (_table(estimator, tap).nearest if analog else layout.kinds[tap].rounded)(
            weight
        )
    return with_taps(layout.parked, codes)


def _table(estimator: Estimator, tap: int) -> TapTable:
    """Return the data sheets' table. An analog part's is too vague, so the survey's stands in."""
    kind, errors = estimator.prober.layout.kinds[tap], estimator.filter.space.errors[tap]
    return errors.table.relative_to(kind.reference) if errors.is_smooth else kind.nominal
