"""The kinds of tap. The tuner, the buses and the report know no more of one than TapKind.

An attenuator and a phase shifter have the code (a, p). An attenuator alone has the code (a,), and
whatever phase its line gives. A vector modulator has (i, q), and nominally weight 0 at mid-scale.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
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
    """One integer of a tap's code, and the part that it sets. `name` is for people.

    Attributes:
        parked: The state in which the tap adds least.
        reference: The state in which the tap has the gain that the bench file states.
    """

    name: str
    part: Part
    parked: int = 0
    reference: int = 0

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

    @cached_property
    def parked(self) -> Code:
        return tuple(control.parked for control in self.controls)

    @cached_property
    def reference(self) -> Code:
        return tuple(control.reference for control in self.controls)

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
        faded, turned = list(old), list(new)
        for n, control in enumerate(self.controls):
            if isinstance(control.part, Attenuator | VectorModulator):
                is_quieter = abs(new[n] - control.parked) < abs(old[n] - control.parked)
                faded[n] = turned[n] = new[n] if is_quieter else old[n]
        return tuple(faded), tuple(turned)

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
        return (Control(self.name or "control", self.actuator, self.start, self.start),)

    def label(self, tap: int, position: int) -> str:
        return f"control {tap}" + f" ({self.name})" * bool(self.name)

    def describe(self, code: Code) -> dict[str, float]:
        return {"percent": 100 * code[0] / (self.actuator.levels - 1)}


@dataclass(frozen=True)
class AttenuatorTap(TapKind):
    attenuator: Attenuator

    @property
    def controls(self) -> tuple[Control, ...]:
        return (Control("attenuator", self.attenuator, parked=self.attenuator.levels - 1),)

    @property
    def nominal(self) -> AttenuatorTable:
        return AttenuatorTable(self.attenuator.gains)

    def rounded(self, weight: complex) -> Code:
        return (_nearest_state(self.attenuator, max(weight.real, 0))[0],)

    def range_problem(self, weight: complex) -> str | None:
        if weight.real < 0:
            return "needs the opposite sign"
        return _nearest_state(self.attenuator, weight.real)[1]

    def describe(self, code: Code) -> dict[str, float]:
        return {"attenuation_db": code[0] * self.attenuator.step_db}


def _nearest_state(attenuator: Attenuator, size: float) -> tuple[int, str | None]:
    """Return the state that is nominally nearest an amplitude in dB, and what it falls short by."""
    steps = round(-to_db(size**2) / attenuator.step_db)
    state = min(max(steps, 0), attenuator.levels - 1)
    short_db, lack = abs(steps - state) * attenuator.step_db, "gain" if steps < 0 else "attenuation"
    return state, f"needs {short_db:.1f} dB more {lack}" if short_db else None


@dataclass(frozen=True)
class PolarTap(TapKind):
    attenuator: Attenuator
    phase_shifter: PhaseShifter

    @property
    def controls(self) -> tuple[Control, ...]:
        return *AttenuatorTap(self.attenuator).controls, Control(
            "phase shifter", self.phase_shifter
        )

    @property
    def nominal(self) -> PolarTable:
        table = AnalogPolarTable if self.phase_shifter.is_analog else PolarTable
        return table(self.attenuator.gains, self.phase_shifter.gains)

    def rounded(self, weight: complex) -> Code:
        """Round in dB and in phase, as the paper does."""
        lag_deg = -float(np.angle(weight, deg=True))
        return _nearest_state(self.attenuator, abs(weight))[0], self.phase_shifter.state_at(lag_deg)

    def range_problem(self, weight: complex) -> str | None:
        return _nearest_state(self.attenuator, abs(weight))[1]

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
        part, null = self.modulator, self.modulator.null
        return Control("I", part, null, part.levels - 1), Control("Q", part, null, null)

    @property
    def nominal(self) -> ModulatorTable:
        return ModulatorTable(self.modulator.gains, 1j * self.modulator.gains)

    def describe(self, code: Code) -> dict[str, float]:
        i, q = self.modulator.gains[list(code)].real
        return {"i": float(i), "q": float(q)}
