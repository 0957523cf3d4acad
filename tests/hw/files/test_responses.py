import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fdsic_common.errors import InputError
from fdsic_hw.files.responses import Response, as_response, read_response
from fdsic_hw.files.touchstone import save_s21
from tests.hw.files.forms import (
    damaged,
    draw_complex,
    encodings,
    in_one_folder,
    joined,
    line_ends,
    pair,
    seeds,
    write,
)

FREQ_HZ = 2.4e9 + 1.25e6 * np.arange(7)
VALUES = draw_complex(0, 7)
units = st.sampled_from([("Hz", 1), ("kHz", 1e3), ("MHz", 1e6), ("GHz", 1e9)])
forms = st.sampled_from(["ri", "ma", "db"])
cases = st.sampled_from([str, str.upper, str.lower])
orders = st.permutations([*range(7), 2, 2])
dialects = st.sampled_from(
    [
        (" ", "."),
        ("\t", "."),
        (",", "."),
        (", ", "."),
        (";", "."),
        (";", ","),
        ("\t", ","),
        (" ", ","),
    ]
)


def assert_reads(response, values, freq_hz=FREQ_HZ):
    np.testing.assert_allclose(response.freq_hz, freq_hz, rtol=1e-11)
    np.testing.assert_allclose(response.values, values, rtol=1e-9)


@in_one_folder
@given(
    seeds, st.integers(1, 4), units, forms, cases, orders, dialects, encodings, line_ends, st.data()
)
def test_touchstone_round_trip(seed, ports, unit, form, case, order, dialect, encoding, end, data):
    s = draw_complex(seed, 7, ports, ports)
    options = data.draw(st.permutations([unit[0], "S", form, "R 50"]))
    lines = ["Antenna at 25 °C", "! comment", "", case(f"# {' '.join(options)}")]
    for point in order:
        rows = [s[point].T.ravel()] if ports == 2 else s[point]
        for index, row in enumerate(rows):
            numbers = [part for value in row for part in pair(value, form)]
            first = [] if index else [FREQ_HZ[point] / unit[1]]
            lines += [joined(first + numbers, *dialect) + " ! checked", ""]
    i, j = data.draw(st.tuples(st.integers(1, ports), st.integers(1, ports)))
    path = write(case(f"a.s{ports}p"), "\n".join(lines), encoding, end)
    assert_reads(read_response(path, f"s{i}{j}"), s[:, i - 1, j - 1])


@in_one_folder
@given(seeds, units, forms, cases, orders, dialects, encodings, line_ends)
def test_csv_round_trip(seed, unit, form, case, order, dialect, encoding, end):
    s = draw_complex(seed, 7, 2)
    parts = {"ri": ("re", "im"), "ma": ("lin", "deg"), "db": ("dB", "°")}[form]
    names = ["Note", f"Freq({unit[0]})", *(f"S{ij}({part})" for ij in (11, 21) for part in parts)]
    lines = ["Sweep 2 of 3, Lab B", "", case(dialect[0].join(names))]
    for point in order:
        numbers = [FREQ_HZ[point] / unit[1], *pair(s[point, 0], form), *pair(s[point, 1], form)]
        lines += [f"ok{dialect[0]}{joined(numbers, *dialect)} # checked", ""]
    path = write("a.csv", "\n".join([*lines, "END"]), encoding, end)
    assert_reads(read_response(path), s[:, 1])
    assert_reads(read_response(path, "S11"), s[:, 0])


