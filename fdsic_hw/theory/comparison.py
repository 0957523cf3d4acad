"""A run beside the theory: a budget in dB, the limit that binds, and what would lift it."""

import math
from dataclasses import dataclass, fields

import numpy as np

from fdsic_calibration.tables import TapTable
from fdsic_drivers.arrays import mean_power, to_db
from fdsic_drivers.errors import InputError
from fdsic_hw.bench.drivers import ANALYSERS
from fdsic_hw.bench.model import Bench
from fdsic_hw.runs.folder import Run, Spectra
from fdsic_hw.theory.budget import MeasuredBoard
from fdsic_hw.theory.limits import Limit, rank_limits
from fdsic_hw.theory.moments import preamble_distortion, preamble_moments
from fdsic_hw.tuning.wiener import range_problems
from fdsic_hw.validation import validated

_WON_BACK = {"search": "What search won back", "iterative": "What iterating won back"}


@dataclass(frozen=True)
class BudgetLine:
    """One step from what the delays allow down to the measurement.

    Attributes:
        key: delays, noise, pa, rounding, draw, parts, method or measured.
        change_db: What this step adds, negative for a cost. None where it is not known, and on
            the first and last lines.
        level_db: The cancellation once it is counted.
    """

    key: str
    label: str
    change_db: float | None
    level_db: float
    note: str = ""


@dataclass(frozen=True)
class Comparison:
    """What `compare` found.

    Attributes:
        theory_db: The theorems' mean for rounded Wiener weights, on this run's channel and taps.
        spread_db: The range that holds nine in ten draws of the rounding errors.
        limits: The causes of the measured residual, the largest first.
        failed_assumptions: Each way in which this run is not what the theorems describe.
    """

    measured_db: float
    theory_db: float
    spread_db: tuple[float, float]
    budget: tuple[BudgetLine, ...]
    limits: tuple[Limit, ...]
    failed_assumptions: tuple[str, ...]

    @property
    def binding(self) -> Limit:
        return self.limits[0]


def compare(run: Run) -> Comparison:
    """Set a finished run beside the theorems. No device is opened and no driver imported."""
    spectra = run.finished_spectra()
    bench = validated(Bench, run.bench, run.folder)
    measured_db = _checked_result(run, spectra, bench)
    live = np.flatnonzero(spectra.tap_responses.any(axis=0))
    board = _measured_board(spectra, live, bench)

    delays = max(board.unreachable - board.distorted, board.resolution)
    noisy = delays + board.estimation_error
    unrounded = noisy + board.distorted
    theory = unrounded + board.mean_rounding_error()
    drawn = unrounded + board.error_at(board.rounded_codes, board.nominal_tables)
    best_db, worst_db = (-to_db(unrounded + error) for error in board.rounding_error_range())
    rounded_db, source = _rounding_on_real_parts(run, board, live, unrounded)
    in_noise = "or more: the rest is lost in the noise" if delays == board.resolution else ""
    spread = f"{worst_db:.1f} to {best_db:.1f} dB in nine draws of ten"
    steps = [
        ("delays", "These delays, with perfect parts", -to_db(delays), in_noise),
        ("noise", "Estimation noise", -to_db(noisy), ""),
        ("pa", "PA distortion", -to_db(unrounded), _pa_note(board, bench, theory)),
        ("rounding", "Rounding, by the theorems", -to_db(theory), spread),
        ("draw", "Rounding these very weights", -to_db(drawn), "on exact parts of this range"),
        ("parts", "Part errors", rounded_db, source),
    ]
    if run.method in _WON_BACK:
        steps.append(("method", _WON_BACK[run.method], measured_db, ""))
    steps.append(("measured", "Measured", measured_db, f"method: {run.method}"))
    unknown = {"delays", "measured"} | ({"pa"} if board.distortion is None else set())
    budget = tuple(
        BudgetLine(key, label, None if key in unknown else level_db - before[2], level_db, note)
        for before, (key, label, level_db, note) in zip(steps[:1] + steps, steps, strict=False)
    )
    return Comparison(
        measured_db,
        -to_db(theory),
        (worst_db, best_db),
        budget,
        rank_limits(board, run.method, measured_db, bool(run.result.get("noise_limited"))),
        _failed_assumptions(run, board, live.tolist(), bench.layout.taps),
    )


