import json
import re
import shutil
from pathlib import Path

import pytest
import tomli_w

from fdsic_hw.jobs.tune import tune
from fdsic_hw.runs.folder import load_run
from fdsic_sim.emulators.chips import ChipBoard
from fdsic_sim.emulators.firmata import serve_firmata
from tests.conftest import ROOT
from tests.drivers.buses.benches import CODES, MODULATOR, tables, world_of

TYPED = "1,1 50,64 95,146 127,255"


def saved(bench):
    Path("bench.toml").write_text(tomli_w.dumps(bench))
    return "bench.toml"


@pytest.fixture
def world():
    return world_of()


@pytest.fixture
def arduino(world):
    with serve_firmata(world, boot_s=0) as emulator:
        bench = tables("firmata", emulator.options)
        bench["radio"]["driver"] = "never.imported:radio"
        saved(bench)
        yield emulator


@pytest.fixture(scope="module")
def tuned(tmp_path_factory):
    return tune(tables(), method="wiener", out=tmp_path_factory.mktemp("runs"))


@pytest.mark.parametrize(
    "flags",
    [
        ["--codes", TYPED],
        ["--codes", json.dumps(CODES)],
        ["--codes", "1:1; 50:64; 95:146; 127:255"],
        ["--attenuation-db", "0.3,12.5,23.75,31.75", "--phase-deg", "361.4,90,205.3,-1.4"],
        ["--attenuation-db", "0.25dB 12.5 dB 23.75 31.8", "--phase-deg", "1°, 90°, 205°, −1 deg"],
    ],
)
def test_codes_reach_the_parts_with_no_radio_opened(fdsic, world, arduino, flags):
    finished = fdsic("set", "bench.toml", *flags, "--json")
    assert finished.exit_code == 0, finished.err
    assert world.codes == CODES
    assert (finished.json["codes"], finished.json["applied"]) == ([*map(list, CODES)], True)
    assert arduino.board.pa_levels == [False]


def test_one_setting_serves_every_tap(fdsic, world, arduino):
    fdsic("set", "bench.toml", "--attenuation-db", "31.75")
    assert world.codes == world.layout.parked


def test_a_dry_run_prints_bytes_that_would_set_the_codes_and_sends_none(fdsic, world, arduino):
    finished = fdsic("set", "bench.toml", "--codes", TYPED, "--dry-run", "--json")
    assert not arduino.received
    assert not finished.json["applied"]
    assert "09 2C" in finished.err
    board = ChipBoard(world, arduino.options)
    for write in finished.json["writes"]:
        board.shift(bytes.fromhex(write["hex"]))
        board.set_pin(write["latch_pin"], True)
        board.set_pin(write["latch_pin"], False)
    assert world.codes == CODES


def test_a_dry_run_on_a_plug_in_shows_the_words_and_imports_nothing(fdsic):
    bench = saved(tables("never.imported:board"))
    writes = fdsic("set", bench, "--codes", TYPED, "--dry-run", "--json").json["writes"]
    assert [write["hex"] for write in writes[:6]] == ["80", "4C", "FA", "FE", "10 00", "00 50"]


def test_parts_with_no_word_are_set_but_have_no_bytes(fdsic):
    bench = saved(tables(attenuator={"step_db": 0.1, "range_db": 40}, phase_shifter={"bits": 8}))
    assert "no bytes" in fdsic("set", bench, "--codes", TYPED, "--dry-run").out
    assert "simulated board" in fdsic("set", bench, "--codes", TYPED).out


def test_a_runs_codes_are_applied_with_a_warning_if_it_was_simulated(fdsic, world, arduino, tuned):
    finished = fdsic("set", "bench.toml", "--from-run", tuned.run_dir)
    assert world.codes == tuned.codes
    assert "had a simulated board" in finished.err


@pytest.mark.parametrize("other", [{"attenuator": "pe4302"}, {"taps": 3}])
def test_a_run_of_another_board_is_refused(fdsic, tuned, other):
    finished = fdsic("set", saved(tables(**other)), "--from-run", tuned.run_dir)
    assert finished.exit_code == 2
    assert "it tuned 4 taps of 128 x 0.25 dB and 8 phase bits" in finished.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "give one of"),
        (["--codes", TYPED, "--attenuation-db", "3"], "give one of"),
        (["--codes", TYPED, "--phase-deg", "3"], "give one of"),
        (["--codes", "1,1"], "4 taps, but 1 codes"),
        (["--codes", "1,1 2,2 3,3 128,4"], "tap 3: attenuator code 128"),
        (["--codes", "1,1 2,2 3,3 -4,4"], "not a list of whole steps"),
        (["--codes", "1,1 2,2 3,3 4.5,4"], "not a list of whole steps"),
        (["--codes", "1,1,2 2 3,3 4,4"], "not a list of whole steps"),
        (["--attenuation-db", "32"], "Use 0 to 31.75 dB"),
        (["--attenuation-db", "-3"], "Use 0 to 31.75 dB"),
        (["--attenuation-db", "12,5"], "2 values for 4 taps"),
        (["--attenuation-db", "3", "--phase-deg", "nan"], "not a list of finite numbers"),
        (["--from-run", "absent"], "is not a run folder"),
    ],
)
def test_a_bad_request_opens_nothing(fdsic, arduino, flags, message):
    finished = fdsic("set", "bench.toml", *flags)
    assert (finished.exit_code, arduino.received) == (2, b"")
    assert message in finished.err


