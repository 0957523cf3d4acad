import itertools

import numpy as np
import pytest

from fdsic_calibration.metering.reading import Gains, Reading, Reference
from fdsic_calibration.sounding.sounder import Sounding
from fdsic_calibration.sounding.vna import Crosstalk, VnaSounder
from fdsic_common.arrays import complex_normal, delay_responses, mean_power
from fdsic_common.errors import HardwareError

DELAYS_S = np.array([20e-9, 45e-9, 70e-9, 400e-9])
GAINS = np.array([1, 0.3j, -0.2, 0.01])


class Analyser:
    """Echoes of any strength in noise of variance 1."""

    def __init__(self, scale, most_points=201):
        self.scale, self._most_points = scale, most_points
        self._rng = np.random.default_rng(0)

    def configure(self, start_hz, stop_hz, points, power_dbm):
        self.freq_hz = np.linspace(start_hz, stop_hz, min(points, self._most_points))
        return self.freq_hz

    def truth(self):
        return self.scale * delay_responses(self.freq_hz, DELAYS_S) @ GAINS

    def sweep(self):
        return self.truth() + complex_normal(self._rng, self.freq_hz.size)


def started(analyser):
    sounder = VnaSounder(analyser, 2.4e9, 18e6, -10)
    sounder.start()
    return sounder


@pytest.mark.parametrize("points", [101, 201])
@pytest.mark.parametrize("snr_db", [15, 50, 90])
def test_one_sweep_gives_its_own_noise_however_strong_the_channel(snr_db, points):
    sounder = started(Analyser(10 ** (snr_db / 20), points))
    estimates = [sounder.measure().noise.mean() for _ in range(20)]
    assert np.mean(estimates) == pytest.approx(1, abs=0.07)
    assert np.std(estimates) < 0.16


def test_a_residual_under_the_noise_is_not_taken_for_noise():
    analyser = Analyser(1000)
    sounder = started(analyser)
    analyser.scale = 0.25
    soundings = [sounder.measure() for _ in range(40)]
    powers = [mean_power(one.response) - one.noise.mean() for one in soundings]
    assert np.mean(powers) == pytest.approx(mean_power(analyser.truth()), rel=0.15)


def test_noise_alone_is_no_signal():
    with pytest.raises(HardwareError, match="no signal"):
        started(Analyser(0))


def test_offsets_cover_the_band_and_sweeps_are_counted():
    sounder = started(Analyser(100))
    sounder.measure()
    assert sounder.freq_hz[[0, -1]] == pytest.approx([-9e6, 9e6])
    assert sounder.captures == 2


@pytest.mark.parametrize("scale", [0.3, 1000])
@pytest.mark.parametrize("wild", [[0], [57], [100], range(40, 50), range(3, 100, 11)], ids=str)
@pytest.mark.parametrize("added", [0, 300], ids=["scaled", "added"])
def test_wild_points_are_left_out_with_no_second_sweep(scale, wild, added):
    analyser, rng, wild = Analyser(1000, 101), np.random.default_rng(1), list(wild)
    sounder, clean = started(analyser), analyser.sweep
    analyser.scale = scale
    sweep = clean()
    sweep[wild] *= 1 if added else 100 ** rng.uniform(-1, 1, len(wild)) * 1j
    sweep[wild] += added
    analyser.sweep = lambda: sweep
    sounding = sounder.measure()
    assert np.mean(np.abs(sounding.response - analyser.truth()) ** 2 / sounding.noise) < 4
    assert np.median(sounding.noise) < 2 and sounder.captures == 2


def test_a_step_that_stays_is_the_analysers_own():
    analyser = Analyser(10000, 101)  # as where a NanoVNA changes harmonic
    sounder = started(analyser)
    sweep = analyser.sweep() * np.where(np.arange(101) > 50, 0.7, 1)
    analyser.sweep = lambda: sweep
    assert np.array_equal(sounder.measure().response, sweep)


def test_a_residual_near_the_likely_crosstalk_is_warned_of_once(caplog):
    analyser = Analyser(1000)
    sounder = VnaSounder(analyser, 2.4e9, 18e6, -10, Crosstalk(level_db=20, measured=False))
    sounder.start()
    assert not caplog.messages
    analyser.scale = 10
    sounder.measure(), sounder.measure()
    (message,) = caplog.messages
    assert "doctor --terminated" in message


def test_the_bound_holds_whatever_the_phase_of_the_crosstalk():
    parked, crosstalk = np.ones(3), 0.25
    true_db = -20 * np.log10(0.3)
    bounds_db = []
    for before, after in itertools.product(crosstalk * 1j ** np.arange(4), repeat=2):
        reference = Reference("", abs(1 + before) ** 2, crosstalk / abs(1 + before))
        left = Sounding(0.3 * parked + after, 0 * parked)
        bounds_db.append(reference.rate(Reading(1, (), Gains(0, 0), left, left)).cancellation_db)
    assert max(bounds_db) == pytest.approx(true_db)
