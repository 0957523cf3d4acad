"""What users stored with an earlier release still opens whole."""

import json
import shutil
from pathlib import Path

import numpy as np

from fdsic_hw import load_bench, load_run, open_bench, tune
from fdsic_hw.network import load_plan
from fdsic_hw.runs.calibration_file import load_calibration, save_calibration

SAMPLES = Path(__file__).resolve().parent / "samples"
BENCH = SAMPLES / "bench-v1.toml"


def test_a_version_1_bench_and_calibration_still_work():
    with open_bench(load_bench(BENCH, sim={"seed": 2})) as rig:
        result = tune(rig, calibration=SAMPLES / "calibration-v1.npz", out=None)
    assert result.calibration_reused
    assert rig.world.cancellation_db() > 45


def test_a_version_1_calibration_keeps_every_array_through_its_migration():
    calibration, made_on = load_calibration(SAMPLES / "calibration-v1.npz")
    save_calibration(Path("again.npz"), calibration, made_on)
    with np.load(SAMPLES / "calibration-v1.npz") as old, np.load("again.npz") as new:
        kept = [new[name].ravel() for name in new if name != "header"]
        for name in old.keys() - {"header"}:
            rows = old[name] if name in ("attenuators", "phase_shifters") else [old[name]]
            assert all(any(np.array_equal(row.ravel(), each) for each in kept) for row in rows)
        for name in ("attenuators", "phase_shifters"):  # which the first manual's script reads
            assert np.array_equal(old[name], new[name])
    assert load_calibration(Path("again.npz"))[1] == made_on


def test_a_version_2_calibration_of_a_mixed_board_still_works():
    with open_bench(load_bench(SAMPLES / "bench-v1-mixed.toml", sim={"seed": 2})) as rig:
        result = tune(rig, calibration=SAMPLES / "calibration-v2.npz", out=None)
    assert result.calibration_reused
    assert rig.world.cancellation_db() > 40


def test_a_version_1_run_folder_opens_whole():
    stored = load_run(SAMPLES / "run-v1")
    assert stored.steps[-1]["codes"] == stored.result["codes"]
    assert stored.spectra.residual.shape == stored.spectra.freq_hz.shape
    assert stored.tracking[0]["cancellation_db"] > 40
    assert load_bench(stored.bench).layout.taps == len(stored.result["codes"])


def test_a_version_1_link_budget_feeds_the_network(fdsic):
    folder = shutil.copytree(SAMPLES / "run-v1", "run")
    shutil.copy(SAMPLES / "link-v1.json", Path(folder) / "link.json")
    study = json.loads(fdsic("network", "--from-run", folder, "--draws", "100", "--json").out)
    assert study["gain"]["measured"] > 1


def test_a_version_1_floor_plan_loads():
    assert len(load_plan(SAMPLES / "plan-v1.toml").stations) == 1
