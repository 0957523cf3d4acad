"""A watched bench, driven through its panel with no browser."""

from pathlib import Path

import pytest

from fdsic_common.errors import HardwareError, InputError
from fdsic_hw import load_bench, load_run
from fdsic_hw.jobs import off
from fdsic_hw.jobs.watch import bench_thread
from fdsic_hw.jobs.watch import panel as panel_module
from fdsic_hw.jobs.watch.bench_thread import watching
from fdsic_hw.runs.recorder import Recorder
from fdsic_sim.devices import SimRadio
from tests.drivers.instruments.emulated import analyser_bench
from tests.hw.jobs.watch.benches import (
    PATIENCE_S,
    Gate,
    keep_one_world,
    next_reading,
    small_bench,
    stage,
    until,
    until_it_is,
    watched,
)


@pytest.fixture
def bench():
    return small_bench()


@pytest.fixture
def world(bench, monkeypatch):
    return keep_one_world(bench, monkeypatch)


def test_it_transmits_only_while_somebody_looks(bench, world, monkeypatch):
    monkeypatch.setattr(panel_module, "GRACE_S", 0)
    with watching(bench, Path("runs")) as panel:
        assert world.captures == 0
        panel.join()
        panel.join()
        until_it_is(panel, "watching")
        panel.turn(1, 0, 60)
        panel.leave()
        assert next_reading(panel).codes[1] == (60, 0) and world.transmitting
        panel.leave()
        until_it_is(panel, "off")
        assert not world.transmitting
        panel.join()
        until_it_is(panel, "watching")
        next_reading(panel)
        assert world.transmitting
    assert not world.transmitting and world.codes[1] == (60, 0)


@pytest.mark.parametrize("board", ["stepped", "modulators"])
def test_it_tunes_tracks_and_saves(board, monkeypatch):
    bench = small_bench(board, timing="free" if board == "stepped" else "fixed")
    world = keep_one_world(bench, monkeypatch)
    with watched(bench) as panel:
        panel.tune()
        tuned = load_run(until_it_is(panel, "watching").run_dir).result
        shown_db = next_reading(panel).cancellation_db
        assert shown_db == pytest.approx(world.cancellation_db(panel.status.codes), abs=1)
        assert shown_db == pytest.approx(tuned["cancellation_db"], abs=1.5) and shown_db > 10

        panel.track()
        until_it_is(panel, "tracking")
        panel.turn(0, 0, 100)  # which ends the tracking
        codes = panel.status.codes
        panel.save_run()
        saved = load_run(until_it_is(panel, "watching").run_dir).result
    assert saved["codes"] == [*map(list, codes)] and codes[0][0] == 100
    assert saved["cancellation_db"] == pytest.approx(world.cancellation_db(codes), abs=1)
    runs = [load_run(folder) for folder in sorted(Path("runs").iterdir())]
    assert [(run.command, run.status) for run in runs] == [
        (command, "done") for command in ("tune", "track", "measure")
    ]


def test_a_controls_board_is_saved_at_codes_set_by_hand():
    with watched(small_bench("controls")) as panel:
        panel.turn(0, 0, 60)
        shown_db = next_reading(panel).cancellation_db
        panel.save_run()
        saved = load_run(until_it_is(panel, "watching").run_dir).result
    assert saved["codes"][0] == [60]
    assert saved["cancellation_db"] == pytest.approx(shown_db, abs=0.5)


def test_off_does_not_wait_for_a_tune_and_nothing_else_gets_in(bench, world, monkeypatch):
    computing = Gate(monkeypatch, Recorder, "note")
    with watched(bench) as panel:
        panel.turn(0, 0, 90)
        panel.tune()
        assert computing.reached.wait(PATIENCE_S)
        for request in (panel.park, panel.tune, panel.save_run, lambda: panel.turn(0, 0, 0)):
            with pytest.raises(InputError, match="while the bench is tuning"):
                request()
        panel.transmitter_off()
        until(panel, lambda status: status.transmitter == "off")
        assert not world.transmitting
        computing.opened.set()
        panel.transmitter_on()
        until_it_is(panel, "watching")
        assert next_reading(panel).codes == ((90, 0), (127, 0))
    assert load_run("runs").status == "interrupted"


def test_off_does_not_wait_for_a_capture_that_hangs(bench, world, monkeypatch):
    with watched(load_bench(bench, radio={"timeout_s": 600})) as panel:
        capturing = Gate(monkeypatch, SimRadio, "capture")
        assert capturing.reached.wait(PATIENCE_S)
        panel.transmitter_off()
        until(panel, lambda status: status.transmitter == "off")
        assert not world.transmitting
        capturing.opened.set()


