"""Attenuators, phase shifters, vector modulators and other controls, as data."""

from fdsic_drivers.parts.catalogue import ATTENUATOR_FACTS, CAPACITOR_FACTS, PHASE_SHIFTER_FACTS
from fdsic_drivers.parts.descriptions import (
    actuator_from,
    attenuator_from,
    modulator_from,
    phase_shifter_from,
)
from fdsic_drivers.parts.model import Actuator, Attenuator, Part, PhaseShifter, VectorModulator

__all__ = [
    "ATTENUATORS",
    "CAPACITORS",
    "PHASE_SHIFTERS",
    "Actuator",
    "Attenuator",
    "Part",
    "PhaseShifter",
    "VectorModulator",
    "actuator_from",
    "attenuator_from",
    "modulator_from",
    "phase_shifter_from",
]

ATTENUATORS = {name: attenuator_from(name) for name in ATTENUATOR_FACTS}
PHASE_SHIFTERS = {name: phase_shifter_from(name) for name in PHASE_SHIFTER_FACTS}
CAPACITORS = {name: actuator_from({"part": name}) for name in CAPACITOR_FACTS}
