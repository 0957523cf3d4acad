"""Tuning and tracking `controls` boards, scored by the simulator's truth."""

from contextlib import suppress
from functools import partial
from itertools import product

import pytest

from fdsic_hw import HardwareError, load_bench, load_run, measure, open_bench, track, tune
from fdsic_hw.jobs.tune import TuningFailed
from tests.drivers.instruments import emulated
from tests.hw.tuning.controls import boards
from tests.hw.tuning.controls.boards import bench_tables, opened

CAPACITORS = [(32, 16)] * 8
BAND_PASS = [(128, 127), (256, 128), (16, 8), (32, 16)] * 2
TWO_MODULATORS = partial(boards.modulators, taps=2)


def tuned(rig, **options):
    """Tune, and check what holds for every tune that succeeds."""
    result = tune(rig, **{"out": None} | options)
    assert rig.world.codes == result.codes
    assert result.reference == "start codes"
    assert result.cancellation_db == pytest.approx(rig.world.cancellation_db(), abs=1.5)
    assert result.captures == rig.world.captures <= options.get("max_captures", 999)
    return result


def deepest_db(open_rig, enough_db, **options):
    """A search may end in a poor valley, so up to five benches get their turn."""
    depth_db = 0
    for seed in range(5):
        with open_rig(seed) as rig, suppress(TuningFailed):
            if (depth_db := tuned(rig, **options).cancellation_db) > enough_db:
                break
    return depth_db


def short_of_neighbours_db(world):
    """How much deeper the board could be within two codes. A duplexer has one valley."""
    near = product(*([(code + step,) for step in range(-2, 3)] for (code,) in world.codes))
    return max(map(world.cancellation_db, near)) - world.cancellation_db()


def kinds(result):
    return {warning.kind for warning in result.warnings}


@pytest.mark.parametrize(
    ("controls", "timing", "least_db"), [(CAPACITORS, "fixed", 50), (BAND_PASS, "free", 35)]
)
def test_the_simulated_circuits_are_tuned(controls, timing, least_db):
    def open_rig(seed):
        narrow = controls is CAPACITORS
        return open_bench(load_bench(bench_tables(controls, narrow, timing=timing, seed=seed)))

    assert deepest_db(open_rig, least_db, max_captures=110, out="runs") > least_db
    assert load_run("runs").result["reference"] == "start codes"
    assert not load_run("runs").warnings


@pytest.mark.parametrize(
    ("make", "least_db"), [(boards.duplexer, 50), (boards.wrapping, 35), (boards.switched, 15)]
)
def test_other_laws_are_tuned(make, least_db):
    assert deepest_db(partial(opened, make), least_db, max_captures=70) > least_db


def test_a_network_analyser_serves_as_the_radio(fdsic):
    board = bench_tables(BAND_PASS)["board"]
    with emulated.analyser_bench("znb", board=board, if_bandwidth_hz=1000) as bench:
        done = fdsic("tune", bench.path, "--json", "--target-db", 30)
    assert done.exit_code == 0
    assert [warning["kind"] for warning in done.json["warnings"]] == ["no_power_budget"]
    assert done.json["cancellation_db"] == pytest.approx(bench.world.cancellation_db(), abs=1.5)
    assert done.json["isolation_db"] == pytest.approx(40, abs=3)


def test_controls_that_do_nothing_are_named_and_left_at_their_start():
    with opened(boards.with_idle_controls(TWO_MODULATORS)) as rig:
        result = tuned(rig, max_captures=50)
    assert result.cancellation_db > 25
    assert result.dead_taps == (0, 5)
    assert (result.codes[0], result.codes[5]) == ((5,), (1,))
    assert kinds(result) == {"dead_tap"}


def test_a_target_ends_the_search():
    with opened(boards.duplexer) as rig:
        result = tuned(rig, target_db=20)
    assert 20 <= result.cancellation_db < 45
    assert result.captures < 20
    assert result.cut_short


@pytest.mark.parametrize("max_captures", range(5, 26, 4))
def test_no_allowance_is_passed(max_captures):
    with opened(boards.duplexer, adc_bits=10, drop_rate=0.1) as rig:
        try:
            tuned(rig, max_captures=max_captures)
        except TuningFailed as failed:
            assert "too few" in str(failed)
            assert rig.world.captures <= max_captures < 17


@pytest.mark.parametrize(
    ("sim", "seed"),
    [
        ({"adc_bits": 8}, 0),
        ({"preset": "lab"}, 0),
        *product([{"missed_latch_rate": 0.05}], range(4)),
    ],
)
def test_a_poor_bench_is_borne(sim, seed):
    with opened(boards.duplexer, seed, **sim) as rig:
        assert tuned(rig, max_captures=60).cancellation_db > 40
        assert short_of_neighbours_db(rig.world) < 3


def test_a_cut_in_tx_gain_is_undone_once_the_null_holds():
    with opened(boards.duplexer, tx_power_dbm=23) as rig:
        assert rig.sounder.tx_gain_db < -21
        assert tuned(rig).tx_gain_db == -20


