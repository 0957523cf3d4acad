import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import tomli_w

from fdsic_hw import HardwareError, load_bench, load_run, track
from fdsic_hw.bench.loading import bench_tables
from tests.hw.jobs.boards import SMALL

BOARD = {"attenuator": "pe43711", "phase_shifter": "pe44820"}


def test_the_null_follows_a_drifting_room(fdsic_rig):
    rig = fdsic_rig(board=BOARD, sim={"drift_deg": 0.25})
    result = track(rig, captures=250)
    run = load_run(result.run_dir)
    assert result.codes == rig.world.codes
    assert result.cancellation_db == pytest.approx(rig.world.cancellation_db(), abs=2)
    assert result.median_db > rig.world.cancellation_db(run.steps[-1]["codes"]) + 8
    assert run.result == load_run(result).result == result.figures()
    logged_db = [line["cancellation_db"] for line in run.tracking]
    assert result.median_db == pytest.approx(np.median(logged_db), abs=0.2)
    assert result.steps == sum(line["action"] == "step" for line in run.tracking) > 0
    assert (result.run_dir / "track.png").stat().st_size


def test_a_step_that_makes_things_worse_is_taken_back(fdsic_rig):
    rig, on_the_board = fdsic_rig(board=BOARD, waveform=SMALL, sim={"drift_deg": 0.25}), []
    result = track(rig, captures=150, on_reading=lambda _: on_the_board.append(rig.world.codes))
    run = load_run(result.run_dir)
    held, undone = run.steps[-1]["codes"], 0
    for line, codes in zip(run.tracking, on_the_board, strict=True):
        if line["action"] == "undo":
            assert [*map(list, codes)] == held != line["codes"]
            undone += 1
        else:
            held = line["codes"]
    assert undone == result.undone > 0


def test_tracking_that_ends_without_its_null_fails(fdsic_rig):
    rig = fdsic_rig(board=BOARD, waveform=SMALL)

    def change_the_room(depth_db):
        channel = rig.world.channel  # gets a strong echo, far beyond the taps' reach
        channel.delays_s[-1], channel.gains[-1] = 300e-9, 0.005

    with pytest.raises(HardwareError, match="null is lost") as failed:
        track(rig, captures=12, on_reading=change_the_room)
    run = load_run("runs")
    assert run.status == "failed" and "null_lost" in [warning.kind for warning in run.warnings]
    assert run.result["cancellation_db"] == failed.value.result.cancellation_db < 20
    true_db = rig.world.cancellation_db(reference=run.result["reference"])
    assert run.result["cancellation_db"] == pytest.approx(true_db, abs=1)


def test_ctrl_c_is_the_normal_end(fdsic, monkeypatch):
    Path("bench.toml").write_text(tomli_w.dumps(bench_tables(load_bench(waveform=SMALL))))
    monkeypatch.setattr("fdsic_hw.jobs.track.time.sleep", lambda _: signal.raise_signal(2))
    done = fdsic("track", "bench.toml")
    assert done.exit_code == 130 and "error" not in done.err
    assert "Median while tracking" in done.out and " dB ┤" in done.out


@pytest.mark.parametrize("timing", ["fixed", "free"])
def test_a_new_reflection_is_cancelled_within_a_few_captures(fdsic_rig, timing):
    rig = fdsic_rig(board=BOARD, sim={"jump_at_capture": 90, "timing": timing})
    result = track(rig, captures=80)
    lines = load_run(result.run_dir).tracking
    assert result.jumps >= 1
    assert result.worst_db < 20
    assert max(line["cancellation_db"] for line in lines if 90 < line["capture"] <= 105) > 45


def test_a_signal_lost_while_tracking_is_a_fault(fdsic_rig):
    rig = fdsic_rig(board=BOARD, sim={"fault": "no_signal", "fault_at_capture": 90})
    with pytest.raises(HardwareError, match="signal"):
        track(rig, captures=200)
    assert max(line["cancellation_db"] for line in load_run("runs").tracking) < 62


def test_the_command_reports(fdsic):
    done = fdsic("track", "--captures", 5, "--json")
    assert done.json["median_db"] > 50
    assert "Median while tracking" in done.err and "Tracking ..." in done.err


def test_a_killed_run_leaves_a_readable_log():
    with subprocess.Popen(
        [sys.executable, "-m", "fdsic_hw", "track", "--duration-s", "60"]
    ) as child:
        while child.poll() is None and not any(
            log.stat().st_size > 1000 for log in Path().glob("runs/*/track.jsonl")
        ):
            time.sleep(0.1)
        child.kill()
    with next(Path().glob("runs/*/track.jsonl")).open("a") as log:
        log.write('{"time_s": 3.1, "capt')
    run = load_run("runs")
    assert run.status == "running"
    assert run.result["cancellation_db"] > 50
    assert len(run.tracking) > 5


def test_a_depth_lost_in_the_noise_is_marked(fdsic_rig):
    rig = fdsic_rig(sim={"noise_floor_dbm": -45})
    result = track(rig, captures=2, out=None)
    assert result.noise_limited
    assert result.cancellation_db < rig.world.cancellation_db()
