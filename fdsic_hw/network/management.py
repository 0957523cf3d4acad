"""What a managed network does that the paper's does not: power control, pairing and a rate cap."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from fdsic_common.arrays import Real, db_to_power, to_db
from fdsic_hw.network.channels import Trace
from fdsic_hw.network.link_model import NOISE_FLOOR_DBM, TX_POWER_DBM
from fdsic_hw.network.throughput import Draws, Throughput, serving_stations, spectral_efficiency

MOST_BITS_PER_HZ = 6.0  # 64QAM, the paper's modulation
# As `fdsic link` receives its far end: the 18 dB that 6 bit/s/Hz need, and 12 for fades and others.
UPLINK_SNR_DB = 30.0
_NO_RATE = 1e-9  # bit/s/Hz: keeps a logarithm finite


def managed_floor(
    trace: Trace, draws: Draws, most_user_dbm: float, uplink_snr_db: float
) -> Throughput:
    """Serve the same downlink users under management. Half duplex gets its powers and cap too."""
    user_dbm = controlled_power_dbm(trace, most_user_dbm, uplink_snr_db)
    paired = fairly_paired(trace, draws, user_dbm)
    return Throughput(trace, paired, TX_POWER_DBM, user_dbm, NOISE_FLOOR_DBM, MOST_BITS_PER_HZ)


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
        cost = -np.log(spectral_efficiency(wanted_mw, unwanted_mw, MOST_BITS_PER_HZ) + _NO_RATE)
        np.fill_diagonal(cost, np.inf)  # users are half duplex
        senders, listeners = linear_sum_assignment(cost)
        partners[users[listeners]] = users[senders]
    return replace(draws, uplink_users=partners[draws.downlink_users])
