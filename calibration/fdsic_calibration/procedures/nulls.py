"""Measuring a deep null honestly: above the ADC's steps, and told apart from a lost signal."""

import numpy as np

from fdsic_calibration.estimation.estimator import Estimator, Reading
from fdsic_calibration.procedures.nudges import quietest_nudge, require_response
from fdsic_calibration.procedures.room import STILL_CAPTURES, has_moved, stand_still
from fdsic_calibration.procedures.survey import change_between, with_taps
from fdsic_common.arrays import to_db

NULL_PEAK_DBFS = -10.0
CLOSING_CAPTURES = 3
"""What `settle` takes at most, unless there are more to spare: a nudge, that again, a reading."""
_RANGING_CAPTURES = 3
_ABOVE_QUIET_DB = 9.0
WANTED_PRECISION = 0.08  # of the power: a third of a dB
_WORST_PRECISION = 0.17  # 1.5 dB at two standard deviations. Beyond it a figure is only a bound
MOST_REPEATS = 8
_LEAST_RISE_DB = 1.0
_BRIDGE_PEAK_DBFS = -14.0
_NUDGED, _NUDGED_SHARE = 5.0, 0.3  # a nudged null: times its residual, plus of its weakest tap


def spare_captures(estimator: Estimator) -> float:
    """Return how many captures may be taken before `settle`."""
    return estimator.prober.captures_left - CLOSING_CAPTURES


def settle(estimator: Estimator, null: Reading) -> Reading:
    """Check that a null is real, then measure it and leave the board there."""
    require_response(estimator, null)
    final = estimator.measure(null.codes)
    if has_moved(estimator, null, final) and spare_captures(estimator) > STILL_CAPTURES:
        final = stand_still(estimator, null) or estimator.measure(null.codes)
    if final.power_std > WANTED_PRECISION * final.power:
        final = _averaged(estimator, final)
        require_response(estimator, final)  # the signal may have gone just now
    elif final.power < null.power / 4:
        require_response(estimator, final)
    return final.as_bound() if final.power_std > _WORST_PRECISION * final.power else final


def _averaged(estimator: Estimator, first: Reading) -> Reading:
    """Repeat a noisy reading, for as long as that helps and the residual stands still."""
    readings, mean = [first], first
    while (
        mean.power_std > WANTED_PRECISION * mean.power
        and len(readings) < MOST_REPEATS
        and spare_captures(estimator) >= 0
    ):
        readings.append(latest := estimator.measure(first.codes))
        if change_between(first.sounding, latest.sounding, estimator.prober.ramps):
            return latest
        mean = estimator.averaged(readings)
    return mean


def come_up(estimator: Estimator, null: Reading) -> Reading:
    """Win back TX gain that was cut because the parked board clips, as far as this null allows.

    Codes that clip later on send the prober back down.
    """
    prober, best = estimator.prober, estimator.filter
    sounder, loudest = prober.sounder, np.sqrt(null.power) * _NUDGED
    if sounder.tx_ceiling_db - sounder.tx_gain_db < _LEAST_RISE_DB:
        return null
    loudest += _NUDGED_SHARE * min(
        np.linalg.norm(best.contribution(t, null.codes[t])) for t in best.taps
    )
    spare_db = sounder.rx_gain_db - sounder.rx_gain_range_db[0]
    rise_db = spare_db + to_db((estimator.amplitude_at(_BRIDGE_PEAK_DBFS) / loudest) ** 2)
    if rise_db < _LEAST_RISE_DB or spare_captures(estimator) < _RANGING_CAPTURES:
        return null
    _measure_above_quiet(estimator, null)
    wanted_db = min(sounder.tx_gain_db + np.floor(rise_db), sounder.tx_ceiling_db)
    prober.raise_tx_gain(wanted_db, _BRIDGE_PEAK_DBFS)
    return estimator.measure(null.codes)


def auto_range(estimator: Estimator, null: Reading) -> Reading:
    """If the last reading was sinking into the ADC's lowest bits, take it again with more gain."""
    prober, gain_db = estimator.prober, -np.inf
    while (
        prober.is_quiet
        and prober.can_raise_gain
        and prober.sounder.rx_gain_db > gain_db
        and spare_captures(estimator) >= _RANGING_CAPTURES
    ):
        gain_db = prober.sounder.rx_gain_db
        _measure_above_quiet(estimator, null)
        prober.raise_gain(NULL_PEAK_DBFS)
        null = estimator.measure(null.codes)
    return null


def _measure_above_quiet(estimator: Estimator, null: Reading) -> None:
    """A change of gain is measured on a state that neither the ADC's steps nor noise distort."""
    amplitude = estimator.amplitude_at(estimator.prober.quiet_dbfs + _ABOVE_QUIET_DB)
    tap, code = quietest_nudge(estimator, null.codes, amplitude)
    estimator.measure(with_taps(null.codes, {tap: code}))
