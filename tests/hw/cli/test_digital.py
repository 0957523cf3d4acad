from pathlib import Path

import numpy as np
import pytest

from fdsic_hw.files.samples import save_sigmf
from tests.hw.digital.signals import band_limited, capture, depth_db, through_paths

FILES = ("digital", "--tx", "tx.npy", "--rx", "rx.npy")


def save(tx, rx):
    np.save("tx.npy", tx)
    np.save("rx.npy", rx)


def test_the_testbed_capture_is_cancelled_deeper_than_published(fdsic, data):
    from scipy.io import loadmat

    file = data / "iq" / "fdTestbedData20MHz10dBm.mat"
    variables = (
        "--tx-var",
        "txSamples",
        "--rx-var",
        "analogResidual",
        "--noise-var",
        "noiseSamples",
    )
    done = fdsic("digital", "--tx", file, "--rx", file, *variables, "--residual", "r.npy", "--json")

    assert done.json["cancellation_db"] > 46.7
    assert done.json["cancellers"]["linear"]["cancellation_db"] == pytest.approx(37.9, abs=0.1)
    assert 0 < done.json["above_floor_db"] < 1.4
    assert (done.json["carrier_offset_cycles"], done.json["warnings"]) == (0, [])
    rx, residual = loadmat(file)["analogResidual"].ravel(), np.load("r.npy")
    assert residual.shape == rx.shape
    assert depth_db(rx[18432:], residual[18432:]) == pytest.approx(
        done.json["cancellation_db"], abs=0.1
    )
    assert Path(done.json["plot"]).read_bytes().startswith(b"\x89PNG")


def test_a_kept_canceller_is_applied_to_other_recordings(fdsic):
    tx, rx = capture(1500)
    save(tx[:1000].astype(np.complex64), rx.astype(np.complex64))
    fitted = fdsic(*FILES, "--save", "kept.npz", "--residual", "r.npy")
    assert "TX recording ends" in fitted.err
    assert all(name in fitted.out for name in ("linear", "hammerstein", "auto"))
    assert np.load("r.npy").size == 1500

    save(tx, rx)
    assert fdsic(*FILES, "--load", "kept.npz", "--json").json["cancellation_db"] > 50

    save(tx, rx[100:])
    assert "does not suit" in fdsic(*FILES, "--load", "kept.npz").err

    save(tx, -rx)
    assert "adds 6.0 dB of interference" in fdsic(*FILES, "--load", "kept.npz").err


def test_one_period_of_tx_cancels_a_longer_capture(fdsic):
    period = band_limited(np.random.default_rng(0), 500, 2)
    rx = np.resize(through_paths(period, [321.4], [1]), 1800)
    save(period, rx + 0.01 * band_limited(np.random.default_rng(1), 1800, 1))
    result = fdsic(*FILES, "--loop-tx", "--json").json
    assert result["cancellation_db"] == pytest.approx(40, abs=1)
    assert (result["test_start"], result["delay_samples"]) == (1620, 321)


@pytest.mark.parametrize(
    ("spoil", "flags", "cause"),
    [
        (np.real, (), "real"),
        (lambda rx: np.append(rx, np.nan), (), "NaN"),
        (lambda rx: rx[:50], (), "too few"),
        (np.flip, (), "do not correlate"),
        (np.copy, ("--train", "1"), "between 0 and 1"),
        (np.copy, ("--train", "90"), "between 0 and 1"),
        (np.copy, ("--taps", "0"), "taps"),
        (np.copy, ("--residual", "./rx.npy"), "already an input"),
        (np.copy, ("--rx", "tx.npy"), "same signal"),
        (np.copy, ("--load", "kept.npz", "--taps", "8"), "--taps cannot act"),
        (np.copy, ("--load", "tx.npy"), "not an fdsic canceller"),
    ],
)
def test_bad_input_exits_2_with_the_cause_and_writes_nothing(fdsic, spoil, flags, cause):
    tx, rx = capture()
    save(tx, spoil(rx))
    done = fdsic(*FILES, *flags)
    assert done.exit_code == 2
    assert cause in done.err
    assert sorted(path.name for path in Path().iterdir()) == ["rx.npy", "tx.npy"]


def test_a_carrier_offset_is_given_in_hertz_and_the_figure_comes_with_its_data(fdsic):
    tx, rx = capture(2000)
    rx *= np.exp(2j * np.pi * 2.5e3 / 10e6 * np.arange(rx.size))
    files = (
        save_sigmf(Path("tx"), tx, 10e6, 1e9, ""),
        save_sigmf(Path("rx"), rx, 10e6, 1e9, "Simulated. A test"),
    )
    done = fdsic("digital", "--tx", files[0], "--rx", files[1], "--json")
    assert done.json["simulated"]
    assert done.json["carrier_offset_hz"] == pytest.approx(2500, abs=2)
    assert "RX is +2," in done.err
    assert "Offset from the carrier (MHz)" in Path("digital/spectra.csv").read_text()
    assert b"Type3" not in Path("digital/spectra.pdf").read_bytes()


def test_recordings_at_different_rates_are_refused(fdsic):
    tx, rx = capture()
    files = save_sigmf(Path("tx"), tx, 10e6, 1e9, ""), save_sigmf(Path("rx"), rx, 20e6, 1e9, "")
    done = fdsic("digital", "--tx", files[0], "--rx", files[1])
    assert done.exit_code == 2
    assert "20 MS/s" in done.err


def test_a_table_of_unnamed_columns_and_raw_int16_are_read_as_told(fdsic):
    tx = np.random.default_rng(0).normal(0, 3000, (2000, 2)).round()
    np.savetxt("tx.csv", np.column_stack([np.arange(2000), tx]), "%d", ",")
    (tx / 2).round().astype("<i2").tofile("rx.dat")
    files = ("digital", "--tx", "tx.csv", "--rx", "rx.dat", "--json")
    assert "--columns" in fdsic(*files).err
    done = fdsic(*files, "--columns", "-,i,q", "--raw-format", "sc16")
    assert done.json["cancellation_db"] > 60
