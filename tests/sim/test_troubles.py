"""Each trouble has the size that its key states, and follows the simulator's clock."""

import numpy as np
import pytest

from fdsic_calibration.sounding.preamble import make_preamble
from fdsic_common.arrays import mean_power, power_ratio_db, to_db
from fdsic_hw import InputError, load_bench
from fdsic_hw.bench.simulation import build_world
from fdsic_sim.channels import measured_channel
from fdsic_sim.settings import LAB

WAVEFORM = make_preamble(512, 300, 128).waveform
FREQ_HZ = np.linspace(-9e6, 9e6, 101)
CODES = ((0, 200), (0, 7), (400, 99), (400, 160))
FULL_SCALE_DBM = 10


def world(**sim):
    made = build_world(load_bench(sim={"ideal": True, "noise_floor_dbm": -np.inf, **sim}))
    made.apply(CODES)
    made.transmit(WAVEFORM, -20)
    return made


def captures(count=1, **sim):
    made = world(**sim)
    return np.array([made.receive(4 * WAVEFORM.size, 0) for _ in range(count)])


def taken(made, codes=CODES):
    return made.bare_response(FREQ_HZ) - made.response(FREQ_HZ, codes)


def test_an_echo_turns_with_the_clock_at_its_doppler_frequency():
    made, still = world(echo_db=-42, echo_speed_m_per_s=1), world().bare_response(FREQ_HZ)
    before = made.bare_response(FREQ_HZ) - still
    made.receive(3072, 0)
    made.wait(0.005)
    after = made.bare_response(FREQ_HZ) - still
    assert made.time_s == pytest.approx(0.0151)
    assert power_ratio_db(before, still) == pytest.approx(-42, abs=0.05)
    assert after / before == pytest.approx(np.exp(2j * np.pi * 16.81 * 0.0151), abs=1e-3)


def test_a_wandering_echo_turns_at_random_with_the_root_of_time():
    made = world(echo_db=-42, echo_speed_m_per_s=0, echo_wander_deg=10)
    still, phases = world().bare_response(FREQ_HZ[:1]), []
    for _ in range(400):
        made.wait(0.04)
        phases.append(np.angle(made.bare_response(FREQ_HZ[:1]) - still)[0])
    assert np.rad2deg(np.diff(np.unwrap(phases)).std()) == pytest.approx(20, rel=0.1)


def test_a_carrier_offset_runs_on_between_captures():
    turns = captures(2, carrier_offset_hz=2, capture_gap_s=0.1) / captures(2)
    assert np.angle(turns[1, 0] / turns[0, 0]) == pytest.approx(2 * np.pi * 0.2, abs=2e-3)


def test_a_sample_clock_that_is_off_delays_the_waveform_more_and_more():
    late = captures(clock_offset_ppm=1, capture_gap_s=3 / 30.72)[0]
    assert power_ratio_db(late - np.roll(captures()[0], 3), late) < -50


def test_the_spur_has_its_power_and_repeats_in_every_symbol():
    spur = (captures(2, spur_dbm=-68, spur_hz=2.4e6) - captures(2)).reshape(-1, WAVEFORM.size)
    assert to_db(mean_power(spur)) + FULL_SCALE_DBM == pytest.approx(-68)
    assert np.allclose(spur, spur[0], atol=1e-9)


def test_a_spectrum_analyser_sees_the_spur_with_the_transmitter_off():
    made = world(spur_dbm=-68, spur_hz=2.4e6)
    made.transmit(None)
    freq_hz, power_mw = made.input_spectrum()
    assert (freq_hz[power_mw.argmax()], to_db(power_mw.sum())) == pytest.approx((2.4e6, -68))


def test_bursts_and_drops_strike_their_share_of_captures():
    clean = captures(1)
    bursts = captures(200, burst_dbm=-48) - clean
    assert np.mean(np.abs(bursts).max(axis=1) > 1e-9) == pytest.approx(0.2, abs=0.06)
    on_dbm = to_db(mean_power(bursts[np.abs(bursts) > 1e-9])) + FULL_SCALE_DBM
    assert on_dbm == pytest.approx(-48, abs=0.3)
    spoilt = ~np.isclose(captures(200, drop_rate=0.3), clean).all(axis=1)
    assert spoilt.mean() == pytest.approx(0.3, abs=0.08)


