import numpy as np
import pytest

from fdsic_drivers.amplifier import PAPER_AMPLIFIER, Amplifier
from fdsic_hw.theory import Estimate, Scenario, predict_db, simulate
from fdsic_hw.theory.scenario import simulate_all
from tests.hw.theory.reference import REFERENCE_DB

BEYOND_THE_TABLE = {
    "close taps": Scenario((5, 16.7, 28.3, 40), 8, 0.1),
    "off-grid taps": Scenario((10, 50, 70), 6, 0.5, noise_db=-20),
    "corollary 3": Scenario(12, 10, 0.01, -np.inf, PAPER_AMPLIFIER),
    "guard bands": Scenario(8, 8, 0.1, -50, PAPER_AMPLIFIER, subcarriers=150, fft_size=256),
    "fifth order": Scenario(8, amplifier=Amplifier((-0.06 + 0.02j, -0.01), -5), modulation="qpsk"),
    "another profile": Scenario(3, 5, 1.0, profile_db=(0, -3, -6, -30)),
}


def test_the_reference_values():
    runs = simulate_all(REFERENCE_DB, 10_000)
    simulated = [runs[scenario].cancellation_db for scenario in REFERENCE_DB]
    assert simulated == pytest.approx(list(REFERENCE_DB.values()), abs=0.2)


@pytest.mark.parametrize("scenario", BEYOND_THE_TABLE.values(), ids=BEYOND_THE_TABLE)
def test_the_closed_forms_hold_beyond_the_table(scenario):
    assert simulate(scenario, 6000).cancellation_db == pytest.approx(predict_db(scenario), abs=0.2)


def test_an_attenuator_with_no_headroom_breaks_the_theorem():
    scenario = Scenario(12, 10, 0.01)
    assert simulate(scenario, 6000, headroom_db=0).cancellation_db == pytest.approx(26.3, abs=0.4)
    assert simulate(scenario, 6000, headroom_db=3).cancellation_db == pytest.approx(52.9, abs=0.2)


def test_the_interval_holds_the_true_mean_95_times_in_100():
    draws = np.random.default_rng(0).exponential(1e-3, (1000, 400))
    runs = [Estimate.of_sums(row.size, row.sum(), row @ row) for row in draws]
    covered = [run.low_db < 30 < run.high_db for run in runs]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.02)
