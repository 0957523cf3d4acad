"""The rivals of examples/tuners/rivals.py by name, and two ways to run one."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from types import SimpleNamespace

import numpy as np

from benchmarks.trials import run_trial
from examples.tuners import rivals
from fdsic_calibration.metering.meter import CLOSING_CAPTURES
from fdsic_calibration.metering.ranging import OutOfCaptures
from fdsic_common.arrays import Real, mean_power, to_db
from fdsic_drivers.interfaces import Codes
from fdsic_hw.bench.model import Bench
from fdsic_sim.world import World

Rival = Callable[..., object]

BASELINES: dict[str, Rival] = {
    "Rounded Wiener": rivals.rounded_wiener,
    "Iterative Wiener": rivals.iterative,
    "Gradient descent": rivals.gradient_descent,
    "Dithered linear search": rivals.dithered_search,
    "Differential evolution": rivals.evolution,
}
MODULATOR_BASELINES: dict[str, Rival] = {
    "LMS": rivals.lms,
    "Gradient descent": rivals.gradient_descent,
    "Iterative Wiener": rivals.iterative,
}
_POINTS = 25


def baseline_depths_db(baseline: Rival, bench: Bench, captures: int) -> Real:
    """Run a rival through the radio. Return its best true depth so far, at each capture."""
    method = partial(baseline, seed=bench.sim.seed)
    trial = run_trial(bench, method=method, max_captures=captures + CLOSING_CAPTURES + 1)
    return best_so_far(trial.depths_db, captures)


def best_so_far(depths_db: Real, captures: int) -> Real:
    best_db = np.maximum.accumulate(depths_db[:captures])
    return np.pad(best_db, (0, captures - best_db.size), "edge")


def noiseless_depth_db(baseline: Rival, world: World, captures: int) -> float:
    """Return the best depth reached on a meter that reads the exact truth, which is far quicker."""
    layout, powers = world.layout, []
    freq_hz = np.linspace(-0.5, 0.5, _POINTS) * world.point.bandwidth_hz

    def read(codes: Codes) -> SimpleNamespace:
        if len(powers) == captures:
            raise OutOfCaptures
        response = world.response(freq_hz, layout.checked(codes))
        powers.append(mean_power(response))
        return SimpleNamespace(power=powers[-1], response=response)

    levels = [[control.levels for control in kind.controls] for kind in layout.kinds]
    meter = SimpleNamespace(levels=levels, parked=layout.parked, layout=layout, read=read)
    meter.parked_reading = read(layout.parked)
    with suppress(OutOfCaptures):
        if codes := baseline(meter, seed=world.sim.seed):
            read(codes)
    return to_db(mean_power(world.bare_response(freq_hz)) / min(powers))
