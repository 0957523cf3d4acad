"""Plans and traces made by hand, without a tracer."""

import numpy as np

from fdsic_hw.network import Trace, load_plan
from fdsic_hw.network.floor import SUBBANDS


def plan_tables(station_count=2, **changes):
    return {
        "building": {"outline_m": [[0, 0], [30, 10]]},
        "walls": [{"from_m": [15, 0], "to_m": [15, 10]}],
        "stations": [
            {"name": f"S{index}", "position_m": [2 + 5 * index, 5, 2.5]}
            for index in range(station_count)
        ],
    } | changes


def made_trace(downlink_db, uplink_db=None, stations_db=-np.inf, users_db=-np.inf, **changes):
    """Gains in dB have the trace's axes, with or without the last, the sub-bands."""
    stations, users = np.shape(downlink_db)[:2]

    def power(gain_db, *shape):
        gain = 10 ** (np.asarray(gain_db, float) / 10)
        by_subband = gain if gain.ndim == 3 else gain[..., None]
        return np.broadcast_to(by_subband, (*shape, SUBBANDS)).astype(np.float32)

    return Trace(
        plan=load_plan(plan_tables(stations, **{"users": {"count": users}} | changes)),
        users_m=np.column_stack([np.linspace(1, 29, users), np.full((users, 2), 1.2)]),
        downlink=power(downlink_db, stations, users),
        uplink=power(downlink_db if uplink_db is None else uplink_db, stations, users),
        station_to_station=power(stations_db, stations, stations)
        * ~np.eye(stations, dtype=bool)[..., None],
        user_to_user=power(users_db, users, users) * ~np.eye(users, dtype=bool)[..., None],
        echo_delays_s=np.tile([12e-9, 0], (stations, 1)),
        echo_gains=np.tile([1e-3j, 0], (stations, 1)),
        made_with="a test",
    )
