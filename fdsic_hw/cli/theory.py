"""`fdsic theory`: the closed forms, at one point or over a sweep."""

import itertools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from fdsic_common.errors import InputError
from fdsic_common.units import Number, numbers
from fdsic_hw.cli.output import emit, progress, say, show_table

_MAX_POINTS = 10_000


def command(
    taps: Annotated[
        str | None,
        typer.Option(metavar="M", help="How many taps, a sample apart: 4, or 1,2,4, or 1-12."),
    ] = None,
    phase_bits: Annotated[
        str, typer.Option(metavar="B", help="The phase shifter's bits: 8, or 6,8,ideal.")
    ] = "ideal",
    step_db: Annotated[
        str, typer.Option(metavar="D", help="The attenuator's step: 0.25, or 0.1,0.5,ideal.")
    ] = "ideal",
    noise_db: Annotated[
        str,
        typer.Option(
            metavar="R",
            help="The noise in the channel estimate, over the channel. Left out, it is the "
            "paper's -50 dB, not none. For none, give 'ideal'.",
        ),
    ] = "-50",
    pa: Annotated[bool, typer.Option("--pa", help="Sound through the paper's PA.")] = False,
    delays_ns: Annotated[
        str | None,
        typer.Option(metavar="LIST", help="The taps' delays, such as 0,20,45. A sample is 32.55."),
    ] = None,
    subcarriers: Annotated[int, typer.Option(metavar="K", help="How many are used.")] = 64,
    fft_size: Annotated[
        int | None, typer.Option(metavar="N", help="More than K leaves guard bands. Default: K.")
    ] = None,
    modulation: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="With --pa: qpsk, 16qam or 64qam, the default."),
    ] = None,
    trials: Annotated[
        int | None,
        typer.Option(metavar="N", max=10**7, help="Check each point by N Monte Carlo trials."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For the CSV and plot. Default for a sweep: theory/."),
    ] = None,
) -> None:
    """Predict the cancellation from the paper's closed forms.

    The channel is the paper's, and a part that is left out is ideal. Several values make a sweep.
    """
    from fdsic_drivers.amplifier import PAPER_AMPLIFIER
    from fdsic_hw.theory.scenario import Scenario, simulate_all, tabulate

    noises_db = _settings("--noise-db", noise_db.lower().replace("-inf", "ideal"), float)
    grid: list[list[Any]] = [
        _boards(taps, delays_ns),
        _settings("--phase-bits", phase_bits, int),
        _settings("--step-db", step_db, float),
        [-math.inf if r is None else r for r in noises_db],
    ]
    if math.prod(map(len, grid)) > _MAX_POINTS:
        raise InputError(f"that sweep has more than {_MAX_POINTS} points. Give fewer values.")
    sounding = (
        PAPER_AMPLIFIER if pa else None,
        subcarriers,
        fft_size,
        (modulation or "64qam").lower(),
    )
    scenarios = [
        Scenario(board, bits, step, noise, *sounding)
        for board, bits, step, noise in itertools.product(*grid)
    ]
    if modulation and not pa:
        raise InputError("the modulation matters only through a PA. Add --pa, or leave it out.")
    with progress("Computing") as report:
        if trials:
            report(f"Simulating {trials:,} trials at each point")
        rows = tabulate(scenarios, {} if trials is None else simulate_all(scenarios, trials))
    columns = ["Taps", "Phase bits", "Step (dB)", "Noise (dB)", "PA", "Cancellation (dB)"]
    show_table(columns + ["Monte Carlo, 95 %"] * bool(trials), map(_cells, rows))
    is_sweep, files = len(rows) > 1, []
    if is_sweep or out:
        from fdsic_hw.theory.figures import plot_points, write_pictures

        figure = plot_points(rows, "Rounded Wiener weights")
        files = write_pictures([("theory", figure)], out or Path("theory"))
        files.insert(0, files.pop())  # the table leads
        say("Wrote {}, {} and {}.".format(*files))
    emit({"points": rows, "files": files} | ({} if is_sweep else rows[0]))


def _boards(taps: str | None, delays_ns: str | None) -> list[Any]:
    """Return what `Scenario.taps` takes for each board. A count takes that many of the delays."""
    if delays_ns is None:
        if taps is None:
            raise InputError("say how many taps there are with --taps, or give --delays-ns.")
        return numbers("--taps", taps, int)
    delays = tuple(numbers("--delays-ns", delays_ns, float))
    counts = [len(delays)] if taps is None else numbers("--taps", taps, int)
    if not all(1 <= count <= len(delays) for count in counts):
        raise InputError(f"--taps must be from 1 to the {len(delays)} that --delays-ns lists.")
    return [delays[:count] for count in counts]


def _settings(flag: str, text: str, kind: Callable[[str], Number]) -> list[Number | None]:
    """Read a list in which "ideal" stands for None."""
    values: list[Number | None] = []
    for word in text.split(","):
        values += [None] if word.strip().lower() == "ideal" else numbers(flag, word, kind)
    return values


def _cells(row: dict[str, Any]) -> list[str]:
    settings = [row[key] for key in ("taps", "phase_bits", "step_db", "noise_db")]
    cells = ["ideal" if value is None else f"{value:g}" for value in settings]
    cells += ["paper's" if row["pa"] else "linear", f"{row['cancellation_db']:.2f}"]
    if (run_db := row.get("simulated_db")) is not None:
        cells.append(f"{run_db:.2f} ± {row['simulated_high_db'] - run_db:.2f}")
    return cells
