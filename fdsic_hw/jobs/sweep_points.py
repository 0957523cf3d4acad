"""Measuring one point of a sweep, and working out the theorem for it."""

from functools import cached_property

import numpy as np

from fdsic_calibration.estimation.estimator import Estimator
from fdsic_calibration.procedures.roll_call import require_response
from fdsic_common.arrays import Complex, db_to_power, mean_power, to_db
from fdsic_common.warnings import warn
from fdsic_drivers.layout import with_taps
from fdsic_drivers.taps import PolarTable
from fdsic_hw.bench.model import Bench
from fdsic_hw.comparing.coarse_taps import CoarseTap
from fdsic_hw.comparing.sweep_result import SweepPoint
from fdsic_hw.theory.closed_forms import (
    LINEAR_PA,
    Covariance,
    PaMoments,
    RoundingMoments,
    distortion_moments,
    expected_distortion,
    measured_distortion,
    quantised_residual,
    rounding_errors,
    rounding_moments,
)
from fdsic_hw.theory.scenario import Estimate
from fdsic_hw.tuning.search import as_codes
from fdsic_hw.tuning.wiener import wiener_weights

_MOST_FROM_BOUNDS = 0.1  # of a point's power: 0.4 dB
_PA_MISMATCH_DB = 2.0


class CoarseBoards:
    """Measures coarser boards on a calibrated bench. Powers are shares of the bare channel's."""

    def __init__(self, estimator: Estimator, bench: Bench, draws: int) -> None:
        self._estimator, self._bench, self._draws = estimator, bench, draws
        self._layout, self._rng = bench.layout, np.random.default_rng(0)
        self._meter = estimator.meter

    def tap_order(self) -> list[int]:
        """Return the live taps, each being the one that helps those before it the most."""
        own = rounding_moments(self._layout.phase_shifter.bits, self._layout.attenuator.step_db)
        order: list[int] = []
        while rest := [tap for tap in self._estimator.filter.taps if tap not in order]:
            order.append(min(rest, key=lambda tap: self._theory([*order, tap], own)))
        return order

    def measure(self, taps: list[int], parts: CoarseTap, theorem: int) -> SweepPoint:
        self._meter.read_reference()  # follows the room and the radio's gain
        responses, channel = self._problem(taps)
        distortion, pa = self._pa if theorem == 2 else (0, LINEAR_PA)
        weights = wiener_weights(responses, channel * (1 + distortion))
        theory = self._theory(taps, parts.moments, pa)
        least, most = theory, theory
        if not parts.dithered:
            own = CoarseTap(parts.tap)
            errors = rounding_errors(responses, weights, own.phase_bits, own.step_db)
            least, most = theory + np.percentile(errors, [5, 95]) - errors.mean()

        tables = [self._table(tap) for tap in taps]
        draws = 2 if parts.is_single_draw else self._draws
        found = []
        for drawn in parts.draw_codes(weights, tables, draws, self._rng):
            codes = with_taps(self._layout.parked, dict(zip(taps, as_codes(drawn), strict=True)))
            found.append(self._meter.read(codes, learn=False))  # a power needs no alignment
        require_response(self._estimator, self._meter.read(codes))
        scale = self._meter.reference.power / mean_power(self._estimator.bare)
        powers = scale * db_to_power(-np.array([reading.cancellation_db for reading in found]))
        in_noise = np.array([reading.is_bound for reading in found])
        return SweepPoint(
            taps=tuple(sorted(taps)),
            phase_bits=parts.phase_bits,
            step_db=parts.step_db,
            theory_db=-to_db(theory),
            measured=Estimate.of_sums(draws, float(powers.sum()), float(powers @ powers)),
            in_range=all(map(parts.reaches, weights, tables)),
            theory_range_db=(-to_db(most), -to_db(least)),
            theorem=theorem,
            single_draw=parts.is_single_draw,
            noise_limited=bool(powers @ in_noise > _MOST_FROM_BOUNDS * powers.sum()),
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

    def _table(self, tap: int) -> PolarTable:
        """Return a tap's calibrated table, on the scale of its response."""
        table = self._estimator.filter.table(tap).relative_to((0, 0))
        assert isinstance(table, PolarTable)
        return table

    def _problem(self, taps: list[int]) -> tuple[Complex, Complex]:
        """Return these taps' responses, and the channel with what the parked taps leak into it."""
        estimator = self._estimator
        parked = [tap for tap in estimator.filter.taps if tap not in taps]
        leaks = np.array([self._table(tap).weight(*self._layout.parked[tap]) for tap in parked])
        responses, bare = estimator.tap_responses, estimator.bare
        scale = mean_power(bare) ** 0.5
        return responses[:, taps] / scale, (bare - responses[:, parked] @ leaks) / scale

    def _theory(
        self, taps: list[int], rounding: RoundingMoments, pa: PaMoments = LINEAR_PA
    ) -> float:
        responses, channel = self._problem(taps)
        return quantised_residual(responses, Covariance.of_channels(channel), 0, rounding, pa)
