from benchmarks.common import figure
from benchmarks.page import AREAS, PAGE, updated
from benchmarks.trials import DEPTH, office, run_trial, summary


def page_of(areas):
    page = ""
    for area in areas:
        page = updated(page, area, f"## {area}\n\nOld figures of {area}.", "a laptop")
    return page


def test_only_the_named_section_is_replaced():
    page = page_of(AREAS)
    again = updated(page, "speed", "## speed\n\nNew \\1 figures.", "a laptop")
    assert again == page.replace("Old figures of speed.", "New \\1 figures.")


def test_the_order_of_sections_is_fixed():
    assert page_of(reversed(AREAS)) == page_of(AREAS)


def test_the_page_has_every_section_and_stays_short():
    page = PAGE.read_text("utf-8")
    assert all(f"<!-- {area} -->" in page for area in AREAS)
    assert len(page.split()) < 2000


def test_a_tune_that_fails_is_counted_and_shown():
    trials = {"Dead": [run_trial(office(0, fault="no_signal", fault_at_capture=6))]}
    assert "and 1 failed" in summary("Board", trials, DEPTH)


def test_a_figure_keeps_its_unit_and_a_count_its_half():
    assert figure("depth", -0.04, " dB") == ("depth", "0.0 dB")
    assert figure("captures", 42.5) == ("captures", "42.5")
    assert figure("captures", float("inf")) == ("captures", "never")
