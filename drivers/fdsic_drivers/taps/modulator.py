"""A tap of a vector modulator. Its code is (i, q), and its weight is nominally 0 at mid-scale."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from fdsic_common.arrays import Complex, Integers
from fdsic_drivers.interfaces import Code
from fdsic_drivers.parts import VectorModulator
from fdsic_drivers.taps.kind import Control, TapKind, TapTable, WeightRange

_NEWTON_STEPS = 3  # each leaves the law's curvature times the last error: under one code


@dataclass(frozen=True, eq=False)
class ModulatorTable(TapTable):
    """The weight is in_phase[i] + quadrature[q]. The axes may be bent, skewed or left-handed."""

    is_additive: ClassVar[bool] = True

    in_phase: Complex
    quadrature: Complex

    @cached_property
    def reach(self) -> WeightRange:
        steps = np.abs(self._steps)
        most = float(steps.min()) * self.in_phase.size / 2
        return WeightRange(0.0, most, 0.0, float(np.linalg.norm(steps)) / np.sqrt(12), is_fine=True)

    def near(self, targets: Complex, side: int) -> tuple[Integers, ...]:
        levels = self.in_phase.size
        to_codes = np.linalg.pinv([self._steps.real, self._steps.imag])
        code = np.full((2, targets.size), levels // 2)
        for _ in range(_NEWTON_STEPS):
            miss = targets - self.weight(*code)
            moved = code + np.rint(to_codes @ [miss.real, miss.imag])
            code = np.clip(moved, 0, levels - 1).astype(int)
        side = min(side, levels)
        first = np.clip(code - side // 2, 0, levels - side)
        return tuple(first[..., None] + np.indices((side, side)).reshape(2, 1, -1))

    @cached_property
    def _steps(self) -> Complex:
        """The mean change of weight with one code of i, and with one of q."""
        return np.array([(gains[-1] - gains[0]) / (gains.size - 1) for gains in self.gains])


@dataclass(frozen=True)
class ModulatorTap(TapKind):
    peak_weight: ClassVar[float] = 2**0.5  # the corners

    modulator: VectorModulator

    @property
    def controls(self) -> tuple[Control, ...]:
        return Control("I", self.modulator), Control("Q", self.modulator)

    @property
    def parked(self) -> Code:
        return self.modulator.null, self.modulator.null

    @property
    def reference(self) -> Code:
        return self.modulator.levels - 1, self.modulator.null

    @property
    def nominal(self) -> ModulatorTable:
        return ModulatorTable(self.modulator.gains, 1j * self.modulator.gains)

    def safe_path(self, old: Code, new: Code) -> tuple[Code, Code]:
        null = self.modulator.null
        quiet = tuple(min(pair, key=lambda n: abs(n - null)) for pair in zip(old, new, strict=True))
        return quiet, quiet

    def describe(self, code: Code) -> dict[str, float]:
        i, q = self.modulator.gains[list(code)].real
        return {"i": float(i), "q": float(q)}