@pytest.mark.parametrize(
    ("sim", "error_dbc"),
    [
        ({"rx_image_db": -34}, -34),
        ({"phase_noise_deg": 1}, -35.2),
        ({"pa_droop_db": 0.5, "warm_up_s": 1e-6}, -25),
    ],
)
def test_the_radios_troubles_have_their_size(sim, error_dbc):
    clean = captures(10)
    assert power_ratio_db(captures(10, **sim) - clean, clean) == pytest.approx(error_dbc, abs=0.7)


def test_the_lna_and_the_taps_compress_by_their_third_order_figures():
    def distortion_db(clean, **sim):
        bent = captures(**sim)
        return power_ratio_db(bent - clean * np.vdot(clean, bent) / np.vdot(clean, clean), clean)

    clean = captures()
    input_dbm = to_db(mean_power(clean)) + FULL_SCALE_DBM
    assert distortion_db(clean, lna_iip3_dbm=input_dbm + 30) == pytest.approx(-57, abs=2.5)
    taps_alone = captures(isolation_db=200)
    assert distortion_db(taps_alone, isolation_db=200, tap_distortion_dbc=-55) == pytest.approx(
        -55, abs=2.5
    )


def test_what_the_taps_distort_counts_against_the_true_depth():
    made = world(tap_distortion_dbc=-50)
    freq_hz = np.linspace(-16e6, 16e6, 65)
    made.channel = measured_channel(freq_hz, made.bare_response(freq_hz) - made.response(freq_hz))
    assert made.cancellation_db() == pytest.approx(52, abs=2)  # a third of it is out of the band


def test_coupling_follows_each_bit_of_the_other_attenuators_even_where_they_pass_nothing():
    def first_taps_scale(seed, second):
        codes = (CODES[0], second, *CODES[2:])
        coupled, plain = (world(board_seed=seed, tap_coupling_db=db) for db in (-20, None))
        others = taken(plain, codes) - plain.taps[0].response(codes[0], FREQ_HZ)
        assert power_ratio_db(others, taken(plain, codes)) < -20
        return np.mean(taken(coupled, codes) / taken(plain, codes))

    steps = [first_taps_scale(n, (385, 0)) - first_taps_scale(n, (384, 0)) for n in range(30)]
    assert mean_power(np.array(steps)) ** 0.5 == pytest.approx(0.1 * 0.05, rel=0.3)


def test_a_capture_starts_late_once_or_at_a_rate():
    clean = captures()[0]
    once = captures(4, fault="late_capture", fault_at_capture=2, late_samples=4)
    assert np.allclose(once, [clean, clean, np.roll(clean, -4), clean])
    late = np.isclose(captures(200, late_rate=0.3), np.roll(clean, -1)).all(axis=1)
    assert late.mean() == pytest.approx(0.3, abs=0.1)


def test_a_receiver_mirrors_the_spectrum_or_keeps_its_own_gain():
    assert np.allclose(captures(fault="mirrored_spectrum"), captures().conj())
    made = world(fault="agc")
    for tx_gain_db, rx_gain_db in ((-20, 0), (-20, 30), (-45, 0)):
        made.transmit(WAVEFORM, tx_gain_db)
        level_dbfs = to_db(mean_power(made.receive(WAVEFORM.size, rx_gain_db)))
        assert level_dbfs == pytest.approx(-22, abs=0.6)


