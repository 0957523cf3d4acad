"""The stream canceller's depth and its rate."""

import time
from collections.abc import Callable, Mapping
from functools import partial
from itertools import product
from statistics import median
from typing import Any

import numpy as np
from scipy.signal import oaconvolve

from benchmarks.common import in_parallel, paragraphs, table
from benchmarks.trials import SEEDS
from fdsic_hw.digital import AdaptiveCanceller
from tests.hw.digital.streams import TRAFFIC, in_blocks, stream

SAMPLES, BLOCK, SETTLING = 2**20, 32768, 400_000
_CHANNELS = {
    "Turning 2° in a million samples": {"turn_deg": 2},
    "With a new path at -20 dB": {"change_at": 350_000},
}


def measure() -> str:
    rate, fixed_rate = _rates_ms_per_s()
    return paragraphs(
        "## Digital cancellation of a stream",
        "`AdaptiveCanceller` faces four paths of leakage from a distorting PA, 45 dB over the "
        "noise, and a far end 20 dB over the noise. The table gives the rise of the noise floor "
        f"in dB, on {len(SEEDS)} seeds, after {SETTLING:,} samples of settling. Part of that rise "
        "is the transmitter's own noise.",
        rise_table({name: partial(rise_db, **channel) for name, channel in _CHANNELS.items()}),
        f"It runs at {rate:.0f} MS/s on one core, with `complex64` blocks of {BLOCK:,} samples. "
        f"SciPy's fixed 64-tap filter runs at {fixed_rate:.0f} MS/s.",
    )


def rise_table(trials: Mapping[str, Callable[[tuple[str, int]], float]]) -> str:
    rows = []
    for name, trial in trials.items():
        rises_db = np.reshape(in_parallel(trial, product(TRAFFIC, SEEDS)), (len(TRAFFIC), -1))
        rows.append([name, *(f"{median(each):.1f} ({max(each):.1f})" for each in rises_db)])
    return table(["Channel", "OFDM", "Single carrier", "Bursts"], rows)


def rise_db(case: tuple[str, int], **channel: Any) -> float:
    kind, seed = case
    s = stream(seed, kind, SAMPLES, **channel)
    clean = in_blocks(AdaptiveCanceller(), s.tx, s.rx)
    return s.floor_rise_db(clean, SETTLING + channel.get("change_at", 0))


def _rates_ms_per_s() -> tuple[float, float]:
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
    print(f"While it acquires, the canceller runs at {SAMPLES / 1e6 / ours[0]:.0f} MS/s.\n")
    return SAMPLES / 1e6 / median(ours), SAMPLES / 1e6 / median(fixed)
