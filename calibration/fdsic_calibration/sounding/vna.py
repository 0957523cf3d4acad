"""Sounding with a network analyser: each sweep is one estimate of the channel."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from fdsic_calibration.sounding.sounder import Abilities, Sounder, Sounding
from fdsic_common.arrays import (
    Complex,
    Integers,
    Real,
    db_to_amplitude,
    db_to_power,
    mean_power,
)
from fdsic_common.errors import FdsicError
from fdsic_common.warnings import note
from fdsic_drivers.interfaces import NetworkAnalyser
from fdsic_drivers.worker import DeadlineError

_POINTS = 201
_QUIET_STEPS_DB = (20, 10, 0)  # under the operating power: the first that the source can set
_OVERSAMPLING = 2
_KAISER_BETA = 14.0  # sidelobes below -100 dB
_ECHO_OVER_MEDIAN = 20.0  # noise gets this far once in a million delays
_RANK_TOLERANCE = 1e-7
_JUMP_ORDER = 4  # a fourth difference leaves next to nothing of echoes under a microsecond
_JUMP_OVER_QUARTILE = 100.0  # in power, which noise passes at one point in 1e12
_WILD_OVER_MEDIAN = 30.0  # and this at one in 1e9
_STEP = 100.0  # times that. A wild point so large would belong to no smooth stretch
_DEGREES = (0, 1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25)  # up to 8 turns of phase across the band
_CROSSTALK_MARGIN_DB = 10.0  # nearer than this, it can move a figure by over 2 dB


@dataclass(frozen=True)
class Crosstalk:
    """What an analyser leaks from port 1 to port 2.

    Tuning cancels it along with the bench's channel, but it is gone once a radio takes the
    analyser's place. So it bounds every figure: at its likely level, until it has been measured.
    """

    level_db: float
    measured: bool


class VnaSounder:
    """A Sounder made of any NetworkAnalyser. Its responses are S21.

    Args:
        power_dbm: The source power, which is never passed.
        quiet_check: As for a radio. With it, the first sweeps are at less power if they can be.
    """

    abilities = Abilities(gain=False, absolute=True)
    slip_s = 0.0
    rx_gain_db = 0.0
    rx_gain_range_db = (0.0, 0.0)

    def __init__(
        self,
        analyser: NetworkAnalyser,
        center_hz: float,
        bandwidth_hz: float,
        power_dbm: float,
        crosstalk: Crosstalk | None = None,
        quiet_check: Callable[[Sounder, Sounding], float] | None = None,
    ) -> None:
        self._analyser, self._quiet_check = analyser, quiet_check
        self._crosstalk_unsaid = crosstalk
        self._crosstalk = db_to_amplitude(crosstalk.level_db) if crosstalk else 0
        self.tx_ceiling_db = power_dbm
        # Set the power now, before a PA is enabled: not every source can be turned off.
        low_hz, high_hz = center_hz - bandwidth_hz / 2, center_hz + bandwidth_hz / 2
        self._configure = partial(analyser.configure, low_hz, high_hz, _POINTS)
        for step_db in _QUIET_STEPS_DB if quiet_check else (0,):
            self.tx_gain_db = power_dbm - step_db
            try:
                self.freq_hz: Real = self._configure(self.tx_gain_db) - center_hz
                break
            except FdsicError as error:
                if not step_db or isinstance(error, DeadlineError):
                    raise
        self.captures = 0
        self._parked_delays: Integers = np.zeros(0, int)

    def start(self) -> None:
        if self._quiet_check is not None:
            self.tx_ceiling_db, self._quiet_check = self._quiet_check(self, self.measure()), None
            self._configure(self.tx_ceiling_db)
            self.tx_gain_db = self.tx_ceiling_db
        parked = self.measure()
        parked.require_signal()
        self._parked_delays = _echo_delays(parked.response)

    def set_tx_gain(self, db: float) -> float:
        return self.tx_gain_db  # its power is set as it starts

    def set_rx_gain(self, db: float) -> float:
        return self.rx_gain_db

    def measure(self, most_captures: float = math.inf) -> Sounding:
        self.captures += 1
        response, noise_gains = _without_wild_points(self._analyser.sweep())
        # A deep residual is too weak to find, but it lies where the parked channel did. Were it
        # taken for noise, the cancellation would read too high.
        delays = np.union1d(self._parked_delays, _echo_delays(response))
        noise = _noise_apart_from(delays, response)
        if self._parked_delays.size:
            self._mention_crosstalk(mean_power(response) - noise)
        return Sounding(response, noise * noise_gains, crosstalk=self._crosstalk)

    def _mention_crosstalk(self, residual_power: float) -> None:
        crosstalk = self._crosstalk_unsaid
        if not crosstalk or residual_power > db_to_power(crosstalk.level_db + _CROSSTALK_MARGIN_DB):
            return
        self._crosstalk_unsaid, level = None, f"{crosstalk.level_db:g} dB"
        if crosstalk.measured:
            note(
                f"the analyser's crosstalk of {level} limits the figure. To go deeper, calibrate "
                "its isolation over this band, and measure crosstalk_db again."
            )
        else:
            note(
                f"this analyser may leak {level} from port to port, which limits the figure. If "
                "yours leaks less, terminate both ports, run `fdsic doctor --terminated`, and "
                "state the level as radio.options.crosstalk_db."
            )


def _without_wild_points(sweep: Complex) -> tuple[Complex, Real]:
    """Replace points that stand far off the rest. Return also what that multiplies their noise by.

    With the cables' delay taken out, polynomials of rising degree are fitted, each to the points
    that the last one fitted well. The one with the least Bayesian information criterion stands.
    """
    size, jumps = sweep.size, np.abs(np.diff(sweep, _JUMP_ORDER)) ** 2
    best, least = (sweep, np.ones(size)), math.inf
    if not jumps.size or jumps.max() <= (limit := _JUMP_OVER_QUARTILE * np.quantile(jumps, 0.25)):
        return best
    is_run = np.convolve(jumps > limit, np.ones(run := size // 5), "valid") == 0
    if np.convolve(is_run, np.ones(run + _JUMP_ORDER)).all() and jumps.max() > _STEP * limit:
        return best  # long smooth stretches meet in a step, as where an analyser changes band
    turn_rad = np.angle(np.exp(1j * np.diff(np.angle(sweep))).sum())
    ramp, errors = np.exp(1j * turn_rad * np.arange(size)), np.abs(sweep) ** 2
    for degree in (each for each in _DEGREES if each <= size // 4):
        terms = np.polynomial.legendre.legvander(np.linspace(-1, 1, size), degree)
        for _ in range(2):
            is_good = errors <= _WILD_OVER_MEDIAN * np.median(errors)
            smoother = terms @ np.linalg.pinv(terms[is_good])
            fit = ramp * (smoother @ (sweep / ramp)[is_good])
            errors = np.abs(sweep - fit) ** 2
        capped = np.minimum(errors, _WILD_OVER_MEDIAN * np.median(errors))
        if (cost := size * np.log(capped.mean() + 1e-100) + degree * np.log(size)) < least:
            gains = np.where(is_good, 1, np.maximum(np.sum(smoother**2, axis=1), 1))
            best, least = (np.where(is_good, sweep, fit), gains), cost
    return best


def _echo_delays(response: Complex) -> Integers:
    """Return the bins of the oversampled delay profile that stand above its noise."""
    tapered = response * np.kaiser(response.size, _KAISER_BETA)
    profile = np.abs(np.fft.fft(tapered, _OVERSAMPLING * response.size)) ** 2
    return np.flatnonzero(profile > _ECHO_OVER_MEDIAN * np.median(profile))


def _noise_apart_from(delays: Integers, response: Complex) -> float:
    """Return the variance of what echoes at those delays cannot explain.

    A sweep spans microseconds of delay and a bench fills little of that, so the rest is noise.
    """
    points = response.size
    echoes = np.exp(2j * np.pi * np.outer(np.arange(points), delays) / (_OVERSAMPLING * points))
    gains, _, rank, _ = np.linalg.lstsq(echoes, response, rcond=_RANK_TOLERANCE)
    return float(np.sum(np.abs(response - echoes @ gains) ** 2) / max(points - int(rank), 1))
