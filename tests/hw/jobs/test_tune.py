import itertools
import json
from pathlib import Path

import numpy as np
import pytest

from fdsic_hw import HardwareError, InputError, load_bench, load_run, measure, open_bench, tune
from tests.hw.jobs.boards import SMALL

CATALOGUE = {"attenuator": "pe43711", "phase_shifter": "pe44820"}
CHEAP = {
    "delays_ns": list(np.linspace(5, 40, 8)),
    "attenuator": {"step_db": 0.5, "range_db": 31.5},
    "phase_shifter": {"bits": 6},
}
FREE = {"timing": "free", "phase_jitter_deg": 1, "adc_bits": 12}


def test_the_default_bench_tunes_and_leaves_a_run_folder(fdsic):
    done = fdsic("tune")
    assert done.exit_code == 0
    assert "Calibrating ..." in done.err
    (folder,) = Path("runs").iterdir()
    summary = json.loads((folder / "run.json").read_text())
    result = summary["result"]
    assert result["cancellation_db"] > 50
    assert f"{result['cancellation_db']:.1f} dB" in done.out
    assert str(result["codes"][0]) in done.out
    assert (summary["status"], summary["version"], summary["seed"]) == ("done", 3, 0)
    assert summary["steps"][-1]["codes"] == result["codes"]
    with np.load(folder / "responses.npz") as arrays:
        assert arrays["steps"].shape == (len(summary["steps"]), 1200)
        ratio = np.mean(np.abs(arrays["bare"]) ** 2) / np.mean(np.abs(arrays["residual"]) ** 2)
    assert 10 * np.log10(ratio) == pytest.approx(result["cancellation_db"], abs=1.5)
    assert (folder / "spectrum.png").read_bytes().startswith(b"\x89PNG")
    assert load_bench(summary["bench"]).layout == load_bench().layout
    again = fdsic("tune", "--calibration", folder / "calibration.npz", "--seed", 1, "--json")
    assert again.json["calibration_reused"]


def test_runs_repeat_by_seed_and_never_share_a_folder(fdsic):
    runs = [
        fdsic("tune", "--method", "wiener", "--out", "here", "--json", *seed).json
        for seed in ([], [], ["--seed", 7])
    ]
    assert runs[0]["cancellation_db"] == runs[1]["cancellation_db"] != runs[2]["cancellation_db"]
    assert len({run["run_dir"] for run in runs}) == 3
    assert load_run("here").seed == 7


@pytest.mark.parametrize(
    ("board", "sim", "least_db", "most_captures"),
    [
        (CATALOGUE, {}, 52, 48),
        (CATALOGUE, FREE, 52, 50),
        (CATALOGUE, {"phase_state_error": 0.027}, 49, 70),
        (CHEAP, {}, 60, 130),
    ],
    ids=["4 taps", "free timing", "rough", "8 cheap taps"],
)
def test_depth_and_honesty(fdsic_rig, board, sim, least_db, most_captures):
    depths_db, captures = [], []
    for seed in range(3):
        rig = fdsic_rig(board=board, waveform=SMALL, sim={**sim, "seed": seed, "board_seed": seed})
        result = tune(rig, out=None)
        depths_db.append(rig.world.cancellation_db())
        assert result.codes == rig.world.codes
        assert result.cancellation_db == pytest.approx(depths_db[-1], abs=1)
        assert result.captures == rig.world.captures
        captures.append(result.captures)
    assert np.median(depths_db) > least_db and np.median(captures) <= most_captures


def test_a_tune_learns_while_it_cancels(fdsic_rig):
    captures = []
    for seed in range(5):
        rig = fdsic_rig(board=CATALOGUE, sim={"seed": seed, "board_seed": seed})
        result = tune(rig, target_db=45, out=None)
        captures.append(result.captures)
        assert result.cut_short
    assert np.median(captures) <= 22


def test_each_method_is_deeper_than_the_one_before_and_all_are_honest(fdsic_rig):
    depths_db = []
    for method in ("wiener", "iterative", "search"):
        rig = fdsic_rig()
        depths_db.append(tune(rig, method=method, out=None).cancellation_db)
        assert depths_db[-1] == pytest.approx(rig.world.cancellation_db(), abs=0.7)
    assert np.all(np.diff(depths_db) > 8)


def test_on_ideal_parts_wiener_is_the_papers_rounding(fdsic_rig):
    rig = fdsic_rig(sim={"ideal": True})
    freq_hz = rig.sounder.freq_hz
    omega = rig.bench.layout.responses(freq_hz)
    weights = np.linalg.lstsq(omega, rig.world.bare_response(freq_hz), rcond=None)[0]
    steps = np.column_stack([-200 * np.log10(abs(weights)), -np.angle(weights) * 128 / np.pi % 256])
    codes = tune(rig, method="wiener", out=None).codes
    assert np.abs(codes - steps)[:2].max() < 0.6  # the weak taps' weights are noisier


def test_the_bare_channel_is_inferred_where_parked_taps_leak_as_much(fdsic_rig):
    references = set()
    for seed in range(3):
        sim = {"isolation_db": 60, "seed": seed, "board_seed": seed}
        rig = fdsic_rig(board=CATALOGUE, sim=sim)
        result = measure(rig, rig.bench.layout.parked)
        true_db = rig.world.cancellation_db(reference=result.reference)
        assert result.cancellation_db == pytest.approx(true_db, abs=0.7)
        references.add(result.reference)
    assert "bare channel" in references


