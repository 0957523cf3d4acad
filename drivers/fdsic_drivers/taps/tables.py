"""A tap's complex weight at every code, and how a search looks codes up in that table."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import pairwise
from typing import ClassVar, NamedTuple

import numpy as np

from fdsic_common.arrays import Complex, Integers, Real
from fdsic_drivers.interfaces import Code, Codes

_CHORDS = 32  # that a law is measured by: long enough for single states' errors not to matter
_FINE_STEP = 0.01  # in nepers or radians: the size of a tap's mismatch
_WIDEST_SECTOR_RAD = 2.8  # safely under half a turn
_STRAIGHT_RAD = 0.5  # a turn that still passes for a straight move
_NEWTON_STEPS = 3  # each leaves the law's curvature times the last error: under one code


class Tangent(NamedTuple):
    """One way in which a weight can move: along a unit direction, by `low` to `high`."""

    direction: complex
    low: float
    high: float


class WeightRange(NamedTuple):
    """The weights that a tap can take, as far as a search needs to know.

    Attributes:
        least, most: The range of their size.
        relative_error, absolute_error: The rms rounding error, as a share of the weight and as
            a weight. A logarithmic grid has the first, and a Cartesian grid the second.
        is_fine: Whether a control's steps are far smaller than the tap's errors, as a DAC's are.
    """

    least: float
    most: float
    relative_error: float
    absolute_error: float = 0.0
    is_fine: bool = False


@dataclass(frozen=True, eq=False)
class TapTable(ABC):
    """A tap's complex weight at every code. A subclass's fields are one array for each control."""

    is_additive: ClassVar[bool] = False
    """Whether the controls' gains add up to the weight. Otherwise they multiply."""

    is_real: ClassVar[bool] = False
    """Whether the tap can change only its weight's size, and not its phase."""

    @cached_property
    def gains(self) -> tuple[Complex, ...]:
        """Each control's gain in each of its states."""
        return tuple(getattr(self, field.name) for field in fields(self))

    def weight(self, *code: Integers | int) -> Complex:
        """Return the weight of a code. Its integers may be arrays that broadcast."""
        weight, *others = (gains[state] for gains, state in zip(self.gains, code, strict=True))
        for gain in others:
            weight = weight + gain if self.is_additive else weight * gain
        return np.asarray(weight)

    def relative_to(self, code: Code) -> "TapTable":
        """Return the same table, scaled so that this code has weight 1."""
        if self.is_additive:
            return type(self)(*(gains / self.weight(*code) for gains in self.gains))
        return type(self)(*(gains / gains[n] for gains, n in zip(self.gains, code, strict=True)))

    def nearest(self, weight: complex) -> Code:
        """Return the code whose weight is nearest this one."""
        code = self.near(np.array([weight]), 5)
        best = np.abs(self.weight(*code) - weight).argmin()
        return tuple(int(states[0, best]) for states in code)

    @property
    def reaches_every_phase(self) -> bool:
        return not self.is_real

    def sectors(self, size: float) -> list[tuple[complex, ...]]:
        """Split the phases that weights of about this size can have into convex sectors.

        Each is given by its edges, anticlockwise, as unit directions. A real tap has one edge.
        Only a table that does not reach every phase has any.
        """
        return []

    def slack(self, code: Code) -> list[Tangent]:
        """Return how each control can move the weight: along its law, as far as its two ends."""
        found = []
        for index, gains in enumerate(self.gains):
            curve = self.weight(*code[:index], np.arange(gains.size), *code[index + 1 :])
            state, stride = code[index], max(gains.size // _CHORDS, 1)
            tangent = curve[min(state + stride, gains.size - 1)] - curve[max(state - stride, 0)]
            back, on = (_length(curve[state::way], stride) for way in (-1, 1))
            found.append(Tangent(np.exp(1j * np.angle(tangent)), -back, on))
        return found

    @property
    @abstractmethod
    def reach(self) -> WeightRange: ...

    @abstractmethod
    def near(self, targets: Complex, side: int) -> tuple[Integers, ...]:
        """Return about side^2 codes around each target: (n_target, n_code) for each control."""

    @cached_property
    def _sizes(self) -> "SortedStates":
        """The first control's states by their gain, where that is an attenuator."""
        return SortedStates(np.abs(self.gains[0]))


def weights_at(codes: Codes, tables: Sequence[TapTable]) -> Complex:
    """Return each tap's weight at its code, shape (taps,)."""
    return np.array([table.weight(*code) for table, code in zip(tables, codes, strict=True)])


class SortedStates:
    """Looks a control's states up by a real value that they have, in whatever order."""

    def __init__(self, values: Real) -> None:
        self._order = np.argsort(values)
        self.values = values[self._order]

    def around(self, wanted: Real, count: int, wrap: bool = False) -> Integers:
        """Return `count` states about each wanted value, shape (..., count)."""
        size = self.values.size
        count = min(count, size)
        first = np.searchsorted(self.values, wanted) - count // 2
        if not wrap:
            first = np.minimum(np.maximum(first, 0), size - count)
        return self._order.take(first[..., None] + np.arange(count), mode="wrap")


def _length(curve: Complex, stride: int) -> float:
    return float(np.abs(np.diff(np.append(curve[::stride], curve[-1]))).sum())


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
