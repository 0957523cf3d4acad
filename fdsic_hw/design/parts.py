"""The parts that a design may use: the catalogue's, or those that the user has."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fdsic_common.arrays import Complex
from fdsic_common.errors import InputError
from fdsic_drivers.parts import (
    ATTENUATORS,
    PHASE_SHIFTERS,
    Attenuator,
    PhaseShifter,
    modulator_from,
)
from fdsic_drivers.taps import ModulatorTap, PolarTable, PolarTap, TapKind, TapTable
from fdsic_hw.bench.board_table import NONE, PART_READERS
from fdsic_hw.bench.loading import load_bench
from fdsic_hw.bench.model import Bench
from fdsic_hw.files.part_tables import read_part_table

MODULATOR = "modulator"

_MODULATOR_NAME = re.compile(rf"{MODULATOR}(?:-(\d\d?))?")
_USUAL_DAC_BITS = 12
_NOUNS = {Attenuator: "attenuator", PhaseShifter: "phase shifter"}
_CATALOGUE: dict[str, Mapping[str, object]] = {
    "attenuator": ATTENUATORS,
    "phase_shifter": PHASE_SHIFTERS,
}


@dataclass(frozen=True, eq=False)
class Choice:
    """A part, and the names of it and of those with the same steps.

    Attributes:
        spec: What a bench file says for it.
        in_band: False if it is made for other frequencies.
        gains: Each state's, from the file or folder `table` if there is one, and else nominal.
    """

    part: Any
    names: tuple[str, ...]
    spec: Any
    in_band: bool
    table: Path | None
    gains: Complex

    @property
    def label(self) -> str:
        notes = ["measured"] * bool(self.table) + ["out of band"] * (not self.in_band)
        return f"{self.names[0]} ({', '.join([_resolution(self.part), *notes])})"


@dataclass(frozen=True)
class TapParts:
    """What each tap is built of, by the bench file's keys."""

    choices: Mapping[str, Choice]

    @property
    def label(self) -> str:
        return " and ".join(choice.label for choice in self.choices.values())

    @cached_property
    def kind(self) -> TapKind:
        parts = [choice.part for choice in self.choices.values()]
        return ModulatorTap(*parts) if "vector_modulator" in self.choices else PolarTap(*parts)

    @cached_property
    def table(self) -> TapTable:
        """The measured states where there are some, and else the nominal ones."""
        if isinstance(self.kind, PolarTap):
            return PolarTable(*(choice.gains for choice in self.choices.values()))
        return self.kind.nominal

    @property
    def step_error(self) -> float:
        """The rms rounding error, as a share of a weight that is half the largest."""
        reach = self.table.reach
        return float(np.hypot(reach.relative_error, reach.absolute_error / (reach.most / 2)))

    @property
    def out_of_band(self) -> tuple[bool, ...]:
        """Sorts parts that are made for the carrier first, and the phase matters most."""
        outside = [not choice.in_band for choice in self.choices.values()]
        return outside[-1], outside[0]


def usable_parts(
    center_hz: float, owned: Sequence[str | Bench], tables: Mapping[str, Path], columns: str | None
) -> list[TapParts]:
    """Return the distinct ways to build a tap. In-band and finer ones come first.

    Args:
        owned: Catalogue names, "modulator", "modulator-BITS" or benches. If they name an
            attenuator or a phase shifter alone, the catalogue gives the other.
        tables: Measured states of catalogue parts, by name, with these `columns`.
    """
    specs: dict[str, list[Any]] = {key: [] for key in PART_READERS}
    for entry in owned:
        for key, spec in _owned_specs(entry):
            specs[key].append(spec)
    if not owned or any(specs[key] for key in _CATALOGUE):
        specs |= {key: specs[key] or list(names) for key, names in _CATALOGUE.items()}
    parts: Any = [[(spec, PART_READERS[key](spec)) for spec in specs[key]] for key in PART_READERS]
    known = dict.fromkeys(part.name for _, part in parts[0] + parts[1] if part.name)
    for name in tables.keys() - known:
        choice = f"Those are {', '.join(known)}" if known else "It uses none from the catalogue"
        raise InputError(f"a table is given for {name!r}, a part that this design lacks. {choice}.")
    attenuators, shifters, modulators = (_choices(p, center_hz, tables, columns) for p in parts)
    found = [TapParts({"attenuator": a, "phase_shifter": p}) for a in attenuators for p in shifters]
    found += [TapParts({"vector_modulator": modulator}) for modulator in modulators]
    return sorted(found, key=lambda parts: (parts.out_of_band, parts.step_error))


def is_designable(bench: Bench) -> bool:
    """Whether a board has parts that can give a tap any phase."""
    return any(isinstance(kind, PolarTap | ModulatorTap) for kind in bench.layout.kinds)


def _owned_specs(entry: str | Bench) -> list[tuple[str, Any]]:
    """Return each part that the entry stands for, as a bench file's key and its value."""
    if isinstance(entry, Bench):
        given = ((key, getattr(entry.board, key)) for key in PART_READERS)
        return [
            (key, spec)
            for key, specs in given
            for spec in (specs if isinstance(specs, list | tuple) else [specs])
            if spec is not None and str(spec).strip().lower() != NONE
        ]
    name = entry.strip().lower()
    if match := _MODULATOR_NAME.fullmatch(name):
        spec = {"dac_bits": int(match[1] or _USUAL_DAC_BITS)}
        try:
            modulator_from(spec)
        except InputError as error:
            raise InputError(f"{name}: {error}.") from error
        return [("vector_modulator", spec)]
    if found := [(key, name) for key, names in _CATALOGUE.items() if name in names]:
        return found
    if not Path(entry).is_file():
        raise InputError(
            f"{entry!r} is neither a part nor a bench file. The parts are "
            f"{', '.join([*ATTENUATORS, *PHASE_SHIFTERS])}, {MODULATOR} and {MODULATOR}-BITS."
        )
    if not is_designable(bench := load_bench(entry)):
        raise InputError(
            f"{entry} has no phase shifter or vector modulator, and `design` places only taps "
            "that can take any phase."
        )
    return _owned_specs(bench)


def _choices(
    parts: list[tuple[Any, Any]], center_hz: float, tables: Mapping[str, Path], columns: str | None
) -> list[Choice]:
    alike: dict[tuple[bool, object, Path | None], list[tuple[Any, Any]]] = {}
    for spec, part in parts:
        in_band = part.band_hz is None or part.band_hz[0] <= center_hz <= part.band_hz[1]
        steps = part.levels, _resolution(part)
        alike.setdefault((in_band, steps, tables.get(part.name)), []).append((spec, part))
    choices = []
    for (in_band, _, path), group in alike.items():
        spec, part = group[0]
        gains = (read_part_table(path, part, center_hz, columns) if path else part).gains
        names = tuple(dict.fromkeys(p.name or _NOUNS.get(type(p), MODULATOR) for _, p in group))
        choices.append(Choice(part, names, spec, in_band, path, gains))
    return choices


def _resolution(part: Any) -> str:
    bits = (part.levels - 1).bit_length()
    if part.is_analog:
        return f"{bits}-bit DAC"
    return f"{part.step_db:g} dB" if isinstance(part, Attenuator) else f"{bits} bits"