def test_wiener_warns_of_a_weight_out_of_range(fdsic_rig, caplog):
    tune(fdsic_rig(board={"tap_gain_db": -46}), method="wiener", out=None)
    assert "tap 0's weight is out of range" in caplog.text


def test_noise_above_the_residual_does_not_bias_the_figure(fdsic_rig):
    rig = fdsic_rig(board=CATALOGUE, sim={"noise_floor_dbm": -68})
    result = tune(rig, out=None)
    assert not result.noise_limited
    assert result.cancellation_db == pytest.approx(rig.world.cancellation_db(), abs=1)


def test_a_residual_lost_in_the_noise_is_reported_as_a_bound(fdsic_rig):
    rig = fdsic_rig(sim={"noise_floor_dbm": -45})
    result = tune(rig, out=None)
    assert result.noise_limited
    assert 30 < result.cancellation_db < rig.world.cancellation_db() + 1.5


def test_taps_far_stronger_than_the_channel_make_the_rx_gain_back_off(fdsic_rig):
    rig = fdsic_rig(sim={"isolation_db": 58})
    result = tune(rig, out=None)
    assert result.cancellation_db == pytest.approx(rig.world.cancellation_db(), abs=1)
    assert result.cancellation_db > 35


def test_taps_that_would_clip_at_the_lowest_rx_gain_make_the_tx_gain_back_off(fdsic_rig, caplog):
    rig = fdsic_rig(board={"tap_gain_db": -8}, sim={"isolation_db": 24})
    result = tune(rig, out=None)
    assert "the taps would clip" in caplog.text
    assert result.cancellation_db == pytest.approx(rig.world.cancellation_db(), abs=1)
    assert result.cancellation_db > 45


@pytest.mark.parametrize(("rx_limit_dbm", "ceiling_db"), [(30, -20), (-12, -25)])
def test_tx_gain_that_was_cut_for_the_parked_board_comes_back_at_the_null(
    fdsic_rig, rx_limit_dbm, ceiling_db
):
    safety = {"pa_output_dbm": 10, "isolation_db": 40, "rx_limit_dbm": rx_limit_dbm}
    rig = fdsic_rig(safety=safety, sim={"full_scale_dbm": -25, "tx_power_dbm": 23})
    assert rig.sounder.tx_gain_db < -40
    result = tune(rig, out=None)
    assert result.tx_gain_db == rig.sounder.tx_ceiling_db <= ceiling_db
    assert result.cancellation_db == pytest.approx(rig.world.cancellation_db(), abs=1)
    assert result.cancellation_db > 55


def test_a_target_stops_early_and_a_missed_one_exits_4(fdsic):
    met, missed = (fdsic("tune", "--target-db", db, "--json") for db in (35, 120))
    assert (met.exit_code, missed.exit_code) == (0, 4)
    assert met.json["captures"] < missed.json["captures"]
    assert missed.json["cancellation_db"] > met.json["cancellation_db"] >= 35
    assert "missed" in missed.err


@pytest.mark.parametrize(
    ("fault", "at", "cause"),
    [
        ("unplugged", 12, "unplugged"),
        ("no_signal", 0, "no signal"),
        ("dead_board", 0, "changes nothing"),
        ("timeout", 3, "timed out"),
        ("short_read", 5, "short read"),
    ],
)
def test_each_simulated_fault_is_a_hardware_error(fault, at, cause):
    bench = load_bench(radio={"timeout_s": 1}, sim={"fault": fault, "fault_at_capture": at})
    with pytest.raises(HardwareError, match=cause):
        tune(bench)
    assert load_run("runs").status == "failed"


def test_a_restless_gain_does_not_hide_a_board_that_stops_mid_run(fdsic_rig, monkeypatch):
    rig = fdsic_rig(sim={"fault": "dead_board", "fault_at_capture": 15})
    capture, gains = rig.sounder.radio.capture, itertools.cycle([1.0, 1.01])
    monkeypatch.setattr(rig.sounder.radio, "capture", lambda n: capture(n) * next(gains))
    with pytest.raises(HardwareError, match="stopped responding"):
        tune(rig, max_captures=35, out=None)


def test_an_exception_in_the_users_code_stops_the_transmitter():
    with pytest.raises(ZeroDivisionError), open_bench() as rig:
        assert rig.world.transmitting
        raise ZeroDivisionError
    assert not rig.world.transmitting


def test_bad_arguments_are_refused_before_a_folder_is_made():
    Path("file").touch()
    for arguments in ({"method": "guess"}, {"target_db": float("nan")}, {"out": "file"}):
        with pytest.raises(InputError):
            tune(**arguments)
    assert not Path("runs").exists()


@pytest.mark.parametrize("method", ["search", "iterative"])
def test_rough_parts_under_a_tight_limit_are_no_fault(fdsic_rig, method):
    for seed in range(3):
        sim = {"phase_state_error": 0.03, "seed": seed, "board_seed": seed}
        rig = fdsic_rig(board=CATALOGUE, waveform=SMALL, sim=sim)
        assert tune(rig, method=method, max_captures=22, out=None).cut_short