@pytest.mark.parametrize(
    ("name", "head", "delimiter", "copies"),
    [
        ("a.s1p", "# Hz S RI\n", " ", 1),
        ("a.s2p", "# Hz S RI\n", " ", 4),
        ("a.csv", "f_hz,re,im\n", ",", 1),
    ],
)
@in_one_folder
@given(data=st.data())
def test_damaged_text_gives_the_right_numbers_or_our_error(name, head, delimiter, copies, data):
    points = zip(FREQ_HZ, VALUES, strict=True)
    rows = [joined([f, *pair(value, "ri") * copies], delimiter) for f, value in points]
    try:
        response = read_response(write(name, data.draw(damaged(head, rows))))
    except InputError as error:
        assert name in str(error)
    else:
        assert_reads(response, VALUES)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", "Frequency,Real,Imaginary\n2400000000,0,0.1\n"),
        ("a.csv", "# freq_hz ReS21 ImS21\n2.4e9 0 0.1\n"),
        ("a.csv", "Freq (MHz) S21 (dB) Phase (deg)\n2400 -20 90\n"),
        ("a.csv", "Frequency;Magnitude;Phase\nGHz;dB;rad\n2,4;-20;1,57079632679\n"),
        ("a.csv", 'sep=,\n"FreqKHz","MagdB","Phase"\n"2,400,000","−20.0","90"\n'),
        ("a.csv", "run,humidity,freq_hz,re,im\nrun #2,45%,2.4e9,0,0.1 % checked, 2\n"),
        ("a.s1p", "# An S band sweep, in dB\n# GHz S RI\n2.4 0 0.1\n"),
        ("a.csv", ",freq_hz,s21\n0,2.4e9,(0+0.1j)\n"),
        ("a.csv", "f_ghz,S21_Mem(dB),S21_Mem(deg),S21(dB),S21(deg),Temp (deg)\n"
         "2.4,0,0,-20,90,25\n"),
        ("a.csv", "! DATA Freq,S21,S21\n! FREQ UNIT MHz\n! DATA UNIT dB,deg\n"
         "BEGIN\n2400,-20,90\nEND\n"),
        ("a.csv", "!PARAMETER:,S11,S21\nPNT,FREQ1.GHZ,REAL1,FREQ2.GHZ,REAL2,IMAG2\n"
         "1,1,1,2.4,0,0.1\n"),
        ("a.txt", "[Version] 2.0\n# GHz S RI\n[Number of Ports] 1\n"
         "[Network Data]\n2.4 0 0.1\n[End]\n"),
        ("a.s1p.txt", "# GHz S RI R 50\n2.4 0 0.1\n"),
        ("a.s1p", '"! from, a sheet",,\n#,GHz,S,RI,R,50\nfreq,re,im\n2.4,0,0.1,,,\n'),
        ("a.ts", "[Version] 2.0\n#\n[Number of Ports] 1\n[Network Data]\n2.4\n0.1 90\n"),
        ("a.s2p", "#\n2.4 0 0 0.1 90\n 0 0 0 0\n"),
        ("a.ts", "[Version] 2.0\n# GHz S RI\n[Number of Ports] 2\n[Two-Port Data Order] 21_12\n"
         "[Matrix Format] Lower\n[Network Data]\n2.4 1 1 0 0.1 1 1\n"),
    ],
)  # fmt: skip
def test_forms_that_instruments_and_people_write(name, text):
    assert_reads(read_response(write(name, text)), [0.1j], [2.4e9])


def test_admittance_and_impedance_become_s_parameters():
    for text in ("# Hz Z RI R 75\n1 3 0\n", "# Hz Y RI R 75\n1 0.333333333333 0\n"):
        assert_reads(read_response(write("a.s1p", text)), [0.5], [1])
    text = "[Version] 2.0\n# Hz Z RI R 75\n[Number of Ports] 1\n[Reference]\n20\n1 60 0\n"
    assert_reads(read_response(write("a.ts", text)), [0.5], [1])


TWO_PORT = "[Version] 2.0\n# Hz S RI\n[Number of Ports] 2\n"
ROW = "1 0 0 1 0 0 0 0 0\n"


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.s1p", "1 0 0\n", "line 1: no option line"),
        ("a.s1p", "# THz S RI\n1 0 0\n", "'thz' is not an option"),
        ("a.s1p", "# Hz S RI\n", "no rows of numbers"),
        ("a.s1p", "# Hz S RI\n1 0 0\n# Hz S DB\n2 0 0\n", "line 3: this option line contradicts"),
        ("a.s1p", f"# Hz S RI\n{ROW}", "a 1-port has 3 numbers, but this has 9"),
        ("a.s2p", "# Hz S RI\n1 0 0\n2 0 0\n3 0 0\n", "a 2-port has 9 numbers, but this has 3"),
        ("a.s1p", "# Hz S RI\n2,400,000 0.1 0.2\n", "line 2: '2,400,000' is not a number"),
        ("a.s1p", "# Hz S RI\nnan 0 0\n", "a frequency is NaN"),
        ("a.s1p", "# Hz S RI\n1 0.1 0\n1 0.2 0\n", "different values at 1 Hz"),
        ("a.s65p", "# Hz S RI\n1 0 0\n", "65 ports"),
        ("a.ts", TWO_PORT + ROW, "Two-Port Data Order"),
        ("a.ts", f"{TWO_PORT}[Two-Port Data Order] 12_21\n[Number of Frequencies] 2\n{ROW}",
         "says 2"),
        ("a.csv", "1e9,0.1,0.2\n", "no header"),
        ("a.csv", "Frequency,Formatted Data,Formatted Data\n1e9,0.1,0.2\n", "--columns"),
        ("a.csv", "freq,re,im\n2400,0.1,0.2\n", "'freq' has no unit"),
        ("a.csv", "f_hz,db,phase\n1e9,-20,1.2\n", "degrees or radians"),
        ("a.csv", "f_hz,mag,deg\n1e9,20,1.2\n", "linear or in dB"),
        ("a.csv", "f_hz,re,im\n1e9,0,1,0,2\n", "5 values for 3 columns"),
        ("a.csv", "f_mhz;re;im\n2,400;1;0\n", "decimals or thousands"),
        ("a.csv", "f_hz,re,im\n1e9,0,1\n2e9,,1\n", "line 3: column 're' has no value"),
        ("a.csv", "f_hz,re:Z11,im:Z11\n1e9,50,1\n", "hold an impedance"),
        ("a.csv", "f_hz,a_re,a_im,b_re,b_im\n1e9,0,1,1,0\n", "as a and as b"),
        ("a.csv", "f_hz,s11_re,s11_im,s22_re,s22_im\n1e9,0,1,1,0\n", "no S21; it holds S11, S22"),
        ("a.csv", "f_hz,db\n1e9,0\nf_hz,deg\n2e9,0\n", "different frequencies"),
    ],
)  # fmt: skip
def test_what_is_ambiguous_or_broken_is_refused_with_the_cause(name, text, cause):
    with pytest.raises(InputError, match=cause):
        read_response(write(name, text))


