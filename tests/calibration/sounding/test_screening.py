"""The sounder on a bad day, with a radio whose physics owes nothing to the simulator."""

import numpy as np
import pytest

from fdsic_calibration.sounding.preamble import make_preamble
from fdsic_calibration.sounding.sdr import SdrSounder
from fdsic_common.arrays import complex_normal, power_ratio_db
from fdsic_common.errors import HardwareError
from fdsic_common.warnings import collecting

RATE_HZ, FFT_SIZE, PERIOD = 7.68e6, 512, 640
PREAMBLE = make_preamble(FFT_SIZE, 300, 128)
SAMPLES = np.arange(5 * PERIOD)
LEVEL = 0.02  # the preamble's rms as received, 40 dB over the noise
both_timings = pytest.mark.parametrize("timing", ["fixed", "free"])


class Radio:
    """Two paths behind a latency. `troubles` spoil the next captures, one each."""

    sample_rate_hz = RATE_HZ
    tx_gain_range_db = rx_gain_range_db = (0, 0)

    def __init__(self, timing, always):
        self.timing, self.always, self.troubles = timing, always, []
        self.rng = np.random.default_rng(5)
        sent = PREAMBLE.waveform * LEVEL / 0.2
        self.period = np.roll(sent, 77) * np.exp(1j) + 0.3 * np.roll(sent, 79)

    def capture(self, samples):
        start = self.rng.integers(PERIOD) if self.timing == "free" else 0
        heard = np.resize(np.roll(self.period, -start), samples)
        heard = self.troubles.pop(0)(heard) if self.troubles else heard
        return self.always(heard) + LEVEL / 100 * complex_normal(self.rng, samples) + 0.01

    def set_tx_gain(self, db):
        return 0

    set_rx_gain = transmit = set_tx_gain

    def stop(self):
        pass


def started(timing="fixed", always=lambda heard: heard, first=()):
    sounder = SdrSounder(Radio(timing, always), PREAMBLE, 0, 4)
    sounder.radio.troubles += first
    sounder.start()
    return sounder


def error_db(sounder, sounding):
    """Return how far a sounding is from the two paths, apart from one complex gain."""
    true = np.exp(1j) + 0.3 * np.exp(-2j * np.pi * sounder.freq_hz * 2 / RATE_HZ)
    true = true * np.vdot(true, sounding.response) / np.vdot(true, true)
    return power_ratio_db(sounding.response - true, true)


def drop(at, count):
    return lambda heard: np.append(heard[:at], np.roll(heard, -count)[at:])


def burst(first, last, level=10 * LEVEL):
    rng, on = np.random.default_rng(first), (first <= SAMPLES) & (last > SAMPLES)
    return lambda heard: heard + level * complex_normal(rng, heard.size) * on


def tone(bins, level=2 * LEVEL):
    return level * np.exp(2j * np.pi * bins * SAMPLES / FFT_SIZE + 0.4j)


@both_timings
@pytest.mark.parametrize("wander_deg", [0, 0.05])
def test_a_healthy_radio_pays_no_capture_and_gets_no_warning(timing, wander_deg):
    rng = np.random.default_rng(1)

    def wander(heard):
        return heard * np.exp(1j * np.deg2rad(wander_deg) * rng.normal(size=heard.size).cumsum())

    with collecting() as warnings:
        sounder = started(timing, wander)
        for _ in range(100):
            sounder.measure()
    assert (sounder.captures, list(warnings)) == (102, [])


@both_timings
@pytest.mark.parametrize("at", [150, 700, 1500, 3000])
@pytest.mark.parametrize("count", [1, 200])
def test_a_capture_with_dropped_samples_is_taken_again(timing, at, count):
    sounder = started(timing)
    sounder.radio.troubles.append(drop(at, count))
    assert error_db(sounder, sounder.measure()) < -44
    assert sounder.captures == 4


