import numpy as np
import pytest
import skrf

from fdsic_common.arrays import complex_normal, delay_responses, mean_power, to_db
from fdsic_common.errors import InputError
from fdsic_hw import load_bench, solve, tune
from fdsic_hw.design.proposal import design_board
from fdsic_hw.tuning.wiener import wiener_weights
from tests.hw.comparing.benches import SMALL_WAVEFORM, ideal_bench

FREQ_HZ = np.linspace(-9e6, 9e6, 25)


def write_s1p(path, values):
    rows = np.column_stack([2.45e9 + FREQ_HZ, values.real, values.imag])
    np.savetxt(path, rows, header="# Hz S RI R 50", comments="")
    return path


def designed(channel, target_db, **options):
    return design_board((2.45e9 + FREQ_HZ, channel), target_db, center_hz=2.45e9, **options)


def test_delays_go_to_the_paths_even_behind_a_long_cable():
    channel = delay_responses(FREQ_HZ, [300e-9, 320e-9]) @ [0.01, 0.002j]
    layout = designed(channel, 35, max_taps=2).bench.layout
    assert layout.delays_ns == pytest.approx((300, 320), abs=5)
    assert layout.tap_gains_db[0] == pytest.approx(-37, abs=2)


def test_leakage_that_no_cable_is_short_enough_for_is_named():
    design = designed(delay_responses(FREQ_HZ, [-20e-9])[:, 0] / 100, 40, max_taps=1)
    assert any("arrives 20.0 ns before" in remark for remark in design.sentences())


def test_a_far_weaker_tap_gets_less_gain():
    channel = delay_responses(FREQ_HZ, [0, 50e-9]) @ [0.1, 0.003]
    strong_db, weak_db = designed(channel, 60, max_taps=2).bench.layout.tap_gains_db
    assert strong_db == pytest.approx(-17, abs=1)
    assert weak_db < strong_db - 15


def noisy_trace(folder, seed):
    """One path, with noise 30 dB under it."""
    noise = complex_normal(np.random.default_rng(seed), FREQ_HZ.size) * 10 ** (-30 / 20)
    return write_s1p(folder / "noisy.s1p", 0.01 * (delay_responses(FREQ_HZ, [8e-9])[:, 0] + noise))


def test_trace_noise_is_not_counted_as_cancelled(tmp_path):
    held_out_db, fitted_db = [], []
    for seed in range(4):
        design = design_board(
            noisy_trace(tmp_path, seed),
            60,
            center_hz=2.45e9,
            max_taps=4,
            parts=["pe43711", "pe44820"],
        )
        channel = design.evidence.channels[0]
        responses = delay_responses(FREQ_HZ, [0, 8e-9, 30e-9, 60e-9])
        left = channel - responses @ wiener_weights(responses, channel)
        held_out_db.append(design.by_taps_db[4])
        fitted_db.append(to_db(mean_power(channel) / mean_power(left)))
    assert np.mean(held_out_db) < 30.3 < 31 < np.mean(fitted_db)


def test_taps_that_do_not_help_are_not_proposed_and_soon_not_tried(tmp_path):
    design = design_board(noisy_trace(tmp_path, 1), 40, center_hz=2.45e9, max_taps=8)
    assert not design.meets_target
    assert design.bench.layout.taps < len(design.by_taps_db) <= 5


def test_a_design_promises_no_more_than_solve_finds(tmp_path):
    """Two taps fit three paths worst at the band's edges, which are never held out."""
    channel = delay_responses(FREQ_HZ, [5e-9, 40e-9, 80e-9]) @ [0.01, 0.003j, -0.002]
    trace = write_s1p(tmp_path / "paths.s1p", channel)
    design = design_board(trace, 60, center_hz=2.45e9, max_taps=2)
    assert design.cancellation_db == pytest.approx(solve(design.bench, trace).cancellation_db)


def test_a_model_gets_the_fewest_taps_and_parts_made_for_its_band():
    design = design_board("office", 42, center_hz=2e9)
    *fewer_db, depth_db = design.by_taps_db.values()
    assert max(fewer_db) < 42 <= depth_db
    assert design.bench.layout.taps == len(design.by_taps_db)
    assert design.bench.layout.kinds[0].phase_shifter.name == "pe44820"
    assert all(pair.search_db > pair.rounding_db for pair in design.ranking)
    assert [pair.in_band for pair in design.ranking] == [True] * 2 + [False] * 4


def test_the_papers_channel_gets_a_close_pair_that_really_tunes_to_50_db():
    design = design_board("paper", 50, parts=["pe43711", "maps-010164"])
    assert sum(depth_db >= 50 for depth_db in design.ranking[0].depths_db) >= 12
    assert np.diff(design.bench.layout.delays_ns).min() < 8  # a sample is 32.6 ns
    worst_db, best_db = design.spread_db
    assert worst_db < design.cancellation_db < best_db
    result = tune(load_bench(design.bench, waveform=SMALL_WAVEFORM), out=None)
    assert 50 < result.cancellation_db < best_db


def test_a_network_is_designed_for_as_its_arrays_are():
    channel = delay_responses(FREQ_HZ, [10e-9])[:, 0] / 100
    network = skrf.Network(f=2.45e9 + FREQ_HZ, f_unit="Hz", s=channel)
    options = {"parts": "modulator-14", "velocity_factor": 0.8}
    design = design_board(network, 30, center_hz=2.45e9, **options)
    assert design.bench == designed(channel, 30, **options).bench
    assert design.bench.layout.kinds[0].controls[0].levels == 2**14
    assert design.cables_m == pytest.approx([2.398], abs=0.05)


def test_a_run_with_no_target_gets_better_cables_for_its_own_parts():
    bench = ideal_bench({"delays_ns": [30, 60], "attenuator": "pe4302"})
    result = tune(bench, out=None)
    design = design_board(result)
    layout = design.bench.layout
    assert layout.kinds == bench.layout.kinds
    board = {"delays_ns": layout.delays_ns, "tap_gain_db": layout.tap_gains_db}
    recabled_db = tune(load_bench(bench, board=board), out=None).cancellation_db
    assert recabled_db > result.cancellation_db + 10
    assert recabled_db == pytest.approx(design.cancellation_db, abs=4)
    assert f"where the run's board gave {result.cancellation_db:.1f} dB" in design.verdict


def test_a_proposal_that_does_not_beat_the_measured_board_says_so():
    result = tune(ideal_bench(), out=None)
    design = design_board(result, max_taps=1)
    assert design.figures()["measured_db"] == result.cancellation_db > design.cancellation_db
    assert "no real gain over the run's board" in design.verdict


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"param": "S11"}, "Leave out --param"),
        ({"table_columns": "code,db"}, "none is given"),
        ({"parts": "modulator", "tables": {"pe43711": "table.csv"}}, "this design lacks"),
    ],
)
def test_an_option_that_cannot_act_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        design_board("office", **options)


def test_a_measured_table_costs_rounding_much_and_search_little(data):
    tables = {"PE44820": data / "parts/pe44820/PE44820_Lookup_2.4GHz.csv"}
    nominal, measured = (
        design_board("office", 28, center_hz=2.2e9, tables=given).ranking[0]
        for given in ({}, tables)
    )
    assert measured.rounding_db < nominal.rounding_db - 5
    assert measured.search_db == pytest.approx(nominal.search_db, abs=1.5)
