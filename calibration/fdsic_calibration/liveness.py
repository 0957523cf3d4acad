"""Telling a deep null from a lost signal, and a settled board from a frozen one."""

import numpy as np

from fdsic_calibration.observer import Observer, Reading
from fdsic_calibration.sounders import Sounding
from fdsic_calibration.survey import change_between, with_taps
from fdsic_drivers.arrays import mean_power
from fdsic_drivers.errors import HardwareError
from fdsic_drivers.interfaces import Codes

_NUDGE = 4.0  # times the residual's amplitude
_LEAST_TURN = 1 / 32  # clear of a rough part's errors
_LEAST_EFFECT = 0.3


def nudge(observer: Observer, null: Reading, times: float) -> tuple[Codes, float]:
    """Turn one tap so as to add `times` the residual. Return the codes and the rms change."""
    belief = observer.belief
    weights, responses = belief.tap_states(np.array(null.codes))
    half_turns = 2 * np.abs(weights) * np.linalg.norm(responses, axis=1)
    wanted = times * np.sqrt(max(null.power, float(null.noise.mean())))
    # The weakest tap that can make the change, since its steps are the finest.
    able = np.flatnonzero(half_turns >= wanted)
    index = able[half_turns[able].argmin()] if able.size else half_turns.argmax()
    tap, levels = list(belief.taps)[index], observer.prober.layout.phase_shifter.levels
    turn = max(np.arcsin(min(wanted / half_turns[index], 1)) / np.pi, _LEAST_TURN)
    steps = int(np.ceil(turn * levels))
    a, p = null.codes[tap]
    codes = with_taps(null.codes, {tap: (a, (p + steps) % levels)})
    return codes, float(half_turns[index] * np.sin(np.pi * steps / levels))


def require_response(observer: Observer, null: Reading) -> None:
    """Turn one tap a little away from a null, and raise HardwareError unless that shows.

    The board is left at the turned codes.
    """
    sounder, gain_db = observer.prober.sounder, observer.prober.sounder.rx_gain_db
    codes, expected = nudge(observer, null, _NUDGE)
    nudged = observer.measure(codes)
    if sounder.rx_gain_db < gain_db:
        sounder.set_rx_gain(gain_db)  # the nudge clipped, but the null will not
    if nudged.in_noise:
        raise HardwareError(
            "the signal was lost while tuning: the receiver hears only noise. "
            "Check the RF cables and the PA's supply."
        )
    before, after = (Sounding(reading.response, reading.noise) for reading in (null, nudged))
    moved = mean_power(after.response - before.response) - np.mean(after.noise + before.noise)
    # Jitter or a slip in time could pass for the move, so a change beyond those is needed too.
    if moved < (_LEAST_EFFECT * expected) ** 2 or not change_between(
        before, after, observer.prober.ramps
    ):
        raise HardwareError(
            "the board stopped responding: turning a tap changes nothing at the receiver. "
            "Check its supply, its SPI and latch wiring, and the RF cables."
        )
