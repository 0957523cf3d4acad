from pathlib import Path

import numpy as np
import pytest

from fdsic_drivers.parts import ATTENUATORS, PHASE_SHIFTERS
from fdsic_hw.files.part_tables import read_part_table


def test_the_catalogue_is_listed(fdsic):
    listed = fdsic("parts", "--json")
    assert list(listed.json["attenuators"]) == list(ATTENUATORS)
    assert listed.json["phase_shifters"]["pe44820"]["step_deg"] == 360 / 256
    assert all(name in listed.err for name in [*ATTENUATORS, *PHASE_SHIFTERS])


def test_an_import_reports_plots_and_writes_a_table_that_reads_back(fdsic, data):
    done = fdsic("parts", data / "parts/pe43711", "--center-hz", "2.45 GHz", "--json")
    assert "states 3, 5-7, 9-15," in done.err
    assert len(done.json["filled"]) == 117
    assert done.json["errors"]["per_bit"]["worst_deg"] == pytest.approx(8.4, abs=0.1)
    assert Path(done.json["plot"]).read_bytes().startswith(b"\x89PNG")
    first, again = (
        read_part_table(path, ATTENUATORS["pe43711"], 2.45e9)
        for path in (data / "parts/pe43711", done.json["table"])
    )
    np.testing.assert_allclose(again.gains, first.gains, rtol=1e-12)
    assert again.filled == first.filled


def test_thousands_of_states_are_an_image_in_the_pdf_and_not_a_shape_each(fdsic):
    errors_deg = np.random.default_rng(0).normal(0, 0.01, 4096)
    rows = [f"{state},{error - state * 360 / 4096}" for state, error in enumerate(errors_deg)]
    Path("fine.csv").write_text("\n".join(["state,phase_deg", *rows]))
    plot = Path(fdsic("parts", "fine.csv", "--phase-bits", 12, "--json").json["plot"])
    assert b"/Subtype /Image" in plot.with_suffix(".pdf").read_bytes()


def test_a_part_outside_the_catalogue_that_leads(fdsic):
    Path("mine.csv").write_text("state,phase_deg\n0,0\n1,92\n2,180\n")
    done = fdsic("parts", "mine.csv", "--phase-bits", 2, "--out", ".", "--json")
    assert (done.json["leads"], done.json["filled"]) == (True, [3])
    assert done.json["errors"]["nominal"]["worst_deg"] == pytest.approx(2)
    assert "gain is exactly nominal" in done.err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["mine.csv"], "does not name its part"),
        (["mine.csv", "--part", "pe9999"], "not a known part"),
        (["mine.csv", "--step-db", 0.5], "go together"),
        (["mine.csv", "--part", "pe43711", "--phase-bits", 4], "just one of"),
        (["mine.csv", "--part", "PE43711", "--center-hz", 2.45], "Give hertz"),
        (["mine.csv", "--part", "PE43711"], "No such file"),
        (["--part", "pe43711"], "Name the folder"),
    ],
)
def test_bad_input_is_explained_and_nothing_is_written(fdsic, arguments, cause):
    done = fdsic("parts", *arguments)
    assert done.exit_code == 2
    assert cause in done.err
    assert not list(Path().iterdir())


def test_columns_are_named_and_what_was_read_is_said(fdsic):
    Path("mine.csv").write_text("n,a,b\n0,25,0\n1,25,1.6\n2,26,3.1\n")
    done = fdsic("parts", "mine.csv", "--phase-bits", 2, "--columns", "state,-,lag_rad", "--json")
    assert done.json["errors"]["nominal"]["worst_deg"] == pytest.approx(2.4, abs=0.05)
    assert "column 'b' as radians of lag. Not used: 'a'." in done.err
