"""How a tap may differ from its table: the error terms that the filter learns.

A code picks a few terms theta_k, each with a real factor phi_k. Their sum e = sum phi_k theta_k
corrects the table's weight: w = table exp(e), or w = table + e for a modulator. A second such sum
is the delay that the state adds. A third is the tap's loading: its input match follows its first
control, and what it reflects crosses the splitter and scales every other tap. Which terms a tap
has follows from its parts:

    a stepped part    one for each control bit, and one for each state
    an analog part    splines along the control, from coarse to fine, and one for each DAC code
    two controls      their mismatch, as products of such functions
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache
from itertools import accumulate
from typing import Generic, Literal, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from fdsic_calibration.estimation import priors
from fdsic_calibration.estimation.priors import PartPrior
from fdsic_common.arrays import Complex, Integers, Mask, Real
from fdsic_drivers.parts.model import bit_gains, state_bits
from fdsic_drivers.taps import TapTable

_REGIONS = 16  # along each stepped part's states
_PAIR_PERIOD = 64
_Number = TypeVar("_Number", np.float64, np.complex128)


@dataclass(frozen=True, eq=False)
class LawBasis:
    """Sparse basis functions: a law is sum_k coefficient[indices[state, k]] * values[state, k].

    Attributes:
        size: How many functions there are.
        indices, values: Shape (levels, k).
        spacing: The states between a spline's knots. Zero for a basis that is not smooth.
    """

    size: int
    indices: Integers
    values: Real
    spacing: float = 0.0

    def unexplored(self, visited: Integers) -> Real:
        """Return for each state the share of its variance that visiting these states leaves."""
        levels = len(self.indices)
        if not self.spacing:
            visits = np.bincount(self.indices[visited, 0], minlength=self.size)
            return np.asarray(visits[self.indices[:, 0]] == 0, float)
        marks = np.concatenate([[-np.inf], np.sort(visited), [np.inf]])
        above = np.searchsorted(marks, states := np.arange(levels))
        distance = np.minimum(marks[above] - states, states - marks[above - 1])
        return np.asarray(np.minimum(distance / self.spacing, 1) ** 2)


@cache
def top_bits(levels: int, count: int) -> LawBasis:
    """One function for each of the largest control bits: 1 where that bit is set."""
    bits = state_bits(levels)[:, -count:]
    return LawBasis(
        bits.shape[1], np.broadcast_to(np.arange(bits.shape[1]), bits.shape), 1.0 * bits
    )


@cache
def sectors(levels: int, count: int) -> LawBasis:
    """One function for each run of neighbouring states. With `levels` runs, one for each state."""
    return LawBasis(count, np.arange(levels)[:, None] * count // levels, np.ones((levels, 1)))


@cache
def residues(levels: int, period: int) -> LawBasis:
    """One function for each state, shared by those a period apart, which are seldom both used."""
    return LawBasis(period, np.arange(levels)[:, None] % period, np.ones((levels, 1)))


@cache
def splines(levels: int, intervals: int) -> LawBasis:
    """Quadratic B-splines on evenly spaced knots."""
    position = np.arange(levels) * intervals / levels
    first, t = position.astype(int), position % 1
    values = np.column_stack([(1 - t) ** 2 / 2, 0.5 + t * (1 - t), t**2 / 2])
    return LawBasis(intervals + 2, first[:, None] + np.arange(3), values, levels / intervals)


class Picks(NamedTuple):
    """The terms that codes pick, by their place in the state, and their factors: (..., k)."""

    terms: Integers
    factors: Real

    def at(self, state: int) -> "Picks":
        return Picks(self.terms[state], self.factors[state])

    def total(self, state: Complex) -> Complex:
        return np.asarray(np.einsum("...k,...k->...", state.take(self.terms), self.factors))


@dataclass(frozen=True, eq=False)
class _Block:
    """Terms of one kind. Their basis is over one control, or is a product over two.

    Attributes:
        std: The prior of each. `scale` names the field of PartPrior that it is multiplied by.
        is_lasting: Whether they matter far from any one state, and so are never forgotten.
        effect: The sum that they belong to.
    """

    bases: dict[int, LawBasis]
    std: Real | float
    scale: str | None
    is_lasting: bool = False
    effect: Literal["weight", "delay", "loading"] = "weight"
    is_bit: bool = False

    @property
    def size(self) -> int:
        return math.prod(basis.size for basis in self.bases.values())


class PairTable(Generic[_Number]):
    """Looks up a sum over blocks of two controls, given their coefficients, at many codes.

    The sum over the first control's functions is made once, for each of its states.
    """

    def __init__(self, blocks: Sequence[tuple[_Block, NDArray[_Number]]]) -> None:
        self._tables = []
        for block, coefficients in blocks:
            one, other = block.bases.values()
            table, rows = coefficients.reshape(one.size, other.size), one.indices[:, 0]
            if one.spacing:
                table, rows = one.values[:, None] @ table[one.indices], np.arange(rows.size)
            self._tables.append((table, rows * other.size, other))

    def at(self, *code: Integers) -> NDArray[_Number] | float:
        total: NDArray[_Number] | float = 0.0
        for table, starts, basis in self._tables:
            rows = starts.take(code[0])
            for indices, values in zip(basis.indices.T, basis.values.T, strict=True):
                terms = table.take(rows + indices.take(code[1]))
                total = total + (terms * values[code[1]] if basis.spacing else terms)
        return total


class TapErrors:
    """One tap's terms, which stand in the state from `first` on.

    Args:
        analog: Whether each control is analog.

    Attributes:
        delays, loading: What each state picks, of each control and of the first.
    """

    def __init__(self, table: TapTable, analog: Sequence[bool], first: int) -> None:
        self.table, self.is_smooth = table, any(analog)
        blocks = [*_blocks(table, analog)]
        firsts = accumulate((block.size for block in blocks), initial=first)
        self._blocks = list(zip(blocks, firsts, strict=False))
        self._joint = [(block, first) for block, first in self._blocks if len(block.bases) > 1]
        self._weight, self.delays = (
            [self._own_picks(control, effect) for control in range(len(analog))]
            for effect in ("weight", "delay")
        )
        self.loading = self._own_picks(0, "loading")
        self.is_lasting: Mask = np.concatenate([np.full(b.size, b.is_lasting) for b in blocks])
        self.is_bit: Mask = np.concatenate([np.full(b.size, b.is_bit) for b in blocks])

    def prior_std(self, prior: PartPrior) -> Real:
        return np.concatenate([np.full(b.size, _std(b, prior)) for b, _ in self._blocks])

    def of_weight(self, *code: int) -> Picks:
        parts = [own.at(state) for own, state in zip(self._weight, code, strict=True)]
        for block, first in self._joint:
            (one, other), (m, n) = block.bases.values(), code
            terms = first + other.size * one.indices[m, :, None] + other.indices[n]
            parts.append(Picks(terms.ravel(), np.outer(one.values[m], other.values[n]).ravel()))
        return _joined(parts)

    def of_delay(self, *code: int) -> Picks:
        return _joined([own.at(state) for own, state in zip(self.delays, code, strict=True)])

    def mismatch(self, state: Complex) -> PairTable[np.complex128]:
        """Return the share of e that belongs to two controls together."""
        return PairTable([(block, state[first:][: block.size]) for block, first in self._joint])

    def corrected(self, weights: Complex, errors: Complex | float) -> Complex:
        return weights + errors if self.table.is_additive else weights * np.exp(errors)

    def learnt_table(self, state: Complex) -> TapTable:
        """Return the table with each control's own terms in it. Mismatch has no place there."""
        pairs = zip(self.table.gains, self._weight, strict=True)
        return type(self.table)(*(self.corrected(g, picks.total(state)) for g, picks in pairs))

    def unexplored(
        self, prior: PartPrior, visited: Integers
    ) -> tuple[list[Real], PairTable[np.float64]]:
        """Return the variance of e that visits to codes, shape (n, controls), have not shown.

        That is each control's share, by its state, and that of the mismatch of stepped parts.
        """
        own = [np.zeros(gains.size) for gains in self.table.gains]
        joint = []
        for block, _ in self._blocks:
            if block.is_lasting or block.effect != "weight":
                continue
            variance, bases = float(_std(block, prior)) ** 2, block.bases
            if len(bases) > 1 and not self.is_smooth:
                one, other = bases.values()
                variances = np.full((one.size, other.size), variance)
                variances[one.indices[visited[:, 0], 0], other.indices[visited[:, 1], 0]] = 0
                joint.append((block, variances))
                continue
            for control, basis in bases.items():
                own[control] += variance * basis.unexplored(visited[:, control])
        return own, PairTable(joint)

    def _own_picks(self, control: int, effect: str) -> Picks:
        return _joined(
            [
                Picks(first + block.bases[control].indices, block.bases[control].values)
                for block, first in self._blocks
                if list(block.bases) == [control] and block.effect == effect
            ]
        )


