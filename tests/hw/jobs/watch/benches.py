"""Small simulated benches to watch, and a way to reach the world behind one."""

import threading
from contextlib import contextmanager
from pathlib import Path

from fdsic_hw import load_bench
from fdsic_hw.bench import rig
from fdsic_hw.jobs.watch.bench_thread import watching

PATIENCE_S = 60
RADIO = {"driver": "sim", "center_hz": 2.52e9, "sample_rate_hz": 30.72e6, "tx_gain_db": -20}
WAVEFORM = {"fft_size": 256, "used_subcarriers": 150, "cp_length": 64, "averages": 8}
TAPS = {"delays_ns": [5, 25], "tap_gain_db": -34}
BOARDS = {
    "stepped": TAPS | {"attenuator": "pe43711", "phase_shifter": {"bits": 8}},
    "analog": TAPS
    | {
        "attenuator": {"dac_bits": 10, "range_db": 40},
        "phase_shifter": {"dac_bits": 12, "span_deg": 450},
    },
    "attenuators": TAPS | {"attenuator": "pe43711", "phase_shifter": "none"},
    "modulators": TAPS | {"vector_modulator": {"dac_bits": 12}},
    "controls": {"controls": [{"levels": 256, "start": 128}] * 4},
}


def tables(board="stepped", **sim):
    board = {"driver": "sim", **BOARDS[board]}
    return {"radio": RADIO, "waveform": WAVEFORM, "board": board, "sim": sim}


def small_bench(board="stepped", **sim):
    return load_bench(tables(board, **sim))


def keep_one_world(bench, monkeypatch):
    """Return the bench's world, which now lasts from one opening to the next, as a room does."""
    world = rig.build_world(bench)
    monkeypatch.setattr(rig, "build_world", lambda bench: world)
    return world


def stage(world, fault):
    world.sim = world.sim.model_copy(update={"fault": fault})


@contextmanager
def watched(bench):
    """Yield the panel of a bench that has one viewer, and has given its first reading."""
    with watching(bench, Path("runs"), period_s=0.005) as panel:
        panel.join()
        until_it_is(panel, "watching")
        yield panel


def until(panel, condition):
    with panel.changed:
        met = panel.changed.wait_for(lambda: condition(panel.status), PATIENCE_S)
        assert met, (panel.status.activity, panel.status.problem)
        return panel.status


def until_it_is(panel, activity):
    return until(panel, lambda status: status.activity == activity)


def next_reading(panel):
    """Return a reading by hand that was begun after this call."""
    for _ in range(2):
        seen = panel.status.reading
        status = until(panel, lambda status, seen=seen: status.reading is not seen)
    return status.reading


class Gate:
    """Holds up the calls of a method, so that a test can act while one is under way."""

    def __init__(self, monkeypatch, owner, name):
        self.reached, self.opened = threading.Event(), threading.Event()
        method = getattr(owner, name)

        def gated(*arguments, **options):
            self.reached.set()
            assert self.opened.wait(PATIENCE_S)
            return method(*arguments, **options)

        monkeypatch.setattr(owner, name, gated)
