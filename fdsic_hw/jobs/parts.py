"""Importing a part's measured states: a table for a bench file, and a plot of its errors."""

from dataclasses import dataclass
from pathlib import Path

from fdsic_common.errors import InputError
from fdsic_common.units import hertz_text
from fdsic_drivers.parts import ATTENUATORS, PHASE_SHIFTERS, Attenuator
from fdsic_drivers.parts.descriptions import plain_name
from fdsic_hw.comparing.figures import errors_figure
from fdsic_hw.files.part_states import SteppedPart
from fdsic_hw.files.part_tables import (
    PartTable,
    read_attenuator_table,
    read_phase_shifter_table,
    save_table,
)
from fdsic_hw.files.text import PathLike
from fdsic_hw.plot.style import save_pictures


@dataclass(frozen=True)
class ImportedPart:
    """A part's gain in every state, and its table and plot as written."""

    title: str
    table: PartTable
    table_path: Path
    plot_path: Path


def import_part(
    source: PathLike,
    part: SteppedPart | str | None = None,
    *,
    center_hz: float | None = None,
    columns: str | None = None,
    out: PathLike = "part-tables",
) -> ImportedPart:
    """Read a folder of sweeps or a CSV table, and write a table of every state and a plot.

    Args:
        part: The part, or its name. The default is the known part that the path names.
        center_hz: Where to read sweeps.
        columns: Names in place of a table's header, such as "state,loss_db,lag_deg".
    """
    source, out = Path(source), Path(out)
    if part is None or isinstance(part, str):
        part = _known_part(source, part)
    if isinstance(part, Attenuator):
        table = read_attenuator_table(source, part, center_hz, columns)
    else:
        table = read_phase_shifter_table(source, part, center_hz, columns)
    name = source.resolve().name.removesuffix(".csv")
    title = f"{name} at {hertz_text(table.freq_hz)}" if table.freq_hz else name
    stem = f"{name}-{center_hz / 1e6:g}MHz" if center_hz else name
    table_path = save_table(table, out / f"{stem}-table.csv")
    figure = errors_figure(table, title)
    plot_path = save_pictures(figure, out / f"{stem}-errors.png", with_data=True)[0]
    return ImportedPart(title, table, table_path, plot_path)


def _known_part(source: Path, name: str | None) -> SteppedPart:
    known: dict[str, SteppedPart] = {**ATTENUATORS, **PHASE_SHIFTERS}
    for text in [name] if name else reversed(source.absolute().parts[-2:]):
        found = [part for key, part in known.items() if plain_name(key) in plain_name(text)]
        if len(found) == 1:
            return found[0]
    problem = f"{name!r} is not a known part" if name else f"{source} does not name its part"
    raise InputError(
        f"{problem}. Give --part with a name that `fdsic parts` lists, or --step-db and "
        "--range-db, or --phase-bits."
    )
