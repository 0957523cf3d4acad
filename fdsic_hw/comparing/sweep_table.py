"""A sweep's points as a table, and reading that back from its run folder."""

import csv
from collections.abc import Mapping
from typing import Any

from fdsic_common.errors import InputError
from fdsic_hw.comparing.sweep_result import PANELS, Sweep, SweepPoint
from fdsic_hw.runs.folder import Run
from fdsic_hw.theory.monte_carlo import Estimate

SWEEP_FILE = "sweep.csv"


def sweep_rows(sweep: Sweep) -> list[dict[str, Any]]:
    return [
        {
            "taps": len(point.taps),
            "phase_bits": point.phase_bits,
            "step_db": point.step_db,
            "theory_db": point.theory_db,
            "measured_db": point.measured.cancellation_db,
            "measured_low_db": point.measured.low_db,
            "measured_high_db": point.measured.high_db,
            "in_range": point.in_range,
            "taps_used": " ".join(map(str, point.taps)),
            "panel": panel,
            "theorem": point.theorem,
            "theory_low_db": point.theory_range_db[0],
            "theory_high_db": point.theory_range_db[1],
            "single_draw": point.single_draw,
            "noise_limited": point.noise_limited,
            "simulated": sweep.simulated,
        }
        for panel in PANELS
        for point in getattr(sweep, panel)
    ]


def read_sweep(run: Run) -> Sweep | None:
    """Return the points that a sweep's folder holds, or None if it has none.

    The table does not keep the count of captures, which is given as 0.
    """
    file = run.folder / SWEEP_FILE
    if not file.is_file():
        return None
    sweep = Sweep((), (), 0, run.folder, simulated=run.simulated, warnings=run.warnings)
    try:
        rows = _rows_of(file.read_text("utf-8-sig"))
        for row in rows:
            # The first release wrote no panel. Its rows start with the phase shifters.
            first_panel = row["step_db"] == rows[0]["step_db"]
            panel = row.get("panel", "by_phase_bits" if first_panel else "by_step")
            if panel not in PANELS:
                raise ValueError(f"{panel!r} is not a panel")
            sweep = sweep.with_point(panel, _point(row))
    except (OSError, KeyError, ValueError, csv.Error) as error:
        cause = f"the column {error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{file} is no longer as `fdsic sweep` wrote it: {cause}.") from error
    return sweep if sweep.points else None


def _rows_of(text: str) -> list[dict[str, str]]:
    """Read the table, also after a spreadsheet has saved it with semicolons and decimal commas."""
    lines = text.lower().splitlines()
    separator = max(",;\t", key="".join(lines[:1]).count)
    table = csv.reader(lines, delimiter=separator)
    cells = [[cell.strip().replace(",", ".") for cell in row] for row in table]
    return [dict(zip(cells[0], row, strict=False)) for row in cells[1:] if any(row)]


def _point(row: Mapping[str, str]) -> SweepPoint:
    def is_set(key: str) -> bool:
        return row.get(key) == "true"

    theory = row["theory_db"]
    return SweepPoint(
        tuple(map(int, row["taps_used"].split())),
        int(row["phase_bits"]),
        float(row["step_db"]),
        float(theory),
        Estimate(*(float(row[f"measured_{key}"]) for key in ("db", "low_db", "high_db"))),
        is_set("in_range"),
        (float(row.get("theory_low_db", theory)), float(row.get("theory_high_db", theory))),
        int(row.get("theorem", 1)),
        is_set("single_draw"),
        is_set("noise_limited"),
    )
