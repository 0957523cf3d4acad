"""Sounders measure the channel as it is now."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

import numpy as np

from fdsic_common.arrays import Complex, Real
from fdsic_common.errors import HardwareError
from fdsic_common.warnings import warn

CLIP_LEVEL = 0.98
"""The share of full scale from which a sample counts as clipped."""
_LEAST_SNR = 4.0
_MOST_CLOCK_OFFSET_PPM = 0.03  # 0.3 ns in 10 ms. A walking person's echo mimics a fifth of that
_ROUND_OFF = 1e-24


class NoSignalError(HardwareError):
    """The receiver does not hear the transmitter."""

    @classmethod
    def lost(cls) -> Self:
        return cls(
            "the signal was lost: the receiver hears only noise. "
            "Check the RF cables and the PA's supply."
        )


class RadioError(HardwareError):
    """The radio is at fault, and not the board. `kind` is a stable name, as a warning has."""

    def __init__(self, kind: str, message: str) -> None:
        super().__init__(message)
        self.kind = kind


class Restarted(HardwareError):
    """The receive chain may have a new gain, phase and delay, as when a program is restarted."""

    def __init__(self) -> None:
        super().__init__("the lag from TX to RX keeps changing. Check for lost samples.")


class Abilities(NamedTuple):
    """What a sensor can do.

    Attributes:
        phase: It gives H(f), and not a power alone.
        gain: Its gains can be set.
        own_signal: It sends the signal itself, so parking the board disturbs nobody.
        absolute: Its responses are the gain from PA output to RX input, as S21 is.
    """

    phase: bool = True
    gain: bool = True
    own_signal: bool = True
    absolute: bool = False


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
        floor: The most power that a detector may have added, in the response's scale.
        carrier_offset_hz: How fast the phase ran within the capture, which has been undone. Zero
            if noise could explain it. Phase noise moves it too, so only a steady value counts.
        clock_offset_ppm: How fast the delay grew within the capture, or zero in the same way.
        is_spoilt: The capture was spoilt, and none was left to take it again. Nothing should be
            learnt or reported from it.
    """

    response: Complex
    noise: Real
    peak: float = 0.0
    swing: float = 0.0
    step: float = 0.0
    crosstalk: float = 0.0
    floor: float = 0.0
    carrier_offset_hz: float = 0.0
    clock_offset_ppm: float = 0.0
    is_spoilt: bool = False

    @property
    def clipped(self) -> bool:
        return self.peak >= CLIP_LEVEL

    @property
    def has_signal(self) -> bool:
        """Whether most of the band stands above the noise, which a stray tone cannot do."""
        power = np.median(np.abs(self.response) ** 2)
        return bool(power > _LEAST_SNR * np.median(self.noise) + _ROUND_OFF)

    def require_one_clock(self) -> None:
        """Refuse a radio whose delay runs on between captures, which no tuning can follow."""
        if abs(self.clock_offset_ppm) > _MOST_CLOCK_OFFSET_PPM:
            cause = (
                f"the sample clocks of TX and RX are {abs(self.clock_offset_ppm):.2g} ppm apart, "
                "so the delay between them does not hold. Give both radios one reference clock."
            )
            warn("incoherent_radio", cause)
            raise RadioError("incoherent_radio", f"this bench cannot be tuned: {cause}")

    def require_signal(self) -> None:
        if not self.has_signal:
            raise NoSignalError(
                "no signal at the receiver, only noise. "
                "Check the RF cables and the PA's supply, or raise tx_gain_db."
            )


class Sounder(Protocol):
    """A sensor, such as a radio or a network analyser, seen as a way to measure H(f).

    Attributes:
        captures: How many captures or sweeps have been taken.
    """

    abilities: Abilities
    captures: int

    @property
    def freq_hz(self) -> Real:
        """Rising offsets from the carrier, across the occupied band."""

    @property
    def slip_s(self) -> float:
        """Under free timing a sounding may be off by a few of these delays. Else zero."""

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

    def set_tx_gain(self, db: float) -> float:
        """Return the gain really set. A network analyser keeps the power that it has."""

    def set_rx_gain(self, db: float) -> float:
        """Return the gain really set. It scales later soundings by an unknown complex factor."""

    def measure(self, most_captures: float = math.inf) -> Sounding:
        """Sound the channel once. A spoilt capture is taken again, within that number."""
