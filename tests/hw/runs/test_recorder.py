import errno
import json
import resource
import shutil
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest

from fdsic_hw import HardwareError, load_bench, load_run, report
from fdsic_hw.runs.recorder import recording
from fdsic_hw.runs.results import Measurement
from fdsic_hw.runs.stored_results import result_of
from tests.conftest import ROOT

BENCH = ROOT / "tests" / "samples" / "bench-v1.toml"
COMMANDS = {
    "tune": ["--method", "wiener"],
    "track": ["--captures", 2],
    "measure": ["--codes", "0:0,0:0,0:0,0:0"],
    "link": ["--method", "wiener"],
    "sweep": ["--phase-bits", 4, "--step-db", 2, "--draws", 2],
}


@contextmanager
def files_of_at_most(size):
    """A limit on a file's size stands in for a full disk. Python ignores its signal."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("command", COMMANDS)
def test_a_full_disk_is_named_and_costs_no_result(fdsic, command):
    with files_of_at_most(12_000):
        done = fdsic(command, BENCH, *COMMANDS[command], "--out", "runs", "--json")

    run, printed = load_run("runs"), done.json
    assert done.exit_code == printed.pop("exit_code") == 2
    assert f"cannot write {run.folder.absolute()}/" in printed.pop("error") == run.error
    assert (run.command, run.status, run.result) == (command, "failed", printed)
    assert all(str(fact) in done.err for fact in result_of(run).facts())
    assert all(str(code) in done.err for code in printed.get("codes", ()))


def test_with_no_room_for_any_new_file_the_run_is_still_marked(monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with (
        pytest.raises(ValueError, match="No space left"),
        recording(load_bench(), "measure", "none", "runs") as recorder,
    ):
        size = (recorder.folder / "run.json").stat().st_size
        recorder.keep(Measurement(codes=((1, 2),) * 4, cancellation_db=40.0, captures=9))
        monkeypatch.setattr("os.fsync", full)

    run = load_run("runs")
    assert (run.status, run.result["cancellation_db"]) == ("failed", 40)
    assert (run.folder / "run.json").stat().st_size <= size


def test_a_lack_of_memory_is_no_bug_and_costs_no_result(fdsic, monkeypatch):
    def starved(*_):
        raise MemoryError

    monkeypatch.setattr("fdsic_hw.jobs.link.fit_each", starved)
    done = fdsic("link", BENCH, "--method", "wiener", "--json")

    assert (done.exit_code, done.json["codes"]) == (2, load_run("runs").result["codes"])
    assert "memory ran out" in done.json["error"] and "memory ran out" in load_run("runs").error


def test_the_depths_of_a_lost_signal_are_neither_stored_nor_drawn():
    with (
        pytest.raises(HardwareError),
        recording(load_bench(), "tune", "search", "runs") as recorder,
    ):
        for capture, depth_db in enumerate([0.0, 3.0, 20.0, 92.8, 93.0]):
            seen = {"capture": capture, "codes": ((0, 0),) * 4, "cancellation_db": depth_db}
            recorder.note(SimpleNamespace(**seen, response=None))
        recorder.drop_depths(from_capture=3)
        raise HardwareError("the signal was lost")

    report("runs", figures="paper")
    assert [step["cancellation_db"] for step in load_run("runs").steps] == [0, 3, 20, None, None]
    drawn = Path("paper/convergence.csv").read_text()
    assert "unconfirmed" in drawn and "92.8" not in drawn


def test_a_missed_target_is_stored_and_in_every_view(fdsic):
    done = fdsic("tune", BENCH, "--method", "WIENER", "--target-db", 90)

    stored = load_run("runs").result
    assert (done.exit_code, stored["target_db"], stored["target_missed"]) == (4, 90, True)
    assert "90 dB was missed" in done.out
    assert "target missed" in fdsic("runs").out
    assert "90&nbsp;dB was missed" in report("runs").read_text("utf-8")


def test_a_name_that_is_not_utf_8_is_kept():
    with recording(load_bench(), "measure", "none", "r\udcff") as recorder:
        recorder.keep(Measurement(codes=((1, 2),) * 4, cancellation_db=40.0, captures=9))
    assert Path(load_run("r\udcff").result["run_dir"]) == recorder.folder


def test_an_earlier_track_and_link_are_listed_by_their_own_results(fdsic, sample, tmp_path):
    track, link = sample("a", tracked=True), sample("b", command="tune")
    shutil.copy(BENCH.with_name("link-v1.json"), link / "link.json")
    tune = json.loads((track / "run.json").read_text())["result"]
    budget = json.loads((link / "link.json").read_text())
    depths_db = sorted(line["cancellation_db"] for line in load_run(track).tracking)

    done = fdsic("runs", tmp_path, "--json")

    tracked, linked = (run["result"] for run in done.json["runs"])
    assert [run["command"] for run in done.json["runs"]] == ["track", "link"]
    assert tracked["median_db"] == pytest.approx(depths_db[len(depths_db) // 2], abs=0.2)
    assert tune.items() <= tracked["tuning"].items() and tune.items() <= linked["tuning"].items()
    assert (
        f"{tracked['median_db']:.1f} dB" in done.err and f"{budget['total_db']:.1f} dB" in done.err
    )
