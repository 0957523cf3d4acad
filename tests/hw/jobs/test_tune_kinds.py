"""Tuning each kind of tap from cold and from a calibration, scored by the simulator's truth."""

import numpy as np
import pytest

from benchmarks.trials import limit_db, witnessed
from fdsic_common.arrays import power_ratio_db
from fdsic_drivers.layout import with_taps
from fdsic_hw import HardwareError, load_bench, tune

NONE = "none"
MODULATOR = {"dac_bits": 12}
ANALOG = {"dac_bits": 10, "range_db": 40}, {"dac_bits": 12, "span_deg": 400}


def parts(attenuator, phase_shifter, vector_modulator=NONE):
    return {
        "attenuator": attenuator,
        "phase_shifter": phase_shifter,
        "vector_modulator": vector_modulator,
    }


MODULATORS = parts(NONE, NONE, MODULATOR)
MIXED = parts(
    [NONE, "pe43711", ANALOG[0], "pe43711"],
    [NONE, "pe44820", ANALOG[1], NONE],
    [MODULATOR, NONE, NONE, NONE],
)


def against_parked_db(rig):
    freq_hz, world = rig.sounder.freq_hz, rig.world
    return power_ratio_db(world.response(freq_hz, rig.bench.layout.parked), world.response(freq_hz))


@pytest.mark.parametrize(
    ("board", "timing", "least_db", "most_captures"),
    [
        (MODULATORS, "fixed", 62, 60),
        (MODULATORS, "free", 58, 80),
        (parts(*ANALOG), "free", 56, 70),
        (parts("pe43711", {"dac_bits": 12, "span_deg": 270}), "fixed", 45, 60),
        (MIXED, "fixed", 45, 120),
    ],
    ids=["modulators", "modulators, free timing", "analog", "a short shifter", "mixed"],
)
def test_each_kind_is_tuned_and_the_figure_is_true(
    fdsic_rig, board, timing, least_db, most_captures
):
    rig = fdsic_rig(board=board, sim={"timing": timing})
    result = tune(rig, out=None)
    # Where a tap cannot reach every phase, some boards allow far less.
    assert (
        rig.world.cancellation_db() > least_db
        or rig.world.cancellation_db() > limit_db(rig.world) - 5
    )
    assert result.cancellation_db - result.parked_db == pytest.approx(against_parked_db(rig), abs=1)
    assert result.captures == rig.world.captures <= most_captures
    assert not result.dead_taps
    assert (result.reference == "parked board") == (board["vector_modulator"] != NONE)


def test_measured_analog_taps_are_tuned_from_rough_figures(fdsic_rig, data):
    grids = str(data / "parts" / "analog_taps")
    rig = fdsic_rig(board=parts(*ANALOG), sim={"analog_tap_grids": grids})
    depths_db = witnessed(rig)
    result = tune(rig, max_captures=120, out=None)
    assert max(depths_db[:35]) > 50
    assert result.cancellation_db == pytest.approx(rig.world.cancellation_db(), abs=1)
    assert result.cancellation_db > 58


def test_a_stuck_shifter_is_found_among_taps_that_are_surveyed_together(fdsic_rig):
    shifter = {"dac_bits": 6, "span_deg": 400}
    rig = fdsic_rig(board=parts("pe43711", shifter))
    apply = rig.world.apply
    rig.world.apply = lambda codes: apply(with_taps(tuple(codes), {1: (codes[1][0], 0)}))
    result = tune(rig, max_captures=45, out=None)
    assert result.dead_taps == (1,)
    assert against_parked_db(rig) > 25


def test_attenuators_alone_are_tuned(fdsic_rig):
    board = parts("pe43711", NONE) | {"delays_ns": np.linspace(5, 40, 16).tolist()}
    rig = fdsic_rig(board=board, sim={"seed": 1, "board_seed": 1})
    result = tune(rig, out=None)
    true_db = rig.world.cancellation_db(reference=result.reference)
    assert result.cancellation_db == pytest.approx(true_db, abs=1)
    assert rig.world.cancellation_db() > limit_db(rig.world) - 3


def test_a_mixed_boards_run_is_a_calibration_for_another_room(fdsic_rig):
    first = tune(load_bench(board=MIXED))
    rig = fdsic_rig(board=MIXED, sim={"seed": 2})
    again = tune(rig, calibration=first.run_dir, out=None)
    assert again.calibration_reused
    assert again.captures < first.captures / 2
    assert rig.world.cancellation_db() > 40


@pytest.mark.parametrize("method", ["wiener", "iterative"])
def test_the_papers_methods_serve_modulators(fdsic_rig, method):
    rig = fdsic_rig(board=MODULATORS)
    result = tune(rig, method=method, max_captures=30, out=None)
    assert result.cancellation_db - result.parked_db == pytest.approx(against_parked_db(rig), abs=1)
    assert against_parked_db(rig) > {"wiener": 15, "iterative": 50}[method]


@pytest.mark.parametrize("limit", [17, 20, 24])
def test_a_limit_of_captures_is_kept(fdsic_rig, limit):
    rig = fdsic_rig(board=MODULATORS)
    result = tune(rig, max_captures=limit, out=None)
    assert result.captures == rig.world.captures <= limit


def test_a_limit_that_cannot_be_kept_is_warned_of():
    result = tune(max_captures=5, out=None)
    assert [warning.kind for warning in result.warnings] == ["too_few_captures"]


def test_a_death_that_the_limit_leaves_unchecked_fails_the_tune(fdsic_rig):
    rig = fdsic_rig(sim={"stuck_tap": [1], "dead_at_capture": 18})
    with pytest.raises(HardwareError, match="too few captures were left to look for a dead tap"):
        tune(rig, max_captures=26, out=None)
