"""Each station's residual self-interference, from its traced channel or from a bench."""

import os
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev

from fdsic_common.arrays import Complex, Real, db_to_amplitude, mean_power, to_db
from fdsic_common.errors import InputError
from fdsic_common.warnings import warn
from fdsic_hw.network.channels import BANDWIDTH_HZ, Trace
from fdsic_hw.network.link_model import (
    LABELS,
    PAPER_TAP_DELAYS_NS,
    REAL_RADIO,
    TX_POWER_DBM,
    run_digital_stage,
    run_scenarios,
)
from fdsic_hw.runs.folder import Spectra, load_run
from fdsic_hw.runs.link_budget import load_budget
from fdsic_hw.wording import START_CODES, lost_in

_SMOOTHING_DEGREE = 12  # follows echoes of up to about 150 ns across the band


class Residual(NamedTuple):
    """Self-interference without the receiver's noise, one value a station."""

    label: str
    power_dbm: Real
    simulated: bool = True


def traced_residuals(
    trace: Trace, isolation_db: float, seed: int, progress: Callable[[str], None]
) -> dict[str, Residual]:
    """Run each station's own channel through the link-level chain, in every scenario."""
    # The paper's first tap meets the antenna's leakage, so the taps move with a longer feed.
    shift_ns = trace.plan.antenna.feed_delay_ns - PAPER_TAP_DELAYS_NS[0]
    taps_ns = [delay_ns + shift_ns for delay_ns in PAPER_TAP_DELAYS_NS]
    outcomes = []
    for index, station in enumerate(trace.plan.stations):
        progress(f"Cancelling: {station.name}")
        paths = trace.self_interference(index, isolation_db)
        outcomes.append(run_scenarios(*paths, seed + index, taps_ns, limits=REAL_RADIO))
    return {
        key: Residual(label, np.array([outcome[key].interference_dbm for outcome in outcomes]))
        for key, label in LABELS.items()
    }


def bench_residuals(
    run_dir: str | os.PathLike[str], stations: int, isolation_db: float | None, seed: int
) -> dict[str, Residual]:
    """Give every station what a bench's board left, at the stations' transmit power.

    The digital stage is simulated on that residual. A run of `fdsic link` has also measured its
    own, which becomes the scenario `measured`.

    Args:
        isolation_db: Replaces the bench's own passive isolation.
    """
    run = load_run(run_dir)
    spectra = run.finished_spectra()
    if run.result.get("noise_limited"):
        hidden = lost_in(run.bench["radio"].get("options", {}))
        warn(
            "bench_residual",
            f"the run's residual was {hidden}, so the board may be better.",
        )
    if isolation_db is None and run.result.get("reference") == START_CODES:
        raise InputError(
            f"{run.folder} is of a board whose depth is known only against its start codes. "
            "Give the isolation at those codes with --isolation-db."
        )
    shift_db = 0.0 if isolation_db is None else -isolation_db - to_db(mean_power(spectra.bare))
    response = _smooth_residual(spectra)
    stages = run_digital_stage(
        lambda freq_hz: response(freq_hz) * db_to_amplitude(shift_db), seed, limits=REAL_RADIO
    )
    bench = "Simulated bench" if run.simulated else "Your bench"
    levels = {
        "no_digital": (f"{bench}, board only", stages["none"].interference_dbm),
        "practical_linear": (f"{bench}, linear", stages["linear"].interference_dbm),
        "practical_nonlinear": (f"{bench}, nonlinear", stages["nonlinear"].interference_dbm),
    }
    if budget := load_budget(run.folder):
        total_db = budget.tx_power_dbm - budget.interference_dbm
        if isolation_db is not None:
            total_db += isolation_db - budget.isolation_db
        levels["measured"] = (f"{bench}, both stages", TX_POWER_DBM - total_db)
    return {
        key: Residual(label, np.full(stations, dbm), run.simulated)
        for key, (label, dbm) in levels.items()
    }


def _smooth_residual(spectra: Spectra) -> Callable[[Real], Complex]:
    """Return the residual as a smooth response of the measured power, at any offset.

    The measurement's noise is no part of the channel, and no digital canceller could follow it.
    """
    freq_hz, residual = spectra.freq_hz, spectra.residual
    span_hz = np.ptp(freq_hz) * freq_hz.size / (freq_hz.size - 1)
    if span_hz < 0.9 * BANDWIDTH_HZ:
        warn(
            "bench_residual",
            f"the run covers {span_hz / 1e6:.3g} MHz. Over the network's {BANDWIDTH_HZ / 1e6:.3g} "
            "MHz its board would cancel less.",
        )
    freq_hz = freq_hz * max(BANDWIDTH_HZ / span_hz, 1)
    near = np.abs(freq_hz) <= max(BANDWIDTH_HZ / 2, np.sort(np.abs(freq_hz))[1])
    freq_hz, residual = freq_hz[near], residual[near]
    curve = Chebyshev.fit(freq_hz, residual, min(_SMOOTHING_DEGREE, freq_hz.size // 2))
    scale = np.sqrt(mean_power(residual) / mean_power(curve(freq_hz)))
    return lambda at_hz: scale * curve(np.clip(at_hz, freq_hz.min(), freq_hz.max()))
