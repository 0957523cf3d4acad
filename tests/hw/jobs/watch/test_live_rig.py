"""The live figure against the simulator's truth."""

from contextlib import contextmanager

import pytest

from fdsic_calibration.sounding.sounder import NoSignalError
from fdsic_common.arrays import db_to_amplitude
from fdsic_common.warnings import collecting
from fdsic_hw import load_bench, tune
from fdsic_hw.bench.rig import connect_bench
from fdsic_hw.jobs.watch.live_rig import LiveRig, Memory
from tests.drivers.instruments.emulated import BOARD, RADIO, analyser_bench
from tests.hw.jobs.watch.benches import BOARDS, small_bench, stage


@contextmanager
def started(bench):
    with connect_bench(bench) as rig:
        live = LiveRig(rig, Memory())
        live.read(bench.layout.parked)
        yield live, rig.world


def under_parked_db(world):
    return world.cancellation_db() - world.cancellation_db(world.layout.parked)


@pytest.mark.parametrize("timing", ["fixed", "free"])
@pytest.mark.parametrize("board", BOARDS)
def test_any_board_is_read_with_no_calibration(board, timing):
    bench = small_bench(board, timing=timing)
    codes = tuple((40,) * len(kind.controls) for kind in bench.layout.kinds)
    with started(bench) as (live, world):
        reading = live.read(codes)
    assert abs(under_parked_db(world)) > 1
    assert reading.cancellation_db == pytest.approx(under_parked_db(world), abs=0.3)


@pytest.mark.parametrize("moved_db", [-25, -3, 25])
def test_moving_an_antenna_shows_through_any_change_of_gain(moved_db):
    bench = load_bench(small_bench(isolation_db=60), board={"tap_gain_db": -80})
    with started(bench) as (live, world):
        world.channel.gains *= db_to_amplitude(moved_db)
        reading = live.read(bench.layout.parked)
    assert reading.isolation_gained_db == pytest.approx(-moved_db, abs=1)
    assert abs(reading.cancellation_db) < 1e-9 and db_to_amplitude(-36) < reading.sounding.peak < 1


def test_a_moved_antenna_is_not_taken_for_cancellation_for_long():
    with started(small_bench()) as (live, world):
        codes = ((127, 9), (127, 0))
        live.read(codes)
        world.channel.gains *= db_to_amplitude(-4)
        depths_db = [live.read(codes).cancellation_db for _ in range(25)]
    assert depths_db[0] > 3 and abs(depths_db[-1]) < 0.3
    assert world.codes == codes


def test_a_null_reads_true_and_is_told_from_a_pulled_cable():
    with started(small_bench()) as (live, world):
        heard, before = [], world.captures
        result = tune(live.lend(heard.append), out=None)
        assert result.captures == world.captures - before
        reading = live.read(result.codes)
        assert reading.cancellation_db == pytest.approx(under_parked_db(world), abs=0.7)
        assert reading.cancellation_db > 30 and len(heard) > 10
        world.channel.gains *= 0
        world.sim = world.sim.model_copy(update={"dead_taps": (0, 1)})  # the radio still leaks
        with pytest.raises(NoSignalError, match="Check the RF cables"):
            live.read(result.codes)


def test_an_analysers_stated_crosstalk_bounds_the_figure():
    with analyser_bench("znb", crosstalk_db=-60) as bench:
        codes = tune(load_bench({"radio": RADIO, "board": BOARD}), out=None).codes
        with started(load_bench(bench.path)) as (live, _):
            reading = live.read(codes)
    assert bench.world.cancellation_db() > 30
    assert reading.noise_limited and 17 < reading.cancellation_db < 21


def test_a_lost_signal_is_no_gain_of_isolation():
    with started(small_bench()) as (live, world):
        stage(world, "no_signal")
        with pytest.raises(NoSignalError):
            live.read(world.layout.parked)


def test_codes_that_overload_the_receiver_lower_the_tx_gain():
    bench = load_bench(small_bench(), board={"tap_gain_db": -5})
    with started(bench) as (live, world), collecting() as warnings:
        reading = live.read(((0, 0), (127, 0)))
    assert "tx_gain_cut" in [warning.kind for warning in warnings]
    assert reading.gains.tx_db < bench.radio.tx_gain_db
    assert reading.cancellation_db == pytest.approx(under_parked_db(world), abs=1)
