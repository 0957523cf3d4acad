"""The paper's curves: a calibrated board stands in for those of fewer and coarser taps."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from fdsic_calibration.estimation.estimator import Estimator
from fdsic_calibration.procedures.roll_call import require_response
from fdsic_common.arrays import Complex, db_to_power, mean_power, to_db
from fdsic_common.errors import InputError
from fdsic_common.warnings import warn
from fdsic_common.wording import counted
from fdsic_drivers.interfaces import Code, Codes
from fdsic_drivers.layout import with_taps
from fdsic_drivers.taps import TapTable
from fdsic_hw.bench.model import Bench
from fdsic_hw.bench.rig import Rig
from fdsic_hw.bench.tables import tap_tables
from fdsic_hw.comparing.coarse_taps import (
    CoarseTap,
    coarser_attenuators,
    coarser_phase_shifters,
    step_errors,
)
from fdsic_hw.comparing.sweep_result import SWEEP_FILE, Sweep, SweepPoint, sweep_rows
from fdsic_hw.files.storage import write_atomically
from fdsic_hw.files.text import PathLike
from fdsic_hw.jobs.session import Progress, loaded, recorded_session
from fdsic_hw.plot.style import save_pictures, save_rows
from fdsic_hw.runs.recorder import Recorder
from fdsic_hw.runs.results import SweepResult
from fdsic_hw.theory.closed_forms import (
    LINEAR_PA,
    Covariance,
    PaMoments,
    distortion_moments,
    expected_distortion,
    measured_distortion,
    quantised_residual,
    rounding_errors,
)
from fdsic_hw.theory.scenario import Estimate
from fdsic_hw.tuning.closed_loop import ClosedLoop
from fdsic_hw.tuning.wiener import wiener_weights

MAX_DRAWS = 4096
_CHANCE_GAP_DB = 2.0  # real parts' uneven steps move the default curves by less
_MOST_FROM_BOUNDS = 0.1  # of a point's power: 0.4 dB
_PA_MISMATCH_DB = 2.0
_REHEARSED = 4  # draws of each point that are first read only to learn the law there

_Curve = tuple[str, CoarseTap, int]  # its panel, its parts and its theorem


def measure_curves(
    source: Bench | Rig,
    curves: list[_Curve],
    draws: int,
    out: PathLike | None,
    note: str | None,
    progress: Progress,
) -> Sweep:
    """Calibrate, measure rounded Wiener weights on each stand-in board, and park the board."""
    described = loaded(source)[1]
    if not 2 <= draws <= MAX_DRAWS:
        raise InputError(f"a point cannot be the mean of {draws} draws. Give 2 to {MAX_DRAWS}.")
    tables = tap_tables(described)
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


def curves_of(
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


class CoarseBoards:
    """Measures coarser boards on a calibrated bench. Powers are shares of the reference's."""

    def __init__(self, estimator: Estimator, bench: Bench, draws: int) -> None:
        self._estimator, self._bench, self._draws = estimator, bench, draws
        self._layout, self._rng = bench.layout, np.random.default_rng(0)
        self._meter = estimator.meter

    def tap_order(self) -> list[int]:
        """Return the live taps, each being the one that helps those before it the most."""
        own, responses = CoarseTap.finest(self._layout.stepped_tap), self._estimator.tap_responses
        order: list[int] = []

        def left(tap: int) -> float:
            return self._theory(responses[:, [*order, tap]], self._channel([*order, tap]), own)

        while rest := [tap for tap in self._estimator.filter.taps if tap not in order]:
            order.append(min(rest, key=left))
        return order

    def measure(self, taps: list[int], parts: CoarseTap, theorem: int) -> SweepPoint:
        """Calibration leaves errors as large as a fine part's, so the law is refined here first."""
        self._meter.read_reference()  # follows the room and the radio's gain
        distortion, pa = self._pa if theorem == 2 else (0, LINEAR_PA)
        draws = 2 if parts.is_single_draw else self._draws
        factors = parts.draw_factors(len(taps), draws, self._rng)
        for is_rehearsal in (True, False):
            learnt, channel = self._estimator.tables, self._channel(taps)
            tables = [learnt[tap] for tap in taps]
            responses, weights = self._solve(taps, tables, channel * (1 + distortion))
            found = []
            for drawn in weights * factors[: _REHEARSED if is_rehearsal else draws]:
                chosen = map(self._code, taps, tables, responses.T, drawn)
                codes = with_taps(self._layout.parked, dict(zip(taps, chosen, strict=True)))
                found.append(self._meter.read(codes, learn=is_rehearsal))
        require_response(self._estimator, self._meter.read(codes))

        theory, share = self._theory(responses, channel, parts, pa), 1 / self._meter.reference.power
        if parts.own:
            own = CoarseTap.finest(parts.own)
            errors = share * rounding_errors(responses, weights, own.phase_bits, own.step_db)
        else:
            errors = share * step_errors(responses, weights, tables)
            theory += float(errors.mean())
        spread = np.percentile(errors, [5, 95]) - errors.mean()
        least, most = theory + spread * (not parts.dithered)
        powers = db_to_power(-np.array([reading.cancellation_db for reading in found]))
        in_noise = np.array([reading.is_bound for reading in found])
        predicted = [self._channel([], reading.codes) for reading in found]
        return SweepPoint(
            taps=tuple(sorted(taps)),
            phase_bits=parts.phase_bits,
            step_db=parts.step_db,
            theory_db=-to_db(theory),
            measured=Estimate.of_sums(draws, float(powers.sum()), float(powers @ powers)),
            in_range=all(map(parts.reaches, (weights * factors).T, tables)),
            theory_range_db=(-to_db(most), -to_db(least)),
            theorem=theorem,
            single_draw=parts.is_single_draw,
            noise_limited=bool(powers @ in_noise > _MOST_FROM_BOUNDS * powers.sum()),
            predicted_db=-to_db(share * mean_power(np.array(predicted))),
        )

    @cached_property
    def _pa(self) -> tuple[Complex, PaMoments]:
        """The N[k] that calibration divided out of every sounding, and the theorem's moments."""
        basis, preamble = self._estimator.basis, self._bench.waveform.preamble()
        measured = measured_distortion(basis.freq_hz, basis.radio, preamble)
        if self._bench.pa is None:
            return measured, distortion_moments(measured)
        stated = expected_distortion(self._bench.pa.amplifier(), preamble)
        measured_db, stated_db = to_db(mean_power(measured)), to_db(mean_power(stated))
        if abs(measured_db - stated_db) > _PA_MISMATCH_DB:
            warn(
                "pa_mismatch",
                f"the preamble's distortion is {measured_db:.0f} dBc, but the [pa] table, which "
                f"Theorem 2 is drawn for, gives {stated_db:.0f} dBc. Measure the PA with "
                "`fdsic pa`, or remove that table.",
            )
        return measured, distortion_moments(stated)

    def _contribution(self, tap: int, code: Code) -> Complex:
        """Return what a tap takes away, with the mismatch and the delay that its table lacks."""
        return self._estimator.basis.expand(self._estimator.filter.contribution(tap, code))

    def _channel(self, taps: list[int], codes: Codes | None = None) -> Complex:
        """Return what the other taps leave for these. They are at `codes`, or else parked."""
        codes, live = codes or self._layout.parked, self._estimator.filter.taps
        taken = sum(self._contribution(tap, codes[tap]) for tap in live if tap not in taps)
        return self._estimator.bare - taken

    def _solve(
        self, taps: list[int], tables: list[TapTable], channel: Complex
    ) -> tuple[Complex, Complex]:
        """Return the taps' responses as they are near the Wiener weights, and those weights."""
        responses = self._estimator.tap_responses[:, taps]
        for _ in range(2):
            for column, weight in enumerate(wiener_weights(responses, channel)):
                tap, table = taps[column], tables[column]
                if not table.is_additive:  # a modulator's errors do not scale with its weight
                    code = self._code(tap, table, responses[:, column], weight)
                    responses[:, column] = self._contribution(tap, code) / table.weight(*code)
        return responses, wiener_weights(responses, channel)

    def _code(self, tap: int, table: TapTable, response: Complex, weight: complex) -> Code:
        """Return the code that comes nearest to taking away `weight` times `response`."""
        known, unit = self._estimator.filter, self._estimator.basis.project(response)
        first = table.nearest(weight)
        miss = weight * unit - known.contribution(tap, first)
        aim = table.weight(*first) + np.vdot(unit, miss) / np.vdot(unit, unit)
        near = table.near(aim[None], 2 if table.reach.is_fine else 3)
        offered = zip(*(states[0].tolist() for states in near), strict=True)
        return min(offered, key=lambda at: mean_power(known.contribution(tap, at) - weight * unit))

    def _theory(
        self, responses: Complex, channel: Complex, parts: CoarseTap, pa: PaMoments = LINEAR_PA
    ) -> float:
        left = quantised_residual(responses, Covariance.of_channels(channel), 0, parts.moments, pa)
        return left / self._meter.reference.power
