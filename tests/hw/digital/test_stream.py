import tracemalloc

import numpy as np
import pytest

from fdsic_common.arrays import complex_normal, mean_power, power_ratio_db
from fdsic_common.errors import InputError
from fdsic_hw.digital import AdaptiveCanceller
from tests.hw.digital.streams import TRAFFIC, in_blocks, stream, traffic

SEED = 0
N = np.arange(2**17)


def noise(level_db, samples=N.size):
    return 10 ** (level_db / 20) * complex_normal(np.random.default_rng(SEED + 99), samples)


def ofdm(seed=0):
    return traffic(np.random.default_rng(SEED + seed), "ofdm", N.size)


def depth_db(tx, leakage, rest=0, last=2**15):
    clean = in_blocks(AdaptiveCanceller(), tx, leakage + rest)
    return power_ratio_db(leakage[-last:], (clean - rest)[-last:])


@pytest.mark.parametrize(("kind", "lag"), list(zip(TRAFFIC, [32, 4096, 700.5], strict=True)))
def test_the_floor_is_reached_under_a_far_end_through_drift_and_a_step(kind, lag):
    s = stream(SEED, kind, 2**19, lag=lag, turn_deg=2, change_at=60_000)
    canceller = AdaptiveCanceller()
    clean = in_blocks(canceller, s.tx, s.rx)
    assert s.floor_rise_db(clean, 460_000) == pytest.approx(s.least_rise_db() + 0.3, abs=0.5)
    assert canceller.lag == pytest.approx(lag, abs=4)
    assert clean.dtype == np.complex64


def test_the_edges_of_bursts_are_not_taken_for_a_new_lag():
    for seed in range(6):
        s, canceller, lags = stream(SEED + seed, "bursts", N.size), AdaptiveCanceller(), set()
        for tx, rx in zip(s.tx.reshape(16, -1), s.rx.reshape(16, -1), strict=True):
            canceller.cancel(tx, rx)
            lags.add(canceller.lag)
        assert all(abs(lag - s.lag) < 10 for lag in lags - {None})


def test_blocks_may_have_any_length():
    s, canceller = stream(SEED, samples=N.size, far_end_db=0), AdaptiveCanceller()
    cuts = np.r_[0, 0, 1, 8191, 8193, 50_000:50_400, 60_000:100_000:448, 100_000:120_000:997]
    blocks = zip(np.split(s.tx, cuts), np.split(s.rx.astype(complex), cuts), strict=True)
    clean = np.concatenate([canceller.cancel(tx, rx) for tx, rx in blocks])
    whole = AdaptiveCanceller().cancel(s.tx, s.rx)
    assert clean.dtype == complex
    assert mean_power((clean - whole)[32_768:]) < 0.05
    assert s.floor_rise_db(clean, 50_000) < s.least_rise_db() + 0.4


@pytest.mark.parametrize("new_lag", [301, 330, 4000])
def test_a_new_lag_is_found_and_the_old_one_does_no_harm(new_lag):
    tx = np.tile(ofdm(), 2)
    rx = np.where(np.arange(tx.size) < 98_304, np.roll(tx, 300), np.roll(tx, new_lag))
    clean = in_blocks(AdaptiveCanceller(), tx, rx + noise(-50, tx.size))
    assert power_ratio_db(rx[-30_000:], clean[-30_000:]) > 48
    assert (np.abs(clean.reshape(-1, 8192)) ** 2).mean(axis=1).max() < 1.4


@pytest.mark.parametrize(("tx_scale", "rx_scale"), [(3e4, 1e-7), (1e-4, 3e4)])
def test_any_scale_and_a_dc_offset(tx_scale, rx_scale):
    tx = ofdm()
    leakage = np.roll(tx * (1 - 0.03 * abs(tx) ** 2), 50) + 3
    assert depth_db(tx * tx_scale, leakage * rx_scale, noise(-50) * rx_scale) > 60


@pytest.mark.parametrize(
    "tx",
    [
        np.exp(0.3j * N),
        np.ones(N.size, complex),
        np.resize(ofdm()[:160], N.size),
        np.where(N < 40_000, np.exp(0.3j * N), ofdm()),
        np.where(N < 40_000, 1e-3, 1) * ofdm(),
        (N % 20_000 < 1500) * ofdm(),
    ],
    ids=["tone", "carrier", "repeating", "tone then data", "louder later", "sparse bursts"],
)
@pytest.mark.parametrize("noise_db", [-40, -np.inf])
def test_awkward_transmissions_are_cancelled(tx, noise_db):
    assert depth_db(tx, np.roll(tx, 1000) * 0.5j, noise(noise_db)) > 42


def test_a_far_end_stronger_than_the_leakage_is_left_alone():
    tx = ofdm()
    assert depth_db(tx, np.roll(tx, 2000), 10 ** (10 / 20) * ofdm(1)) > 17


@pytest.mark.parametrize("tx", [0 * N, ofdm(), np.exp(0.3j * N)], ids=["idle", "unheard", "tone"])
@pytest.mark.parametrize("rx", [0j * N, ofdm(1), (N % 9000 < 700) * ofdm(1), np.exp(1j * N)])
def test_with_nothing_to_cancel_rx_comes_out_as_it_is(tx, rx):
    assert np.array_equal(in_blocks(AdaptiveCanceller(), tx, rx), rx)


def test_the_model_outlasts_a_silence():
    tx, canceller = ofdm(), AdaptiveCanceller()
    rx = np.roll(tx, 100) + noise(-50)
    canceller.cancel(tx, rx)
    for _ in range(8):
        canceller.cancel(0 * tx, noise(-50))
    assert power_ratio_db(rx[200:4000], canceller.cancel(tx, rx)[200:4000]) > 45


def test_a_bad_block_is_refused_and_loses_nothing():
    tx, canceller = ofdm(), AdaptiveCanceller()
    rx = np.roll(tx, 100)
    canceller.cancel(tx, rx)
    with pytest.raises(InputError, match=f"RX sample {N.size + 1} is NaN"):
        canceller.cancel([1, 1], [1, np.nan])
    with pytest.raises(InputError, match="one length"):
        canceller.cancel(tx, rx[1:])
    assert power_ratio_db(rx, canceller.cancel(tx, rx)) > 50


def test_memory_stays_flat():
    tx, canceller, held = ofdm().astype(np.complex64), AdaptiveCanceller(), []
    tracemalloc.start()
    for _ in range(20):
        canceller.cancel(tx, np.roll(tx, 100))
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] - held[4] < 100_000
