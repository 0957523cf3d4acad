import re
from pathlib import Path

import numpy as np
import pytest
import tomli_w

from fdsic_common.arrays import mean_power, to_db
from fdsic_common.errors import HardwareError
from fdsic_drivers.radios import pluto
from fdsic_hw.bench.loading import load_bench
from fdsic_hw.bench.simulation import build_world
from fdsic_hw.jobs.doctor.checkup import doctor
from fdsic_hw.jobs.emulate import emulate_pluto
from fdsic_hw.jobs.tune import tune
from fdsic_sim.devices import SimBoard
from tests.conftest import ROOT
from tests.drivers.instruments.emulated import BOARD, RADIO, analyser_bench, spectrum_bench
from tests.hw.jobs.boards import ANALOG, BARE, CONTROLS, MIXED, MODULATORS, SMALL, STEPPED
from tests.hw.jobs.test_plugin_bench import Bench as PlugInBench

PLUTO = ROOT / "examples" / "pluto-arduino.toml"


def simulated(board=BOARD, **sim):
    return {"radio": RADIO, "waveform": SMALL, "board": board, "sim": sim}


def complaints(checkup):
    return [found for found in checkup.findings if found.status in ("warning", "fault")]


@pytest.fixture
def rewire(monkeypatch):
    """Put a function of the codes between the board's driver and its parts."""

    def install(wiring):
        monkeypatch.setattr(
            SimBoard, "apply", lambda board, codes: board.world.apply(wiring(codes))
        )

    return install


def with_status(findings, status):
    return {finding.check: finding.detail for finding in findings if finding.status == status}


@pytest.mark.parametrize("timing", ["fixed", "free"])
@pytest.mark.parametrize("board", [BOARD, MIXED, CONTROLS], ids=["stepped", "mixed", "controls"])
def test_a_healthy_bench_has_no_complaints(board, timing):
    checkup = doctor(simulated(board, timing=timing))
    assert not complaints(checkup) and not checkup.warnings and checkup.simulated
    checks = {"control 0", "control 7"} if board is CONTROLS else {"tap 0", "tap 3", "reach"}
    assert {"signal", "clipping", *checks} <= set(with_status(checkup.findings, "ok"))


def test_a_dead_tap_is_named_and_exits_3(fdsic):
    Path("bench.toml").write_text(tomli_w.dumps(simulated(dead_taps=[2])))
    done = fdsic("doctor", "bench.toml", "--json")
    assert done.exit_code == 3 and "error: tap 2" in done.err
    assert not done.json["ok"] and done.err.count("does not follow") == 1
    assert [warning["kind"] for warning in done.json["warnings"]] == ["dead_tap"]
    statuses = {finding["check"]: finding["status"] for finding in done.json["findings"]}
    assert [statuses[f"tap {tap}"] for tap in range(4)] == ["ok", "ok", "fault", "ok"]


@pytest.mark.parametrize(
    ("fault", "check", "cause"),
    [("no_signal", "signal", "RF cables"), ("dead_board", "taps", "latch wiring")],
)
def test_a_fault_is_filed_under_its_check(fault, check, cause):
    (finding,) = doctor(simulated(fault=fault)).faults
    assert finding.check == check and cause in finding.detail


@pytest.mark.parametrize(
    ("stuck_bit", "status", "words"),
    [
        ([1, 0, 4], "warning", "attenuator bit 4 gives 0.0 dB, not 4.0"),
        ([1, 1, 4], "warning", "phase shifter bit 4 gives 0."),
        ([1, 1, 7], "fault", "phase shifter bit 7 gives 0."),
    ],
)
def test_a_stuck_bit_is_named(stuck_bit, status, words):
    (found,) = complaints(doctor(simulated(stuck_bit=stuck_bit)))
    assert (found.check, found.status) == ("tap 1", status) and words in found.detail


@pytest.mark.parametrize(("board", "timing"), [(BOARD, "free"), (CONTROLS, "fixed")])
@pytest.mark.parametrize(
    ("sim", "kind"),
    [
        ({"fault": "mirrored_spectrum"}, "mirrored_spectrum"),
        ({"fault": "agc"}, "agc"),
        ({"carrier_offset_hz": -2e6}, "carrier_offset"),
    ],
)
def test_doctor_and_tune_name_a_radios_fault_and_blame_no_tap(board, timing, sim, kind):
    bench = simulated(board, timing=timing, **sim)
    (found,) = complaints(doctor(bench))
    assert (found.check, found.status, found.kind) == ("signal", "fault", kind)
    with pytest.raises(HardwareError, match=re.escape(found.detail)):
        tune(bench, out=None)


