"""Stepped parts, whose bits each switch in a section that is a little off."""

import numpy as np

from fdsic_common.arrays import complex_normal, db_to_amplitude, db_to_power
from fdsic_drivers.control_bits import state_bits
from fdsic_drivers.parts import Attenuator, PhaseShifter
from fdsic_sim.settings import SimSettings
from fdsic_sim.taps.tap import PartStates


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
