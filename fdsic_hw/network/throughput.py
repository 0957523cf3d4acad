"""Shannon throughput of cells that share one band, in half and in full duplex.

In each draw every station sends to one user of its cell and hears another. Half duplex gives each
direction the whole band for half of the time, with all cells in step and at the same powers.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import linear_sum_assignment

from fdsic_common.arrays import Integers, Real, db_to_power, to_db
from fdsic_common.errors import InputError
from fdsic_common.warnings import warn
from fdsic_hw.network.floor import BANDWIDTH_HZ, SUBBANDS, Trace
from fdsic_hw.network.link_model import NOISE_FLOOR_DBM, TX_POWER_DBM

_FEW_USERS = 5
_NORMAL_95 = 1.96
_WORST_PERCENT = 5
MOST_BITS_PER_HZ = 6.0  # 64QAM, the paper's modulation
# As `fdsic link` receives its far end: the 18 dB that 6 bit/s/Hz need, and 12 for fades and others.
UPLINK_SNR_DB = 30.0
_NO_RATE = 1e-9  # bit/s/Hz: keeps a logarithm finite


class Draws(NamedTuple):
    """Who is served. `stations` has one entry a cell, the others the shape (draw, cell)."""

    stations: Integers
    downlink_users: Integers
    uplink_users: Integers


@dataclass(frozen=True, eq=False)
class Rates:
    """Each drawn link's rate, shape (draw, cell)."""

    draws: Draws
    downlink_mbps: Real
    uplink_mbps: Real

    @cached_property
    def total_mbps(self) -> Real:
        """The whole floor's, one value a draw."""
        return np.asarray((self.downlink_mbps + self.uplink_mbps).sum(axis=1))

    @cached_property
    def statistics(self) -> dict[str, float]:
        median, fifth = np.percentile(self.total_mbps, [50, 5]).tolist()
        return {"mean": float(self.total_mbps.mean()), "median": median, "p5": fifth}

    @cached_property
    def directions(self) -> dict[str, float]:
        """The floor's mean throughput in each direction, and what its worst users get.

        A user's rate is its mean over the draws that serve it. The worst is their 5th percentile.
        """
        return {
            "downlink_mbps": float(self.downlink_mbps.sum(axis=1).mean()),
            "uplink_mbps": float(self.uplink_mbps.sum(axis=1).mean()),
            "worst_downlink_mbps": _worst_user_mbps(self.downlink_mbps, self.draws.downlink_users),
            "worst_uplink_mbps": _worst_user_mbps(self.uplink_mbps, self.draws.uplink_users),
        }

    def gain_over(self, half: Self) -> tuple[float, float]:
        """Return the ratio of the mean throughputs, and its 95 % margin either way.

        Draws reuse the traced users, so they are not independent, and more soon stop helping. This
        is the jackknife over users, cell by cell: how far the gain moves when one is left out.
        """
        variance, full_mbps, half_mbps = 0.0, self.total_mbps, half.total_mbps
        for users in np.vstack([self.draws.downlink_users, self.draws.uplink_users]).T:
            turns = np.bincount(users)
            counted = (turns > 0) & (turns < full_mbps.size)
            full_left, half_left = (
                mbps.sum() - np.bincount(users, np.tile(mbps, 2))[counted]
                for mbps in (full_mbps, half_mbps)
            )
            if counted.any():
                variance += (counted.sum() - 1) * np.var(full_left / half_left)
        return float(full_mbps.sum() / half_mbps.sum()), float(_NORMAL_95 * np.sqrt(variance))


def serving_stations(trace: Trace) -> Integers:
    """Return each user's strongest station over both directions, or -1 if no path reaches it."""
    strength = (trace.downlink + trace.uplink).mean(axis=-1)
    return np.where(strength.any(axis=0), strength.argmax(axis=0), -1)


def draw_pairs(trace: Trace, count: int, rng: np.random.Generator) -> Draws:
    """Pick two different users in each cell, `count` times. A cell without two stays silent."""
    serving = serving_stations(trace)
    cells = [np.flatnonzero(serving == index) for index in range(len(trace.plan.stations))]
    stations = [index for index, users in enumerate(cells) if users.size >= 2]
    if not stations:
        raise InputError("no station reaches two users. Raise users.count or tracing.depth.")
    if unreached := np.count_nonzero(serving < 0):
        left_out = f"no path reaches {unreached} user positions, which are left out."
        warn("few_users", f"{left_out} Raise tracing.depth and trace again.")
    for station, users in zip(trace.plan.stations, cells, strict=True):
        if users.size < _FEW_USERS:
            effect = "it stays silent" if users.size < 2 else "the intervals are unreliable"
            warn(
                "few_users",
                f"{station.name} serves {users.size} user positions, so {effect}. "
                "Raise users.count and trace again.",
            )
    downlink_users, uplink_users = np.zeros((2, count, len(stations)), int)
    for cell, users in enumerate(cells[index] for index in stations):
        first = rng.integers(users.size, size=count)
        second = (first + rng.integers(1, users.size, size=count)) % users.size
        downlink_users[:, cell], uplink_users[:, cell] = users[first], users[second]
    return Draws(np.array(stations), downlink_users, uplink_users)


