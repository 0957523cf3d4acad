"""Each kind of tap: a line, and parts whose weight and delay follow a code."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fdsic_common.arrays import Complex, Integers, Real, db_to_amplitude
from fdsic_drivers.interfaces import Code
from fdsic_drivers.parts import VectorModulator
from fdsic_drivers.taps import AttenuatorTable, ModulatorTable, PolarTable, TapTable
from fdsic_sim.settings import SimSettings
from fdsic_sim.taps.parts import PartStates, dac_outputs, phase_sign


@dataclass(frozen=True)
class DelayLine:
    """A tap without its parts: its gain at the carrier, its delay and its tilt."""

    gain: complex
    delay_s: float
    tilt_db_per_hz: float


@dataclass(frozen=True)
class Tap(ABC):
    """A code's integers may be arrays that broadcast, wherever they are separate arguments."""

    is_active: ClassVar[bool] = False
    """Whether it amplifies, and so adds noise of its own."""

    line: DelayLine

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


@dataclass(frozen=True)
class PassiveTap(Tap):
    """An attenuator, and a phase shifter if there are two parts.

    The weight is prod(gains) / (1 - mismatch prod(reflections)), where `mismatch` is the amplitude
    of the wave that bounces between the two, or between the attenuator and the combiner.
    """

    mismatch: float
    parts: tuple[PartStates, ...]

    @property
    def table(self) -> TapTable:
        if len(self.parts) == 1:
            return AttenuatorTable(self.weight(np.arange(self.parts[0].gains.size)))
        return PolarTable(*(part.gains for part in self.parts))

    def weight(self, *code: Integers | int) -> Complex:
        gain: Complex | float = 1.0
        loop: Complex | float = self.mismatch
        for part, state in zip(self.parts, code, strict=True):
            gain, loop = gain * part.gains[state], loop * part.reflections[state]
        return np.asarray(gain / (1 - loop))

    def extra_delay_s(self, *code: Integers | int) -> Real:
        return np.asarray(sum(part.delays_s[n] for part, n in zip(self.parts, code, strict=True)))


@dataclass(frozen=True)
class SimModulatorTap(Tap):
    """The weight is z (1 - compression |z|^2), with z = in_phase[i] + quadrature[q]."""

    is_active: ClassVar[bool] = True

    in_phase: Complex
    quadrature: Complex
    compression: complex

    @property
    def table(self) -> ModulatorTable:
        return ModulatorTable(self._compressed(self.in_phase), self._compressed(self.quadrature))

    def weight(self, *code: Integers | int) -> Complex:
        i, q = code
        return self._compressed(self.in_phase[i] + self.quadrature[q])

    def _compressed(self, z: Complex) -> Complex:
        return np.asarray(z * (1 - self.compression * np.abs(z) ** 2))


def modulator_tap(
    line: DelayLine, part: VectorModulator, sim: SimSettings, rng: np.random.Generator
) -> SimModulatorTap:
    in_phase, quadrature = (_axis(part, sim, rng) for _ in range(2))
    imbalance = db_to_amplitude(sim.modulator_imbalance_db * rng.standard_normal())
    right_angle_rad = np.deg2rad(90 + sim.modulator_skew_deg * rng.standard_normal())
    q_direction = imbalance * np.exp(1j * phase_sign(sim, rng) * right_angle_rad)
    # With the axes' own bends, an affine fit leaves about -35 dB, as of a measured HMC500.
    compression = 0.05 * sim.curvature * rng.uniform(0.6, 1.4) * np.exp(1j * rng.uniform(-1, 1))
    return SimModulatorTap(line, in_phase.astype(complex), q_direction * quadrature, compression)


def _axis(part: VectorModulator, sim: SimSettings, rng: np.random.Generator) -> Real:
    """Return one multiplier's gain at each code. It is zero a little off mid-scale."""
    drive = dac_outputs(part.levels, sim, rng) * (part.levels - 1) / part.null - 1
    drive -= sim.modulator_null_error * rng.uniform(-1, 1)
    square, cube = sim.curvature * rng.uniform([-0.02, 0], [0.02, 0.04])
    return np.asarray(drive + square * drive**2 - cube * drive**3)
