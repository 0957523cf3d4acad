from dataclasses import replace

import numpy as np
import pytest

from fdsic_common.arrays import complex_normal
from fdsic_common.errors import InputError
from fdsic_hw.digital import compare_cancellers, fit_canceller
from fdsic_hw.digital.alignment import find_delay
from fdsic_hw.digital.split import split_training
from fdsic_hw.digital.terms import Term
from fdsic_hw.digital.training import Training
from tests.hw.digital.signals import band_limited, capture, depth_db


def depths(comparison):
    return {name: score.cancellation_db for name, score in comparison.scores.items()}


def test_the_normal_equations_are_those_of_the_whole_matrix():
    training = Training.align(*capture()).with_inputs(carrier_cycles=0.01)
    terms = [
        Term(first=-3, last=5),
        Term(first=0, last=2, source="u", drift=True),
        Term(envelope=2, lag=1, first=-1, last=2, tail=True),
        Term(0, 1, first=-2, last=2, source="u"),
    ]
    blocks, weights = training.blocks[::3], np.linspace(0.1, 1, len(training.blocks[::3]))
    gram = 0
    for rows, weight in zip(blocks, weights, strict=True):
        columns = training.inputs.columns(terms, training.tx, rows)
        matrix = np.vstack([*columns, np.ones(len(rows)), training.target(rows)])
        gram += weight * matrix.conj() @ matrix.T
    assert training.equations(terms, blocks, weights).gram == pytest.approx(gram, abs=1e-9)


def test_hammerstein_recovers_a_known_model():
    tx = complex_normal(np.random.default_rng(0), 2000)
    linear, cubic = [0.1, 1, 0.2j, -0.05], [0.002, -0.03, 0.001j, 0.004]
    rx = np.convolve(tx, linear) + np.convolve(tx * abs(tx) ** 2, cubic) + (2 - 1j)

    canceller = fit_canceller(tx, rx, "hammerstein", taps=4)

    scale = canceller.inputs.scale
    assert canceller.delay + canceller.terms[0].first == 0
    assert canceller.filters[0] / scale == pytest.approx(linear, abs=1e-8)
    assert canceller.filters[1] / scale**3 == pytest.approx(cubic, abs=1e-8)
    assert canceller.dc == pytest.approx(2 - 1j)


@pytest.mark.parametrize("oversampling", [1.2, 4])
def test_linear_reaches_the_floor_of_a_linear_system(oversampling):
    tx, rx = capture(20000, oversampling=oversampling, pa=0, image=0, snr_db=35)
    canceller = fit_canceller(tx[:18000] + 0.5, rx[:18000] + 3, "linear")
    residual = canceller.cancel(tx + 0.5, rx + 3)
    assert depth_db(rx, residual[18000:-100]) == pytest.approx(35, abs=0.7)


def test_each_canceller_goes_deeper_and_the_default_reaches_the_floor():
    tx, rx = capture(4000, receiver=-0.005)
    noise = 5 + 10 ** (-55 / 20) * complex_normal(np.random.default_rng(1), 4000)

    found = compare_cancellers(tx, rx, 0.8, noise)

    linear, hammerstein, auto = depths(found).values()
    assert linear + 8 < hammerstein < auto - 5
    assert -0.5 < found.scores["auto"].above_floor_db < 1
    chosen = {replace(term, first=0, last=0) for term in found.scores["auto"].canceller.terms}
    assert {Term(0, 1), Term(envelope=2, source="u")} <= chosen


def test_a_long_channel_at_four_times_oversampling_under_large_offsets():
    tx, rx = capture(6000, echo=28.4, delay=-300.5)
    found = compare_cancellers((tx + 20j) * 3e4, (rx + 1000 - 400j) * 1e-9, 0.8)
    assert found.scores["auto"].cancellation_db > 53.5
    taps = {replace(t, first=0, last=0): t.taps for t in found.scores["auto"].canceller.terms}
    assert taps[Term(envelope=2)] > 28


def test_the_ringing_of_ideal_fractional_delays_is_cancelled_whole_and_in_blocks():
    tx, rx = capture(6000, oversampling=1.2, delay=7.5, pa=-0.03, snr_db=60)
    canceller = fit_canceller(tx[:4000], rx[:4000])
    blocks = ((tx[n : n + 700], rx[n : n + 700]) for n in range(0, tx.size, 700))
    streamed = np.concatenate(list(canceller.cancel_blocks(blocks)))
    assert depth_db(rx, streamed[4000:5400]) > 55  # 48 without the tails
    assert streamed == pytest.approx(canceller.cancel(tx, rx), abs=1e-9)


def test_a_path_far_ahead_of_the_strongest_is_cancelled():
    tx, rx = capture(2000, echo=-40, pa=0, image=0)
    assert compare_cancellers(tx, rx, 0.8).scores["auto"].cancellation_db > 53


def test_the_last_samples_are_cancelled_although_tx_ends_with_them():
    tx, rx = capture(delay=0.4)
    residual = fit_canceller(tx[:2500], rx[:2500], "hammerstein", taps=16).cancel(tx, rx)
    assert depth_db(rx, residual[-8:]) > 35