def test_a_parameter_that_is_absent_or_misspelt_is_refused():
    path = write("a.s1p", "# Hz S RI\n1 0 0\n")
    with pytest.raises(InputError, match="has no S21; it holds S11"):
        read_response(path, "S21")
    with pytest.raises(InputError, match="not an S-parameter"):
        read_response(path, "gain")


def test_segments_that_share_a_frequency_are_averaged_with_a_warning(caplog):
    text = "f_hz,re,im\n1,0.1,0\n2,0.201,0\nf_hz,re,im\n2,0.199,0\n3,0.3,0\n"
    assert_reads(read_response(write("a.csv", text)), [0.1, 0.2, 0.3], [1, 2, 3])
    assert "averaged" in caplog.text


def test_a_band_has_the_files_own_points_and_both_edges():
    rows = "".join(f"{2.01 + 0.001 * point:.3f} {point} 1\n" for point in range(9))
    band = read_response(write("a.s1p", f"# GHz S RI\n{rows}")).in_band(2.014e9, 8e6, 9)
    np.testing.assert_allclose(band.freq_hz, 1e6 * np.arange(-4, 5), atol=1e-3)
    np.testing.assert_array_equal(band.values.real, np.arange(9))


@pytest.mark.parametrize(
    ("values", "center_hz", "least_points", "cause"),
    [
        (VALUES, 915e6, 1, "covers 2.4 GHz to 2.4075 GHz, and 913 MHz to 917 MHz is outside"),
        (VALUES, 2.401e9, 1, "partly outside"),
        (VALUES, 2.404e9, 4, "has 3 points .* at least 4"),
        (np.where(np.arange(7) == 3, np.nan, VALUES), 2.404e9, 1, "NaN.* at 2.40375 GHz"),
        (np.zeros(7), 2.404e9, 1, "filler"),
        (np.full(7, 1e-10), 2.404e9, 1, "filler"),
    ],
)
def test_a_band_that_was_not_measured_is_refused(values, center_hz, least_points, cause):
    with pytest.raises(InputError, match=cause):
        Response(FREQ_HZ, values).in_band(center_hz, 4e6, least_points)


def test_a_nan_outside_the_band_does_no_harm():
    response = read_response(write("a.s1p", "# Hz S RI\n1 nan nan\n2 0.1 0\n3 0.1 0\n"))
    assert list(response.in_band(2.5, 1, 2).values) == [0.1, 0.1]


def test_interpolation_follows_a_delay_round_the_circle():
    def delayed(freq_hz):
        return np.exp(-2j * np.pi * freq_hz * 300e-9)

    between_hz = np.linspace(FREQ_HZ[0], FREQ_HZ[-1], 20)
    np.testing.assert_allclose(
        Response(FREQ_HZ, delayed(FREQ_HZ)).at(between_hz), delayed(between_hz)
    )


def test_zeros_in_a_file_of_decibels_are_pointed_out(caplog):
    read_response(write("a.s1p", "# Hz S DB\n1 0 0\n2 0 0\n")).in_band(1.5, 1)
    assert "may be filler" in caplog.text


