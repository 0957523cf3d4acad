"""Reading a `controls` board in dB against its start codes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fdsic_calibration.estimation.estimator import Reading
from fdsic_calibration.procedures.coherence import holds_phase, phase_steps_deg
from fdsic_calibration.procedures.nudges import SIGNAL_LOST
from fdsic_calibration.sounding.power import DEEPEST, estimate_power
from fdsic_calibration.sounding.prober import Probe, Prober
from fdsic_calibration.sounding.timing import slip_ramps
from fdsic_common.arrays import mean_power, to_db
from fdsic_common.errors import HardwareError
from fdsic_drivers.interfaces import Codes
from fdsic_hw.tuning.controls.points import Point, point_of
from fdsic_hw.tuning.controls.ranging import Ranger

LEAST_ERROR = 0.005
"""The share of a response that drift of the radio's phase, and its gain steps, leave in doubt."""

_CLEAR = 9.0  # times the power of the errors
_NOISE_STDS = 8.0
_DRIFT = 1e-7  # of the start codes' power: what a still room may change in a few captures

_PEAK_WIDTHS = 1.5  # how far the peak of a null's delay profile may move, in units of 1/bandwidth
_SUSPECT_DEG = 1.5  # a turn from one capture to the next that calls for a closer look
_COHERENCE_CAPTURES = 4
_HEADROOM_DB = 3.0


class Meter:
    """Measures codes, and puts them in dB. It is made by `start_meter`.

    A reading after the prober's last capture raises OutOfCaptures.

    Attributes:
        reference: The latest reading of the start codes, which depths are against.
        coherent: Whether the radio holds its phase from one capture to the next.
        error_share: The power of a reading's error, noise apart, as a share of its own.
    """

    def __init__(self, prober: Prober, first: Probe, listener: Callable[[Reading], None]) -> None:
        self.prober, self._first, self._listener = prober, first, listener
        self.start = point_of(prober.layout.parked)
        self.levels = np.array([kind.controls[0].levels for kind in prober.layout.kinds])
        self.coherent, self.error_share = True, LEAST_ERROR**2
        self.ranger = Ranger(prober, first)
        self._power = estimate_power(self._first.sounding, 1e-30).power
        self._peak_over_power_db = self.ranger.peaks_db[self.start] - to_db(self._power)
        self.reference = self._reading(self._first)

    @property
    def captures(self) -> int:
        return self.prober.sounder.captures

    @property
    def left(self) -> float:
        return self.prober.captures_left

    def check_phase(self) -> None:
        """Repeat the first capture, and warn if the radio's phase does not hold."""
        again = self.ranger.probe(self.start, self.ranger.peaks_db[self.start])
        self.reference = self._reading(again)
        turn_deg = abs(phase_steps_deg([self._first, again], self.prober.ramps)[0])
        if turn_deg > _SUSPECT_DEG and self.left >= _COHERENCE_CAPTURES:
            self.coherent = holds_phase(self.prober, again)
        self.error_share = LEAST_ERROR**2 + np.deg2rad(turn_deg) ** 2 * self.coherent

    def read(self, point: Point, most_power: float | None = None) -> Reading:
        """Measure some codes. Raise OverloadError if they are too loud to measure.

        Args:
            most_power: What their power is unlikely to pass. By default, that of the start codes.
        """
        peak_db = to_db(most_power or self._power) + self._peak_over_power_db
        return self._reading(self.ranger.probe(point, peak_db))

    def measure(self, codes: Codes) -> Reading:
        """Measure codes again, at gains that suit what they last gave."""
        point = point_of(codes)
        return self._reading(self.ranger.probe(point, self.ranger.peaks_db[point] + _HEADROOM_DB))

    def read_start(self) -> Reading:
        """Measure the start codes again, and take later depths against that."""
        start = self.read(self.start)
        if not 0.5 < start.power / self._power < 2:  # only a repeat shows that it was no mishap
            start = self.read(self.start)
        if start.in_noise:
            raise HardwareError(SIGNAL_LOST)
        self._power = start.power
        self.reference = replace(start, cancellation_db=0.0)
        return self.reference

    def differ(self, first: Reading, second: Reading) -> bool:
        """Say whether two readings differ by more than noise, slips and the radio's errors."""
        one, other = first.sounding, second.sounding
        overlaps = self.prober.ramps @ (one.response * other.response.conj()) / one.response.size
        shared = np.max(overlaps.real if self.coherent else np.abs(overlaps))
        both = mean_power(one.response) + mean_power(other.response)
        noise = np.mean(one.noise + other.noise) * (1 + _NOISE_STDS / one.noise.size**0.5)
        least = noise + _CLEAR * self.error_share * both + _DRIFT * self._power
        return bool(both - 2 * shared > least)

    def require_change(self, null: Reading) -> None:
        """Raise HardwareError if a null reads the same as the start codes last did."""
        if not self.differ(self.reference, null):
            raise HardwareError(
                "the board stopped responding: its best codes and its start codes read the same. "
                "Check its supply, its control wiring and the RF cables."
            )

    def at_power(self, reading: Reading, power: float) -> Reading:
        """Return a reading with another power, and the depth that goes with it."""
        depth_db = to_db(self._power / power)
        start = self._first.sounding
        return replace(
            reading,
            power=power,
            reachable_power=power,
            cancellation_db=start.vouched_db(depth_db),
            near_crosstalk=start.is_near_crosstalk(depth_db),
        )

    def _reading(self, probe: Probe) -> Reading:
        power, std, in_noise = estimate_power(probe.sounding, DEEPEST * self._power)
        reading = Reading(
            capture=probe.capture,
            codes=probe.codes,
            sounding=probe.sounding,
            power=power,
            in_noise=in_noise,
            power_std=std,
            reachable_power=power,
            cancellation_db=0.0,
        )
        reading = self.at_power(reading, power)
        self._listener(reading)
        return reading


def start_meter(prober: Prober, listener: Callable[[Reading], None]) -> Meter:
    """Sound the start codes. The listener is called with that reading and each later one."""
    sounder = prober.sounder
    spread_s = _PEAK_WIDTHS / np.ptp(sounder.freq_hz)
    prober.ramps = slip_ramps(sounder.freq_hz, sounder.slip_s, spread_s)
    first = prober.measure(prober.layout.parked)
    first.sounding.require_signal()
    first.sounding.require_one_clock()
    return Meter(prober, first, listener)
