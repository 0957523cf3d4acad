"""Measuring a deep null honestly: above the ADC's steps, and told apart from a lost signal."""

import numpy as np

from fdsic_calibration.observer import Observer, Reading
from fdsic_calibration.survey import change_between, with_taps
from fdsic_drivers.arrays import mean_power
from fdsic_drivers.errors import HardwareError
from fdsic_drivers.interfaces import Codes

ZOOMED_PEAK_DBFS = -10.0
_ABOVE_QUIET_DB = 9.0
_NUDGE = 4.0  # times the residual's amplitude
_LEAST_TURN = 1 / 32  # clear of a rough part's errors
_LEAST_EFFECT = 0.3
_WANTED_PRECISION = 0.08  # of the power: a third of a dB
_MOST_REPEATS = 8


def settle(observer: Observer, null: Reading) -> Reading:
    """Check that a null is real, then measure it and leave the board there."""
    require_response(observer, null)
    readings = [final := observer.measure(null.codes)]
    while final.spread > _WANTED_PRECISION * final.power and len(readings) < _MOST_REPEATS:
        readings.append(observer.measure(null.codes))
        final = observer.averaged(readings)
    if len(readings) > 1 or final.power < null.power / 4:  # the signal may have gone just now
        require_response(observer, final)
    return final


def listen_closer(observer: Observer, null: Reading) -> Reading:
    """If the last reading was sinking into the ADC's lowest bits, take it again with more gain."""
    prober, gain_db = observer.prober, -np.inf
    while prober.is_quiet and prober.can_zoom and prober.sounder.rx_gain_db > gain_db:
        gain_db = prober.sounder.rx_gain_db
        # The change of gain is measured on a louder state, which the ADC's steps do not distort.
        amplitude = observer.amplitude_at(prober.quiet_dbfs + _ABOVE_QUIET_DB)
        observer.measure(_nudged(observer, null.codes, amplitude)[0])
        prober.zoom(ZOOMED_PEAK_DBFS)
        null = observer.measure(null.codes)
    return null


def require_response(observer: Observer, null: Reading) -> None:
    """Turn one tap a little away from a null and back. Raise HardwareError unless that shows."""
    prober, before = observer.prober, null.sounding
    gain_db = prober.sounder.rx_gain_db
    wanted = _NUDGE * np.sqrt(max(null.power, float(before.noise.mean())))
    codes, expected = _nudged(observer, null.codes, wanted)
    nudged = observer.measure(codes)
    prober.board.apply(null.codes)
    if prober.sounder.rx_gain_db < gain_db:
        prober.sounder.set_rx_gain(gain_db)  # the nudge clipped, but the null will not
    if nudged.in_noise:
        raise HardwareError(
            "the signal was lost: the receiver hears only noise. "
            "Check the RF cables and the PA's supply."
        )
    after = nudged.sounding
    moved = mean_power(after.response - before.response) - np.mean(after.noise + before.noise)
    # Jitter or a slip in time could pass for the move, so a change beyond those is needed too.
    if moved < (_LEAST_EFFECT * expected) ** 2 or not change_between(before, after, prober.ramps):
        raise HardwareError(
            "the board stopped responding: turning a tap changes nothing at the receiver. "
            "Check its supply, its SPI and latch wiring, and the RF cables."
        )


def _nudged(observer: Observer, codes: Codes, wanted: float) -> tuple[Codes, float]:
    """Turn one tap so as to change the residual by that rms amount. Return codes and change."""
    belief, levels = observer.belief, observer.prober.layout.phase_shifter.levels
    weights, responses = belief.tap_states(np.array(codes))
    half_turns = 2 * np.abs(weights) * np.linalg.norm(responses, axis=1)
    # The weakest tap that can make the change, since its steps are the finest.
    able = np.flatnonzero(half_turns >= wanted)
    index = able[half_turns[able].argmin()] if able.size else half_turns.argmax()
    tap = list(belief.taps)[index]
    a, p = codes[tap]
    if not able.size:  # all are turned down too far, so turn one up as well
        a, half_turns[index] = 0, np.linalg.norm(responses[index])
    turn = max(np.arcsin(min(wanted / half_turns[index], 1)) / np.pi, _LEAST_TURN)
    steps = int(np.ceil(turn * levels))
    nudged = with_taps(codes, {tap: (a, (p + steps) % levels)})
    return nudged, float(half_turns[index] * np.sin(np.pi * steps / levels))
