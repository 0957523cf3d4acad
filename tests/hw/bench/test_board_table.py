from pathlib import Path

import numpy as np
import pytest

from fdsic_common.errors import InputError
from fdsic_hw.bench.loading import bench_tables, load_bench
from fdsic_hw.bench.tables import tap_tables

RADIO = {"driver": "sim", "center_hz": 2.1e9, "sample_rate_hz": 30.72e6, "tx_gain_db": -20}
TAPS = {"delays_ns": [5, 20], "tap_gain_db": -34}
ANALOG = {"dac_bits": 10, "range_db": 40}
MODULATOR = {"dac_bits": 12}
CONTROL = {"levels": 32, "start": 16}


def loaded(board):
    return load_bench({"radio": RADIO, "board": {"driver": "sim", **board}})


@pytest.mark.parametrize(
    ("board", "parked"),
    [
        (
            TAPS | {"attenuator": ANALOG, "phase_shifter": {"dac_bits": 12, "span_deg": "400 deg"}},
            ((1023, 0), (1023, 0)),
        ),
        (
            TAPS | {"delays_ns": [5, 5], "attenuator": ["pe4302", ANALOG], "phase_shifter": "None"},
            ((63,), (1023,)),
        ),
        (TAPS | {"vector_modulator": MODULATOR}, ((2048, 2048), (2048, 2048))),
        (
            TAPS
            | {
                "vector_modulator": ["none", MODULATOR],
                "attenuator": ["pe4302", "none"],
                "phase_shifter": [{"bits": 4}, "none"],
            },
            ((63, 0), (2048, 2048)),
        ),
        ({"controls": [CONTROL, {"part": "pe64909", "start": 2, "name": "C2"}]}, ((16,), (2,))),
    ],
)
def test_each_kind_of_board_is_read_and_outlasts_being_stored(board, parked):
    bench = loaded(board)
    assert bench.layout.parked == parked
    assert load_bench(bench_tables(bench)).layout == bench.layout


@pytest.mark.parametrize(
    ("board", "message"),
    [
        ({}, "give one delay a tap, or give controls"),
        (TAPS, "attenuator is missing for tap 0; add it, or a vector_modulator"),
        ({"delays_ns": [5], "vector_modulator": MODULATOR}, "tap_gain_db is missing"),
        (TAPS | {"attenuator": ANALOG}, 'phase_shifter is missing .* write "none"'),
        (TAPS | {"attenuator": ANALOG, "vector_modulator": MODULATOR}, "stands in place of"),
        (TAPS | {"vector_modulator": [MODULATOR] * 3}, "3 values for 2 taps"),
        (TAPS | {"vector_modulator": []}, "0 values for 2 taps"),
        (TAPS | {"vector_modulator": [MODULATOR, {}]}, "vector_modulator: tap 1: dac_bits is miss"),
        (TAPS | {"vector_modulator": MODULATOR, "delays_ns": [5, 5]}, "equal delays"),
        (TAPS | {"vector_modulator": MODULATOR, "attenuator_table": "a.csv"}, "no tap has that"),
        (TAPS | {"controls": [CONTROL]}, "controls stands in place of delays_ns"),
        ({"controls": []}, "0 controls are listed"),
        ({"controls": 8}, "a list with a table for each control"),
        ({"controls": CONTROL}, "a list with a table for each control"),
        ({"controls": [32, 32]}, "a list with a table for each control"),
        ({"controls": [CONTROL, {"levels": 32}]}, "control 1: start is missing; .* 0 to 31"),
        ({"controls": [CONTROL | {"start": 32}]}, "start is 32"),
        ({"controls": [CONTROL | {"start": True}]}, "start is True"),
        ({"controls": [{"levels": 32, "strat": 16}]}, "did you mean start"),
        ({"controls": [CONTROL | {"levels": 1}]}, "levels is 1"),
        ({"controls": [CONTROL | {"name": 7}]}, "name is 7"),
        ({"controls": [CONTROL | {"name": "C1"}] * 2}, "two controls are named 'C1'"),
    ],
)
def test_a_bad_board_is_explained(board, message):
    with pytest.raises(InputError, match=message):
        loaded(board)


def test_a_change_of_kind_replaces_the_keys_that_it_stands_in_place_of():
    modulators = load_bench(board={"vector_modulator": {"dac_bits": 8}})
    controls = load_bench(modulators, board={"controls": [{"levels": 32, "start": 7}]})
    stepped = load_bench(modulators, board={"attenuator": "pe4302", "phase_shifter": "none"})
    assert modulators.layout.parked == ((128, 128),) * 4
    assert controls.layout.parked == ((7,),)
    assert stepped.layout.parked == ((63,),) * 4


def test_a_tables_columns_can_be_named_in_the_bench_file():
    Path("states.csv").write_text("x,y,z\n" + "".join(f"{n},{-2.1 * n},{n}\n" for n in range(8)))
    board = {
        "attenuator": {"step_db": 2, "bits": 3},
        "attenuator_table": "states.csv",
        "attenuator_columns": "state,s21_db,s21_deg",
    }
    gains = tap_tables(load_bench(board=board))[0].attenuator
    assert gains[5] == pytest.approx(10 ** (-10.5 / 20) * np.exp(1j * np.deg2rad(5)))
