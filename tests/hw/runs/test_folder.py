import json
import re

import numpy as np
import pytest

from fdsic_common.arrays import power_ratio_db
from fdsic_hw import InputError, load_bench, load_run, measure, read_response, track
from fdsic_hw.runs.stored_results import result_of
from tests.conftest import ROOT
from tests.hw.jobs.boards import ANALOG, MIXED, SMALL

SAMPLES = ROOT / "tests" / "samples"


def test_the_newest_run_is_the_last_to_start_whatever_its_name(sample, tmp_path):
    sample("baseline", started="2026-03-14T09:00:00+00:00")
    newest = sample("20260314-091500", started="2026-03-14T09:15:00+00:00")

    assert load_run(tmp_path).folder == newest


def test_a_damaged_run_among_others_is_named_and_passed_over(sample, tmp_path, caplog):
    whole = sample("a")
    (sample("b") / "run.json").write_text("{")

    assert load_run(tmp_path).folder == whole
    assert "run.json is damaged" in caplog.text


def test_a_sweep_is_not_taken_for_an_unfinished_tune(sample):
    with pytest.raises(InputError, match="is a sweep"):
        load_run(sample(command="sweep", result={})).finished_spectra()


@pytest.mark.parametrize("name", ["run-v1", "run-v2"])
def test_a_stored_run_opens_whole_and_its_tables_explain_its_residual(name):
    run = load_run(SAMPLES / name)
    spectra, codes = run.spectra, run.result["codes"]
    weights = [table.weight(*code) for table, code in zip(run.tables, codes, strict=True)]
    predicted = spectra.bare - spectra.tap_responses @ weights

    assert power_ratio_db(spectra.bare, predicted - spectra.residual) > 30
    assert run.simulated and run.tracking and run.steps[-1]["codes"] == codes
    assert load_bench(run.bench).layout.checked(codes)


def test_version_2_adds_a_note_warnings_and_the_channel_as_touchstone():
    run, older = load_run(SAMPLES / "run-v2"), load_run(SAMPLES / "run-v1")

    assert (run.note, run.warnings[0].kind) == ("Antennas 30 cm apart", "part_band")
    assert (older.note, older.warnings) == (None, ())
    assert read_response(run.folder / "bare.s2p").values == pytest.approx(run.spectra.bare, 1e-5)


def test_version_3_holds_a_tracks_own_result_and_its_last_residual():
    run = load_run(SAMPLES / "run-v3")
    result, stored = result_of(run), json.loads((run.folder / "run.json").read_text())["result"]

    assert run.result == stored and stored.items() <= result.figures().items()
    assert result.readings == len(run.tracking)
    assert power_ratio_db(result.bare, result.residual) == pytest.approx(
        result.cancellation_db, abs=0.3
    )


def test_a_killed_track_gets_its_result_from_its_log(sample):
    as_killed = {"version": 3, "status": "running"}
    result = result_of(load_run(sample(tracked=True, **as_killed)))

    assert result.worst_db == pytest.approx(
        min(line["cancellation_db"] for line in result.run.tracking), abs=0.05
    )


def test_runs_are_listed_with_their_notes_as_plain_text(fdsic, sample, tmp_path):
    sample("old", started="2026-03-14T09:00:00+00:00")
    sample("new", started="2026-03-15T09:00:00+00:00", note="[bold]lid\x1b[2J on", status="failed")

    lines = fdsic("runs", tmp_path).out.splitlines()

    old, new = (next(line for line in lines if name in line.split()) for name in ("old", "new"))
    assert lines.index(old) < lines.index(new)
    assert "failed" in new and "simulated" in new and "[bold]lid [2J on" in new


def test_the_manual_names_every_key_and_file_of_a_run(fdsic_rig):
    folder = track(fdsic_rig(board=MIXED, waveform=SMALL), captures=1).run_dir
    written = json.loads((folder / "run.json").read_text())
    with np.load(folder / "responses.npz") as arrays:
        names = {re.sub(r"^tap\d", "tap0", name) for name in arrays}
    names |= {*written, *written["result"], *written["steps"][0], *load_run(folder).tracking[0]}
    names |= {file.name for file in folder.glob("[!.]*")}
    manual = (ROOT / "docs" / "runs.md").read_text("utf-8")
    assert [name for name in names if f"`{name}`" not in manual and name[0] != "."] == []


def test_a_run_that_is_read_back_has_the_kinds_of_table_that_were_learnt():
    short_shifters = ANALOG | {"phase_shifter": {"dac_bits": 12, "span_deg": 200}}
    result = measure(load_bench(board=short_shifters, waveform=SMALL), [(0, 0)] * 4, out="runs")

    assert not any(table.reaches_every_phase for table in result.run.tables)
    assert not any(table.reaches_every_phase for table in load_run("runs").tables)
