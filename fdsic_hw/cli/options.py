"""Arguments and flags that mean the same in every command."""

from pathlib import Path
from typing import Annotated

import typer

BenchFile = Annotated[Path, typer.Argument(metavar="BENCH", help="The bench file.")]
OptionalBenchFile = Annotated[
    Path | None,
    typer.Argument(metavar="BENCH", help="The bench file. Default: a simulated bench."),
]
RunDir = Annotated[Path, typer.Argument(metavar="RUN_DIR", help="A run folder.")]
Seed = Annotated[
    int | None, typer.Option(min=0, metavar="N", help="Draws the simulated room and noise.")
]
OutDir = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="The folder to write into.")
]
RunsDir = Annotated[
    Path, typer.Option("--out", metavar="DIR", help="Where to make this run's own folder.")
]
CalibrationFile = Annotated[
    Path | None,
    typer.Option("--calibration", metavar="FILE", help="A file from `fdsic calibrate`."),
]
Param = Annotated[
    str | None,
    typer.Option(metavar="S21", help="The parameter to read. Default: S21, or a one-port's S11."),
]
