import json
import struct
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import sigmf
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import wavfile

from fdsic_common.errors import InputError
from fdsic_hw.files.samples import read_samples
from tests.hw.files.forms import (
    damaged,
    draw_complex,
    encodings,
    in_one_folder,
    joined,
    line_ends,
    seeds,
    write,
)

SAMPLES = draw_complex(0, 64).astype(np.complex64)


def write_sigmf(raw, datatype="cf32_le", captures=({"core:frequency": 2.4e9},), **fields):
    raw.tofile("a.sigmf-data")
    named = {f"core:{key}": value for key, value in {"datatype": datatype, **fields}.items()}
    starts = [{"core:sample_start": index, **capture} for index, capture in enumerate(captures)]
    metadata = {"global": {"core:version": "1.0.0", **named}, "captures": starts, "annotations": []}
    return write("a.sigmf-meta", json.dumps(metadata), "utf-8-sig")


WRITERS = {
    "a.npy": lambda x: np.save("a.npy", x),
    "row.npy": lambda x: np.save("row.npy", x[None].astype(">c16")),
    "columns.npy": lambda x: np.save("columns.npy", np.column_stack([x.real, x.imag])),
    "rows.npy": lambda x: np.save("rows.npy", np.array([x.real, x.imag])),
    "a.npz": lambda x: np.savez("a.npz", x=x, rate=1e6),
    "a.mat": lambda x: scipy.io.savemat("a.mat", {"x": x, "rate": 1e6, "note": "bench 2"}),
    "a.cf32": lambda x: x.tofile("a.cf32"),
    "a.dat": lambda x: x.tofile("a.dat"),
    "a.txt": lambda x: np.savetxt("a.txt", x),
    "a.sigmf-meta": write_sigmf,
}


@in_one_folder
@given(seeds, st.integers(3, 300), st.sampled_from(list(WRITERS)))
def test_binary_round_trip(seed, count, name):
    samples = draw_complex(seed, count).astype(np.complex64)
    WRITERS[name](samples)
    np.testing.assert_array_equal(read_samples(name).samples, samples)


@in_one_folder
@given(
    seeds,
    st.sampled_from([(), ("I", "Q"), ("real", "imag"), ("In-phase", "Quadrature"), ("# i", "q")]),
    st.sampled_from([(",", "."), (" ", "."), ("\t", ","), (";", ","), (" ", ",")]),
    encodings,
    line_ends,
)
def test_csv_round_trip(seed, names, dialect, encoding, line_end):
    samples = draw_complex(seed, 9)
    rows = [joined([sample.real, sample.imag], *dialect) for sample in samples]
    text = "\n".join(["Capture", dialect[0].join(names), *rows, ""])
    read = read_samples(write("a.csv", text, encoding, line_end)).samples
    np.testing.assert_allclose(read, samples, rtol=1e-10)


@in_one_folder
@given(st.sampled_from(["", "I,Q\n"]), st.data())
def test_damaged_csv_gives_the_right_numbers_or_our_error(head, data):
    rows = [joined([sample.real, sample.imag]) for sample in SAMPLES[:7]]
    try:
        samples = read_samples(write("a.csv", data.draw(damaged(head, rows)))).samples
    except InputError as error:
        assert "a.csv" in str(error)
    else:
        np.testing.assert_allclose(samples, SAMPLES[:7], rtol=1e-10)


@in_one_folder
@given(st.sampled_from(["a.npy", "a.npz", "a.mat"]), st.floats(0, 0.6))
def test_a_truncated_file_is_refused(name, share):
    WRITERS[name](SAMPLES)
    whole = Path(name).read_bytes()
    Path(name).write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(InputError, match=name):
        read_samples(name)


@pytest.mark.parametrize("name", ["a.npy", "a.cf32", "a.sigmf-meta"])
def test_samples_are_mapped_from_the_file_and_cannot_change_it(name):
    WRITERS[name](SAMPLES)
    samples = read_samples(name).samples
    assert not samples.flags.owndata
    assert not samples.flags.writeable


