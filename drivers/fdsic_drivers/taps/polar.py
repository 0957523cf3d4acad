"""Taps that set a weight in polar form, with stepped or analog parts.

An attenuator and a phase shifter have the code (a, p). An attenuator alone has the code (a,), and
whatever phase its line gives.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import ClassVar

import numpy as np

from fdsic_common.arrays import Complex, Integers, to_db
from fdsic_drivers.interfaces import Code
from fdsic_drivers.parts import Attenuator, PhaseShifter
from fdsic_drivers.taps.kind import Control, SortedStates, Tangent, TapKind, TapTable, WeightRange

_FINE_STEP = 0.01  # in nepers or radians: the size of a tap's mismatch
_WIDEST_SECTOR_RAD = 2.8  # safely under half a turn
_STRAIGHT_RAD = 0.5  # a turn that still passes for a straight move


@dataclass(frozen=True, eq=False)
class AttenuatorTable(TapTable):
    is_real: ClassVar[bool] = True

    attenuator: Complex

    @cached_property
    def reach(self) -> WeightRange:
        least, most = self._sizes.values[[0, -1]]
        return WeightRange(least, most, np.log(most / least) / self.attenuator.size / np.sqrt(12))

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
        return (_attenuator_state(self.attenuator, max(weight.real, 0)),)

    def range_problem(self, weight: complex) -> str | None:
        if weight.real < 0:
            return "needs the opposite sign"
        return _attenuator_problem(self.attenuator, weight.real)

    def safe_path(self, old: Code, new: Code) -> tuple[Code, Code]:
        return max(old, new), max(old, new)

    def describe(self, code: Code) -> dict[str, float]:
        return {"attenuation_db": code[0] * self.attenuator.step_db}


def _attenuator_state(attenuator: Attenuator, size: float) -> int:
    """Return the state that is nominally nearest an amplitude, in dB."""
    return min(max(_steps(attenuator, size), 0), attenuator.levels - 1)


def _attenuator_problem(attenuator: Attenuator, size: float) -> str | None:
    beyond = _steps(attenuator, size) - _attenuator_state(attenuator, size)
    lack = "attenuation" if beyond > 0 else "gain"
    return f"needs {abs(beyond) * attenuator.step_db:.1f} dB more {lack}" if beyond else None


def _steps(attenuator: Attenuator, size: float) -> int:
    return round(-to_db(size**2) / attenuator.step_db)


@dataclass(frozen=True, eq=False)
class PolarTable(TapTable):
    """Looks weights up in polar form, so that no table of every (a, p) is ever built.

    The parts need not be monotonic, and their phase may run either way.
    """

    attenuator: Complex
    phase_shifter: Complex

    @cached_property
    def reach(self) -> WeightRange:
        least, most = self._sizes.values[[0, -1]] * self._typical_gain
        steps = np.log(most / least) / self.attenuator.size, 2 * np.pi / self.phase_shifter.size
        return WeightRange(
            least, most, np.hypot(*steps) / np.sqrt(12), 0.0, min(steps) < _FINE_STEP
        )

    def near(self, targets: Complex, side: int) -> tuple[Integers, ...]:
        first = self.attenuator[self._sizes.around(np.abs(targets) / self._typical_gain, 1)]
        turned = targets[:, None] / first
        p = self._angles.around(np.angle(turned[:, 0]), side, wrap=True)
        # Off the target's angle, the best size is that of its shadow on the phase state.
        shadows = (turned / self.phase_shifter[p]).real * np.abs(first)
        a = self._sizes.around(shadows, side * side // p.shape[1])
        return a.reshape(targets.size, -1), np.repeat(p, a.shape[-1], axis=1)

    def slack(self, code: Code) -> list[Tangent]:
        outward, around = super().slack(code)
        most = _STRAIGHT_RAD * float(abs(self.weight(*code)))
        low, high = (-most, most) if self.reaches_every_phase else around[1:]
        return [outward, Tangent(around.direction, max(low, -most), min(high, most))]

    def rounded(self, weight: complex) -> Code:
        """Round in dB and in phase, as the paper does, but to these states."""
        a = p = 0
        # A real attenuator turns the phase and a real phase shifter's loss varies, so go twice.
        for _ in range(2):
            sizes = np.abs(self.attenuator * self.phase_shifter[p])
            a = int(np.abs(np.log(abs(weight) / sizes)).argmin())
            p = int(np.abs(np.angle(weight / (self.attenuator[a] * self.phase_shifter))).argmin())
        return a, p

    @cached_property
    def _sizes(self) -> SortedStates:
        return SortedStates(np.abs(self.attenuator))

    @cached_property
    def _angles(self) -> SortedStates:
        return SortedStates(np.angle(self.phase_shifter))

    @cached_property
    def _typical_gain(self) -> float:
        return float(np.median(np.abs(self.phase_shifter)))


@dataclass(frozen=True, eq=False)
class AnalogPolarTable(PolarTable):
    """With an analog shifter, whose phase runs one way, for less than a turn or for more."""

    @property
    def reaches_every_phase(self) -> bool:
        return bool(np.ptp(self._phases.values) >= 2 * np.pi)

    def near(self, targets: Complex, side: int) -> tuple[Integers, ...]:
        """Offer each turn on which the phase lies. In a gap between the ends, offer both ends."""
        low, high = self._phases.values[[0, -1]]
        turns = max(int(np.ceil((high - low) / (2 * np.pi))), 2)
        lowest = (low + high) / 2 - turns * np.pi
        targets = targets[:, None]
        phases = lowest + (np.angle(targets) - lowest) % (2 * np.pi) + 2 * np.pi * np.arange(turns)
        p = self._phases.around(phases, 1)[..., 0]
        # The shifter's loss follows its code, and the attenuator turns the phase, so go round.
        for count in (1, 1, side):
            a = self._sizes.around(np.abs(targets / self.phase_shifter[p]), 1)
            around = self._phases.around(phases - np.angle(self.attenuator[a[..., 0]]), count)
            p = around[..., around.shape[-1] // 2]
        turned = targets[..., None] / (self.attenuator[a] * self.phase_shifter[around])
        a = self._sizes.around(turned.real * np.abs(self.attenuator[a]), side)
        p = np.broadcast_to(around[..., None], a.shape)
        return a.reshape(targets.size, -1), p.reshape(targets.size, -1)

    def sectors(self, size: float) -> list[tuple[complex, ...]]:
        low, high = self._phases.values[[0, -1]]
        turn = np.angle(self.attenuator[self._sizes.around(np.array(size), 1)[0]])
        edges = np.linspace(low, high, int((high - low) / _WIDEST_SECTOR_RAD) + 2)
        return list(pairwise(np.exp(1j * (edges + turn))))

    @cached_property
    def _phases(self) -> SortedStates:
        return SortedStates(np.unwrap(np.angle(self.phase_shifter)))


@dataclass(frozen=True)
class PolarTap(TapKind):
    attenuator: Attenuator
    phase_shifter: PhaseShifter

    @property
    def controls(self) -> tuple[Control, ...]:
        return Control("attenuator", self.attenuator), Control("phase shifter", self.phase_shifter)

    @property
    def parked(self) -> Code:
        return self.attenuator.levels - 1, 0

    @property
    def nominal(self) -> PolarTable:
        table = AnalogPolarTable if self.phase_shifter.is_analog else PolarTable
        return table(self.attenuator.gains, self.phase_shifter.gains)

    def rounded(self, weight: complex) -> Code:
        """Round in dB and in phase, as the paper does."""
        lag_deg = -float(np.angle(weight, deg=True))
        return _attenuator_state(self.attenuator, abs(weight)), self.phase_shifter.state_at(lag_deg)

    def range_problem(self, weight: complex) -> str | None:
        return _attenuator_problem(self.attenuator, abs(weight))

    def safe_path(self, old: Code, new: Code) -> tuple[Code, Code]:
        quietest = max(old[0], new[0])
        return (quietest, old[1]), (quietest, new[1])

    def describe(self, code: Code) -> dict[str, float]:
        return {
            "attenuation_db": code[0] * self.attenuator.step_db,
            "phase_deg": code[1] * self.phase_shifter.step_deg,
        }
