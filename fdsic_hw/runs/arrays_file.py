"""A run's arrays: its spectra, and each tap's table as it was learnt."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path

from fdsic_common.arrays import Complex, Real
from fdsic_drivers.taps import PolarTable, TapTable
from fdsic_hw.files.storage import read_archive, write_archive, write_atomically
from fdsic_hw.runs.stored_tables import TABLE_NAMES, TABLES

FORMAT = "fdsic run arrays"
VERSION = 2


@dataclass(frozen=True, repr=False)
class Spectra:
    """What a tune measured, from PA output to RX input if the taps are nominal on average.

    Attributes:
        freq_hz: Offsets from the carrier.
        bare: The channel with no tap contributing, or with a `controls` board at its start codes.
        residual: The last measurement, at the final codes.
        noise: The variance of each of its values.
        bare_noise: The same for the measurement of the parked board.
        tap_responses: What each tap takes away at weight 1: (n_freq, taps), zero if dead.
        attenuators: Each state's gain as learnt, relative to state 0: (taps, levels). It is
            empty unless all taps have the same stepped parts. `Run.tables` serves any board.
        phase_shifters: The same. Under `wiener` and `iterative` little of either is measured.
    """

    freq_hz: Real
    bare: Complex
    residual: Complex
    noise: Real
    bare_noise: Real
    tap_responses: Complex
    attenuators: Complex
    phase_shifters: Complex

    def __repr__(self) -> str:
        names = ", ".join(field.name for field in fields(self))
        return f"<Spectra at {self.freq_hz.size} frequencies: {names}>"


def write_arrays(
    path: Path, steps: Mapping[str, Complex], spectra: Spectra | None, tables: Sequence[TapTable]
) -> None:
    """Write the file. Each table's arrays are named as `tap0_attenuator` is."""
    arrays = dict(steps) | (vars(spectra) if spectra else {})
    kinds = [TABLE_NAMES[type(table)] for table in tables]
    for tap, (table, kind) in enumerate(zip(tables, kinds, strict=True)):
        arrays |= {key: getattr(table, name) for key, name in _keys(tap, kind).items()}
    write_archive(path, FORMAT, VERSION, {"tables": kinds}, arrays, write_atomically)


def read_arrays(path: Path) -> tuple[Spectra, tuple[TapTable, ...]]:
    header, arrays = read_archive(path, FORMAT, VERSION)
    spectra = Spectra(**{field.name: arrays[field.name] for field in fields(Spectra)})
    if header["version"] == 1:  # which knew only step attenuators and stepped shifters
        return spectra, tuple(map(PolarTable, spectra.attenuators, spectra.phase_shifters))
    return spectra, tuple(
        TABLES[kind](*(arrays[key] for key in _keys(tap, kind)))
        for tap, kind in enumerate(header["tables"])
    )


def _keys(tap: int, kind: str) -> dict[str, str]:
    return {f"tap{tap}_{field.name}": field.name for field in fields(TABLES[kind])}
