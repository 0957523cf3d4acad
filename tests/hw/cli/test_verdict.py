"""What every command that opens a bench shares: `simulated`, `warnings`, --strict, --simulate."""

import json
import re
from pathlib import Path

import pytest

from fdsic_hw import InputError, load_run, tune
from fdsic_hw.bench.loading import load_bench

SMALL = "[waveform]\nfft_size = 128\nused_subcarriers = 76\ncp_length = 32\naverages = 4\n"
PLUGINS = """
def radio(center_hz, sample_rate_hz, serial):
    raise OSError("no such device")

def board():
    raise OSError("no such device")
"""


@pytest.fixture
def real_bench():
    """Write a bench whose plug-ins cannot be opened, so that only --simulate can run it."""

    def write(sim=""):
        Path("unplugged.py").write_text(PLUGINS)
        Path("lab.toml").write_text(
            '[radio]\ndriver = "unplugged:radio"\ncenter_hz = 2.1e9\nsample_rate_hz = 30.72e6\n'
            'tx_gain_db = -20\noptions = { serial = "1" }\n'
            '[board]\ndriver = "unplugged:board"\ndelays_ns = [5, 22, 40]\ntap_gain_db = -34\n'
            f'attenuator = "pe43711"\nphase_shifter = "pe44820"\n{SMALL}[sim]\n{sim}'
        )
        return "lab.toml"

    return write


def test_a_healthy_simulation_says_so_first_and_passes_strict(fdsic, real_bench):
    done = fdsic("tune", real_bench(), "--simulate", "--strict", "--target-db", 25)

    assert done.exit_code == 0
    assert done.out.startswith("Simulated: lab.toml")
    stored = json.loads(next(Path("runs").glob("*/run.json")).read_text())
    assert (stored["simulated"], stored["warnings"]) == (True, [])


def test_strict_fails_on_a_warning_and_keeps_the_result(fdsic, real_bench):
    done = fdsic("--strict", "tune", real_bench("dead_taps = [1]"), "--simulate", "--json")

    assert done.exit_code == done.json["exit_code"] == 3
    assert done.json["dead_taps"] == [1]
    (warning,) = load_run(done.json["run_dir"]).warnings
    assert done.json["warnings"] == [{"kind": warning.kind, "message": warning.message}]
    assert done.err.count(warning.message) == 1


@pytest.mark.parametrize("command", ["tune", "track", "doctor"])
def test_a_failure_has_the_keys_too(fdsic, real_bench, command):
    unplugged = fdsic(command, real_bench('fault = "unplugged"'), "--simulate", "--json")
    unread = fdsic(command, "missing.toml", "--json")

    assert (unplugged.exit_code, unplugged.json["simulated"]) == (3, True)
    assert (unread.exit_code, unread.json["simulated"], unread.json["warnings"]) == (2, False, [])


def test_a_seed_on_a_real_bench_is_refused(fdsic, real_bench):
    done = fdsic("tune", real_bench(), "--seed", 3)

    assert done.exit_code == 2 and "a real bench has no seed" in done.err
    assert not Path("runs").exists()


def test_a_warning_about_the_file_reaches_the_result_and_the_run(real_bench):
    path = Path(real_bench())
    path.write_text(path.read_text().replace('"pe43711"', "“pe43711”"))

    result = tune(load_bench(path, simulate=True), method="wiener")

    assert result.warnings and result.warnings == load_run(result.run_dir).warnings


@pytest.mark.parametrize(("gain_db", "exit_code"), [(-62, 3), (-53, 0)])
def test_taps_too_weak_for_the_leakage_never_pass_in_silence(fdsic, real_bench, gain_db, exit_code):
    path = Path(real_bench())
    path.write_text(path.read_text().replace("tap_gain_db = -34", f"tap_gain_db = {gain_db}"))

    done = fdsic("tune", path, "--simulate", "--json")

    assert done.exit_code == exit_code and done.json["cancellation_db"] < 15
    assert load_run("runs").status == ("failed" if exit_code else "done")
    assert exit_code or "shallow_null" in [warning["kind"] for warning in done.json["warnings"]]


