import re
from pathlib import Path

import pytest

from fdsic_common.errors import InputError
from fdsic_common.warnings import collecting
from fdsic_hw.bench.loading import load_bench
from fdsic_hw.jobs.doctor.bench import check_file, check_power
from tests.conftest import ROOT

EXAMPLES = {"pluto": "pluto-arduino", "usrp": "usrp-ftdi", "vna": "vna-raspberry-pi"}


def test_the_default_is_the_simulated_bench(fdsic):
    done = fdsic("init", "--json")
    assert done.json == {"bench": "bench.toml", "fill_in": [], "warnings": []}
    assert load_bench("bench.toml").model_dump() == load_bench().model_dump()


@pytest.mark.parametrize("template", EXAMPLES)
def test_a_real_bench_needs_each_address_filled_in(fdsic, template):
    file = Path("lab/my bench.toml")
    keys = fdsic("init", file, "--template", template, "--json").json["fill_in"]
    assert len(keys) == 2
    for key in keys:
        with pytest.raises(InputError, match=rf"options\.{key} is missing"):
            load_bench(file)
        file.write_text(re.sub(rf"(?m)^# ({key} = )", r"\1", file.read_text()))
    example = load_bench(ROOT / "examples" / f"{EXAMPLES[template]}.toml")
    assert load_bench(file).model_dump() == example.model_dump()


@pytest.mark.parametrize("name", EXAMPLES.values())
def test_an_example_is_within_its_bands_and_limits(name):
    bench = load_bench(ROOT / "examples" / f"{name}.toml")
    with collecting() as warnings:
        findings = [*check_file(bench), *check_power(bench)]
    assert not warnings
    assert "power budget" in [finding.check for finding in findings]
    assert [finding for finding in findings if finding.status == "warning"] == []


def test_nothing_is_overwritten(fdsic):
    Path("bench.toml").write_text("mine")
    Path("link.toml").symlink_to("elsewhere")
    for file in ("bench.toml", "link.toml", "."):
        done = fdsic("init", file)
        assert done.exit_code == 2 and file in done.err
    assert Path("bench.toml").read_text() == "mine"
    assert Path("link.toml").is_symlink()


def test_a_templates_name_picks_that_template(fdsic):
    assert fdsic("init", "Pluto", "--json").json == {
        "warnings": [],
        "bench": "bench.toml",
        "fill_in": ["uri", "port"],
    }
    assert fdsic("init", "usrp", "--template", "sim", "--json").json["bench"] == "usrp"
