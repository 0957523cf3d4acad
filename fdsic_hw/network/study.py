"""What a station's cancellation buys a whole floor, against half duplex."""

import os
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import brentq

from fdsic_common.arrays import Real
from fdsic_common.errors import InputError
from fdsic_hw.network.channels import Trace, load_trace
from fdsic_hw.network.link_model import NOISE_FLOOR_DBM, REAL_RADIO, TX_POWER_DBM
from fdsic_hw.network.plan import OFFICE_PLAN, load_plan
from fdsic_hw.network.residuals import Residual, bench_residuals, traced_residuals
from fdsic_hw.network.throughput import (
    MOST_BITS_PER_HZ,
    UPLINK_SNR_DB,
    Rates,
    Throughput,
    draw_pairs,
    managed_floor,
)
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
class Operation:
    """One way to run the network.

    Attributes:
        rates: In `half_duplex`, and in each scenario of full duplex.
        gains: Each scenario's mean throughput over half duplex's, and its 95 % margin.
        curve: The gain if every residual lies CURVE_CANCELLATION_DB under the transmit power.
        break_even_db: Where that gain is 1, or None if it stays on one side of 1.
    """

    rates: dict[str, Rates]
    gains: dict[str, tuple[float, float]]
    curve: Real
    break_even_db: float | None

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

    @property
    def caveat(self) -> str | None:
        """What must be said beside any gain of the shipped office."""
        if self.trace.plan != load_plan(OFFICE_PLAN):
            return None
        return "This office's walls and antennas were chosen so that full duplex can win."

    def plot(self) -> "Plot":
        """Return the gain against total cancellation, with each scenario on it."""
        from fdsic_hw.network.figures import gain_curve, marked

        return marked(gain_curve(self), self)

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
    operations = {
        "random": _operation(random, residuals),
        "without_user_interference": _operation(random, residuals, user_interference=False),
        "managed": _operation(managed, residuals),
    }
    settings |= {
        "most_bits_per_hz": MOST_BITS_PER_HZ,
        "tx_power_dbm": TX_POWER_DBM,
        "noise_dbm": NOISE_FLOOR_DBM,
        **asdict(REAL_RADIO),
    }
    return NetworkStudy(trace, residuals, operations, settings)


def _operation(
    floor: Throughput, residuals: dict[str, Residual], user_interference: bool = True
) -> Operation:
    half = floor.half_duplex()
    full = {key: floor.full_duplex(r.power_dbm, user_interference) for key, r in residuals.items()}

    def gain_at(cancellation_db: float) -> float:
        rates = floor.full_duplex(TX_POWER_DBM - cancellation_db, user_interference)
        return float(rates.total_mbps.mean() / half.total_mbps.mean())

    curve, break_even_db = np.array([*map(gain_at, CURVE_CANCELLATION_DB)]), None
    if curve[0] < 1 < curve[-1]:
        low_db, high_db = CURVE_CANCELLATION_DB[[0, -1]]
        break_even_db = float(brentq(lambda db: gain_at(db) - 1, low_db, high_db, xtol=0.01))
    gains = {key: rates.gain_over(half) for key, rates in full.items()}
    return Operation({"half_duplex": half, **full}, gains, curve, break_even_db)
