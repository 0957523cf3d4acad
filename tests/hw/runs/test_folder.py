import pytest

from fdsic_hw import InputError, load_run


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
