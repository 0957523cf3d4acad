"""Arguments and flags that mean the same in every command, and the bench that they choose."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fdsic_common.errors import InputError
from fdsic_hw.cli.output import say, verdict

if TYPE_CHECKING:
    from fdsic_hw.bench.model import Bench

USUAL_FILE = Path("bench.toml")


def decibels(text: str) -> float:
    """Read a flag's value, with or without its unit."""
    try:
        return float(text.lower().replace("−", "-").strip().removesuffix("db"))
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a number of dB, such as 50.") from None


TuningMethod = Annotated[
    str,
    typer.Option(
        "--method",
        metavar="NAME",
        parser=lambda text: text if ":" in text else text.lower(),
        help="How to find the codes: search, wiener, iterative, or your own module:function.",
    ),
]
BenchFile = Annotated[Path, typer.Argument(metavar="BENCH", help="The bench file.")]
OptionalBenchFile = Annotated[
    Path | None,
    typer.Argument(metavar="BENCH", help="The bench file. Default: a simulated bench."),
]
RunDir = Annotated[
    Path,
    typer.Argument(metavar="RUN_DIR", help="A run folder, or a folder of runs for its newest."),
]
Seed = Annotated[
    int | None, typer.Option(min=0, metavar="N", help="Draws the simulated room and noise.")
]
OutDir = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write into.")]
RunsDir = Annotated[
    Path, typer.Option("--out", metavar="DIR", help="Where to make this run's own folder.")
]
CalibrationFile = Annotated[
    Path | None,
    typer.Option(
        "--calibration", metavar="FILE", help="A file from `fdsic calibrate`, or a run folder."
    ),
]
Note = Annotated[
    str | None,
    typer.Option(metavar="TEXT", help="A line to keep with the run: what is on the bench."),
]
Param = Annotated[
    str | None,
    typer.Option(metavar="S21", help="The parameter to read. Default: S21, or a one-port's S11."),
]
Columns = Annotated[
    str | None,
    typer.Option(
        metavar="NAMES",
        help="Names and units in place of a table's header, such as freq_mhz,-,s21_db,s21_deg.",
    ),
]
Variable = Annotated[
    str | None, typer.Option(metavar="V", help="Its name in a file that holds several signals.")
]
CodesText = Annotated[
    str | None,
    typer.Option(
        "--codes",
        metavar='"A,P ..."',
        help='Each tap\'s code, such as "50,64 12,200"; or one number for each control.',
    ),
]
AttenuationDb = Annotated[
    str | None,
    typer.Option(
        "--attenuation-db", metavar="X,...", help="One for all taps, or one each; the nearest step."
    ),
]
PhaseDeg = Annotated[
    str | None,
    typer.Option("--phase-deg", metavar="X,...", help="The lag that goes with it. Default: 0."),
]
FromRun = Annotated[
    Path | None,
    typer.Option("--from-run", metavar="RUN_DIR", help="The codes that a run ended with."),
]
RecordingColumns = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAMES",
        help="Names in place of a table's header, such as i=2,q=3. Give it twice if they differ.",
    ),
]
RawFormat = Annotated[
    str | None,
    typer.Option(metavar="TYPE", help="Of raw samples: cf32 (default), cf64, sc16, sc8 or cu8."),
]


def chosen_bench(
    bench_file: Path | None,
    seed: int | None = None,
    announce: Callable[[str], None] = say,
    needs_addresses: bool = True,
) -> "Bench":
    """Load the bench that the command line asks for. Call this before printing anything.

    A command whose module imports this gets the flags --simulate and --strict, and the keys
    `simulated` and `warnings` in its JSON.
    """
    from fdsic_hw.bench.loading import check_options, load_bench, load_offline

    current = verdict.get()
    bench = load_offline(bench_file, sim={} if seed is None else {"seed": seed})
    if current.simulate:
        bench = load_bench(bench, simulate=True)
    check_options(bench, needs_addresses)
    current.simulated = bench.simulated
    if bench_file is None:
        hint = f" To use {USUAL_FILE} here, name it." * USUAL_FILE.is_file()
        announce(f"Simulated: no bench file was given, so this runs on the simulator.{hint}")
    elif bench.simulated:
        announce(f"Simulated: {bench_file} runs on the simulator, and no device is opened.")
    elif seed is not None:
        raise InputError("a real bench has no seed. Leave out --seed, or add --simulate.")
    return bench
