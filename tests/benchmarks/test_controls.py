import pytest

from benchmarks.baselines import noiseless_depth_db
from benchmarks.boards import CONTROLS_BOARDS
from benchmarks.other_methods import PEERS
from fdsic_hw.bench.simulation import build_world


@pytest.mark.parametrize("name", PEERS)
def test_a_peer_finds_a_null_when_it_has_captures_to_spare(name):
    world = build_world(CONTROLS_BOARDS["8 capacitors, over 180 kHz"].bench(seed=3))
    assert noiseless_depth_db(PEERS[name][2], world, captures=1) == 0
    assert noiseless_depth_db(PEERS[name][2], world, captures=600) > 40
