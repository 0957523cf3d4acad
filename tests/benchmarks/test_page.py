from benchmarks.common import at_least, at_most
from benchmarks.page import AREAS, updated

SECTIONS = {area: f"## {area}\n\nOld figures of {area}." for area in AREAS}


def test_only_the_named_section_is_replaced():
    page = updated("", SECTIONS, "a laptop")
    again = updated(page, {"speed": "## speed\n\nNew \\1 figures."}, "a laptop")
    assert again == page.replace("Old figures of speed.", "New \\1 figures.")


def test_the_order_of_sections_is_fixed():
    page = ""
    for area in reversed(AREAS):
        page = updated(page, {area: SECTIONS[area]}, "a laptop")
    assert page == updated("", SECTIONS, "a laptop")


def test_each_figure_keeps_the_hardware_that_measured_it():
    mixed = updated(updated("", SECTIONS, "a laptop"), {"speed": "New figures."}, "a server")
    assert "Measured on a laptop." in mixed
    assert "New figures.\n\nThis section was measured on a server." in mixed
    assert updated(mixed, SECTIONS, "a server") == updated("", SECTIONS, "a server")


def test_verdicts_follow_the_unrounded_numbers():
    assert at_least("depth", 54, 54.0, " dB")[1:] == ("54 dB or more", "54.0 dB", "met")
    assert at_least("depth", 54, 53.99, " dB")[3] == "**missed**"
    assert at_most("captures", 6, float("inf"))[2:] == ("never", "**missed**")