@pytest.mark.parametrize("ports", [1, 2, 3, 5])
def test_what_scikit_rf_writes_reads_back(ports):
    import skrf

    s = draw_complex(1, 7, ports, ports)
    network = skrf.Network(frequency=skrf.Frequency.from_f(FREQ_HZ, unit="Hz"), s=s)
    network.write_touchstone("a", form="db")
    assert_reads(read_response(f"a.s{ports}p", f"S{ports}1"), s[:, -1, 0])


def test_an_impedance_may_touch_its_r():
    assert read_response(write("a.s1p", "# MHz S RI R50\n1 0.5 0.25\n")).values == [0.5 + 0.25j]


def test_thousandths_are_not_read_as_units():
    with pytest.raises(InputError, match="mU"):
        read_response(write("a.csv", "freq_hz,S21 re (mU),S21 im (mU)\n1,9,5\n2,8,6\n"))


def test_a_file_arrays_and_a_network_give_one_response():
    import skrf

    path = save_s21(Path("bare.s2p"), FREQ_HZ[::-1], VALUES[::-1], ["two\nlines"])
    network = skrf.Network()
    network.read_touchstone(str(path))
    for source in (path, network, (list(FREQ_HZ), VALUES), Response(FREQ_HZ, VALUES)):
        assert_reads(as_response(source), VALUES)
    for wrong in ((FREQ_HZ, abs(VALUES)), (VALUES, FREQ_HZ), (FREQ_HZ[1:], VALUES), VALUES, None):
        with pytest.raises(InputError, match="two vectors of one length"):
            as_response(wrong)


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("", "-,freq_mhz,loss_db,s21_deg"),
        ("n,x,y,z\n", "f_mhz=2, loss_db=3, deg=4"),
        ('n,"X (a,b)","Level, A",Theta\n',
         "freq_mhz=x(a,b),s21_loss_db=3,s21_deg=theta"),
    ],
)  # fmt: skip
def test_the_user_names_the_columns(header, columns, caplog):
    caplog.set_level("INFO")
    path = write("a.csv", f"{header}7,2400,20,90\n8,2401,40,0\n")
    assert_reads(read_response(path, columns=columns), [0.1j, 0.01], [2400e6, 2401e6])
    (line,) = caplog.messages
    assert re.fullmatch(
        "Read a.csv: 2 rows, .*as MHz, .*as dB of loss, .* Not used: (1|'n').", line
    )


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ("f_hz,re,im,x", "no column '4' for 'x'. Give a number from 1 to 3, or one of 'f', 'a'"),
        ("f_hz=f,re=a,im=3", "more than one column 'a'"),
        ("f_hz,re=1", "names column 1 twice"),
        ("f_hz,foo,bar", "none is clearly the response"),
        ("", "none is clearly the frequency"),
    ],
)
def test_names_that_do_not_fit_the_table_are_refused(columns, cause):
    with pytest.raises(InputError, match=cause):
        read_response(write("a.csv", "f,a,a\n1e9,0,1\n2e9,1,0\n"), columns=columns)


@pytest.mark.parametrize(
    ("header", "row", "doubt"),
    [
        ("f_hz,level_db,level_deg", "{},40,90", "read as a gain"),
        ("f_hz,re,im", "{},50,3", "impedance"),
        ("f_hz,db,phase", "{0},-40,-10{0}", "unwrapped radians"),
        ("f_hz,db,deg", "{},-40,0", "exactly 0"),
    ],
)
def test_numbers_that_belie_their_names_are_warned_of(header, row, doubt, caplog):
    read_response(write("a.csv", "\n".join([header, *map(row.format, range(1, 6)), ""])))
    assert doubt in caplog.text


def test_the_measured_trace_is_taken_before_a_plain_one():
    text = "f_hz,S21 re,S21 im,Measured S21 re,Measured S21 im\n1,0.5,0,0,0.1\n"
    assert_reads(read_response(write("a.csv", text)), [0.1j], [1])


def test_each_cell_may_carry_its_own_unit():
    text = "freq,S21,S21\n900 MHz,-20 dB,90°\n1.1 GHz,-40 dB,0°\n"
    assert_reads(read_response(write("a.csv", text)), [0.1j, 0.01], [9e8, 1.1e9])
    with pytest.raises(InputError, match=r"line 4: column 'freq' holds '1\.2'"):
        read_response(write("a.csv", f"{text}1.2,-40 dB,0°\n"))
