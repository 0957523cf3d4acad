"""`fdsic parts`: list the known parts, or import one's measured states."""

from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fdsic_common.errors import InputError
from fdsic_common.units import HERTZ, hertz_text, quantity
from fdsic_hw.cli.options import Columns
from fdsic_hw.cli.output import emit, progress, say, show_table

if TYPE_CHECKING:
    from fdsic_hw.files.part_states import SteppedPart
    from fdsic_hw.files.part_tables import PartTable

_MOST_LISTED = 16


def command(
    source: Annotated[
        Path | None,
        typer.Argument(
            metavar="FOLDER_OR_CSV", help="Touchstone files, one a state, or a CSV table."
        ),
    ] = None,
    part: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="A known part. Default: the one named in the path."),
    ] = None,
    step_db: Annotated[
        float | None, typer.Option(metavar="D", help="Another attenuator: its step.")
    ] = None,
    range_db: Annotated[
        float | None, typer.Option(metavar="R", help="Another attenuator: its most attenuation.")
    ] = None,
    phase_bits: Annotated[
        int | None, typer.Option(metavar="B", help="Another phase shifter: its bits.")
    ] = None,
    center_hz: Annotated[
        str | None, typer.Option(metavar="F", help="Where to read sweeps: 2.45e9, or 2.45GHz.")
    ] = None,
    columns: Columns = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The folder to write into. Default: part-tables."),
    ] = None,
) -> None:
    """List the known parts, or import a part's measured states and show its errors.

    An import writes a plot, and a CSV table for a bench file's attenuator_table or
    phase_shifter_table.
    """
    if source is None:
        flags = (part, step_db, range_db, phase_bits, center_hz, columns, out)
        if any(flag is not None for flag in flags):
            raise InputError("those flags are for an import. Name the folder or CSV table too.")
        _list_parts()
        return
    from fdsic_hw.comparing.figures import errors_figure
    from fdsic_hw.files.part_tables import read_part_table, save_table
    from fdsic_hw.plot.style import save_pictures

    at_hz = None if center_hz is None else _carrier_hz(center_hz)
    chosen = _described_part(part, step_db, range_db, phase_bits) or _known_part(source, part)
    with progress("Reading the states"):
        table = read_part_table(source, chosen, at_hz, columns)
    name, out = source.resolve().name.removesuffix(".csv"), out or Path("part-tables")
    title = f"{name} at {hertz_text(table.freq_hz)}" if table.freq_hz else name
    stem = f"{name}-{at_hz / 1e6:g}MHz" if at_hz else name
    table_path = save_table(table, out / f"{stem}-table.csv")
    plot, *_ = save_pictures(errors_figure(table, title), out / f"{stem}-errors.png", True)
    result = _show_errors(table, title)
    say(f"Wrote {table_path} and {plot}.")
    emit({**result, "table": table_path, "plot": plot})


def _known_part(source: Path, name: str | None) -> "SteppedPart":
    """Return the part of that name, or else the one that the path names."""
    from fdsic_drivers.parts import ATTENUATORS, PHASE_SHIFTERS
    from fdsic_drivers.parts.descriptions import plain_name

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


def _carrier_hz(text: str) -> float:
    with suppress(ValueError):
        if 1e4 <= (center_hz := float(quantity(text, HERTZ, "2.45GHz"))) <= 1e12:
            return center_hz
    raise InputError(f"--center-hz is {text!r}. Give hertz, such as 2.45e9 or 2.45GHz.")