def test_columns_are_found_by_name():
    path = write("a.csv", "time,tx_q,tx_i,rx_i,rx_q\n0,1,2,3,4\n1,5,6,7,8\n")
    assert list(read_samples(path, "tx").samples) == [2 + 1j, 6 + 5j]
    assert list(read_samples(path, "RX").samples) == [3 + 4j, 7 + 8j]


def test_whole_numbers_are_not_taken_for_thousands():
    for text in ("100,200\n-300,400\n", "100 200\n-300 400\n"):
        assert list(read_samples(write("a.csv", text)).samples) == [100 + 200j, -300 + 400j]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0.1\n0.2\n0.3\n", "real-valued"),
        ("mag,phase\n1,2\n", "which columns are I and Q"),
        ("0,1,2\n1,3,4\n", "which columns are I and Q"),
        ("tx_i,tx_q,rx_i,rx_q\n1,2,3,4\n", "which columns are I and Q"),
        ("I,Q\n#DIV/0!,2\n3,4\n", "sample 0 is NaN"),
        ("I,Q\nn/a,2\n3,4\n", "'n/a,2', above line 3, is neither"),
        ("I,Q\n1,2\noverflow\n3,4\n", "text breaks the rows above line 4"),
        ("1," * 3000 + "\n", "3,000 columns"),
    ],
    ids=range(8),
)
def test_a_csv_file_that_is_not_plainly_i_and_q_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        read_samples(write("a.csv", text))


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (SAMPLES.real, "real-valued"),
        (SAMPLES.reshape(32, 2), r"shape \(32, 2\)"),
        (SAMPLES[:0], "0 samples"),
        (np.array(["a", "b"]), "plain numbers"),
        (np.append(SAMPLES, np.inf), "sample 64 is NaN or infinite"),
    ],
)
def test_an_array_that_is_no_signal_is_refused(array, cause):
    np.save("a.npy", array)
    with pytest.raises(InputError, match=cause):
        read_samples("a.npy")


@pytest.mark.parametrize(
    ("name", "raw", "cause"),
    [
        ("a.bin", draw_complex(0, 64), "int16 or double"),
        ("a.bin", (SAMPLES.view("f4") * 2048).astype("i2"), "int16 or double"),
        ("a.bin", SAMPLES.view("f4")[:-1], "whole number"),
        ("a.xyz", SAMPLES, "suffix names no format"),
    ],
)
def test_raw_data_of_another_type_is_refused(name, raw, cause):
    raw.tofile(name)
    with pytest.raises(InputError, match=cause):
        read_samples(name)


def test_matlab_hdf5_is_refused_with_the_cure():
    Path("a.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM" + bytes(400))
    with pytest.raises(InputError, match="-v7"):
        read_samples("a.mat")


def test_too_many_samples_are_refused(monkeypatch):
    monkeypatch.setattr("fdsic_hw.files.text.MAX_SAMPLES", 40)
    for name, save in WRITERS.items():
        save(SAMPLES)
        with pytest.raises(InputError, match="64 samples"):
            read_samples(name)


@pytest.mark.parametrize(
    ("datatype", "raw"),
    [
        ("ci16_be", np.array([16384, -8192], ">i2")),
        ("cu8", np.array([192, 96], "u1")),
        ("cf64_le", np.array([0.5, -0.25])),
    ],
)
def test_sigmf_types_come_at_full_scale_one(datatype, raw):
    recording = read_samples(write_sigmf(raw, datatype, sample_rate=1e6))
    assert list(recording.samples) == [0.5 - 0.25j]
    assert (recording.sample_rate_hz, recording.center_hz) == (1e6, 2.4e9)


def test_a_sigmf_archive_is_read_in_place():
    sigmf.fromfile(str(write("a.sigmf-meta", write_sigmf(SAMPLES).read_text("utf-8-sig")))).archive(
        "b.sigmf"
    )
    np.testing.assert_array_equal(read_samples("b.sigmf").samples, SAMPLES)


def test_a_sigmf_header_is_passed_over():
    path = write_sigmf(SAMPLES, captures=[{"core:header_bytes": 16}])
    np.testing.assert_array_equal(read_samples(path).samples, SAMPLES[2:])


