"""A tap of an attenuator alone, whose phase is whatever its line gives. Its code is (a,)."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from fdsic_common.arrays import Complex, Integers, to_db
from fdsic_drivers.interfaces import Code
from fdsic_drivers.parts import Attenuator
from fdsic_drivers.taps.kind import Control, Reach, SortedStates, TapKind, TapTable


@dataclass(frozen=True, eq=False)
class AttenuatorTable(TapTable):
    is_real: ClassVar[bool] = True

    attenuator: Complex

    @cached_property
    def reach(self) -> Reach:
        least, most = self._sizes.values[[0, -1]]
        return Reach(least, most, np.log(most / least) / self.attenuator.size / np.sqrt(12))

    def near(self, targets: Complex, side: int) -> tuple[Integers, ...]:
        # The attenuator turns the phase as it goes, so a target's shadow is cast on that state.
        first = self.attenuator[self._sizes.around(np.abs(targets), 1)[:, 0]]
        return (self._sizes.around((targets / first).real * np.abs(first), side * side),)

    def sectors(self, size: float) -> list[tuple[complex, ...]]:
        gain = self.attenuator[self._sizes.around(np.array(size), 1)[0]]
        return [(gain / abs(gain),)]

    @cached_property
    def _sizes(self) -> SortedStates:
        return SortedStates(np.abs(self.attenuator))


@dataclass(frozen=True)
class AttenuatorTap(TapKind):
    attenuator: Attenuator

    @property
    def controls(self) -> tuple[Control, ...]:
        return (Control("attenuator", self.attenuator),)

    @property
    def parked(self) -> Code:
        return (self.attenuator.levels - 1,)

    @property
    def nominal(self) -> AttenuatorTable:
        return AttenuatorTable(self.attenuator.gains)

    def rounded(self, weight: complex) -> Code:
        return (attenuator_state(self.attenuator, max(weight.real, 0)),)

    def range_problem(self, weight: complex) -> str | None:
        if weight.real < 0:
            return "needs the opposite sign"
        return attenuator_problem(self.attenuator, weight.real)

    def safe_path(self, old: Code, new: Code) -> tuple[Code, Code]:
        return max(old, new), max(old, new)

    def describe(self, code: Code) -> dict[str, float]:
        return {"attenuation_db": code[0] * self.attenuator.step_db}


def attenuator_state(attenuator: Attenuator, size: float) -> int:
    """Return the state that is nominally nearest an amplitude, in dB."""
    return min(max(_steps(attenuator, size), 0), attenuator.levels - 1)


def attenuator_problem(attenuator: Attenuator, size: float) -> str | None:
    beyond = _steps(attenuator, size) - attenuator_state(attenuator, size)
    lack = "attenuation" if beyond > 0 else "gain"
    return f"needs {abs(beyond) * attenuator.step_db:.1f} dB more {lack}" if beyond else None


def _steps(attenuator: Attenuator, size: float) -> int:
    return round(-to_db(size**2) / attenuator.step_db)