def _checked_result(run: Run, spectra: Spectra, bench: Bench) -> float:
    """Return the measured depth, unless the folder's files do not belong together."""
    measured_db, layout = run.result.get("cancellation_db"), bench.layout
    points = bench.waveform.used_subcarriers if _sends_preamble(bench) else spectra.bare.size
    shapes = {
        "tap_responses": (points, layout.taps),
        "attenuators": (layout.taps, layout.attenuator.levels),
        "phase_shifters": (layout.taps, layout.phase_shifter.levels),
    }
    arrays = {field.name: getattr(spectra, field.name) for field in fields(spectra)}
    fit = all(
        array.shape == shapes.get(name, (points,)) and np.isfinite(array).all()
        for name, array in arrays.items()
    )
    if not fit or not isinstance(measured_db, int | float) or not math.isfinite(measured_db):
        raise InputError(f"{run.folder} is damaged: its result does not fit its bench. Tune again.")
    return float(measured_db)


def _sends_preamble(bench: Bench) -> bool:
    return bench.radio.driver not in ANALYSERS


def _measured_board(spectra: Spectra, live: np.ndarray, bench: Bench) -> MeasuredBoard:
    power, layout = mean_power(spectra.bare), bench.layout
    distortion = None
    if not _sends_preamble(bench):
        distortion = np.zeros(spectra.bare.size)
    elif bench.pa is not None:
        distortion = preamble_distortion(bench.pa.amplifier(), bench.waveform.preamble())
    return MeasuredBoard(
        responses=spectra.tap_responses[:, live] / power**0.5,
        bare=spectra.bare / power**0.5,
        residual=spectra.residual / power**0.5,
        noise=spectra.noise / power,
        bare_noise=spectra.bare_noise / power,
        attenuator=layout.attenuator,
        phase_shifter=layout.phase_shifter,
        distortion=distortion,
    )


def _pa_note(board: MeasuredBoard, bench: Bench, theory: float) -> str:
    if not _sends_preamble(bench):
        return "none: an analyser sends one tone at a time"
    if bench.pa is None:
        return "not known: the bench file has no [pa] table"
    moments = preamble_moments(bench.pa.amplifier(), bench.waveform.preamble())
    nominal_db = -to_db(theory + board.pa_error_with_nominal_taps(moments))
    return f"Theorem 2 gives {nominal_db:.1f} dB for taps not sounded through the PA"


def _rounding_on_real_parts(
    run: Run, board: MeasuredBoard, live: np.ndarray, unrounded: float
) -> tuple[float, str]:
    """Return the depth of the rounded Wiener weights on this board, and how that is known."""
    if run.method == "wiener":
        return float(run.result["cancellation_db"]), "all that the lines above do not explain"
    tried_db = [step.get("cancellation_db") for step in run.steps if step.get("stage") == "tuning"]
    if run.method == "iterative" and (first_db := next(filter(None, tried_db), None)):
        return float(first_db), "as measured at the first try"
    spectra = run.finished_spectra()
    tables = [TapTable(spectra.attenuators[tap], spectra.phase_shifters[tap]) for tap in live]
    error = board.error_at(board.rounded_codes, tables)
    return -to_db(unrounded + error), "those codes on the calibrated tables"


def _failed_assumptions(
    run: Run, board: MeasuredBoard, live: list[int], taps: int
) -> tuple[str, ...]:
    failed = []
    if problems := range_problems(board.weights, board.attenuator):
        needs = "; ".join(f"tap {live[index]} {problem}" for index, problem in problems.items())
        failed.append(f"The theorems assume no limit to the attenuators' range, but {needs}.")
    if dead := [str(tap) for tap in range(taps) if tap not in live]:
        failed.append(f"The theory is for the live taps only. Dead: {', '.join(dead)}.")
    if run.method != "wiener":
        failed.append(f"The theorems describe rounding once, and this run used {run.method}.")
    if run.result.get("noise_limited"):
        failed.append("The residual was lost in the noise, so the true depth may be greater.")
    return tuple(failed)
