"""The commands of the studies: the closed forms, the paper's figures and a floor's throughput."""

import itertools
import math
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fdsic_common.errors import InputError
from fdsic_common.units import Number, numbers
from fdsic_hw.cli.options import OutDir
from fdsic_hw.cli.output import emit, progress, say, show_table

if TYPE_CHECKING:
    from fdsic_hw.network.study import NetworkStudy, Operation

_MAX_POINTS = 10_000


def theory(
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
    from fdsic_hw.theory.scenario import Scenario, simulate_all, table_row

    noises_db = _settings("--noise-db", noise_db.lower().replace("-inf", "ideal"), float)
    grid: list[list[Any]] = [
        _boards(taps, delays_ns),
        _settings("--phase-bits", phase_bits, int),
        _settings("--step-db", step_db, float),
        [-math.inf if r is None else r for r in noises_db],
    ]
    if math.prod(map(len, grid)) > _MAX_POINTS:
        raise InputError(f"that sweep has more than {_MAX_POINTS} points. Give fewer values.")
    preamble = subcarriers, fft_size, (modulation or "64qam").lower()
    scenarios = [
        Scenario(board, bits, step, noise, PAPER_AMPLIFIER if pa else None, *preamble)
        for board, bits, step, noise in itertools.product(*grid)
    ]
    if modulation and not pa:
        raise InputError("the modulation matters only through a PA. Add --pa, or leave it out.")
    with progress("Computing") as report:
        runs = {} if trials is None else simulate_all(scenarios, trials, progress=report)
        rows = []
        for number, scenario in enumerate(scenarios, 1):
            report(f"Computing: point {number} of {len(scenarios)}")
            rows.append(table_row(scenario, runs.get(scenario)))
    columns = ["Taps", "Phase bits", "Step (dB)", "Noise (dB)", "PA", "Cancellation (dB)"]
    show_table(columns + ["Monte Carlo, 95 %"] * bool(trials), map(_cells, rows))
    is_sweep, files = len(rows) > 1, []
    if is_sweep or out:
        from fdsic_hw.plot.style import save_pictures
        from fdsic_hw.theory.figures import plot_points

        with progress("Drawing"):
            figure = plot_points(rows, "Rounded Wiener weights")
            *pictures, table = save_pictures(figure, Path(out or "theory", "theory"), True)
        files = [table, *pictures]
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


def paper(
    out: OutDir = Path("paper"),
    only: Annotated[
        list[str] | None,
        typer.Option(
            metavar="GROUP",
            help="Draw just these: analog, methods, link, network. Put commas between several.",
        ),
    ] = None,
) -> None:
    """Draw the paper's figures as PNG and PDF, with their data as CSV.

    Lines are theory and markers are simulation.
    """
    from fdsic_hw.paper import GROUPS, draw_paper

    groups = [name.strip().lower() for names in only or GROUPS for name in names.split(",")]
    with progress("Drawing", forks=True) as report:
        files = draw_paper(out, groups, report)
    say(f"Wrote {len(files)} files to {out}. The pictures:")
    say("\n".join(f"  {file}" for file in files if file.suffix == ".png"))
    emit({"files": files})


def network(
    trace: Annotated[
        Path | None,
        typer.Argument(
            metavar="TRACE", help="A file from `fdsic trace`. Default: the shipped office."
        ),
    ] = None,
    from_run: Annotated[
        Path | None,
        typer.Option(metavar="RUN_DIR", help="Take the practical residual from this bench run."),
    ] = None,
    draws: Annotated[int, typer.Option(metavar="N", help="How often users are drawn.")] = 10_000,
    seed: Annotated[int, typer.Option(metavar="N", help="Draws the users and the noise.")] = 0,
    isolation_db: Annotated[
        float | None,
        typer.Option(metavar="X", help="The antenna's isolation. Default: the plan's."),
    ] = None,
    user_power_dbm: Annotated[
        float, typer.Option(metavar="X", help="Each user's transmit power, or its most.")
    ] = 23,
    uplink_snr_db: Annotated[
        float, typer.Option(metavar="X", help="What the managed network's power control aims at.")
    ] = 30,
    out: OutDir = Path("network"),
) -> None:
    """Turn cancellation into the throughput of a ray-traced floor, against half duplex."""
    from fdsic_hw.files.storage import check_writable
    from fdsic_hw.network.figures import write_figures
    from fdsic_hw.network.study import study_network

    check_writable(out / "network_floor_plan.png")
    with progress("Studying the network", forks=True) as report:
        study = study_network(
            trace,
            from_run=from_run,
            draws=draws,
            seed=seed,
            isolation_db=isolation_db,
            user_power_dbm=user_power_dbm,
            uplink_snr_db=uplink_snr_db,
            progress=report,
        )
        files = write_figures(study, out, report)
    _show_study(study)
    say(f"The figures and their data are in {out}.")
    emit({**study.summary(), "draws": draws, "seed": seed, "files": files})


def _show_study(study: "NetworkStudy") -> None:
    from fdsic_hw.network.study import CURVE_CANCELLATION_DB, PAPER_GAIN

    settings, random = study.settings, study.operations["random"]
    if study.simulated:
        say("Simulated: the floor is ray-traced, and no hardware was measured.")
    else:
        say('The floor is ray-traced. Only the rows of "Your bench" rest on a measurement.')
    say(
        f"Stations send {settings['tx_power_dbm']:g} dBm with noise at "
        f"{settings['tx_noise_dbc']:g} dBc, behind {settings['isolation_db']:g} dB of isolation.\n"
        f"Their receivers clip at {settings['rx_full_scale_dbm']:g} dBm."
    )
    say("SI is the self-interference that is left. Gains have their 95 % intervals.")
    say("Rates are in Mbit/s. The worst users' are the 5th percentile, while they are served.\n")
    say(
        f"Random pairing, as in the paper: users at {settings['user_power_dbm']:g} dBm, no rate cap"
    )
    _show_operation(study, random)
    say(
        f"Managed: power control to {settings['uplink_snr_db']:g} dB above the noise, "
        f"fair pairing, at most {settings['most_bits_per_hz']:g} bit/s/Hz (64QAM)"
    )
    _show_operation(study, study.operations["managed"])
    if (even_db := random.break_even_db) is None:
        verb = "wins" if random.curve[0] >= 1 else "loses"
        span = "{:g} to {:g} dB".format(*CURVE_CANCELLATION_DB[[0, -1]])
        say(f"With random pairing, full duplex {verb} at any total cancellation from {span}.")
    else:
        even = f"breaks even at {even_db:.1f} dB of total cancellation"
        say(f"With random pairing, full duplex {even}.")
    if study.caveat:
        say(study.caveat)
    gains = " and ".join(f"{gain:.2f}" for gain in PAPER_GAIN.values())
    say(f"The paper reports gains of {gains} in another building. Nothing here is fitted to them.")


def _show_operation(study: "NetworkStudy", operation: "Operation") -> None:
    rows = []
    for key, rates in operation.rates.items():
        row = ["Half duplex", "", ""]
        if scenario := study.scenarios.get(key):
            gain = "{:.2f}±{:.2f}".format(*operation.gains[key])
            row = [scenario.label, f"{scenario.power_dbm.mean():.0f}", gain]
        rows.append(row + [f"{mbps:.0f}" for mbps in rates.directions.values()])
    show_table(("Scenario", "SI,\ndBm", "Gain", "Down", "Up", "Worst\ndown", "Worst\nup"), rows)
    best = operation.rates[max(operation.gains, key=operation.gains.__getitem__)].directions
    half = operation.rates["half_duplex"].directions
    if half["downlink_mbps"] and half["uplink_mbps"]:
        down, up = (100 * (best[key] / half[key] - 1) for key in ("downlink_mbps", "uplink_mbps"))
        say(
            f"Against half duplex the downlink changes by {down:+z.0f} %, and the uplink by "
            f"{up:+z.0f} % at best.\n"
        )


def trace(
    plan_file: Annotated[
        Path | None,
        typer.Argument(metavar="PLAN", help="The floor plan. Default: the shipped office."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="The trace to write. Default: the plan's name with .npz."
        ),
    ] = None,
) -> None:
    """Ray-trace a floor plan for `fdsic network`. Needs the raytrace extra."""
    from fdsic_hw.files.storage import check_outputs
    from fdsic_hw.network.floor import OFFICE_PLAN, load_plan
    from fdsic_hw.network.tracing import trace_plan

    plan_file = plan_file or OFFICE_PLAN
    plan = load_plan(plan_file)
    out = out or Path(f"{plan_file.stem}.npz")
    check_outputs([out], [plan_file, Path(plan.antenna.pattern)])
    with progress("Tracing") as report:
        trace = trace_plan(plan, report)
    trace.save(out)
    stations, users = len(plan.stations), plan.users.count
    say(f"Traced {stations} stations and {users} user positions into {out}.")
    say(f"Then run: fdsic network {shlex.quote(str(out))}")
    emit({"trace": out, "stations": stations, "users": users})