@pytest.mark.parametrize("tx_power_dbm", [0, 23])
def test_trial_codes_may_clip_the_receiver(tx_power_dbm):
    def nearly_balanced(rng):
        def law(codes, freq_hz):
            return 0 * freq_hz + complex(*(codes - [2060.3, 2030.4])) / 2048

        return [(4096, 2048)] * 2, law

    with opened(nearly_balanced, isolation_db=100, tx_power_dbm=tx_power_dbm) as rig:
        assert tuned(rig, max_captures=60).codes == ((2060,), (2030,))


def test_a_shallow_null_is_called_a_stall():
    with opened(partial(boards.wrapping, taps=1)) as rig:
        result = tuned(rig, max_captures=40, target_db=45)
    assert result.cancellation_db < 40  # how much less, the room decides
    assert kinds(result) == {"stalled"}


def test_a_board_too_weak_to_cancel_fails_at_its_best_codes():
    with opened(TWO_MODULATORS, isolation_db=10) as rig:
        with pytest.raises(TuningFailed, match="cancel only") as failed:
            tune(rig, max_captures=40, out=None)
        assert rig.world.codes == failed.value.result.codes
        assert 0 <= rig.world.cancellation_db() < 3


@pytest.mark.parametrize(
    ("fault", "at", "cause"),
    [("dead_board", 2, "not respond"), ("dead_board", 12, "respond"), ("no_signal", 12, "lost")],
)
def test_a_fault_is_never_taken_for_a_null(fault, at, cause):
    with (
        opened(boards.duplexer, fault=fault, fault_at_capture=at) as rig,
        pytest.raises(HardwareError, match=cause),
    ):
        tune(rig, max_captures=30, out=None)


def test_an_incoherent_radio_is_named_and_tuned_through():
    open_rig = partial(opened, boards.wrapping, carrier_offset_hz=30)
    assert deepest_db(open_rig, 30, max_captures=80, out="runs") > 30
    assert kinds(load_run("runs")) == {"incoherent_radio"}


@pytest.mark.parametrize("late", range(3))
def test_one_late_capture_is_not_taken_for_an_incoherent_radio(late):
    with opened(TWO_MODULATORS) as rig:
        at = rig.world.captures + late
    with opened(TWO_MODULATORS, fault="late_capture", fault_at_capture=at, late_samples=3) as rig:
        assert kinds(tuned(rig, target_db=15)) == set()


def test_a_moving_room_is_named():
    def is_named(seed):
        with opened(TWO_MODULATORS, seed, echo_db=-42, echo_speed_m_per_s=1) as rig:
            return "room_moving" in kinds(tune(rig, max_captures=60, out=None))

    assert sum(map(is_named, range(3))) >= 2


def test_measuring_tells_a_small_change_from_a_dead_board():
    with opened(boards.duplexer, carrier_offset_hz=30) as rig:
        result = measure(rig, [(513,), (512,)], out=None)
        assert rig.world.codes == result.codes
    assert result.cancellation_db == pytest.approx(0, abs=0.5)
    assert kinds(result) == {"incoherent_radio"}
    with (
        opened(boards.duplexer, fault="dead_board", fault_at_capture=2) as rig,
        pytest.raises(HardwareError, match="does not respond"),
    ):
        measure(rig, [(100,), (900,)], out=None)


def test_tracking_stands_still_in_a_still_room():
    with opened(boards.duplexer) as rig:
        result = track(rig, captures=30, out=None)
    assert (result.undone, result.jumps, result.warnings) == (0, 0, ())
    assert result.worst_db > result.tuned_db[0] - 1 > 40


def test_tracking_recovers_from_a_jump():
    with opened(TWO_MODULATORS, jump_at_capture=120, jump_db=-55) as rig:
        result = track(rig, until=lambda: rig.world.captures > 160, out=None)
        assert rig.world.codes == result.codes
        assert result.cancellation_db == pytest.approx(rig.world.cancellation_db(), abs=1.5)
    assert result.jumps >= 1
    assert result.cancellation_db > result.worst_db + 10
    assert not result.dead_taps


def test_tracking_names_a_control_that_dies():
    with opened(TWO_MODULATORS, stuck_tap=(0, 4095), dead_at_capture=120) as rig:
        result = track(rig, until=lambda: rig.world.captures > 140, out=None)
    assert result.dead_taps == (0,)
    assert "dead_tap" in kinds(result)


@pytest.mark.parametrize(("fault", "cause"), [("dead_board", "respond"), ("no_signal", "lost")])
def test_tracking_notices_a_fault(fault, cause):
    with (
        opened(boards.duplexer, fault=fault, fault_at_capture=70) as rig,
        pytest.raises(HardwareError, match=cause),
    ):
        track(rig, captures=220, out=None)


def test_tracking_fails_when_the_leakage_leaves_the_boards_reach():
    with (
        opened(partial(boards.wrapping, taps=1), jump_at_capture=110, jump_db=-22) as rig,
        pytest.raises(HardwareError, match="null is lost"),
    ):
        track(rig, captures=250, out=None)
