import errno
import os
from pathlib import Path

import numpy as np
import pytest

from fdsic_common.errors import InputError
from fdsic_hw.files import storage
from fdsic_hw.files.storage import clear_stale, write_derived, write_file
from fdsic_hw.plot.style import new_figure

FILE = Path("a.csv")


def contents(pattern="[!.]*"):
    return {path.name: path.read_text() for path in Path().glob(pattern)}


@pytest.mark.parametrize("write", [write_file, write_derived])
def test_a_users_file_is_kept_and_named(write, caplog):
    FILE.write_text("mine")
    write(FILE, "new")
    assert contents() == {"a.csv": "new", "a.old-1.csv": "mine"}
    assert "kept as a.old-1.csv" in caplog.text


def test_each_measurement_is_kept_once():
    for content in "11212123":
        write_file(FILE, content)
    assert contents() == {"a.csv": "3", "a.old-1.csv": "1", "a.old-2.csv": "2"}


def test_a_derived_file_is_replaced_until_it_is_edited():
    for content in "123":
        write_derived(FILE, content)
    assert contents() == {"a.csv": "3"}
    FILE.write_text("4")
    write_derived(FILE, "5")
    assert contents() == {"a.csv": "5", "a.old-1.csv": "4"}


@pytest.mark.parametrize("index", ["", "[1]", '{"a.csv": 1}'])
def test_a_damaged_index_loses_nothing(index):
    write_derived(FILE, "1")
    Path(storage.INDEX_FILE).write_text(index)
    write_derived(FILE, "2")
    assert contents() == {"a.csv": "2", "a.old-1.csv": "1"}


def test_an_export_clears_only_what_is_left_of_the_last():
    clear_stale(Path(), "report", map(Path, "abc"))
    for name in "abcd":
        write_derived(Path(name), name)
    Path("c").write_text("edited")
    clear_stale(Path(), "report", [Path("a")])
    assert contents() == {"a": "a", "c.old-1": "edited", "d": "d"}


@pytest.mark.parametrize("write", [write_file, write_derived, storage.write_atomically])
def test_a_full_disk_is_named_and_leaves_the_old_file(write, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    FILE.write_text("mine")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match=r"a\.csv: No space left"):
        write(FILE, "new")
    assert contents("*") == {"a.csv": "mine"}


def test_a_pipe_is_not_replaced():
    os.mkfifo(FILE)
    with pytest.raises(InputError, match="a pipe"):
        write_file(FILE, "new")


def test_a_users_own_matplotlib_picture_is_kept_and_ours_are_not():
    new_figure().savefig("a.pdf")
    mine = Path("a.pdf").read_bytes()
    for width_in in (3, 4):
        new_figure(width_in).save("a.pdf")
    assert [path.read_bytes() for path in Path().glob("a.old*")] == [mine]


def test_a_simulated_pa_keeps_the_measured_table_and_points(fdsic):
    sent = 0.2 * np.random.default_rng(0).standard_normal(8000).view(complex)
    np.savez("pa.npz", x=sent, y=sent - 0.05 * sent * abs(sent) ** 2)
    files = ("--input", "pa.npz", "--input-var", "x", "--output", "pa.npz", "--output-var", "y")
    assert fdsic("pa", *files).exit_code == 0
    measured = {kind: Path(f"pa/pa.{kind}").read_bytes() for kind in ("toml", "csv")}
    assert fdsic("pa", "--strict").exit_code == 0
    assert {path.suffix[1:]: path.read_bytes() for path in Path("pa").glob("*old*")} == measured