def test_the_first_samples_do_not_ring():
    tx, rx = capture(400, echo=100)
    assert abs(fit_canceller(tx, rx).cancel(tx, rx)).max() < 3 * abs(rx).max()


def test_nothing_in_the_fit_sees_the_test_samples():
    tx, rx = capture(1500, delay=-20)
    spoilt_tx, spoilt_rx = tx.copy(), rx.copy()
    spoilt_tx[1200:] = 1e3 * tx[:300]
    spoilt_rx[1200:] = 1e3 * tx[50:350] + 1e4

    clean = compare_cancellers(tx, rx, 0.8)
    spoilt = compare_cancellers(spoilt_tx, spoilt_rx, 0.8)

    for name, score in clean.scores.items():
        other = spoilt.scores[name].canceller
        assert np.array_equal(score.canceller.cancel(tx, rx), other.cancel(tx, rx))
    assert clean.test.start == 1200


def test_a_gain_that_creeps_is_followed_and_a_spoilt_stretch_does_not_bend_the_fit():
    tx, rx = capture(4000)
    rx *= np.linspace(1, 1.02, rx.size)
    rx[:150] += 0.3
    found = compare_cancellers(tx, rx)
    assert found.scores["auto"].cancellation_db > 52
    assert "auto 5" in repr(found)


def test_a_peak_far_beyond_those_of_training_does_not_run_away():
    tx, rx = capture()
    canceller = fit_canceller(tx, rx, "hammerstein", order=9)
    assert abs(canceller.cancel(30 * tx, 0 * rx)).max() < 100 * abs(rx).max()


def test_bursts_in_a_long_silence_are_found_and_fitted():
    tx, rx = capture(image=0)
    silence = np.zeros(200_000)
    noise = 10 ** (-55 / 20) * complex_normal(np.random.default_rng(2), silence.size)
    canceller = fit_canceller(np.append(silence, tx), np.append(noise, rx), "hammerstein", taps=12)
    assert depth_db(rx, canceller.cancel(tx, rx)[100:-100]) > 35


@pytest.mark.parametrize("delay", [0, 1, -1, 1700, -1700])
def test_the_delay_is_found_under_noise_and_offsets(delay):
    tx, rx = capture(delay=delay, echo=0, oversampling=1.5, snr_db=0)
    assert find_delay(tx + 50, rx * 1e-12 + 1e-9j) == delay


def test_a_short_repeating_sequence_correlates():
    tx = np.tile(band_limited(np.random.default_rng(0), 16, 2), 100)
    assert find_delay(tx, np.roll(tx, 3)) == 3


@pytest.mark.parametrize("oversampling", [1, 4, 16])
def test_unrelated_signals_never_correlate(oversampling):
    for seed in range(30):
        rng = np.random.default_rng(seed)
        with pytest.raises(InputError, match="do not correlate"):
            find_delay(*(5 + band_limited(rng, 2000, oversampling) for _ in range(2)))


@pytest.mark.parametrize(
    ("tx_part", "rx_part", "delay", "split"),
    [
        (slice(None), slice(0, 4000), 7, 3600),
        (slice(0, 5900), slice(None), 7, 5400),
        (slice(0, 3000), slice(None), 7, 2707),
        (slice(None), slice(4000, None), -3993, 1800),
        (slice(0, 4000), slice(2000, None), -1993, 1806),
    ],
)
def test_unequal_recordings_leave_test_samples_that_tx_covers(tx_part, rx_part, delay, split):
    tx, rx = capture(6000, delay=7, echo=0)
    training = split_training(tx[tx_part], rx[rx_part], 0.9)
    assert (training.inputs.delay, training.rx.size) == (delay, split)
    assert sum(map(len, training.blocks)) > 0.8 * split


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda tx, rx: (tx.real, rx), "TX samples are real only"),
        (lambda tx, rx: (tx, rx.real + 0j), "RX samples are real only"),
        (lambda tx, rx: (tx, np.append(rx, np.nan)), "RX sample 3000 is NaN"),
        (lambda tx, rx: (tx[:100], rx[:100]), "too few samples"),
        (lambda tx, rx: (tx[:270], rx[:270]), "too few samples to fit on"),
        (lambda tx, rx: (0 * tx, rx), "no signal"),
        (lambda tx, rx: (tx.reshape(3, -1), rx), "one channel"),
        (lambda tx, rx: (tx, rx.conj()), "I and Q swapped"),
        (lambda tx, rx: (tx, rx[::-1]), "do not correlate"),
    ],
)
def test_bad_samples_are_refused_with_the_cause(spoil, cause):
    with pytest.raises(InputError, match=cause):
        compare_cancellers(*spoil(*capture()))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [({"method": "best"}, "not a canceller"), ({"method": "hammerstein", "order": 4}, "odd order")],
)
def test_bad_settings_are_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        fit_canceller(*capture(), **settings)