class Throughput:
    """The rates of the drawn links. Powers are over the whole band.

    Args:
        user_dbm: One power for all users, or one for each.
        most_bits_per_hz: What the modulation can carry.
    """

    def __init__(
        self, trace: Trace, draws: Draws, user_dbm: float | Real, most_bits_per_hz: float = np.inf
    ) -> None:
        self.draws, self._most_bits_per_hz = draws, most_bits_per_hz
        station_mw, noise_mw = _to_mw(TX_POWER_DBM), _to_mw(NOISE_FLOOR_DBM)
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
        self._uplink_sums_mbps: dict[float, float] = {}

    def half_duplex(self) -> Rates:
        return Rates(self.draws, self._quiet_downlink_mbps / 2, self._quiet_uplink_mbps / 2)

    def full_duplex(self, residual_dbm: Real | float, user_interference: bool = True) -> Rates:
        """`residual_dbm` is each station's self-interference without noise, or one for all."""
        residual_mw = _to_mw(residual_dbm)
        if residual_mw.ndim:
            residual_mw = residual_mw[self.draws.stations]
        return Rates(
            self.draws,
            self._downlink_mbps if user_interference else self._quiet_downlink_mbps,
            self._mbps(self._uplink_mw, self._uplink_floor_mw + residual_mw),
        )

    def mean_gain(self, cancellation_db: float, user_interference: bool) -> float:
        """Return full duplex's mean throughput over half duplex's, if all stations cancel so."""
        sums_mbps = self._uplink_sums_mbps  # kept, since users' interference does not change them
        if (residual_dbm := TX_POWER_DBM - cancellation_db) not in sums_mbps:
            sums_mbps[residual_dbm] = self.full_duplex(residual_dbm).uplink_mbps.sum()
        downlink_mbps = self._downlink_mbps if user_interference else self._quiet_downlink_mbps
        half_mbps = (self._quiet_downlink_mbps.sum() + self._quiet_uplink_mbps.sum()) / 2
        return float((downlink_mbps.sum() + sums_mbps[residual_dbm]) / half_mbps)

    def _mbps(self, wanted_mw: Real, unwanted_mw: Real) -> Real:
        """Sum min(log2(1 + SINR), the cap) over the sub-bands, as one logarithm of a product."""
        ratio = wanted_mw / unwanted_mw
        ratio += 1  # in place, since the gain's curve calls this over 100 times
        product = ratio.clip(1, 2**self._most_bits_per_hz, out=ratio).prod(axis=0, dtype=float)
        return np.asarray(np.log2(product) * BANDWIDTH_HZ / SUBBANDS / 1e6)


def _received(power_mw: Real, senders: Integers, receivers: Integers) -> tuple[Real, Real]:
    """Return the power from each receiver's own cell and from the rest, (sub-band, draw, cell)."""
    links_mw, firsts = power_mw.reshape(-1, SUBBANDS), senders * power_mw.shape[1]
    own = links_mw.take(firsts + receivers, axis=0)
    others = np.zeros_like(own)
    for cell in range(senders.shape[1]):
        arriving = links_mw.take(firsts[:, [cell]] + receivers, axis=0)
        arriving[:, cell] = 0
        others += arriving
    return np.moveaxis(own, -1, 0).copy(), np.moveaxis(others, -1, 0).copy()


def _worst_user_mbps(rates_mbps: Real, users: Integers) -> float:
    turns = np.bincount(users.ravel())
    sums_mbps = np.bincount(users.ravel(), rates_mbps.ravel())
    return float(np.percentile(sums_mbps[turns > 0] / turns[turns > 0], _WORST_PERCENT))


def _to_mw(power_dbm: Real | float) -> Real:
    return np.asarray(db_to_power(np.asarray(power_dbm)), np.float32)


def managed_floor(
    trace: Trace, draws: Draws, most_user_dbm: float, uplink_snr_db: float
) -> Throughput:
    """Add power control, fair pairing and a rate cap. Half duplex gets the powers and cap too."""
    user_dbm = controlled_power_dbm(trace, most_user_dbm, uplink_snr_db)
    paired = fairly_paired(trace, draws, user_dbm)
    return Throughput(trace, paired, user_dbm, MOST_BITS_PER_HZ)


def controlled_power_dbm(trace: Trace, most_dbm: float, snr_db: float) -> Real:
    """Return the power at which each user reaches its station `snr_db` above the noise."""
    serving = serving_stations(trace)
    gains = trace.uplink[serving, np.arange(serving.size)].mean(axis=-1)
    return np.minimum([NOISE_FLOOR_DBM + snr_db - to_db(gain) for gain in gains], most_dbm)


def fairly_paired(trace: Trace, draws: Draws, user_dbm: Real) -> Draws:
    """Give each downlink user the uplink partner of a proportionally fair assignment.

    Every user of a cell sends once and listens once. Of those assignments, this one has the
    largest sum of log downlink rates. A station is taken to know the gains between its own users.
    """
    serving = serving_stations(trace)
    partners = np.arange(serving.size)
    station_mw, user_mw = db_to_power(TX_POWER_DBM), db_to_power(user_dbm)
    for station in draws.stations:
        users = np.flatnonzero(serving == station)
        others = draws.stations[draws.stations != station]
        wanted_mw = station_mw * trace.downlink[station, users]
        floor_mw = station_mw * trace.downlink[others][:, users].sum(axis=0)
        # Axes: the sender, the listener, the sub-band.
        partner_mw = user_mw[users, None, None] * trace.user_to_user[np.ix_(users, users)]
        unwanted_mw = partner_mw + floor_mw + db_to_power(NOISE_FLOOR_DBM)
        bits_per_hz = np.minimum(np.log2(1 + wanted_mw / unwanted_mw), MOST_BITS_PER_HZ)
        cost = -np.log(bits_per_hz.mean(axis=-1, dtype=float) + _NO_RATE)
        np.fill_diagonal(cost, np.inf)  # users are half duplex
        senders, listeners = linear_sum_assignment(cost)
        partners[users[listeners]] = users[senders]
    return draws._replace(uplink_users=partners[draws.downlink_users])
