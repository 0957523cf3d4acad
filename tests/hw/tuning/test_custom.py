"""A user's own tuner, on each kind of board."""

import itertools
import sys
from pathlib import Path

import numpy as np
import pytest

from fdsic_hw import HardwareError, InputError, compare, load_bench, load_run, report, tune
from tests.hw.jobs.boards import CONTROLS, MODULATORS, SMALL, STEPPED


@pytest.fixture(scope="module", params=[STEPPED, MODULATORS, CONTROLS], ids=["steps", "iq", "free"])
def tuned(request):
    bench = load_bench(board=request.param, waveform=SMALL, sim={"drift_deg": 0})
    return bench, tune(bench, target_db=35, out=None).codes


def test_the_codes_that_it_returns_are_measured_and_the_run_is_like_any_other(fdsic_rig, tuned):
    rig, seen = fdsic_rig(tuned[0]), []

    def mine(meter):
        assert [*map(len, meter.levels)] == [*map(len, meter.parked)]
        seen.extend([meter.read(meter.parked), meter.read([list(code) for code in tuned[1]])])
        assert seen[0].response.shape == meter.freq_hz.shape
        return np.array(tuned[1])

    result = tune(rig, method=mine)
    true_db = rig.world.cancellation_db(reference=result.reference)
    assert result.codes == tuned[1] == rig.world.codes
    assert result.cancellation_db == pytest.approx(true_db, abs=0.8)
    assert 10 * np.log10(seen[0].power / seen[1].power) == pytest.approx(true_db, abs=0.8)
    assert load_run("runs").method.endswith(":mine")
    assert compare(result).measured_db == pytest.approx(result.cancellation_db, abs=0.5)
    assert report(result).is_file()


@pytest.mark.parametrize("limit", [{"max_captures": 25}, {"target_db": 20}])
def test_an_endless_tuner_is_ended_in_time_and_its_best_codes_taken(fdsic_rig, tuned, limit):
    def endless(meter):
        for codes in itertools.cycle([meter.parked, tuned[1]]):
            try:
                meter.read(codes)
            except Exception:
                continue

    rig = fdsic_rig(tuned[0])
    result = tune(rig, method=endless, out=None, **limit)
    assert result.codes == tuned[1] == rig.world.codes
    assert result.cut_short and result.captures == rig.world.captures <= 25


@pytest.mark.parametrize(
    ("method", "error", "cause"),
    [
        (lambda meter: None, HardwareError, "cancel only 0.0 dB"),
        (lambda meter: meter.read([[0, 999]] * 4), InputError, "code 999"),
        (lambda meter: 7, InputError, "one code for each"),
        (lambda meter: meter.read([[0, 0]] * 4) and 1 / 0, InputError, "ZeroDivisionError"),
        ("absent:method", InputError, "no module absent"),
    ],
)
def test_a_tuner_that_goes_wrong_leaves_the_board_parked(fdsic_rig, method, error, cause):
    rig = fdsic_rig(waveform=SMALL)
    with pytest.raises(error, match=cause):
        tune(rig, method=method, out=None)
    assert rig.world.codes == rig.bench.layout.parked


def test_the_command_finds_it_beside_the_bench_file(fdsic, monkeypatch):
    monkeypatch.setattr("sys.path", [*sys.path])
    Path("lab").mkdir()
    fdsic("init", "lab/bench.toml")
    codes = tune("lab/bench.toml", target_db=30, out=None).codes
    Path("lab/fixed_codes.py").write_text(f"def choose(meter):\n    return {codes}\n")
    done = fdsic("tune", "lab/bench.toml", "--method", "fixed_codes:choose", "--json")
    assert done.json["method"] == "fixed_codes:choose" and done.json["cancellation_db"] > 25
