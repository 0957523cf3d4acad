from dataclasses import replace

import numpy as np
import pytest

from fdsic_common.arrays import complex_normal, mean_power, to_db
from fdsic_common.errors import InputError
from fdsic_common.warnings import Notice
from fdsic_hw.bench.simulation import build_world
from fdsic_hw.comparing.comparison import compare
from fdsic_hw.comparing.residuals import TunedBoard
from fdsic_hw.jobs.measure import measure
from fdsic_hw.jobs.tune import tune
from fdsic_hw.runs.folder import load_run
from fdsic_hw.tuning.wiener import wiener_weights
from tests.drivers.instruments.emulated import analyser_bench
from tests.hw.comparing.benches import IMPAIRMENTS, ideal_bench, impaired_bench


def tuned(bench, method="wiener", out=None):
    return load_run(tune(bench, method=method, out=out))


def lines_of(comparison):
    return {line.key: line for line in comparison.budget}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return tuned(ideal_bench({"attenuator": "pe43711"}), out=tmp_path_factory.mktemp("runs"))


@pytest.fixture(scope="module")
def searched():
    return tuned(ideal_bench({"attenuator": "pe43711"}), "search")


@pytest.mark.parametrize("limit", IMPAIRMENTS)
def test_the_one_impairment_that_is_turned_up_is_named(limit):
    found = compare(tuned(impaired_bench(limit)))
    assert found.main_limit.key == limit
    assert sum(each.share for each in found.limits) == pytest.approx(1)


@pytest.mark.parametrize("limit", ["rounding", "parts"])
def test_it_is_named_after_a_search_too(limit):
    found = compare(tune(impaired_bench(limit), max_captures=30, out=None))
    assert found.binding.key == limit
    assert "--method search" not in found.binding.cure
    assert lines_of(found)["method"].change_db > 2
    assert any("used search" in failed for failed in found.failed_assumptions)


def test_noise_that_was_put_a_little_low_is_not_taken_for_the_delays_floor(run):
    board = TunedBoard(run)
    hiss = complex_normal(np.random.default_rng(0), board.bare.size)
    board.residual, board.noise = hiss, np.full(hiss.size, 0.85 * mean_power(hiss))
    assert board.floor > board.resolution
    assert not board.floor_is_resolved


def test_the_budget_against_the_simulators_truth(run):
    bench, freq_hz = ideal_bench({"attenuator": "pe43711"}), run.spectra.freq_hz
    channel, responses = build_world(bench).bare_response(freq_hz), bench.layout.responses(freq_hz)
    weights = wiener_weights(responses, channel)
    gain, phase = np.random.default_rng(1).uniform(-0.5, 0.5, (2, 5000, 4))
    rounded = weights * 10 ** (0.25 * gain / 20) * np.exp(2j * np.pi * phase / 256)
    left = np.mean(np.abs(channel - rounded @ responses.T) ** 2, axis=1) / mean_power(channel)
    floor_db = to_db(mean_power(channel) / mean_power(channel - responses @ weights))

    found = compare(run)
    assert lines_of(found)["delays"].level_db == pytest.approx(floor_db, abs=0.7)
    assert found.theory_db == pytest.approx(-to_db(left.mean()), abs=0.2)
    assert found.spread_db == pytest.approx(-10 * np.log10(np.percentile(left, [95, 5])), abs=0.5)
    assert abs(lines_of(found)["parts"].change_db) < 1
    assert found.failed_assumptions == ()


def test_the_budget_adds_up_to_the_measurement():
    found = compare(tuned(impaired_bench("parts"), "iterative"))
    changes_db = sum(line.change_db or 0 for line in found.budget)
    assert found.budget[0].level_db + changes_db == pytest.approx(found.measured_db)
    assert lines_of(found)["parts"].change_db < -20
    assert lines_of(found)["method"].change_db > 10


def test_a_floor_far_under_a_loud_residual_is_only_a_bound(run):
    assert compare(tuned(impaired_bench("range"))).budget[0].is_bound
    assert not compare(run).budget[0].is_bound


def test_an_analysers_run_has_no_pa_distortion():
    with analyser_bench("znb") as bench:
        found = compare(tuned(bench.path))
    assert lines_of(found)["pa"].change_db == 0
    assert found.binding.key == "parts"


