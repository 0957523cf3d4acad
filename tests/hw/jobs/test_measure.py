from pathlib import Path

import numpy as np
import pytest
import tomli_w

from fdsic_common.errors import HardwareError
from fdsic_hw.bench.loading import load_bench
from fdsic_hw.bench.rig import open_bench
from fdsic_hw.jobs.measure import measure
from fdsic_hw.jobs.tune import tune
from tests.drivers.instruments.emulated import BOARD, RADIO, analyser_bench, spectrum_bench

STILL = {"drift_deg": 0}
SIMULATED = {"radio": RADIO, "board": BOARD, "sim": STILL}


@pytest.fixture(scope="module")
def tuned(tmp_path_factory):
    return tune(SIMULATED, out=tmp_path_factory.mktemp("runs"))


@pytest.fixture
def null(tuned):
    """Codes that cancel the room which these benches share."""
    return tuned.codes


@pytest.mark.parametrize("sim", [{}, {"timing": "free", "phase_jitter_deg": 1, "adc_bits": 12}])
def test_it_reads_the_truth_and_leaves_the_codes(null, sim):
    with open_bench(load_bench(SIMULATED, sim=sim)) as rig:
        for codes in (rig.bench.layout.parked, ((0, 0), (3, 40), (20, 200), (127, 9)), null):
            result = measure(rig, codes)
            assert rig.world.codes == codes
            assert result.cancellation_db == pytest.approx(rig.world.cancellation_db(), abs=0.7)
    assert result.cancellation_db > 50 and result.spectrum_analyser is None


def test_a_network_analyser_reads_it_too(null):
    with analyser_bench("ena", STILL, if_bandwidth_hz=30, crosstalk_db=-140) as bench:
        result = measure(bench.path, null)
    assert result.cancellation_db == pytest.approx(bench.world.cancellation_db(), abs=1)


def test_a_signal_that_is_lost_does_not_pass_for_a_null(null):
    captures = measure(SIMULATED, null).captures
    for early in (2, 4):
        fault = {"fault": "no_signal", "fault_at_capture": captures - early}
        with pytest.raises(HardwareError, match="signal"):
            measure(load_bench(SIMULATED, sim=fault), null)


@pytest.mark.parametrize("driver", ["x_series", "fsv"])
def test_a_spectrum_analyser_agrees_and_ties_dbfs_to_dbm(null, driver):
    sim = STILL | {"gain_stage_errors": False, "roll_off_db": 0, "full_scale_dbm": 4}
    emulator = {"coupling_db": 10, "noise_dbm_per_hz": -160}
    with spectrum_bench(driver, sim, emulator, offset_db=10) as bench:
        meter = measure(bench.path, null).spectrum_analyser
    assert not meter.noise_limited
    assert meter.cancellation_db == pytest.approx(bench.world.cancellation_db(), abs=1)
    assert meter.full_scale_dbm == pytest.approx(4 - meter.rx_gain_db, abs=0.3)
    assert meter.floor_dbm == pytest.approx(-150 + 10 * np.log10(18e6), abs=0.2)
    assert bench.world.codes == null and not bench.world.transmitting


def test_a_residual_under_the_analysers_noise_is_a_bound(null):
    with spectrum_bench("fsv", STILL, {"noise_dbm_per_hz": -125}) as bench:
        meter = measure(bench.path, null).spectrum_analyser
    assert meter.noise_limited and meter.cancellation_db < bench.world.cancellation_db()


def test_a_spectrum_analyser_that_sees_nothing_is_a_fault(null):
    with (
        spectrum_bench("x_series", STILL, {"coupling_db": 90}) as bench,
        pytest.raises(HardwareError, match="hardly sees the transmitter"),
    ):
        measure(bench.path, null)
    assert not bench.world.transmitting


def test_a_swept_tone_is_not_given_to_the_spectrum_analyser(null, caplog):
    with analyser_bench("ena") as bench:
        table = {"driver": "fsv", "options": bench.options}
        result = measure(load_bench(bench.path, spectrum_analyser=table), null)
    assert result.spectrum_analyser is None and "is not used" in caplog.text


def test_the_command_repeats_a_runs_figure_by_both_instruments(fdsic, tuned):
    with spectrum_bench("x_series", STILL, {"noise_dbm_per_hz": -160}) as bench:
        done = fdsic("measure", bench.path, "--from-run", tuned.run_dir, "--json")
    assert done.json["codes"] == [list(code) for code in tuned.codes]
    for reading in (done.json, done.json["spectrum_analyser"]):
        assert reading["cancellation_db"] == pytest.approx(tuned.cancellation_db, abs=1.5)
    assert "0 dBFS" in done.err


@pytest.mark.parametrize(
    ("flags", "cause"), [((), "--codes"), (("--codes", "0,0 1,1 2,2 128,0"), "tap 3")]
)
def test_bad_codes_exit_2(fdsic, flags, cause):
    Path("bench.toml").write_text(tomli_w.dumps(SIMULATED))
    done = fdsic("measure", "bench.toml", *flags)
    assert done.exit_code == 2 and cause in done.err
