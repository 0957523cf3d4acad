"""Each kind of tap has the errors of the measured parts, and with none it is the nominal tap."""

import numpy as np
import pytest

from fdsic_common.arrays import mean_power, to_db
from fdsic_hw import InputError, load_bench
from fdsic_hw.bench.simulation import build_world
from fdsic_sim.settings import AnalogErrors, SimSettings

ATTENUATOR, SHIFTER = {"dac_bits": 10, "range_db": 40}, {"dac_bits": 10, "span_deg": 400}
ANALOG = {"attenuator": ATTENUATOR, "phase_shifter": SHIFTER}
MODULATORS = {"attenuator": None, "phase_shifter": None, "vector_modulator": {"dac_bits": 12}}
MIXED = {
    "attenuator": [ATTENUATOR, "pe43711", ATTENUATOR, "none"],
    "phase_shifter": [SHIFTER, SHIFTER, "none", "none"],
    "vector_modulator": ["none", "none", "none", {"dac_bits": 12}],
}
MIXED_CODES = ((300, 700), (20, 411), (555,), (3000, 900))
FREQ_HZ = np.linspace(-9e6, 9e6, 7)
CODES = np.arange(1024)


def world(board, center_hz=2.52e9, **sim):
    return build_world(load_bench(radio={"center_hz": center_hz}, board=board, sim=sim))


def many_taps(board):
    return world(board | {"delays_ns": list(range(1, 41))}).taps


def test_an_ideal_board_of_every_kind_has_the_nominal_weights():
    made = world(MIXED, ideal=True)
    weights = [k.nominal.weight(*c) for k, c in zip(made.layout.kinds, MIXED_CODES, strict=True)]
    taken = made.bare_response(FREQ_HZ) - made.response(FREQ_HZ, MIXED_CODES)
    assert taken == pytest.approx(made.layout.responses(FREQ_HZ) @ weights)


@pytest.mark.parametrize("effect", AnalogErrors.model_fields)
def test_each_analog_effect_is_on_by_default_and_changes_the_capture(effect):
    def heard(**sim):
        made = world(MIXED, ideal=True, **sim)
        made.apply(MIXED_CODES)
        made.transmit(np.exp(1j * np.arange(64) ** 2) / 5, -20)
        return made.receive(64, 0)

    assert not np.array_equal(heard(**{effect: SimSettings.model_fields[effect].default}), heard())


def test_weights_and_delays_take_arrays_of_codes():
    for tap, code in zip(world(MIXED).taps, MIXED_CODES, strict=True):
        arrays = [np.array([[0, n]]) for n in code]
        weight, delay_s = tap.weight(*arrays)[0, 1], tap.extra_delay_s(*arrays)[0, 1]
        assert tap.response(code, FREQ_HZ) == pytest.approx(
            weight * tap.unit_response(FREQ_HZ, delay_s)
        )
        assert tap.table.weight(*code) == pytest.approx(weight, rel=0.05)


def test_modulators_have_the_measured_null_curvature_and_either_hand():
    i, q = np.mgrid[0:4096:128, 0:4096:128].reshape(2, -1)
    inside = np.hypot(i - 2048, q - 2048) <= 2048
    plane = np.column_stack([np.ones(i.size), i, q])[inside]
    parked, bent, hands = [], [], set()
    for tap in many_taps(MODULATORS):
        weights = tap.weight(i, q)[inside]
        fit = np.linalg.lstsq(plane, weights, rcond=None)[0]
        parked.append(abs(tap.weight(2048, 2048)) ** 2)
        bent.append(mean_power(weights - plane @ fit) / mean_power(weights))
        hands.add(np.sign((fit[2] / fit[1]).imag))
    assert to_db(np.mean(parked)) == pytest.approx(-20, abs=2)
    assert to_db(np.mean(bent)) == pytest.approx(-35, abs=2)
    assert hands == {-1, 1}


