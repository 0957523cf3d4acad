import pickle
from pathlib import Path

import numpy as np
import pytest

from fdsic_hw import InputError, calibrate, load_bench, tune
from fdsic_hw.files.storage import read_archive, write_archive
from fdsic_hw.runs.calibration_file import FORMAT, VERSION, load_calibration
from tests.hw.jobs.boards import SMALL

BOARD = {"attenuator": "pe43711", "phase_shifter": "pe44820"}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return calibrate(load_bench(board=BOARD), tmp_path_factory.mktemp("cal") / "board.npz").file


def test_a_new_room_takes_few_captures(fdsic_rig, stored):
    depths_db = []
    for seed in (1, 2, 3):
        rig = fdsic_rig(board=BOARD, sim={"seed": seed})
        result = tune(rig, calibration=stored, out=None)
        assert result.calibration_reused
        assert result.captures <= 22
        depths_db.append(rig.world.cancellation_db())
    assert np.median(depths_db) > 52


def test_the_file_records_the_bench_and_the_date(stored):
    made_on = load_calibration(stored)[1]
    assert made_on["identity"]["center_hz"] == 2.52e9
    assert made_on["tx_gain_db"] == -20
    assert {"date", "rx_gain_db", "radio", "board"} <= made_on.keys()


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"radio": {"center_hz": 2.4e9}}, "center_hz is 2520 MHz there and 2400 MHz here"),
        ({"radio": {"sample_rate_hz": 20e6}}, "sample_rate_hz"),
        ({"board": {"delays_ns": [5, 20, 40]}}, "the number of taps is 4 there and 3 here"),
        ({"board": {"delays_ns": [5, 15, 25, 40]}}, "delays_ns"),
        ({"board": {"attenuator": "hmc1119"}}, "attenuator is pe43711 there and hmc1119 here"),
        ({"board": {"phase_shifter": {"bits": 6}}}, "phase_shifter bits"),
    ],
)
def test_another_bench_is_refused_with_the_difference(stored, changes, named):
    with pytest.raises(InputError, match=named):
        tune(load_bench(load_bench(board=BOARD), **changes), calibration=stored)


@pytest.mark.parametrize("sim", [{"board_seed": 1}, {"dead_taps": [1]}, {"dead_taps": [3]}])
def test_a_board_that_has_changed_is_noticed_and_calibrated_afresh(fdsic_rig, stored, sim, caplog):
    rig = fdsic_rig(board=BOARD, sim=sim)
    result = tune(rig, calibration=stored, out=None)
    true_db = rig.world.cancellation_db(reference=result.reference)
    assert result.cancellation_db == pytest.approx(true_db, abs=1)
    if result.calibration_reused:  # some rooms hardly need the last tap
        assert sim == {"dead_taps": [3]} and true_db > 40
    else:
        assert "no longer fits" in caplog.text
        assert list(result.dead_taps) == sim.get("dead_taps", [])


@pytest.mark.parametrize("method", ["wiener", "iterative"])
def test_the_papers_methods_notice_a_changed_board_too(fdsic_rig, stored, method):
    for board_seed in (0, 1):
        rig = fdsic_rig(board=BOARD, sim={"seed": 1, "board_seed": board_seed})
        result = tune(rig, method=method, calibration=stored, max_captures=20, out=None)
        assert result.calibration_reused == (board_seed == 0)


def test_rough_parts_are_noticed_and_full_measures_every_state(fdsic_rig, caplog):
    board = {"delays_ns": [5, 25], "attenuator": {"step_db": 1, "range_db": 15}}
    board["phase_shifter"] = {"bits": 6}
    smooth = calibrate(fdsic_rig(board=board), "smooth")
    errors = []
    for full in (False, True):
        rig = fdsic_rig(board=board, sim={"phase_state_error": 0.03})
        result = calibrate(rig, "rough", full=full)
        assert result.rough > smooth.rough
        assert result.captures > smooth.captures
        learnt = load_calibration(result.file)[0].replay().best.table(0).phase_shifter
        errors.append(
            np.std(ratio := learnt / rig.world.taps[0].weight(0, np.arange(64))) / abs(ratio.mean())
        )
    assert "differ from the product of their bits" in caplog.text and not result.warnings
    assert errors[1] < errors[0] / 2