def test_a_sigmf_channel_is_chosen_by_number():
    path = write_sigmf(SAMPLES, num_channels=2)
    np.testing.assert_array_equal(read_samples(path, "1").samples, SAMPLES[1::2])
    with pytest.raises(InputError, match="channel from 0 to 1"):
        read_samples(path)


def test_sigmf_faults_are_named():
    with pytest.raises(InputError, match="hash does not match"):
        read_samples(write_sigmf(SAMPLES, sha512="0" * 128))
    with pytest.raises(InputError, match="integer number of samples"):
        read_samples(write_sigmf(SAMPLES.view("f4")[:-1]))
    with pytest.raises(InputError, match="changes frequency"):
        read_samples(write_sigmf(SAMPLES, captures=[{"core:frequency": f} for f in (1e9, 2e9)]))
    Path("a.sigmf-data").unlink()
    with pytest.raises(InputError, match=r"a\.sigmf-data: No such file"):
        read_samples("a.sigmf-meta")


def pairs_text(header):
    return header + "".join(f"{x.real:.9g},{x.imag:.9g}\n" for x in SAMPLES)


@pytest.mark.parametrize(
    ("header", "variable"),
    [("I0,Q0", None), ("rxI,rxQ", "rx"), ("rxSamples_re,rxSamples_im", "rxSamples")],
)
def test_i_and_q_are_found_within_longer_names(header, variable):
    path = write("a.csv", pairs_text(f"{header}\n"))
    np.testing.assert_allclose(read_samples(path, variable).samples, SAMPLES, rtol=1e-6)


def test_a_comment_above_two_bare_columns_is_no_header(caplog):
    path = write("a.csv", pairs_text("# bench 2, 20 MS/s\n"))
    np.testing.assert_allclose(read_samples(path).samples, SAMPLES, rtol=1e-6)
    assert "names no I and Q" in caplog.text
    with pytest.raises(InputError, match="which columns"):
        read_samples(write("b.csv", pairs_text("# mag,phase\n")))


def test_the_numbered_header_of_a_data_frame_is_pointed_out(caplog):
    read_samples(write("a.csv", pairs_text("0,1\n")))
    assert "If it is a header, delete it." in caplog.text


def test_times_beside_a_real_signal_are_not_i_and_q():
    np.savetxt("a.csv", np.column_stack([np.arange(SAMPLES.size) / 1e6, SAMPLES.real]))
    with pytest.raises(InputError, match="real-valued"):
        read_samples("a.csv")


def test_raw_doubles_that_hold_adc_counts_are_refused():
    np.round(SAMPLES.astype(complex) / abs(SAMPLES).max() * 2000).tofile("a.bin")
    with pytest.raises(InputError, match="does not hold complex64"):
        read_samples("a.bin")


@pytest.mark.parametrize(
    ("name", "raw"),
    [
        ("cs16", np.array([16384, -8192], "<i2")),
        ("sc8", np.array([64, -32], "i1")),
        ("cu8", np.array([192, 96], "u1")),
        ("fc64", np.array([0.5, -0.25])),
    ],
)
def test_raw_types_come_at_full_scale_one(name, raw):
    for path, raw_format in ((f"a.{name}", None), ("a.dat", name), (f"a.{name}", "cf32")):
        raw.tofile(path)
        assert list(read_samples(path, raw_format=raw_format).samples) == [0.5 - 0.25j]


def test_singles_under_another_type_are_pointed_out(caplog):
    SAMPLES.tofile("a.sc16")
    read_samples("a.sc16")
    read_samples(write_sigmf(SAMPLES, "cf64_le"))
    assert caplog.text.count("looks like complex64") == 2


@pytest.mark.parametrize("levels", [2, 4, 8])
def test_symbols_in_singles_are_not_taken_for_int16(levels):
    rng = np.random.default_rng(levels)
    for scale in (1, 0.5, 0.5**0.5, 0.1**0.5, 2048):
        symbols = (scale * (2 * rng.integers(levels, size=400) - levels + 1)).astype("f4")
        symbols.tofile("a.dat")
        assert read_samples("a.dat").samples.size == 200