def test_analog_laws_are_curved_miss_their_figures_and_run_either_way():
    taps = many_taps(ANALOG)
    angles = np.rad2deg(np.unwrap(np.angle([tap.parts[1].gains for tap in taps])))
    spans = angles[:, -1] - angles[:, 0]
    assert spans.min() < -430 and spans.max() > 430 and 335 < np.abs(spans).min() < 360
    slopes = np.abs(np.diff(angles[:, ::31]))
    assert 8 < (slopes.max(axis=1) / slopes.min(axis=1)).max() < 20  # 12 on a measured one
    ranges_db = [-to_db(abs(tap.parts[0].gains[-1]) ** 2) for tap in taps]
    assert 33.9 < min(ranges_db) < 36 and 44 < max(ranges_db) < 46.1
    moves_ns = [np.ptp(tap.extra_delay_s(0, CODES)) * 1e9 for tap in taps]
    assert np.median(moves_ns) == pytest.approx(0.65, abs=0.1)


def test_an_active_taps_noise_reaches_the_receiver_and_a_passive_tap_has_none():
    sim = {"ideal": True, "noise_floor_dbm": -150, "tap_noise_dbm_per_hz": -160}
    active, passive = (world(b, **sim).receive(20000, 10) for b in (MODULATORS, ANALOG))
    assert to_db(mean_power(active)) == pytest.approx(-160 + to_db(4 * 30.72e6), abs=0.2)
    assert to_db(mean_power(passive)) == pytest.approx(-150, abs=0.2)


def test_a_measured_grid_is_replayed_without_its_noise(data):
    folder = data / "parts" / "analog_taps"
    tap = world(ANALOG, analog_tap_grids=str(folder), control_dac_error=0).taps[1]
    grid = np.loadtxt(folder / "2_94by94.txt", complex)[::-1]
    replayed = tap.weight(CODES[::11, None], CODES[::11])
    ratio = (grid / replayed).ravel()
    assert -55 < to_db(np.median(np.abs(ratio / ratio.mean() - 1) ** 2)) < -45
    rough, smooth = (mean_power(np.diff(g[47] / g[46], 2)) for g in (grid, replayed))
    assert to_db(rough / smooth) > 30
    assert np.abs(replayed).max() == pytest.approx(1, abs=0.02)


def test_a_measured_varactor_is_replayed_with_its_loss_and_delay(data):
    folder = str(data / "parts" / "varactor_shifter")
    part = world({"phase_shifter": SHIFTER}, 5.8e9, phase_shifter_table=folder).taps[0].parts[1]
    assert np.rad2deg(np.ptp(np.unwrap(np.angle(part.gains)))) == pytest.approx(264, abs=3)
    assert np.ptp(20 * np.log10(np.abs(part.gains))) == pytest.approx(3.2, abs=0.2)
    assert np.ptp(part.delays_s) == pytest.approx(0.7e-9, rel=0.25)
    with pytest.raises(InputError, match="do not surround"):
        world({"phase_shifter": SHIFTER}, phase_shifter_table=folder)


@pytest.mark.parametrize(
    ("board", "key", "text", "message"),
    [
        ({}, "analog_tap_grids", "", "both analog"),
        (ANALOG, "analog_tap_grids", "a b", "no grid of complex gains"),
        (ANALOG, "analog_tap_grids", "1 2\n3 4", "8 rows"),
        (ANALOG, "analog_tap_grids", "1 1 1 1 1 1 1 nan\n" * 8, "NaN"),
        (ANALOG, "phase_shifter_table", "", "holds 0 sweeps"),
    ],
)
def test_files_that_cannot_be_replayed_are_refused(tmp_path, board, key, text, message):
    (tmp_path / "1.txt").write_text(text)
    with pytest.raises(InputError, match=message):
        world(board, **{key: str(tmp_path)})


def test_a_controls_board_is_scored_against_its_start_codes():
    controls = {"driver": "sim", "controls": [{"levels": 32, "start": 16}] * 4}
    tables = load_bench().model_dump(include={"radio"}) | {"board": controls}
    made = build_world(load_bench(tables, sim={"dead_taps": [1], "dead_at_capture": 1}))
    moved = ((16,), (3,), (16,), (16,))
    assert made.cancellation_db(made.layout.parked) == 0
    assert made.cancellation_db(moved) != 0
    made.advance()
    assert made.cancellation_db(moved) == 0
