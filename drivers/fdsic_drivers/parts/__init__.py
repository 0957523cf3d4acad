"""Attenuators, phase shifters, vector modulators and other controls, as data."""

from fdsic_drivers.parts.catalogue import ATTENUATOR_FACTS, CAPACITOR_FACTS, PHASE_SHIFTER_FACTS
from fdsic_drivers.parts.descriptions import actuator_from as actuator_from
from fdsic_drivers.parts.descriptions import attenuator_from as attenuator_from
from fdsic_drivers.parts.descriptions import modulator_from as modulator_from
from fdsic_drivers.parts.descriptions import phase_shifter_from as phase_shifter_from
from fdsic_drivers.parts.model import Actuator as Actuator
from fdsic_drivers.parts.model import Attenuator as Attenuator
from fdsic_drivers.parts.model import Part as Part
from fdsic_drivers.parts.model import PhaseShifter as PhaseShifter
from fdsic_drivers.parts.model import VectorModulator as VectorModulator

ATTENUATORS = {name: attenuator_from(name) for name in ATTENUATOR_FACTS}
PHASE_SHIFTERS = {name: phase_shifter_from(name) for name in PHASE_SHIFTER_FACTS}
CAPACITORS = {name: actuator_from({"part": name}) for name in CAPACITOR_FACTS}
