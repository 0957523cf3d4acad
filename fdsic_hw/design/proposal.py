"""Finding the fewest taps that meet a target, and what is said of that board."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import tomli_w
from threadpoolctl import threadpool_limits

from fdsic_calibration.sounding.timing import fit_delay
from fdsic_common.errors import InputError
from fdsic_common.warnings import warn
from fdsic_hw.bench.board_table import PART_READERS
from fdsic_hw.bench.loading import MODEL_CHANNELS, load_bench
from fdsic_hw.bench.model import Bench
from fdsic_hw.design.delays import DelaySearch
from fdsic_hw.design.parts import MODULATOR, TapParts, is_designable, usable_parts
from fdsic_hw.design.trials import Candidate, Evidence, read_evidence
from fdsic_hw.files.responses import ResponseSource
from fdsic_hw.plot.plotted import Plotted
from fdsic_hw.runs.folder import RunSource

if TYPE_CHECKING:
    from fdsic_hw.plot.style import Plot

PTFE_VELOCITY_FACTOR = 0.695  # RG-316 and RG-402
_LIGHT_M_PER_NS = 0.299792458
_WORTH_A_CHANGE_DB = 1.0  # of a tap more, or of new cables
_IDLE_TAPS, _IDLE_GAIN_DB = 3, 0.5  # so many more taps gain 0.9 dB even on 16 equal paths
_USUAL_TAPS, _MOST_TAPS = 8, 16
Progress = Callable[[str], None]


@dataclass(frozen=True, repr=False)
class Design(Plotted):
    """A proposed board. Each depth is predicted, on points or rooms that it was not fitted to.

    Attributes:
        bench: The board on the simulator, with the channel that it was designed for if that is a
            model or is in a file.
        by_taps_db: The depth under search with the finest parts, for each count that was tried.
        ranking: The parts, deepest under search first. Those made for the band lead.
        evidence: The channels that it was designed for.
        modulator_db: What vector modulators would give at these delays, if none was asked for.
        velocity_factor: That of the cables.
    """

    bench: Bench
    target_db: float | None
    by_taps_db: dict[int, float]
    ranking: tuple[Candidate, ...]
    evidence: Evidence
    modulator_db: float | None
    velocity_factor: float

    @property
    def simulated(self) -> bool:
        """Whether the channel is a model's or a simulated run's."""
        return self.evidence.run.simulated if self.evidence.run else self.evidence.trace is None

    @property
    def measured_db(self) -> float | None:
        """What the board gave in the run that measured the channel, if one did."""
        return float(self.evidence.run.at_spectra["cancellation_db"]) if self.evidence.run else None

    @property
    def cancellation_db(self) -> float:
        return self.ranking[0].search_db

    @property
    def meets_target(self) -> bool:
        return self.target_db is None or self.cancellation_db >= self.target_db

    @property
    def spread_db(self) -> tuple[float, float]:
        """The worst and the best of a model's rooms, or of several built boards on a trace."""
        return min(self.ranking[0].depths_db), max(self.ranking[0].depths_db)

    @property
    def cables_m(self) -> tuple[float, ...]:
        """The length of cable that has each tap's whole delay."""
        return tuple(map(self._cable_m, self.bench.layout.delays_ns))

    @property
    def parts(self) -> str:
        return self.ranking[0].parts.label

    @property
    def verdict(self) -> str:
        said = f"This board should reach {self.cancellation_db:.1f} dB"
        if self.target_db is not None:
            verb = "meets" if self.meets_target else "misses"
            said = f"{self.cancellation_db:.1f} dB {verb} the target of {self.target_db:g} dB"
        if self.measured_db is None:
            return f"{said}."
        measured = f"{self.measured_db:.1f} dB"
        if self.cancellation_db >= self.measured_db + _WORTH_A_CHANGE_DB:
            return f"{said}, where the run's board gave {measured}."
        return f"{said}. That is no real gain over the run's board, which gave {measured}."

    def figures(self) -> dict[str, Any]:
        """Return what `fdsic design --json` prints."""
        layout, chosen = self.bench.layout, self.ranking[0].parts.choices
        own = "cables_m cancellation_db measured_db spread_db meets_target modulator_db simulated"
        ranking = [
            {f"{key}s": getattr(each.parts.choices.get(key), "names", ()) for key in PART_READERS}
            | {key: getattr(each, key) for key in ("in_band", "rounding_db", "search_db")}
            for each in self.ranking
        ]
        return {
            "taps": layout.taps,
            "delays_ns": layout.delays_ns,
            "tap_gain_db": layout.tap_gains_db,
            **{key: getattr(chosen.get(key), "spec", None) for key in PART_READERS},
            **{key: getattr(self, key) for key in own.split()},
            "ranking": ranking,
        }

    def sentences(self) -> list[str]:
        """Say how to build the board, what it should reach, and what else to try."""
        depths_db, is_model = self.ranking[0].depths_db, self.evidence.trace is None
        trials = "simulated rooms" if is_model else "simulated builds with small errors"
        worst_db, best_db = self.spread_db
        remarks = [
            f"Each tap is {self.parts}. "
            f"Its cable has its whole delay, at a velocity factor of {self.velocity_factor:g}. "
            f"Cut it to within {1e3 * self._cable_m(self.evidence.tolerance_ns):.2g} mm, less what "
            "the tap's parts delay. If the parts delay more than the shortest tap, lengthen the "
            "antenna's cable and all taps by the same amount.",
            self.verdict,
            f"The prediction is the median of {len(depths_db)} {trials}, which give {worst_db:.1f} "
            f"to {best_db:.1f} dB.",
        ]
        early_ns = 0.0  # how far a measured channel lies before a first tap that had to stop at 0
        if (trace := self.evidence.trace) and self.bench.layout.delays_ns[0] <= 0:
            early_ns = -1e9 * fit_delay(trace.freq_hz, trace.values, np.ones_like(trace.values))[1]
        if self.target_db is not None:
            met = sum(depth_db >= self.target_db for depth_db in depths_db)
            remarks[-1] += f" The target is met in {met} of them."
        if not is_model:
            remarks.append("The delays suit this one channel, so expect less if the antennas move.")
        if self.simulated and not is_model:
            remarks.append("The channel is from a simulated run: no hardware was measured.")
        if early_ns > self.evidence.tolerance_ns:
            remarks.append(
                f"The leakage arrives {early_ns:.1f} ns before a tap with no delay could. "
                "Lengthen the antenna's cable, or check the analyser's port extension."
            )
        elif not self.meets_target:
            noise = "" if is_model else " If not, noise in the channel's sweep may be the limit."
            remarks.append(f"If more taps still help, raise --max-taps.{noise}")
        if self.modulator_db is not None:
            remarks.append(
                f"Vector modulators would give {self.modulator_db:.1f} dB at these delays. "
                f"To design for them, add --parts {MODULATOR}."
            )
        return remarks

    def plot(self) -> "Plot":
        """Return the taps on the channel's delay profile, beside the depth for each count."""
        from fdsic_hw.design.figures import design_figure

        return design_figure(self)

    def _headline(self) -> str:
        delays = ", ".join(f"{delay_ns:g}" for delay_ns in self.bench.layout.delays_ns)
        return f"{self.parts} at {delays} ns. {self.verdict}"

    def _sentences(self) -> list[str]:
        cables = ", ".join(f"{length_m:.3f}" for length_m in self.cables_m)
        return [f"Cables: {cables} m.", *self.sentences()]

    def _cable_m(self, delay_ns: float) -> float:
        return round(delay_ns * self.velocity_factor * _LIGHT_M_PER_NS, 4)