def _std(block: _Block, prior: PartPrior) -> Real | float:
    return block.std * (float(getattr(prior, block.scale)) if block.scale else 1.0)


def _joined(parts: Sequence[Picks]) -> Picks:
    return Picks(*(np.concatenate(column, axis=-1) for column in zip(*parts, strict=True)))


def _blocks(table: TapTable, analog: Sequence[bool]) -> Iterator[_Block]:
    roles = [field.name for field in fields(table)]
    for control, (role, gains) in enumerate(zip(roles, table.gains, strict=True)):
        if table.is_additive:
            yield from _modulator_axis(control, gains.size)
        elif analog[control]:
            yield from _analog_part(control, role, gains)
        else:
            yield from _stepped_part(control, role, gains)
    if len(roles) > 1:
        yield from _mismatch(table, analog)
    levels = table.gains[0].size
    if analog[0]:
        intervals, std = priors.ANALOG_LOADING
        yield _Block({0: splines(levels, intervals)}, std, "loading", True, "loading")
    else:
        yield _Block({0: top_bits(levels, levels)}, 1.0, "loading", True, "loading")
        yield _Block({0: sectors(levels, levels)}, 1.0, "state_loading", False, "loading")


def _stepped_part(control: int, role: str, gains: Complex) -> Iterator[_Block]:
    levels, logs = gains.size, np.log(bit_gains(gains))
    delays_s: tuple[float, ...]
    if role == "attenuator":
        (floor, share), sizes = priors.ATTENUATOR_BIT_STD, np.abs(logs.real)
        delays_s, scale = priors.ATTENUATOR_DELAY_STDS_S, "attenuator_state"
    else:
        (floor, share), sizes = priors.PHASE_BIT_STD, np.abs(logs.imag)
        delays_s, scale = priors.PHASE_DELAY_STDS_S, "phase_state"
        yield _Block({control: sectors(levels, _REGIONS)}, priors.SECTOR_OVER_REGION, "region")
    yield _Block(
        {control: top_bits(levels, logs.size)}, floor + share * sizes, None, True, is_bit=True
    )
    delayed = top_bits(levels, len(delays_s))
    yield _Block({control: delayed}, np.array(delays_s[-delayed.size :]), None, True, "delay")
    yield _Block({control: sectors(levels, levels)}, 1.0, scale)


