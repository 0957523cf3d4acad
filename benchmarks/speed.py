"""How long a user waits: for whole commands, and for fdsic's own work between captures."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.common import paragraphs
from benchmarks.release import CASES, RELEASE, compared
from benchmarks.trials import office
from fdsic_hw import open_bench, track, tune
from fdsic_hw.bench.model import Bench
from fdsic_sim.devices import SimBoard, SimRadio

OWN_TIME_SEEDS = range(5)
_TRACKED_CAPTURES = 300
_DEVICE_CALLS = [(SimBoard, "apply"), *((SimRadio, name) for name in ("capture", "transmit"))]


def measure() -> str:
    tune_s, capture_s = np.median([_own_times_s(office(n)) for n in OWN_TIME_SEEDS], axis=0)
    seeds = [case.seeds for case in CASES.values()]
    return paragraphs(
        "## Time",
        f"On one core, fdsic computes for {tune_s:.2f} s in a tune of the standard board, and for "
        f"{1e3 * capture_s:.1f} ms in each capture while it tracks. These are medians of "
        f"{len(OWN_TIME_SEEDS)} seeds, and your devices' time comes on top.",
        "The table times whole commands on simulated benches, in turns with version "
        f"{RELEASE}, on up to {max(seeds)} seeds. The result is the reported depth, or the gain in "
        "throughput for `network`.",
        compared(CASES.values()),
    )


@contextmanager
def _own_clock() -> Iterator[Callable[[], float]]:
    """Yield a clock of processor time that stands still while a simulated device works."""
    devices_s = 0.0

    def untimed(call: Callable[..., Any]) -> Callable[..., Any]:
        def method(*arguments: Any) -> Any:
            nonlocal devices_s
            start_s = time.process_time()
            answer = call(*arguments)
            devices_s += time.process_time() - start_s
            return answer

        return method

    with ExitStack() as patches:
        for device, name in _DEVICE_CALLS:
            patches.enter_context(patch.object(device, name, untimed(getattr(device, name))))
        yield lambda: time.process_time() - devices_s


def _own_times_s(bench: Bench) -> tuple[float, float]:
    """Return the own time of a tune, and the mean for a tracking capture."""
    with _own_clock() as clock:
        with open_bench(bench) as rig:
            start_s = clock()
            tune(rig, out=None)
            tune_s = clock() - start_s
        with open_bench(bench) as rig:
            marks: list[tuple[float, int]] = []
            track(
                rig,
                captures=_TRACKED_CAPTURES,
                out=None,
                on_reading=lambda _: marks.append((clock(), rig.sounder.captures)),
            )
    seconds, captures = np.subtract(marks[-1], marks[0])
    return tune_s, float(seconds / captures)
