import csv
from pathlib import Path

import pytest

from fdsic_hw import load_bench, tune
from tests.hw.comparing.benches import ideal_bench


def test_the_bench_file_solves_to_the_depth_that_was_promised(fdsic, data):
    channel = data / "channels/txrx_coupling.s2p"
    table = f"maps-010144={data / 'parts/maps010144'}"
    flags = ["--center-hz", "2.45 GHz", "--target-db", 40, "--table", table, "--json"]
    design = fdsic("design", channel, *flags).json
    solved = fdsic("solve", design["bench"], channel, "--json").json
    assert design["meets_target"]
    assert len(solved["codes"]) == design["taps"] == 3
    assert solved["cancellation_db"] == pytest.approx(design["cancellation_db"], abs=3)


def test_a_missed_target_still_writes_the_best_board(fdsic):
    done = fdsic("design", "paper", "--target-db", 60, "--max-taps", 1, "--out", "one.toml")
    assert done.exit_code == 4
    assert "misses the target" in done.out
    assert 'channel = "paper"' in Path("one.toml").read_text()


def test_a_run_folder_needs_no_flag_and_gives_cables_and_a_picture(fdsic):
    tune(ideal_bench({"delays_ns": [5, 30]}), method="wiener")
    design = fdsic("design", "runs", "--plot", "taps.pdf", "--plot", "taps.csv", "--json").json
    rows = list(csv.DictReader(Path("taps.csv").read_text().splitlines()))
    taps = [row for row in rows if row["curve"] == "each tap's fixed gain"]
    assert [float(row["Delay (ns)"]) for row in taps] == design["delays_ns"]
    assert len(design["cables_m"]) == len(taps)
    assert design["simulated"]
    assert b"Type3" not in Path("taps.pdf").read_bytes()
    assert load_bench(design["bench"]).sim.channel.endswith("bare.s2p")


def test_no_file_is_replaced_unasked_and_the_channel_never(fdsic):
    Path("designed.toml").write_text("mine")
    assert "--force" in fdsic("design", "office", "--target-db", 20).err
    assert fdsic("design", "designed.toml", "--target-db", 20, "--force").exit_code == 2
    assert Path("designed.toml").read_text() == "mine"
    assert fdsic("design", "office", "--target-db", 20, "--force").exit_code == 0


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("office --target-db 0", "target"),
        ("office --target-db nan", "target"),
        ("office --target-db 40 --max-taps 0", "0 taps"),
        ("office --target-db 40 --center-hz 2.45", "center_hz"),
        ("office --target-db 40 --table pe43711", "pe43711=folder"),
        ("office --target-db 40 --table xyz=folder", "pe43711"),
        ("office --parts pe4711", "pe43711"),
        ("office --parts modulator-99", "modulator-99"),
        ("office --velocity-factor 66", "velocity factor"),
        ("office --plot taps.jpg", ".pdf"),
        ("offce --target-db 40", "office, paper"),
        ("gone.s2p --target-db 40 --center-hz 2e9", "gone.s2p"),
    ],
)
def test_bad_input(fdsic, flags, cause):
    done = fdsic("design", *flags.split())
    assert done.exit_code == 2
    assert cause in done.err
    assert not list(Path().iterdir())


def test_the_json_warns_of_parts_that_are_not_made_for_the_band(fdsic):
    done = fdsic("design", "paper", "--center-hz", "60e6", "--max-taps", 1, "--json")
    assert [warning["kind"] for warning in done.json["warnings"]] == ["part_band"]
