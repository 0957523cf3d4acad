"""What a station's cancellation buys a whole floor, against half duplex."""

import os
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.optimize import brentq

from fdsic_common.arrays import Complex, Real, db_to_amplitude, mean_power, to_db
from fdsic_common.errors import InputError
from fdsic_common.warnings import warn
from fdsic_common.wording import START_CODES
from fdsic_hw.network.floor import BANDWIDTH_HZ, Trace, load_trace
from fdsic_hw.network.link_model import (
    LABELS,
    NOISE_FLOOR_DBM,
    PAPER_TAP_DELAYS_NS,
    REAL_RADIO,
    TX_POWER_DBM,
    run_digital_stage,
    run_scenarios,
)
from fdsic_hw.network.throughput import (
    MOST_BITS_PER_HZ,
    UPLINK_SNR_DB,
    Throughput,
    draw_pairs,
    managed_floor,
)
from fdsic_hw.plot.plotted import Plotted
from fdsic_hw.runs.folder import Spectra, load_run
from fdsic_hw.runs.link_budget import load_budget

if TYPE_CHECKING:
    from fdsic_hw.plot.style import Plot

# As printed, for the paper's own building. Its text also says that the second loses to half duplex.
PAPER_GAIN = {"ideal_linear": 1.61, "practical_linear": 1.48}
CURVE_CANCELLATION_DB = np.arange(40.0, 141, 2)
_LIMITS = {
    "draws": (100, 200_000),
    "seed": (0, 2**63),
    "isolation_db": (0, 200),
    "user_power_dbm": (-50, 50),
    "uplink_snr_db": (0, 100),
}
_SMOOTHING_DEGREE = 12  # follows echoes of up to about 150 ns across the band


class Residual(NamedTuple):
    """Self-interference without the receiver's noise, one value a station."""

    label: str
    power_dbm: Real
    simulated: bool = True


class Operation:
    """One way to run the network.

    Attributes:
        rates: In `half_duplex`, and in each scenario of full duplex.
        gains: Each scenario's mean throughput over half duplex's, and its 95 % margin.
        curve: The gain if every residual lies CURVE_CANCELLATION_DB under the transmit power.
        break_even_db: Where that gain is 1, or None if it stays on one side of 1.
    """

    def __init__(self, floor: Throughput, residuals: dict[str, Residual], heard: bool) -> None:
        """`heard` says whether users hear each other."""
        half = floor.half_duplex()
        full = {key: floor.full_duplex(r.power_dbm, heard) for key, r in residuals.items()}
        self.rates = {"half_duplex": half, **full}
        self.gains = {key: rates.gain_over(half) for key, rates in full.items()}
        gain_at = partial(floor.mean_gain, user_interference=heard)
        self.curve = np.array([*map(gain_at, CURVE_CANCELLATION_DB)])
        self.break_even_db: float | None = None
        if self.curve[0] < 1 < self.curve[-1]:
            low_db, high_db = CURVE_CANCELLATION_DB[[0, -1]]
            self.break_even_db = brentq(lambda db: gain_at(db) - 1, low_db, high_db, xtol=0.01)

    def summary(self) -> dict[str, Any]:
        return {
            "gain": {key: gain for key, (gain, _) in self.gains.items()},
            "gain_interval": {key: [g - by, g + by] for key, (g, by) in self.gains.items()},
            "throughput_mbps": {key: rates.statistics for key, rates in self.rates.items()},
            "directions": {key: rates.directions for key, rates in self.rates.items()},
            "break_even_db": self.break_even_db,
        }


@dataclass(frozen=True, eq=False, repr=False)
class NetworkStudy(Plotted):
    """The outcome of `study_network`.

    Attributes:
        scenarios: What each way of cancelling leaves.
        operations: `random`, as in the paper; `without_user_interference`; and `managed`.
        settings: What the model assumes, by name.
    """

    trace: Trace
    scenarios: dict[str, Residual]
    operations: dict[str, Operation]
    settings: dict[str, float]

    @property
    def simulated(self) -> bool:
        """Whether no residual comes from a real bench."""
        return all(case.simulated for case in self.scenarios.values())

    @cached_property
    def caveat(self) -> str | None:
        """What must be said beside any gain of the shipped office."""
        if self.trace.plan != load_trace().plan:
            return None
        return "This office's walls and antennas were chosen so that full duplex can win."

    def plot(self) -> "Plot":
        """Return the gain against total cancellation, with each scenario on it."""
        from fdsic_hw.network.figures import gain_curve, marked

        return marked(gain_curve, self)

    def _headline(self) -> str:
        random, managed = (
            max(self.operations[name].gains.values())[0] for name in ("random", "managed")
        )
        gains = f"gain up to {random:.2f} with random pairing, and {managed:.2f} managed"
        return f"{gains}{', simulated' * self.simulated}. {self.caveat or ''}".rstrip(". ")

    def summary(self) -> dict[str, Any]:
        """Return the figures that `fdsic network --json` prints."""
        operations = {name: operation.summary() for name, operation in self.operations.items()}
        return {
            **operations.pop("random"),
            **operations,
            "stations": [station.name for station in self.trace.plan.stations],
            "residual_dbm": {key: s.power_dbm.tolist() for key, s in self.scenarios.items()},
            "paper_gain": PAPER_GAIN,
            "settings": self.settings,
            "simulated": self.simulated,
            "caveat": self.caveat,
        }


