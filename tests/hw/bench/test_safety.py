"""The power budget against the simulator's truth, with true files and false ones."""

import re
from itertools import product
from pathlib import Path

import numpy as np
import pytest

from fdsic_common.arrays import to_db
from fdsic_common.errors import InputError
from fdsic_hw.bench import rig
from fdsic_hw.bench.loading import TEMPLATES, bench_tables, load_bench
from fdsic_hw.bench.rig import open_bench
from fdsic_hw.bench.safety import check_budget, worst_input_dbm
from fdsic_hw.bench.simulation import build_world
from tests.drivers.buses.benches import tables
from tests.drivers.instruments.emulated import analyser_bench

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


STATED = {"pa_output_dbm": -5, "at_tx_gain_db": -20, "rx_limit_dbm": -15, "isolation_db": 38}


def open_every_tap(opened, world):
    """Try the codes at which the taps add to the leakage, at the most gain that is allowed."""
    opened.sounder.set_tx_gain(100)
    bare, codes = world.bare_response(CARRIER_HZ), []
    for tap in range(world.layout.taps):
        alone = [[(127, 0)] * tap + [(0, p)] + [(127, 0)] * (3 - tap) for p in range(0, 256, 16)]
        codes.append(max(alone, key=lambda c: (world.response(CARRIER_HZ, c) / bare).real)[tap])
    opened.board.apply(codes)


@pytest.mark.parametrize("timing", ["fixed", "free"])
@pytest.mark.parametrize(
    ("isolation_db", "tap_gain_db", "cause"),
    [
        (18, -34, "the isolation is about 1[6-9] dB"),
        (40, -14, "the taps measure up to"),
        (40, [-34, -34, -16, -34], "the taps measure up to"),
    ],
)
def test_a_false_file_is_found_out_before_the_gain_rises(
    monkeypatch, timing, isolation_db, tap_gain_db, cause
):
    bench = load_bench(tables(), safety=STATED, sim={"timing": timing})
    truth = {"sim": {"isolation_db": isolation_db}, "board": {"tap_gain_db": tap_gain_db}}
    monkeypatch.setattr(rig, "build_world", lambda _: build_world(load_bench(bench, **truth)))
    with open_bench(bench) as opened:
        open_every_tap(opened, opened.world)
        with pytest.raises(InputError, match="ceiling"):
            opened.radio.set_tx_gain(-21)
    assert -22 < opened.world.peak_input_dbm < -15
    assert re.search(cause, opened.warnings[-1].message)


@pytest.mark.parametrize(
    "sim", [{"isolation_db": 38}, {"isolation_db": 60}, {"dead_taps": [0, 1, 2]}, {"preset": "lab"}]
)
def test_a_true_file_keeps_its_gain(sim):
    for seed in range(3):
        bench = load_bench(tables(), safety=STATED, sim=sim | {"seed": seed, "board_seed": seed})
        with open_bench(bench) as opened:
            assert opened.sounder.tx_gain_db == -20
            assert {warning.kind for warning in opened.warnings} <= {"interference"}
            assert opened.board.codes == bench.layout.parked


def test_an_analyser_finds_a_pa_that_is_stronger_than_stated():
    safety = STATED | {"at_tx_gain_db": 0, "pa_output_dbm": -15, "rx_limit_dbm": -20}
    with (
        analyser_bench("pna") as emulated,
        open_bench(load_bench(emulated.path, safety=safety)) as opened,
    ):
        assert opened.sounder.tx_gain_db == emulated.instrument.most_power_dbm < -5
    assert "power_budget" in [warning.kind for warning in opened.warnings]


def pluto_bench(without, simulate=False, **safety):
    lines = (TEMPLATES / "pluto.toml").read_text().splitlines()
    Path("lab.toml").write_text("\n".join(line for line in lines if not line.startswith(without)))
    return load_bench("lab.toml", simulate=simulate, safety=safety)


@pytest.mark.parametrize(
    ("without", "cause"), [("at_tx_gain_db", "at_tx_gain_db = -40$"), ("pa_enable_pin", "tones")]
)
def test_a_file_that_cannot_protect_the_receiver_only_simulates(without, cause):
    with pytest.raises(InputError, match=cause):
        check_budget(pluto_bench(without))
    with open_bench(pluto_bench(without, simulate=True)) as opened:
        assert "would be refused" in opened.warnings[0].message


def test_a_pluto_with_no_pa_needs_no_enable_line(caplog):
    check_budget(pluto_bench("pa_enable_pin", pa_output_dbm=-52, isolation_db=20))
    assert not caplog.records
    check_budget(pluto_bench("pa_enable_pin", isolation_db=60))
    assert caplog.records[0].kind == "no_pa_enable"


@pytest.mark.parametrize(("isolation_db", "term"), [(0, "is leakage"), (40, "through the taps")])
def test_a_cut_names_its_cause_and_a_cure_that_works(isolation_db, term):
    bench = load_bench(tables(), safety=STATED | {"pa_output_dbm": 5, "isolation_db": isolation_db})
    with open_bench(bench) as opened:
        (cut,) = opened.warnings
    pad_db = int(re.search(r"attenuator of (\d+) dB", cut.message)[1])
    with open_bench(load_bench(bench, safety={"rx_limit_dbm": -15 + pad_db})) as opened:
        assert term in cut.message and opened.sounder.tx_gain_db == -20


def test_the_simulator_sends_the_stated_power_at_the_gain_that_is_set():
    def peak_dbm(source, gain_db):
        with open_bench(load_bench(source, radio={"tx_gain_db": gain_db})) as opened:
            return opened.world.peak_input_dbm

    bench = load_bench(tables(), safety=STATED)
    assert peak_dbm(bench, -20) == pytest.approx(-5 - 40 + 8, abs=3)
    assert peak_dbm(bench_tables(bench), -35) == pytest.approx(peak_dbm(bench, -20) - 15, abs=0.1)
