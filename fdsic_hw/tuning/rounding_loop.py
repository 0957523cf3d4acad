"""The paper's method on a live bench, and repeating it on the measured residual."""

import logging

import numpy as np

from fdsic_calibration.nulls import listen_closer, settle
from fdsic_calibration.observer import Observer, Reading
from fdsic_calibration.survey import with_taps
from fdsic_calibration.tables import TapTable
from fdsic_drivers.arrays import Complex
from fdsic_drivers.interfaces import Codes
from fdsic_hw.tuning.closed_loop import Budget, Check, better
from fdsic_hw.tuning.wiener import range_problems, round_weights, wiener_weights

_log = logging.getLogger(__name__)

_PROGRESS = 0.02  # of the residual's power


def tune_by_wiener(observer: Observer, check: Check) -> Reading:
    """Solve for the weights from the measured responses, round them, and measure."""
    return iterate_wiener(observer, Budget(captures=0, patience=0), check)


def iterate_wiener(observer: Observer, budget: Budget, check: Check) -> Reading:
    """Correct the weights by the Wiener solution of each residual, and keep the best codes.

    Args:
        check: Sees the first reading, which tests the calibration on all taps at once.
    """
    live = list(observer.belief.taps)
    responses = observer.tap_responses[:, live]
    weights = wiener_weights(responses, observer.bare)
    first = observer.measure(_rounded(observer, weights))
    check(first)
    for index, problem in range_problems(weights, observer.prober.layout.attenuator).items():
        _log.warning(
            "tap %d's weight is out of the attenuator's range: it %s. "
            "The search method stays in range.",
            live[index],
            problem,
        )
    best = reading = listen_closer(observer, first)
    idle = 0
    while idle < budget.patience and not budget.is_spent(observer, best):
        weights = _nominal_weights(observer, reading.codes) + wiener_weights(
            responses, reading.sounding.response
        )
        reading = listen_closer(observer, observer.measure(_rounded(observer, weights)))
        best, idle = (reading, 0) if better(reading, best, _PROGRESS) else (best, idle + 1)
    return settle(observer, best)


def _rounded(observer: Observer, weights: Complex) -> Codes:
    layout, live = observer.prober.layout, list(observer.belief.taps)
    codes = round_weights(weights, layout.attenuator, layout.phase_shifter)
    return with_taps(layout.parked, dict(zip(live, codes, strict=True)))


def _nominal_weights(observer: Observer, codes: Codes) -> Complex:
    layout = observer.prober.layout
    table = TapTable.nominal(layout.attenuator, layout.phase_shifter)
    return table.weight(*np.array(codes)[list(observer.belief.taps)].T)
