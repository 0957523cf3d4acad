import csv
import json
from pathlib import Path

import pytest

from fdsic_hw import InputError, StillTransmittingError, load_bench, load_run, report, sweep
from fdsic_hw.bench.simulation import build_world
from fdsic_hw.bench.varying import key_and_values, varied
from fdsic_hw.runs.stored_results import overview
from tests.hw.jobs.boards import MIXED, SMALL, STEPPED

TWO_TAPS = {"delays_ns": [5, 20]}
SAFETY = {"pa_output_dbm": 0, "at_tx_gain_db": -20, "rx_limit_dbm": 0, "isolation_db": 30}


def small(**tables):
    return load_bench(waveform=SMALL, **{"board": TWO_TAPS} | tables)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("radio.center_hz=2.4GHz, 915 MHz,1e9", [2.4e9, 915e6, 1e9]),
        ("radio.tx_gain_db=-30dB,-20", [-30, -20]),
        ("sim.seed=1-3,7", [1, 2, 3, 7]),
        ("board.delays_ns=[5,9],[5]", [[5, 9], [5]]),
        ("board.phase_shifter=pe44820,{bits=6}", ["pe44820", {"bits": 6}]),
    ],
)
def test_values_are_read_as_people_type_them(text, values):
    assert key_and_values(text)[1] == values


def test_a_dotted_key_reaches_a_named_part_each_taps_own_and_one_entry():
    named = varied(small(board=STEPPED), "board.attenuator.step_db", 0.5)
    assert named.layout.stepped_tap.attenuator.step_db == 0.5
    mixed = varied(small(board=MIXED), "board.vector_modulator.dac_bits", 8)
    assert mixed.layout.kinds[1].modulator.levels == 256
    assert varied(small(), "board.delays_ns.1", 30).layout.delays_ns == (5, 30)
    assert varied(small(), "radio.bandwidth_hz", 9e6).bandwidth_hz == pytest.approx(9e6)


@pytest.mark.parametrize("safety", [None, SAFETY, SAFETY | {"at_tx_gain_db": None}])
def test_the_simulated_power_follows_the_tx_gain(safety):
    bench = small(**{"safety": safety} if safety else {})
    lower = varied(bench, "radio.tx_gain_db", -27)
    assert build_world(lower).sim.tx_power_dbm == build_world(bench).sim.tx_power_dbm - 7
    assert lower.pa.input_dbm == bench.pa.input_dbm - 7


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"vary": "board.attenuator.stepdb=1"}, "did you mean step_db"),
        ({"vary": "radio.center_hz=2.4GHz,banana"}, "banana"),
        ({"vary": "tx_gain_db=-20"}, "with its table"),
        ({"vary": {"sim.seed": 3}}, "a list of values"),
        ({"vary": "sim.channel=office,lost.s2p"}, "lost.s2p"),
        ({"vary": "radio.tx_gain_db=-20,0"}, "power budget allows"),
        ({"vary": "sim.seed=1", "pa": True}, "paper's curves"),
        ({"methods": ["search", "serch"]}, "not a method"),
        ({"methods": ["search", "search"]}, "twice"),
        ({"repeats": 0}, "0 points"),
    ],
)
def test_any_bad_point_is_refused_before_the_first_runs(options, cause):
    with pytest.raises(InputError, match=cause):
        sweep(small(safety=SAFETY), **options)
    assert not list(Path().iterdir())


def test_a_failed_point_is_recorded_the_rest_go_on_and_the_exit_code_says_so(fdsic):
    done = fdsic("sweep", "--vary", "sim.dead_taps=[0,1,2,3],[]", "--method", "Wiener", "--json")
    failed, good = done.json["points"]
    assert done.exit_code == 3
    assert "no tap responds" in failed["error"]
    assert (good["value"], good["method"], "error" in good) == ([], "wiener", False)
    assert load_run(good["run_dir"]).result["codes"] == good["codes"]
    folder = Path(done.json["run_dir"])
    rows = list(csv.DictReader((folder / "sweep.csv").read_text().splitlines()))
    assert float(rows[1]["cancellation_db"]) == good["cancellation_db"]
    assert (folder / "sweep.pdf").is_file()
    assert overview(load_run(folder))[:2] == ("failed", "points 2 over sim.dead_taps")
    page = report(folder).read_text()
    assert "Some points failed" in page
    assert "1 of 1 failed" in page


def test_methods_meet_the_same_rooms_against_one_reference():
    first = sweep(small(), methods=["search"], out=None).points[0]
    methods = {"ours": "search", "replay": lambda meter: first["codes"]}
    result = sweep(small(), methods=methods, repeats=2, out=None)
    ours, replay, ours_next, replay_next = result.points
    assert (ours["reference"], result.reference) == ("bare channel", "parked board")
    assert result.depth_db(ours) == pytest.approx(result.depth_db(replay), abs=0.5)
    assert ours_next["codes"] != ours["codes"] == first["codes"]
    assert result.depth_db(replay_next) < result.depth_db(ours_next) - 10
    assert "parked board" in result.plot().axes[0].get_ylabel()
    ends_db = [line.get_ydata()[-1] for line in result.plot("captures").axes[0].lines]
    medians_db = [sum(map(result.depth_db, group)) / 2 for group in result.groups()]
    assert ends_db == pytest.approx(medians_db, abs=1.5)


@pytest.mark.parametrize("ending", [KeyboardInterrupt, StillTransmittingError])
def test_a_sweep_that_is_cut_short_keeps_its_points(ending):
    def ends(meter):
        saved = json.loads(next(Path("sweeps").glob("*/run.json")).read_text())
        assert len(saved["result"]["points"]) == 1  # as a kill would find it
        raise ending

    with pytest.raises(ending):
        sweep(small(), vary={"sim.seed": [0, 1]}, methods=["wiener", ends])
    run = load_run("sweeps")
    assert overview(run)[1] == "points 1 of 4 over sim.seed"
    assert (run.folder / "sweep.png").is_file()
