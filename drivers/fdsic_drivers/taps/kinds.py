"""The kinds of tap. The tuner, the buses and the report know no more of one than TapKind.

An attenuator and a phase shifter have the code (a, p). An attenuator alone has the code (a,), and
whatever phase its line gives. A vector modulator has (i, q), and nominally weight 0 at mid-scale.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from fdsic_common.arrays import to_db
from fdsic_common.errors import InputError
from fdsic_drivers.interfaces import Code
from fdsic_drivers.parts import Actuator, Attenuator, Part, PhaseShifter, VectorModulator
from fdsic_drivers.taps.tables import (
    AnalogPolarTable,
    AttenuatorTable,
    ModulatorTable,
    PolarTable,
    TapTable,
)


@dataclass(frozen=True)
class Control:
    """One integer of a tap's code, and the part that it sets. `name` is for people."""

    name: str
    part: Part

    @property
    def levels(self) -> int:
        return self.part.levels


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
