"""Step attenuators and phase shifters as data."""

from fdsic_drivers.parts.catalogue import ATTENUATOR_FACTS, PHASE_SHIFTER_FACTS
from fdsic_drivers.parts.descriptions import attenuator_from, phase_shifter_from
from fdsic_drivers.parts.model import Attenuator, PhaseShifter

__all__ = [
    "ATTENUATORS",
    "PHASE_SHIFTERS",
    "Attenuator",
    "PhaseShifter",
    "attenuator_from",
    "phase_shifter_from",
]

ATTENUATORS = {name: attenuator_from(name) for name in ATTENUATOR_FACTS}
PHASE_SHIFTERS = {name: phase_shifter_from(name) for name in PHASE_SHIFTER_FACTS}
