import numpy as np
import pytest

from fdsic_calibration.sounding.preamble import make_preamble
from fdsic_calibration.sounding.timing import align_slips, fit_delay, slip_ramps
from fdsic_common.arrays import delay_responses, mean_power
from fdsic_common.errors import HardwareError
from fdsic_common.warnings import collecting

SILENT = {"ideal": True, "noise_floor_dbm": -np.inf}
FREQ_HZ = np.linspace(-9e6, 9e6, 200)


@pytest.mark.parametrize(("modulation", "points"), [("qpsk", 4), ("64qam", 64)])
def test_the_preamble_is_an_ofdm_symbol_behind_its_prefix(modulation, points):
    preamble = make_preamble(modulation=modulation)
    prefix, body = np.split(preamble.waveform, [512])
    spectrum = np.fft.fft(body)
    assert np.array_equal(prefix, body[-512:])
    assert mean_power(body) == pytest.approx(0.2**2)
    assert np.count_nonzero(np.abs(spectrum) > 1e-6) == 1200
    assert abs(spectrum[0]) < 1e-9
    assert np.unique(preamble.symbols.round(6) + 0).size == points


@pytest.mark.parametrize(
    "waveform", [{}, {"fft_size": 64, "used_subcarriers": 52, "cp_length": 16}]
)
def test_an_ideal_radio_measures_the_channel(fdsic_rig, waveform):
    rig = fdsic_rig(waveform=waveform, sim={**SILENT, "channel": "paper"}, board={"delays_ns": [0]})
    ratio = rig.sounder.measure().response / rig.world.response(rig.sounder.freq_hz)
    assert np.std(ratio) < 1e-9 * abs(ratio.mean())


def test_a_dc_offset_stays_out_of_a_sounding_that_uses_every_subcarrier(fdsic_rig, monkeypatch):
    sounder = fdsic_rig(
        waveform={"fft_size": 64, "used_subcarriers": 64, "cp_length": 16}, sim=SILENT
    ).sounder
    clean, capture = sounder.measure(), sounder.radio.capture
    monkeypatch.setattr(sounder.radio, "capture", lambda samples: capture(samples) + 0.05)
    assert sounder.measure().response == pytest.approx(clean.response)


def test_the_noise_estimate_is_the_real_scatter_and_averaging_lowers_it(fdsic_rig):
    shares = []
    for averages in (4, 16):
        rig = fdsic_rig(
            waveform={"averages": averages}, sim={"ideal": True, "noise_floor_dbm": -50}
        )
        first, second = rig.sounder.measure(), rig.sounder.measure()
        scatter = np.abs(first.response - second.response) ** 2 / 2
        assert np.mean(scatter / first.noise) == pytest.approx(1, abs=0.12)
        shares.append(first.noise.mean() / mean_power(first.response))
    assert shares[0] / shares[1] == pytest.approx(4, rel=0.1)


def test_quantisation_that_repeats_counts_as_noise(fdsic_rig):
    coarse, fine = (
        fdsic_rig(sim={**SILENT, "adc_bits": bits}).sounder.measure() for bits in (9, 0)
    )
    error = np.abs(coarse.response - fine.response * np.mean(coarse.response / fine.response)) ** 2
    assert np.mean(error / coarse.noise) == pytest.approx(1, abs=0.15)


def test_clipping_is_seen(fdsic_rig):
    rig = fdsic_rig(sim={"isolation_db": 60})
    rig.board.apply(((0, 0),) * 4)
    assert rig.sounder.measure().clipped


def test_tx_gain_stays_low_if_the_receiver_would_clip(fdsic_rig, caplog):
    rig = fdsic_rig(sim={"isolation_db": 10})
    assert rig.sounder.tx_gain_db < -30
    assert not rig.sounder.measure().clipped
    assert "would clip" in caplog.text


def test_a_delay_is_fitted_finely():
    reference = delay_responses(FREQ_HZ, [3e-9, 20e-9]) @ [1, 0.3j]
    response = 2j * reference * delay_responses(FREQ_HZ, [123.4e-9])[:, 0]
    assert fit_delay(FREQ_HZ, response, reference) == pytest.approx((2j, 123.4e-9), rel=1e-6)


@pytest.mark.parametrize("slips", [(0, 0), (1, 1), (-3, 2), (4, -1)])
def test_a_taps_captures_are_lined_up_with_the_parked_board(slips):
    parked = delay_responses(FREQ_HZ, [6e-9, 25e-9]) @ [1, 0.1]
    tap = 2j * delay_responses(FREQ_HZ, [40e-9])[:, 0]
    truths = [(parked + tap) * np.exp(0.02j), (parked - 1.03j * tap) * np.exp(-0.02j)]
    slipped = truths * delay_responses(FREQ_HZ, np.array(slips) / 30.72e6).T
    aligned = align_slips(parked, slipped, slip_ramps(FREQ_HZ, 1 / 30.72e6), coherent=True)
    assert np.allclose(aligned, truths)


@pytest.mark.parametrize("ppm", [0.12, -25])
def test_sample_clocks_that_differ_are_measured_and_refused(fdsic_rig, ppm):
    sim = {"timing": "free", "carrier_offset_hz": 2520 * ppm}
    fdsic_rig(sim=sim).sounder.measure().require_one_clock()
    sounding = fdsic_rig(sim=sim | {"clock_offset_ppm": ppm}).sounder.measure()
    assert sounding.clock_offset_ppm == pytest.approx(ppm, rel=0.25)
    with collecting() as warnings, pytest.raises(HardwareError, match="one reference clock"):
        sounding.require_one_clock()
    assert [warning.kind for warning in warnings] == ["incoherent_radio"]
