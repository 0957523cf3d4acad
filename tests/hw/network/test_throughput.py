import math

import numpy as np
import pytest

from fdsic_common.errors import InputError
from fdsic_hw.network.throughput import Throughput, draw_pairs
from tests.hw.network.floors import made_trace

PERFECT = np.array([-np.inf] * 3)


def floor_of(trace, count=200, seed=0, user_dbm=23):
    draws = draw_pairs(trace, count, np.random.default_rng(seed))
    return Throughput(trace, draws, user_dbm), draws


def test_one_cell_with_perfect_cancellation_doubles_half_duplex():
    floor, _ = floor_of(made_trace([[-83.0] * 6], users_db=-60))

    assert floor.half_duplex().total_mbps == pytest.approx(18 * math.log2(1 + 1000), rel=1e-5)
    assert floor.full_duplex(PERFECT, False).total_mbps == pytest.approx(
        2 * floor.half_duplex().total_mbps
    )
    assert (floor.full_duplex(PERFECT).total_mbps < 1.01 * floor.half_duplex().total_mbps).all()


def test_two_cells_match_a_sum_written_out_term_by_term():
    rng = np.random.default_rng(1)
    own_cell = np.repeat(np.eye(2), 5, axis=1)[..., None]
    down_db, up_db = rng.uniform(-95, -80, (2, 2, 10, 12)) + 20 * own_cell
    stations_db, users_db = rng.uniform(-95, -80, (2, 2, 12)), rng.uniform(-95, -75, (10, 10, 12))
    residual_dbm = [-60.0, -72.0]
    floor, draws = floor_of(made_trace(down_db, up_db, stations_db, users_db), 20, user_dbm=15)

    def mbps(wanted_dbm, *unwanted_dbm):
        unwanted_mw = sum(10 ** (dbm / 10) for dbm in (-90, *unwanted_dbm))
        return 1.5 * math.log2(1 + 10 ** (wanted_dbm / 10) / unwanted_mw)

    half, full, quiet = np.zeros((3, 20))
    for draw, cell, band in np.ndindex(20, 2, 12):
        other = 1 - cell
        listener = draws.downlink_users[draw, cell]
        talker, far_talker = draws.uplink_users[draw, [cell, other]]
        down = [23 + down_db[station, listener, band] for station in (cell, other)]
        up = [15 + up_db[cell, user, band] for user in (talker, far_talker)]
        talkers = [15 + users_db[user, listener, band] for user in (talker, far_talker)]
        uplink = mbps(*up, 23 + stations_db[other, cell, band], residual_dbm[cell])
        half[draw] += (mbps(*down) + mbps(*up)) / 2
        full[draw] += mbps(*down, *talkers) + uplink
        quiet[draw] += mbps(*down) + uplink

    assert floor.half_duplex().total_mbps == pytest.approx(half, rel=1e-5)
    assert floor.full_duplex(np.array(residual_dbm)).total_mbps == pytest.approx(full, rel=1e-5)
    assert floor.full_duplex(np.array(residual_dbm), False).total_mbps == pytest.approx(
        quiet, rel=1e-5
    )


def test_the_directions_and_the_worst_users_are_told_apart():
    trace = made_trace([[-103.0] * 2 + [-83.0] * 18], uplink_db=[[-93.0] * 20])
    floor, _ = floor_of(trace, 4000)

    found = floor.full_duplex(PERFECT).directions

    far, near, up = (18 * math.log2(1 + snr) for snr in (10, 1000, 100))
    assert tuple(found.values()) == pytest.approx((0.1 * far + 0.9 * near, up, far, up), rel=0.01)
    assert floor.half_duplex().directions["worst_downlink_mbps"] == pytest.approx(far / 2)


def test_each_cell_draws_every_pair_of_its_own_users_equally_often():
    _, draws = floor_of(made_trace([[-60, -90] * 5, [-90, -60] * 5]), 20_000)

    pairs = np.stack([draws.downlink_users, draws.uplink_users], axis=-1)
    assert (pairs % 2 == np.array([[0], [1]])).all()
    assert (draws.downlink_users != draws.uplink_users).all()
    _, counts = np.unique(pairs[:, 0], axis=0, return_counts=True)
    assert counts == pytest.approx([1000] * 20, rel=0.12)


def test_a_station_without_users_is_silent_and_its_residual_is_not_another_ones(caplog):
    alone, _ = floor_of(made_trace([[-70.0] * 6]))
    beside, _ = floor_of(made_trace([[-75.0] * 6, [-70.0] * 6], stations_db=-50))

    assert beside.full_duplex(np.array([0, -80])).total_mbps == pytest.approx(
        alone.full_duplex(np.array([-80])).total_mbps
    )
    assert "S0 serves 0 user positions, so it stays silent" in caplog.text


def test_users_that_no_path_reaches_are_left_out(caplog):
    _, draws = floor_of(made_trace([[-np.inf] + [-70] * 5]))

    assert 0 not in draws.downlink_users
    assert "no path reaches 1 " in caplog.text
    with pytest.raises(InputError, match="no station reaches two users"):
        floor_of(made_trace([[-np.inf] * 6]))


def test_the_interval_covers_the_gain_of_other_user_spots():
    rng = np.random.default_rng(2)
    gains, intervals = [], []
    for seed in range(150):
        spots_m = rng.uniform(0, 30, 40)
        near_db = -50 - 1.5 * np.abs(spots_m - np.array([[7], [23]]))
        users_db = -65 - 1.5 * np.abs(spots_m - spots_m[:, None])
        floor, _ = floor_of(made_trace(near_db, None, -85, users_db), 1500, seed)
        gain, margin = floor.full_duplex(PERFECT).gain_over(floor.half_duplex())
        gains.append(gain)
        intervals.append((gain - margin, gain + margin))

    low, high = np.transpose(intervals)
    assert np.mean((low < np.mean(gains)) & (np.mean(gains) < high)) > 0.9
    assert np.mean(high - low) / (2 * 1.96 * np.std(gains)) == pytest.approx(1.1, abs=0.25)
