"""Digital cancellation, the PA fit and the link budget."""

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat

from benchmarks.common import DATA, Row, figure, figure_table, run_command, table
from fdsic_common.arrays import Complex, complex_normal, db_to_amplitude, delay_responses
from fdsic_hw import paper
from fdsic_hw.bench.loading import load_bench
from fdsic_hw.digital import compare_cancellers, fit_canceller, run_link

CAPTURE = DATA / "iq" / "fdTestbedData20MHz10dBm.mat"
PA = DATA / "pa" / "DPA_100MHz"
LONG_SAMPLES = 10_000_000
LINK_SEEDS = range(6)
HARD_SEEDS = range(3)
HARD_SAMPLES, HARD_RATE_HZ, HARD_NOISE_DB = 20_000, 30.72e6, -60


def measure() -> str:
    rooms = paper.link_summary(paper.run_rooms())
    return "\n\n".join(
        [
            "## Digital cancellation",
            "The capture is that of [abalatsoukas/fdnn](https://github.com/abalatsoukas/fdnn), "
            "fitted on its first 90 %. The polynomial and the neural network published with it "
            "reach 44.8 and 44.3 dB. The PA is DPA_100MHz of "
            "[OpenDPD](https://github.com/lab-emi/OpenDPD).",
            figure_table([*_capture(), *_long(), *_pa(), *_link()]),
            f"`auto` on {HARD_SAMPLES:,} synthetic samples at {HARD_RATE_HZ / 1e6:g} MS/s, with a "
            f"PA and noise at {HARD_NOISE_DB} dB; the worst of {len(HARD_SEEDS)} seeds:",
            figure_table(_hard_recordings()),
            "### The paper's link-level experiment",
            f"Medians over {paper.LINK_ROOMS} simulated offices, from `fdsic paper --only link`. "
            "[Digital cancellation](digital.md#the-papers-link-level-experiment) explains the "
            "differences.",
            table(
                ["Scenario", "Analog, dB", "Digital, dB", "Residual, dBm", "Range", "Paper, dBm"],
                [
                    (
                        f"`{row['scenario']}`",
                        *(row[key] for key in ("analog_db", "digital_db", "residual_dbm")),
                        f"{row['least_dbm']} to {row['most_dbm']}",
                        row["paper_dbm"],
                    )
                    for row in rooms
                ],
            ),
        ]
    )


def _capture() -> list[Row]:
    variables = ("--tx-var", "txSamples", "--rx-var", "analogResidual")
    result, _, _ = run_command(
        "digital", "--tx", CAPTURE, "--rx", CAPTURE, *variables, "--noise-var", "noiseSamples"
    )
    depth = {
        name: f"{each['cancellation_db']:.1f} dB" for name, each in result["cancellers"].items()
    }
    stored, split = loadmat(CAPTURE), result["train_samples"]
    start = time.process_time()
    fit_canceller(stored["txSamples"][:split], stored["analogResidual"][:split])
    fit_s = time.process_time() - start
    return [
        *((f"Capture, `{name}`", shown) for name, shown in depth.items()),
        figure("Capture, `auto` above the noise", result["above_floor_db"], " dB"),
        figure("Capture, CPU time to fit", fit_s, " s"),
    ]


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


def _long() -> list[Row]:
    rng = np.random.default_rng(0)
    tx = complex_normal(rng, LONG_SAMPLES)
    rx = np.convolve(tx - 0.02 * tx * np.abs(tx) ** 2, [0, 0, 0.1j, 1, 0.2])[:LONG_SAMPLES]
    rx += db_to_amplitude(-50) * rx.std() * complex_normal(rng, LONG_SAMPLES)
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, name) for name in ("tx.npy", "rx.npy", "residual.npy")]
        np.save(files[0], tx)
        np.save(files[1], rx)
        del tx, rx
        result, seconds, peak_mb = run_command(
            "digital", "--tx", files[0], "--rx", files[1], "--residual", files[2]
        )
    found = f"{peak_mb:.0f} MB, {seconds:.0f} s, {result['cancellation_db']:.1f} dB"
    return [("Ten million samples, noise at -50 dB, residual written", found)]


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
