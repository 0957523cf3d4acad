"""What a station's cancellation buys a whole floor, against half duplex."""

import os
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import brentq

from fdsic_common.arrays import Real
from fdsic_common.errors import InputError
from fdsic_hw.network.channels import Trace, load_trace
from fdsic_hw.network.link_model import NOISE_FLOOR_DBM, REAL_RADIO, TX_POWER_DBM
from fdsic_hw.network.management import MOST_BITS_PER_HZ, UPLINK_SNR_DB, managed_floor
from fdsic_hw.network.plan import OFFICE_PLAN, load_plan
from fdsic_hw.network.residuals import bench_residuals, traced_residuals
from fdsic_hw.network.throughput import Directions, Throughput, draw_pairs, gain_interval
from fdsic_hw.plot.plotted import Plotted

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


@dataclass(frozen=True, eq=False)
class FullDuplex:
    """The floor's throughput in each draw, and its mean over half duplex's with a 95 % interval."""

    throughput_mbps: Real
    gain: float
    gain_interval: tuple[float, float]
    directions: Directions


@dataclass(frozen=True, eq=False)
class ResidualCase:
    """One way to cancel: each station's residual without noise, and the throughput that follows.

    Attributes:
        simulated: False if the residual rests on a run of a real bench.
    """

    label: str
    residual_dbm: Real
    with_user_interference: FullDuplex
    without_user_interference: FullDuplex
    simulated: bool


@dataclass(frozen=True, eq=False)
class GainCurve:
    """The gain when every station's residual lies `cancellation_db` under its transmit power.

    `break_even_db` is where the gain is 1, or None if it stays on one side of that.
    """

    cancellation_db: Real
    gain: Real
    break_even_db: float | None


@dataclass(frozen=True, eq=False)
class Operation:
    """One way to run the network: half duplex, and full duplex in each scenario."""

    half_duplex_mbps: Real
    half_duplex: Directions
    full_duplex: dict[str, FullDuplex]
    curve: GainCurve

    def summary(self) -> dict[str, Any]:
        cases = self.full_duplex.items()
        return {
            "gain": {key: case.gain for key, case in cases},
            "gain_interval": {key: list(case.gain_interval) for key, case in cases},
            "throughput_mbps": {
                "half_duplex": statistics(self.half_duplex_mbps),
                **{key: statistics(case.throughput_mbps) for key, case in cases},
            },
            "directions": {
                "half_duplex": asdict(self.half_duplex),
                **{key: asdict(case.directions) for key, case in cases},
            },
            "break_even_db": self.curve.break_even_db,
        }


@dataclass(frozen=True, eq=False, repr=False)
class NetworkStudy(Plotted):
    """The outcome of `study_network`. The fields before `operations` are of random pairing.

    Attributes:
        operations: `random`, as in the paper; `without_user_interference`; and `managed`.
        settings: What the model assumes, by name.
    """

    trace: Trace
    isolation_db: float
    half_duplex_mbps: Real
    scenarios: dict[str, ResidualCase]
    curve: GainCurve
    curve_without_user_interference: GainCurve
    operations: dict[str, Operation] = field(default_factory=dict)
    settings: dict[str, float] = field(default_factory=dict)

    @property
    def simulated(self) -> bool:
        """Whether no residual comes from a real bench."""
        return all(case.simulated for case in self.scenarios.values())

    @property
    def caveat(self) -> str | None:
        """What must be said beside any gain of the shipped office."""
        if self.trace.plan != load_plan(OFFICE_PLAN):
            return None
        return "This office's walls and antennas were chosen so that full duplex can win."

    def plot(self) -> "Plot":
        """Return the gain against total cancellation, with each scenario on it."""
        from fdsic_hw.network.figures import gain_curve, marked

        return marked(gain_curve(self).figure, self)

    def _headline(self) -> str:
        random, managed = (
            max(case.gain for case in self.operations[name].full_duplex.values())
            for name in ("random", "managed")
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
            "residual_dbm": {key: s.residual_dbm.tolist() for key, s in self.scenarios.items()},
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
    _check_limits(draws=draws, seed=seed, **settings)
    pairs = draw_pairs(trace, draws, np.random.default_rng(seed))
    measured = {} if from_run is None else bench_residuals(from_run, stations, isolation_db, seed)
    residuals = traced_residuals(trace, settings["isolation_db"], seed, progress) | measured
    levels_dbm = {key: residual.power_dbm for key, residual in residuals.items()}
    progress("Drawing users")
    floor = Throughput(trace, pairs, TX_POWER_DBM, user_power_dbm, NOISE_FLOOR_DBM)
    random, quiet = (_operation(floor, levels_dbm, heard) for heard in (True, False))
    floor = managed_floor(trace, pairs, user_power_dbm, uplink_snr_db)
    managed = _operation(floor, levels_dbm, user_interference=True)
    scenarios = {
        key: ResidualCase(label, dbm, random.full_duplex[key], quiet.full_duplex[key], simulated)
        for key, (label, dbm, simulated) in residuals.items()
    }
    return NetworkStudy(
        trace=trace,
        isolation_db=settings["isolation_db"],
        half_duplex_mbps=random.half_duplex_mbps,
        scenarios=scenarios,
        curve=random.curve,
        curve_without_user_interference=quiet.curve,
        operations={"random": random, "without_user_interference": quiet, "managed": managed},
        settings={
            **settings,
            "most_bits_per_hz": MOST_BITS_PER_HZ,
            "tx_power_dbm": TX_POWER_DBM,
            "noise_dbm": NOISE_FLOOR_DBM,
            **asdict(REAL_RADIO),
        },
    )


def statistics(throughput_mbps: Real) -> dict[str, float]:
    median, fifth = np.percentile(throughput_mbps, [50, 5])
    return {"mean": float(throughput_mbps.mean()), "median": float(median), "p5": float(fifth)}


def _check_limits(**values: float) -> None:
    for name, value in values.items():
        low, high = _LIMITS[name]
        if not low <= value <= high:
            raise InputError(f"{name} is {value}; give a value from {low} to {high}.")


def _operation(
    floor: Throughput, residuals_dbm: dict[str, Real], user_interference: bool
) -> Operation:
    half = floor.half_duplex()
    cases = {}
    for key, residual_dbm in residuals_dbm.items():
        full = floor.full_duplex(residual_dbm, user_interference)
        gain = float(full.total_mbps.mean() / half.total_mbps.mean())
        interval = gain_interval(full.total_mbps, half.total_mbps, floor.draws)
        cases[key] = FullDuplex(full.total_mbps, gain, interval, full.directions(floor.draws))
    curve = _gain_curve(floor, user_interference)
    return Operation(half.total_mbps, half.directions(floor.draws), cases, curve)


def _gain_curve(floor: Throughput, user_interference: bool) -> GainCurve:
    half_mbps = floor.half_duplex().total_mbps.mean()

    def gain_at(cancellation_db: float) -> float:
        residual_dbm = np.full(floor.draws.stations.max() + 1, TX_POWER_DBM - cancellation_db)
        full = floor.full_duplex(residual_dbm, user_interference)
        return float(full.total_mbps.mean() / half_mbps)

    gains = np.array([gain_at(cancellation_db) for cancellation_db in CURVE_CANCELLATION_DB])
    break_even_db = None
    if gains[0] < 1 < gains[-1]:
        low_db, high_db = CURVE_CANCELLATION_DB[[0, -1]]
        break_even_db = float(brentq(lambda db: gain_at(db) - 1, low_db, high_db, xtol=0.01))
    return GainCurve(CURVE_CANCELLATION_DB, gains, break_even_db)
