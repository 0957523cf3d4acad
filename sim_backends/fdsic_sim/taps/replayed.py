"""Measured analog parts, smoothed and spread over the codes of the bench's DACs."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fdsic_common.arrays import Complex, Integers, Real
from fdsic_drivers.taps import PolarTable, PolarTap
from fdsic_sim.settings import SimSettings
from fdsic_sim.taps.kinds import DelayLine, Tap
from fdsic_sim.taps.parts import PartStates, dac_outputs

_POINTS_PER_PIECE = 4  # of a control's own law: an AD603's ripple spans 14 points, and survives
_JOINT_PIECES = 4  # of what the two controls do together, which lies little above the noise
LEAST_GRID_POINTS = 8


@dataclass(frozen=True)
class SweptShifter:
    """A phase shifter's gain and delay at the carrier, at rising control voltages."""

    volts: Real
    gains: Complex
    delays_s: Real


@dataclass(frozen=True)
class ReplayedTap(Tap):
    """The weight is attenuator[a] phase_shifter[p] exp(joint_a[a] . joint_p[p])."""

    is_active: ClassVar[bool] = True

    attenuator: Complex
    phase_shifter: Complex
    joint_a: Complex
    joint_p: Real

    @property
    def table(self) -> PolarTable:
        return PolarTable(self.attenuator, self.phase_shifter)

    def weight(self, *code: Integers | int) -> Complex:
        a, p = code
        joint = np.einsum("...k,...k", self.joint_a[a], self.joint_p[p])
        return np.asarray(self.attenuator[a] * self.phase_shifter[p] * np.exp(joint))


def replayed_tap(
    line: DelayLine, kind: PolarTap, grid: Complex, sim: SimSettings, rng: np.random.Generator
) -> ReplayedTap:
    """Fit splines to a tap's gains, measured at even steps: shape (attenuator, phase shifter)."""
    grid = grid.copy()
    grid[0, 0] = grid[0, 1] * grid[1, 0] / grid[1, 1]  # a sweep's first point has not settled
    if np.abs(grid[-1]).mean() > np.abs(grid[0]).mean():
        grid = grid[::-1]  # code 0 is the least loss
    row = _log(grid[len(grid) // 2])
    column = _log((grid / np.exp(row)).mean(axis=1))
    rest = np.log(grid / np.exp(column[:, None] + row))
    row, rest = row + rest.mean(axis=0), rest - rest.mean(axis=0)
    a, p = (dac_outputs(control.levels, sim, rng) for control in kind.controls)
    attenuator, shifter = np.exp(_smoothed(column, a)), np.exp(_smoothed(row, p))
    fit_a, fit_p = (np.linalg.pinv(_splines(np.linspace(0, 1, n))) for n in grid.shape)
    return ReplayedTap(
        line,
        attenuator / attenuator[0],
        shifter / np.abs(shifter).max(),
        _splines(a) @ fit_a @ rest @ fit_p.T,
        _splines(p),
    )


def replayed_shifter(
    swept: SweptShifter, levels: int, sim: SimSettings, rng: np.random.Generator
) -> PartStates:
    """The DAC's codes run from the lowest measured voltage to the highest."""
    from scipy.interpolate import Akima1DInterpolator

    low, high = swept.volts[[0, -1]]
    volts = np.clip(low + (high - low) * dac_outputs(levels, sim, rng), low, high)
    logs = _log(swept.gains / swept.gains[0])
    laws = np.column_stack([logs.real, logs.imag, swept.delays_s - swept.delays_s[0]])
    nepers, lead_rad, delays_s = (Akima1DInterpolator(swept.volts, law)(volts) for law in laws.T)
    reflections = np.exp(1j * (rng.uniform(0, 2 * np.pi) + 2 * lead_rad))
    return PartStates(np.exp(nepers - nepers.max() + 1j * lead_rad), delays_s, reflections)


def _log(gains: Complex) -> Complex:
    return np.asarray(np.log(np.abs(gains)) + 1j * np.unwrap(np.angle(gains)))


def _smoothed(values: Complex, at: Real) -> Complex:
    pieces = values.size // _POINTS_PER_PIECE
    basis = _splines(np.linspace(0, 1, values.size), pieces)
    return np.asarray(_splines(at, pieces) @ (np.linalg.pinv(basis) @ values))


def _splines(at: Real, pieces: int = _JOINT_PIECES) -> Real:
    """Return the cubic B-splines of equal pieces from 0 to 1, shape (n_at, pieces + 3)."""
    distance = np.abs(at[:, None] * pieces - np.arange(-1, pieces + 2))
    return np.asarray(np.maximum(2 - distance, 0) ** 3 / 6 - np.maximum(1 - distance, 0) ** 3 / 1.5)
