"""Tuning and tracking under the user's own traffic, and going on from a run."""

import numpy as np
import pytest

from fdsic_common.errors import HardwareError, InputError
from fdsic_hw import doctor, load_bench, measure, off, track, tune
from fdsic_sim.world import World
from tests.hw.jobs.boards import MODULATORS, SMALL, STEPPED
from tests.hw.jobs.listening_bench import OPEN
from tests.hw.jobs.plugin_bench import BENCHES

PLUGINS = "tests.hw.jobs"
TWO_CONTROLS = {"driver": "sim", "controls": [{"levels": 4096, "start": 2048}] * 2}
NARROW = SMALL | {"used_subcarriers": 24}


def bench(folder, timeout_s=15, safety=None, **options):
    log = {"log": str(folder / "calls.jsonl")}
    radio = {"driver": f"{PLUGINS}.listening_bench:Listener", "options": log | options}
    return {
        "radio": radio | {"center_hz": 2.1e9, "sample_rate_hz": 30.72e6, "timeout_s": timeout_s},
        "board": STEPPED | {"driver": f"{PLUGINS}.plugin_bench:board", "options": log},
    } | ({"safety": safety} if safety else {})


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A tune with another radio, which fdsic transmits with."""
    tables = bench(folder := tmp_path_factory.mktemp("run"))
    tables["radio"] |= {"driver": f"{PLUGINS}.plugin_bench:Radio", "tx_gain_db": -20}
    return tune(tables | {"waveform": SMALL}, out=folder)


def kinds(result):
    return {warning.kind for warning in result.warnings}


def test_a_cold_tune_bears_mishaps_and_reports_the_truth(tmp_path):
    script = [(5, 700), (8, "idle"), (14, "busy"), (17, "stale"), (19, "repeat"), (24, "restart")]
    result = tune(bench(tmp_path, script=script), out=None)
    assert OPEN[-1].depth_db() > 45
    assert result.cancellation_db == pytest.approx(OPEN[-1].depth_db(), abs=2)
    assert "cannot_see" in kinds(result)


@pytest.mark.parametrize("width", [0.3, 0.8])
def test_a_run_is_taken_up_in_another_band_though_the_parked_board_would_clip(tmp_path, run, width):
    tables = bench(tmp_path, leakage_dbfs=14, width=width)
    result, radio = track(tables, from_run=run.run_dir, captures=8, out=None), OPEN[-1]
    assert radio.codes[0] == run.codes
    assert min(radio.depths_db) > 34
    assert np.ptp(result.freq_hz) == pytest.approx(width * 30.72e6, rel=0.1)
    assert result.reference == run.reference
    assert result.worst_db == pytest.approx(min(radio.depths_db), abs=1.5)  # trial moves count
    assert result.cancellation_db == pytest.approx(radio.depth_db(), abs=2)


def test_a_run_is_measured_again_with_no_parking(tmp_path, run):
    tables = bench(tmp_path, leakage_dbfs=14)
    measure(tables, from_run=run, out="again")
    result, radio = measure(tables, from_run="again"), OPEN[-1]  # a measurement is a run too
    assert min(radio.depths_db) > 34
    assert tuple(radio.physics.codes) == result.codes == run.codes
    assert result.cancellation_db == pytest.approx(radio.depth_db(), abs=2)
    assert result.earlier_db == pytest.approx(radio.depth_db(), abs=2)


def test_tracking_bears_mishaps_and_holds_its_codes_while_it_cannot_see(tmp_path, run):
    script = [
        (16, "idle"),
        (30, "busy"),
        (33, "restart"),
        (48, "jump"),
        (60, 300),
        (74, "new phase"),
        (90, "stale"),
        (96, 2),
    ]
    tables, errors_db = bench(tmp_path, leakage_dbfs=14, script=script), []
    result = track(
        tables,
        from_run=run.run_dir,
        captures=95,
        out=None,
        on_reading=lambda db: errors_db.append(db - OPEN[-1].depths_db[-1]),
    )
    radio = OPEN[-1]
    assert len({*radio.codes[20:30]}) == 1
    assert "cannot_see" in kinds(result)
    assert min(radio.depths_db) > 30
    assert radio.depth_db() > max(45, radio.depths_db[48] + 3)
    assert np.abs(errors_db).max() < 2
    assert result.worst_db == pytest.approx(min(radio.depths_db), abs=2)


@pytest.mark.parametrize(
    ("mishap", "message"), [("cable", "change nothing"), ("idle", "nothing could be seen")]
)
def test_a_lost_signal_is_no_null(tmp_path, run, mishap, message):
    tables = bench(tmp_path, script=[(18, mishap)])
    with pytest.raises(HardwareError, match=message) as raised:
        track(tables, from_run=run.run_dir, captures=40, out=None)
    assert raised.value.result.cancellation_db < run.cancellation_db + 6
    assert tuple(OPEN[-1].physics.codes) == raised.value.result.codes


@pytest.mark.parametrize(
    ("options", "message"),
    [({"leakage_dbfs": 0}, "clips.*--from-run"), ({"script": [(0, "idle")]}, "sends nothing")],
)
def test_what_fdsic_cannot_cure_is_named(tmp_path, options, message):
    with pytest.raises(HardwareError, match=message):
        tune(bench(tmp_path, timeout_s=0.5 if "script" in options else 15, **options), out=None)


def test_off_never_says_that_the_transmitter_was_stopped(tmp_path):
    with pytest.raises(HardwareError, match="does not own"):
        off(load_bench(bench(tmp_path), simulate=True))


def test_the_budget_is_kept_by_the_choice_of_codes(tmp_path, run):
    # Peaks of 35 dBm: the parked board would give -5 dBm, and all taps open 15 dBm.
    safety = {"pa_output_dbm": 23, "isolation_db": 40, "rx_limit_dbm": -15}
    BENCHES.clear()
    with pytest.raises(InputError, match="with the parked board"):
        tune(bench(tmp_path, safety=safety), out=None)
    assert not BENCHES  # so a board at its null has stayed there
    with pytest.raises(InputError, match="with the next codes"):
        tune(bench(tmp_path, safety=safety | {"rx_limit_dbm": 0}), out=None)
    assert 35 - 40 - min(OPEN[-1].depths_db) < 0
    tables = bench(tmp_path, safety=safety, script=[(16, "jump")])
    assert track(tables, from_run=run.run_dir, captures=15, out=None).steps


@pytest.fixture
def worlds(monkeypatch):
    """Each simulated world, with the depth after each write."""
    found, apply = {}, World.apply

    def watched(world, codes):
        apply(world, codes)
        found.setdefault(world, []).append(world.cancellation_db())

    monkeypatch.setattr(World, "apply", watched)
    return found


@pytest.mark.parametrize(
    ("board", "waveform", "sim"),
    [
        (STEPPED, SMALL, {"timing": "free", "tx_power_dbm": -10}),
        (MODULATORS, SMALL, {"sensor": "listening", "traffic": "bursts", "leakage_dbfs": 14}),
        (TWO_CONTROLS, NARROW, {}),
    ],
    ids=["stepped", "modulators", "controls"],
)
def test_no_kind_of_board_is_parked_to_go_on_from_a_run(tmp_path, worlds, board, waveform, sim):
    tables = {"board": board, "waveform": waveform}
    tune(load_bench(**tables), out=tmp_path)
    result = track(load_bench(**tables, sim=sim), from_run=tmp_path, captures=5, out=None)
    world, depths_db = worlds.popitem()
    assert min(depths_db) > 15
    true_db = world.cancellation_db(reference=result.reference)
    assert result.cancellation_db == pytest.approx(true_db, abs=2)


def test_the_twin_serves_doctor_and_measure(worlds):
    sim = {"sensor": "listening", "traffic": "single_carrier", "far_end_dbm": -65}
    twin = load_bench(board=MODULATORS | {"delays_ns": [6]}, sim=sim)
    assert not doctor(twin).faults
    result = measure(twin, [(2048, 2500)])
    true_db = worlds.popitem()[0].cancellation_db(reference=result.reference)
    assert result.cancellation_db == pytest.approx(true_db, abs=0.5)


def test_a_run_of_another_carrier_is_refused(tmp_path, run):
    with pytest.raises(InputError, match="another carrier"):
        track(load_bench(bench(tmp_path), radio={"center_hz": 2e9}), from_run=run.run_dir, out=None)
