"""The power budget against the simulated boards' truth, at every end of every control."""

from itertools import product

import numpy as np
import pytest

from fdsic_common.arrays import to_db
from fdsic_hw.bench.loading import load_bench
from fdsic_hw.bench.safety import worst_input_dbm
from fdsic_hw.bench.simulation import build_world
from tests.drivers.buses.benches import tables

CARRIER_HZ = np.zeros(1)


def bench_of(parts, board_seed=0, **safety):
    safety = {"pa_output_dbm": 0, "rx_limit_dbm": 0, "isolation_db": 150} | safety
    return load_bench(tables(taps=1, **parts), safety=safety, sim={"board_seed": board_seed})


def allowed_gain_db(bench):
    return worst_input_dbm(bench) - bench.waveform.preamble().papr_db


def ends(layout):
    (kind,) = layout.kinds
    return product(*((0, control.levels // 2, control.levels - 1) for control in kind.controls))


@pytest.mark.parametrize(
    "parts",
    [
        {"vector_modulator": {"dac_bits": 8}},
        {
            "attenuator": {"dac_bits": 8, "range_db": 40},
            "phase_shifter": {"dac_bits": 8, "span_deg": 400},
        },
        {"phase_shifter": "none"},
    ],
    ids=["modulator", "analog parts", "attenuator alone"],
)
def test_no_code_of_any_unit_passes_the_budget(parts):
    for board_seed in range(20):
        bench = bench_of(parts, board_seed)
        world = build_world(bench)
        bare = world.bare_response(CARRIER_HZ)
        most = max(abs(world.response(CARRIER_HZ, [code]) - bare) for code in ends(bench.layout))
        assert allowed_gain_db(bench) - 5 < to_db(most[0] ** 2) < allowed_gain_db(bench)


def test_a_controls_board_may_pass_everything_until_its_loss_is_stated():
    parts = {"controls": [{"levels": 32, "start": 16}]}
    assert allowed_gain_db(bench_of(parts)) == pytest.approx(0, abs=0.01)
    for loss_db in (20, -10):
        stated = bench_of(parts, board_loss_db=loss_db)
        assert allowed_gain_db(stated) == pytest.approx(-loss_db, abs=0.01)
