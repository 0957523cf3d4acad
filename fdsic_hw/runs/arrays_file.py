"""A run's arrays: its spectra, and each tap's table as it was learnt."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from fdsic_common.arrays import Complex, Real
from fdsic_drivers.taps import (
    AnalogPolarTable,
    AttenuatorTable,
    ModulatorTable,
    PolarTable,
    TapTable,
)
from fdsic_hw.files.storage import read_archive, write_archive, write_atomically

FORMAT = "fdsic run arrays"
VERSION = 2
# Stored files hold these names, so they never change.
TABLE_NAMES: dict[type[TapTable], str] = {
    PolarTable: "polar",
    AnalogPolarTable: "analog polar",
    AttenuatorTable: "attenuator",
    ModulatorTable: "modulator",
}
TABLES = {name: table for table, name in TABLE_NAMES.items()}
_RESPONSES = ("freq_hz", "bare", "residual", "noise", "bare_noise", "tap_responses")


@dataclass(frozen=True, repr=False)
class Spectra:
    """What a run measured, from PA output to RX input if the taps are nominal on average.

    Attributes:
        freq_hz: Offsets from the carrier.
        bare: The response of the result's reference.
        residual: The last measurement, at the final codes.
        noise: The variance of each of its values.
        bare_noise: The same for the measurement of the parked board.
        tap_responses: What each tap takes away at weight 1: (n_freq, taps), zero if dead.
            It has no columns where there is no model of the taps.
        tables: Each tap's weight at every code, as learnt. A tap takes
            `tap_responses[:, tap] * tables[tap].weight(*code)` from the channel.
    """

    freq_hz: Real
    bare: Complex
    residual: Complex
    noise: Real
    bare_noise: Real
    tap_responses: Complex
    tables: tuple[TapTable, ...] = ()

    @property
    def attenuators(self) -> Complex:
        return part_arrays(self.tables)["attenuators"]

    @property
    def phase_shifters(self) -> Complex:
        return part_arrays(self.tables)["phase_shifters"]

    def __repr__(self) -> str:
        return f"<Spectra at {self.freq_hz.size} frequencies: {', '.join(vars(self))}>"


def part_arrays(tables: Sequence[TapTable]) -> dict[str, Complex]:
    """Stack the tables as `attenuators` and `phase_shifters`: (taps, levels).

    Both are empty unless all taps have the same stepped parts.
    """
    kinds = {(type(table), *map(len, table.gains)) for table in tables}
    stepped = len(kinds) == 1 and type(tables[0]) is PolarTable
    columns = zip(*(table.gains for table in tables), strict=True) if stepped else ((), ())
    attenuators, phase_shifters = (np.array(column, complex, ndmin=2) for column in columns)
    return {"attenuators": attenuators, "phase_shifters": phase_shifters}


def write_arrays(path: Path, steps: Mapping[str, Complex], spectra: Spectra | None) -> None:
    """Write the file. Each table's arrays are named as `tap0_attenuator` is."""
    arrays, kinds = dict(steps), []
    if spectra:
        arrays |= {key: getattr(spectra, key) for key in _RESPONSES} | part_arrays(spectra.tables)
        for tap, table in enumerate(spectra.tables):
            kinds.append(TABLE_NAMES[type(table)])
            arrays |= {key: getattr(table, name) for key, name in _keys(tap, kinds[-1]).items()}
    write_archive(path, FORMAT, VERSION, {"tables": kinds}, arrays, write_atomically)


def read_arrays(path: Path) -> Spectra | None:
    header, arrays = read_archive(path, FORMAT, VERSION)
    if "bare" not in arrays:
        return None
    tables: list[TapTable]
    if header["version"] == 1:  # which knew only step attenuators and stepped shifters
        tables = [*map(PolarTable, arrays["attenuators"], arrays["phase_shifters"])]
    else:
        kinds = enumerate(header["tables"])
        tables = [TABLES[kind](*(arrays[key] for key in _keys(tap, kind))) for tap, kind in kinds]
    return Spectra(**{key: arrays[key] for key in _RESPONSES}, tables=tuple(tables))


def _keys(tap: int, kind: str) -> dict[str, str]:
    return {f"tap{tap}_{field.name}": field.name for field in fields(TABLES[kind])}
