"""Moving one tap to see that it answers. A tap is blamed only when a repeat agrees.

What the filter has learnt of a tap since it died is wrong, so all here goes by the survey.
"""

from dataclasses import replace

import numpy as np

from fdsic_calibration.estimation.estimator import Estimator, Reading
from fdsic_calibration.procedures.survey import change_between, with_taps
from fdsic_common.errors import HardwareError
from fdsic_drivers.interfaces import Code, Codes
from fdsic_drivers.taps import TapTable

SIGNAL_LOST = (
    "the signal was lost: the receiver hears only noise. Check the RF cables and the PA's supply."
)
_NUDGE = 4.0  # times the residual's amplitude
_LEAST_CHANGE = 0.2  # of the tap's weight: clear of its parts' errors
_LEAST_EFFECT = 0.3  # of the change that a nudge should make
_PHASE_ERRORS = np.exp(1j * np.linspace(-0.6, 0.6, 7))
_OFFSETS = np.outer([1.05, 1.5, 3, 30], np.exp(2j * np.pi * np.arange(8) / 8)).ravel()


class TapDied(HardwareError):
    """A tap that answered the survey no longer does. A new survey names it and parks it."""


def require_response(estimator: Estimator, null: Reading) -> None:
    """Move one tap a little away from a null and back. Raise HardwareError unless that shows."""
    tap, code = quietest_nudge(estimator, null.codes, _audible(null))
    if not _shows(estimator, null, tap, code):
        estimator.prober.lift_limit()
        roll_call(estimator, null.codes)


def roll_call(estimator: Estimator, codes: Codes) -> Reading:
    """Nudge each tap in turn from these codes, and return a reading at them.

    Raises:
        TapDied: If some taps do not answer. If none does, a plain HardwareError.
    """
    best, null, silent = estimator.filter, estimator.measure(codes), []
    for tap, size in _sizes(estimator).items():
        for wanted in (_audible(null) / size, 1.0):
            if _shows(estimator, null, tap, _nudge(best.taps[tap], codes[tap], wanted)[1]):
                break
            null = estimator.measure(codes)
        else:
            silent.append(tap)
            estimator.prober.lift_limit()
    if len(silent) == len(best.taps):
        raise HardwareError(
            "the board stopped responding: turning a tap changes nothing at the receiver. "
            "Check its supply, its SPI and latch wiring, and the RF cables."
        )
    if silent:
        raise TapDied(
            f"tap {' and '.join(map(str, silent))} stopped responding during the run. "
            "Check its wiring."
        )
    return null


def quietest_nudge(estimator: Estimator, codes: Codes, amplitude: float) -> tuple[int, Code]:
    """Return the tap and code that change the residual by that rms amount, and by least more.

    If no change is enough, the largest wins.
    """
    options = []
    for tap, size in _sizes(estimator).items():
        change, code = _nudge(estimator.filter.taps[tap], codes[tap], amplitude / size)
        rank = (0, size * change) if size * change >= amplitude else (1, -size * change)
        options.append((rank, tap, code))
    return min(options)[1:]


def _nudge(table: TapTable, code: Code, wanted: float) -> tuple[float, Code]:
    """Return the least change of weight that is enough, or else the largest, and its code."""
    weight = table.weight(*code)
    needed = max(wanted, _LEAST_CHANGE * abs(weight))
    offered = table.near(weight + needed * _OFFSETS, 2)
    changes = np.abs(table.weight(*offered) - weight).ravel()
    enough = changes >= needed
    at = np.where(enough, changes, np.inf).argmin() if enough.any() else changes.argmax()
    return float(changes[at]), tuple(int(states.flat[at]) for states in offered)


def _audible(null: Reading) -> float:
    return _NUDGE * float(np.sqrt(max(null.power, null.sounding.noise.mean())))


def _sizes(estimator: Estimator) -> dict[int, float]:
    responses = estimator.filter.space.guess.responses_by_tap
    return {tap: float(np.linalg.norm(response)) for tap, response in responses.items()}


def _shows(estimator: Estimator, null: Reading, tap: int, code: Code) -> bool:
    """Try a code on one tap, and go back. Say whether enough of the expected change showed."""
    prober = estimator.prober
    with prober.gains_kept():
        nudged = estimator.measure(with_taps(null.codes, {tap: code}))
        if nudged.in_noise and not prober.measure(prober.layout.parked).sounding.has_signal:
            raise HardwareError(SIGNAL_LOST)
        prober.board.apply(null.codes)
    if nudged.in_noise:
        return False
    # Jitter or a slip in time could pass for the move, so only a change beyond those counts.
    guess = estimator.filter.space.guess
    weight = guess.tables[tap].weight
    change = (weight(*null.codes[tap]) - weight(*code)) * guess.responses_by_tap[tap]
    before = replace(null.sounding, noise=np.zeros_like(null.sounding.noise))
    # A move that only turns a loud residual hardly shows, so allow for the survey's phase error.
    afters = before.response + np.outer(_PHASE_ERRORS, estimator.basis.expand(change))
    expected = min(
        change_between(before, replace(before, response=r), prober.ramps) for r in afters
    )
    return change_between(null.sounding, nudged.sounding, prober.ramps) > _LEAST_EFFECT * expected
