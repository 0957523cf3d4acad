"""Files from real instruments, against check values worked out from their text."""

import numpy as np
import pytest

from fdsic_common.arrays import mean_power, to_db
from fdsic_common.errors import InputError
from fdsic_hw.files.responses import read_response
from fdsic_hw.files.samples import read_samples

RESPONSES = {  # points, first frequency in Hz, first value
    "csv/keysight_p9374a.csv": (201, 300e3, 1.00143 + 0.00127245j),
    "csv/rs_semicolon_reim.csv": (500, 300e3, -0.917949 + 0.0103664j),
    "csv/rs_tab_dbang.csv": (201, 8e9, 0.405541 - 0.662103j),
    "csv/siglent_sva1015x.csv": (201, 100e3, 1.041 + 0.420829j),
    "touchstone/ex_8.s1p": (1, 2e6, 0.87402 - 0.187948j),
    "touchstone/ex_9.s1p": (5, 100e6, -0.00503125 - 0.0349199j),
    "touchstone/ex_13.s2p": (3, 1e9, -0.0003 - 0.0021j),
    "touchstone/ex_14.s4p": (3, 5e9, 0.296322 - 0.268688j),
    "touchstone/ex_18.s2p": (2, 2e9, -3.2862 + 1.39491j),
    "touchstone/ex_4.ts": (1, 1e9, 21),
    "touchstone/ex_5.ts": (2, 5e9, 0.296322 - 0.268688j),
    "touchstone/ex_6.ts": (2, 5e9, 0.296322 - 0.268688j),
    "touchstone/ex_17.ts": (2, 2e9, -3.2862 + 1.39491j),
    "touchstone/test_encoding_ISO-8859-1.s2p": (1, 1e9, -1 + 1j),
    "touchstone/test_encoding_UTF-8-SIG.s2p": (1, 1e9, -1 + 1j),
    "touchstone/ntwk_noise.s2p": (11, 1e9, 10),
    "touchstone/RS_ZVR_1.20_beta_f.s2p": (1, 1e3, 0.999998 - 3.49065e-07j),
    "touchstone/Agilent_E5071B.s4p": (205, 500e6, -0.00167422 - 0.00166906j),
    "touchstone/designer_wilkinson_splitter.s3p": (1, 1e9, -0.707107j),
    "touchstone/picovna.s1p": (96, 3e9, 0.17233 + 0.987405j),
}


@pytest.mark.parametrize("name", RESPONSES)
def test_a_response_reads_to_its_check_value(data, name):
    points, first_hz, first_value = RESPONSES[name]
    response = read_response(data / "formats" / name)
    assert response.values.size == points
    assert response.freq_hz[0] == pytest.approx(first_hz)
    assert response.values[0] == pytest.approx(first_value, rel=1e-5)


@pytest.mark.parametrize("name", ["fieldfox_n9923a_logmag.csv", "anritsu_ms46122b.csv"])
def test_an_export_without_phase_is_refused(data, name):
    with pytest.raises(InputError, match="S21 has magnitude only, with no phase"):
        read_response(data / "formats/csv" / name)


@pytest.mark.parametrize(
    ("name", "param", "center_hz", "level_db"),
    [
        ("txrx_coupling.s2p", None, 915e6, -51.3),
        ("tplink_2g4.s2p", None, 2450e6, -26.3),
        ("vehicle_antenna_915.s1p", None, 915e6, -6.7),
        ("isolator_2to5g.s2p", "s12", 2450e6, -50.6),
    ],
)
def test_a_channel_has_its_level(data, name, param, center_hz, level_db):
    band = read_response(data / "channels" / name, param).in_band(center_hz, 20e6, 3)
    assert to_db(mean_power(band.values)) == pytest.approx(level_db, abs=0.06)


def test_a_parameter_that_the_analyser_did_not_measure_is_refused(data):
    response = read_response(data / "channels/txrx_coupling.s2p", "S12")
    with pytest.raises(InputError, match="filler"):
        response.in_band(915e6, 20e6, 3)


@pytest.mark.parametrize("suffix", [".sigmf-meta", ".sigmf-data", ""])
def test_a_sigmf_recording_reads_to_its_check_values(data, suffix):
    recording = read_samples(data / f"formats/sigmf/V16-beacon-NB-IoT-uplink{suffix}")
    assert (recording.sample_rate_hz, recording.center_hz) == (640e3, 832344126)
    assert recording.samples.shape == (512000,)
    assert list(recording.samples[[0, 100000]] * 32768) == [-5 - 1j, -1j]


def test_a_real_valued_recording_is_refused(data):
    with pytest.raises(InputError, match=r"real-valued \(ri16_le\)"):
        read_samples(data / "formats/sigmf/sigmf_logo.sigmf-meta")


def test_testbed_and_amplifier_captures(data):
    testbed = data / "iq/fdTestbedData20MHz10dBm.mat"
    assert read_samples(testbed, "noiseSamples").samples.shape == (41401,)
    with pytest.raises(InputError, match="analogResidual, noiseSamples, txSamples"):
        read_samples(testbed)
    amplifier = data / "pa/DPA_100MHz/val_input.csv"
    expected = np.loadtxt(amplifier, delimiter=",", skiprows=1) @ [1, 1j]
    np.testing.assert_array_equal(read_samples(amplifier).samples, expected)
