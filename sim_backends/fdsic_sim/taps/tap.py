"""What every simulated tap has: a line, and parts whose weight and delay follow a code."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fdsic_common.arrays import Complex, Integers, Real
from fdsic_drivers.interfaces import Code
from fdsic_drivers.taps import TapTable


@dataclass(frozen=True)
class Line:
    """A tap without its parts: its gain at the carrier, its delay and its tilt."""

    gain: complex
    delay_s: float
    tilt_db_per_hz: float


@dataclass(frozen=True)
class PartStates:
    """A part's transmission, extra delay and reflection (of magnitude near 1) in each state."""

    gains: Complex
    delays_s: Real
    reflections: Complex


@dataclass(frozen=True)
class Tap(ABC):
    """A code's integers may be arrays that broadcast, wherever they are separate arguments."""

    is_active: ClassVar[bool] = False
    """Whether it amplifies, and so adds noise of its own."""

    line: Line

    @property
    def delay_s(self) -> float:
        return self.line.delay_s

    @property
    @abstractmethod
    def table(self) -> TapTable:
        """Each control's own law, to look codes up in. It leaves out how the controls interact."""

    @abstractmethod
    def weight(self, *code: Integers | int) -> Complex:
        """Return the parts' joint transmission at the carrier."""

    def extra_delay_s(self, *code: Integers | int) -> Real:
        """Return what the parts add to the line's delay."""
        return np.zeros(np.broadcast(*code).shape)

    def unit_response(self, freq_hz: Real, extra_delay_s: float = 0.0) -> Complex:
        """Return the response at weight 1."""
        line = self.line
        slope = line.tilt_db_per_hz * np.log(10) / 20 - 2j * np.pi * (line.delay_s + extra_delay_s)
        return np.asarray(line.gain * np.exp(slope * freq_hz))

    def response(self, code: Code, freq_hz: Real) -> Complex:
        """Return what this tap takes away from the channel."""
        unit = self.unit_response(freq_hz, float(self.extra_delay_s(*code)))
        return np.asarray(self.weight(*code) * unit)
