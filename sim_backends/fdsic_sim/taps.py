"""Taps as really built: a line, and parts whose weight and delay follow a code.

No law here is shared with the tuner. Each bit of a stepped part switches in a section that is a
little off. An analog part's law is curved, and misses the bench file's figures. A measured one is
smoothed, and spread over the codes of the bench's DAC.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from fdsic_common.arrays import (
    Complex,
    Integers,
    Real,
    complex_normal,
    db_to_amplitude,
    db_to_power,
)
from fdsic_drivers.interfaces import Code
from fdsic_drivers.layout import BoardLayout
from fdsic_drivers.parts import Attenuator, PhaseShifter, VectorModulator
from fdsic_drivers.parts.model import state_bits
from fdsic_drivers.taps import (
    AttenuatorTable,
    AttenuatorTap,
    ModulatorTable,
    ModulatorTap,
    PolarTable,
    PolarTap,
    TapTable,
)
from fdsic_sim.settings import SimSettings

_DNL_LSB_PER_INL = 100  # an MCP4922 at 12 bits: 2 LSB of INL, and steps uneven by 0.2 at most

_POINTS_PER_PIECE = 4  # of a control's own law: an AD603's ripple spans 14 points, and survives
_JOINT_PIECES = 4  # of what the two controls do together, which lies little above the noise
LEAST_GRID_POINTS = 8

_TILT_SPAN_HZ = 20e6


@dataclass(frozen=True)
class PartStates:
    """A part's transmission, extra delay and reflection (of magnitude near 1) in each state."""

    gains: Complex
    delays_s: Real
    reflections: Complex


def stepped_attenuator(part: Attenuator, sim: SimSettings, rng: np.random.Generator) -> PartStates:
    sections = state_bits(part.levels)
    levels, bits = sections.shape
    bit_db = part.step_db * 2.0 ** np.arange(bits)
    loss_db = sections @ (bit_db * (1 + sim.attenuator_bit_error * rng.standard_normal(bits)))
    turn_deg = sections @ (bit_db * sim.attenuator_turn_deg_per_db * rng.normal(1, 0.2, bits))
    gains = db_to_amplitude(-loss_db) * np.exp(1j * np.deg2rad(turn_deg))
    gains *= 1 + sim.attenuator_state_error * complex_normal(rng, levels)
    # As measured on a PE43711: its delay moves a fifth as much as a phase shifter's, and its
    # reflection turns by about a radian over the first 10 dB.
    delays_ps = sections @ (bit_db / 16 * sim.bit_delay_ps / 5 * rng.standard_normal(bits))
    reflection_rad = rng.uniform(0, 2 * np.pi) + db_to_power(-loss_db)
    reflection_rad += sections @ rng.normal(0, 0.1, bits)
    return PartStates(gains, delays_ps * 1e-12, np.exp(1j * reflection_rad))


def stepped_shifter(part: PhaseShifter, sim: SimSettings, rng: np.random.Generator) -> PartStates:
    sections = state_bits(part.levels)
    levels, bits = sections.shape
    bit_deg = part.step_deg * sim.phase_scale * 2.0 ** np.arange(bits)
    lag_rad = np.deg2rad(sections @ (bit_deg + sim.phase_bit_error_deg * rng.standard_normal(bits)))
    loss_db = sections @ (sim.phase_bit_loss_db * rng.standard_normal(bits))
    gains = db_to_amplitude(-loss_db) * np.exp(-1j * lag_rad)
    gains *= 1 + sim.phase_state_error * complex_normal(rng, levels)
    # As measured on a MAPS-010144: a bit's delay grows with its angle, and the wave that is
    # reflected behind the part crosses it twice.
    delays_ps = sections @ (bit_deg / 180 * sim.bit_delay_ps * rng.standard_normal(bits))
    reflection_rad = rng.uniform(0, 2 * np.pi) - 2 * lag_rad
    return PartStates(gains, delays_ps * 1e-12, np.exp(1j * reflection_rad))


