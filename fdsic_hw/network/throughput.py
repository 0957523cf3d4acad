"""Shannon throughput of cells that share one band, in half and in full duplex.

In each draw every station sends to one user of its cell and hears another. Half duplex gives each
direction the whole band for half of the time, with all cells in step and at the same powers.
"""

from dataclasses import dataclass

import numpy as np

from fdsic_common.arrays import Integers, Real, db_to_power
from fdsic_common.errors import InputError
from fdsic_common.warnings import warn
from fdsic_hw.network.channels import BANDWIDTH_HZ, Trace

_FEW_SPOTS = 5
_NORMAL_95 = 1.96
_WORST_PERCENT = 5


@dataclass(frozen=True)
class Draws:
    """Who is served. `stations` has one entry a cell, the others the shape (draw, cell)."""

    stations: Integers
    downlink_users: Integers
    uplink_users: Integers


@dataclass(frozen=True)
class Directions:
    """The floor's mean throughput in each direction, and what its worst users get.

    A user's rate is its mean over the draws that serve it. The worst is their 5th percentile.
    """

    downlink_mbps: float
    uplink_mbps: float
    worst_downlink_mbps: float
    worst_uplink_mbps: float


@dataclass(frozen=True, eq=False)
class Rates:
    """Each link's rate, shape (draw, cell)."""

    downlink_mbps: Real
    uplink_mbps: Real

    @property
    def total_mbps(self) -> Real:
        """The whole floor's, one value a draw."""
        return np.asarray((self.downlink_mbps + self.uplink_mbps).sum(axis=1))

    def directions(self, draws: Draws) -> Directions:
        return Directions(
            float(self.downlink_mbps.sum(axis=1).mean()),
            float(self.uplink_mbps.sum(axis=1).mean()),
            _worst_user_mbps(self.downlink_mbps, draws.downlink_users),
            _worst_user_mbps(self.uplink_mbps, draws.uplink_users),
        )


def serving_stations(trace: Trace) -> Integers:
    """Return each user's strongest station over both directions, or -1 if no path reaches it."""
    strength = (trace.downlink + trace.uplink).mean(axis=-1)
    return np.where(strength.any(axis=0), strength.argmax(axis=0), -1)


def draw_pairs(trace: Trace, count: int, rng: np.random.Generator) -> Draws:
    """Pick two different users in each cell, `count` times. A cell without two stays silent."""
    serving = serving_stations(trace)
    cells = [np.flatnonzero(serving == index) for index in range(len(trace.plan.stations))]
    stations = [index for index, spots in enumerate(cells) if spots.size >= 2]
    if not stations:
        raise InputError("no station reaches two users. Raise users.count or tracing.depth.")
    if unreached := np.count_nonzero(serving < 0):
        warn("few_users", f"no path reaches {unreached} user positions, which are left out.")
    for station, spots in zip(trace.plan.stations, cells, strict=True):
        if spots.size < _FEW_SPOTS:
            effect = "it stays silent" if spots.size < 2 else "the intervals are unreliable"
            warn(
                "few_users",
                f"{station.name} serves {spots.size} user positions, so {effect}. "
                "Raise users.count and trace again.",
            )
    pairs = np.stack([_two_of(cells[index], count, rng) for index in stations], axis=-1)
    return Draws(np.array(stations), *pairs)


def _two_of(spots: Integers, count: int, rng: np.random.Generator) -> Integers:
    first = rng.integers(spots.size, size=count)
    second = (first + rng.integers(1, spots.size, size=count)) % spots.size
    return np.stack([spots[first], spots[second]])