def test_a_full_calibration_learns_the_last_tap_as_well_as_the_first(fdsic_rig):
    board = BOARD | {"phase_shifter": {"bits": 7}}
    rig = fdsic_rig(board=board, waveform=SMALL, sim={"phase_state_error": 0.03})
    tables = load_calibration(calibrate(rig, "full", full=True).file)[0].guess.tables
    for table, true in zip(tables.values(), rig.world.taps, strict=True):
        ratio = table.phase_shifter / true.weight(0, np.arange(128))
        assert np.std(ratio) < 0.01 * abs(ratio.mean())


def test_calibrate_replaces_only_a_calibration(fdsic):
    Path("notes.txt").write_text("mine")
    done = fdsic("calibrate", "--out", "notes.txt")
    assert done.exit_code == 2
    assert Path("notes.txt").read_text() == "mine"


def test_files_that_are_not_calibrations_are_refused(stored):
    header, arrays = read_archive(stored, FORMAT, VERSION)
    Path("pickle").write_bytes(pickle.dumps(header))
    Path("cut").write_bytes(stored.read_bytes()[:5000])
    with Path("objects").open("wb") as file:
        np.savez(file, header=np.array([header], object))
    write_archive(Path("newer"), FORMAT, VERSION, header | {"version": VERSION + 1}, arrays)
    write_archive(
        Path("askew"), FORMAT, VERSION, header, arrays | {"channel": arrays["channel"][:3]}
    )
    for name in ("pickle", "cut", "objects", "newer", "askew", "absent"):
        with pytest.raises(InputError, match="Upgrade" if name == "newer" else name):
            tune(load_bench(board=BOARD), calibration=name)


def test_a_calibration_holds_only_for_the_volts_that_it_was_made_at():
    def bench(last_v):
        shifter = {"dac_bits": 10, "span_deg": 400, "control_v": [0, last_v]}
        return load_bench(board={"delays_ns": [5, 25], "phase_shifter": shifter})

    calibration = tune(bench(10)).run_dir
    assert tune(bench(10), calibration=calibration, out=None).calibration_reused
    with pytest.raises(InputError, match="control_v is 0 to 10 there and 0 to 12 here"):
        tune(bench(12), calibration=calibration)


def test_a_script_reads_the_parts_as_they_were_learnt(fdsic_rig, stored):
    rig = fdsic_rig(board=BOARD)
    true, nominal = rig.world.taps[0].table.attenuator, rig.bench.layout.kinds[0].attenuator.gains
    with np.load(stored) as arrays:
        learnt = arrays["attenuators"][0]
    assert np.linalg.norm(learnt - true) < np.linalg.norm(nominal - true) / 4


@pytest.mark.parametrize(("offset_hz", "timing"), [(2, "fixed"), (333, "free")])
def test_a_calibration_serves_a_radio_that_does_not_hold_its_phase(
    fdsic_rig, stored, offset_hz, timing
):
    rig = fdsic_rig(board=BOARD, sim={"seed": 1, "carrier_offset_hz": offset_hz, "timing": timing})
    result = tune(rig, calibration=stored, out=None)
    assert result.calibration_reused
    assert "incoherent_radio" in {warning.kind for warning in result.warnings}
    assert result.cancellation_db == pytest.approx(rig.world.cancellation_db(), abs=1)
    assert result.cancellation_db > 48


def test_no_tap_of_a_coarse_measured_shifter_is_blamed_from_the_parked_board(data):
    """A nudge that only turns the loud channel hardly shows."""
    parts = {"attenuator": "pe43711", "phase_shifter": "maps010144"}
    tables = {f"{key}_table": str(data / "parts" / name) for key, name in parts.items()}
    for seed in range(4):
        sim = {"seed": seed + 500, "board_seed": seed, **tables}
        bench = load_bench(board=parts, waveform=SMALL, sim=sim, radio={"center_hz": 2.4e9})
        assert not calibrate(bench, "board.npz").dead_taps
