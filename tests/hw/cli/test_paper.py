import csv
from pathlib import Path

import pytest

from fdsic_hw import paper
from fdsic_hw.paper import GROUPS


def rows_of(name):
    return list(csv.DictReader(Path(f"paper/{name}.csv").read_text().splitlines()))


def test_the_analog_figures_have_their_markers_on_their_lines(fdsic, monkeypatch):
    monkeypatch.setattr(paper, "TRIALS", 1000)
    done = fdsic("paper", "--only", "analog", "--json")
    files = [Path(file) for file in done.json["files"]]
    names = {file.stem for file in files}
    assert len(names) == 6
    assert len(files) == len(list(Path("paper").glob("[!.]*"))) == 3 * 6
    for name in names - {"pa_curve"}:
        marked = [row for row in rows_of(name) if row["simulated_db"]]
        assert len(marked) >= 20
        assert [float(row["simulated_db"]) for row in marked] == pytest.approx(
            [float(row["cancellation_db"]) for row in marked], abs=0.5
        )


def test_search_beats_iterating_and_that_beats_rounding(fdsic, monkeypatch):
    monkeypatch.setattr(paper, "TAPS", (5,))  # of which one is out of range in this room
    monkeypatch.setattr(paper, "ROOMS", 1)
    done = fdsic("paper", "--only", "Methods")
    assert done.exit_code == 0 and "warning" not in done.err
    depth_db = {row["method"]: float(row["cancellation_db"]) for row in rows_of("methods")}
    assert depth_db["wiener"] < depth_db["iterative"] < depth_db["search"]
    assert depth_db["wiener"] < depth_db["theorem 1"] < depth_db["search"]


def test_the_link_figure_quotes_only_the_figures_that_the_paper_gives(monkeypatch):
    monkeypatch.setattr(paper, "LINK_ROOMS", 2)
    said = []
    files = paper.draw_paper("paper", ["link"], said.append)
    assert said == ["Link level: 1 of 2", "Link level: 2 of 2", "Drawing: 1 of 1"]
    assert [Path(file).read_bytes()[:4] for file in files] == [b"\x89PNG", b"%PDF", b"scen"]
    assert [row["paper_dbm"] for row in rows_of("link_level")] == ["-82.0", "", "-73.0", "", ""]


def test_the_help_names_every_group(fdsic):
    named = " ".join(fdsic("paper", "--help").out.split())
    assert f"just these: {', '.join(GROUPS)}." in named


def test_an_unknown_group_is_refused_before_any_is_drawn(fdsic):
    done = fdsic("paper", "--only", "analog,digital")
    assert done.exit_code == 2
    assert "link" in done.err
    assert not list(Path().iterdir())