def dac_outputs(levels: int, sim: SimSettings, rng: np.random.Generator) -> Real:
    """Return a resistor-string DAC's output at each code, nominally from 0 to 1."""
    ideal = np.linspace(0, 1, levels)
    wander = np.cumsum(rng.standard_normal(levels))
    wander -= wander.mean()
    uneven = _DNL_LSB_PER_INL * rng.standard_normal(levels) / levels
    return np.asarray(ideal + sim.control_dac_error * (wander / np.abs(wander).max() + uneven))


def phase_sign(sim: SimSettings, rng: np.random.Generator) -> int:
    """Return 1 for a phase that runs as the bench file assumes, or -1."""
    return -1 if rng.random() < 0.5 and sim.random_direction else 1


def analog_attenuator(part: Attenuator, sim: SimSettings, rng: np.random.Generator) -> PartStates:
    control = dac_outputs(part.levels, sim, rng)
    # A bow as of a PIN diode, soft ends, and the ripple of a ladder such as an AD603's.
    bow, ends, ripple = sim.curvature * rng.uniform([-0.12, -0.06, 0.001], [0.12, 0, 0.003])
    share = control + bow * np.sin(np.pi * control) + ends * np.sin(2 * np.pi * control)
    share += ripple * np.sin(np.pi * rng.integers(8, 15) * control)
    loss_db = share * _with_span_error(part.step_db * (part.levels - 1), sim, rng)
    turn_deg = sim.attenuator_turn_deg_per_db * rng.uniform(0.3, 1) * loss_db
    turn_deg *= 1 + sim.curvature * rng.uniform(-0.5, 0.5) * (1 - share)
    gains = db_to_amplitude(-loss_db) * np.exp(1j * np.deg2rad(turn_deg))
    delays_s = sim.analog_delay_ps * 1e-12 / 10 * rng.uniform(-1, 1) * share
    reflection_rad = rng.uniform(0, 2 * np.pi) + db_to_power(-loss_db)
    return PartStates(gains, delays_s, np.exp(1j * reflection_rad))


def analog_shifter(part: PhaseShifter, sim: SimSettings, rng: np.random.Generator) -> PartStates:
    """Tune a varactor through resonance, where the phase is steepest and loss and delay peak."""
    control = dac_outputs(part.levels, sim, rng)
    detuning = (control - rng.uniform(0.3, 0.6)) / rng.uniform(0.17, 0.35)
    angle, resonance = np.arctan(detuning), 1 / (1 + detuning**2)
    share = control + sim.curvature * ((angle - angle[0]) / (angle[-1] - angle[0]) - control)
    span_deg = _with_span_error(part.step_deg * (part.levels - 1), sim, rng)
    lag_rad = phase_sign(sim, rng) * np.deg2rad(span_deg) * share
    loss_db = sim.analog_loss_db * rng.uniform(0.7, 1.4) * resonance
    loss_db += sim.analog_loss_db * rng.uniform(-0.3, 0.3) * control
    gains = db_to_amplitude(loss_db.min() - loss_db) * np.exp(-1j * lag_rad)
    delays_s = sim.analog_delay_ps * 1e-12 * rng.uniform(0.7, 1.3) * (resonance - resonance[0])
    return PartStates(gains, delays_s, np.exp(1j * (rng.uniform(0, 2 * np.pi) - 2 * lag_rad)))


def _with_span_error(stated: float, sim: SimSettings, rng: np.random.Generator) -> float:
    return stated * (1 + sim.analog_span_error * rng.uniform(-1, 1))


@dataclass(frozen=True)
class DelayLine:
    """A tap without its parts: its gain at the carrier, its delay and its tilt."""

    gain: complex
    delay_s: float
    tilt_db_per_hz: float


