"""Recordings as labs make them: two oscillators, bursts and silences, and faults."""

import numpy as np
import pytest

from fdsic_common.arrays import complex_normal
from fdsic_common.errors import InputError
from fdsic_common.warnings import collecting
from fdsic_hw.digital import compare_cancellers, fit_canceller
from fdsic_hw.digital.alignment import find_delay
from fdsic_hw.digital.diagnosis import warn_if_poor
from fdsic_hw.digital.split import loop_delay, split_training, with_carrier_offset
from fdsic_hw.digital.training import Training
from tests.hw.digital.signals import band_limited, capture, through_paths

TX, RX = capture(5000, oversampling=2, snr_db=60)
N = np.arange(RX.size)


def turned(rx, cycles):
    return rx * np.exp(2j * np.pi * cycles * np.arange(rx.size))


def noise(count, level_db=-60):
    return 10 ** (level_db / 20) * complex_normal(np.random.default_rng(count), count)


def offset_cycles(tx, rx):
    return with_carrier_offset(Training.align(tx, rx)).inputs.carrier_cycles


def test_an_offset_is_cancelled_with_the_carrier_leakage_and_the_receivers_image():
    rx = turned(RX + 0.03, 3e-3)
    found = compare_cancellers(TX, rx + 0.01 * rx.conj() + 0.2)
    assert found.scores["auto"].cancellation_db > 55
    assert found.scores["hammerstein"].cancellation_db > 25 < found.scores["linear"].cancellation_db
    assert not found.warnings


@pytest.mark.parametrize("cycles", [2e-6, -8e-5, 0.2])
def test_the_offset_is_found_from_the_training_part_alone(cycles):
    rx = turned(RX, cycles)
    rx[4500:] = turned(RX, 2 * cycles)[4500:]
    assert split_training(TX, rx, 0.9).inputs.carrier_cycles == pytest.approx(cycles, abs=3e-8)


def test_the_offset_is_found_across_long_gaps_between_bursts():
    tx, rx = (np.pad(x.reshape(10, -1), [(0, 0), (0, 30_000)]).ravel() for x in (TX, RX))
    assert offset_cycles(tx, turned(rx, 1e-4)) == pytest.approx(1e-4, abs=1e-9)


def test_a_phase_that_only_wanders_is_not_taken_for_an_offset():
    for seed in range(8):
        walk_rad = np.random.default_rng(seed).normal(0, 3e-4 * seed, RX.size).cumsum()
        assert offset_cycles(TX, RX * np.exp(1j * walk_rad)) == 0


def test_a_loop_is_joined_at_the_right_place_under_an_offset():
    period = band_limited(np.random.default_rng(0), 500, 2)
    sent = np.resize(np.roll(period, 123), 2000)
    assert loop_delay(period, turned(sent, 1 / 250), 0.9) == 123


def test_a_burst_with_an_idle_tail_is_scored_where_it_is_sent():
    tx = np.append(TX, np.zeros(2000))
    found = compare_cancellers(tx, through_paths(tx, [7.3], [1j]) + noise(tx.size))
    assert found.scores["auto"].cancellation_db > 55
    assert 4400 < found.test.start < found.test.stop < 5007


@pytest.mark.parametrize(
    ("before", "after", "in_tx_too"), [(60_000, 0, False), (0, 60_000, True), (44_500, 0, True)]
)
def test_a_burst_anywhere_is_split_as_asked(before, after, in_tx_too):
    tx = np.pad(TX, (before, after)) if in_tx_too else TX
    training = split_training(tx, np.pad(RX, (before, after)) + noise(5000 + before + after), 0.9)
    assert training.inputs.delay == 7 + before * (not in_tx_too)
    assert training.rx.size == pytest.approx(before + 4500, abs=80)


def test_a_burst_beyond_the_longest_stretch_that_is_searched_is_found(monkeypatch):
    monkeypatch.setattr("fdsic_hw.digital.alignment._SEARCH_LENGTHS", (2**12, 2**13))
    assert find_delay(TX, np.pad(RX, 50_000) + noise(105_000)) == 50_007


def clipped(signal, level):
    return signal / np.maximum(abs(signal) / level, 1)


@pytest.mark.parametrize(
    ("pa", "receiver"),
    [
        (lambda x: np.arctan(4 * abs(x)) * np.exp(1j * np.angle(x) + 0.1j * abs(x)), np.copy),
        (np.copy, lambda y: clipped(y, 0.8)),
    ],
    ids=["the PA", "the receiver"],
)
def test_hard_saturation_is_cancelled_to_the_noise(pa, receiver):
    tx = band_limited(np.random.default_rng(0), 8000, 1.25)
    rx = receiver(np.convolve(pa(tx), [0, 0, 1, 0.3j, -0.15, 0.05j])[: tx.size])
    found = compare_cancellers(tx, rx / rx.std() + noise(tx.size, -50), 0.8)
    assert found.scores["auto"].cancellation_db > 48
    assert not found.warnings


def test_a_full_band_at_half_a_samples_delay_is_named():
    tx, rx = capture(3000, oversampling=1, delay=10.5, pa=0, image=0, snr_db=60)
    assert "edges of the sampled band" in compare_cancellers(tx, rx, 0.7).warnings[0].message


def test_two_unrelated_bursts_do_not_correlate():
    with pytest.raises(InputError, match="do not correlate"):
        find_delay(np.pad(TX[:2000], 30_000), np.pad(RX[2500:], (9000, 50_000)))


def test_nothing_is_subtracted_after_a_burst_that_ends_with_its_recording():
    rx = np.append(np.convolve(TX, [0.2, 1, 0.3j]), np.zeros(1000))
    canceller = fit_canceller(TX, rx, "hammerstein")
    assert abs(canceller.cancel(TX, rx)[4900:]).max() < 1e-3


@pytest.mark.parametrize(
    ("rx", "above_floor_db", "cause"),
    [
        (np.delete(RX, range(2500, 2600)), None, "dropped samples"),
        (np.delete(RX, 4450), None, "dropped samples"),
        (RX.view(float).clip(-1.2, 1.2).view(complex), None, "clips"),
        (RX * np.exp(0.5j * np.sin(N / 700)), None, "gain or phase"),
        (RX + noise(5000, -10) * (N > 4500), None, "another transmitter came on"),
        (RX + noise(5000, -5), None, "most of RX is noise"),
        (RX + noise(5000, -5), 0.1, "little above its noise"),
        (RX + noise(5000, -25), None, None),
        (np.round(RX * 4), None, None),
    ],
)
def test_a_poor_result_is_warned_of_with_its_cause(rx, above_floor_db, cause):
    canceller = fit_canceller(TX[:4500], rx[:4500], "hammerstein", taps=12)
    with collecting() as warnings:
        warn_if_poor(canceller, TX, rx, [range(100, 4400)], [range(4500, 4880)], above_floor_db)
    assert [cause in warning.message for warning in warnings] == [True] * bool(cause)