class Throughput:
    """The rates of the drawn links. Powers are over the whole band.

    Args:
        user_dbm: One power for all users, or one for each.
        most_bits_per_hz: What the modulation can carry.
    """

    def __init__(
        self,
        trace: Trace,
        draws: Draws,
        station_dbm: float,
        user_dbm: float | Real,
        noise_dbm: float,
        most_bits_per_hz: float = np.inf,
    ) -> None:
        self.draws, self._most_bits_per_hz = draws, most_bits_per_hz
        station_mw, noise_mw = _to_mw(station_dbm), _to_mw(noise_dbm)
        user_mw = _to_mw(user_dbm).reshape(-1, 1, 1)
        listening, sending = draws.downlink_users, draws.uplink_users
        stations = np.broadcast_to(draws.stations, listening.shape)

        wanted, other_cells = _received(station_mw * trace.downlink, stations, listening)
        from_users = sum(_received(user_mw * trace.user_to_user, sending, listening))
        self._quiet_downlink_mbps = self._mbps(wanted, other_cells + noise_mw)
        self._downlink_mbps = self._mbps(wanted, other_cells + from_users + noise_mw)

        wanted, other_cells = _received(user_mw * trace.uplink.swapaxes(0, 1), sending, stations)
        _, from_stations = _received(station_mw * trace.station_to_station, stations, stations)
        self._quiet_uplink_mbps = self._mbps(wanted, other_cells + noise_mw)
        self._uplink_mw, self._uplink_floor_mw = wanted, other_cells + from_stations + noise_mw

    def half_duplex(self) -> Rates:
        return Rates(self._quiet_downlink_mbps / 2, self._quiet_uplink_mbps / 2)

    def full_duplex(self, residual_dbm: Real, user_interference: bool = True) -> Rates:
        """`residual_dbm` is each station's self-interference without noise, shape (station,)."""
        residual_mw = _to_mw(residual_dbm)[self.draws.stations, None]
        return Rates(
            self._downlink_mbps if user_interference else self._quiet_downlink_mbps,
            self._mbps(self._uplink_mw, self._uplink_floor_mw + residual_mw),
        )

    def _mbps(self, wanted_mw: Real, unwanted_mw: Real) -> Real:
        bits_per_hz = spectral_efficiency(wanted_mw, unwanted_mw, self._most_bits_per_hz)
        return bits_per_hz * BANDWIDTH_HZ / 1e6


def spectral_efficiency(wanted_mw: Real, unwanted_mw: Real, most_bits_per_hz: float) -> Real:
    """Return the mean of min(log2(1 + SINR), the cap) over the last axis, the sub-bands."""
    bits_per_hz = np.minimum(np.log2(1 + wanted_mw / unwanted_mw), most_bits_per_hz)
    return np.asarray(bits_per_hz.mean(axis=-1, dtype=float))


def gain_interval(full_mbps: Real, half_mbps: Real, draws: Draws) -> tuple[float, float]:
    """Return the 95 % interval of mean(full) / mean(half).

    Draws reuse the traced spots, so they are not independent, and more of them soon stop helping.
    This is the jackknife over spots, cell by cell: how far the gain moves when one is left out.
    """
    gain, variance = full_mbps.sum() / half_mbps.sum(), 0.0
    for pairs in np.stack([draws.downlink_users.T, draws.uplink_users.T], axis=1):
        others = (~(pairs == spot).any(axis=0) for spot in np.unique(pairs))
        gains = [full_mbps[kept].sum() / half_mbps[kept].sum() for kept in others if kept.any()]
        if gains:
            variance += (len(gains) - 1) * np.var(gains)
    margin = _NORMAL_95 * np.sqrt(variance)
    return float(gain - margin), float(gain + margin)


def _received(power_mw: Real, senders: Integers, receivers: Integers) -> tuple[Real, Real]:
    """Return the power from each receiver's own cell and from the rest, (draw, cell, sub-band)."""
    own = power_mw[senders, receivers]
    others = np.zeros_like(own)
    for cell in range(senders.shape[1]):
        arriving = power_mw[senders[:, [cell]], receivers]
        arriving[:, cell] = 0
        others += arriving
    return own, others


def _worst_user_mbps(rates_mbps: Real, users: Integers) -> float:
    turns = np.bincount(users.ravel())
    sums_mbps = np.bincount(users.ravel(), rates_mbps.ravel())
    return float(np.percentile(sums_mbps[turns > 0] / turns[turns > 0], _WORST_PERCENT))


def _to_mw(power_dbm: Real | float) -> Real:
    return np.asarray(db_to_power(np.asarray(power_dbm)), np.float32)
