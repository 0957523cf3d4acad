"""The example tuners run from beside a bench file, and end with no limit on captures."""

import ast
import shutil
import sys
from pathlib import Path

import pytest

from examples.tuners import rivals
from fdsic_hw import InputError, load_bench, tune
from tests.hw.jobs.boards import BARE, CONTROLS, MODULATORS, SMALL, STEPPED

TUNERS = Path(rivals.__file__).parent
QUICK = SMALL | {"averages": 2}


@pytest.mark.parametrize(
    ("name", "board"),
    [
        *((name, MODULATORS) for name in rivals.SETTINGS),
        ("iterative", STEPPED),
        ("annealing", CONTROLS),
        ("coordinate_descent", MODULATORS),
    ],
)
def test_a_rival_cancels_and_ends_by_itself(name, board, monkeypatch):
    monkeypatch.setattr(rivals, "PATIENCE", 12)
    result = tune(load_bench(waveform=QUICK, board=board), method=getattr(rivals, name), out=None)
    assert result.cancellation_db > 6
    assert not result.cut_short


def test_a_rival_says_which_boards_it_cannot_tune():
    with pytest.raises(InputError, match="taps that turn the phase"):
        tune(load_bench(waveform=QUICK, board=BARE), method=rivals.lms, out=None)


def test_the_manual_shows_the_example_as_it_is():
    function = (TUNERS / "compass.py").read_text().partition("\n\n\n")[2]
    assert f"```python\n{function}```" in (TUNERS.parents[1] / "docs/experiments.md").read_text()


@pytest.mark.parametrize("method", ["compass:search", "rivals:gradient_descent"])
def test_one_file_is_all_that_a_tuner_needs(method, fdsic, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    file = Path(shutil.copy(TUNERS / f"{method.partition(':')[0]}.py", "."))
    imports = (node for node in ast.walk(ast.parse(file.read_text())) if hasattr(node, "names"))
    assert not any("fdsic" in ast.unparse(node) for node in imports)
    done = fdsic("tune", "--method", method, "--max-captures", 60, "--json")
    del sys.modules[file.stem]
    assert (done.exit_code, done.json["method"]) == (0, method)
    assert done.json["cancellation_db"] > 3
