import itertools

import numpy as np
import pytest

from fdsic_hw.network.throughput import (
    controlled_power_dbm,
    draw_pairs,
    fairly_paired,
    managed_floor,
)
from tests.hw.network.floors import made_trace


def drawn(trace):
    return draw_pairs(trace, 300, np.random.default_rng(0))


def test_users_send_what_it_takes_to_reach_the_set_point_and_no_more_than_they_have():
    trace = made_trace([[-50, -70, -100, -np.inf]])

    assert controlled_power_dbm(trace, 23, 30) == pytest.approx([-10, 10, 23, 23], abs=1e-4)


def test_pairing_serves_everyone_once_each_way_and_no_other_such_pairing_is_fairer():
    users_db = np.random.default_rng(1).uniform(-90, -60, (6, 6))
    users_db = (users_db + users_db.T) / 2
    trace = made_trace([[-70] * 6], users_db=users_db)

    draws = fairly_paired(trace, drawn(trace), np.full(6, 23.0))

    partners = dict(zip(draws.downlink_users.flat, draws.uplink_users.flat, strict=True))
    chosen = tuple(partners[user] for user in range(6))

    def fairness(senders):
        sinr = 1e-7 / (10 ** (users_db[senders, range(6)] / 10) + 10**-11.3)
        return np.log(np.minimum(np.log2(1 + sinr), 6)).sum()

    allowed = [p for p in itertools.permutations(range(6)) if (p != np.arange(6)).all()]
    assert chosen in allowed
    assert fairness(chosen) == pytest.approx(max(map(fairness, allowed)))


def test_half_duplex_gets_the_same_cap_and_power_control():
    trace = made_trace([[-50] * 6])

    half = managed_floor(trace, drawn(trace), 23, uplink_snr_db=10).half_duplex()

    assert half.downlink_mbps == pytest.approx(6 * 18 / 2)
    assert half.uplink_mbps == pytest.approx(np.log2(11) * 18 / 2)
