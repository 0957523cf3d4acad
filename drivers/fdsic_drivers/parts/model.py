"""The kinds of part. Another part is a new value, not a new class.

Each has `levels` states. An analog part is a voltage-controlled one on a DAC: its law is curved,
and its figures are nominal.
"""

from dataclasses import dataclass, field
from typing import ClassVar, TypeAlias

import numpy as np

from fdsic_common.arrays import Complex, Integers, db_to_amplitude
from fdsic_drivers.parts.encoding import ControlVoltage, SerialWord

USUAL_SETTLING_S = 100e-6  # for a part whose own is not known: slower than any in the catalogue


@dataclass(frozen=True, kw_only=True)
class _Part:
    """What every part has.

    Attributes:
        band_hz: What it is made for, if that is known.
        serial: None where only the simulator, a text bus or a plug-in can drive it.
        voltage: An analog part's control voltage, where the bench states it.
        inverted: Whether its own numbers run against the codes. `serial` and `voltage` allow
            for that already.
    """

    name: str = ""
    band_hz: tuple[float, float] | None = None
    serial: SerialWord | None = field(default=None, repr=False)
    voltage: ControlVoltage | None = field(default=None, repr=False)
    inverted: bool = field(default=False, repr=False)
    settling_s: float = field(default=USUAL_SETTLING_S, repr=False)


@dataclass(frozen=True)
class Attenuator(_Part):
    """An attenuator whose code 0 is its least loss, whatever its polarity on the wire."""

    step_db: float
    levels: int
    is_analog: bool = False

    @property
    def gains(self) -> Complex:
        """The nominal gain of each state: 10^(-a step_db / 20)."""
        return np.asarray(db_to_amplitude(-self.step_db * np.arange(self.levels)), complex)


@dataclass(frozen=True)
class PhaseShifter(_Part):
    """A phase shifter whose code counts equal steps of lag.

    Attributes:
        span_deg: What an analog one turns from its first code to its last. It does not wrap
            round. None for a stepped one, whose steps divide the circle.
    """

    bits: int
    span_deg: float | None = None

    @property
    def levels(self) -> int:
        return 1 << self.bits

    @property
    def is_analog(self) -> bool:
        return self.span_deg is not None

    @property
    def step_deg(self) -> float:
        return 360 / self.levels if self.span_deg is None else self.span_deg / (self.levels - 1)

    @property
    def gains(self) -> Complex:
        """The nominal gain of each state: exp(-j p step)."""
        return np.asarray(np.exp(-2j * np.pi * np.arange(self.levels) * (self.step_deg / 360)))

    def state_at(self, lag_deg: float) -> int:
        """Return the first state that is nominally nearest a lag."""
        if self.span_deg is None:
            return round(lag_deg / self.step_deg) % self.levels
        half_gap_deg = max(360 - self.span_deg, 0) / 2
        lag_deg = (lag_deg + half_gap_deg) % 360 - half_gap_deg
        return min(max(round(lag_deg / self.step_deg), 0), self.levels - 1)


@dataclass(frozen=True)
class VectorModulator(_Part):
    """A modulator whose I and Q inputs are each on a DAC of `levels` codes."""

    is_analog: ClassVar[bool] = True

    levels: int

    @property
    def null(self) -> int:
        """Mid-scale, where the gain is nominally zero."""
        return self.levels // 2

    @property
    def gains(self) -> Complex:
        """The nominal gain along one axis: -1 at code 0, and 1 half the range above the null."""
        return np.asarray(np.arange(self.levels) / self.null - 1, complex)


@dataclass(frozen=True)
class Actuator(_Part):
    """Whatever a `controls` board sets: a tunable capacitor, a DAC channel, a filter's code."""

    is_analog: ClassVar[bool] = True

    levels: int


Part: TypeAlias = Attenuator | PhaseShifter | VectorModulator | Actuator

PART_TABLES = {
    "attenuators": Attenuator,
    "phase_shifters": PhaseShifter,
    "vector_modulators": VectorModulator,
    "controls": Actuator,
}
"""The table of `[board.options]` that says how each kind of part is reached."""


def bit_codes(levels: int) -> list[int]:
    """Return the codes that have one bit set."""
    return [1 << bit for bit in range((levels - 1).bit_length())]


def state_bits(levels: int) -> Integers:
    """Return each state's control bits, shape (levels, bits), the least first."""
    return np.asarray(np.arange(levels)[:, None] >> np.arange((levels - 1).bit_length()) & 1)


def bit_gains(gains: Complex) -> Complex:
    """Return each bit's own gain, from the gain of every state."""
    return np.asarray(gains[bit_codes(gains.size)] / gains[0])