@pytest.mark.parametrize(
    ("content", "variable"),
    [
        ({"s": {"t": np.arange(64.0), "inner": {"x": SAMPLES}, "note": "a"}, "rate": 1e6}, None),
        ({"s": {"I": SAMPLES.real, "Q": SAMPLES.imag}}, "s"),
        ({"c": np.array([SAMPLES[:9], SAMPLES], object)}, "c{2}"),
        ({"tx": 2 * SAMPLES, "rx_re": SAMPLES.real, "rx_im": SAMPLES.imag}, "rx"),
        ({"tx": 2 * SAMPLES, "rx": np.column_stack([2 * SAMPLES, SAMPLES])}, "rx:1"),
        ({"x": SAMPLES, "settings": {"filter": np.arange(5.0)}}, None),
    ],
)
def test_a_signal_is_found_within_a_matlab_file(content, variable):
    scipy.io.savemat("a.mat", content)
    np.testing.assert_array_equal(read_samples("a.mat", variable).samples, SAMPLES)


def test_a_wav_file_gives_its_rate_and_needs_two_channels():
    wavfile.write("a.wav", 48_000, SAMPLES.view("f4").reshape(-1, 2))
    recording = read_samples("a.wav")
    assert (recording.sample_rate_hz, list(recording.samples)) == (48e3, list(SAMPLES))
    wavfile.write("a.wav", 48_000, SAMPLES.real.copy())
    with pytest.raises(InputError, match="real-valued"):
        read_samples("a.wav")


def test_a_file_that_exhausts_memory_is_not_called_damaged(monkeypatch):
    WRITERS["a.mat"](SAMPLES)
    monkeypatch.setattr(scipy.io.matlab, "loadmat", lambda *_, **__: np.empty(2**58))
    with pytest.raises(InputError, match="does not fit in the free memory"):
        read_samples("a.mat")


def test_an_endless_row_is_refused_before_it_is_split():
    with pytest.raises(InputError, match="line 1 has 1,000,000 characters or more"):
        read_samples(write("a.csv", "1," * 600_000))


@pytest.mark.parametrize(("before", "after"), [(5000, 0), (0, 5000), (300_001, 700_000)])
@pytest.mark.parametrize(
    ("dtype", "name"), [("f8", "a.dat"), ("i2", "a.dat"), ("i1", "a.cf32"), ("i2", "a.cf64")]
)
def test_another_type_is_caught_wherever_the_signal_is(before, after, dtype, name):
    numbers = np.pad(100 * draw_complex(1, 64).view("f8"), (8 * before, 8 * after))
    numbers.astype(dtype).tofile(name)
    with pytest.raises(InputError, match="does not hold complex"):
        read_samples(name)
    numbers.astype("f4").tofile("b.dat")
    assert read_samples("b.dat").samples.size == numbers.size // 2


def mat_element(kind, data=b""):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def mat_array(array_class, *parts):
    return mat_element(14, mat_element(6, struct.pack("<II", array_class, 0)) + b"".join(parts))


def nameless_mat_array(array_class, kind, values):
    shape = mat_element(5, struct.pack("<ii", len(values), 1))
    return mat_array(array_class, shape, mat_element(1), mat_element(kind, values.tobytes()))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("variable", [None, "x"])
def test_objects_in_a_matlab_file_are_passed_over(variable):
    """MATLAB saves an object as array class 17, and its data in a last array with no name."""
    WRITERS["a.mat"](SAMPLES)
    whole, handle = Path("a.mat").read_bytes(), nameless_mat_array(13, 6, np.ones(6, "<u4"))
    first, second = (
        mat_array(17, *(mat_element(1, text) for text in (name, b"MCOS", b"string")), handle)
        for name in (b"first", b"second")
    )
    data = nameless_mat_array(9, 2, np.ones(800, "u1"))
    Path("a.mat").write_bytes(whole[:128] + first + whole[128:] + second + data)
    np.testing.assert_array_equal(read_samples("a.mat", variable).samples, SAMPLES)
