import os
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fdsic_common.errors import InputError
from fdsic_drivers.parts import PhaseShifter
from fdsic_hw.files import text as limits
from fdsic_hw.files.part_tables import read_part_table
from fdsic_hw.files.responses import read_response
from fdsic_hw.files.samples import read_samples
from fdsic_hw.files.text import read_text
from fdsic_hw.files.toml import read_toml
from tests.hw.files.forms import encodings, in_one_folder, line_ends, write


def read_part(path):
    return read_part_table(path, PhaseShifter(2), 2e9)


READERS = [
    *((read_response, suffix) for suffix in (".s2p", ".ts", ".csv")),
    *((read_samples, suffix) for suffix in (".npy", ".npz", ".mat", ".csv", ".cf32", ".sigmf")),
    (read_samples, ".sigmf-meta"),
    (read_part, ".csv"),
    (read_toml, ".toml"),
]


class MakesAFolderWhenUnpickled:
    def __reduce__(self):
        return os.mkdir, ("unpickled",)


@in_one_folder
@given(encodings, line_ends)
def test_every_encoding_and_line_end_gives_the_same_text(encoding, line_end):
    text = "! measured at 25 °C by Renée\n1 2 3\n"
    assert read_text(write("a.txt", text, encoding, line_end), limits.SETTINGS_LIMIT) == text


@pytest.mark.parametrize(("read", "suffix"), READERS)
@pytest.mark.parametrize("protocol", [0, pickle.HIGHEST_PROTOCOL])
def test_a_pickle_is_refused_unopened(read, suffix, protocol):
    Path(f"a{suffix}").write_bytes(pickle.dumps(MakesAFolderWhenUnpickled(), protocol))
    with pytest.raises(InputError, match="Python pickle" if protocol else f"a{suffix}"):
        read(f"a{suffix}")
    assert not Path("unpickled").exists()


def test_an_array_of_objects_is_refused_unopened():
    objects = np.array([MakesAFolderWhenUnpickled()] * 50)
    np.save("a.npy", objects)
    np.savez("a.npz", objects)
    for name in ("a.npy", "a.npz"):
        with pytest.raises(InputError, match="pickle"):
            read_samples(name)
    assert not Path("unpickled").exists()


@pytest.mark.parametrize(("read", "suffix"), READERS)
def test_what_is_no_file_is_refused_with_the_cause(read, suffix):
    with pytest.raises(InputError, match="No such file"):
        read(f"missing{suffix}")
    with pytest.raises(InputError, match="is empty"):
        read(write(f"empty{suffix}", ""))
    os.mkfifo(f"pipe{suffix}")
    with pytest.raises(InputError, match="a pipe"):
        read(f"pipe{suffix}")
    with pytest.raises(InputError, match="too long"):
        read("a" * 300 + suffix)


@pytest.mark.parametrize(("read", "suffix"), READERS)
def test_a_file_past_the_size_limit_is_refused_unread(read, suffix):
    os.truncate(write(f"a{suffix}", ""), 4 * 10**9)  # sparse, so it takes no space
    with pytest.raises(InputError, match=r"4,000 MB, and the limit"):
        read(f"a{suffix}")


def test_a_file_past_the_limit_on_lines_is_refused():
    with pytest.raises(InputError, match="2,000,001 lines, and the limit is 2,000,000"):
        read_response(write("a.s1p", "# Hz S RI\n" + "1 0 0\n" * limits.RESPONSE_LIMIT.lines))


def test_a_workbook_is_named_as_one():
    with pytest.raises(InputError, match="save the sheet as CSV"):
        read_response(write("a.xlsx", "PK\x03\x04rest"))


def test_a_windows_path_finds_its_file():
    Path("data").mkdir()
    write("data/a.s1p", "# Hz S RI\n1 0.5 0\n")
    assert read_response("data\\a.s1p").values == [0.5]


PIECES = [
    *'\n\n\n ,;\t.-"#![]{}=\\',
    *("0", "1", "2.5", "1e999", "nan", "3j", "# Hz S RI R 50\n", "[Version] 2.0\n", "[Reference]"),
    *("freq_hz,re,im\n", "I,Q\n", "state,deg\n", "1,2,3\n", "0,0\n", "1 2 3\n", "key = ", "“"),
]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@in_one_folder
@given(st.lists(st.sampled_from(PIECES), min_size=1, max_size=25).map("".join))
def test_nonsense_raises_only_our_error_and_names_the_file(text):
    for read, suffix in [(read_response, ".s1p"), *READERS]:
        try:
            read(write(f"a{suffix}", text))
        except InputError as error:
            assert "a.sigmf-" in str(error) or f"a{suffix}" in str(error)


def test_a_last_line_may_lack_its_end_unless_it_was_cut():
    rows = "I,Q\n" + "0.250000,0.125000\n" * 3
    assert read_samples(write("a.csv", rows + "0.250000,0.375000")).samples[-1] == 0.25 + 0.375j
    assert read_samples(write("a.csv", "1,0.5\n2,0.5\n3,0.5\n4,1")).samples[-1] == 4 + 1j
    with pytest.raises(InputError, match="cut off"):
        read_samples(write("a.csv", rows + "0.250000,0.3"))
