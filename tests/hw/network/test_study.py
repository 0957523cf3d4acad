import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from fdsic_hw.network import load_trace, study_network
from fdsic_hw.network.link_model import REAL_RADIO, run_scenarios
from fdsic_hw.paper import GROUPS
from tests.hw.network.floors import made_trace

CONTRACT = {"ideal_linear", "ideal_nonlinear", "practical_linear", "practical_nonlinear"}
PICTURES = (
    "floor_plan",
    "delay_profile",
    "throughput_cdf",
    "throughput_bars",
    "directions",
    "gain_curve",
)


def table(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


def test_the_office_runs_in_an_empty_folder(fdsic):
    done = fdsic("network", "--draws", 500, "--json")
    result = done.json

    assert "chosen so that full duplex can win" in done.err
    assert result["simulated"]
    for network in (result, result["managed"]):
        gain = network["gain"]
        assert gain["no_board"] + 0.3 < gain["no_digital"] < gain["practical_search"] - 0.03
    half, full = (result["directions"][key] for key in ("half_duplex", "practical_search"))
    assert full["downlink_mbps"] < 0.5 * half["downlink_mbps"]
    total_mbps = result["throughput_mbps"]["practical_search"]["mean"]
    assert full["downlink_mbps"] + full["uplink_mbps"] == pytest.approx(total_mbps)

    gain, quiet = result["gain"], result["without_user_interference"]["gain"]
    assert set(gain) == {*CONTRACT, "practical_search", "no_board", "no_digital"}
    assert gain["practical_linear"] < gain["ideal_linear"] < gain["ideal_nonlinear"]
    assert gain["practical_linear"] < gain["practical_nonlinear"]
    for key, (low, high) in result["gain_interval"].items():
        assert low < gain[key] < high < quiet[key] < 2
    names = {f"network_{name}.{kind}" for name in PICTURES for kind in ("png", "pdf", "csv")}
    assert {Path(file).name for file in result["files"] if Path(file).exists()} == names
    assert {row["simulated"] for row in table("network/network_directions.csv")} == {"1"}
    bars = table("network/network_throughput_bars.csv")
    means = {row["scenario"]: float(row["mean_mbps"]) for row in bars[::2]}
    assert means["ideal_linear"] / means["half_duplex"] == pytest.approx(gain["ideal_linear"])
    curve = np.loadtxt("network/network_gain_curve.csv", delimiter=",", skiprows=1)
    assert np.interp(result["break_even_db"], *curve.T[:2]) == pytest.approx(1, abs=0.002)


def test_the_papers_figures_come_with_their_data(tmp_path, monkeypatch):
    monkeypatch.setattr("fdsic_hw.network.study.load_trace", lambda _: made_trace([[-70] * 6]))

    pictures = GROUPS["network"](lambda _: None)

    assert {*pictures} == {f"network_{name}" for name in PICTURES}
    profile = table(pictures["network_delay_profile"]().save(tmp_path / "profile.csv"))
    assert [float(row["gain_db"]) for row in profile] == pytest.approx([-40, -60])


def test_each_stations_residual_comes_from_its_own_echoes():
    trace = made_trace([[-60, -90] * 5, [-90, -60] * 5])
    trace = replace(trace, echo_delays_s=trace.echo_delays_s * [[1], [20]])

    study = study_network(trace, draws=100, isolation_db=35)

    near_dbm, far_dbm = study.scenarios["practical_linear"].power_dbm
    chain = run_scenarios(*trace.self_interference(0, 35), limits=REAL_RADIO)
    assert near_dbm == chain["practical_linear"].interference_dbm
    assert far_dbm > near_dbm + 5


def test_the_taps_move_with_a_long_feed_and_the_study_shows_itself():
    short, long = (
        study_network(made_trace([[-70] * 6], antenna={"feed_delay_ns": ns}), draws=100)
        for ns in (5, 200)
    )

    assert long.scenarios["no_digital"].power_dbm < short.scenarios["no_digital"].power_dbm + 10
    assert repr(long).startswith("<NetworkStudy: gain up to")
    assert "<img" in long._repr_html_()


def test_break_even_is_where_the_uplink_makes_up_for_the_downlinks_loss():
    study = study_network(made_trace([[-83.0] * 6], users_db=-93), draws=100)

    # Both links arrive 30 dB over the noise, and the uplink's user 20 dB over it.
    uplink_sinr = (1 + 1000) / (1 + 1000 / 101) - 1
    residual_dbm = -90 + 10 * np.log10(1000 / uplink_sinr - 1)
    assert study.operations["random"].break_even_db == pytest.approx(23 - residual_dbm, abs=0.02)
    assert study.operations["without_user_interference"].break_even_db is None


def test_the_seed_fixes_the_result():
    trace = made_trace([np.linspace(-60, -90, 6)], users_db=-80)

    first, again, other = (study_network(trace, draws=100, seed=s).summary() for s in (1, 1, 2))

    assert first == again != other
    json.dumps(first, allow_nan=False)


def test_a_users_trace_with_odd_names_and_no_echoes_is_drawn(fdsic):
    stations = [{"name": r"=$\oops$", "position_m": [2, 5, 2.5]}]
    trace = made_trace([[-np.inf] + [-70] * 5], users_db=-np.inf, stations=stations)
    replace(trace, echo_delays_s=np.zeros((1, 0)), echo_gains=np.zeros((1, 0), complex)).save("a")

    finished = fdsic("network", "a", "--draws", 100, "--out", "pictures")

    assert "full duplex can win" not in finished.out
    assert "wins at any total cancellation" in finished.out
    assert table("pictures/network_floor_plan.csv")[0]["station"] == r"'=$\oops$"
    assert load_trace("a").plan.stations[0].name == r"=$\oops$"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--draws", 0], "draws is 0"),
        (["--seed", -1], "seed is -1"),
        (["--isolation-db", -40], "isolation_db is -40"),
        (["--user-power-dbm", "nan"], "user_power_dbm is nan"),
        (["--from-run", "nowhere"], "nowhere is not a run folder"),
        (["--uplink-snr-db", -3], "uplink_snr_db is -3"),
        (["."], "--from-run"),
        (["missing.npz"], "missing.npz"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(fdsic, arguments, cause):
    finished = fdsic("network", *arguments)

    assert (finished.exit_code, cause in finished.err) == (2, True)
    assert not Path("runs").exists()
