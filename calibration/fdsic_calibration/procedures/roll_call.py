"""Moving one tap to see that it answers. A tap is blamed only when a repeat agrees.

What the filter has learnt of a tap since it died is wrong, so all here goes by the survey.
"""

from dataclasses import replace

import numpy as np

from fdsic_calibration.estimation.estimator import Estimator, nudged_code
from fdsic_calibration.metering.reading import Reading
from fdsic_common.errors import HardwareError
from fdsic_drivers.interfaces import Codes
from fdsic_drivers.layout import with_taps

_NUDGE = 4.0  # times the residual's amplitude
_LEAST_EFFECT = 0.3  # of the change that a nudge should make
_PHASE_ERRORS = np.exp(1j * np.linspace(-0.6, 0.6, 7))


class BoardChanged(HardwareError):
    """What has been learnt no longer holds, as when a tap has died. A new survey finds out."""


def require_response(estimator: Estimator, null: Reading) -> None:
    """Move one tap a little away from a null and back. Raise HardwareError unless that shows."""
    share = _audible(null) / estimator.meter.parked.power**0.5
    if not _responds(estimator, null, estimator.nudge(null.codes, share)):
        estimator.meter.lift_limit()
        roll_call(estimator, null.codes)


def roll_call(estimator: Estimator, codes: Codes) -> Reading:
    """Nudge each tap in turn from these codes, and return a reading at them.

    Raises:
        BoardChanged: If some taps do not answer. If none does, a plain HardwareError.
    """
    meter, tables = estimator.meter, estimator.filter.taps
    null, silent = meter.read(codes), []
    for tap, size in estimator.tap_sizes.items():
        for wanted in (_audible(null) / size, 1.0):
            code = nudged_code(tables[tap], codes[tap], wanted)[1]
            if _responds(estimator, null, with_taps(codes, {tap: code})):
                break
            null = meter.read(codes)
        else:
            silent.append(tap)
            meter.lift_limit()
    if len(silent) == len(tables):
        raise HardwareError(
            "the board stopped responding: turning a tap changes nothing at the receiver. "
            "Check its supply, its SPI and latch wiring, and the RF cables."
        )
    if silent:
        raise BoardChanged(
            f"tap {' and '.join(map(str, silent))} stopped responding during the run. "
            "Check its wiring."
        )
    estimator.is_in_doubt = False
    return null


def _audible(null: Reading) -> float:
    return _NUDGE * float(np.sqrt(max(null.power, null.sounding.noise.mean())))


def _responds(estimator: Estimator, null: Reading, codes: Codes) -> bool:
    """Say whether enough shows of the change that these codes should make."""
    meter, guess = estimator.meter, estimator.filter.space.guess
    changes = [
        (table.weight(*null.codes[tap]) - table.weight(*codes[tap])) * guess.responses_by_tap[tap]
        for tap, table in guess.tables.items()
    ]
    clean = replace(null, sounding=replace(null.sounding, noise=0 * null.sounding.noise))
    # A move that only turns a loud residual hardly shows, so allow for the survey's phase error.
    afters = null.response + np.outer(_PHASE_ERRORS, estimator.basis.expand(np.sum(changes, 0)))
    expected = min(meter.change(clean, clean.with_response(after)) for after in afters)
    return meter.responds(null, codes, _LEAST_EFFECT * expected)
