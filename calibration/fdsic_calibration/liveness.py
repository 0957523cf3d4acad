"""Telling a deep null from a lost signal, and a settled board from a frozen one."""

import numpy as np

from fdsic_calibration.observer import Observer, Reading
from fdsic_calibration.survey import with_taps
from fdsic_drivers.arrays import mean_power
from fdsic_drivers.errors import HardwareError

_NUDGE = 4.0  # times the residual's amplitude
_LEAST_TURN = 1 / 32  # clear of a rough part's errors
_LEAST_EFFECT = 0.3


def require_response(observer: Observer, null: Reading) -> None:
    """Turn one tap a little away from a null, and raise HardwareError unless that shows.

    The board is left at the turned codes.
    """
    belief = observer.belief
    weights, responses = belief.tap_states(np.array(null.codes))
    sizes = np.abs(weights) * np.linalg.norm(responses, axis=1)
    wanted = _NUDGE * np.sqrt(max(null.power, float(null.noise.mean())))
    # The weakest tap that can make the change, so that the receiver does not clip.
    index = np.where(2 * sizes >= wanted, sizes, np.inf).argmin()
    if 2 * sizes[index] < wanted:
        index = sizes.argmax()
    tap, levels = list(belief.taps)[index], observer.prober.layout.phase_shifter.levels
    turn = max(np.arcsin(min(wanted / (2 * sizes[index]), 1)) / np.pi, _LEAST_TURN)
    steps = int(np.ceil(turn * levels))
    a, p = null.codes[tap]
    nudged = observer.measure(with_taps(null.codes, {tap: (a, (p + steps) % levels)}))
    if nudged.in_noise:
        raise HardwareError(
            "the signal was lost while tuning: the receiver hears only noise. "
            "Check the RF cables and the PA's supply."
        )
    expected = 2 * sizes[index] * np.sin(np.pi * steps / levels)
    # Whichever way it slips in time, a capture of an unmoved board must not pass.
    change = min(
        mean_power(nudged.response * ramp - null.response) for ramp in observer.prober.ramps
    )
    change -= float(np.mean(nudged.noise + null.noise))
    if change < (_LEAST_EFFECT * expected) ** 2:
        raise HardwareError(
            f"the board stopped responding: turning tap {tap} changes nothing at the receiver. "
            "Check its supply, its SPI and latch wiring, and the RF cables."
        )
