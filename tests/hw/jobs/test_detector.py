"""Every job with a power detector as the sensor."""

import re
import tomllib
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import fdsic_hw
from fdsic_calibration.sounding.sounder import NoSignalError
from fdsic_common.errors import HardwareError, InputError, StillTransmittingError
from fdsic_hw.bench.simulation import build_world
from fdsic_hw.conformance import ConformanceError, check_detector, check_sounder
from fdsic_hw.jobs.tune import TuningFailed
from fdsic_sim.devices import SimBoard, SimDetector
from tests.drivers.buses.boxes import Microcontroller, on_a_socket

PAGE = Path(__file__).parents[3] / "docs/detectors.md"
MODULATOR = {"delays_ns": [5], "tap_gain_db": -34, "vector_modulator": {"dac_bits": 12}}
TWO = MODULATOR | {"delays_ns": [5, 20]}
STEPPED = {"delays_ns": [5, 20], "tap_gain_db": -34, "attenuator": "pe43711"}
CONTROLS = {"controls": [{"levels": 128, "start": 60}, {"levels": 256, "start": 128}]}


def tables(board=MODULATOR, radio=None, **sim):
    return {
        "radio": {"driver": "sim", "center_hz": 2.4e9, "bandwidth_hz": 0, **(radio or {})},
        "board": {"driver": "sim", **board},
        "sim": {"sensor": "detector", **sim},
    }


def tuned(bench, **arguments):
    with fdsic_hw.open_bench(bench) as rig:
        result = fdsic_hw.tune(rig, out=None, **arguments)
    return result, rig.world.cancellation_db(reference=result.reference)


@pytest.mark.parametrize(
    ("board", "readings", "least_db"),
    [(MODULATOR, 24, 55), (STEPPED | {"phase_shifter": "pe44820"}, 60, 35), (CONTROLS, 50, 22)],
)
def test_each_kind_of_board_is_tuned_and_the_figure_holds(board, readings, least_db):
    result, true_db = tuned(tables(board), max_captures=readings)
    assert result.captures <= readings and true_db > least_db
    assert result.cancellation_db < 1.02 * true_db + 0.7  # the slope's error, and the ripple
    assert result.noise_limited and result.isolation_db is None


@pytest.mark.parametrize(("floor_dbm", "is_bound"), [(-57, True), (-120, False)])
def test_a_stated_floor_decides_whether_the_figure_is_a_bound(floor_dbm, is_bound):
    result, true_db = tuned(tables(radio={"floor_dbm": floor_dbm}), max_captures=24)
    assert result.noise_limited == is_bound
    assert (true_db > result.cancellation_db + 3) == is_bound


@pytest.mark.parametrize("capture", [5, 12, 17, 18])
@pytest.mark.parametrize("range_db", [20, 90])
def test_a_lost_source_is_no_null(capture, range_db):
    bench = tables(fault="no_signal", fault_at_capture=capture, detector_range_db=range_db)
    with pytest.raises(NoSignalError):
        tuned(bench, max_captures=20)


def test_tracking_follows_the_room_and_notices_a_lost_source():
    bench = tables(jump_at_capture=80, jump_db=-60)
    with fdsic_hw.open_bench(bench) as rig:
        result = fdsic_hw.track(rig, captures=120, out=None)
    assert result.jumps and rig.world.cancellation_db(reference=result.reference) > 50
    with pytest.raises(NoSignalError):
        fdsic_hw.track(tables(fault="no_signal", fault_at_capture=80), captures=120, out=None)


@pytest.mark.parametrize("board", [MODULATOR, CONTROLS])
def test_a_track_goes_on_from_a_run_whatever_the_source_now_sends(board):
    run_dir = fdsic_hw.tune(tables(board), max_captures=50).run_dir
    result = fdsic_hw.track(weaker := tables(board, tx_power_dbm=13), from_run=run_dir, captures=9)
    true_db = build_world(fdsic_hw.load_bench(weaker)).cancellation_db(
        result.codes, result.reference
    )
    assert 15 < result.cancellation_db < 1.02 * true_db + 1
    with pytest.raises(NoSignalError):
        fdsic_hw.track(tables(board, fault="no_signal"), from_run=run_dir, captures=9)


@pytest.mark.parametrize("board", [MODULATOR, CONTROLS])
def test_a_track_from_a_run_never_parks_the_board(board, monkeypatch):
    run_dir, written = fdsic_hw.tune(tables(board), max_captures=40).run_dir, set()

    def apply(own, codes):
        written.add(tuple(codes))
        own.world.apply(codes)

    monkeypatch.setattr(SimBoard, "apply", apply)
    jumping = tables(board, jump_at_capture=25, jump_db=-55)
    with suppress(TuningFailed):  # whether the null comes back is not the point here
        fdsic_hw.track(jumping, from_run=run_dir, captures=70, out=None)
    with pytest.raises(NoSignalError):
        lost = tables(board, fault="no_signal", fault_at_capture=25)
        fdsic_hw.track(lost, from_run=run_dir, captures=70, out=None)
    assert written and fdsic_hw.load_bench(jumping).layout.parked not in written


def test_drift_at_the_null_is_not_taken_for_the_detectors_noise(monkeypatch):
    run_dir = fdsic_hw.tune(tables(CONTROLS), max_captures=40).run_dir
    read, swings_db = SimDetector.power_dbm, iter([8, -8] * 3)
    monkeypatch.setattr(SimDetector, "power_dbm", lambda own: read(own) + next(swings_db, 0))
    result = fdsic_hw.track(tables(CONTROLS), from_run=run_dir, captures=5, out=None)
    assert result.cancellation_db > 15
    assert result.arrays.noise < 1e-3 * abs(result.arrays.residual) ** 2  # 0.3 dB


