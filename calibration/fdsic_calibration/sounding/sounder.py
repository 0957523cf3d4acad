"""Sounders measure the channel as it is now."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fdsic_common.arrays import Complex, Real, db_to_amplitude, mean_power, to_db
from fdsic_common.errors import HardwareError
from fdsic_common.warnings import warn

CLIP_LEVEL = 0.98
"""The share of full scale from which a sample counts as clipped."""
_LEAST_SNR = 4.0
_MOST_CLOCK_OFFSET_PPM = 0.03  # 0.3 ns in 10 ms. A walking person's echo mimics a fifth of that
_CROSSTALK_MATTERS_DB = 1.0  # beyond a reading's error
_ROUND_OFF = 1e-24


class NoSignalError(HardwareError):
    """The receiver does not hear the transmitter."""


@dataclass(frozen=True)
class Sounding:
    """One estimate of the channel.

    Attributes:
        response: H(f) at the sounder's frequencies, in the sounder's own scale.
        noise: The variance of each of those values.
        peak: The largest I or Q sample, as a share of full scale. Zero where there is no ADC.
        swing: The same without the DC offset: what more RX gain would enlarge.
        step: The ADC's step, in the same unit.
        crosstalk: The rms of what a network analyser leaks past the bench, in the response's
            scale. A radio's own leakage is worth cancelling, and is not counted here.
        carrier_offset_hz: How fast the phase ran within the capture, which has been undone. Zero
            if noise could explain it. Phase noise moves it too, so only a steady value counts.
        clock_offset_ppm: How fast the delay grew within the capture, or zero in the same way.
        is_sound: False if the capture was spoilt, and none was left to take it again. Nothing
            should be learnt or reported from it.
    """

    response: Complex
    noise: Real
    peak: float = 0.0
    swing: float = 0.0
    step: float = 0.0
    crosstalk: float = 0.0
    carrier_offset_hz: float = 0.0
    clock_offset_ppm: float = 0.0
    is_sound: bool = True

    @property
    def clipped(self) -> bool:
        return self.peak >= CLIP_LEVEL

    @property
    def has_signal(self) -> bool:
        """Whether most of the band stands above the noise, which a stray tone cannot do."""
        power = np.median(np.abs(self.response) ** 2)
        return bool(power > _LEAST_SNR * np.median(self.noise) + _ROUND_OFF)

    def vouched_db(self, depth_db: float) -> float:
        """Return the least that a depth under this sounding can be, given the crosstalk.

        At worst it has added to this sounding's amplitude, and taken from the residual's.
        """
        if not self.crosstalk:
            return depth_db
        share = self.crosstalk / np.sqrt(mean_power(self.response))
        return to_db(max(1 - share, 0) ** 2) - to_db((db_to_amplitude(-depth_db) + share) ** 2)

    def is_near_crosstalk(self, depth_db: float) -> bool:
        """Whether crosstalk takes so much from that depth that the rest is only a bound."""
        return self.vouched_db(depth_db) < depth_db - _CROSSTALK_MATTERS_DB

    def require_one_clock(self) -> None:
        """Refuse a radio whose delay runs on between captures, which no tuning can follow."""
        if abs(self.clock_offset_ppm) > _MOST_CLOCK_OFFSET_PPM:
            cause = (
                f"the sample clocks of TX and RX are {abs(self.clock_offset_ppm):.2g} ppm apart, "
                "so the delay between them does not hold. Give both radios one reference clock."
            )
            warn("incoherent_radio", cause)
            raise HardwareError(f"this bench cannot be tuned: {cause}")

    def require_signal(self) -> None:
        if not self.has_signal:
            raise NoSignalError(
                "no signal at the receiver, only noise. "
                "Check the RF cables and the PA's supply, or raise tx_gain_db."
            )


class Sounder(Protocol):
    """A radio or a network analyser, seen as a way to measure H(f).

    Attributes:
        last_capture: A spoilt capture is taken again, but not once `captures` has reached this.
    """

    last_capture: float

    @property
    def freq_hz(self) -> Real:
        """Rising offsets from the carrier, across the occupied band."""

    @property
    def slip_s(self) -> float:
        """Under free timing a sounding may be off by a few of these delays. Else zero."""

    @property
    def captures(self) -> int:
        """How many captures or sweeps have been taken."""

    @property
    def tx_gain_db(self) -> float:
        """The TX gain, or the source power in dBm, that is in use."""

    @property
    def tx_ceiling_db(self) -> float:
        """The most that `set_tx_gain` will set."""

    @property
    def rx_gain_db(self) -> float:
        """The RX gain that is in use."""

    @property
    def rx_gain_range_db(self) -> tuple[float, float]:
        """The lowest and highest RX gain: equal, where there is no gain to set."""

    def start(self) -> None:
        """Turn the RF on, with the board parked. Raise HardwareError if nothing arrives."""

    def restart_lower(self, db: float) -> bool:
        """Start again at this much less TX gain, with the board parked. Say whether it could."""

    def set_tx_gain(self, db: float) -> float:
        """Return the gain really set. A network analyser keeps the power that it has."""

    def set_rx_gain(self, db: float) -> float:
        """Return the gain really set. It scales later soundings by an unknown complex factor."""

    def measure(self) -> Sounding:
        """Sound the channel once."""