def test_a_file_with_no_addresses_yet_can_be_simulated_and_solved(fdsic):
    fdsic("init", "lab.toml", "--template", "pluto")
    Path("a.s1p").write_text(
        "# MHz S MA R 50\n" + "".join(f"{2090 + n} 0.01 {n}\n" for n in range(21))
    )

    assert "add --simulate" in fdsic("tune", "lab.toml").err
    assert fdsic("solve", "lab.toml", "a.s1p").exit_code == 0


@pytest.mark.parametrize(
    ("right", "wrong", "cause"),
    [
        ("leave_lo_on", "leave_lo_onn", "did you mean leave_lo_on"),
        ("attenuators =", "atenuators =", "did you mean attenuators"),
        ('"pe44820"', "{ dac_bits = 12, span_deg = 400 }", "no serial word"),
        ('"firmata"', '"nosuch:Board"', "no module nosuch"),
        ('"firmata"', '"unplugged:board"', "unexpected keyword argument"),
        ("\ntx_gain_db = -40", "\ntx_gain_db = 40", "outside this radio's range"),
    ],
)
def test_a_simulation_tries_the_whole_file(fdsic, right, wrong, cause):
    Path("unplugged.py").write_text(PLUGINS)
    fdsic("init", "lab.toml", "--template", "pluto")
    Path("lab.toml").write_text(Path("lab.toml").read_text().replace(right, wrong))

    done = fdsic("doctor", "lab.toml", "--simulate")

    assert done.exit_code == 2 and cause in done.err and "add --simulate" not in done.err


@pytest.mark.parametrize("template", ["pluto", "usrp", "vna"])
def test_a_dry_run_needs_no_address(fdsic, template):
    fdsic("init", "lab.toml", "--template", template)
    words = ("set", "lab.toml", "--attenuation-db", 10, "--json")

    assert all(write["latch_pin"] for write in fdsic(*words, "--dry-run").json["writes"])
    assert "board.options" in fdsic(*words).json["error"]


def test_with_no_bench_the_file_that_lies_there_is_pointed_at(fdsic):
    Path("bench.toml").touch()

    first_line = fdsic("tune", "--calibration", "missing.npz").out.splitlines()[0]

    assert "simulator" in first_line
    assert "bench.toml" in first_line


def test_a_command_with_no_bench_refuses_the_flags(fdsic):
    assert fdsic("parts", "--simulate").exit_code == 2


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"radio": {"tx_gain_db": -20}}, "cannot lower its output from 0 dBm to -20"),
        ({"radio": {"center_hz": 5e9}}, "cannot reach"),
        ({"safety": {"rx_limit_dbm": -30}}, "cannot lower its output"),
    ],
)
def test_a_simulated_nanovna_keeps_its_limits(changes, cause):
    nanovna = {"driver": "nanovna", "center_hz": 9e8, "tx_gain_db": 0}
    safety = {"pa_output_dbm": 0, "at_tx_gain_db": 0, "rx_limit_dbm": 10, "isolation_db": 40}
    tables = {"radio": nanovna, "safety": safety}
    with pytest.raises(InputError, match=cause):
        given = {name: keys | changes.get(name, {}) for name, keys in tables.items()}
        tune(load_bench(simulate=True, **given), out=None)


def test_a_simulated_ftdi_refuses_the_pin_that_would_turn_the_pa_on(fdsic):
    fdsic("init", "usrp")
    path = Path("bench.toml")
    path.write_text(re.sub(r"pa_enable_pin = \d+", "pa_enable_pin = 4", path.read_text()))
    done = fdsic("tune", path, "--simulate")

    assert done.exit_code == 2 and "would turn the PA on" in done.err
