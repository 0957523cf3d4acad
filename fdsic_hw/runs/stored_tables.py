"""How runs and calibrations keep the taps' tables."""

from collections.abc import Sequence

import numpy as np

from fdsic_common.arrays import Complex
from fdsic_drivers.taps import (
    AnalogPolarTable,
    AttenuatorTable,
    ModulatorTable,
    PolarTable,
    TapTable,
)

# Stored files hold these names, so they never change.
TABLE_NAMES: dict[type[TapTable], str] = {
    PolarTable: "polar",
    AnalogPolarTable: "analog polar",
    AttenuatorTable: "attenuator",
    ModulatorTable: "modulator",
}
TABLES = {name: table for table, name in TABLE_NAMES.items()}


def part_arrays(tables: Sequence[TapTable], stepped: bool) -> dict[str, Complex]:
    """Stack the tables as `attenuators` and `phase_shifters`, which version 1 had.

    Both are empty unless all taps have the same `stepped` parts.
    """
    columns = zip(*(table.gains for table in tables), strict=True) if stepped else ((), ())
    attenuators, phase_shifters = (np.array(column, complex, ndmin=2) for column in columns)
    return {"attenuators": attenuators, "phase_shifters": phase_shifters}
