import tomllib
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st

from fdsic_common.errors import InputError
from fdsic_hw.bench.loading import TEMPLATES, load_bench
from fdsic_hw.bench.tables import tap_tables
from fdsic_hw.files.text import typed_path
from fdsic_hw.files.toml import read_toml
from tests.hw.files.forms import encodings, in_one_folder, line_ends, write

texts = st.text("abnt \"'#=,[]{}\\°“”1\n\t\b\f\xa0", max_size=8)
values = st.recursive(
    st.one_of(texts, st.integers(), st.floats(allow_nan=False), st.booleans(), st.dates()),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(texts, inner, max_size=3),
    max_leaves=8,
)


@in_one_folder
@given(st.dictionaries(texts, values, min_size=1, max_size=4), line_ends)
def test_valid_toml_is_never_changed(content, line_end):
    assert read_toml(write("a.toml", tomli_w.dumps(content), "utf-8", line_end)) == content


@pytest.mark.parametrize(
    "text",
    [
        r'end = "\r\n"',
        r'reset = "*RST\n"',
        r'init = "*RST\nFREQ 1"',
        r'cells = "x\ty"',
        r'path = "C:\\temp\\new"',
        r"path = 'C:\temp'",
        r'name = "Ren\u00e9e"',
        'note = """a = b\n“c” # d\\nmore"""\n[[a."b=c"]]\nlist = [ # [\n 1,\n {x = [2]},\n]',
    ],
)
def test_escapes_and_long_strings_keep_their_meaning(text):
    assert read_toml(write("a.toml", text)) == tomllib.loads(text)
    beside_a_slip = read_toml(write("a.toml", f"slip = 2 GHz\n{text}"))
    assert beside_a_slip == {"slip": "2 GHz", **tomllib.loads(text)}


@pytest.mark.parametrize(
    "typed", [r"tables\tap1.csv", r"C:\temp\new.s2p", r"\\nas\runs\b.csv", r"\temp\a.csv", r".\f"]
)
def test_a_windows_path_is_recovered_as_typed(typed):
    assert typed_path(read_toml(write("a.toml", f'path = "{typed}"'))["path"]) == typed


def test_a_bench_opens_a_table_whose_windows_path_is_valid_toml():
    Path("runs").mkdir()
    write("runs/tap1.csv", "state,s21_db\n0,0\n1,-0.3\n")
    text = (TEMPLATES / "sim.toml").read_text("utf-8")
    text = text.replace("[board]", '[board]\nattenuator_table = "runs\\tap1.csv"')
    gains = tap_tables(load_bench(write("bench.toml", text)))[0].gains[0]
    assert abs(gains[1]) == pytest.approx(10 ** (-0.3 / 20))


def test_a_measurement_or_a_calibration_given_as_the_bench_is_named():
    with pytest.raises(InputError, match="bench file comes first"):
        read_toml(write("a.s2p", "! f = 2 GHz\n# Hz S RI R 50\n2400000000 0.1 0 0 0 0 0 0 0\n"))
    np.savez("board.npz", header="{}")
    with pytest.raises(InputError, match="--calibration"):
        read_toml("board.npz")


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("2.52 GHz  # the carrier", "2.52 GHz"),
        ("2,52 GHz", "2,52 GHz"),
        ("PE43711", "PE43711"),
        ("ip:192.0.2.1", "ip:192.0.2.1"),
        ("“pluto”", "pluto"),
        ('„pluto"', "pluto"),
        ("\u2018pluto\u2019", "pluto"),
        ("\xa0−20", -20),
        (".2", 0.2),
        ("True", True),
        ("0123", "0123"),
        ("[5 ns, 16.667 ns,\n 40]", ["5 ns", "16.667 ns", 40]),
        ("{ step_db = 0.5 dB, bits = 6 }", {"step_db": "0.5 dB", "bits": 6}),
        (r'"C:\Users\lab\new.s2p"', r"C:\Users\lab\new.s2p"),
        (r'"parts\"', "parts\\"),
        (r'"\\server\share"', r"\\server\share"),
        (r"C:\My Data\a.s2p", r"C:\My Data\a.s2p"),
    ],
)
def test_what_people_type_has_its_one_meaning(typed, meant):
    assert read_toml(write("a.toml", f"[t]\nkey = {typed}\nnext = 1\n")) == {
        "t": {"key": meant, "next": 1}
    }


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        ("b: 2", "key = value"),
        ("a = 2", "set twice"),
        ('b = "open', "Close the quotes"),
        ("b =", "Give a number"),
        ("b = 1 c = 2", "one key on a line"),
        ("b = [1, 2", "Close its quotes and brackets"),
        ("[radio", r"as \[name\]"),
        ("b = { c = 1", "on one line"),
    ],
)
def test_what_cannot_be_mended_names_the_line_and_the_cure(line, cure):
    with pytest.raises(InputError, match=f"a.toml, line 2: .*{cure}"):
        read_toml(write("a.toml", f"a = 1\n{line}\n\n[next]\nd = 1\n"))


def test_decimal_commas_in_a_list_are_pointed_out(caplog):
    read_toml(write("a.toml", "delays_ns = [5,17,28]\ngains = [-34, -35]"))
    assert not caplog.text
    read_toml(write("a.toml", "delays_ns = [5, 16,667, 40]"))
    assert "write decimals with a point" in caplog.text


def test_endless_nesting_is_refused():
    with pytest.raises(InputError, match="brackets"):
        read_toml(write("a.toml", "a = " + "[" * 5000))


@in_one_folder
@given(encodings, line_ends)
def test_a_bench_from_notepad_is_the_clean_bench(encoding, line_end):
    clean = (TEMPLATES / "sim.toml").read_text("utf-8")
    typed = "# at 25 °C\n" + clean.replace("= 2.52e9", "= 2.52 GHz").replace('"sim"', "sim")
    bench = load_bench(write("bench.toml", typed, encoding, line_end))
    assert bench.model_dump() == load_bench().model_dump()