def test_samples_lost_before_the_first_or_at_the_start_do_not_upset_fixed_timing():
    sounder = started(first=[lambda heard: heard, drop(200, 90)])
    sounder.radio.troubles.append(drop(0, 90))
    assert error_db(sounder, sounder.measure()) < -44
    assert sounder.captures == 5


@both_timings
@pytest.mark.parametrize("span", [(100, 140), (1200, 1800), (900, 3200)])
def test_a_gap_that_the_driver_fills_with_zeros_is_a_drop(timing, span):
    sounder = started(timing)
    capture, gaps = sounder.radio.capture, [(span[0] > SAMPLES) | (span[1] <= SAMPLES)]
    sounder.radio.capture = lambda samples: capture(samples) * (gaps.pop() if gaps else 1)
    assert error_db(sounder, sounder.measure()) < -44
    assert sounder.captures == 4


def test_fixed_timing_recovers_from_a_first_capture_that_had_slipped():
    sounder = started(first=[lambda heard: heard, drop(0, 300)])
    assert error_db(sounder, sounder.measure()) < -44


def test_a_long_echo_that_comes_to_stand_out_costs_two_captures_once():
    sounder = started()
    first = sounder.measure()
    sounder.radio.always = lambda heard: np.roll(heard, 30)
    echoes = [sounder.measure() for _ in range(3)]
    delay = np.exp(-2j * np.pi * sounder.freq_hz * 30 / RATE_HZ)
    assert power_ratio_db(echoes[0].response - first.response * delay, first.response) < -40
    assert sounder.captures == 3 + 3 + 2


def test_timing_that_is_not_fixed_after_all_is_an_error():
    sounder = started()
    sounder.measure()
    sounder.radio.timing = "free"
    with pytest.raises(HardwareError, match='its timing is "free"'):
        [sounder.measure() for _ in range(3)]


def test_retakes_stop_at_the_last_capture_and_endless_drops_are_an_error():
    sounder = started()
    sounder.radio.troubles += [drop(1500, 9)] * 20
    before = sounder.captures
    assert sounder.measure(most_captures=2).is_spoilt
    assert sounder.captures == before + 2
    with pytest.raises(HardwareError, match="dropped samples from 8 captures"):
        sounder.measure()


@both_timings
@pytest.mark.parametrize("span", [(0, 800), (2700, 3200)])
def test_symbols_under_a_burst_are_left_out_even_if_they_clip(timing, span):
    with collecting() as warnings:
        sounder = started(timing)
        sounder.radio.troubles += [burst(*span, level=1)] * 6
        soundings = [sounder.measure() for _ in range(6)]
    assert max(error_db(sounder, sounding) for sounding in soundings) < -41
    assert not any(sounding.clipped for sounding in soundings)
    assert sounder.captures == 8
    assert {warning.kind for warning in warnings} <= {"interference"}


def test_a_capture_wholly_under_a_burst_is_taken_again_and_a_repeat_is_named():
    with collecting() as warnings:
        sounder = started()
        for named in ([], ["interference"], ["interference"]):
            sounder.radio.troubles.append(burst(0, SAMPLES.size))
            assert error_db(sounder, sounder.measure()) < -44
            assert [warning.kind for warning in warnings] == named
    assert sounder.captures == 8


def test_noise_that_rises_for_good_is_retaken_only_once_and_then_reported():
    sounder = started()
    sounder.radio.always = burst(0, SAMPLES.size, LEVEL / 2)
    soundings = [sounder.measure() for _ in range(5)]
    assert sounder.captures == 2 + 5 + 3
    stated_db = power_ratio_db(soundings[-1].noise ** 0.5, soundings[-1].response)
    assert error_db(sounder, soundings[-1]) == pytest.approx(stated_db, abs=1.5)


