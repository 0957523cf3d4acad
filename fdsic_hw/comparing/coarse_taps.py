"""Coarser parts, made of every n-th code of a board's own."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fdsic_common.arrays import Complex, Integers, db_to_amplitude
from fdsic_common.errors import InputError
from fdsic_drivers.interfaces import Code
from fdsic_drivers.taps import PolarTable, PolarTap
from fdsic_hw.theory.closed_forms import RoundingMoments, check_resolution, rounding_moments

_SHUFFLES = 500
# With fewer offsets than this, rounding errors are too far from the theorems' uniform ones.
_LEAST_STRIDE = 8
_FINEST_STEP_DB, _COARSEST_STEP_DB = 1.0, 4.0
_LEAST_BITS = 2


@dataclass(frozen=True)
class CoarseTap:
    """A tap that is quantised more coarsely than its parts are.

    Attributes:
        attenuator_stride, phase_stride: How many of the tap's own steps make one.
        dithered: Instead, round to the tap's own steps after a triangular dither of one step
            either way. The error then has zero mean and three times the uniform error's variance,
            whatever the weight.
    """

    tap: PolarTap
    attenuator_stride: int = 1
    phase_stride: int = 1
    dithered: bool = False

    @property
    def phase_bits(self) -> int:
        return self.tap.phase_shifter.bits - self.phase_stride.bit_length() + 1

    @property
    def step_db(self) -> float:
        return round(self.tap.attenuator.step_db * self.attenuator_stride, 9)

    @property
    def is_single_draw(self) -> bool:
        """Whether every draw has the same codes."""
        return self.attenuator_stride == self.phase_stride == 1 and not self.dithered

    @property
    def moments(self) -> RoundingMoments:
        uniform, count = rounding_moments(self.phase_bits, self.step_db), 3 if self.dithered else 1
        return RoundingMoments(uniform.mean**count, uniform.power**count)

    def reaches(self, weight: complex, table: PolarTable) -> bool:
        """Whether the attenuator's range holds this weight on every grid."""
        spare = db_to_amplitude((self.step_db - self.tap.attenuator.step_db) / 2)
        least, most = np.abs(table.attenuator[[-1, 0]] * table.phase_shifter[0])
        return bool(least * spare <= abs(weight) <= most / spare)

    def draw_codes(
        self, weights: Complex, tables: Sequence[PolarTable], draws: int, rng: np.random.Generator
    ) -> Integers:
        """Round the weights on grids with random offsets. Return shape (draws, taps, 2).

        So that few captures give a steady mean, each tap takes its offsets equally often, in
        the random order that leaves its rounding errors least correlated with the other taps'.
        """
        offer = self._dithered_codes if self.dithered else self._offset_codes
        codes, errors = [], np.zeros((draws, 0), complex)
        for weight, table in zip(weights, tables, strict=True):
            offered = np.array(offer(weight, table, draws, rng))
            error = table.weight(*offered.T) / weight - 1
            error -= error.mean()
            orders = rng.random((_SHUFFLES, draws)).argsort(axis=1)
            order = orders[np.linalg.norm(error[orders] @ errors.conj(), axis=1).argmin()]
            codes.append(offered[order])
            errors = np.column_stack([errors, error[order]])
        return np.stack(codes, axis=1)

    def _offset_codes(
        self, weight: complex, table: PolarTable, draws: int, rng: np.random.Generator
    ) -> list[Code]:
        strides = self.attenuator_stride, self.phase_stride
        offsets = list(itertools.product(*map(range, strides)))
        codes: list[Code] = []
        for pick in (np.arange(draws) + rng.random()) * len(offsets) / draws:
            a, p = offsets[int(pick)]
            subset = PolarTable(
                table.attenuator[a :: strides[0]], table.phase_shifter[p :: strides[1]]
            )
            steps, turns = subset.rounded(weight)
            codes.append((a + steps * strides[0], p + turns * strides[1]))
        return codes

    def _dithered_codes(
        self, weight: complex, table: PolarTable, draws: int, rng: np.random.Generator
    ) -> list[Code]:
        even = (2 * np.arange(draws) + 1) / draws - 1
        steps = np.sign(even) * (1 - np.sqrt(1 - np.abs(even)))  # the triangle's quantiles
        turns = rng.permutation(steps) / self.tap.phase_shifter.levels
        factors = db_to_amplitude(steps * self.step_db) * np.exp(2j * np.pi * turns)
        return [table.rounded(weight * factor) for factor in factors]


def coarser_phase_shifters(tap: PolarTap, phase_bits: Sequence[int] | None) -> list[CoarseTap]:
    """Return the tap at each number of bits: by default 3, 4 and 5 under the tap's own."""
    own = tap.phase_shifter.bits
    if phase_bits is None:
        finest = own - int(math.log2(_LEAST_STRIDE))
        phase_bits = [max(finest - n, min(own, _LEAST_BITS)) for n in range(3)]
    for bits in phase_bits:
        check_resolution(bits, None)
        if bits > own:
            raise InputError(
                f"a {own}-bit phase shifter cannot stand in for {bits} bits. Use fewer."
            )
    return [CoarseTap(tap, phase_stride=1 << (own - bits)) for bits in dict.fromkeys(phase_bits)]


def coarser_attenuators(tap: PolarTap, steps_db: Sequence[float] | None) -> list[CoarseTap]:
    """Return the tap at each step: by default those of 1, 2 and 4 dB that span 8 steps."""
    own_db, levels = tap.attenuator.step_db, tap.attenuator.levels
    if steps_db is None:
        first = max(round(_FINEST_STEP_DB / own_db), _LEAST_STRIDE)
        most = min(round(_COARSEST_STEP_DB / own_db), levels - 1)
        return [
            CoarseTap(tap, stride) for stride in (first, 2 * first, 4 * first) if stride <= most
        ]
    for step_db in steps_db:
        check_resolution(None, step_db)
        stride = round(step_db / own_db)
        if not math.isclose(step_db, stride * own_db) or stride >= levels:
            raise InputError(
                f"the board's {own_db:g} dB steps cannot stand in for {step_db:g} dB. "
                f"Give a multiple of them, up to {own_db * (levels - 1):g} dB."
            )
    return [CoarseTap(tap, round(step_db / own_db)) for step_db in dict.fromkeys(steps_db)]
