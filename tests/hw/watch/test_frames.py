import json

import numpy as np
import pytest

from fdsic_common.warnings import Notice
from fdsic_hw.jobs.watch.panel import Status
from fdsic_hw.watch.frames import Frames
from fdsic_hw.watch.page import page_html
from tests.hw.jobs.watch.benches import (
    BOARDS,
    keep_one_world,
    next_reading,
    small_bench,
    until_it_is,
    watched,
)


def frame_of(panel):
    next_reading(panel)
    return json.loads(Frames(panel.bench).of(panel.status), parse_constant=pytest.fail)


@pytest.mark.parametrize("board", BOARDS)
def test_every_control_has_a_slider_and_the_figure_names_its_reference(board):
    bench = small_bench(board)
    with watched(bench) as panel:
        assert frame_of(panel)["texts"]["figure-name"] == "Isolation gained, simulated"
        panel.turn(0, 0, 3)
        frame = frame_of(panel)
    counts = [len(kind.controls) for kind in bench.layout.kinds]
    assert [len(settings) for settings in frame["settings"]] == counts
    html = page_html(bench, "")
    assert html.count('type="range"') == sum(counts)
    assert [name for name in frame["texts"] if f'id="{name}"' not in html] == []
    against = "start codes" if board == "controls" else "parked board"
    assert frame["texts"]["figure-note"] == f"against the {against}"


def test_a_tune_puts_the_delay_profile_on_the_scale_of_the_taps(monkeypatch):
    bench = small_bench()
    channel = keep_one_world(bench, monkeypatch).channel
    channel.delays_s[0], channel.gains[1:] = 18e-9, 0

    def peak_ns(frame):
        columns = frame["plots"]["profile"]["columns"]
        return columns["x"][np.argmax(columns["bare"])]

    with watched(bench) as panel:
        before = frame_of(panel)
        panel.press("tune")
        until_it_is(panel, "watching")
        after = frame_of(panel)
        channel.gains *= 0.5
        panel.press("park")
        moved = frame_of(panel)
    assert peak_ns(before) == pytest.approx(5, abs=2) and "first tap" in str(before["texts"])
    assert peak_ns(after) == pytest.approx(18, abs=2) and not after["texts"]["profile-note"]
    references = [frame["texts"]["reference"] for frame in (before, after, moved)]
    assert references == ["Parked board", "Bare channel", "Parked board"]


def test_a_power_detector_gets_a_figure_and_no_spectrum():
    with watched(small_bench(sensor="detector")) as panel:
        frame = frame_of(panel)
    assert [*frame["plots"]] == ["history"] and abs(float(frame["texts"]["figure"][1:])) < 1


def test_a_warning_that_starts_with_a_key_keeps_its_spelling():
    bench = small_bench()
    said = (
        Notice("unlikely_value", "radio.center_hz is 2 MHz."),
        Notice("dead_tap", "tap 0 is dead."),
    )
    frame = json.loads(Frames(bench).of(Status(bench.layout.parked, warnings=said)))
    assert frame["warnings"] == ["radio.center_hz is 2 MHz.", "Tap 0 is dead."]