def _analog_part(control: int, role: str, gains: Complex) -> Iterator[_Block]:
    levels = gains.size
    for intervals, std in priors.ANALOG_LAW_STDS:
        growth = priors.FAINT_END_GROWTH if role == "attenuator" else 1
        stds = std * np.geomspace(1, growth, intervals + 2)
        yield _Block({control: splines(levels, intervals)}, stds, None, True)
    for intervals, std in priors.ANALOG_RIPPLE_STDS:
        yield _Block({control: splines(levels, intervals)}, std, "ripple")
    for intervals, std_s in priors.ANALOG_DELAY_STDS_S[role]:
        yield _Block({control: splines(levels, intervals)}, std_s, None, True, "delay")
    step = float(np.mean(np.abs(np.log(gains[1:] / gains[:-1]))))
    yield _Block({control: sectors(levels, levels)}, priors.DAC_STEP_STD * step, "ripple")


def _modulator_axis(control: int, levels: int) -> Iterator[_Block]:
    for intervals, std in priors.MODULATOR_LAW_STDS:
        yield _Block({control: _from_null(levels, intervals)}, std, None, True)
    for intervals, std in priors.MODULATOR_RIPPLE_STDS:
        yield _Block({control: splines(levels, intervals)}, std, "ripple")
    for intervals, std_s in priors.MODULATOR_DELAY_STDS_S:
        yield _Block({control: _from_null(levels, intervals)}, std_s, None, True, "delay")
    yield _Block({control: sectors(levels, levels)}, priors.DAC_STEP_STD * 2 / levels, "ripple")


def _from_null(levels: int, intervals: int) -> LawBasis:
    """Splines that vanish at mid-scale, where a modulator's leak is one with the channel."""
    basis = splines(levels, intervals)
    return replace(basis, values=basis.values * (2 * np.arange(levels)[:, None] / levels - 1))


def _mismatch(table: TapTable, analog: Sequence[bool]) -> Iterator[_Block]:
    levels = dict(enumerate(gains.size for gains in table.gains))
    if not any(analog):
        yield _Block({c: sectors(n, _REGIONS) for c, n in levels.items()}, 1.0, "region")
        yield _Block({c: residues(n, _PAIR_PERIOD) for c, n in levels.items()}, 1.0, "pair")
        return
    basis = _from_null if table.is_additive else splines
    coarse, fine = priors.MODULATOR_CROSS_STDS if table.is_additive else priors.ANALOG_MISMATCH_STDS
    yield _Block({c: basis(n, coarse[0]) for c, n in levels.items()}, coarse[1], None, True)
    yield _Block({c: basis(n, fine[0]) for c, n in levels.items()}, fine[1], "ripple")
