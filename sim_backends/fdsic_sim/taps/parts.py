"""The laws of parts as really built. No law here is shared with the tuner.

Each bit of a stepped part switches in a section that is a little off. An analog part's law is
curved, and misses the bench file's figures.
"""

from dataclasses import dataclass

import numpy as np

from fdsic_common.arrays import Complex, Real, complex_normal, db_to_amplitude, db_to_power
from fdsic_drivers.parts import Attenuator, PhaseShifter
from fdsic_drivers.parts.model import state_bits
from fdsic_sim.settings import SimSettings

_DNL_LSB_PER_INL = 100  # an MCP4922 at 12 bits: 2 LSB of INL, and steps uneven by 0.2 at most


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
