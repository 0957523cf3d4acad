"""Tuning through each trouble of a bad day, and through a lab's mix of them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import product
from statistics import median
from typing import Any

import numpy as np

from benchmarks.common import in_parallel, table
from benchmarks.trials import limit_db, office, world_of
from fdsic_hw import HardwareError, open_bench, tune
from fdsic_hw.bench.simulation import build_world
from fdsic_sim.settings import LAB

DAY_SEEDS = range(10)
TROUBLE_SEEDS = range(4)
TIMINGS = ("fixed", "free")
TROUBLE_KINDS = ("incoherent_radio", "room_moving", "interference", "dead_tap", "dropped_samples")

DAYS: dict[str, dict[str, Any]] = {"Quiet bench": {}, "Lab preset": LAB}
TROUBLES: dict[str, dict[str, Any]] = {
    "Carriers 2 Hz apart": {"carrier_offset_hz": 2},
    "Carriers 300 Hz apart": {"carrier_offset_hz": 300},
    "Samples dropped from 8 % of captures": {"drop_rate": 0.08},
    "A spur at -68 dBm": {"spur_dbm": -68},
    "Bursts at -48 dBm in a fifth of captures": {"burst_dbm": -48},
    "A receiver image of -34 dB": {"rx_image_db": -34},
    "Taps that load each other through 20 dB of isolation": {"tap_coupling_db": -20},
    "A tap that dies at capture 14": {"dead_taps": (1,), "dead_at_capture": 14},
    "An echo at -42 dB, 25° rms a capture": {
        "echo_db": -42,
        "echo_speed_m_per_s": 0,
        "echo_wander_deg": 25,
    },
}
MILD_TROUBLES: dict[str, dict[str, Any]] = {
    "Warming by 10 °C in a minute": {"warm_up_c": 10},
    "Cables 11 ns longer than stated": {"extra_delay_ns": 11},
    "Shifters that turn 80 % as far as stated": {"phase_scale": 0.8},
    "A shifter's 45° bit stuck": {"stuck_bit": (1, 1, 5)},
    "Leakage round each attenuator at -35 dB": {"attenuator_leakage_db": -35},
    "The radio's own leakage at -75 dB": {"radio_leakage_db": -75},
    "Long echoes at -50 dB": {"long_echo_db": -50},
    "Phase noise of 1° rms": {"phase_noise_deg": 1},
    "A latch pulse missed in 5 % of writes": {"missed_latch_rate": 0.05},
    "A PA that droops by 0.5 dB in a second": {"pa_droop_db": 0.5, "warm_up_s": 1},
    "An LNA with an IIP3 of +5 dBm": {"lna_iip3_dbm": 5},
    "Parts that distort at -65 dBc": {"tap_distortion_dbc": -65},
}
# What changes the paths of the room or the states of a tap. The limit's search knows no more.
_MOVES_THE_LIMIT = (
    "dead_taps",
    "echo_db",
    "long_echo_db",
    "extra_delay_ns",
    "phase_scale",
    "attenuator_leakage_db",
    "radio_leakage_db",
    "tap_coupling_db",
)


@dataclass(frozen=True)
class Outcome:
    """A tune and the truth about it. One that failed has no `reported_db`."""

    true_db: float
    reported_db: float | None
    captures: int
    named: frozenset[str]
    dead_taps: tuple[int, ...] = ()


def measure() -> str:
    columns = (
        "Depth, dB",
        "Short of the limit, dB",
        "Worst error of the figure, dB",
        "Captures",
        "Runs that name a trouble",
    )
    days = [
        _row(f"{name}, {timing} timing", [sim], DAY_SEEDS, [timing])
        for name, sim in DAYS.items()
        for timing in TIMINGS
    ]
    troubles = [_row(name, [sim], TROUBLE_SEEDS, TIMINGS) for name, sim in TROUBLES.items()]
    mild = f"{len(MILD_TROUBLES)} more, such as a stuck bit, warm-up and a compressing LNA"
    troubles.append(_row(mild, [*MILD_TROUBLES.values()], TROUBLE_SEEDS, TIMINGS))
    return "\n\n".join(
        [
            "## Bad days",
            "This is `fdsic tune` from cold on the 4-tap board, scored as it ends. The limit is "
            "that of the same room standing still, with taps that neither stick, "
            f"warm up nor distort. The first four rows have {len(DAY_SEEDS)} seeds each. Each "
            f"trouble alone has {len(TROUBLE_SEEDS)} seeds with each timing.",
            table(("Bench", *columns), days + troubles),
        ]
    )


def tuned(sim: Mapping[str, Any], case: tuple[int, str]) -> Outcome:
    """Tune the bench of this seed and timing."""
    seed, timing = case
    with open_bench(office(seed, timing=timing, **sim)) as rig:
        world = world_of(rig)
        try:
            result = tune(rig, out=None)
        except HardwareError:
            return Outcome(world.cancellation_db(), None, world.captures, frozenset({"failure"}))
    named = frozenset(warning.kind for warning in result.warnings).intersection(TROUBLE_KINDS)
    return Outcome(
        world.cancellation_db(), result.cancellation_db, result.captures, named, result.dead_taps
    )


def still_limit_db(sim: Mapping[str, Any], seed: int) -> float:
    return _limit_db(seed, **{key: sim[key] for key in _MOVES_THE_LIMIT if key in sim})


@cache
def _limit_db(seed: int, **sim: Any) -> float:
    return limit_db(build_world(office(seed, **sim)))


def _row(
    name: str, sims: Sequence[Mapping[str, Any]], seeds: Sequence[int], timings: Sequence[str]
) -> list[str]:
    cases = [*product(seeds, timings)]
    runs = [run for sim in sims for run in in_parallel(partial(tuned, sim), cases)]
    depths_db = [run.true_db for run in runs]
    short_db = np.subtract([still_limit_db(sim, n) for sim in sims for n, _ in cases], depths_db)
    errors_db = [abs(run.reported_db - run.true_db) for run in runs if run.reported_db is not None]
    named = Counter(kind for run in runs for kind in run.named)
    return [
        name,
        f"{median(depths_db):.1f} ({min(depths_db):.1f})",
        f"{median(short_db):z.1f} ({max(short_db):z.1f})",
        f"{max(errors_db, default=np.nan):.1f}",
        f"{median(run.captures for run in runs):g}",
        ", ".join(f"{count} `{kind}`" for kind, count in sorted(named.items())) or "none",
    ]
