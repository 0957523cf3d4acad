"""A tap of a vector modulator."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fdsic_common.arrays import Complex, Integers, Real, db_to_amplitude
from fdsic_drivers.parts import VectorModulator
from fdsic_drivers.taps import ModulatorTable
from fdsic_sim.settings import SimSettings
from fdsic_sim.taps.analog import dac_outputs, either_direction
from fdsic_sim.taps.tap import Line, Tap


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
    line: Line, part: VectorModulator, sim: SimSettings, rng: np.random.Generator
) -> SimModulatorTap:
    in_phase, quadrature = (_axis(part, sim, rng) for _ in range(2))
    imbalance = db_to_amplitude(sim.modulator_imbalance_db * rng.standard_normal())
    right_angle_rad = np.deg2rad(90 + sim.modulator_skew_deg * rng.standard_normal())
    q_direction = imbalance * np.exp(1j * either_direction(sim, rng) * right_angle_rad)
    # With the axes' own bends, an affine fit leaves about -35 dB, as of a measured HMC500.
    compression = 0.05 * sim.curvature * rng.uniform(0.6, 1.4) * np.exp(1j * rng.uniform(-1, 1))
    return SimModulatorTap(line, in_phase.astype(complex), q_direction * quadrature, compression)


def _axis(part: VectorModulator, sim: SimSettings, rng: np.random.Generator) -> Real:
    """Return one multiplier's gain at each code. It is zero a little off mid-scale."""
    drive = dac_outputs(part.levels, sim, rng) * (part.levels - 1) / part.null - 1
    drive -= sim.modulator_null_error * rng.uniform(-1, 1)
    square, cube = sim.curvature * rng.uniform([-0.02, 0], [0.02, 0.04])
    return np.asarray(drive + square * drive**2 - cube * drive**3)
