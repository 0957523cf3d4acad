import sys
from pathlib import Path

import numpy as np
import pytest
import tomli_w

from fdsic_common.errors import InputError
from fdsic_hw.network import load_plan
from fdsic_hw.network.tracing import draw_users
from tests.hw.network.floors import plan_tables

L_SHAPE = {"outline_m": [[0, 0], [30, 0], [30, 4], [10, 4], [10, 10], [0, 10], [0, 0]]}
WALL = {"from_m": [15, 0], "to_m": [15, 10]}


def saved(tables, name="plan.toml"):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(tomli_w.dumps(tables))
    return name


def stations(*positions_m):
    return [{"name": "Lab", "position_m": position_m} for position_m in positions_m]


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"walls": [WALL, WALL | {"material": "concret"}]}, ["walls[1].material", "mean concrete"]),
        ({"walls": [WALL | {"material": "cheese"}]}, ["walls[0].material", "'cheese'", "brick"]),
        ({"walls": [WALL, WALL | {"to_m": [15, 0]}]}, ["walls[1]", "no length"]),
        ({"walls": [WALL | {"thickness_m": 100}]}, ["walls[0].thickness_m"]),
        ({"stations": stations([31, 5, 2])}, ["stations[0] ('Lab')", "outside the building"]),
        ({"stations": stations([3, 5, 3.5])}, ["stations[0] ('Lab')", "outside the building"]),
        ({"stations": stations([20, 8, 2]), "building": L_SHAPE}, ["outside the building"]),
        ({"stations": stations([15.01, 5, 2])}, ["stations[0]", "touches a wall"]),
        ({"stations": stations([3, 5, 3])}, ["stations[0]", "ceiling"]),
        ({"stations": stations([3, 5, 2], [9, 5, 2])}, ["stations[1]", "repeats"]),
        ({"stations": stations([3, 5])}, ["stations[0].position_m[2] is missing"]),
        ({"stations": []}, ["stations"]),
        ({"building": {"outline_m": [[0, 0], [30, 0]]}}, ["building.outline_m", "no area"]),
        ({"center_hz": "915 MHz"}, ["building.outer_walls", "from 1 to 100 GHz"]),
        ({"center_hz": 2.52}, ["center_hz", "2.52e9"]),
        ({"users": {"height_m": 3}}, ["users.height_m"]),
        ({"users": {"count": 3}}, ["users.count", "too few"]),
        ({"users": {"area_m": [[40, 0], [50, 10]]}}, ["users.area_m"]),
        ({"antenna": {"isolation": 40}}, ["antenna.isolation", "mean isolation_db"]),
        ({"antenna": {"pattern": "yagi"}}, ["antenna.pattern", "yagi", "dipole"]),
        ({"version": 2}, ["version"]),
    ],
)
def test_a_bad_plan_gets_one_line_that_names_the_entry(fdsic, changes, named):
    finished = fdsic("trace", saved(plan_tables(**changes)))

    assert finished.exit_code == 2
    assert len(finished.err.splitlines()) == 1
    assert [words for words in named if words not in finished.err] == []
    assert not Path("plan.npz").exists()


def test_names_may_be_typed_in_any_case():
    walls = [WALL | {"material": " Ceiling board"}]
    plan = load_plan(plan_tables(walls=walls, antenna={"pattern": "ISO", "polarisation": "VH"}))

    assert (plan.walls[0].material, plan.antenna.pattern) == ("ceiling_board", "iso")


def test_a_pattern_file_is_found_beside_its_plan():
    plan = load_plan(saved(plan_tables(antenna={"pattern": "Horn.csv"}), "site/plan.toml"))

    assert Path(plan.antenna.pattern) == Path("site/Horn.csv")


def test_users_fill_the_building_evenly_and_keep_off_its_walls():
    plan = load_plan(plan_tables(building=L_SHAPE, users={"count": 900}))

    x, y, _ = np.transpose([user.position_m for user in draw_users(plan)])

    assert ((x < 9.95) | (y < 3.95 + 0.05 * (x < 10))).all()
    assert np.abs(x - 15).min() >= 0.05
    assert np.mean(x < 10) == pytest.approx(100 / 180, abs=0.05)


def test_tracing_without_the_extra_gives_one_line(fdsic, monkeypatch):
    monkeypatch.setitem(sys.modules, "sionna.rt", None)

    finished = fdsic("trace")

    assert finished.exit_code == 2
    assert len(finished.err.splitlines()) == 1
    assert "fdsic-hw[raytrace]" in finished.err


def test_a_trace_never_replaces_its_plan(fdsic):
    finished = fdsic("trace", saved(plan_tables()), "--out", "./plan.toml")

    assert (finished.exit_code, "already an input" in finished.err) == (2, True)
    assert load_plan("plan.toml") == load_plan(plan_tables())


def test_tables_are_checked_like_a_file():
    with pytest.raises(InputError, match="the plan: building is missing"):
        load_plan({"stations": stations([1, 1, 1])})