@pytest.mark.parametrize("dies_at", [0, 20])
def test_a_dead_tap_is_named_and_done_without(dies_at):
    result, true_db = tuned(tables(TWO, dead_taps=[0], dead_at_capture=dies_at))
    assert result.dead_taps == (0,) and true_db > 45
    assert "dead_tap" in [warning.kind for warning in result.warnings]


def test_a_board_that_does_not_cancel_fails():
    with pytest.raises(HardwareError, match="no tap responds"):
        tuned(tables(fault="dead_board", fault_at_capture=1))
    with pytest.raises(HardwareError, match="cancel only"):
        tuned(tables(MODULATOR | {"tap_gain_db": -62}))


def test_what_needs_phase_is_refused():
    for method in ("wiener", "iterative"):
        with pytest.raises(InputError, match="no phase"):
            tuned(tables(), method=method)
    with pytest.raises(InputError, match="no phase"):
        fdsic_hw.calibrate(tables(), "board.npz")


def test_a_users_tuner_gets_no_response():
    seen = []
    with pytest.raises(HardwareError, match="cancel only"):
        tuned(tables(), method=lambda meter: seen.append(meter.read(meter.parked)))
    assert seen[0].response is None and seen[0].power > 0


def test_the_manuals_bench_runs_every_command_on_its_twin(fdsic):
    text = re.search(r"```toml\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)[1]
    assert fdsic_hw.load_bench(tomllib.loads(text)).sensor == "detector"
    Path("bench.toml").write_text(text)
    done = fdsic("tune", "bench.toml", "--simulate", "--json")
    assert done.exit_code == 0 and done.json["cancellation_db"] > 45, done.err
    assert "power_budget" not in done.err
    for command in (
        ("report", done.json["run_dir"]),
        ("measure", "bench.toml", "--simulate", "--from-run", done.json["run_dir"]),
        ("doctor", "bench.toml", "--simulate"),
    ):
        assert (again := fdsic(*command)).exit_code == 0, again.out + again.err


class Arduino(Microcontroller):
    """A lab's own, with an AD8318 as its data sheet has it: -25 mV/dB from +20 dBm."""

    def answer(self, data):
        if data != b"P?\n":
            return super().answer(data)
        level_dbm = max(30 - self.world.total_isolation_db(), -70)
        return b"P?\r\n%.4f V\r\n" % (-0.025 * (level_dbm - 20))


def text_bench(port, /, **options):
    query = {"query": "P?", "unit": "V", "slope_mv_per_db": -25} | options
    bus = {"port": f"socket://127.0.0.1:{port}"}
    bus["vector_modulators"] = {"command": "IQ {tap} {i} {q}", "reply": "OK"}
    return tables(
        MODULATOR | {"driver": "text", "options": bus}, {"driver": "detector", "options": query}
    )


@pytest.mark.parametrize("link", ["shared", "same port", "own"])
def test_a_text_query_tunes_a_board(link):
    world = build_world(fdsic_hw.load_bench(tables()))
    with on_a_socket(Arduino(world)) as port, on_a_socket(Arduino(world)) as other:
        own = {
            "shared": {},
            "same port": {"port": f"socket://127.0.0.1:{port}"},
            "own": {"address": f"TCPIP::127.0.0.1::{other}::SOCKET"},
        }
        result = fdsic_hw.tune(bench := text_bench(port, **own[link]), max_captures=24, out=None)
        assert check_sounder(bench)
    true_db = world.cancellation_db(result.codes, result.reference)
    assert 50 < result.cancellation_db < true_db + 0.1
    with pytest.raises(StillTransmittingError, match="does not own"):
        fdsic_hw.off(bench)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"slope_mv_per_db": -0.025}, "such as -25"),
        ({"unit": "dBm"}, "needs no slope"),
        ({"query": None, "unit": None, "analog_pin": 0}, "firmata"),
    ],
)
def test_options_that_would_give_a_wrong_figure_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        fdsic_hw.load_bench(text_bench(1, **options))


class Plugin:
    def __init__(self, levels_dbm=(-20,) * 5, **settings):
        self.power_dbm = iter(levels_dbm).__next__

    def close(self):
        pass


def test_a_plug_in_is_checked_and_simulated_as_a_detector():
    assert "repeats a reading" in check_detector(Plugin)
    for levels_dbm in ([np.nan] * 5, [-999] * 5, [-20, -50, -20, -20, -20]):
        with pytest.raises(ConformanceError):
            check_detector(lambda levels_dbm=levels_dbm: Plugin(levels_dbm))
    bench = tables(radio={"driver": f"{__name__}:Plugin"}) | {"sim": {}}
    assert fdsic_hw.load_bench(bench, simulate=True).sensor == "detector"


@pytest.mark.parametrize("bandwidth_hz", [0, 200e3])
def test_a_radio_takes_a_stated_band_too(bandwidth_hz):
    radio = {"tx_gain_db": -20, "bandwidth_hz": bandwidth_hz}
    bench = fdsic_hw.load_bench(tables(radio=radio, sensor="radio"))
    assert bench.bandwidth_hz == pytest.approx(max(bandwidth_hz, 1e3), rel=0.01)
    assert tuned(bench, max_captures=30)[1] > 45
