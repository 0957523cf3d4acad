from dataclasses import replace

import numpy as np
import pytest

from fdsic_calibration.sounding.preamble import make_preamble
from fdsic_common.arrays import delay_responses, mean_power, to_db
from fdsic_hw.network.link_model import (
    REAL_RADIO,
    run_digital_stage,
    run_scenarios,
)
from fdsic_sim.channels import office_channel


def test_the_scenarios_end_where_theory_puts_them():
    room = office_channel(np.random.default_rng(0))
    found = run_scenarios(room.delays_s, room.gains)

    channel = room.response(np.linspace(-9e6, 9e6, 200))
    assert found["ideal_linear"].leakage_dbm == pytest.approx(
        23 + to_db(mean_power(channel)), abs=0.1
    )
    # Y / X on one symbol adds the noise again, times the mean of 1 / |X|^2.
    symbols = make_preamble().symbols
    excess = mean_power(symbols) * mean_power(1 / symbols)
    assert found["ideal_linear"].interference_dbm == pytest.approx(-90 + to_db(excess), abs=0.7)
    assert found["ideal_linear"].residual_dbm == pytest.approx(-90 + to_db(1 + excess), abs=0.7)
    # The PA's compression, 2.5 % in the mean, biases the paper's weights by as much.
    assert found["practical_linear"].analog_db == pytest.approx(32, abs=3)
    assert found["practical_linear"].residual_dbm > found["ideal_linear"].residual_dbm + 2
    assert found["practical_search"].analog_db > 50
    for name in ("ideal_nonlinear", "practical_nonlinear", "practical_search"):
        assert found[name].residual_dbm == pytest.approx(-90, abs=0.5)


def test_without_a_board_tx_noise_and_clipping_pass_the_digital_stage():
    def left_dbm(**limits):
        found = run_digital_stage(lambda hz: 0.01 + 0 * hz, limits=replace(REAL_RADIO, **limits))
        return found["nonlinear"].interference_dbm

    # 23 dBm less 40 dB of isolation and 50 dBc, of which 1200 bins in 2048 are in the band.
    assert left_dbm(rx_full_scale_dbm=0) == pytest.approx(-67 + to_db(1200 / 2048), abs=1)
    assert left_dbm(tx_noise_dbc=-200, rx_full_scale_dbm=0) < -75
    assert left_dbm(tx_noise_dbc=-200) > -50


def test_the_digital_stage_alone_starts_from_what_the_board_leaves():
    found = run_digital_stage(lambda freq_hz: delay_responses(freq_hz, [20e-9]) @ [4e-4])
    assert found["linear"].leakage_dbm == pytest.approx(-45, abs=0.3)
    assert found["linear"].analog_db == 0
    assert -90 < found["nonlinear"].residual_dbm < found["linear"].residual_dbm - 5
