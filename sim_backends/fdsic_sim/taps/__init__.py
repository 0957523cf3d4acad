"""Taps as really built: drawing the one that a layout describes."""

from dataclasses import dataclass, replace

import numpy as np

from fdsic_common.arrays import Complex, db_to_amplitude
from fdsic_drivers.layout import BoardLayout
from fdsic_drivers.parts import Attenuator, PhaseShifter
from fdsic_drivers.taps import AttenuatorTap, ModulatorTap, PolarTap
from fdsic_sim.settings import SimSettings
from fdsic_sim.taps.kinds import DelayLine, PassiveTap, Tap, modulator_tap
from fdsic_sim.taps.parts import (
    PartStates,
    analog_attenuator,
    analog_shifter,
    stepped_attenuator,
    stepped_shifter,
)
from fdsic_sim.taps.replayed import SweptShifter, replayed_shifter, replayed_tap

_TILT_SPAN_HZ = 20e6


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
