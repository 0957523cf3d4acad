from pathlib import Path

import pytest
import tomli_w

from fdsic_hw import HardwareError, load_bench, load_run, tune
from fdsic_hw.bench.loading import bench_tables
from fdsic_sim.devices import SimBoard
from tests.hw.jobs.boards import MODULATORS, SMALL, STEPPED


def test_reversed_bits_fail_the_tune_and_leave_the_best_codes(fdsic_rig, monkeypatch):
    asked = []

    def reversed_bits(codes):
        return [(int(f"{a:07b}"[::-1], 2), p) for a, p in codes]

    def apply(board, codes):
        asked.append(tuple(codes))
        board.world.apply(reversed_bits(codes))

    monkeypatch.setattr(SimBoard, "apply", apply)
    rig = fdsic_rig(board=STEPPED, waveform=SMALL)

    # With more captures, a roll call may take the reversed bits for a dead tap.
    with pytest.raises(HardwareError, match=r"tuning has failed.*fdsic doctor") as failed:
        tune(rig, max_captures=22)

    run, result = load_run("runs"), failed.value.result
    assert run.status == "failed" and "tuning has failed" in run.error
    assert asked[-1] == result.codes
    true_db = rig.world.cancellation_db(reference="parked board")
    assert result.cancellation_db == pytest.approx(true_db, abs=1)
    tried_db = [rig.world.cancellation_db(reversed_bits(codes)) for codes in asked[-20:]]
    assert rig.world.cancellation_db() > max(tried_db) - 1


@pytest.mark.parametrize("command", ["tune", "track", "link"])
def test_each_command_gives_what_its_failed_tune_measured(fdsic, command):
    too_weak = load_bench(board=STEPPED | {"tap_gain_db": -70}, waveform=SMALL)
    Path("weak.toml").write_text(tomli_w.dumps(bench_tables(too_weak)))

    done = fdsic(command, "weak.toml", "--json")

    assert done.exit_code == 3 and "tuning has failed" in done.json["error"]
    assert done.json["cancellation_db"] < 3
    assert (Path(done.json["run_dir"]) / "spectrum.png").is_file()


@pytest.mark.parametrize("limit", [None, 30])
@pytest.mark.parametrize(
    ("board", "sim", "method"),
    [
        (MODULATORS, {"miswiring": "crossed_lines"}, "search"),
        (MODULATORS, {"miswiring": "crossed_lines", "timing": "free"}, "wiener"),
        (STEPPED, {"miswiring": "reversed_bits"}, "search"),
        (STEPPED | {"tap_gain_db": -62}, {}, "search"),
        (STEPPED | {"tap_gain_db": -62}, {}, "wiener"),
    ],
)
def test_a_board_that_does_not_work_fails_by_any_method(fdsic_rig, board, sim, method, limit):
    rig = fdsic_rig(board=board, waveform=SMALL, sim=sim)
    with pytest.raises(HardwareError, match=r"tuning has failed|crossed|stopped responding"):
        tune(rig, method=method, max_captures=limit, out=None)


@pytest.mark.parametrize(
    ("board", "sim"),
    [
        (STEPPED, {"stuck_tap": [1], "isolation_db": 50}),
        (MODULATORS, {"isolation_db": 60}),
        (STEPPED | {"tap_gain_db": -5}, {"isolation_db": 60}),
    ],
    ids=["stuck tap", "modulators", "taps far too strong"],
)
def test_unknown_leaks_are_not_called_the_bare_channel(fdsic_rig, board, sim):
    rig = fdsic_rig(board=board, waveform=SMALL, sim=sim)
    try:
        result = tune(rig, max_captures=40, out=None)
    except HardwareError as failed:
        result = failed.result
    true_db = rig.world.cancellation_db(reference=result.reference)
    assert result.cancellation_db == pytest.approx(true_db, abs=1.5)
    assert result.total_isolation_db == pytest.approx(rig.world.total_isolation_db(), abs=2)
    assert result.reference == "parked board"