MIXED = {
    "vector_modulator": [{"dac_bits": 8}, "none", "none"],
    "attenuator": ["none", {"dac_bits": 8, "range_db": 25.5}, "pe4302"],
    "phase_shifter": ["none", {"dac_bits": 8, "span_deg": 255}, "none"],
    "taps": 3,
}
CONTROLS = {"controls": [{"part": "pe64102", "start": 16}, {"dac": "dac081s101", "start": 9}]}


@pytest.mark.parametrize(
    ("parts", "flags", "codes"),
    [
        (MIXED, ["--codes", "1,2 3,4 5"], [[1, 2], [3, 4], [5]]),
        (MIXED, ["--codes", "[[1, 2], [3, 4], [5]]"], [[1, 2], [3, 4], [5]]),
        (
            MIXED,
            ["--attenuation-db", "6.02", "--phase-deg", "90,200,0"],
            [[128, 64], [60, 200], [12]],
        ),
        (CONTROLS, ["--codes", "3,200"], [[3], [200]]),
        (CONTROLS, ["--codes", "3 200"], [[3], [200]]),
    ],
)
def test_every_kind_of_tap_is_set(fdsic, parts, flags, codes):
    finished = fdsic("set", saved(tables(**parts)), *flags, "--json")
    assert finished.exit_code == 0, finished.err
    assert finished.json["codes"] == codes


@pytest.mark.parametrize(
    ("parts", "flags", "message"),
    [
        (MIXED, ["--codes", "1 2,3 4,5"], 'such as "128,128 255,0 63", which parks'),
        (MIXED, ["--attenuation-db", "3", "--phase-deg", "300"], "tap 1: .* Use 0 to 255"),
        (MIXED, ["--attenuation-db", "3", "--phase-deg", "30"], "tap 2 has no phase shifter"),
        (MIXED, ["--attenuation-db", "-1"], "tap 0 cannot make -1 dB"),
        (CONTROLS, ["--attenuation-db", "3"], "Give --codes"),
        (CONTROLS, ["--codes", "3 200 1"], "2 controls, but 3 codes"),
    ],
)
def test_what_a_kind_of_tap_cannot_make_is_refused(fdsic, parts, flags, message):
    finished = fdsic("set", saved(tables(**parts)), *flags)
    assert finished.exit_code == 2
    assert re.search(message, finished.err)


def test_a_dry_run_on_a_text_bus_shows_each_line(fdsic):
    keys = {"controls": {"command": "C{channel} {code}"}, "enable_commands": "ON"}
    bench = saved(tables("text", {"port": "absent"} | keys, **CONTROLS))
    finished = fdsic("set", bench, "--codes", "3 200", "--dry-run", "--json")
    assert [write["text"] for write in finished.json["writes"]] == ["C1 3", "C2 200", "ON"]
    assert "C2 200" in finished.err


def test_a_run_on_other_volts_is_refused(fdsic):
    board = tables(vector_modulator=MODULATOR)
    run = tune(board, target_db=20, out="runs")
    board["board"]["vector_modulator"] = MODULATOR | {"control_v": [1, 2]}
    finished = fdsic("set", saved(board), "--from-run", run.run_dir)
    assert finished.exit_code == 2
    assert "4 taps of 4096 levels of I and Q on 0.5 to 2.5 V, but" in finished.err


def test_codes_that_tracking_took_back_are_not_set(fdsic):
    folder = shutil.copytree(ROOT / "tests/samples/run-v1", "run")
    run = load_run(folder)
    undone = run.tracking[-1] | {"action": "undo", "codes": [[0, 0]] * len(run.result["codes"])}
    with Path(folder, "tracking.jsonl").open("a") as log:
        log.write(json.dumps(undone) + "\n")
    finished = fdsic("set", saved(run.bench), "--from-run", folder, "--json")
    assert finished.json["codes"] == run.tracking[-1]["codes"]