@pytest.mark.parametrize("board", [BOARD, MODULATORS, CONTROLS], ids=["polar", "iq", "controls"])
def test_parts_that_reset_each_other_are_named(board):
    (found,) = complaints(doctor(simulated(board, miswiring="shared_register")))
    assert (found.status, found.kind) == ("fault", "taps_interact")


def reversed_bits(state, bits):
    return int(f"{state:0{bits}b}"[::-1], 2)


@pytest.mark.parametrize(
    ("board", "miswire", "words"),
    [
        (BOARD, lambda a, p: (reversed_bits(a, 7), p), "attenuator's bit order looks reversed"),
        (BOARD, lambda a, p: (a, reversed_bits(p, 8)), "shifter's bit order looks reversed"),
        (BOARD, lambda a, p: (127 - a, p), "attenuator runs backward"),
        (BOARD, lambda a, p: (2 * a % 128, p), "behaves like a pe4302 or pe4312"),
        (BOARD, lambda a, p: (a & 0b1001111, p), "bit 4 gives 0.0 dB, not 4.0; bit 5 gives"),
        (BOARD, lambda a, p: (0, p), "its attenuator does nothing"),
        (BOARD, lambda a, p: (a, 0), "its phase shifter does nothing"),
        (ANALOG, lambda a, p: (1023 - a, p), "attenuator runs backward"),
        (ANALOG, lambda a, p: (a, reversed_bits(p, 12)), "shifter's DAC looks reversed"),
        (ANALOG, lambda a, p: (a, p // 4), "Correct span_deg"),
        (MODULATORS, lambda i, q: (i, 2048), "its Q input does nothing"),
        (MODULATORS, lambda i, q: (2048, q), "its I input does nothing"),
        (MODULATORS, lambda i, q: (reversed_bits(i, 12), q), "I input's DAC looks reversed"),
        (MODULATORS, lambda i, q: (4 * i % 4096 if i % 2048 else i, q), "I input turns back"),
        (MODULATORS, lambda i, q: (min(max(i + q - 2048, 0), 4095), 2048), "at right angles"),
        (BARE, lambda a: (reversed_bits(a, 7),), "attenuator's bit order looks reversed"),
    ],
)
def test_a_miswired_part_is_diagnosed_and_no_other_is_blamed(rewire, board, miswire, words):
    rewire(lambda codes: [miswire(*code) if tap == 1 else code for tap, code in enumerate(codes)])
    (found,) = complaints(doctor(simulated(board | {"delays_ns": [5, 40]})))
    assert found.check == "tap 1" and words in found.detail
    assert (found.status == "warning") == ("span" in words or "turns back" in words)


@pytest.mark.parametrize("seed", range(2))
def test_a_wrong_name_on_a_real_bus_is_a_fault_that_names_the_part_once(fdsic, seed):
    like = simulated(STEPPED | {"delays_ns": [5, 40]}) | {"radio": RADIO | {"center_hz": 2.1e9}}
    with emulate_pluto("lab.toml", seed=seed, like=like) as bench:
        text = bench.path.read_text().replace("pe43711", "hmc1119")
        Path("wrong.toml").write_text(text)
        done = fdsic("doctor", "wrong.toml")
    said = " ".join((done.out + done.err).split())
    assert done.exit_code == 3 and "Faults 2 Warnings 0" in said
    assert said.count("bit order looks reversed") == said.count("like a pe43711.") == 1
    assert "phase shifter's" not in said and "the same as tap 0" in said


def test_a_plug_in_with_physics_of_its_own_has_only_its_stuck_bit_named():
    bench = PlugInBench({"timing": "free"}, {"stuck_bit": 4, "phase_sign": 1})
    unprotected, first, *others = complaints(doctor(bench.file))
    assert unprotected.kind == "no_power_budget" and bench.silent
    assert all(found.kind == "wrong_bits" for found in (first, *others)) and len(others) == 3
    assert re.match(r"phase shifter bit 4 gives \d\.\d deg, not 22.5\. Check", first.detail)


def test_sample_clocks_that_differ_are_not_blamed_on_the_taps():
    bench = simulated(clock_offset_ppm=0.12, carrier_offset_hz=300, timing="free")
    checkup = doctor(bench | {"waveform": {}})
    (found,) = [found for found in checkup.findings if "sample clocks" in found.detail]
    assert checkup.faults == [found] and found.check == "signal"
    assert "incoherent_radio" in [warning.kind for warning in checkup.warnings]


def test_swapped_taps_are_named(rewire):
    rewire(lambda codes: [codes[1], codes[0], *codes[2:]])
    (found,) = complaints(doctor(simulated()))
    assert "swapped: tap 0 has the delay of tap 1, tap 1 has the delay of tap 0." in found.detail


def test_swapped_latch_lines_are_not_taken_for_dead_taps(rewire):
    rewire(lambda c: [(c[2][0], c[0][1]), c[1], (c[0][0], c[2][1]), c[3]])
    first, second = complaints(doctor(simulated()))
    assert (first.check, second.check, first.status) == ("tap 0", "tap 2", "fault")
    assert "in line with the phase shifter of tap 2" in first.detail


@pytest.mark.parametrize(("board", "top"), [(BOARD, 127), (ANALOG, 1023)])
def test_attenuators_that_all_run_backward_are_not_taken_for_crossed_lines(rewire, board, top):
    rewire(lambda codes: [(top - a, p) for a, p in codes])
    found = [each for each in complaints(doctor(simulated(board))) if each.status == "fault"]
    assert "runs backward" in found[0].detail
    assert {each.kind for each in found} == {"wrong_part"}


@pytest.mark.parametrize("seed", range(3))
def test_two_modulators_with_their_q_lines_crossed_are_found_at_any_phase(rewire, seed):
    rewire(lambda c: [(c[0][0], c[1][1]), (c[1][0], c[0][1])])
    found = complaints(doctor(simulated(MODULATORS | {"delays_ns": [5, 15]}, board_seed=seed)))
    assert [each.kind for each in found] == ["crossed_wiring"] * 2


def with_true_board(monkeypatch, **true_keys):
    """Simulate this board, whatever the bench file says."""
    world = build_world(load_bench(simulated(BOARD | true_keys, gain_error_db=0, delay_error_ns=0)))
    monkeypatch.setattr("fdsic_hw.bench.rig.build_world", lambda bench: world)


def test_the_users_guess_is_not_read_back(monkeypatch):
    with_true_board(
        monkeypatch, delays_ns=[5, 16.667, 34.333, 40], tap_gain_db=[-34, -37, -34, -34]
    )
    checkup = doctor(simulated(BOARD | {"tap_gain_db": -54}))
    (found,) = complaints(checkup)
    numbers = [re.findall(r"([-+]\S+) (?:dB|ns)", f.detail) for f in checkup.findings]
    differences = np.array([pair for pair in numbers if len(pair) == 2][-4:], float)
    assert differences == pytest.approx(np.array([[0, 0], [-3, 0], [0, 6], [0, 0]]), abs=0.4)
    assert (found.check, found.kind) == ("tap 2", "tap_delay")
    assert "cannot check tap_gain_db" in with_status(checkup.findings, "note")["tap gain"]


def test_a_stated_isolation_that_the_leakage_belies_is_warned_of():
    safety = {"pa_output_dbm": 0, "rx_limit_dbm": 0, "isolation_db": 58}
    (found,) = complaints(doctor(simulated() | {"safety": safety}))
    assert found.kind == "isolation_overstated" and re.search(
        "about (3[89]|4[01]) dB", found.detail
    )


def test_an_incoherent_radio_is_named_once_and_no_tap_is_blamed(fdsic):
    Path("bench.toml").write_text(tomli_w.dumps(simulated(carrier_offset_hz=2.3)))
    done = fdsic("doctor", "bench.toml", "--json")
    assert done.exit_code == 0 and "Faults 0, simulated Warnings 1" in " ".join(done.err.split())
    assert [warning["kind"] for warning in done.json["warnings"]] == ["incoherent_radio"]
    assert " ".join(done.err.split()).count("carriers differ") == 1
    assert fdsic("doctor", "bench.toml", "--strict").exit_code == 3


@pytest.mark.parametrize(
    ("miswire", "words"),
    [(lambda n: 128, "changes nothing"), (lambda n: reversed_bits(n, 8), "looks reversed")],
)
def test_a_miswired_control_is_named(rewire, miswire, words):
    rewire(lambda codes: [(miswire(*code),) if n == 1 else code for n, code in enumerate(codes)])
    (found,) = complaints(doctor(simulated(CONTROLS)))
    assert (found.check, found.status) == ("control 1", "fault") and words in found.detail


def test_a_wired_bench_does_not_pass_for_a_terminated_one(monkeypatch):
    monkeypatch.setattr("fdsic_hw.jobs.doctor.checkup._with_ports_terminated", lambda bench: bench)
    for board in (BOARD, CONTROLS):
        (found,) = complaints(doctor(simulated(board), terminated=True))
        assert "still wired in" in found.detail


@pytest.mark.parametrize(
    ("sim", "checks"),
    [({"isolation_db": 12}, {"reach", "clipping"}), ({"noise_floor_dbm": -40}, {"signal"})],
)
def test_a_poor_bench_draws_warnings(sim, checks):
    assert set(with_status(doctor(simulated(**sim)).findings, "warning")) == checks


def test_the_terminated_level_gives_the_radios_own_leakage():
    bench = simulated(radio_leakage_db=-85, gain_stage_errors=False)
    alone, wired = doctor(bench, terminated=True), doctor(bench)
    world, freq_hz = build_world(load_bench(bench)), np.linspace(-9e6, 9e6, 51)
    parked_db = to_db(mean_power(world.response(freq_hz, world.layout.parked)))
    assert wired.level_db - alone.level_db == pytest.approx(parked_db + 85, abs=1)
    assert "own leakage" in with_status(alone.findings, "note")


def test_with_the_ports_terminated_silence_is_good_news():
    checkup = doctor(simulated(radio_leakage_db=-200), terminated=True)
    assert not checkup.faults and "own leakage" in with_status(checkup.findings, "ok")
    assert doctor(simulated(fault="unplugged"), terminated=True).faults


def test_the_files_bands_and_power_are_warned_of():
    changes = {"radio": {"center_hz": 2.195e9}, "safety": {"pa_output_dbm": 10}}
    bench = load_bench(PLUTO, **changes, sim={"fault": "unplugged"}, simulate=True)
    warnings = with_status(doctor(bench).findings, "warning")
    assert list(warnings) == ["phase shifter", "power budget"]
    assert "1700 to 2200 MHz" in warnings["phase shifter"]


def test_a_missing_library_stops_the_checkup_before_anything_opens(monkeypatch):
    def missing():
        raise HardwareError("sudo apt install libiio0")

    monkeypatch.setattr(pluto, "import_library", missing)
    monkeypatch.setattr("fdsic_hw.jobs.doctor.checkup.connect_bench", None)
    bench = load_bench(PLUTO, radio={"options": {"uri": "ip:127.0.0.1"}})
    assert with_status(doctor(bench).findings, "fault") == {"library": "sudo apt install libiio0"}


def test_an_analyser_bench_ends_parked_and_silent():
    with analyser_bench("copper_mountain") as bench:
        checkup = doctor(bench.path)
    assert not checkup.faults
    assert checkup.level_db == pytest.approx(-41.2, abs=2)
    assert bench.world.codes == bench.world.layout.parked and not bench.instrument.source_on


def test_a_broken_spectrum_analyser_does_not_hide_the_rest():
    with spectrum_bench("fsv") as bench:
        bench.instrument.faults.stage("garbled")
        checkup = doctor(bench.path, terminated=True)
    assert list(with_status(checkup.findings, "fault")) == ["spectrum analyser"]
    assert checkup.level_db is not None


@pytest.mark.parametrize("crosstalk_db", [-50, -80])
def test_a_terminated_analyser_gives_the_crosstalk_to_state(crosstalk_db):
    loads = {"isolation_db": 300, "dead_taps": [0, 1, 2, 3]}
    with analyser_bench("nanovna", sim=loads, emulator={"crosstalk_db": crosstalk_db}) as bench:
        checkup = doctor(bench.path, terminated=True)
    stated = re.search(r"crosstalk_db = (-\d+)", checkup.findings[-1].detail)
    assert 0 <= int(stated[1]) - crosstalk_db <= 4  # what noise is left adds to it
    assert "analyser_crosstalk" not in [warning.kind for warning in checkup.warnings]
