"""Each effect has the size that its setting says, and with all off the paper's model is left."""

from pathlib import Path

import numpy as np
import pytest

from fdsic_calibration.sounding.preamble import make_preamble
from fdsic_common.arrays import mean_power, to_db
from fdsic_drivers.amplifier import PAPER_AMPLIFIER
from fdsic_hw import load_bench
from fdsic_hw.bench.simulation import build_world
from fdsic_sim.channels import office_channel, paper_channel
from fdsic_sim.settings import PartErrors, RadioErrors, SimSettings

WAVEFORM = make_preamble().waveform
FREQ_HZ = np.fft.fftfreq(WAVEFORM.size, 1 / 30.72e6)
CODES = ((57, 201), (130, 7), (211, 99), (305, 160))


def world(**sim):
    made = build_world(load_bench(sim={"ideal": True, "noise_floor_dbm": -np.inf, **sim}))
    made.apply(CODES)
    made.transmit(WAVEFORM, -20)
    return made


def heard(**sim):
    made = world(**sim)
    made.receive(1, 3)
    return made.receive(WAVEFORM.size, 3)


def test_with_all_effects_off_it_is_the_papers_model():
    made = world()
    residual = made.channel.response(FREQ_HZ)
    for (a, p), delay_ns in zip(CODES, (5, 16.667, 28.333, 40), strict=True):
        weight = 10 ** ((-34 - 0.1 * a) / 20) * np.exp(-2j * np.pi * p / 256)
        residual -= weight * np.exp(-2j * np.pi * FREQ_HZ * delay_ns * 1e-9)
    scale = 10 ** ((23 - 10) / 20) / 0.2  # 23 dBm at rms 0.2, and full scale at 10 dBm
    assert np.allclose(
        made.receive(WAVEFORM.size, 0), np.fft.ifft(np.fft.fft(WAVEFORM) * residual) * scale
    )


@pytest.mark.parametrize("effect", [*PartErrors.model_fields, *RadioErrors.model_fields])
def test_each_effect_is_on_by_default_and_changes_the_capture(effect):
    default = SimSettings.model_fields[effect].default
    assert mean_power(heard(**{effect: default}) - heard()) > 1e-14 * mean_power(heard())


@pytest.mark.parametrize(
    ("sim", "error_dbc"), [({"iq_image_db": -48}, -48), ({"tx_noise_dbc": -50}, -50)]
)
def test_transmitter_errors_have_their_size(sim, error_dbc):
    on_one_path = {"channel": "paper", "dead_taps": [0, 1, 2, 3]}
    clean = heard(**on_one_path)
    error = heard(**on_one_path, **sim) - clean
    assert to_db(mean_power(error) / mean_power(clean)) == pytest.approx(error_dbc, abs=0.7)


def test_the_noise_floor_is_at_the_rx_port_and_the_adc_clips():
    made = world(noise_floor_dbm=-90, adc_bits=12)
    assert np.abs(made.receive(1000, 70).view(float)).max() == 1
    made.transmit(None)
    assert to_db(mean_power(made.receive(20000, 70))) == pytest.approx(-90 + 70 - 10, abs=0.2)


def test_free_timing_starts_each_capture_elsewhere():
    for timing, starts in (("fixed", 1), ("free", 5)):
        made = world(timing=timing)
        assert len({np.abs(made.receive(WAVEFORM.size, 0)).argmax() for _ in range(5)}) == starts


def test_the_pa_follows_the_papers_polynomial_and_then_saturates():
    drive = np.array([1.0, 5.0, 6.0, 50.0])
    output = PAPER_AMPLIFIER.saturating(drive).real
    assert output[0] == pytest.approx(1 - 2.24 / 35.89 * 10**-0.7)
    assert output[1] < output[2] == pytest.approx(output[3])


def test_the_channel_models_have_their_profiles():
    rng = np.random.default_rng(0)
    paper = np.array([paper_channel(rng, 1e6, 0).gains for _ in range(3000)])
    assert 10 * np.log10(np.mean(abs(paper) ** 2, 0)) == pytest.approx(
        [0, *range(-25, -80, -5)], abs=0.3
    )
    assert np.var(np.abs(paper[:, 0])) == pytest.approx(1 / 202, rel=0.1)  # Rician, 20 dB
    offices = [office_channel(rng) for _ in range(500)]
    levelled = [abs(c.gains[1:]) ** 2 * 10 ** (0.04 * (c.delays_s[1:] * 1e9 - 8)) for c in offices]
    assert to_db(np.mean(levelled)) == pytest.approx(-60, abs=0.3)


def test_a_jump_adds_a_reflection_at_its_capture():
    made = world(jump_at_capture=1)
    before = made.bare_response(FREQ_HZ)
    changes_db = []
    for _ in range(2):
        made.advance()
        changes_db.append(to_db(mean_power(made.bare_response(FREQ_HZ) - before)))
    assert changes_db == pytest.approx([-300, -55])


def test_a_rough_part_misses_the_product_of_its_bits():
    gains = world(phase_state_error=0.03).taps[0].parts[1].gains
    assert np.std(gains * np.exp(2j * np.pi * np.arange(256) / 256)) == pytest.approx(0.03, rel=0.1)


def test_a_replayed_channels_columns_can_be_named():
    rows = (f"{mhz},-40,0.5" for mhz in range(2500, 2541, 5))
    Path("room.csv").write_text("\n".join(rows))
    made = world(channel="room.csv", channel_columns="freq_mhz,s21_db,s21_rad")
    assert made.bare_response(np.zeros(1)) == pytest.approx(0.01 * np.exp(0.5j))