@both_timings
@pytest.mark.parametrize("bins", [40, -60.8, 17.5, 149.37])  # the first two repeat in each symbol
def test_a_spur_is_left_out_and_named_once(timing, bins):
    with collecting() as warnings:
        sounder = started(timing, lambda heard: heard + tone(bins))
        errors_db = [error_db(sounder, sounder.measure()) for _ in range(4)]
    assert max(errors_db) < -44
    assert sounder.captures == 6
    (warning,) = warnings
    assert warning.kind == "interference"
    assert f"{bins * RATE_HZ / FFT_SIZE / 1e6:+.2f}"[:-1] in warning.message


@pytest.mark.parametrize("bins", [41, -70.3, 101])
def test_a_spur_that_starts_again_within_each_symbol_is_left_out_too(bins):
    spur = np.roll(np.resize(tone(bins, LEVEL)[:PERIOD], SAMPLES.size), 400)
    sounder = started(always=lambda heard: heard + spur)
    assert error_db(sounder, sounder.measure()) < -18  # as it came, it is stronger than the signal


def test_a_narrow_modulated_signal_is_named_and_counted_as_noise():
    rng = np.random.default_rng(2)

    def crowded(heard):
        channel = np.abs(np.fft.fftfreq(heard.size, 1 / RATE_HZ) - 1.2e6) < 0.2e6
        return heard + np.fft.ifft(channel * np.fft.fft(LEVEL * complex_normal(rng, heard.size)))

    with collecting() as warnings:
        sounder = started(always=crowded)
        sounding = sounder.measure()
    (warning,) = warnings
    assert (warning.kind, "another signal +1." in warning.message) == ("interference", True)
    stated_db = power_ratio_db(sounding.noise**0.5, sounding.response)
    assert error_db(sounder, sounding) < stated_db + 1.5


@pytest.mark.parametrize("samples", range(9, 16))
def test_an_echo_just_beyond_the_smooth_fits_reach_is_no_spur(samples):
    with collecting() as warnings:
        sounder = started(always=lambda heard: heard + np.roll(heard, samples) / 3)
        sounder.measure()
    assert not list(warnings)


def test_phase_noise_on_a_residual_at_the_bands_edges_is_no_other_signal():
    rng, edges = np.random.default_rng(3), np.fft.fftfreq(SAMPLES.size, 150 / FFT_SIZE) ** 4

    def nulled(heard):
        wander = np.convolve(rng.normal(size=heard.size), np.ones(50), "same") / 50**0.5
        return np.fft.ifft(4 * edges * np.fft.fft(heard)) * np.exp(1j * np.deg2rad(3) * wander)

    with collecting() as warnings:
        sounder = started()
        sounder.radio.always = nulled
        for _ in range(5):
            sounder.measure()
    assert not list(warnings)


def test_spurs_outside_the_band_or_under_the_noise_are_removed_without_a_word():
    with collecting() as warnings:
        sounder = started(always=lambda heard: heard + tone(155.2) + tone(-20, LEVEL / 400))
        assert max(error_db(sounder, sounder.measure()) for _ in range(3)) < -44
    assert not list(warnings)


@both_timings
def test_a_receivers_image_is_left_out(timing):
    sounder = started(timing, lambda heard: heard + 0.02j * heard.conj())
    sounder.radio.troubles.append(lambda heard: heard * np.exp(2j))
    assert error_db(sounder, sounder.measure()) < -44


@both_timings
@pytest.mark.parametrize("offset_hz", [0, 300, -2000, 6000, -23000, 60000])
def test_a_carrier_offset_is_undone_and_is_neither_noise_nor_a_drop(timing, offset_hz):
    sounder = started(timing, lambda heard: heard * tone(offset_hz / RATE_HZ * FFT_SIZE, 1))
    sounding = sounder.measure()
    assert sounding.carrier_offset_hz == pytest.approx(offset_hz, abs=2)
    assert error_db(sounder, sounding) < -44
    assert power_ratio_db(sounding.noise**0.5, sounding.response) < -44
    assert sounder.captures == 3
