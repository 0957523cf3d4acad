"""Digital cancellation of hard recordings, of streams beside padasip, and in a whole link."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import padasip
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.common import DATA, Row, figure, figure_table, paragraphs, run_command, table
from benchmarks.stream import SAMPLES, rise_db, rise_table
from fdsic_common.arrays import Complex, complex_normal, db_to_amplitude, delay_responses
from fdsic_hw import load_bench
from fdsic_hw.digital import AdaptiveCanceller, compare_cancellers, run_link
from tests.hw.digital.streams import Stream, in_blocks, stream

PA = DATA / "pa" / "DPA_100MHz"  # of lab-emi/OpenDPD
LINK_SEEDS = range(6)
HARD_SEEDS = range(3)
HARD_SAMPLES, HARD_RATE_HZ, HARD_NOISE_DB = 20_000, 30.72e6, -60
RIVAL_SAMPLES, RIVAL_AHEAD, RIVAL_TAPS = 2**18, 16, 48
RIVALS = {
    "NLMS, step 0.003": lambda n: padasip.filters.FilterNLMS(n, mu=0.003, w="zeros"),
    "NLMS, step 0.03": lambda n: padasip.filters.FilterNLMS(n, mu=0.03, w="zeros"),
    "RLS, forgetting 0.99998": lambda n: padasip.filters.FilterRLS(n, mu=0.99998, w="zeros"),
}


def measure() -> str:
    return paragraphs(
        "## Recordings and streams",
        figure_table([*_pa(), *_link()]),
        f"`auto` on {HARD_SAMPLES:,} synthetic samples at {HARD_RATE_HZ / 1e6:g} MS/s, with a "
        f"PA and noise at {HARD_NOISE_DB} dB. Each is the worst of {len(HARD_SEEDS)} seeds.",
        figure_table(_hard_recordings()),
        "The rise of the floor in a stream, in dB:",
        rise_table({"Still": rise_db, "The best 64 taps, with no far end": _least_rise_db}),
        f"The second half of {RIVAL_SAMPLES:,} samples of turning OFDM, on one seed. The filters "
        f"of padasip work in Python, on I and Q apart. They have {RIVAL_TAPS} taps, and are given "
        "the lag and the PA's true output.",
        _rival_table(),
    )


def _hard_recordings() -> list[Row]:
    cases: dict[str, dict[str, Any]] = {
        "No fault": {},
        "Carrier offset of 10 Hz": {"offset_hz": 10},
        "Carrier offset of 2.5 kHz": {"offset_hz": 2.5e3},
        "Carrier offset of 25 kHz": {"offset_hz": 25e3},
        "Last 13 % idle": {"idle_share": 0.13},
        "RX starts 200,000 samples early": {"early": 200_000},
        "Whole band filled": {"band_share": 1.0},
        "A PA that saturates as arctan(6 |x|)": {"pa_drive": 6},
        "A receiver that clips at its rms": {"clip": 1},
    }
    rows = []
    for name, case in cases.items():
        found = (compare_cancellers(*_recording(seed, **case)) for seed in HARD_SEEDS)
        rows.append(figure(name, min(each.scores["auto"].cancellation_db for each in found), " dB"))
    return rows


def _recording(
    seed: int,
    offset_hz: float = 0,
    idle_share: float = 0,
    early: int = 0,
    band_share: float = 0.59,
    pa_drive: float = 0,
    clip: float = np.inf,
) -> tuple[Complex, Complex]:
    """Return TX and RX. The main path lies halfway between two samples, which is the hardest."""
    rng, cycles = np.random.default_rng(seed), np.fft.fftfreq(2 * HARD_SAMPLES)
    tx = np.fft.ifft(complex_normal(rng, cycles.size) * (np.abs(cycles) <= band_share / 2))
    tx /= tx.std()
    if idle_share:
        tx[int((1 - idle_share) * HARD_SAMPLES) :] = 0
    sent = tx * (1 - (0.02 - 0.01j) * np.abs(tx) ** 2)
    if pa_drive:
        sent = np.arctan(pa_drive * np.abs(tx)) * np.exp(1j * np.angle(tx))
    rx = np.fft.ifft(np.fft.fft(sent) * (delay_responses(cycles, [7.5, 11.9]) @ [1j, 0.3]))
    rx /= np.maximum(np.abs(rx) / (clip * rx.std()), 1)
    rx = np.pad(rx[:HARD_SAMPLES] / rx[: HARD_SAMPLES // 2].std(), (early, 0))
    rx *= np.exp(2j * np.pi * offset_hz / HARD_RATE_HZ * np.arange(rx.size))
    return tx[:HARD_SAMPLES], rx + db_to_amplitude(HARD_NOISE_DB) * complex_normal(rng, rx.size)


def _pa() -> list[Row]:
    result, _, _ = run_command(
        "pa", "--input", PA / "train_input.csv", "--output", PA / "train_output.csv"
    )
    errors = f"{result['nmse_db']:.1f} dB; {result['linear_nmse_db']:.1f} dB if linear"
    return [("Measured PA, NMSE at order 5", errors)]


def _link() -> list[Row]:
    runs = [run_link(load_bench(sim={"seed": seed}), out=None).figures() for seed in LINK_SEEDS]
    worst = max(runs, key=lambda run: run["above_floor_db"])
    evm = "{tx_on:.1f} dB, and {tx_off:.1f} dB with TX off".format(**worst["evm_db"])
    return [
        (
            f"Simulated link above the noise, worst of {len(runs)} seeds",
            f"{worst['above_floor_db']:.1f} dB",
        ),
        ("Link, far end's EVM on that seed", evm),
    ]


def _least_rise_db(case: tuple[str, int]) -> float:
    kind, seed = case
    return stream(seed, kind, SAMPLES).least_rise_db()


def _rival_table() -> str:
    s = stream(0, "ofdm", RIVAL_SAMPLES, turn_deg=2)
    rows = []
    for name in ("`AdaptiveCanceller`", *RIVALS):
        canceller, start_s = AdaptiveCanceller(), time.process_time()
        clean = _rival(RIVALS[name], s) if name in RIVALS else in_blocks(canceller, s.tx, s.rx)
        rate = RIVAL_SAMPLES / 1e6 / (time.process_time() - start_s)
        rows.append((name, f"{s.floor_rise_db(clean, RIVAL_SAMPLES // 2):.1f}", f"{rate:.2g}"))
    rows.append(("The best 64 taps, with no far end", f"{s.least_rise_db():.1f}", ""))
    return table(["Canceller", "Floor's rise, dB", "MS/s"], rows)


def _rival(make: Callable[[int], padasip.filters.FilterNLMS], s: Stream) -> Complex:
    sent = np.roll(s.pa_output, round(s.lag) - RIVAL_AHEAD + RIVAL_TAPS - 1)
    inputs = sliding_window_view(
        np.resize(sent, sent.size + RIVAL_TAPS).view(float), 2 * RIVAL_TAPS
    )
    clean = s.rx.astype(complex)
    for part in (clean.real, clean.imag):
        rival = make(2 * RIVAL_TAPS)
        for n, wanted in enumerate(part):
            part[n] = wanted - rival.predict(inputs[2 * n])
            rival.adapt(wanted, inputs[2 * n])
    return clean
