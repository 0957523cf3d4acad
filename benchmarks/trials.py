"""The boards that tuning is measured on, and scoring a run by the simulator's truth."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from fdsic_common.arrays import Complex, Integers, Real
from fdsic_drivers.interfaces import Code
from fdsic_drivers.layout import with_taps
from fdsic_hw import load_bench, open_bench, tune
from fdsic_hw.bench.model import Bench
from fdsic_hw.bench.rig import Rig
from fdsic_hw.runs.results import TuneResult
from fdsic_hw.tuning.search import TapChoices, as_codes, rank_codes
from fdsic_sim.world import World

SEEDS = range(20)
FOUR_TAPS: dict[str, Any] = {"attenuator": "pe43711", "phase_shifter": "pe44820"}
MODULATORS: dict[str, Any] = {
    "attenuator": "none",
    "phase_shifter": "none",
    "vector_modulator": {"dac_bits": 12},
}
PLUTO_LIKE = {"timing": "free", "phase_jitter_deg": 1, "adc_bits": 12}
SUMMARY_COLUMNS = (
    "Depth, dB",
    "Short of the limit, dB",
    "Captures",
    "Captures to 50 dB",
    "Worst error of the figure, dB",
)
_LIMIT_BEAMS = (1024, 8192)  # loading hides a partial answer's worth, so it needs a wider one
_LIMIT_FINALISTS = 40


def office(seed: int, board: Mapping[str, Any] = FOUR_TAPS, /, **sim: Any) -> Bench:
    """Return the default bench with this board. The seed draws the room and the parts' errors."""
    return load_bench(board=board, sim={"seed": seed, "board_seed": seed, **sim})


def spread_taps(taps: int) -> dict[str, Any]:
    return {"delays_ns": np.linspace(5, 40, taps).tolist()}


def world_of(rig: Rig) -> World:
    if rig.world is None:
        raise ValueError("only a simulated bench has a truth")
    return rig.world


def witnessed(rig: Rig) -> list[float]:
    """Return a list that gets the true depth at each capture, those so far included."""
    world = world_of(rig)
    depths_db, advance = [world.cancellation_db()] * world.captures, world.advance

    def advance_and_note() -> None:
        advance()
        depths_db.append(world.cancellation_db())

    world.advance = advance_and_note  # type: ignore[method-assign]
    return depths_db


@dataclass(frozen=True)
class Trial:
    """A tune, and the truth about it. `depths_db` has one for each capture."""

    result: TuneResult
    true_db: float
    limit_db: float
    parked_db: float
    depths_db: Real

    @property
    def gap_db(self) -> float:
        return self.limit_db - self.true_db

    @property
    def report_error_db(self) -> float:
        return abs(self.result.cancellation_db - self.true_db)

    def captures_to(self, depth_db: float) -> float:
        """Count every capture up to the first that is truly this deep. Infinite if none is."""
        deep = np.flatnonzero(self.depths_db >= depth_db)
        return float(deep[0] + 1) if deep.size else np.inf


def run_trial(bench: Bench, calibration: Path | None = None) -> Trial:
    with open_bench(bench) as rig:
        depths_db = witnessed(rig)
        result = tune(rig, calibration=calibration, out=None)
    world = world_of(rig)
    true_db, parked_db = world.cancellation_db(), world.cancellation_db(bench.layout.parked)
    return Trial(result, true_db, limit_db(world), parked_db, np.array(depths_db))


def summary(trials: Sequence[Trial]) -> list[str]:
    """Return the cells of SUMMARY_COLUMNS."""

    def middle_and(worst: Callable[..., float], values: list[float], form: str) -> str:
        return f"{median(values):{form}} ({worst(values):{form}})"

    to_50_db = median(trial.captures_to(50) for trial in trials)
    return [
        middle_and(min, [trial.true_db for trial in trials], ".1f"),
        middle_and(max, [trial.gap_db for trial in trials], "z.1f"),
        middle_and(max, [trial.result.captures for trial in trials], "g"),
        f"{to_50_db:g}" if np.isfinite(to_50_db) else "never",
        f"{max(trial.report_error_db for trial in trials):.1f}",
    ]


def limit_db(world: World) -> float:
    """Return the depth of a wide code search that knows the channel and every state exactly.

    Where taps load each other, the search is linearised about codes: first the parked ones, and
    then the best that it found.
    """
    freq_hz = np.linspace(-0.5, 0.5, 101) * world.point.bandwidth_hz
    live = [tap for tap in range(len(world.taps)) if tap not in world.dead_taps]
    unloaded = np.column_stack([world.taps[tap].unit_response(freq_hz) for tap in live])
    best = world.layout.parked
    for beam in _LIMIT_BEAMS[: 1 if world.combiner.loading(0) is None else None]:
        choices = [_TrueChoices(world, tap, code) for tap, code in enumerate(best)]
        loadings = np.array([choice.present_loading for choice in choices])
        responses = unloaded * (1 + loadings.sum() - loadings)[live]
        ranked, _ = rank_codes(
            responses,
            world.bare_response(freq_hz),
            [choices[tap] for tap in live],
            slopes=-2j * np.pi * freq_hz[:, None] * responses,
            beam=beam,
        )
        found = (dict(zip(live, as_codes(rows), strict=True)) for rows in ranked[:_LIMIT_FINALISTS])
        best = max([best, *(with_taps(best, c) for c in found)], key=world.cancellation_db)
    return world.cancellation_db(best)


class _TrueChoices(TapChoices):
    def __init__(self, world: World, tap: int, present: Code) -> None:
        self._tap, loading = world.taps[tap], world.combiner.loading(tap)
        self.present_loading = 0 if loading is None else loading[present[0]]
        table = type(world.layout.kinds[tap].nominal)(*self._tap.table.gains)
        super().__init__(table, None if loading is None else loading - self.present_loading)

    def weight(self, *code: Integers) -> Complex:
        return self._tap.weight(*code)

    def moment(self, weights: Complex, *code: Integers) -> Complex:
        return np.asarray(weights * self._tap.extra_delay_s(*code))
