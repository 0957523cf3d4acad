import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from fdsic_common.arrays import complex_normal
from fdsic_common.errors import InputError
from fdsic_hw.jobs.tune import tune
from fdsic_hw.network import study_network
from fdsic_hw.network.link_model import run_digital_stage
from fdsic_hw.network.study import bench_residuals
from fdsic_hw.runs.folder import load_run
from tests.hw.network.floors import made_trace


@pytest.fixture(scope="module")
def run_dir(tmp_path_factory):
    return tune(method="wiener", out=tmp_path_factory.mktemp("runs")).run_dir


@pytest.fixture
def measuring(run_dir, monkeypatch):
    """Have the run hold another residual, under a bare channel of -40 dB."""

    def replace_residual(freq_hz, residual):
        run = load_run(run_dir)
        spectra = replace(run.spectra, freq_hz=freq_hz, bare=np.full(1, 0.01), residual=residual)
        monkeypatch.setattr(
            "fdsic_hw.network.study.load_run", lambda _: replace(run, spectra=spectra)
        )

    return replace_residual


def echo(freq_hz):
    return 3e-4 * np.exp(-2j * np.pi * freq_hz * 30e-9)


def levels_dbm(run_dir, isolation_db=None):
    residuals = bench_residuals(run_dir, 1, isolation_db, seed=0)
    return {key: residual.power_dbm[0] for key, residual in residuals.items()}


def test_a_bench_stands_for_the_practical_parts_only(run_dir):
    trace = made_trace([[-70] * 6])

    modelled, measured = (
        study_network(trace, draws=100, from_run=run).summary()["gain"] for run in (None, run_dir)
    )

    assert measured["ideal_linear"] == modelled["ideal_linear"]
    assert measured["practical_linear"] < modelled["practical_linear"] - 0.05


@pytest.mark.parametrize(("span_hz", "points"), [(18e6, 1200), (100e6, 1001)])
def test_the_measurements_noise_is_not_taken_for_channel(run_dir, measuring, span_hz, points):
    freq_hz = np.linspace(-span_hz / 2, span_hz / 2, points)
    measuring(freq_hz, echo(freq_hz) + 1e-5 * complex_normal(np.random.default_rng(0), points))

    found_dbm, noiseless = levels_dbm(run_dir), run_digital_stage(echo)

    assert found_dbm["practical_linear"] == pytest.approx(
        noiseless["linear"].interference_dbm, abs=0.5
    )
    assert found_dbm["practical_nonlinear"] < 23 + 20 * np.log10(1e-5) - 10


def test_less_isolation_raises_the_benchs_residual_in_step(run_dir, measuring):
    freq_hz = np.linspace(-9e6, 9e6, 101)
    measuring(freq_hz, echo(freq_hz))

    own, same, worse = (levels_dbm(run_dir, db)["practical_linear"] for db in (None, 40, 30))

    assert (same, worse) == pytest.approx((own, own + 10), abs=1)


def test_a_narrow_bench_is_used_with_a_warning(run_dir, measuring, caplog):
    freq_hz = np.linspace(-0.5e6, 0.5e6, 6)
    measuring(freq_hz, echo(freq_hz))

    linear_dbm = levels_dbm(run_dir)["practical_linear"]

    assert linear_dbm == pytest.approx(run_digital_stage(echo)["linear"].interference_dbm, abs=0.5)
    assert "the run covers 1.2 MHz" in caplog.text


@pytest.mark.parametrize(("residual_dbm", "expected_dbm"), [(-87, -77.02), (-90.1, -87)])
def test_a_link_run_adds_what_both_stages_measured(run_dir, residual_dbm, expected_dbm):
    shutil.copytree(run_dir, "run")
    levels = {"tx_power_dbm": 10, "residual_dbm": residual_dbm, "noise_dbm": -90}
    stored = json.loads((Path(__file__).parents[2] / "samples/link-v1.json").read_text())
    Path("run/link.json").write_text(json.dumps(stored | levels))

    assert levels_dbm("run")["measured"] == pytest.approx(expected_dbm, abs=0.01)
    worse_db = 10 - stored["leakage_dbm"] - 7
    assert levels_dbm("run", worse_db)["measured"] == pytest.approx(expected_dbm + 7, abs=0.01)


def test_a_simulated_run_is_not_called_a_measurement(run_dir):
    found = bench_residuals(run_dir, 1, None, seed=0).values()

    assert all(each.simulated and each.label.startswith("Simulated") for each in found)


def test_a_damaged_link_file_is_refused(run_dir):
    shutil.copytree(run_dir, "run")
    Path("run/link.json").write_text("{")

    with pytest.raises(InputError, match=r"link\.json is damaged"):
        levels_dbm("run")
