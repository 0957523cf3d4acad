"""`fdsic network`: full-duplex against half-duplex throughput on a traced floor."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fdsic_hw.cli.options import OutDir
from fdsic_hw.cli.output import emit, progress, say, show_table

if TYPE_CHECKING:
    from fdsic_hw.network.study import NetworkStudy, Operation


def command(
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
    with progress("Studying the network") as report:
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
        report("Drawing the figures")
        files = write_figures(study, out)
    _show(study)
    say(f"The figures and their data are in {out}.")
    emit({**study.summary(), "draws": draws, "seed": seed, "files": files})


def _show(study: "NetworkStudy") -> None:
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
