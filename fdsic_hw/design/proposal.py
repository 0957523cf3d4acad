"""Finding the fewest taps that meet a target."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from fdsic_common.errors import InputError
from fdsic_common.warnings import warn
from fdsic_hw.bench.loading import load_bench
from fdsic_hw.bench.model import Bench
from fdsic_hw.design.channel import read_channel
from fdsic_hw.design.delays import Placer
from fdsic_hw.design.evidence import Evidence
from fdsic_hw.design.parts import MODULATOR, TapParts, is_designable, usable_parts
from fdsic_hw.design.ranking import Ranked, TrialBoard
from fdsic_hw.design.result import PTFE_VELOCITY_FACTOR, Design
from fdsic_hw.files.responses import ResponseSource
from fdsic_hw.runs.folder import RunSource

MOST_DESIGNED_TAPS = 16
_USUAL_TAPS = 8
_WORTH_A_TAP_DB = 1.0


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
    progress: Callable[[str], None] = lambda text: None,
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
    _check(target_db, max_taps, velocity_factor)
    given = {"center_hz": center_hz, "sample_rate_hz": sample_rate_hz}
    radio = {key: value for key, value in given.items() if value is not None}
    source = read_channel(channel, radio, param, columns)
    carrier_hz = source.bench.radio.center_hz
    named = [parts] if isinstance(parts, str | os.PathLike) else parts
    owned: list[str | Bench] = [os.fspath(part) for part in named]
    if target_db is None and source.tuned and is_designable(source.tuned):
        owned, max_taps = owned or [source.tuned], max_taps or source.tuned.layout.taps
    wanted_db = math.inf if target_db is None else target_db
    max_taps = min(max_taps or _USUAL_TAPS, MOST_DESIGNED_TAPS)
    paths = {name.lower(): Path(path) for name, path in (tables or {}).items()}
    finest, *others = usable_parts(carrier_hz, owned, paths, table_columns)

    with threadpool_limits(1):  # the matrices are small, and BLAS threads only wait on them
        boards = _grown(source.evidence, finest, wanted_db, max_taps, progress)
        board, first = _chosen(list(boards.values()), wanted_db)

        progress("Ranking parts")
        ranking = [first, *(replace(board, parts=each).ranked() for each in others)]
        ranking.sort(key=lambda ranked: (ranked.parts.out_of_band, -ranked.search_db))
        modulator_db = None
        if not owned:
            (modulators,) = usable_parts(carrier_hz, [MODULATOR])
            modulator_db = replace(board, parts=modulators).ranked().search_db
    if not ranking[0].in_band:
        warn(
            "part_band",
            f"none of these pairs of parts is made for {carrier_hz / 1e6:g} MHz. "
            "Use others with the same steps.",
        )
    return Design(
        bench=_with_board(source.bench, replace(board, parts=ranking[0].parts), table_columns),
        target_db=target_db,
        by_taps_db={taps: ranked.search_db for taps, (_, ranked) in boards.items()},
        ranking=tuple(ranking),
        evidence=source.evidence,
        simulated=source.simulated,
        modulator_db=modulator_db,
        velocity_factor=velocity_factor,
    )


def _check(target_db: float | None, max_taps: int | None, velocity_factor: float) -> None:
    if target_db is not None and not 0 < target_db < math.inf:
        raise InputError(f"a target of {target_db:g} dB makes no sense. Give a depth, such as 50.")
    if max_taps is not None and not 1 <= max_taps <= MOST_DESIGNED_TAPS:
        raise InputError(
            f"a design cannot have up to {max_taps} taps. Give 1 to {MOST_DESIGNED_TAPS}."
        )
    if not 0 < velocity_factor <= 1:
        raise InputError(
            f"a velocity factor of {velocity_factor:g} is not a share of the speed of light. "
            f"Give one such as {PTFE_VELOCITY_FACTOR}."
        )


def _grown(
    evidence: Evidence,
    parts: TapParts,
    target_db: float,
    max_taps: int,
    progress: Callable[[str], None],
) -> dict[int, tuple[TrialBoard, Ranked]]:
    """Return the best board of each size, up to the first that mostly meets the target."""
    tolerance_s = evidence.tolerance_ns * 1e-9
    placer = Placer(evidence.freq_hz, evidence.channels, parts.step_error, tolerance_s)
    boards, fewer = {}, None
    for count in range(1, min(max_taps, evidence.most_taps) + 1):
        progress(f"Choosing delays: {count} of up to {max_taps} taps")
        finalists = [TrialBoard(evidence, taps, parts) for taps in placer.finalists(fewer)]
        best = max(finalists, key=TrialBoard.merit_db) if finalists[1:] else finalists[0]
        boards[count], fewer = (best, best.ranked()), best.taps
        if boards[count][1].mostly_meets(target_db):
            return boards
    if evidence.most_taps < max_taps:
        warn(
            "too_few_points",
            f"{evidence.freq_hz.size} points in the band can score only {evidence.most_taps} taps. "
            "Sweep with more points to try more.",
        )
    return boards


def _chosen(boards: list[tuple[TrialBoard, Ranked]], target_db: float) -> tuple[TrialBoard, Ranked]:
    """Return the board that mostly meets the target, or else the smallest of the deepest."""
    if boards[-1][1].mostly_meets(target_db):
        return boards[-1]
    deepest_db = max(ranked.search_db for _, ranked in boards)
    enough_db = max(deepest_db - _WORTH_A_TAP_DB, target_db if deepest_db >= target_db else 0)
    return next(pair for pair in boards if pair[1].search_db >= min(enough_db, deepest_db))


def _with_board(base: Bench, chosen: TrialBoard, table_columns: str | None) -> Bench:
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
    tables = base.model_dump(exclude_unset=True, exclude_none=True) | {"board": board | measured}
    return load_bench(tables, sim=measured | {"delay_error_ns": chosen.evidence.tolerance_ns})
