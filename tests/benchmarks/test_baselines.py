import numpy as np
import pytest

from benchmarks.baselines import BASELINES, baseline_depths_db, noiseless_depth_db
from benchmarks.trials import office, witnessed
from fdsic_hw import open_bench
from fdsic_hw.bench.simulation import build_world
from fdsic_sim.channels import Channel

# Two distant taps with fine steps, though with real-part errors.
EASY = {
    "delays_ns": [5, 40],
    "attenuator": {"step_db": 0.05, "range_db": 40},
    "phase_shifter": {"bits": 10},
}


@pytest.mark.parametrize("name", [name for name in BASELINES if name != "Rounded Wiener"])
def test_a_baseline_converges_on_an_easy_board(name):
    world = build_world(office(0, EASY))
    delays_s = np.array([tap.delay_s for tap in world.taps])
    world.channel = Channel(delays_s, np.array([0.01, 0.003j]))
    assert noiseless_depth_db(BASELINES["Rounded Wiener"], world, captures=10) < 25
    assert noiseless_depth_db(BASELINES[name], world, captures=300) > 40


def test_the_radio_does_not_hold_a_baseline_back():
    baseline, bench = BASELINES["Iterative Wiener"], office(0)
    depths_db = baseline_depths_db(baseline, bench, 40)
    assert depths_db.size == 40
    assert depths_db[-1] > noiseless_depth_db(baseline, build_world(bench), 36) - 4


def test_the_witness_counts_every_capture_retakes_too():
    with open_bench(office(0, drop_rate=0.3)) as rig:
        start, depths_db = rig.sounder.captures, witnessed(rig)
        for _ in range(20):
            rig.sounder.measure()
    assert len(depths_db) == rig.world.captures > start + 20
