from dataclasses import replace

import pytest

from fdsic_common.errors import InputError
from fdsic_hw import load_run
from fdsic_hw.comparing.sweep_result import read_sweep
from tests.conftest import ROOT

FIRST_RELEASE = """\
taps,phase_bits,step_db,theory_db,measured_db,measured_low_db,measured_high_db,in_range,taps_used
2,5,0.1,25.7,25.5,24.5,26.9,True,0 2
2,8,2.0,24.3,21.3,20.1,22.5,False,0 2
"""


@pytest.fixture
def read(tmp_path):
    def sweep_in(text):
        (tmp_path / "sweep.csv").write_text(text)
        return read_sweep(replace(load_run(ROOT / "tests" / "samples" / "run-v1"), folder=tmp_path))

    return sweep_in


def test_a_table_of_the_first_release_opens_also_as_a_spreadsheet_saves_it(read):
    sweep = read(FIRST_RELEASE)
    assert [point.step_db for point in sweep.by_step] == [2.0]
    assert sweep.largest_gap_db == pytest.approx(0.2)
    assert read(FIRST_RELEASE.upper().replace(",", ";").replace(".", ",") + ";;;\n") == sweep


def test_a_table_that_lost_a_column_is_refused(read):
    with pytest.raises(InputError, match="'theory_db' is missing"):
        read(FIRST_RELEASE.replace("theory_db", "theory"))
