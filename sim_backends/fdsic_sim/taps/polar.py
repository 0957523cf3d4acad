"""A tap of an attenuator and a phase shifter, each stepped or analog."""

from dataclasses import dataclass

import numpy as np

from fdsic_common.arrays import Complex, Integers, Real
from fdsic_drivers.taps import PolarTable
from fdsic_sim.taps.tap import PartStates, Tap


@dataclass(frozen=True)
class SimPolarTap(Tap):
    """`mismatch` is the amplitude of the wave that bounces between the two parts."""

    mismatch: float
    attenuator: PartStates
    phase_shifter: PartStates

    @property
    def table(self) -> PolarTable:
        return PolarTable(self.attenuator.gains, self.phase_shifter.gains)

    def weight(self, *code: Integers | int) -> Complex:
        a, p = code
        loop = self.mismatch * self.attenuator.reflections[a] * self.phase_shifter.reflections[p]
        return np.asarray(self.attenuator.gains[a] * self.phase_shifter.gains[p] / (1 - loop))

    def extra_delay_s(self, *code: Integers | int) -> Real:
        a, p = code
        return np.asarray(self.attenuator.delays_s[a] + self.phase_shifter.delays_s[p])
