import csv
import json
from pathlib import Path

import numpy as np
import pytest
import sigmf

from fdsic_common.arrays import to_db
from fdsic_hw.digital import Canceller
from fdsic_hw.files.samples import read_samples
from fdsic_hw.runs.folder import load_run

EXAMPLES = Path(__file__).parents[3] / "examples"
REAL_BENCH = EXAMPLES / "pluto-arduino.toml"


def lines(path):
    return Path(path).read_text().splitlines()


def test_the_default_bench_ends_at_the_noise_floor(fdsic):
    done = fdsic("link", "--json", "--strict", "--figures", "--note", "first try")
    result = done.json

    assert (done.exit_code, result["simulated"], result["warnings"]) == (0, True, [])
    assert done.err.startswith("Simulated")
    assert done.err.count(f" {result['digital_db']:.1f} ") >= 2  # both tables are of one band

    floor_dbm = -90 + to_db(1200 / 2048)
    assert result["noise_dbm"] == pytest.approx(floor_dbm, abs=0.7)
    assert result["residual_dbm"] < floor_dbm + 2
    stages = result["isolation_db"] + result["analog_db"] + result["digital_db"]
    assert 23 - stages == pytest.approx(result["residual_dbm"])
    assert result["parked_headroom_db"] < 0 < 9 < result["adc_headroom_db"]
    evm = result["evm_db"]
    assert evm["tx_off"] == pytest.approx(-30, abs=0.5)
    assert evm["tx_on"] < evm["tx_off"] + 1 < evm["analog_only"]

    folder = Path(result["run_dir"])
    assert (load_run(folder).command, load_run(folder).result) == ("link", result)
    for name in ("link.csv", "far_end.csv"):
        assert {row["simulated"] for row in csv.DictReader(lines(folder / name))} == {"True"}
    assert {file.name for file in folder.glob("*.pdf")} == {"link.pdf", "far_end.pdf"}
    sigmf.fromfile(folder / "analog").validate()  # which checks the checksum too
    assert "Simulated" in (folder / "analog.sigmf-meta").read_text()
    stored = json.loads((folder / "link.json").read_text())
    assert stored == {"format": "fdsic link", "version": 1, **result}
    tx, analog, residual = (
        read_samples(folder / f"{n}.sigmf-meta") for n in ("tx", "analog", "residual")
    )
    assert (analog.sample_rate_hz, analog.center_hz) == (30.72e6, 2.52e9)
    again = Canceller.load(folder / "canceller.npz").cancel(tx.samples, analog.samples)
    assert abs(again - residual.samples)[:-100].max() < 1e-5


def test_pa_simulates_a_real_bench_and_says_so_in_every_file(fdsic):
    done = fdsic("pa", REAL_BENCH, "--simulate", "--json")

    assert done.json["simulated"]
    assert done.err.startswith("Simulated")
    assert lines("pa/pa.toml")[0].startswith("# Simulated")
    assert {row["simulated"] for row in csv.DictReader(lines("pa/pa.csv"))} == {"True"}


def test_a_doubtful_pa_fit_fails_strict_and_recordings_cannot_be_simulated(fdsic):
    x, noise = np.random.default_rng(0).normal(size=(2, 4000)).view(complex)
    np.save("x.npy", x)
    np.save("y.npy", x + 0.01 * noise)
    files = ("pa", "--input", "x.npy", "--output", "y.npy", "--json")

    result = fdsic(*files, "--strict").json

    assert (result["exit_code"], result["simulated"]) == (3, False)
    assert [warning["kind"] for warning in result["warnings"]] == ["poor_pa_fit"]
    assert fdsic(*files, "--simulate").exit_code == 2


@pytest.mark.parametrize("command", ["link", "pa"])
def test_a_network_analyser_is_refused_before_it_is_opened(fdsic, monkeypatch, command):
    monkeypatch.setattr("fdsic_hw.jobs.measure_amplifier.open_bench", pytest.fail)
    done = fdsic(command, EXAMPLES / "vna-raspberry-pi.toml")
    assert done.exit_code == 2
    assert "no I/Q samples" in done.err
