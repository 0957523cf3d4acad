"""A tap of an attenuator alone."""

from dataclasses import dataclass

import numpy as np

from fdsic_common.arrays import Complex, Integers, Real
from fdsic_drivers.taps import AttenuatorTable
from fdsic_sim.taps.tap import PartStates, Tap


@dataclass(frozen=True)
class SimAttenuatorTap(Tap):
    """`mismatch` is the amplitude of the wave that bounces between the part and the combiner."""

    mismatch: float
    attenuator: PartStates

    @property
    def table(self) -> AttenuatorTable:
        return AttenuatorTable(self.weight(np.arange(self.attenuator.gains.size)))

    def weight(self, *code: Integers | int) -> Complex:
        loop = self.mismatch * self.attenuator.reflections[code]
        return np.asarray(self.attenuator.gains[code] / (1 - loop))

    def extra_delay_s(self, *code: Integers | int) -> Real:
        return np.asarray(self.attenuator.delays_s[code])
