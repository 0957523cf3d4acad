"""Small files that a reader could misread or needlessly refuse, each with its right result."""

import logging
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from fdsic_common.arrays import spectrum_db
from fdsic_common.errors import InputError
from fdsic_drivers.parts import ATTENUATORS, PHASE_SHIFTERS
from fdsic_hw import read_response, read_samples
from fdsic_hw.files.part_tables import read_part_table
from fdsic_hw.files.samples import read_pair, save_sigmf

CASES = Path(__file__).with_name("cases")


def attenuator(path, **options):
    return read_part_table(path, ATTENUATORS["pe4302"], 2.45e9, **options)


def shifter(path, part="maps-010144", **options):
    return read_part_table(path, PHASE_SHIFTERS[part], 2.45e9, **options)


def warned(caplog):
    return " ".join(r.getMessage() for r in caplog.records if r.levelno >= logging.WARNING)


@pytest.mark.parametrize(
    ("name", "param"),
    [
        ("m4_positive_isolation.csv", None),
        ("r7_minivna.csv", None),
        ("r7_hfss_terminal_s.csv", "S21"),
        ("r7_cst_ref_imp.txt", None),
        ("r7_phase_and_unwrapped_phase.csv", None),
        ("r7_two_header_rows.csv", "S21"),
        ("r7_units_in_cells.txt", None),
        ("r8_complex_reference.s2p", None),
    ],
)
def test_a_response(name, param, caplog):
    response = read_response(CASES / name, param)
    np.testing.assert_allclose(response.freq_hz, 2.44e9 + 5e6 * np.arange(5))
    assert response.values[:2] == pytest.approx([-0.005 + 0.00866025j, 0.00334235 + 0.00918303j])
    assert not warned(caplog)


@pytest.mark.parametrize(
    ("name", "options", "warning"),
    [
        ("m8_pandas_series.csv", {}, "header"),
        ("r1_uhd_sc16.dat", {"raw_format": "sc16"}, ""),
        ("r1_raw.sc16", {}, ""),
        ("r2_i_and_q_variables.mat", {}, ""),
        ("r2_i_and_q_variables.mat", {"variable": "Ichannel,Qchannel"}, ""),
        ("r3_struct.mat", {}, ""),
        ("r3_struct.mat", {"variable": "waveStruct.waveform"}, ""),
        ("r3_two_channels.npy", {"variable": "1"}, ""),
        ("r4_iio_four_columns.txt", {"variable": "0"}, ""),
        ("r4_iio_four_columns.txt", {"columns": "i=4,q=3"}, ""),
        ("r4_iio_vsa.txt", {}, ""),
        ("r4_note_under_header.csv", {}, ""),
        ("r4_pandas_index_complex.csv", {}, ""),
        ("r4_vivado_ila.csv", {}, ""),
        ("r5_urh.complex", {}, ""),
        ("r5_iq.wav", {}, ""),
        ("r5_annotation_past_end.sigmf-meta", {}, "cut off"),
    ],
)
def test_samples(name, options, warning, caplog):
    samples = read_samples(CASES / name, **options).samples / (32768 if "ila" in name else 1)
    assert samples.shape == (128,)
    assert list(samples[:2]) == [0.25 - 0.125j, 0.044921875 + 0.11328125j]
    assert warning in warned(caplog) if warning else not warned(caplog)


SHIFTED = (shifter, [0, 1, 2, 4, 8], 4, -0.2, -87)
ATTENUATED = (attenuator, [0, 1, 2, 4, 8, 16, 32], 32, -16.64, 12.8)


