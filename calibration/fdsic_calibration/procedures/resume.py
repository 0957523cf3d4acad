"""Taking up a stored calibration in a new session: a new LO phase, latency and room."""

from dataclasses import replace

import numpy as np

from fdsic_calibration.estimation.calibration import Calibration
from fdsic_calibration.estimation.delay_basis import DelayBasis
from fdsic_calibration.estimation.estimator import Estimator
from fdsic_calibration.estimation.kalman import BoardFilter
from fdsic_calibration.metering.meter import Meter
from fdsic_calibration.metering.reading import Reading
from fdsic_calibration.metering.stability import holds_phase
from fdsic_calibration.procedures.first_laws import survey_codes
from fdsic_calibration.procedures.survey import line_up, sound_for_phase, sound_tap
from fdsic_calibration.sounding.timing import fit_delay
from fdsic_common.arrays import mean_power, to_db

_WORST_SHAPE_ERROR = 0.15  # of a tap's response, rms
_SLIP_CODES = 3  # at most: they fix each other's slips
_WORST_MISFIT = 12.0
_HARMLESS_ERROR_DB = -34.0  # of the bare channel: the loop takes up as much in a few captures


class StaleCalibration(Exception):
    """The measurements contradict a stored calibration."""


def resume(meter: Meter, calibration: Calibration) -> Estimator:
    """Fit the radio afresh from one tap: two captures, or three under free timing."""
    freq_hz, old = meter.freq_hz, calibration.basis
    if freq_hz.shape != old.freq_hz.shape or not np.allclose(freq_hz, old.freq_hz, 1e-3, 10):
        if meter.sounder.abilities.own_signal:  # traffic's band is never quite the same
            raise StaleCalibration("it was measured at other frequencies, as by another instrument")
        new = calibration.resampled(freq_hz, np.array(meter.layout.delays_ns) * 1e-9)
        radio = np.interp(freq_hz, old.freq_hz, old.radio)
        calibration = replace(new, basis=replace(new.basis, radio=radio))
    bank, basis = calibration.replay(), calibration.basis
    best = bank.best
    tap = list(best.taps)[np.linalg.norm(best.responses, axis=1).argmax()]
    parked = meter.begin()
    codes = survey_codes(meter.layout.kinds[tap])
    raw = sound_tap(meter, tap, codes[: _SLIP_CODES if meter.sounder.slip_s else 1])
    readings = line_up(parked, raw, meter.ramps)
    fitted = _refitted(basis, best, parked, readings[0])
    coherent = (fitted is not None and not _carriers_differ(parked, raw[0])) or holds_phase(
        meter, meter.read(parked.codes)
    )
    if not coherent:
        raw += sound_tap(meter, tap, codes[len(raw) : _SLIP_CODES])
        raw = sound_for_phase(meter, tap, best.taps[tap], raw)
        readings = line_up(parked, raw, meter.ramps, coherent=False)
        fitted = _refitted(basis, best, parked, readings[0])
    if not meter.change(parked, readings[0]):
        raise StaleCalibration(f"tap {tap} does not respond")
    if fitted is None:
        raise StaleCalibration(f"tap {tap}'s response has another shape")

    leaks = best.channel - best.residual(parked.codes)
    for each in bank.filters:
        each.restart(fitted.project(parked.response / fitted.radio) + leaks, coherent)
    now = replace(calibration, basis=fitted, noise=replace(calibration.noise, coherent=coherent))
    return Estimator(meter, now, bank, [parked, *readings])


def _refitted(
    basis: DelayBasis, best: BoardFilter, parked: Reading, on: Reading
) -> DelayBasis | None:
    """Fit the radio's gain and latency to what one tap does. None if that leaves too much."""
    expected = basis.radio * basis.expand(best.residual(on.codes) - best.residual(parked.codes))
    measured = on.response - parked.response
    fitted = basis.restarted(*fit_delay(basis.freq_hz, measured, expected))
    error = mean_power(measured - expected * fitted.radio / basis.radio)
    error -= float(np.mean(on.sounding.noise + parked.sounding.noise))
    return fitted if error < _WORST_SHAPE_ERROR**2 * mean_power(measured) else None


def _carriers_differ(one: Reading, other: Reading) -> bool:
    """Whether two captures agree on a carrier offset, which phase noise alone would not."""
    offset_hz = one.sounding.carrier_offset_hz
    return abs(other.sounding.carrier_offset_hz - offset_hz) < abs(offset_hz) / 2


def require_fit(reading: Reading) -> None:
    """Raise StaleCalibration if a capture was far from its prediction, by enough to matter."""
    if reading.misfit > _WORST_MISFIT and to_db(reading.innovation) > _HARMLESS_ERROR_DB:
        raise StaleCalibration(
            f"its prediction is off by {100 * reading.innovation**0.5:.0f} % of the channel"
        )
