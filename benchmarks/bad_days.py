"""Tuning through each trouble of a bad day, and through a lab's mix of them."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

from benchmarks.common import in_parallel, paragraphs
from benchmarks.trials import (
    CAPTURES,
    DEPTH,
    EXCESS,
    GAP,
    Trial,
    limit_db,
    office,
    run_trial,
    summary,
)
from fdsic_hw.bench.simulation import build_world
from fdsic_sim.settings import LAB

DAY_SEEDS = range(10)
TROUBLE_SEEDS = range(4)
TIMINGS = ("fixed", "free")

DAYS: dict[str, dict[str, Any]] = {"Quiet bench": {}, "Lab preset": LAB}
TROUBLES: dict[str, dict[str, Any]] = {
    "Carriers 2 Hz apart": {"carrier_offset_hz": 2},
    "Carriers 300 Hz apart": {"carrier_offset_hz": 300},
    "Samples dropped from 8 % of captures": {"drop_rate": 0.08},
    "A spur at -68 dBm": {"spur_dbm": -68},
    "Bursts at -48 dBm in a fifth of captures": {"burst_dbm": -48},
    "A receiver image of -34 dB": {"rx_image_db": -34},
    "Taps with only 20 dB between them": {"tap_coupling_db": -20},
    "A tap that dies at capture 14": {"dead_taps": (1,), "dead_at_capture": 14},
    "An echo at -42 dB that turns 25° rms a capture": {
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

_ON_THE_PAGE = ("Carriers 300", "Bursts", "Taps with", "A tap that dies", "An echo")


def measure() -> str:
    shown = {name: sim for name, sim in TROUBLES.items() if name.startswith(_ON_THE_PAGE)}
    trials = day("Lab preset") | each_alone(shown)
    print(summary("Bench", trials), end="\n\n")
    return paragraphs(
        "## Bad days",
        "These are tunes of the standard board. The [lab preset](simulator.md) mixes drift, "
        f"interference and other troubles, on {len(DAY_SEEDS)} seeds. Each single trouble has "
        f"{len(TROUBLE_SEEDS)} seeds with each timing. With free timing, a capture starts anywhere "
        "in the waveform, as on a Pluto. The limit is that of the same room standing still.",
        summary("Bench", trials, DEPTH, GAP, CAPTURES, EXCESS),
    )


def day(name: str) -> dict[str, list[Trial]]:
    trial = partial(_beside_the_limit, DAYS[name])
    return {f"{name}, {t} timing": in_parallel(trial, product(DAY_SEEDS, [t])) for t in TIMINGS}


def each_alone(troubles: Mapping[str, Mapping[str, Any]]) -> dict[str, list[Trial]]:
    return {
        name: in_parallel(partial(_beside_the_limit, sim), product(TROUBLE_SEEDS, TIMINGS))
        for name, sim in troubles.items()
    }


def tuned(sim: Mapping[str, Any], case: tuple[int, str]) -> Trial:
    """Tune the bench of this seed and timing."""
    seed, timing = case
    return run_trial(office(seed, timing=timing, **sim))


def still_limit_db(sim: Mapping[str, Any], seed: int) -> float:
    lasting = {key: sim[key] for key in _MOVES_THE_LIMIT if key in sim}
    return limit_db(build_world(office(seed, **lasting)))


def _beside_the_limit(sim: Mapping[str, Any], case: tuple[int, str]) -> Trial:
    return replace(tuned(sim, case), limit_db=still_limit_db(sim, case[0]))