def _list_parts() -> None:
    from fdsic_drivers.parts import ATTENUATORS, CAPACITORS, PHASE_SHIFTERS
    from fdsic_drivers.parts.catalogue import DAC_FACTS
    from fdsic_hw.files.part_states import step_of

    listed: dict[str, Any] = {}
    for kind, parts in (("attenuators", ATTENUATORS), ("phase_shifters", PHASE_SHIFTERS)):
        rows, listed[kind] = [], {}
        for name, part in parts.items():
            step, unit = step_of(part)
            band = " to ".join(map(hertz_text, part.band_hz or ()))
            rows.append(
                [name, part.levels, f"{step:g}", f"{step * (part.levels - 1):g}", band or "-"]
            )
            facts = {"states": part.levels, f"step_{unit.lower()}": step, "band_hz": part.band_hz}
            listed[kind][name] = facts
        columns = ["Part", "States", f"Step, {unit}", f"Most, {unit}", "Band"]
        show_table(columns, rows, kind.replace("_", " ").capitalize())
    listed |= {"capacitors": list(CAPACITORS), "dacs": list(DAC_FACTS)}
    states = ", ".join(f"{name} ({part.levels} states)" for name, part in CAPACITORS.items())
    say(f"Tunable capacitors: {states}.")
    say(f"DACs, for analog parts: {', '.join(DAC_FACTS)}.")
    say("Import a measured part with `fdsic parts FOLDER_OR_CSV --part NAME --center-hz F`.")
    emit(listed)


def _described_part(
    name: str | None, step_db: float | None, range_db: float | None, bits: int | None
) -> "SteppedPart | None":
    from fdsic_drivers.parts import attenuator_from, phase_shifter_from

    described = (step_db, range_db) != (None, None)
    if (name is not None) + described + (bits is not None) > 1:
        raise InputError("give just one of --part, --step-db with --range-db, and --phase-bits.")
    if described:
        if step_db is None or range_db is None:
            raise InputError("--step-db and --range-db go together. Give both.")
        return attenuator_from({"step_db": step_db, "range_db": range_db})
    return None if bits is None else phase_shifter_from({"bits": bits})


def _show_errors(table: "PartTable", title: str) -> dict[str, Any]:
    from fdsic_hw.files.part_states import step_of
    from fdsic_hw.files.part_tables import nominal_errors, per_bit_errors

    say(f"{title}: {table.measured.size} of {table.part.levels} states measured.")
    if table.filled:
        say(f"Filled from the per-bit model: states {_runs(table.filled)}.")
    if table.ignored:
        say(f"Not states, and left out: {', '.join(table.ignored)}.")
    if table.leads:
        say("The phase rises with the state, where a nominal part's falls. It is used as measured.")
    states, per_bit = per_bit_errors(table)
    summaries = {"nominal": nominal_errors(table).summary()}
    for key, absent in (("rms_db", "gain"), ("rms_deg", "phase")):
        if summaries["nominal"][key] == 0:
            say(f"The {absent} is exactly nominal, as it is when a table has no column for it.")
    if states:
        summaries["per_bit"] = per_bit.summary()
    against = {"nominal": "the data sheet", "per_bit": "their single bits"}
    rows: list[list[object]] = [
        [against[key], *(f"{e:.2f}" for e in errors.values())] for key, errors in summaries.items()
    ]
    columns = [f"{kind} {unit}" for kind in ("rms", "worst") for unit in ("dB", "deg", "%")]
    show_table(["Measured states against", *columns], rows)
    if 0 < len(states) <= _MOST_LISTED:
        step, unit = step_of(table.part)
        each = zip(states, per_bit.gain_db, per_bit.phase_deg, 100 * per_bit.relative, strict=True)
        rows = [
            [s, f"{s * step:g}", f"{db:+.3f}", f"{deg:+.2f}", f"{share:.2f}"]
            for s, db, deg, share in each
        ]
        show_table(
            ["State", f"Setting, {unit}", "dB", "deg", "%"], rows, "Against their single bits"
        )
    return {
        "measured": table.measured,
        "filled": table.filled,
        "ignored": table.ignored,
        "leads": table.leads,
        "errors": {"per_bit": None, **summaries},
    }


def _runs(states: tuple[int, ...]) -> str:
    """Return '3, 5-7' for 3, 5, 6, 7."""
    groups = groupby(enumerate(states), lambda entry: entry[1] - entry[0])
    runs = [[state for _, state in group] for _, group in groups]
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
