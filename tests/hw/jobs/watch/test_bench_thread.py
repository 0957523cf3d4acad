"""A watched bench, driven through its panel with no browser."""

from functools import partial
from pathlib import Path

import numpy as np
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


@pytest.fixture(autouse=True)
def _quick_fingers(monkeypatch):
    monkeypatch.setattr(panel_module, "DOUBLE_PRESS_S", 0)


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
        panel.press("tune")
        tuned = load_run(until_it_is(panel, "watching").run_dir).result
        shown_db = next_reading(panel).cancellation_db
        true_db = world.cancellation_db(panel.status.codes, reference=tuned["reference"])
        assert shown_db == pytest.approx(true_db, abs=1)
        assert panel.status.reading.against == tuned["reference"]
        total_db = panel.status.reading.total_isolation_db
        assert total_db == pytest.approx(tuned["total_isolation_db"], abs=1.5)
        assert shown_db == pytest.approx(tuned["cancellation_db"], abs=1.5) and shown_db > 10

        panel.press("track")
        until(panel, lambda status: not status.run_dir)
        panel.turn(0, 0, 100)  # which ends the tracking
        codes = panel.status.codes
        panel.press("save-run")
        saved = load_run(until_it_is(panel, "watching").run_dir).result
    assert saved["codes"] == [*map(list, codes)] and codes[0][0] == 100
    assert saved["cancellation_db"] == pytest.approx(world.cancellation_db(codes), abs=1)
    runs = [load_run(folder) for folder in sorted(Path("runs").iterdir())]
    assert [(run.command, run.status) for run in runs] == [
        (command, "done") for command in ("tune", "track", "measure")
    ]


@pytest.mark.parametrize("board", ["stepped", "controls"])
def test_track_holds_the_null_of_the_last_tune_with_no_new_search(board, monkeypatch):
    bench = small_bench(board)
    world = keep_one_world(bench, monkeypatch)
    with watched(bench) as panel:
        for button in ("tune", "save-run"):
            panel.press(button)
            until_it_is(panel, "watching")
        tuned_db = world.cancellation_db(panel.status.codes, reference=panel.status.reading.against)
        panel.press("park")
        next_reading(panel)
        panel.press("track")
        readings = [next_reading(panel) for _ in range(4)]
        panel.press("stop-tracking")
        run = load_run(until(panel, lambda status: status.run_dir).run_dir)
    assert np.median([reading.cancellation_db for reading in readings]) > tuned_db - 3
    assert (run.command, run.status, len(run.result["tuned_db"])) == ("track", "done", 1)
    assert run.result["worst_db"] > tuned_db / 2 and not run.steps
    assert {reading.against for reading in readings} == {run.result["reference"]}
    true_db = world.cancellation_db(run.result["codes"], reference=run.result["reference"])
    assert run.result["cancellation_db"] == pytest.approx(true_db, abs=1.5)


def test_a_track_that_loses_its_null_says_so_and_the_watch_goes_on(bench, world):
    with watched(bench) as panel:
        panel.press("tune")
        until_it_is(panel, "watching")
        panel.press("track")
        next_reading(panel)
        world.channel.gains *= 8  # beyond the taps' reach
        next_reading(panel)
        panel.press("stop-tracking")
        status = until(panel, lambda status: status.problem and status.activity == "watching")
        assert "null is lost" in status.problem
        assert status.outcome == load_run(status.run_dir).status == "failed"


@pytest.mark.parametrize("capture", [12, 25])
def test_a_lost_signal_is_never_shown_as_a_figure(capture):
    with watched(small_bench(fault="no_signal", fault_at_capture=capture + 5)) as panel:
        shown = []
        panel.listener = lambda: shown.extend(row[1:] for row in panel.status.history[-1:])
        panel.press("track")
        status = until_it_is(panel, "off")
    assert status.reading is None and "signal" in status.problem
    depth_db, gained_db = np.max(shown, axis=0)
    assert depth_db < 70 and gained_db < 1


def test_a_pulled_cable_is_no_null_though_the_radio_still_leaks(bench, world, monkeypatch):
    log = Recorder.log_tracking

    def pull(*arguments):
        log(*arguments)
        world.channel.gains *= 0
        world.sim = world.sim.model_copy(update={"dead_taps": (0, 1)})

    monkeypatch.setattr(Recorder, "log_tracking", pull)
    with watched(bench) as panel:
        panel.press("track")
        status = until_it_is(panel, "off")
    assert "RF cables" in status.problem and len(load_run(status.run_dir).tracking) == 1


def test_no_second_press_undoes_a_stop(bench, world, monkeypatch):
    monkeypatch.setattr(panel_module, "DOUBLE_PRESS_S", PATIENCE_S)
    with watched(bench) as panel:
        for stop, undo in (("stop-tracking", "track"), ("transmitter-off", "transmitter-on")):
            panel.press(stop)
            until(panel, lambda status: status.activity != "stopping")
            with pytest.raises(InputError, match="within a second of a stop"):
                panel.press(undo)
        assert not (panel.is_switched_on or world.transmitting)


