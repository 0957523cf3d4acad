"""The kinds of tap: what a tap's code is made of, and what weight the code nominally gives."""

from fdsic_drivers.taps.kind import Control, FreeControl, TapKind, TapTable, weights_at
from fdsic_drivers.taps.modulator import ModulatorTable, ModulatorTap
from fdsic_drivers.taps.polar import (
    AnalogPolarTable,
    AttenuatorTable,
    AttenuatorTap,
    PolarTable,
    PolarTap,
)

__all__ = [
    "AnalogPolarTable",
    "AttenuatorTable",
    "AttenuatorTap",
    "Control",
    "FreeControl",
    "ModulatorTable",
    "ModulatorTap",
    "PolarTable",
    "PolarTap",
    "TapKind",
    "TapTable",
    "weights_at",
]
