"""The boards that tuning is measured on, and scoring a run by the simulator's truth."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from statistics import median
from typing import Any

import numpy as np

from benchmarks.common import table
from fdsic_common.arrays import Complex, Integers, Real
from fdsic_drivers.interfaces import Code
from fdsic_drivers.layout import with_taps
from fdsic_hw import HardwareError, load_bench, open_bench, tune
from fdsic_hw.bench.model import Bench
from fdsic_hw.bench.rig import Rig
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
TROUBLE_KINDS = ("incoherent_radio", "room_moving", "interference", "dead_tap", "dropped_samples")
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
    """A tune, and the truth about it. One that failed has no `reported_db`.

    Attributes:
        depths_db: The true depth at each capture.
        excess_db: The reported depth less the true one, against the reference that it names.
        named: The troubles that the tune warned of.
    """

    true_db: float
    depths_db: Real
    captures: int
    reported_db: float | None = None
    excess_db: float = np.nan
    is_bound: bool = False
    named: frozenset[str] = frozenset()
    dead_taps: tuple[int, ...] = ()
    limit_db: float = np.nan

    def captures_to(self, depth_db: float) -> float:
        """Count every capture up to the first that is truly this deep. Infinite if none is."""
        deep = np.flatnonzero(self.depths_db >= depth_db)
        return float(deep[0] + 1) if deep.size else np.inf


def scored(rig: Rig, reference: Any = "bare channel", **options: Any) -> Trial:
    """Tune with these options. A tune that fails is scored where it leaves the board."""
    world, depths_db, result = world_of(rig), witnessed(rig), None
    with suppress(HardwareError):
        result = tune(rig, out=None, **options)
    trial = Trial(world.cancellation_db(reference=reference), np.array(depths_db), world.captures)
    if result is None:
        return trial
    return replace(
        trial,
        captures=result.captures,
        reported_db=result.cancellation_db,
        excess_db=result.cancellation_db - world.cancellation_db(reference=result.reference),
        is_bound=result.noise_limited,
        named=frozenset(warning.kind for warning in result.warnings).intersection(TROUBLE_KINDS),
        dead_taps=result.dead_taps,
    )


def run_trial(bench: Bench, **options: Any) -> Trial:
    with open_bench(bench) as rig:
        return scored(rig, **options)


def run_with_limit(bench: Bench, **options: Any) -> Trial:
    with open_bench(bench) as rig:
        return replace(scored(rig, **options), limit_db=limit_db(world_of(rig)))


def _median_and(worst: Callable[..., float], values: Sequence[float], form: str) -> str:
    if np.isnan(values).any():
        return "unknown"
    return f"{median(values):{form}} ({worst(values):{form}})"


def _depth(trials: Sequence[Trial]) -> str:
    failed = sum(trial.reported_db is None for trial in trials)
    depth = _median_and(min, [trial.true_db for trial in trials], ".1f")
    return f"{depth}, and {failed} failed" if failed else depth


def _captures_to_50_db(trials: Sequence[Trial]) -> str:
    captures = median(trial.captures_to(50) for trial in trials)
    return f"{captures:g}" if np.isfinite(captures) else "never"


def _excess(trials: Sequence[Trial]) -> str:
    excess_db = [trial.excess_db for trial in trials]
    return f"{np.nanmin(excess_db):+z.1f} to {np.nanmax(excess_db):+z.1f}"


def _troubles_named(trials: Sequence[Trial]) -> str:
    named = Counter(kind for trial in trials for kind in trial.named)
    return ", ".join(f"{count} `{kind}`" for kind, count in sorted(named.items())) or "none"


DEPTH, GAP, CAPTURES = "Depth, dB", "Short of the limit, dB", "Captures"
TO_50_DB, EXCESS = "Captures to 50 dB", "Reported less true, dB"
_COLUMNS: dict[str, Callable[[Sequence[Trial]], object]] = {
    DEPTH: _depth,
    GAP: lambda trials: _median_and(max, [t.limit_db - t.true_db for t in trials], "z.1f"),
    CAPTURES: lambda trials: _median_and(max, [t.captures for t in trials], "g"),
    TO_50_DB: _captures_to_50_db,
    EXCESS: _excess,
    "Lower bounds": lambda trials: f"{sum(t.is_bound for t in trials)} of {len(trials)}",
    "Runs that name a trouble": _troubles_named,
}


def summary(heading: str, ensembles: Mapping[str, Sequence[Trial]], *columns: str) -> str:
    """Return a table with a row for each ensemble, and these columns or else all."""
    columns = columns or tuple(_COLUMNS)
    rows = [[name, *(_COLUMNS[c](trials) for c in columns)] for name, trials in ensembles.items()]
    return table((heading, *columns), rows)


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
