"""Each rule of the meter, on each kind of board, against the simulator's truth."""

import numpy as np
import pytest

from fdsic_calibration.metering.meter import CLOSING_CAPTURES, Meter
from fdsic_calibration.sounding.sounder import Abilities, NoSignalError, Sounding
from fdsic_common.arrays import complex_normal
from fdsic_common.errors import HardwareError
from fdsic_hw import load_bench, tune
from tests.hw.jobs.boards import CONTROLS, MODULATORS, SMALL, STEPPED

STILL = {"drift_deg": 0}
LOUD = tuple(zip([0] * 4, [0, 64, 128, 192], strict=True))


@pytest.fixture(scope="module", params=[STEPPED, MODULATORS, CONTROLS], ids=["steps", "iq", "free"])
def tuned(request):
    """A bench, and codes that cancel it by 30 dB or more."""
    bench = load_bench(board=request.param, waveform=SMALL, sim=STILL)
    return bench, tune(bench, target_db=38, out=None).codes


@pytest.fixture
def begun(fdsic_rig, tuned):
    def begin(**sim):
        rig = fdsic_rig(tuned[0], sim=sim)
        return started(rig), rig.world, tuned[1]

    return begin


def started(rig):
    meter = Meter(rig.sounder, rig.board, rig.bench.layout)
    meter.begin()
    return meter


def true_db(world):
    return world.cancellation_db(reference="parked board")


def stage(world, **sim):
    world.sim = world.sim.model_copy(update=sim)


@pytest.mark.parametrize("sim", [{}, {"adc_bits": 8}, {"timing": "free", "adc_bits": 12}])
def test_a_null_is_read_at_more_gain_and_on_the_same_scale(begun, sim):
    meter, world, null = begun(**sim)
    final = meter.confirm(meter.read(null))
    assert final.gains.rx_db > meter.parked.gains.rx_db + 10
    assert final.cancellation_db == pytest.approx(true_db(world), abs=0.8)
    assert world.codes == null


def test_tx_gain_that_the_parked_board_cannot_have_comes_back_at_the_null(begun):
    meter, world, null = begun(full_scale_dbm=-25)
    final = meter.confirm(meter.read(null))
    assert meter.parked.gains.tx_db + 15 < final.gains.tx_db <= meter.sounder.tx_ceiling_db
    assert final.cancellation_db == pytest.approx(true_db(world), abs=0.8)


@pytest.mark.parametrize("late_samples", [1, 4])
@pytest.mark.parametrize("after", range(6))
def test_no_late_capture_sets_the_figure(begun, after, late_samples):
    meter, world, null = begun()
    stage(world, fault="late_capture", fault_at_capture=world.captures + after)
    stage(world, late_samples=late_samples)
    final = meter.confirm(meter.read(null))
    assert final.cancellation_db == pytest.approx(true_db(world), abs=0.8)


def test_a_missed_latch_at_the_end_is_written_again(begun, monkeypatch):
    meter, world, null = begun()
    reading, apply, misses = meter.read(null), world.apply, [False, True]
    monkeypatch.setattr(world, "apply", lambda codes: (misses and misses.pop(0)) or apply(codes))
    final = meter.confirm(reading)
    assert not misses and world.codes == null
    assert final.cancellation_db == pytest.approx(true_db(world), abs=0.8)


def test_a_lost_signal_is_never_told_as_a_null(begun):
    meter, world, null = begun()
    told = []
    meter.listeners.append(told.append)
    stage(world, fault="no_signal")
    with pytest.raises(NoSignalError):
        meter.read(null)
    assert not told


def test_a_board_that_stops_at_its_null_is_not_confirmed(begun):
    meter, world, null = begun()
    reading = meter.read(null)
    stage(world, fault="dead_board")
    with pytest.raises(HardwareError, match=r"stopped responding|signal was lost"):
        meter.confirm(reading)


@pytest.mark.parametrize("timing", ["fixed", "free"])
def test_a_noisy_null_is_averaged_and_one_in_the_noise_is_a_bound(begun, timing):
    meter, world, null = begun(noise_floor_dbm=-30, timing=timing)
    single = meter.read(null)
    final = meter.confirm(single)
    assert final.power_std < single.power_std / 1.5
    assert single.is_bound and final.cancellation_db < true_db(world) + 1.5
    assert final.is_bound or final.cancellation_db > true_db(world) - 1.5


def test_a_block_within_the_limit_leaves_its_reserve(begun):
    meter, world, _ = begun(drop_rate=0.3)
    meter.last_capture, taken = meter.captures + 15, []
    with meter.within_limit(CLOSING_CAPTURES):
        taken.extend(meter.read(meter.layout.parked) for _ in range(50))
    assert world.captures == meter.last_capture - CLOSING_CAPTURES
    assert 0 < len(taken) <= 12
    assert all(abs(reading.cancellation_db) < 0.2 for reading in taken)


def test_a_channel_that_changes_during_a_gain_step_does_not_enter_the_scale(begun, monkeypatch):
    meter, world, null = begun()
    set_rx_gain, changes = meter.sounder.set_rx_gain, [0.5]

    def change_the_room(db):
        world.channel.gains *= changes.pop() if changes else 1
        return set_rx_gain(db)

    monkeypatch.setattr(meter.sounder, "set_rx_gain", change_the_room)
    final = meter.confirm(meter.read(null))
    assert not changes
    assert final.cancellation_db == pytest.approx(true_db(world), abs=2)


@pytest.mark.parametrize("tap_gain_db", [-20, -5])
def test_codes_that_clip_are_read_at_less_gain(fdsic_rig, tap_gain_db):
    rig = fdsic_rig(board={"tap_gain_db": tap_gain_db}, waveform=SMALL)
    meter = started(rig)
    loud = meter.read(LOUD)
    assert sum(loud.gains) < sum(meter.parked.gains) and not loud.raw.clipped
    scales = [
        reading.response / rig.world.response(meter.freq_hz, reading.codes)
        for reading in (meter.parked, loud)
    ]
    assert np.mean(scales[1] / scales[0]) == pytest.approx(1, abs=0.03)


class Rising:
    """A board and its sensor. The null lies under the noise, and rises at its seventh reading."""

    abilities, freq_hz, rx_gain_range_db = Abilities(gain=False), np.arange(100.0), (0, 0)
    slip_s = tx_gain_db = tx_ceiling_db = rx_gain_db = captures = nulls = 0

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def apply(self, codes):
        self.is_null = codes == LOUD

    def measure(self, most_captures):
        self.captures, self.nulls = self.captures + 1, self.nulls + self.is_null
        self.power = (0.6 if self.nulls < 7 else 1.8) if self.is_null else 1e6
        return Sounding(self.power**0.5 + complex_normal(self.rng, 100), np.ones(100), swing=0.1)


def test_a_mean_does_not_lag_behind_a_rise_that_only_the_power_shows():
    def share_of_truth(bench):
        meter = Meter(bench, bench, load_bench().layout)
        meter.begin()
        return meter.settle(meter.read(LOUD)).power / bench.power

    assert np.median([share_of_truth(Rising(seed)) for seed in range(25)]) > 0.85