@pytest.mark.parametrize(
    ("name", "options", "expected", "warning"),
    [
        ("m1_nominal_phase_beats_s21.csv", {}, SHIFTED, "'Phase (deg)' are not used"),
        ("m1_nominal_phase_beats_measured.csv", {}, SHIFTED, "'Phase Shift (deg)' are not used"),
        ("m2_phase_error_dropped.csv", {}, (*ATTENUATED[:4], 0), "'Phase error (deg)'"),
        ("m2_phase_error_dropped.csv", {"columns": "state,loss_db,s21_deg"}, ATTENUATED, ""),
        ("r9_state_and_setting_in_name", {}, ATTENUATED, ""),
        ("r9_s21_saved_as_s1p", {}, ATTENUATED, "taken as S21"),
        ("r9_hex_codes.csv", {}, ATTENUATED, ""),
        ("r9_binary_codes.csv", {}, SHIFTED, ""),
        ("r9_setting_without_unit.csv", {}, ATTENUATED, ""),
    ],
)
def test_a_part(name, options, expected, warning, caplog):
    read, states, state, gain_db, phase_deg = expected
    table = read(CASES / name, **options)
    assert list(table.measured) == states
    assert spectrum_db(table.gains)[state] == pytest.approx(gain_db, abs=0.01)
    assert np.angle(table.gains[state], deg=True) == pytest.approx(phase_deg, abs=0.05)
    assert warning in warned(caplog) if warning else not warned(caplog)


@pytest.mark.parametrize(
    ("name", "read", "cause"),
    [
        ("m3_unwrapped_radians.csv", read_response, "degrees or unwrapped radians"),
        ("m5_hfss_terminal_impedance.csv", read_response, "impedance"),
        ("m5_hfss_terminal_mixed_traces.csv", read_response, "of the same parameter"),
        ("r6_ena_formatted_data.csv", read_response, "magnitude only.*Save Touchstone"),
        ("r8_citifile.cti", read_response, "CITIfile.*Export Touchstone"),
        ("r8_time_sweep.csv", read_response, "over time, not frequency"),
        ("r8_real_part_only.csv", read_response, "real part only"),
        ("m6_cf32_meta_over_complex128.sigmf-meta", read_samples, "double"),
        ("m7_qpsk_half_scale_sc16.dat", read_samples, "int16.*--raw-format"),
        ("m8_rounded_time_and_volts.csv", read_samples, "time or index beside one real"),
        ("r1_uhd_sc16.dat", read_samples, "int16.*--raw-format"),
        ("r1_uhd_sc16_odd_count.dat", read_samples, "int16.*--raw-format"),
        ("r2_i_and_q_variables.mat", lambda p: read_samples(p, "Ichannel"), "separate variables"),
        ("r3_two_channels.npy", read_samples, "channel from 0 to 1"),
        ("r4_matlab_row_vector.csv", read_samples, "in one row"),
        ("r5_archive.sigmf.gz", read_samples, "compressed. Unpack"),
        ("m9_degrees_without_unit", lambda path: shifter(path, "pe44820"), "look like deg"),
        ("m9_db_without_unit", attenuator, "look like dB"),
        ("r9_wide_table.csv", attenuator, "one column a state"),
    ],
)
def test_a_refusal_names_the_cause(name, read, cause):
    with pytest.raises(InputError, match=cause):
        read(CASES / name)


def test_the_cures_work():
    response = read_response(CASES / "m3_unwrapped_radians.csv", columns="f_hz,db,rad")
    assert response.values[0] == pytest.approx(0.00540302 - 0.00841471j)
    symbols = read_samples(CASES / "m7_qpsk_half_scale_sc16.dat", raw_format="sc16").samples
    assert (symbols.size, symbols[0]) == (128, 0.5 - 0.5j)
    assert read_samples(CASES / "r1_uhd_sc16_odd_count.dat", raw_format="sc16").samples.size == 127


def write(header, *columns):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    Path("a.csv").write_text("\n".join([header, *rows, ""]))
    return "a.csv"


FREQ_HZ = np.linspace(2.4e9, 2.5e9, 21)
LEAK = 0.01 * np.exp(-2j * np.pi * FREQ_HZ * 11.3e-9)
DB, DEG, RAD = spectrum_db(LEAK), np.angle(LEAK, deg=True), np.angle(LEAK)


