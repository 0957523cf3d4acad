"""Step attenuators and phase shifters as data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fdsic_drivers.errors import InputError


@dataclass(frozen=True)
class Attenuator:
    step_db: float
    levels: int
    name: str = ""


@dataclass(frozen=True)
class PhaseShifter:
    bits: int
    name: str = ""

    @property
    def levels(self) -> int:
        return 1 << self.bits


ATTENUATORS = {"pe43711": Attenuator(0.25, 128, "pe43711")}
PHASE_SHIFTERS = {"pe44820": PhaseShifter(8, "pe44820")}


def attenuator_from(spec: str | Mapping[str, Any]) -> Attenuator:
    """Return the part that a bench file's `attenuator` names or describes."""
    if not isinstance(spec, str):
        return Attenuator(spec["step_db"], round(spec["range_db"] / spec["step_db"]) + 1)
    if spec.lower() not in ATTENUATORS:
        raise InputError(f"unknown attenuator {spec!r}")
    return ATTENUATORS[spec.lower()]


def phase_shifter_from(spec: str | Mapping[str, Any]) -> PhaseShifter:
    """Return the part that a bench file's `phase_shifter` names or describes."""
    if not isinstance(spec, str):
        return PhaseShifter(spec["bits"])
    if spec.lower() not in PHASE_SHIFTERS:
        raise InputError(f"unknown phase shifter {spec!r}")
    return PHASE_SHIFTERS[spec.lower()]
