import csv
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("flags", "expected_db"),
    [
        ("--taps 12", 57.25),
        ("--taps 8 --phase-bits 8 --step-db 0.1 --noise-db -50", 41.92),
        ("--taps 4 --phase-bits 10 --step-db 0.01 --pa", 30.85),
        ("--taps 12 --phase-bits 10 --step-db 0.01 --pa --noise-db ideal", 31.11),
        ("--delays-ns 0,32.552083", 28.35),
    ],
)
def test_one_point(fdsic, flags, expected_db):
    done = fdsic("theory", *flags.split(), "--json")
    assert done.json["cancellation_db"] == pytest.approx(expected_db, abs=0.01)
    assert f"{expected_db:.2f}" in done.err
    assert not list(Path().iterdir())


def test_nothing_left_to_cancel_is_still_json(fdsic):
    assert fdsic("theory", "--taps", 12, "--noise-db=-inf", "--json").json["cancellation_db"] > 200


def test_a_sweep_is_a_table_a_csv_and_a_plot(fdsic):
    done = fdsic("theory", "--taps", "1-2,12", "--phase-bits", "6,ideal", "--trials", 300, "--json")
    rows = list(csv.DictReader(Path("theory/theory.csv").read_text().splitlines()))
    assert [(row["taps"], row["phase_bits"]) for row in rows[-2:]] == [("12", "6"), ("12", "")]
    assert len(rows) == len(done.json["points"]) == 6
    assert float(rows[-1]["simulated_db"]) == pytest.approx(57.25, abs=0.3)
    assert Path("theory/theory.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "--taps"),
        ("--taps 0", "0 taps"),
        ("--taps -3", "-3 taps"),
        ("--taps 65", "64 subcarriers"),
        ("--taps 99999999999999", "64 subcarriers"),
        ("--taps 2.5", "whole numbers"),
        ("--taps 8-2", "range"),
        ("--taps 4 --phase-bits 0", "0 bits"),
        ("--taps 4 --phase-bits -2", "-2 bits"),
        ("--taps 4 --step-db 0", "steps of 0 dB"),
        ("--taps 4 --step-db -0.5", "steps of -0.5 dB"),
        ("--taps 4 --step-db nan", "finite"),
        ("--taps 4 --noise-db nan", "noise"),
        ("--taps 4 --fft-size 32", "FFT of 32"),
        ("--taps 4 --modulation bpsk", "qpsk"),
        ("--taps 4 --modulation qpsk", "Add --pa"),
        ("--taps 4 --trials 0", "0 trials"),
        ("--delays-ns 5,10,5", "equal delays"),
        ("--delays-ns 5,inf", "finite"),
        ("--delays-ns 5,10 --taps 3", "--delays-ns"),
        ("--taps 1-9999 --phase-bits 1-9", "10000 points"),
    ],
)
def test_bad_input(fdsic, flags, cause):
    done = fdsic("theory", *flags.split())
    assert done.exit_code == 2
    assert cause in done.err