@pytest.mark.parametrize(("fault", "cause"), [("unplugged", "unplugged"), ("no_signal", "cables")])
def test_a_fault_stops_it_with_the_cause_until_it_is_switched_on(bench, world, fault, cause):
    with watched(bench) as panel:
        stage(world, fault)
        status = until_it_is(panel, "off")
        assert cause in status.problem and not world.transmitting
        stage(world, None)
        assert not panel.is_switched_on
        panel.transmitter_on()
        assert not until_it_is(panel, "watching").problem


def test_a_transmitter_that_will_not_stop_is_never_called_off(bench, world, monkeypatch):
    def unreachable(*arguments):
        raise HardwareError("no such device")

    with pytest.raises(HardwareError, match="MAY STILL BE ON"), watched(bench) as panel:
        monkeypatch.setattr(SimRadio, "stop", unreachable)
        panel.transmitter_off()
        assert until_it_is(panel, "off").transmitter == "unknown"
        monkeypatch.setattr(bench_thread, "connect_bench", unreachable)
        panel.transmitter_on()
        status = until(panel, lambda status: status.problem.startswith("no such device\n"))
        assert status.transmitter == "unknown" and world.transmitting


def test_off_can_be_pressed_again_once_the_cable_is_back(bench, world, monkeypatch):
    def unreachable(*arguments):
        raise HardwareError("no such device")

    monkeypatch.setattr(off, "build_world", lambda bench: world)
    with watched(bench) as panel:
        with monkeypatch.context() as pulled:
            pulled.setattr(SimRadio, "stop", unreachable)
            panel.transmitter_off()
            until(panel, lambda status: status.transmitter == "unknown")
            assert world.transmitting
            panel.transmitter_off()
            assert until(panel, lambda status: "Earlier" in status.problem).transmitter == "unknown"
        panel.transmitter_off()
        until(panel, lambda status: status.transmitter == "off")
        assert not world.transmitting


def test_ending_while_the_board_is_parked_for_a_moment_keeps_the_codes(bench, world, monkeypatch):
    apply = world.apply
    with watched(bench) as panel:

        def close_once_parked(codes):
            apply(codes)
            if world.codes == bench.layout.parked:
                panel.close()

        monkeypatch.setattr(world, "apply", close_once_parked)
        panel.turn(0, 0, 90)
        until_it_is(panel, "off")
    assert world.codes == ((90, 0), (127, 0))


def test_a_tune_that_fails_says_so_and_the_watch_goes_on(bench):
    with watched(load_bench(bench, board={"tap_gain_db": -68})) as panel:
        panel.tune()
        status = until(panel, lambda status: status.problem)
        assert "tuning has failed" in status.problem and status.activity == "watching"
        assert next_reading(panel).against == "parked board"


def test_a_folder_that_cannot_be_made_does_not_stop_the_watch(bench):
    Path("runs").touch()
    with watched(bench) as panel:
        panel.tune()
        assert "cannot make a run folder" in until_it_is(panel, "watching").problem


def test_no_request_passes_the_power_budget(bench, monkeypatch):
    safety = {"pa_output_dbm": 23, "rx_limit_dbm": -10, "isolation_db": 38}
    bench = load_bench(bench, safety=safety)
    world = keep_one_world(bench, monkeypatch)
    with watched(bench) as panel:
        for wrong in ((0, 0, 128), (0, 0, -1), (2, 0, 0), (-1, 0, 0), (0, 2, 0), (0, 0, 0.5)):
            with pytest.raises(InputError):
                panel.turn(*wrong)
        for request in ((0, 0, 0), (1, 0, 0), (0, 1, 128), (1, 1, 128), (0, 1, 0)):
            panel.turn(*request)
            next_reading(panel)
        assert "TX gain is" in panel.status.warnings[0].message
    assert -25 < world.peak_input_dbm <= -10


@pytest.mark.parametrize(("driver", "stopped"), [("znb", "off"), ("nanovna", "unknown")])
def test_an_analyser_is_watched_and_says_whether_it_stops(driver, stopped):
    with analyser_bench(driver) as bench, watched(load_bench(bench.path)) as panel:
        panel.turn(0, 0, 0)
        reading, world = next_reading(panel), bench.world
        true_db = world.cancellation_db(reading.codes) - world.cancellation_db(world.layout.parked)
        error_db = reading.cancellation_db - true_db
        assert error_db < 0.5 and (reading.noise_limited or error_db > -0.5)
        assert reading.headroom_db is None
        panel.transmitter_off()
        assert until_it_is(panel, "off").transmitter == stopped
        assert stopped == "unknown" or not bench.instrument.source_on
