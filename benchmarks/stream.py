"""The stream canceller: its depth, its rate, and both beside padasip's NLMS and RLS."""

import time
from collections.abc import Callable
from statistics import median

import numpy as np
import padasip
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import oaconvolve

from benchmarks.common import Row, figure, figure_table, in_parallel, table
from fdsic_common.arrays import Complex
from fdsic_hw.digital import AdaptiveCanceller
from tests.hw.digital.streams import TRAFFIC, Stream, in_blocks, stream

SEEDS = range(20)
SAMPLES, BLOCK, SETTLING, CHANGE_AT = 2**20, 32768, 400_000, 350_000
CASES = {
    "Still": {},
    "Turning 2° in a million samples": {"turn_deg": 2},
    "After a -20 dB change": {"change_at": CHANGE_AT},
}
RIVAL_SAMPLES, RIVAL_AHEAD, RIVAL_TAPS = 2**18, 16, 48
RIVALS = {
    "NLMS, step 0.003": lambda n: padasip.filters.FilterNLMS(n, mu=0.003, w="zeros"),
    "NLMS, step 0.03": lambda n: padasip.filters.FilterNLMS(n, mu=0.03, w="zeros"),
    "RLS, forgetting 0.99998": lambda n: padasip.filters.FilterRLS(n, mu=0.99998, w="zeros"),
}


def measure() -> str:
    return "\n\n".join(
        [
            "## Cancelling a stream",
            "The leakage is 45 dB over the noise, and comes by four paths at fractional delays, "
            "from a PA with distortion and an IQ image. The TX noise, at -50 dBc, alone raises the "
            f"floor by 1.2 dB. A far end is 20 dB over the noise. The floor's rise is in dB, over "
            f"{len(SEEDS)} seeds, from {SETTLING:,} samples after the start or the change.",
            depth_table(),
            f"The speed is by CPU time, on `complex64` in blocks of {BLOCK:,}, while adapting:",
            figure_table(speed()),
            f"The second half of {RIVAL_SAMPLES:,} samples of turning OFDM, on one seed. "
            "The filters of [padasip](https://github.com/matousc89/padasip) work in Python, "
            f"on I and Q apart. They have {RIVAL_TAPS} taps, and are given the lag and the PA's "
            "true output.",
            rival_table(),
        ]
    )


def depth_table() -> str:
    trials = [(seed, kind, case) for case in CASES for kind in TRAFFIC for seed in SEEDS]
    ours, least = np.reshape(
        in_parallel(_rises_db, trials), (len(CASES), len(TRAFFIC), -1, 2)
    ).transpose(3, 0, 1, 2)
    rows = [*zip(CASES, ours, strict=True), ("Still: the best 64 taps, with no far end", least[0])]
    return table(
        ["Channel", "OFDM", "Single carrier", "Bursts"],
        [[name, *(f"{median(x):.2f} ({max(x):.2f})" for x in kinds)] for name, kinds in rows],
    )


def _rises_db(trial: tuple[int, str, str]) -> tuple[float, float]:
    seed, kind, case = trial
    s = stream(seed, kind, SAMPLES, **CASES[case])
    clean = in_blocks(AdaptiveCanceller(), s.tx, s.rx)
    return s.floor_rise_db(clean, SETTLING + CASES[case].get("change_at", 0)), s.least_rise_db()


def speed() -> list[Row]:
    """Time the two in turns, a million samples at a time, so that a busy machine slows both."""
    s, canceller = stream(0, "ofdm", 8 * SAMPLES, turn_deg=2), AdaptiveCanceller()
    ours, fixed = [], []
    for txs, rxs in zip(
        *(x.reshape(-1, SAMPLES // BLOCK, BLOCK) for x in (s.tx, s.rx)), strict=True
    ):
        start_s = time.process_time()
        for tx, rx in zip(txs, rxs, strict=True):
            canceller.cancel(tx, rx)
        middle_s = time.process_time()
        for tx in txs:
            oaconvolve(tx, s.rx[:64])
        ours.append(middle_s - start_s)
        fixed.append(time.process_time() - middle_s)
    ratios = np.divide(ours, fixed)
    return [
        figure("`AdaptiveCanceller`", SAMPLES / 1e6 / median(ours), " MS/s"),
        figure("A fixed 64-tap `oaconvolve`", SAMPLES / 1e6 / median(fixed), " MS/s"),
        ("Ratio of their times", f"{median(ratios):.2f}"),
        ("The same in the first million samples, as it acquires", f"{ratios[0]:.2f}"),
    ]


def rival_table() -> str:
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