def test_a_pa_that_taps_and_channel_share_costs_nothing(run):
    found = compare(tuned(ideal_bench({"attenuator": "pe43711"}, {"nonlinear_pa": True})))
    assert found.measured_db > found.spread_db[0] > 35
    assert found.theory_db == pytest.approx(compare(run).theory_db, abs=0.2)
    assert 30 < found.theory_with_pa_db < found.theory_db - 5


def test_without_coefficients_the_pa_is_not_known(run):
    bench = {name: table for name, table in run.bench.items() if name != "pa"}
    line = lines_of(compare(replace(run, bench=bench)))["pa"]
    assert line.change_db is None
    assert line.note.startswith("not known")


def test_dead_taps_and_weights_out_of_range_are_failed_assumptions():
    found = compare(tuned(ideal_bench({"tap_gain_db": -43}, {"dead_taps": [0]})))
    out_of_range, dead = found.failed_assumptions
    assert "tap 1 needs" in out_of_range
    assert "Dead: 0" in dead


def test_a_result_a_run_and_a_path_are_taken_alike():
    result = tune(ideal_bench(), method="wiener")
    assert compare(result) == compare(load_run("runs")) == compare("runs")


def test_a_search_gets_three_depths_and_rounding_gets_the_waterfall(run, searched):
    found, rounded = compare(searched), compare(run)
    delays, parts, result = found.lines
    assert delays.level_db > parts.level_db >= result.level_db > found.spread_db[1]
    assert [line.level_db for line in rounded.overview[:2]] == pytest.approx(
        [delays.level_db, parts.level_db], abs=3
    )
    assert rounded.lines == rounded.budget
    assert found.theory_db == pytest.approx(rounded.theory_db, abs=0.3)
    assert "fdsic sweep" in found.references()[-1]


def test_a_limit_is_named_only_if_it_clearly_leads(searched):
    found = compare(searched)
    first, second, *_ = found.limits
    close = replace(found, limits=(replace(first, share=0.57), replace(second, share=0.43)))
    assert close.main_limit is None
    assert close.verdict == "No single limit"
    assert close.binding.key == first.key
    assert len(close.reasons()) == 4


@pytest.mark.parametrize("method", ["wiener", "search"])
def test_crowded_taps_have_no_known_theory_and_do_not_beat_their_noise_line(method):
    bench = ideal_bench({"delays_ns": np.linspace(5, 40, 8).tolist()})
    found = compare(tune(bench, method=method, max_captures=40, out=None))
    assert not found.theory_known
    assert "cannot be known" in found.failed_assumptions[0]
    assert not any("Theorem 1;" in sentence for sentence in found.references())
    assert lines_of(found)["noise"].is_bound
    assert lines_of(found)["noise"].level_db > found.measured_db


def test_a_known_theory_does_not_move_with_the_noise():
    quiet, noisy = (
        compare(tuned(ideal_bench(sim={"noise_floor_dbm": floor_dbm}))) for floor_dbm in (-110, -70)
    )
    assert quiet.theory_known
    assert noisy.theory_known
    assert quiet.theory_db == pytest.approx(noisy.theory_db, abs=0.3)


def test_the_remainder_is_put_down_to_what_the_run_knows(searched):
    def cause(run):
        limit = next(each for each in compare(run).limits if each.key == "parts")
        return f"{limit.label}: {limit.cure}"

    assert "an early stop" in cause(tune(ideal_bench(), target_db=20, out=None))
    assert "the given codes" in cause(measure(ideal_bench(), searched.result["codes"]))
    assert "it moves" in cause(replace(searched, warnings=(Notice("room_moving", "it moves"),)))
    failed = replace(searched, status="failed", error="tuning has failed")
    assert "fdsic doctor" in cause(failed)
    assert "tuning has failed" in compare(failed).failed_assumptions[-1]


def test_a_damaged_run_is_refused(run):
    damaged = [
        replace(run, result=run.result | {"cancellation_db": "deep"}),
        replace(run, steps=[{}]),
        replace(run, spectra=replace(run.spectra, noise=run.spectra.noise[:-1])),
        replace(run, spectra=replace(run.spectra, bare=run.spectra.bare * np.nan)),
    ]
    for each in damaged:
        with pytest.raises(InputError, match="damaged"):
            compare(each)
