"""The troubles of a `[sim]` table show through the emulators, to the real drivers."""

import numpy as np
import pytest

from fdsic_common.arrays import power_ratio_db
from fdsic_common.warnings import collecting
from fdsic_hw import load_bench, open_bench
from fdsic_hw.jobs.emulate import emulate_pluto
from tests.drivers.instruments.emulated import analyser_bench
from tests.drivers.radios.rigs import needs_libiio, usrp_bench

TROUBLES = {"spur_dbm": -45, "drop_rate": 0.3, "carrier_offset_hz": 300}


def check_radio(path):
    with collecting() as warnings, open_bench(path) as rig:
        offsets_hz = [rig.sounder.measure().carrier_offset_hz for _ in range(24)]
    assert {"interference", "dropped_samples"} <= {warning.kind for warning in warnings}
    assert np.median(offsets_hz) == pytest.approx(300, abs=5)


@needs_libiio
def test_through_the_pluto():
    like = load_bench(board={"attenuator": "pe43711", "phase_shifter": "pe44820"}, sim=TROUBLES)
    with emulate_pluto("pluto.toml", like=like) as bench:
        check_radio(bench.path)


def test_through_the_usrp():
    with usrp_bench(sim=TROUBLES) as (path, _, _):
        check_radio(path)


def test_an_echo_moves_between_a_network_analysers_sweeps():
    sim = {"echo_db": -25, "echo_speed_m_per_s": 0, "echo_wander_deg": 1000}
    with analyser_bench("ena", sim=sim) as bench, open_bench(bench.path) as rig:
        sweeps = np.array([rig.sounder.measure().response for _ in range(8)])
    assert power_ratio_db(sweeps - sweeps.mean(axis=0), sweeps) == pytest.approx(-26, abs=3)
