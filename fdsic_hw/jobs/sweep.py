"""The paper's curves, measured on a bench with fewer taps and coarser subsets of its codes."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

from fdsic_common.errors import InputError
from fdsic_common.warnings import warn
from fdsic_common.wording import counted
from fdsic_hw.bench.model import Bench
from fdsic_hw.bench.tables import tap_tables
from fdsic_hw.comparing.coarse_taps import CoarseTap, coarser_attenuators, coarser_phase_shifters
from fdsic_hw.comparing.sweep_result import SWEEP_FILE, Sweep, sweep_rows
from fdsic_hw.files.storage import write_atomically
from fdsic_hw.files.text import PathLike
from fdsic_hw.jobs.session import BenchOrRig, Progress, loaded, recorded_session
from fdsic_hw.jobs.sweep_points import CoarseBoards
from fdsic_hw.plot.style import save_pictures, save_rows
from fdsic_hw.runs.recorder import Recorder
from fdsic_hw.runs.results import SweepResult
from fdsic_hw.tuning.closed_loop import ClosedLoop

MAX_DRAWS = 4096
_CHANCE_GAP_DB = 1.5  # more than a mean of few draws strays on exact parts

_Curve = tuple[str, CoarseTap, int]  # its panel, its parts and its theorem


def sweep(
    bench: BenchOrRig = None,
    *,
    phase_bits: Sequence[int] | None = None,
    steps_db: Sequence[float] | None = None,
    draws: int = 32,
    pa: bool = False,
    out: PathLike | None = "sweeps",
    note: str | None = None,
    progress: Progress = None,
) -> Sweep:
    """Calibrate, measure rounded Wiener weights on each stand-in board, and park the board.

    However it ends, the run folder keeps the points that were finished.

    Args:
        phase_bits: Default: 3, 4 and 5 fewer than the board has.
        steps_db: Multiples of the board's step. Default: those of about 1, 2 and 4 dB that are
            8 of its steps or more.
        draws: Grid offsets for each point, at one capture each.
        pa: Also measure Theorem 2: solve from a channel that keeps the PA's distortion, against
            taps that do not.
        out: Where to make a run folder for the plot and its data. None writes nothing.
        note: A line of text to keep in the run.
    """
    if not 2 <= draws <= MAX_DRAWS:
        raise InputError(f"a point cannot be the mean of {draws} draws. Give 2 to {MAX_DRAWS}.")
    source, described = loaded(bench)
    tables = tap_tables(described)
    curves = _curves(described, phase_bits, steps_db, pa)
    result = Sweep((), (), 0, None, simulated=described.simulated)
    with recorded_session(source, "sweep", "wiener", out, progress, note) as session:
        result = replace(result, run_dir=session.recorder.folder)
        session.recorder.keep_steps = False
        calibrator = ClosedLoop(session.meter, session.recorder.begin, tables).survey()
        calibrator.learn_parts()
        boards = CoarseBoards(calibrator.estimator, described, draws)
        order, meter = boards.tap_order(), session.meter
        session.recorder.begin("measuring")
        points = list(itertools.product(curves, range(1, len(order) + 1)))
        for number, ((panel, parts, theorem), count) in enumerate(points, 1):
            if progress:
                progress(f"Measuring: point {number} of {len(points)}")
            point = boards.measure(order[:count], parts, theorem)
            result = result.with_point(panel, point)
            result = replace(result, captures=meter.captures, reference=meter.reference.name)
            _keep(result, session.recorder)
        meter.apply(described.layout.parked)
        _warn_of_weak_points(result, described)
    return replace(result, warnings=tuple(session.recorder.warnings))


def _keep(sweep: Sweep, recorder: Recorder) -> None:
    rows, gap_db = tuple(sweep_rows(sweep)), sweep.largest_gap_db
    kept = SweepResult(points=rows, largest_gap_db=gap_db, captures=sweep.captures)
    recorder.keep(replace(kept, reference=sweep.reference))
    # Drawing is slow, so it waits until the transmitter is off.
    recorder.attach("sweep.png", lambda file: save_pictures(sweep.plot(), file))
    if sweep.run_dir:
        save_rows(sweep.run_dir / SWEEP_FILE, rows, write_atomically)


def _curves(
    bench: Bench, phase_bits: Sequence[int] | None, steps_db: Sequence[float] | None, pa: bool
) -> list[_Curve]:
    layout, tap = bench.layout, bench.layout.stepped_tap
    if layout.is_controls or not all(kind.nominal.reaches_every_phase for kind in layout.kinds):
        raise InputError(
            "the paper's curves need taps that reach every phase. For this board, sweep with "
            "--vary or --method, or run `fdsic tune` and then `fdsic compare`."
        )
    curves = [("by_phase_bits", parts, 1) for parts in coarser_phase_shifters(tap, phase_bits)]
    curves += [("by_step", parts, 1) for parts in coarser_attenuators(tap, steps_db)]
    if pa:
        if bench.has_analyser:
            raise InputError(
                "Theorem 2 is about the distortion of an OFDM preamble, and a network analyser "
                "sends single tones. Leave out --pa, or sweep with a radio."
            )
        curves += [("by_pa", CoarseTap.finest(tap, dithered=True), theorem) for theorem in (1, 2)]
    if not curves:
        raise InputError("there is nothing to sweep. Give some phase bits or attenuator steps.")
    return curves


def _warn_of_weak_points(result: Sweep, bench: Bench) -> None:
    if single := [point for point in result.points if point.single_draw]:
        warn(
            "single_draw",
            f"the curve for {single[0].parts} is the board's own, which has no grid offsets to "
            "average over. Each point is one rounding, so compare it with the theory's 90 % range.",
        )
    means = [point for point in result.points if point.theorem == 1 and not point.single_draw]
    worst = max(means, key=lambda point: abs(point.gap_db or 0), default=None)
    if worst and abs(gap_db := worst.gap_db or 0) > _CHANCE_GAP_DB:
        cause = "The calibration does not explain it: look for drift, or run `fdsic doctor`."
        if abs(worst.measured.cancellation_db - (worst.predicted_db or 0)) < abs(gap_db) / 2:
            cause = (
                f"The calibrated parts predict {worst.predicted_db:.1f} dB at those codes, so the "
                "cause is their own steps, which are uneven or too few to each coarse one. Sweep "
                "coarser parts."
            )
        warn(
            "off_theory",
            f"at {worst.parts} with {counted(len(worst.taps), 'tap')}, the depth is "
            f"{worst.measured.cancellation_db:.1f} dB, and the theory's {worst.theory_db:.1f} dB. "
            + cause,
        )
    if lost := sum(point.noise_limited for point in result.points):
        warn(
            "noise_limited",
            f"the residual was {bench.lost_in} at {lost} of {len(result.points)} "
            "points, which are therefore lower bounds. Sweep coarser parts, or raise tx_gain_db.",
        )