def study_network(
    trace: Trace | str | os.PathLike[str] | None = None,
    *,
    from_run: str | os.PathLike[str] | None = None,
    draws: int = 10_000,
    seed: int = 0,
    isolation_db: float | None = None,
    user_power_dbm: float = TX_POWER_DBM,
    uplink_snr_db: float = UPLINK_SNR_DB,
    progress: Callable[[str], None] = lambda _: None,
) -> NetworkStudy:
    """Compare full duplex with half duplex on a traced floor. No ray tracer is needed.

    Args:
        trace: A trace, its file, or None for the shipped office.
        from_run: A run folder, whose measured residual stands for the practical parts'.
        draws: How many times the users are drawn.
        seed: Draws the users, and the link-level chain's signal and noise.
        isolation_db: The antenna's isolation, in place of the plan's and the bench's.
        user_power_dbm: Each user's transmit power. Under power control it is the most.
        uplink_snr_db: How far above a station's noise power control puts its users.
    """
    trace = trace if isinstance(trace, Trace) else load_trace(trace)
    stations = len(trace.plan.stations)
    settings = {
        "isolation_db": trace.plan.antenna.isolation_db if isolation_db is None else isolation_db,
        "user_power_dbm": user_power_dbm,
        "uplink_snr_db": uplink_snr_db,
    }
    for name, value in {"draws": draws, "seed": seed, **settings}.items():
        low, high = _LIMITS[name]
        if not low <= value <= high:
            raise InputError(f"{name} is {value}; give a value from {low} to {high}.")
    pairs = draw_pairs(trace, draws, np.random.default_rng(seed))
    measured = {} if from_run is None else bench_residuals(from_run, stations, isolation_db, seed)
    residuals = traced_residuals(trace, settings["isolation_db"], seed, progress) | measured
    progress("Drawing users")
    random = Throughput(trace, pairs, user_power_dbm)
    managed = managed_floor(trace, pairs, user_power_dbm, uplink_snr_db)
    operations = {}
    ways = {"random": random, "without_user_interference": random, "managed": managed}
    for number, (name, floor) in enumerate(ways.items(), 1):
        progress(f"Summing rates: network {number} of {len(ways)}")
        operations[name] = Operation(floor, residuals, name != "without_user_interference")
    settings |= {
        "most_bits_per_hz": MOST_BITS_PER_HZ,
        "tx_power_dbm": TX_POWER_DBM,
        "noise_dbm": NOISE_FLOOR_DBM,
        **asdict(REAL_RADIO),
    }
    return NetworkStudy(trace, residuals, operations, settings)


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
    if run.at_spectra.get("noise_limited"):
        hidden = run.checked_bench.lost_in
        doubt = f"the run's residual was {hidden}, so the board may be better."
        warn("bench_residual", f"{doubt} Tune again with more power.")
    if isolation_db is None and run.result.get("reference") == START_CODES:
        raise InputError(
            f"{run.folder} is of a board whose depth is known only against its start codes. "
            "Give the isolation at those codes with --isolation-db."
        )
    shift_db = 0.0 if isolation_db is None else -isolation_db - to_db(mean_power(spectra.bare))
    stages = run_digital_stage(_smooth_residual(spectra, shift_db), seed, REAL_RADIO)
    bench = "Simulated bench" if run.simulated else "Your bench"
    levels = {
        "no_digital": ("board only", stages["none"].interference_dbm),
        "practical_linear": ("linear", stages["linear"].interference_dbm),
        "practical_nonlinear": ("nonlinear", stages["nonlinear"].interference_dbm),
    }
    if budget := load_budget(run.folder):
        total_db = budget.tx_power_dbm - budget.interference_dbm
        if isolation_db is not None:
            total_db += isolation_db - budget.isolation_db
        levels["measured"] = ("both stages", TX_POWER_DBM - total_db)
    return {
        key: Residual(f"{bench}, {label}", np.full(stations, dbm), run.simulated)
        for key, (label, dbm) in levels.items()
    }


def _smooth_residual(spectra: Spectra, shift_db: float) -> Callable[[Real], Complex]:
    """Return the residual as a smooth response of the measured power, at any offset.

    The measurement's noise is no part of the channel, and no digital canceller could follow it.
    """
    freq_hz, residual = spectra.freq_hz, spectra.residual * db_to_amplitude(shift_db)
    span_hz = np.ptp(freq_hz) * freq_hz.size / (freq_hz.size - 1)
    if span_hz < 0.9 * BANDWIDTH_HZ:
        warn(
            "bench_residual",
            f"the run covers {span_hz / 1e6:.3g} MHz. Over the network's {BANDWIDTH_HZ / 1e6:.3g} "
            "MHz its board would cancel less. "
            "Tune over that band.",
        )
    freq_hz = freq_hz * max(BANDWIDTH_HZ / span_hz, 1)
    near = np.abs(freq_hz) <= max(BANDWIDTH_HZ / 2, np.sort(np.abs(freq_hz))[1])
    freq_hz, residual = freq_hz[near], residual[near]
    curve = Chebyshev.fit(freq_hz, residual, min(_SMOOTHING_DEGREE, freq_hz.size // 2))
    scale = np.sqrt(mean_power(residual) / mean_power(curve(freq_hz)))
    return lambda at_hz: scale * curve(np.clip(at_hz, freq_hz.min(), freq_hz.max()))
