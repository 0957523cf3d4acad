"""What every kind of tap offers. The tuner, the buses and the report know no more of one."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple

import numpy as np

from fdsic_common.arrays import Complex, Integers, Real
from fdsic_common.errors import InputError
from fdsic_drivers.interfaces import Code, Codes
from fdsic_drivers.parts import Actuator, Part

_CHORDS = 32  # that a law is measured by: long enough for single states' errors not to matter


@dataclass(frozen=True)
class Control:
    """One integer of a tap's code, and the part that it sets. `name` is for people."""

    name: str
    part: Part

    @property
    def levels(self) -> int:
        return self.part.levels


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

    @property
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


def weights_at(codes: Codes, tables: Sequence[TapTable]) -> Complex:
    """Return each tap's weight at its code, shape (taps,)."""
    return np.array([table.weight(*code) for table, code in zip(tables, codes, strict=True)])


class TapKind(ABC):
    """How a tap is built."""

    noun: ClassVar[str] = "tap"
    """What messages call one."""

    peak_weight: ClassVar[float] = 1.0
    """The largest nominal weight of any code, for the power budget."""

    @property
    @abstractmethod
    def controls(self) -> tuple[Control, ...]: ...

    @property
    @abstractmethod
    def parked(self) -> Code:
        """The code at which the tap adds least."""

    @property
    def reference(self) -> Code:
        """The code at which the tap has the gain that the bench file states."""
        return (0,) * len(self.controls)

    @property
    def nominal(self) -> TapTable:
        """The data sheets' table."""
        raise InputError("a `controls` board has no model of its weights.")

    def label(self, tap: int, position: int) -> str:
        """Return what messages call a control, such as "tap 2's attenuator"."""
        return f"tap {tap}'s {self.controls[position].name}"

    def rounded(self, weight: complex) -> Code:
        """Round a weight to the data sheets' grid. One out of range takes the nearest end."""
        return self.nominal.nearest(weight)

    def range_problem(self, weight: complex) -> str | None:
        """Say why the tap cannot reach a weight, if it cannot."""
        excess_db = 20 * np.log10(max(abs(weight), 1.0))
        return f"needs {excess_db:.1f} dB more gain" if excess_db else None

    def safe_path(self, old: Code, new: Code) -> tuple[Code, Code]:
        """Return two codes to pass through, in turn, on the way from one to another.

        On each leg the controls may change in any order. The weight does not grow on the first
        two legs, and on the last it does not pass the new code's.
        """
        return old, new

    @abstractmethod
    def describe(self, code: Code) -> dict[str, Any]:
        """Return the nominal setting of a code, by names with units."""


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
        return np.asarray(self._order[(first[..., None] + np.arange(count)) % size])


def _length(curve: Complex, stride: int) -> float:
    return float(np.abs(np.diff(np.append(curve[::stride], curve[-1]))).sum())


@dataclass(frozen=True)
class FreeControl(TapKind):
    """`start` is where tuning starts, and the parked state. `name` is the user's, and may be ""."""

    noun: ClassVar[str] = "control"

    actuator: Actuator
    start: int
    name: str = ""

    @property
    def controls(self) -> tuple[Control, ...]:
        return (Control(self.name or "control", self.actuator),)

    @property
    def parked(self) -> Code:
        return (self.start,)

    @property
    def reference(self) -> Code:
        return self.parked

    def label(self, tap: int, position: int) -> str:
        return f"control {tap}" + f" ({self.name})" * bool(self.name)

    def describe(self, code: Code) -> dict[str, float]:
        return {"percent": 100 * code[0] / (self.actuator.levels - 1)}