@pytest.mark.parametrize(
    ("header", "columns", "warning"),
    [
        ("S21 (dB),Phase (deg),Measured phase (deg)", (DB, DEG * 0 + 90, DEG), ""),
        ("S21 re,S21 im,Measured (dB),Measured (deg)", (DB, DB, DB, DEG), ""),
        ("Path loss,Phase lag (deg)", (-DB, -DEG), ""),
        ("|S21|,Argument (deg)", (np.abs(LEAK), DEG), ""),
        ("Betrag (dB),Winkel (°)", (DB, DEG), "not named alike"),
    ],
)
def test_other_headers_of_a_response(header, columns, warning, caplog):
    response = read_response(write(f"Freq (Hz),{header}", FREQ_HZ, *columns))
    np.testing.assert_allclose(response.values, LEAK)
    assert warning in warned(caplog) if warning else not warned(caplog)


@pytest.mark.parametrize(("name", "phase"), [("Ang", RAD), ("Phase (rad)", DEG)])
def test_a_phase_that_belies_its_unit_is_warned_of(name, phase, caplog):
    read_response(write(f"Freq (Hz),S21 (dB),{name}", FREQ_HZ, DB, phase))
    assert "degrees or radians" in warned(caplog)


def test_zeros_that_the_user_names_a_phase_are_warned_of(caplog):
    read_response(CASES / "r6_ena_formatted_data.csv", columns="freq_hz,s21_db,s21_deg")
    assert "phase of exactly 0" in warned(caplog)


@pytest.mark.parametrize(
    "header",
    [
        "Freq (Hz),VSWR (lin),Phase (deg)",
        "Freq (Hz),S21 (dB),Phase error (deg)",
        "Freq (Hz),Resistance re,Reactance im",
        "Freq (rad/s),S21 (dB),S21 (deg)",
    ],
)
def test_other_quantities_are_no_response(header):
    with pytest.raises(InputError):
        read_response(write(header, FREQ_HZ, DB, DEG))


def test_hex_codes_need_no_prefix_or_padding():
    states = np.arange(64)
    table = attenuator(write("Code,Loss (dB)", [f"{s:X}" for s in states], 0.52 * states))
    np.testing.assert_allclose(spectrum_db(table.gains), -0.52 * states, atol=1e-9)


def test_a_small_loss_may_be_written_negative():
    table = shifter(write("State,IL (dB),lag_deg", [0, 4], [-0.3, -0.5], [0, 90]))
    assert spectrum_db(table.gains)[4] == pytest.approx(-0.2)


def test_columns_beside_real_and_imaginary_are_said_to_be_unused(caplog):
    attenuator(write("State,Attenuation (dB),re,im", [0, 12], [0, 6], [1, 0.5], [0, 0]))
    assert "'Attenuation (dB)' are not used" in warned(caplog)


def test_hex_samples_are_not_read_as_unsigned():
    with pytest.raises(InputError, match="is hex"):
        read_samples(write("I,Q", ["0x0179", "0xfe74"], ["0x0f26", "0x0551"]))


@pytest.mark.parametrize(
    "signal", [{"y": LEAK}, {"s": {"a": {"y": LEAK}}}, {"I": LEAK.real, "Q": LEAK.imag}]
)
def test_a_matlab_signal_is_told_from_its_times(signal):
    savemat("a.mat", {**signal, "t": FREQ_HZ})
    np.testing.assert_array_equal(read_samples("a.mat").samples, LEAK)
    savemat("a.mat", {**signal, "other": LEAK})
    with pytest.raises(InputError, match="just one signal"):
        read_samples("a.mat")


@pytest.mark.parametrize("description", ["Simulated. The residual", "The residual"])
def test_a_recording_says_whether_it_is_simulated(description):
    tx, rx = (save_sigmf(Path(name), LEAK, 1e6, 2e9, description) for name in ("tx", "rx"))
    assert read_pair(tx, rx).simulated == description.startswith("Simulated")
