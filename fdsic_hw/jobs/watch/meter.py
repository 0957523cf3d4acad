"""Reading the cancellation from single captures, on any board and with no calibration.

The reference is the latest capture of the parked board. A tune says how far that lies from the
bare channel, which holds for as long as the parked board's level does.
"""

from dataclasses import dataclass, replace

import numpy as np

from fdsic_calibration.sounding.delay_profile import peak_delay_s
from fdsic_calibration.sounding.power import DEEPEST, estimate_power
from fdsic_calibration.sounding.prober import Gains
from fdsic_calibration.sounding.sounder import Sounder, Sounding
from fdsic_common.arrays import Complex, Real, db_to_amplitude, db_to_power, mean_power, to_db
from fdsic_drivers.interfaces import Codes
from fdsic_drivers.layout import BoardLayout

_MOVED_DB = 1.0  # a change of the parked level that outdates what a tune found
# A change of gain is measured only on captures this far above the noise and the ADC's step.
_CLEAR_OF_NOISE_DB = 10.0
_CLEAR_STEPS = 4
_WORST_GAIN_ERROR_DB = 3.0  # of one change of gain. More means that the channel moved meanwhile


@dataclass(frozen=True)
class BareChannel:
    """What a tune found, and the power that the meter saw of the parked board at that time."""

    parked_power: float
    parked_db: float
    peak_delay_s: float


@dataclass(frozen=True)
class LiveReading:
    """One capture, on a scale where the parked board first had power 1.

    Attributes:
        reference: The latest response of the parked board, at the bare channel's power if known.
        bare: None unless a tune has measured the bare channel, and it has not moved since.
        isolation_gained_db: How far the parked board's level has fallen since the first capture.
        noise_limited: The residual is lost in the noise, or in an analyser's crosstalk.
    """

    codes: Codes
    freq_hz: Real
    has_free_timing: bool
    sounding: Sounding
    gains: Gains
    reference: Complex
    bare: BareChannel | None
    cancellation_db: float
    isolation_gained_db: float
    noise_limited: bool

    @property
    def headroom_db(self) -> float | None:
        """How far the largest sample is from clipping. None where there is no ADC to see."""
        return -to_db(self.sounding.peak**2) if self.sounding.peak else None


class LiveMeter:
    """Puts captures on one scale, whoever moves the gains between them.

    A change of gain is measured whenever the same codes are sounded on both sides of it. Until
    then it is taken to be what the radio says.
    """

    def __init__(self, layout: BoardLayout) -> None:
        self._layout = layout
        self._scales: dict[Gains, float] = {}
        self._last: LiveReading | None = None
        self._parked = Sounding(np.zeros(0), np.zeros(0))
        self._parked_power = 1.0
        self._bare: BareChannel | None = None

    def known_rx_gains_db(self) -> list[float]:
        return [gains.rx_db for gains in self._scales]

    def read(self, codes: Codes, sounding: Sounding, sounder: Sounder) -> LiveReading:
        """Take a sounding that is not clipped. The very first must be of the parked board."""
        gains = Gains(sounder.tx_gain_db, sounder.rx_gain_db)
        scale = self._scale(codes, sounding, gains)
        scaled = replace(
            sounding,
            response=sounding.response / scale,
            noise=sounding.noise / scale**2,
            crosstalk=sounding.crosstalk / scale,
        )
        power, _, in_noise = estimate_power(scaled, DEEPEST)
        if is_parked := codes == self._layout.parked:
            self._parked, self._parked_power = scaled, power
            if self._bare and abs(to_db(power / self._bare.parked_power)) > _MOVED_DB:
                self._bare = None
        parked_db = self._bare.parked_db if self._bare else 0.0
        depth_db = to_db(self._parked_power / power)
        vouched_db = depth_db if is_parked else self._parked.vouched_db(depth_db)
        self._last = LiveReading(
            codes=codes,
            freq_hz=sounder.freq_hz,
            has_free_timing=sounder.slip_s > 0,
            sounding=scaled,
            gains=gains,
            reference=self._parked.response * db_to_amplitude(parked_db),
            bare=self._bare,
            cancellation_db=vouched_db + parked_db,
            isolation_gained_db=-to_db(self._parked_power),
            noise_limited=in_noise or (not is_parked and self._parked.is_near_crosstalk(depth_db)),
        )
        return self._last

    def note_tune(self, parked_db: float, freq_hz: Real, bare: Complex) -> None:
        """Learn the bare channel from a tune that has just ended."""
        self._bare = BareChannel(self._parked_power, parked_db, peak_delay_s(freq_hz, bare))

    def _scale(self, codes: Codes, sounding: Sounding, gains: Gains) -> float:
        """Return the amplitude by which these gains enlarge a response."""
        if self._last is None:
            self._scales[gains] = mean_power(sounding.response) ** 0.5
        if gains in self._scales or self._last is None:
            return self._scales[gains]
        nearest = min(self._scales, key=lambda known: abs(sum(known) - sum(gains)))
        nominal = self._scales[nearest] * db_to_amplitude(sum(gains) - sum(nearest))
        last = self._last
        if last.codes == codes and last.gains != gains:
            before, after = _clear_power(last.sounding), _clear_power(sounding)
            if before and after and abs(to_db(after / before / nominal**2)) < _WORST_GAIN_ERROR_DB:
                self._scales[gains] = (after / before) ** 0.5
        return self._scales.get(gains, nominal)


def _clear_power(sounding: Sounding) -> float | None:
    """Return the power less the noise's, if neither noise nor the ADC's steps blur it."""
    noise = float(np.mean(sounding.noise))
    power = mean_power(sounding.response) - noise
    above_steps = sounding.swing >= _CLEAR_STEPS * sounding.step
    return power if above_steps and power > noise * db_to_power(_CLEAR_OF_NOISE_DB) else None