def bench_text(design: Design) -> str:
    """Return TOML that `fdsic solve` and `fdsic tune` take as it is."""
    bench = design.bench
    usual = {"pa"} | ({"waveform"} if bench.waveform == load_bench().waveform else set())
    tables = bench.model_dump(exclude_unset=True, exclude_none=True, exclude=usual)
    for key, value in tables["board"].items():
        if key != "delays_ns" and isinstance(value, tuple) and len(value) == 1:
            tables["board"][key] = value[0]
    lost = design.evidence.trace is not None and bench.sim.channel in MODEL_CHANNELS
    return (
        f"# From `fdsic design`. {design.verdict}\n"
        "# `fdsic tune` runs it on the simulator, with the errors of real parts added.\n"
        + "# Its channel is in no file, so [sim] has a model's in its place.\n" * lost
        + "# For the built board, name its drivers and drop [sim].\n"
        + tomli_w.dumps(tables)
    )


def design_board(
    channel: "ResponseSource | RunSource",
    target_db: float | None = None,
    *,
    center_hz: float | str | None = None,
    sample_rate_hz: float | str | None = None,
    param: str | None = None,
    columns: str | None = None,
    max_taps: int | None = None,
    parts: Sequence[str | os.PathLike[str]] | str = (),
    tables: Mapping[str, str | os.PathLike[str]] | None = None,
    table_columns: str | None = None,
    velocity_factor: float = PTFE_VELOCITY_FACTOR,
    progress: Progress = lambda text: None,
) -> Design:
    """Propose taps, delays, gains and parts. If no board meets the target, propose the best.

    Args:
        channel: The model "office" or "paper"; a run, its folder or a tune's result; a Touchstone
            or VNA CSV file; a scikit-rf Network; or frequencies in Hz and complex values.
        target_db: None asks for the best board. For a run, that is its own with new cables: the
            same parts and no more taps, unless `parts` or `max_taps` say otherwise.
        center_hz: Needed for a file, a Network or arrays. It and the rate are otherwise the
            run's, or the default bench's.
        columns, table_columns: Names in place of the header of the channel's file, or a table's.
        max_taps: The default is 8.
        parts: Use only these: catalogue names, "modulator", "modulator-BITS", or bench files.
        tables: Measured states for catalogue parts, by name. Other parts are nominal.
        velocity_factor: Of the cables, for their lengths.
    """
    if target_db is not None and not 0 < target_db < math.inf:
        raise InputError(f"a target of {target_db:g} dB makes no sense. Give a depth, such as 50.")
    if max_taps is not None and not 1 <= max_taps <= _MOST_TAPS:
        raise InputError(f"a design cannot have up to {max_taps} taps. Give 1 to {_MOST_TAPS}.")
    if not 0 < velocity_factor <= 1:
        raise InputError(
            f"a velocity factor of {velocity_factor:g} is not a share of the speed of light. "
            f"Give one such as {PTFE_VELOCITY_FACTOR}."
        )
    if table_columns and not tables:
        raise InputError("--table-columns names the columns of a --table, and none is given.")
    given = {"center_hz": center_hz, "sample_rate_hz": sample_rate_hz}
    radio = {key: value for key, value in given.items() if value is not None}
    evidence = read_evidence(channel, radio, param, columns)
    carrier_hz, run = evidence.bench.radio.center_hz, evidence.run
    named = [parts] if isinstance(parts, str | os.PathLike) else parts
    owned: list[str | Bench] = [os.fspath(part) for part in named]
    if target_db is None and run and is_designable(tuned := run.checked_bench):
        owned, max_taps = owned or [tuned], max_taps or min(tuned.layout.taps, _MOST_TAPS)
    wanted_db = math.inf if target_db is None else target_db
    paths = {name.lower(): Path(path) for name, path in (tables or {}).items()}
    finest, *others = usable_parts(carrier_hz, owned, paths, table_columns)

    with threadpool_limits(1):  # the matrices are small, and BLAS threads only wait on them
        boards = _grown(evidence, finest, wanted_db, max_taps or _USUAL_TAPS, progress)
        board = _chosen(boards, wanted_db)
        progress("Ranking parts")
        ranking = [board, *(replace(board, parts=each) for each in others)]
        ranking.sort(key=lambda each: (each.parts.out_of_band, -each.search_db))
        modulator_db = None
        if not owned:
            (modulators,) = usable_parts(carrier_hz, [MODULATOR], {}, None)
            modulator_db = replace(board, parts=modulators).search_db
    if not ranking[0].in_band:
        warn(
            "part_band",
            f"none of these pairs of parts is made for {carrier_hz / 1e6:g} MHz. "
            "Use others with the same steps.",
        )
    bench = _bench_with(ranking[0], table_columns)
    by_taps_db = {taps: each.search_db for taps, each in enumerate(boards, 1)}
    return Design(
        bench, target_db, by_taps_db, (*ranking,), evidence, modulator_db, velocity_factor
    )


