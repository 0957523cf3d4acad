"""Coarser stepped parts that a board stands in for, and what its own steps add."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fdsic_common.arrays import Complex, Real, db_to_amplitude
from fdsic_common.errors import InputError
from fdsic_drivers.taps import PolarTap, TapTable
from fdsic_hw.theory.closed_forms import (
    RoundingMoments,
    check_resolution,
    error_power,
    rounding_moments,
)

_SHUFFLES = 500
_SAMPLES = 4096  # of a distribution
# With fewer offsets than this, rounding errors are too far from the theorems' uniform ones.
_LEAST_STRIDE = 8
_FINEST_STEP_DB, _COARSEST_STEP_DB = 1.0, 4.0
_LEAST_BITS = 2
_GAP_RAD = 0.01  # more than a DAC's step
_USUAL_BITS, _USUAL_STEP_DB = 8, 0.1  # those of the default bench


@dataclass(frozen=True)
class CoarseTap:
    """A step attenuator and a stepped phase shifter, whose grids have random offsets.

    Attributes:
        own: The board's tap, if it is the paper's kind: offsets are then whole steps of its own.
            On any other board they are continuous.
        dithered: Round after a triangular dither of one step either way. The error then has zero
            mean and three times the uniform error's variance, whatever the weight.
    """

    phase_bits: int
    step_db: float
    own: PolarTap | None
    dithered: bool = False

    @classmethod
    def finest(cls, own: PolarTap | None, dithered: bool = False) -> "CoarseTap":
        """Return the board's own parts, or usual ones if it has no such parts."""
        if own is None:
            return cls(_USUAL_BITS, _USUAL_STEP_DB, own, dithered)
        return cls(own.phase_shifter.bits, own.attenuator.step_db, own, dithered)

    @property
    def is_single_draw(self) -> bool:
        """Whether every draw has the same codes."""
        return self._offsets == (1, 1) and not self.dithered

    @property
    def moments(self) -> RoundingMoments:
        uniform, count = rounding_moments(self.phase_bits, self.step_db), 3 if self.dithered else 1
        return RoundingMoments(uniform.mean**count, uniform.power**count)

    @staticmethod
    def reaches(weights: Complex, table: TapTable) -> bool:
        """Whether a tap's range holds these weights, in size and in phase."""
        reach, sizes = table.reach, np.abs(weights)
        if not table.reaches_every_phase:  # an analog shifter may prove short of its data sheet
            nearest = np.array([table.weight(*table.nearest(weight)) for weight in weights])
            if np.abs(np.angle(nearest / weights)).max() > _GAP_RAD:
                return False
        return bool(reach.least <= sizes.min() and sizes.max() <= reach.most)

    def draw_factors(self, taps: int, draws: int, rng: np.random.Generator) -> Complex:
        """Return what moves each weight to its grid's nearest point, shape (draws, taps).

        So that few captures give a steady mean, each tap takes its offsets equally often, in
        the random order that leaves its rounding errors least correlated with the other taps'.
        """
        factors = np.zeros((draws, 0), complex)
        for _ in range(taps):
            steps, turns = (self._errors(count, draws, rng) for count in self._offsets)
            turns = rng.permutation(turns) / 2**self.phase_bits
            factor = db_to_amplitude(steps * self.step_db) * np.exp(2j * np.pi * turns)
            orders = factor[rng.random((_SHUFFLES, draws)).argsort(axis=1)]
            overlaps = np.linalg.norm((orders - factor.mean()) @ factors.conj(), axis=1)
            factors = np.column_stack([factors, orders[overlaps.argmin()]])
        return factors

    @property
    def _offsets(self) -> tuple[int, int]:
        """How many grids the attenuator has, and the phase shifter."""
        if self.own is None:
            return _SAMPLES, _SAMPLES
        stride = round(self.step_db / self.own.attenuator.step_db)
        return stride, self.own.phase_shifter.levels >> self.phase_bits

    def _errors(self, offsets: int, draws: int, rng: np.random.Generator) -> Real:
        """Return evenly spread errors, in steps. Own stepped parts then add their own rounding."""
        if self.dithered:
            uniform = rng.random((2 if self.own else 3, _SAMPLES)) - 0.5
            return np.asarray(np.quantile(uniform.sum(axis=0), (np.arange(draws) + 0.5) / draws))
        picks = np.floor((np.arange(draws) + rng.random()) * offsets / draws)
        return np.asarray((picks + 0.5) / offsets - 0.5)


def coarser_phase_shifters(own: PolarTap | None, bits: Sequence[int] | None) -> list[CoarseTap]:
    """Return a tap for each number of bits: by default 3, 4 and 5 under the finest."""
    finest = CoarseTap.finest(own)
    if bits is None:
        most = finest.phase_bits - int(math.log2(_LEAST_STRIDE))
        bits = [max(most - n, min(finest.phase_bits, _LEAST_BITS)) for n in range(3)]
    for count in bits:
        check_resolution(count, None)
        if own and count > finest.phase_bits:
            raise InputError(
                f"a {finest.phase_bits}-bit phase shifter cannot stand in for {count} bits. "
                "Use fewer."
            )
    return [CoarseTap(count, finest.step_db, own) for count in dict.fromkeys(bits)]


def coarser_attenuators(own: PolarTap | None, steps_db: Sequence[float] | None) -> list[CoarseTap]:
    """Return a tap for each step: by default those of 1, 2 and 4 dB that span 8 of the finest."""
    finest, levels = CoarseTap.finest(own), own.attenuator.levels if own else math.inf
    own_db = finest.step_db
    if steps_db is None:
        first = max(round(_FINEST_STEP_DB / own_db), _LEAST_STRIDE)
        most = min(round(_COARSEST_STEP_DB / own_db), levels - 1)
        steps_db = [round(n * first * own_db, 9) for n in (1, 2, 4) if n * first <= most]
    for step_db in steps_db:
        check_resolution(None, step_db)
        stride = round(step_db / own_db)
        if own and (not math.isclose(step_db, stride * own_db) or stride >= levels):
            raise InputError(
                f"the board's {own_db:g} dB steps cannot stand in for {step_db:g} dB. "
                f"Give a multiple of them, up to {own_db * (levels - 1):g} dB."
            )
    return [CoarseTap(finest.phase_bits, step_db, own) for step_db in dict.fromkeys(steps_db)]


def step_errors(responses: Complex, weights: Complex, tables: Sequence[TapTable]) -> Real:
    """Return the power that each of many roundings to these tables adds to the residual.

    Each control errs uniformly within the step s that it has at its weight, so the mean is
    Theorem 1's rounding term with a variance of sum(|s|^2) / 12 for each tap.
    """
    rng, errors = np.random.default_rng(0), np.zeros((_SAMPLES, len(tables)), complex)
    for tap, (weight, table) in enumerate(zip(weights, tables, strict=True)):
        code = table.nearest(weight)
        for control, gains in enumerate(table.gains):
            states = np.clip(code[control] + np.array([-1, 1]), 0, gains.size - 1)
            low, high = table.weight(*code[:control], states, *code[control + 1 :])
            errors[:, tap] += (high - low) / np.ptp(states) * (rng.random(_SAMPLES) - 0.5)
    return error_power(responses, errors)
