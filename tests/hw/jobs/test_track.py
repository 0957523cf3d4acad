import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from fdsic_hw import HardwareError, load_run, track

BOARD = {"attenuator": "pe43711", "phase_shifter": "pe44820"}


def test_the_null_follows_a_drifting_room(fdsic_rig):
    rig = fdsic_rig(board=BOARD, sim={"drift_deg": 0.25})
    result = track(rig, captures=250)
    run = load_run(result.run_dir)
    assert result.codes == rig.world.codes
    assert result.cancellation_db == pytest.approx(rig.world.cancellation_db(), abs=2)
    assert result.median_db > rig.world.cancellation_db(run.result["codes"]) + 8
    logged_db = [line["cancellation_db"] for line in run.tracking]
    assert result.median_db == pytest.approx(np.median(logged_db), abs=0.2)
    assert result.steps == sum(line["action"] == "step" for line in run.tracking) > 0
    # A step that made things worse is never built on.
    for undone, after in zip(run.tracking, run.tracking[1:], strict=False):
        assert (
            undone["action"] != "undo"
            or after["action"] != "hold"
            or after["codes"] != undone["codes"]
        )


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
    assert "Tracking" in done.err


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
