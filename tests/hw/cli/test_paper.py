import csv
from importlib import import_module
from pathlib import Path

import pytest

from fdsic_hw.theory import analog_figures, methods_figure
from fdsic_hw.theory.paper import GROUPS


def rows_of(name):
    return list(csv.DictReader(Path(f"paper/{name}.csv").read_text().splitlines()))


def test_the_analog_figures_have_their_markers_on_their_lines(fdsic, monkeypatch):
    monkeypatch.setattr(analog_figures, "TRIALS", 1000)
    done = fdsic("paper", "--only", "analog", "--json")
    files = [Path(file) for file in done.json["files"]]
    names = {file.stem for file in files}
    assert len(names) == 6
    assert len(files) == len(list(Path("paper").iterdir())) == 3 * 6
    assert "Ideal against practical PA" in done.err
    for name in names - {"pa_curve"}:
        marked = [row for row in rows_of(name) if row["simulated_db"]]
        assert len(marked) >= 20
        assert [float(row["simulated_db"]) for row in marked] == pytest.approx(
            [float(row["cancellation_db"]) for row in marked], abs=0.5
        )


def test_search_beats_iterating_and_that_beats_rounding(fdsic, monkeypatch):
    monkeypatch.setattr(methods_figure, "TAPS", (4,))
    monkeypatch.setattr(methods_figure, "ROOMS", 1)
    assert fdsic("paper", "--only", "Methods").exit_code == 0
    depth_db = {row["method"]: float(row["cancellation_db"]) for row in rows_of("methods")}
    assert depth_db["wiener"] < depth_db["iterative"] < depth_db["search"]
    assert depth_db["wiener"] < depth_db["theorem 1"] < depth_db["search"]


def test_every_group_is_drawn_by_default(fdsic, monkeypatch):
    for group, module in GROUPS.items():
        monkeypatch.setattr(
            import_module(module), "write_paper_figures", lambda folder, _, g=group: [folder / g]
        )
    assert fdsic("paper", "--json").json["files"] == [f"paper/{group}" for group in GROUPS]


def test_an_unknown_group_is_refused_before_any_is_drawn(fdsic):
    done = fdsic("paper", "--only", "analog,digital")
    assert done.exit_code == 2
    assert "link" in done.err
    assert not list(Path().iterdir())