@dataclass(frozen=True)
class Tap(ABC):
    """A code's integers may be arrays that broadcast, wherever they are separate arguments."""

    is_active: ClassVar[bool] = False
    """Whether it amplifies, and so adds noise of its own."""

    line: DelayLine

    @property
    def delay_s(self) -> float:
        return self.line.delay_s

    @property
    @abstractmethod
    def table(self) -> TapTable:
        """Each control's own law, to look codes up in. It leaves out how the controls interact."""

    @abstractmethod
    def weight(self, *code: Integers | int) -> Complex:
        """Return the parts' joint transmission at the carrier."""

    def extra_delay_s(self, *code: Integers | int) -> Real:
        """Return what the parts add to the line's delay."""
        return np.zeros(np.broadcast(*code).shape)

    def unit_response(self, freq_hz: Real, extra_delay_s: float = 0.0) -> Complex:
        """Return the response at weight 1."""
        line = self.line
        slope = line.tilt_db_per_hz * np.log(10) / 20 - 2j * np.pi * (line.delay_s + extra_delay_s)
        return np.asarray(line.gain * np.exp(slope * freq_hz))

    def response(self, code: Code, freq_hz: Real) -> Complex:
        """Return what this tap takes away from the channel."""
        unit = self.unit_response(freq_hz, float(self.extra_delay_s(*code)))
        return np.asarray(self.weight(*code) * unit)


@dataclass(frozen=True)
class PassiveTap(Tap):
    """An attenuator, and a phase shifter if there are two parts.

    The weight is prod(gains) / (1 - mismatch prod(reflections)), where `mismatch` is the amplitude
    of the wave that bounces between the two, or between the attenuator and the combiner.
    """

    mismatch: float
    parts: tuple[PartStates, ...]

    @property
    def table(self) -> TapTable:
        if len(self.parts) == 1:
            return AttenuatorTable(self.weight(np.arange(self.parts[0].gains.size)))
        return PolarTable(*(part.gains for part in self.parts))

    def weight(self, *code: Integers | int) -> Complex:
        gain: Complex | float = 1.0
        loop: Complex | float = self.mismatch
        for part, state in zip(self.parts, code, strict=True):
            gain, loop = gain * part.gains[state], loop * part.reflections[state]
        return np.asarray(gain / (1 - loop))

    def extra_delay_s(self, *code: Integers | int) -> Real:
        return np.asarray(sum(part.delays_s[n] for part, n in zip(self.parts, code, strict=True)))


@dataclass(frozen=True)
class SimModulatorTap(Tap):
    """The weight is z (1 - compression |z|^2), with z = in_phase[i] + quadrature[q]."""

    is_active: ClassVar[bool] = True

    in_phase: Complex
    quadrature: Complex
    compression: complex

    @property
    def table(self) -> ModulatorTable:
        return ModulatorTable(self._compressed(self.in_phase), self._compressed(self.quadrature))

    def weight(self, *code: Integers | int) -> Complex:
        i, q = code
        return self._compressed(self.in_phase[i] + self.quadrature[q])

    def _compressed(self, z: Complex) -> Complex:
        return np.asarray(z * (1 - self.compression * np.abs(z) ** 2))


def modulator_tap(
    line: DelayLine, part: VectorModulator, sim: SimSettings, rng: np.random.Generator
) -> SimModulatorTap:
    in_phase, quadrature = (_axis(part, sim, rng) for _ in range(2))
    imbalance = db_to_amplitude(sim.modulator_imbalance_db * rng.standard_normal())
    right_angle_rad = np.deg2rad(90 + sim.modulator_skew_deg * rng.standard_normal())
    q_direction = imbalance * np.exp(1j * phase_sign(sim, rng) * right_angle_rad)
    # With the axes' own bends, an affine fit leaves about -35 dB, as of a measured HMC500.
    compression = 0.05 * sim.curvature * rng.uniform(0.6, 1.4) * np.exp(1j * rng.uniform(-1, 1))
    return SimModulatorTap(line, in_phase.astype(complex), q_direction * quadrature, compression)