def _grown(
    evidence: Evidence, parts: TapParts, target_db: float, max_taps: int, progress: Progress
) -> list[Candidate]:
    """Return the best board of each size, until one mostly meets the target or none gains."""
    tolerance_s = evidence.tolerance_ns * 1e-9
    search = DelaySearch(evidence.freq_hz, evidence.channels, parts.step_error, tolerance_s)
    most_taps = min(fitted.size for fitted, _ in evidence.folds) // 2  # two points to a weight
    boards: list[Candidate] = []
    for count in range(1, min(max_taps, most_taps) + 1):
        progress(f"Choosing delays: {count} of up to {max_taps} taps")
        found = search.finalists(boards[-1].taps if boards else None)
        finalists = [Candidate(evidence, taps, parts) for taps in found]
        boards.append(max(finalists, key=Candidate.merit_db) if finalists[1:] else finalists[0])
        depths_db = [board.search_db for board in boards]
        gain_db = max(depths_db) - max(depths_db[:-_IDLE_TAPS], default=-math.inf)
        if boards[-1].mostly_meets(target_db) or gain_db < _IDLE_GAIN_DB:
            return boards
    if most_taps < max_taps:
        warn(
            "too_few_points",
            f"{evidence.freq_hz.size} points in the band can score only {most_taps} taps. "
            "Sweep with more points to try more.",
        )
    return boards


def _chosen(boards: list[Candidate], target_db: float) -> Candidate:
    """Return the board that mostly meets the target, or else the smallest of the deepest."""
    if boards[-1].mostly_meets(target_db):
        return boards[-1]
    deepest_db = max(board.search_db for board in boards)
    enough_db = max(deepest_db - _WORTH_A_CHANGE_DB, target_db if deepest_db >= target_db else 0)
    return next(board for board in boards if board.search_db >= min(enough_db, deepest_db))


def _bench_with(chosen: Candidate, table_columns: str | None) -> Bench:
    gains_db = chosen.taps.gains_db
    board: dict[str, Any] = {
        "driver": "sim",
        "delays_ns": chosen.taps.delays_ns,
        "tap_gain_db": gains_db if len(set(gains_db)) > 1 else gains_db[0],
    }
    measured = {}
    for key, choice in chosen.parts.choices.items():
        board[key] = choice.spec
        if choice.table:
            measured[f"{key}_table"] = str(choice.table)
            if table_columns:
                measured[f"{key}_columns"] = table_columns
    tables = chosen.evidence.bench.model_dump(exclude_unset=True, exclude_none=True)
    sim = measured | {"delay_error_ns": chosen.evidence.tolerance_ns}
    return load_bench(tables | {"board": board | measured}, sim=sim)
