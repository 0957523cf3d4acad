"""A whole tune through each trouble, scored by the simulator's truth."""

from itertools import cycle
from statistics import median

import pytest

from benchmarks.bad_days import DAYS, MILD_TROUBLES, TIMINGS, TROUBLES, still_limit_db, tuned
from fdsic_hw import tune

SEED = 0
EVERY_TROUBLE = TROUBLES | MILD_TROUBLES
NAMED_BY_KEY = {
    "carrier_offset_hz": "incoherent_radio",
    "spur_dbm": "interference",
    "burst_dbm": "interference",
    "dead_taps": "dead_tap",
    "echo_wander_deg": "room_moving",
}


@pytest.mark.parametrize("timing", TIMINGS)
def test_a_quiet_bench_gets_no_warning_of_a_trouble(timing):
    run = tuned({}, (SEED, timing))
    assert not run.named
    assert run.true_db > still_limit_db({}, SEED) - 2


@pytest.mark.parametrize(("name", "timing"), list(zip(EVERY_TROUBLE, cycle(TIMINGS[::-1]))))
def test_each_trouble_is_borne_and_named_and_the_figure_is_true(name, timing):
    sim = EVERY_TROUBLE[name]
    run = tuned(sim, (SEED, timing))
    assert run.named - {"dropped_samples"} == {
        NAMED_BY_KEY[key] for key in sim.keys() & NAMED_BY_KEY
    }
    assert run.dead_taps == sim.get("dead_taps", ())
    # That echo moves on between the last capture and the truth, by as much as the null is deep.
    moves = "room_moving" in run.named
    assert run.reported_db == pytest.approx(run.true_db, abs=5 if moves else 1.5)
    if moves:
        assert run.true_db > 35  # the echo alone, left as it is, would allow 42 dB
    else:
        assert run.true_db > min(still_limit_db(sim, SEED) - 5, 52)


def test_taps_that_load_each_other_are_tuned_nearly_to_the_limit():
    """Unlearnt, the loading passes for a moving room, and a tune takes over 100 captures."""
    sim, seeds = {"tap_coupling_db": -20}, range(1, 4)
    runs = [tuned(sim, (seed, "fixed")) for seed in seeds]
    short_db = [still_limit_db(sim, n) - run.true_db for n, run in zip(seeds, runs, strict=True)]
    assert -1 < median(short_db) < 3
    assert median(run.captures for run in runs) < 60
    assert not any(run.named for run in runs)


def test_the_lab_preset_is_tuned_with_no_tap_blamed():
    run = tuned(DAYS["Lab preset"], (SEED, "free"))
    assert {"interference"} <= run.named <= {"interference", "room_moving", "dropped_samples"}
    assert run.reported_db == pytest.approx(run.true_db, abs=1.5)
    assert run.true_db > 45


@pytest.mark.parametrize("seed", [16, 17])
def test_retakes_keep_within_max_captures(fdsic_rig, seed):
    rig = fdsic_rig(sim={"drop_rate": 0.3, "seed": seed})
    result = tune(rig, max_captures=26, out=None)
    assert result.captures == rig.world.captures <= 26
    assert result.cancellation_db == pytest.approx(rig.world.cancellation_db(), abs=1.5)