def _axis(part: VectorModulator, sim: SimSettings, rng: np.random.Generator) -> Real:
    """Return one multiplier's gain at each code. It is zero a little off mid-scale."""
    drive = dac_outputs(part.levels, sim, rng) * (part.levels - 1) / part.null - 1
    drive -= sim.modulator_null_error * rng.uniform(-1, 1)
    square, cube = sim.curvature * rng.uniform([-0.02, 0], [0.02, 0.04])
    return np.asarray(drive + square * drive**2 - cube * drive**3)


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


@dataclass(frozen=True)
class MeasuredParts:
    """Measurements that replace one tap's drawn laws.

    Attributes:
        attenuator, phase_shifter: A stepped part's gain in each state, or an analog one's sweeps.
        grid: The gains of a whole analog tap, shape (attenuator, phase shifter).
    """

    attenuator: Complex | None = None
    phase_shifter: Complex | SweptShifter | None = None
    grid: Complex | None = None


def build_tap(layout: BoardLayout, index: int, sim: SimSettings, measured: MeasuredParts) -> Tap:
    """Draw a tap's errors from the board's seed."""
    rng = np.random.default_rng([sim.board_seed, index, 1])
    gain_db = layout.tap_gains_db[index] + sim.gain_error_db * rng.uniform(-1, 1)
    phase_rad = rng.uniform(0, 2 * np.pi) * sim.random_tap_phase
    delay_ns = layout.delays_ns[index] + sim.delay_error_ns * rng.uniform(-1, 1)
    line = DelayLine(
        gain=db_to_amplitude(gain_db) * np.exp(1j * phase_rad),
        delay_s=(delay_ns + sim.extra_delay_ns) * 1e-9,
        tilt_db_per_hz=sim.tilt_db * rng.standard_normal() / _TILT_SPAN_HZ,
    )
    mismatch = db_to_amplitude(sim.mismatch_db)
    match kind := layout.kinds[index]:
        case ModulatorTap():
            return modulator_tap(line, kind.modulator, sim, rng)
        case AttenuatorTap():
            attenuator = _attenuator(kind.attenuator, sim, rng, measured)
            return PassiveTap(line, mismatch, (_leaky(attenuator, sim, rng),))
        case PolarTap() if measured.grid is not None:
            return replayed_tap(line, kind, measured.grid, sim, rng)
        case PolarTap():
            attenuator = _attenuator(kind.attenuator, sim, rng, measured)
            shifter = _shifter(kind.phase_shifter, sim, rng, measured)
            return PassiveTap(line, mismatch, (_leaky(attenuator, sim, rng), shifter))
    raise TypeError(f"the simulator has no twin of {kind}")


def _attenuator(
    part: Attenuator, sim: SimSettings, rng: np.random.Generator, measured: MeasuredParts
) -> PartStates:
    states = (analog_attenuator if part.is_analog else stepped_attenuator)(part, sim, rng)
    return states if measured.attenuator is None else replace(states, gains=measured.attenuator)


def _shifter(
    part: PhaseShifter, sim: SimSettings, rng: np.random.Generator, measured: MeasuredParts
) -> PartStates:
    table = measured.phase_shifter
    if isinstance(table, SweptShifter):
        return replayed_shifter(table, part.levels, sim, rng)
    states = (analog_shifter if part.is_analog else stepped_shifter)(part, sim, rng)
    return states if table is None else replace(states, gains=table)


def _leaky(attenuator: PartStates, sim: SimSettings, rng: np.random.Generator) -> PartStates:
    if sim.attenuator_leakage_db is None:
        return attenuator
    leak = db_to_amplitude(sim.attenuator_leakage_db) * np.exp(2j * np.pi * rng.random())
    return replace(attenuator, gains=attenuator.gains + leak)
