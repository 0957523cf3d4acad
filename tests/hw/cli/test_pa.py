import tomllib
from pathlib import Path

import pytest

from fdsic_hw.bench.loading import load_bench


def test_a_measured_pa_gives_a_table_that_a_bench_takes(fdsic, data):
    folder = data / "pa" / "DPA_100MHz"
    files = ("--input", folder / "val_input.csv", "--output", folder / "val_output.csv")
    result = fdsic("pa", *files, "--input-dbm", "-5", "--json").json

    assert result["nmse_db"] < result["linear_nmse_db"] - 10
    amplifier = load_bench(**tomllib.loads(Path(result["table"]).read_text())).pa.amplifier()
    assert amplifier.input_dbm == -5
    assert amplifier.coefficients == pytest.approx(
        [complex(*c) for c in result["pa"]["coefficients"]]
    )
    assert Path(result["plot"]).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "words", [("--input", "x.npy"), ("b.toml", "--input", "x", "--output", "y")]
)
def test_recordings_come_as_a_pair_and_without_a_bench(fdsic, words):
    done = fdsic("pa", *words)
    assert done.exit_code == 2
    assert "both --input and --output" in done.err


def test_a_seed_is_refused_with_recordings(fdsic):
    done = fdsic("pa", "--input", "x.npy", "--output", "y.npy", "--seed", "1")
    assert (done.exit_code, "--seed" in done.err) == (2, True)
