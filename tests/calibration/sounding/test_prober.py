import numpy as np
import pytest

from fdsic_calibration.sounding.prober import Prober
from fdsic_common.arrays import power_ratio_db


def prober_of(rig):
    return Prober(rig.sounder, rig.board, rig.bench.layout)


def test_a_state_reads_the_same_at_any_gain(fdsic_rig):
    prober = prober_of(fdsic_rig())
    before = prober.measure(prober.layout.parked)
    prober.raise_gain(-6)
    after = prober.measure(prober.layout.parked)
    assert after.gain_db >= before.gain_db + 6
    assert after.gain_changed
    response = before.sounding.response
    assert power_ratio_db(response, after.sounding.response - response) > 35


def test_a_channel_that_changes_with_the_gain_does_not_enter_the_scale(fdsic_rig):
    rig = fdsic_rig()
    prober, channel = prober_of(rig), rig.world.channel
    before = prober.measure(prober.layout.parked).sounding.response
    channel.gains *= 0.5
    prober.raise_gain(-6)
    after = prober.measure(prober.layout.parked).sounding.response
    assert power_ratio_db(before, after) == pytest.approx(6, abs=0.7)


def test_codes_that_clip_are_taken_at_less_gain(fdsic_rig):
    prober = prober_of(fdsic_rig())
    loud = tuple(zip([0] * 4, [0, 64, 128, 192], strict=True))
    first = prober.measure(loud)
    prober.measure(prober.layout.parked)
    prober.raise_gain(-2)
    assert prober.try_measure(loud) is None
    assert prober.measure(loud).gain_db == first.gain_db


def test_codes_that_clip_at_a_raised_tx_gain_send_it_back_for_that_block_alone(fdsic_rig):
    rig = fdsic_rig(sim={"full_scale_dbm": -10})
    prober, low_db = prober_of(rig), rig.sounder.tx_gain_db
    before = prober.measure(prober.layout.parked).sounding.response
    prober.raise_tx_gain(low_db + 15, peak_dbfs=-5)
    with prober.gains_kept():
        prober.measure(tuple(zip([0] * 4, [0, 64, 128, 192], strict=True)))
        assert rig.sounder.tx_gain_db == low_db
    after = prober.measure(prober.layout.parked).sounding.response
    assert rig.sounder.tx_gain_db > low_db + 10
    assert power_ratio_db(before, after) == pytest.approx(0, abs=0.2)


def test_a_block_that_is_held_to_the_limit_ends_there(fdsic_rig):
    rig = fdsic_rig(sim={"drop_rate": 0.3})
    prober, taken = prober_of(rig), []
    prober.last_capture = rig.sounder.captures + 12
    with prober.held_to_limit():
        taken.extend(prober.measure(prober.layout.parked) for _ in range(50))
    assert rig.world.captures == prober.last_capture
    assert 4 < len(taken) < 12
    assert rig.sounder.last_capture == np.inf
