"""The plug-in contract, and safety on every way out, on a bench that knows nothing of fdsic."""

import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import tomli_w

from fdsic_hw import load_run, open_bench


class Bench:
    def __init__(self, radio=None, board=None, **radio_keys):
        shutil.copy(Path(__file__).with_name("plugin_bench.py"), ".")
        self.log = Path("calls.jsonl").absolute()
        self.log.write_text("")
        self.file = Path("bench.toml")
        tables = {
            "radio": {
                "driver": "plugin_bench:Radio",
                "center_hz": 2.1e9,
                "sample_rate_hz": 30.72e6,
                "tx_gain_db": -20,
                "options": {"log": str(self.log), **(radio or {})},
                **radio_keys,
            },
            "board": {
                "driver": "plugin_bench:board",
                "delays_ns": [5, 16.667, 28.333, 40],
                "tap_gain_db": -34,
                "attenuator": "pe43711",
                "phase_shifter": "pe44820",
                "options": {"log": str(self.log), **(board or {})},
            },
        }
        self.file.write_text(tomli_w.dumps(tables))

    def calls(self, *names):
        events = [json.loads(line) for line in self.log.read_text().splitlines()]
        return [event for event in events if not names or event[0] in names]

    @property
    def true_db(self):
        return self.calls("apply")[-1][2]

    @property
    def silent(self):
        return self.calls("transmit", "stop")[-1] == ["stop"]


@pytest.mark.parametrize(
    ("radio", "board"),
    [({}, {}), ({"timing": "free"}, {"board_seed": 2}), ({}, {"phase_sign": 1, "room_seed": 3})],
    ids=["fixed timing", "free timing", "phase that leads"],
)
def test_tunes_deep_and_reports_the_truth(fdsic, radio, board):
    bench = Bench(radio, board)
    done = fdsic("tune", bench.file, "--json")
    assert done.exit_code == 0
    assert bench.true_db > 50
    # A figure is averaged to a third of a dB, so this is three standard deviations.
    assert done.json["cancellation_db"] == pytest.approx(bench.true_db, abs=1)
    assert done.json["codes"] == bench.calls("apply")[-1][1]
    assert done.json["captures"] == len(bench.calls("capture")) < 200
    assert done.json["dead_taps"] == []
    assert "a chatty driver" in done.err
    assert bench.silent


def test_a_stuck_bit_is_learnt_and_worked_around(fdsic):
    bench = Bench(board={"stuck_bit": 3})
    assert fdsic("tune", bench.file).exit_code == 0
    assert bench.true_db > 45


def test_taps_that_load_each_other_do_not_mislead_the_tuner(fdsic):
    bench = Bench(board={"loading": 0.03})
    done = fdsic("tune", bench.file, "--json")
    assert bench.true_db > 44
    assert done.json["cancellation_db"] == pytest.approx(bench.true_db, abs=1)


def test_the_board_is_parked_first_and_tx_gain_rises_to_the_ceiling(fdsic):
    bench = Bench(tx_gain_db=-20.5)
    assert fdsic("tune", bench.file, "--method", "wiener").exit_code == 0
    first = bench.calls("apply", "transmit")[0]
    assert first[:2] == ["apply", [[127, 0]] * 4]
    assert bench.calls("transmit")[0][1] <= -40
    assert max(gain for _, gain in bench.calls("tx gain")) == -21


def test_one_dead_tap_is_named_and_the_rest_are_tuned(fdsic):
    bench = Bench(board={"dead": [2]})
    done = fdsic("tune", bench.file, "--json")
    assert done.json["dead_taps"] == [2]
    assert "tap 2 is dead" in done.err
    assert done.json["cancellation_db"] == pytest.approx(bench.true_db, abs=0.7)
    assert bench.true_db > 38


@pytest.mark.parametrize(
    ("fault", "at", "cause"),
    [
        ("unplugged", 15, "no such device"),
        ("hang", 5, "timed out"),
        ("nan", 5, "NaN"),
        ("silence", 0, "no signal"),
        ("silence", 7, "signal was lost"),
        ("silence", 24, "signal was lost"),
        ("cable", 24, "stopped responding"),
        ("frozen", 0, "changes nothing"),
        ("frozen", 16, "stopped responding"),
        ("frozen", 24, "stopped responding"),
    ],
)
def test_a_fault_gives_no_figure_and_leaves_the_transmitter_off(fdsic, fault, at, cause):
    bench = Bench({"fault": fault, "at": at}, timeout_s=1 if fault == "hang" else 15)
    done = fdsic("tune", bench.file, "--json")
    assert done.exit_code == 3
    assert cause in done.err
    assert "cancellation_db" not in done.json
    assert bench.silent
    run = load_run("runs")
    assert (run.status, run.result) == ("failed", {})
    assert cause in run.error


def test_failures_in_clean_up_skip_no_step_and_hide_no_cause(fdsic):
    bench = Bench({"fault": "unplugged", "at": 4, "broken": ["stop", "close"]})
    done = fdsic("tune", bench.file)
    assert done.exit_code == 3
    for text in ("no such device", "TRANSMITTER MAY STILL BE ON", "close failed"):
        assert text in done.err
    assert bench.calls()[-2:] == [["radio closed"], ["board closed"]]


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_stops_the_transmitter_and_keeps_the_run(name):
    bench = Bench({"fault": name, "at": 8})
    done = subprocess.run(
        [sys.executable, "-m", "fdsic_hw", "tune", bench.file, "--json"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),  # as if not under nohup
    )
    assert done.returncode == json.loads(done.stdout)["exit_code"] == 128 + getattr(signal, name)
    assert "Traceback" not in done.stderr
    assert bench.silent
    run = load_run("runs")
    assert run.status == "interrupted"
    assert len(run.steps) >= 4


def test_a_bench_in_use_is_refused_until_it_is_free(fdsic):
    bench = Bench()
    with open_bench(bench.file):
        refused = fdsic("tune", bench.file)
        assert not bench.silent
    assert refused.exit_code == 3
    assert "in use" in refused.err
    assert fdsic("tune", bench.file, "--method", "wiener").exit_code == 0


@pytest.mark.parametrize("timing", ["fixed", "free"])
def test_a_calibration_survives_a_restart_in_a_new_room(fdsic, timing):
    assert fdsic("calibrate", Bench({"timing": timing}).file, "--out", "cal").exit_code == 0
    bench = Bench({"timing": timing}, {"room_seed": 5})
    done = fdsic("tune", bench.file, "--calibration", "cal", "--json")
    assert done.json["calibration_reused"]
    assert done.json["captures"] <= 22
    assert bench.true_db > 48


def test_a_calibration_of_another_board_is_noticed(fdsic):
    fdsic("calibrate", Bench().file, "--out", "cal")
    bench = Bench(board={"board_seed": 9})
    done = fdsic("tune", bench.file, "--calibration", "cal", "--json")
    assert "no longer fits" in done.err
    assert not done.json["calibration_reused"]
    assert bench.true_db > 48


@pytest.mark.parametrize("driver", ["no_such_module:Radio", "plugin_bench:NoSuchRadio"])
def test_a_missing_plugin_is_bad_input(fdsic, driver):
    done = fdsic("tune", Bench(driver=driver).file)
    assert done.exit_code == 2
    assert driver in done.err