def test_a_page_that_comes_back_by_itself_does_not_start_the_transmitter(bench, monkeypatch):
    monkeypatch.setattr(panel_module, "GRACE_S", 0)
    with watched(bench) as panel:
        panel.leave()
        until_it_is(panel, "off")
        panel.join(unasked=True)
        assert not panel.is_switched_on


def test_a_controls_board_is_saved_at_codes_set_by_hand():
    with watched(small_bench("controls")) as panel:
        panel.turn(0, 0, 60)
        shown_db = next_reading(panel).cancellation_db
        panel.press("save-run")
        saved = load_run(until_it_is(panel, "watching").run_dir).result
    assert saved["codes"][0] == [60]
    assert saved["cancellation_db"] == pytest.approx(shown_db, abs=0.5)


def test_off_does_not_wait_for_a_tune_and_nothing_else_gets_in(bench, world, monkeypatch):
    computing = Gate(monkeypatch, Recorder, "note")
    with watched(bench) as panel:
        panel.turn(0, 0, 90)
        panel.press("tune")
        assert computing.reached.wait(PATIENCE_S)
        presses = [partial(panel.press, button) for button in ("park", "tune", "save-run")]
        for request in (*presses, partial(panel.turn, 0, 0, 0)):
            with pytest.raises(InputError, match="while the bench is tuning"):
                request()
        panel.press("transmitter-off")
        until_it_is(panel, "off")
        assert not world.transmitting
        computing.opened.set()
        panel.press("transmitter-on")
        status = until_it_is(panel, "watching")
        assert status.reading.codes == ((90, 0), (127, 0))
    assert status.outcome == load_run(status.run_dir).status == "interrupted"


def test_off_does_not_wait_for_a_capture_that_hangs(bench, world, monkeypatch):
    with watched(load_bench(bench, radio={"timeout_s": 600})) as panel:
        capturing = Gate(monkeypatch, SimRadio, "capture")
        assert capturing.reached.wait(PATIENCE_S)
        panel.press("transmitter-off")
        until_it_is(panel, "off")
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
        panel.press("transmitter-on")
        assert not until_it_is(panel, "watching").problem


def test_a_transmitter_that_will_not_stop_is_never_called_off(bench, world, monkeypatch):
    def unreachable(*arguments):
        raise HardwareError("no such device")

    with pytest.raises(HardwareError, match="MAY STILL BE ON"), watched(bench) as panel:
        monkeypatch.setattr(SimRadio, "stop", unreachable)
        panel.press("transmitter-off")
        until_it_is(panel, "unconfirmed")
        monkeypatch.setattr(bench_thread, "connect_bench", unreachable)
        panel.press("transmitter-on")
        status = until(panel, lambda status: status.problem.startswith("no such device\n"))
        assert status.activity == "unconfirmed" and world.transmitting


def test_off_can_be_pressed_again_once_the_cable_is_back(bench, world, monkeypatch):
    def unreachable(*arguments):
        raise HardwareError("no such device")

    monkeypatch.setattr(off, "build_world", lambda bench: world)
    with watched(bench) as panel:
        with monkeypatch.context() as pulled:
            pulled.setattr(SimRadio, "stop", unreachable)
            panel.press("transmitter-off")
            until_it_is(panel, "unconfirmed")
            assert world.transmitting
            panel.press("transmitter-off")
            assert "no such device" in until_it_is(panel, "unconfirmed").problem
        panel.press("transmitter-off")
        until_it_is(panel, "off")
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
        panel.press("tune")
        status = until(panel, lambda status: status.problem)
        assert "tuning has failed" in status.problem and status.activity == "watching"
        assert next_reading(panel).against == "parked board"


def test_a_folder_that_cannot_be_made_does_not_stop_the_watch(bench):
    Path("runs").touch()
    with watched(bench) as panel:
        panel.press("tune")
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


@pytest.mark.parametrize(("driver", "stopped"), [("znb", "off"), ("nanovna", "unconfirmed")])
def test_an_analyser_is_watched_and_says_whether_it_stops(driver, stopped):
    with analyser_bench(driver) as bench, watched(load_bench(bench.path)) as panel:
        panel.turn(0, 0, 0)
        reading, world = next_reading(panel), bench.world
        true_db = world.cancellation_db(reading.codes) - world.cancellation_db(world.layout.parked)
        error_db = reading.cancellation_db - true_db
        assert error_db < 0.5 and (reading.noise_limited or error_db > -0.5)
        assert not reading.sounding.peak
        panel.press("transmitter-off")
        until_it_is(panel, stopped)
        assert stopped != "off" or not bench.instrument.source_on


def test_a_listening_radio_is_watched_and_never_shown_as_off():
    with watched(small_bench("modulators", sensor="listening")) as panel:
        panel.press("tune")
        until_it_is(panel, "watching")
        assert next_reading(panel).cancellation_db > 10
        panel.press("transmitter-off")
        assert "cannot switch it off" in until_it_is(panel, "unconfirmed").problem