def test_a_carrier_megahertz_off_moves_the_signal_and_then_loses_it():
    moved, clean = (np.abs(np.fft.fft(captures(carrier_offset_hz=hz)[0])) for hz in (3.84e6, 0))
    assert power_ratio_db(moved - np.roll(clean, clean.size // 8), clean) < -30
    assert not captures(carrier_offset_hz=31e6).any()


STEPPED = {"attenuator": "pe43711", "phase_shifter": "pe44820"}
MODULATORS = {"vector_modulator": {"dac_bits": 8}}
BOARDS = {
    "stepped": {"delays_ns": [5, 20, 40], "tap_gain_db": -34} | STEPPED,
    "modulators": {"delays_ns": [5, 20, 40], "tap_gain_db": -34} | MODULATORS,
    "controls": {"controls": [{"levels": 32, "start": 16}] * 3},
}


def board_world(kind, **sim):
    radio = {"driver": "sim", "center_hz": 2.1e9, "sample_rate_hz": 30.72e6, "tx_gain_db": -20}
    tables = {"radio": radio, "board": {"driver": "sim"} | BOARDS[kind], "sim": sim}
    return build_world(load_bench(tables))


@pytest.mark.parametrize(
    ("kind", "sim", "states"),
    [
        ("stepped", {"stuck_tap": [1]}, [(1, 4), (0, 0), (3, 6)]),
        ("stepped", {"stuck_tap": [1, 40, 7]}, [(1, 4), (40, 7), (3, 6)]),
        ("stepped", {"stuck_tap": [1], "dead_at_capture": 1}, [(1, 4), (2, 5), (3, 6)]),
        ("stepped", {"miswiring": "reversed_bits"}, [(64, 4), (32, 5), (96, 6)]),
        ("stepped", {"miswiring": "shared_register"}, [(127, 4), (127, 5), (3, 6)]),
        ("modulators", {"miswiring": "crossed_lines"}, [(1, 5), (2, 4), (3, 6)]),
        ("modulators", {"miswiring": "shared_register"}, [(128, 4), (128, 5), (3, 6)]),
        ("controls", {"stuck_tap": [2]}, [(1,), (2,), (0,)]),
        ("controls", {"miswiring": "crossed_lines"}, [(2,), (1,), (3,)]),
        ("controls", {"miswiring": "reversed_bits"}, [(16,), (8,), (24,)]),
    ],
)
def test_a_miswired_board_is_the_sound_one_in_other_states(kind, sim, states):
    miswired, sound = board_world(kind, **sim), board_world(kind)
    miswired.apply([code[: len(states[0])] for code in ((1, 4), (2, 5), (3, 6))])
    assert miswired.response(FREQ_HZ) == pytest.approx(sound.response(FREQ_HZ, states))
    assert miswired.total_isolation_db() == pytest.approx(sound.total_isolation_db(states))


@pytest.mark.parametrize("stuck", [[3], [0, 5], [0, 128, 0]])
def test_a_tap_cannot_stick_where_the_board_has_no_state(stuck):
    with pytest.raises(InputError, match=f"has no tap {stuck[0]}"):
        board_world("stepped", stuck_tap=stuck)


def test_a_stuck_tap_counts_in_the_parked_board_and_not_in_the_bare_channel():
    made = board_world("stepped", stuck_tap=[1], isolation_db=60)
    made.apply(made.layout.parked)
    assert made.total_isolation_db() == pytest.approx(34, abs=1.5)
    assert made.cancellation_db() == pytest.approx(34 - 60, abs=2.5)
    assert made.cancellation_db(reference="parked board") == pytest.approx(0)


def test_a_tap_dies_at_its_capture_and_a_board_warms_up_with_time():
    dying, warming, cold = world(dead_taps=[0], dead_at_capture=1), world(warm_up_c=10), world()
    assert taken(dying) == pytest.approx(taken(cold))
    assert taken(warming) == pytest.approx(taken(cold))
    dying.advance()
    warming.wait(600)
    assert taken(cold) - taken(dying) == pytest.approx(cold.taps[0].response(CODES[0], FREQ_HZ))
    assert power_ratio_db(taken(warming) - taken(cold), taken(cold)) == pytest.approx(-42, abs=4)


def test_the_boards_flaws_change_its_taps_as_stated():
    tap = world(extra_delay_ns=11, phase_scale=0.8, attenuator_leakage_db=-20).taps[0]
    assert tap.delay_s == pytest.approx(16e-9)
    assert tap.weight(0, 64) / tap.weight(0, 0) == pytest.approx(np.exp(-0.4j * np.pi))
    assert abs(tap.weight(400, 0)) == pytest.approx(0.1, abs=0.011)
    cleared = ((0, 192), *CODES[1:])
    assert taken(world(stuck_bit=[0, 1, 3])) == pytest.approx(taken(world(), cleared))
    with pytest.raises(InputError, match="no bit 8 of control 1"):
        world(stuck_bit=[0, 1, 8])
    assert len(set(world(missed_latch_rate=1).codes) - set(CODES)) == 1


def test_the_lab_preset_yields_to_the_table_and_survives_a_reload():
    bench = load_bench(load_bench(sim={"preset": "lab", "drop_rate": 0}), sim={"seed": 1})
    assert bench.sim.model_dump(include=set(LAB)) == LAB | {"drop_rate": 0}
