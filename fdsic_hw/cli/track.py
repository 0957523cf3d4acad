"""`fdsic track`: hold the null while the channel moves."""

import math
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from fdsic_hw.cli.options import (
    CalibrationFile,
    FromRun,
    Note,
    OptionalBenchFile,
    RunsDir,
    Seed,
    chosen_bench,
)
from fdsic_hw.cli.output import finish, progress, say

_ROWS = 6
_ROW_HEIGHTS_DB = (1, 2, 5, 10, 20, 50)
_WIDTH = 64  # with its labels, it fits 80 columns
_EIGHTHS = " ▁▂▃▄▅▆▇█"


def command(
    bench_file: OptionalBenchFile = None,
    calibration: CalibrationFile = None,
    from_run: FromRun = None,
    captures: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Stop after this many captures.")
    ] = None,
    duration_s: Annotated[
        float | None, typer.Option(min=0, metavar="S", help="Stop after this many seconds.")
    ] = None,
    interval_s: Annotated[
        float, typer.Option(min=0, max=3600, metavar="S", help="Pause between captures.")
    ] = 0.0,
    seed: Seed = None,
    out: RunsDir = Path("runs"),
    note: Note = None,
) -> None:
    """Tune or take up a run, then hold the null while the channel moves, until Ctrl-C."""
    from fdsic_hw.jobs.track import track

    bench = chosen_bench(bench_file, seed)
    chart = DepthChart()
    try:
        with progress("Tracking", below=chart) as report:
            result = track(
                bench,
                calibration=calibration,
                from_run=from_run,
                captures=captures,
                duration_s=duration_s,
                interval_s=interval_s,
                out=out,
                progress=report,
                note=note,
                on_reading=chart.depths_db.append,
            )
    finally:
        with suppress(OSError):  # after a hang-up there is no terminal
            if chart.depths_db:
                say(str(chart))
    finish(result)


class DepthChart:
    """Bars, one a capture, beside a scale that fits them."""

    def __init__(self) -> None:
        self.depths_db: deque[float] = deque(maxlen=_WIDTH)

    def __str__(self) -> str:
        if not self.depths_db:
            return ""
        row_db, top_db = _scale(self.depths_db)
        lines = []
        for row in range(_ROWS):
            floor_db = top_db - (row + 1) * row_db
            least = int(row == _ROWS - 1)  # no bar is empty
            eighths = (round(8 * (depth_db - floor_db) / row_db) for depth_db in self.depths_db)
            bars = "".join(_EIGHTHS[min(max(count, least), 8)] for count in eighths)
            lines.append(f"{floor_db + row_db / 2:6g} dB ┤{bars}".rstrip())
        return "\n".join([*lines, f"{'':10}└ the last {len(self.depths_db)} captures"])


def _scale(depths_db: Iterable[float]) -> tuple[int, float]:
    """Return the height of a row and the top of the chart. Each row's middle is a round number."""
    least_db, most_db = min(depths_db), max(depths_db)
    for row_db in _ROW_HEIGHTS_DB:
        top_db = (math.floor(most_db / row_db + 0.5) + 0.5) * row_db
        if top_db - _ROWS * row_db <= least_db:
            break
    return row_db, top_db
